"""The subjects of a study, one by one."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .names import brief_names
from .style import GUIDE, MARKERS, RECONSTRUCTED, SERIES, Axis, Sheet, subplots, symmetric_limit
from .traces import frame

_MOST_NAMES = 40
_WIDTH = 9.0


class Subjects(NamedTuple):
    """One condition of `plot_each_subject`."""

    own: np.ndarray  # (subjects, waveforms, times)
    mean: np.ndarray  # (waveforms, times)
    r: np.ndarray  # of each subject who was measured
    mean_r: float  # of the average, which is not the average of those
    axis: Axis
    step: float


def plot_each_subject(rows: Mapping[str, Subjects], headings: Sequence[str], show: bool) -> Figure:
    """Each subject's waveforms behind the average, and each one's r beside the average's."""
    each = list(rows.values())
    scores = np.concatenate([one.r for one in each])
    widths = [*[1.0] * len(headings), *([0.45] if len(scores) else [])]
    duration = max(1e3 * one.mean.shape[1] / one.axis.sfreq for one in each)
    size = _WIDTH, 0.9 + max(2.2, 1.6 * len(rows))
    layout: Any = {"left": 1.1, "top": 0.35, "gaps": (0.65, 0.2), "width_ratios": widths}
    with subplots(None, (len(rows), len(widths)), size, show, **layout) as sheet:
        for column, heading in enumerate(headings):
            limit = 1.05 * symmetric_limit(*(one.axis.scale * one.own[:, column] for one in each))
            for one, ax in zip(each, sheet.grid[:, column], strict=True):
                times = one.axis.milliseconds(one.mean.shape[1])
                ax.plot(times, one.axis.scale * one.own[:, column].T, color="0.65", lw=0.5)
                ax.plot(times, one.axis.scale * one.mean[column], color=RECONSTRUCTED, lw=1.6)
                frame(ax, duration, limit, one.step, left=True, bottom=one is each[-1])
            sheet.grid[0, column].set_title(heading, loc="left")
            sheet.grid[-1, column].set_xlabel("Time in the stimulus (ms)")
        for name, one, ax in zip(brief_names(rows, 36), each, sheet.grid[:, 0], strict=True):
            ax.set_ylabel(f"{fill(name, 20)}\nn = {len(one.own)} ({one.axis.unit})")
        if len(scores):
            for one, ax in zip(each, sheet.grid[:, -1], strict=True):
                ax.plot(np.linspace(-0.2, 0.2, len(one.r)), one.r, "o", ms=4, color="0.5")
                ax.plot(1, one.mean_r, "D", ms=6, color=RECONSTRUCTED)
                ax.set(xlim=(-0.5, 1.5), ylim=(min(0, scores.min() - 0.05), 1.05), xticks=[])
            sheet.grid[0, -1].set_title("r with measured", loc="left")
            sheet.grid[-1, -1].set_xticks([0, 1], ["subjects", "average"])
    return sheet.figure


def plot_subjects(table: pd.DataFrame, show: bool) -> Figure:
    """Each subject's likeness to the others and relative size, from a row per condition."""
    r, sizes, flags = (
        table.pivot(index="subject", columns="condition", values=name)[table["condition"].unique()]
        for name in ("r", "size", "flags")
    )
    flagged = flags.fillna("") != ""
    with subplots(None, (2, 1), (_WIDTH, 4.6), show, bottom=0.9, top=0.4, gaps=(0, 0.2)) as sheet:
        above, below = sheet.grid[:, 0]
        _draw_points(above, r, flagged)
        _draw_points(below, sizes, flagged)
        above.set(ylabel="r with the others", ylim=(min(0, r.min().min()) - 0.05, 1.05))
        below.axhline(1, color=GUIDE, lw=0.6, zorder=0)
        below.set(ylabel="Relative size", ylim=(0, 1.1 * max(sizes.max().max(), 1)))
        _label(sheet, r)
    return sheet.figure


def plot_p_values(p_values: pd.DataFrame, level: float, show: bool) -> Figure:
    """A p-value for each subject (rows) and condition (columns), the smallest at the top."""
    with subplots(None, (1, 1), (_WIDTH, 3.0), show, bottom=0.9, top=0.4) as sheet:
        ax = sheet.grid[0, 0]
        _draw_points(ax, p_values, p_values > 1)
        ax.axhline(level, color="0.4", lw=0.7, zorder=0)
        ax.set(yscale="log", ylabel="p", ylim=(1.5, min(p_values.min().min(), level) / 2))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
        _label(sheet, p_values)
    return sheet.figure


