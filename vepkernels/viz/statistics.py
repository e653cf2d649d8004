"""Where and when a test finds an effect."""

from collections.abc import Sequence
from itertools import cycle
from textwrap import fill
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .head import has_positions
from .maps import draw_map
from .names import brief_names
from .style import DASHES, RECONSTRUCTED, SERIES, Axis, subplots
from .traces import Trace, draw_trace, frame, trace_limit

_MOST_LABELS = 12
_CLOCK = "Time in the slices (ms)"
_STRENGTH = "magma_r"
_FOUND = "corrected p ≤ 0.05"


def plot_significance(
    statistic: mne.Evoked,
    found: np.ndarray,
    threshold: float,
    title: str,
    show: bool,
    axes: Any = None,
) -> Figure:
    """A statistic's largest value at each time, all its values, and its largest at each sensor."""
    data, names = statistic.data, statistic.ch_names
    edges = Axis(statistic.info["sfreq"]).milliseconds(data.shape[1] + 1)
    limits = (0.0, 1.08 * max(np.nanmax(data), threshold, 1.0))
    mapped = has_positions(statistic.info)
    layout: Any = {"width_ratios": (1, 1.3, 0.8)[: 2 + mapped], "right": 0.8, "gaps": (0.7, 0)}
    with subplots(
        axes, (1, 2 + mapped), (9.5, 3.2), show, title=title, top=0.65, **layout
    ) as sheet:
        course, ax, *beside = sheet.grid[0]
        course.plot(edges.repeat(2)[1:-1], np.nanmax(data, axis=0).repeat(2), color="black", lw=0.8)
        course.axhline(threshold, color=RECONSTRUCTED, ls="--", lw=0.9)
        course.set(xlabel=_CLOCK, xlim=(0, edges[-1]), ylabel="Largest over sensors", ylim=limits)
        course.set_title(f"Above the dashes, {_FOUND}")

        extent = (0, edges[-1], len(names) - 0.5, -0.5)
        options = {"aspect": "auto", "extent": extent, "interpolation": "nearest"}
        # What is not significant stays paler than what is, so that they part in grey too.
        ax.imshow(data, "Greys", vmin=0, vmax=4 * limits[1], **options)
        image = ax.imshow(np.where(found, data, np.nan), _STRENGTH, clim=limits, **options)
        every = -(-len(names) // _MOST_LABELS)
        ax.set_yticks(range(len(names))[::every], names[::every], fontsize=7)
        ax.set(xlabel=_CLOCK, title=f"In colour, {_FOUND}")
        for ax in beside:
            draw_map(ax, data.max(axis=1), statistic.info, limits, _STRENGTH, sensors=True)
            ax.set_title("Largest over time")
        sheet.colour_bar(image, "Statistic")
    return sheet.figure


def plot_contrast(
    conditions: Sequence[tuple[str, Trace]],
    difference: Trace,
    found: np.ndarray,
    axis: Axis,
    step: float,
    title: str,
    show: bool,
    axes: Any = None,
    *,
    label: str | None = None,
) -> Figure:
    """Conditions above their difference, on one scale, with the significant times marked."""
    names = brief_names((name for name, _ in conditions), 22)
    conditions = [(name, trace) for name, (_, trace) in zip(names, conditions, strict=True)]
    limit = 1.1 * trace_limit([difference, *(trace for _, trace in conditions)], axis)
    duration = 1e3 * len(found) / axis.sfreq
    title = "\n".join(fill(line, 70) for line in title.splitlines())
    layout: Any = {"title": title, "top": 0.6 + 0.17 * title.count("\n"), "gaps": (0, 0.35)}
    with subplots(axes, (2, 1), (5.8, 4.4), show, **layout) as sheet:
        top, bottom = sheet.grid[:, 0]
        for (name, trace), colour, dashes in zip(conditions, cycle(SERIES), cycle(DASHES)):
            draw_trace(top, trace, axis, colour, name, dashes)
        label = label or " − ".join(names)
        draw_trace(bottom, difference, axis, "black", label)
        if found.any():
            times = axis.milliseconds(len(found))[found]
            marks = np.full(len(times), -0.94 * limit)
            bottom.plot(times, marks, "s", ms=3, color=SERIES[2], label=_FOUND)
        for ax in (top, bottom):
            _legend(ax)
            frame(ax, duration, limit, step, left=True, bottom=ax is bottom)
            ax.set_ylabel(axis.unit)
        bottom.set_xlabel("Time in the stimulus (ms)")
    return sheet.figure


def _legend(ax: Axes) -> None:
    labels = [str(line.get_label()) for line in ax.lines]
    n_columns = 4 if sum(map(len, labels[:4])) < 36 else 2
    ax.legend(ax.lines, labels, loc="lower right", bbox_to_anchor=(1, 0.94), ncols=n_columns)
