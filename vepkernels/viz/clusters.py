"""Effects across subjects, and the clusters in them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .head import has_positions, placed_sensors
from .maps import draw_map
from .names import brief_names
from .style import DASHES, RECONSTRUCTED, SERIES, Axis, subplots, symmetric_limit
from .traces import Trace, draw_trace, frame, trace_limit


class ClusterPanel(NamedTuple):
    effect: mne.Evoked
    found: np.ndarray  # (channels, times) in a cluster with p ≤ 0.05
    row: int
    traces: Mapping[str, Trace]  # at that sensor: the effect, or each group under its name
    step: float
    per: str  # the end of the unit


def plot_clusters(
    panels: Mapping[str, ClusterPanel], title: str, show: bool, axes: Any = None
) -> Figure:
    """A row per test, on one scale: a sensor's traces, and a map of the effect in the clusters."""
    first, *_ = each = list(panels.values())
    info, axis = first.effect.info, Axis.of(first.effect.info, first.row)
    mapped = any(one.found.any() for one in each) if axes is None else np.size(axes) > len(each)
    mapped = mapped and all(has_positions(one.effect.info) for one in each)
    limit = 1.15 * trace_limit([t for one in each for t in one.traces.values()], axis)
    duration = 1e3 * max(len(one.effect.times) / one.effect.info["sfreq"] for one in each)
    size = (8.6 if mapped else 6.4, 0.75 + 2.3 * len(each))
    layout: Any = {"width_ratios": (2.6, 1)[: 1 + mapped], "right": 0.95 if mapped else 0.2}
    layout |= {"left": 0.8, "top": 0.7, "gaps": (0.25, 0.5)}
    with subplots(axes, (len(each), 1 + mapped), size, show, title=title, **layout) as sheet:
        for name, one, ax in zip(brief_names(panels, 75), each, sheet.grid[:, 0], strict=True):
            _draw_traces(ax, one, limit)
            is_last = one is each[-1]
            frame(ax, duration, limit, one.step, left=True, bottom=is_last)
            ax.set(ylabel=axis.unit + one.per, xlabel="Time (ms)" * is_last)
            ax.set_title(name, loc="left")
        if mapped:
            unit = Axis.of(info, placed_sensors(info)[0])
            sizes = [unit.scale * _rms_in_clusters(one) for one in each]
            most = symmetric_limit(*sizes)
            for one, own, ax in zip(each, sizes, sheet.grid[:, 1], strict=True):
                image = draw_map(ax, own, one.effect.info, (0, most), "YlOrBr", sensors=True)
                ax.set_title("RMS of the effect in clusters" if one.found.any() else "No cluster")
            sheet.colour_bar(image, unit.unit)
    return sheet.figure


def _draw_traces(ax: Axes, panel: ClusterPanel, limit: float) -> None:
    axis = Axis.of(panel.effect.info, panel.row)
    for (name, trace), colour, dashes in zip(panel.traces.items(), SERIES, DASHES, strict=False):
        draw_trace(ax, trace, axis, colour, name, dashes)
    labels = list(panel.traces)
    if (found := panel.found[panel.row]).any():
        times = axis.milliseconds(len(found))[found]
        ax.plot(times, np.full(len(times), -0.95 * limit), "s", ms=3, color=RECONSTRUCTED)
        labels.append("in a cluster with p ≤ 0.05")
    lines = ax.lines[-len(labels) :]
    if named := [(line, label) for line, label in zip(lines, labels, strict=True) if label]:
        options: Any = {"loc": "upper right", "ncols": 3, "fontsize": 8, "borderaxespad": 0}
        ax.legend(*zip(*named, strict=True), **options)


def _rms_in_clusters(panel: ClusterPanel) -> np.ndarray:
    """(channels,) over the times at which each is in a cluster, and 0 if it is in none.

    Only the mapped sensors have one, as other types have other units.
    """
    rows, sizes = placed_sensors(panel.effect.info), np.full(len(panel.found), np.nan)
    squares = (panel.effect.data * panel.found)[rows] ** 2
    sizes[rows] = np.sqrt(squares.sum(axis=1) / panel.found[rows].sum(axis=1).clip(1))
    return sizes