def plot_by_subject(
    points: pd.DataFrame,
    cohorts: Mapping[str, Sequence[str]],
    labels: tuple[str, str],
    title: str,
    show: bool,
    is_plane: bool,
) -> Figure:
    """A mark for each subject and each group's mean, all on one scale.

    ``points`` is indexed by subject. It has ``x``, ``y``, ``hollow``, the ``name`` under which
    means are taken, and the ``condition`` and ``column`` of a plot.
    """
    rows, columns = (points[key].unique().tolist() for key in ("condition", "column"))
    width = max(6.0, 0.9 + (2.1 if is_plane else 4.0) * len(columns))
    size, shape = (min(width, _WIDTH), 1.1 + 1.95 * len(rows)), (len(rows), len(columns))
    layout: Any = {"left": 0.9, "top": 0.8, "gaps": (0.2, 0.2), "sharex": True, "sharey": True}
    with subplots(None, shape, size, show, title=title, **layout) as sheet:
        for (row, column), own in points.groupby(["condition", "column"]):
            ax = sheet.grid[rows.index(row), columns.index(column)]
            for number, names in enumerate(cohorts.values()):
                _draw_group(ax, own[own.index.isin(names)], _style(number))
            ax.axhline(0, color=GUIDE, lw=0.6, zorder=0)
            if is_plane:
                limit = 1.1 * symmetric_limit(points[["x", "y"]].to_numpy(float))
                ax.axvline(0, color=GUIDE, lw=0.6, zorder=0)
                ax.set(xlim=(-limit, limit), ylim=(-limit, limit), box_aspect=1)
            else:
                for name, time in own.groupby("name")["x"].mean().items():
                    place = ax.get_xaxis_transform()
                    ax.text(time, 1, name, transform=place, ha="center", va="top", color="0.4")
                ax.margins(0.08, 0.2)
        for ax, row in zip(sheet.grid[:, 0], brief_names(rows, 24), strict=True):
            ax.set_ylabel(f"{row}\n{labels[1]}")
        for top, bottom, column in zip(sheet.grid[0], sheet.grid[-1], columns, strict=True):
            top.set_title(column)
            bottom.set_xlabel(labels[0])
        marks = [Line2D([], [], ms=5, **_style(number)) for number in range(len(cohorts))]
        counted = [f"{name} (n = {len(own)})" for name, own in cohorts.items()]
        sheet.legend(marks, counted, bbox_to_anchor=(1, 1 - 0.22 / size[1]), ncols=6)
    return sheet.figure


def _draw_group(ax: Axes, points: pd.DataFrame, style: dict[str, Any]) -> None:
    for is_hollow, own in points.groupby("hollow"):
        ax.plot(own["x"], own["y"], ms=3.5, fillstyle="none" if is_hollow else "full", **style)
    means = points.groupby("name")[["x", "y"]].mean()
    ax.plot(means["x"], means["y"], ms=9, mec="white", alpha=0.75, zorder=1, **style)


def _style(number: int) -> dict[str, Any]:
    marker, colour = MARKERS[number % len(MARKERS)], SERIES[number % len(SERIES)]
    return {"ls": "", "marker": marker, "color": colour}


def _draw_points(ax: Axes, values: pd.DataFrame, ringed: pd.DataFrame) -> None:
    offsets = 0.5 * (np.arange(values.shape[1]) + 0.5) / values.shape[1] - 0.25
    for number, name in enumerate(values):
        x, y, rings = np.arange(len(values)) + offsets[number], values[name], ringed[name]
        ax.plot(x, y, ms=5, **_style(number))
        ax.scatter(x[rings], y[rings], 150, facecolors="none", edgecolors=RECONSTRUCTED)
    ax.set(xlim=(-0.6, len(values) - 0.4), xticks=[])


def _label(sheet: Sheet, values: pd.DataFrame) -> None:
    ax, every = sheet.grid[-1, 0], -(-len(values) // _MOST_NAMES)
    places, names = range(0, len(values), every), values.index[::every]
    ax.set_xticks(places, names, rotation=90 if len(names) > 8 else 0, fontsize=8)
    sheet.legend(ax.lines[: values.shape[1]], brief_names(values, 24))
