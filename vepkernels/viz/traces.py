"""Waveforms at one sensor: the panel of groups and the gallery of slices."""

from collections.abc import Iterable, Mapping
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator, NullLocator

from .names import brief_names
from .style import DASHES, GUIDE, MEASURED, RECONSTRUCTED, SERIES, Axis, subplots, symmetric_limit

_MOST_BOUNDARIES = 20  # more step boundaries than this would only grey the plot
_MOST_NAMED = 8  # traces; a longer legend would cover the plots


class Trace(NamedTuple):
    values: np.ndarray  # (times,)
    band: np.ndarray | None = None  # (2, times) lower and upper, shaded
    tmin: float = 0.0  # seconds


Overlay = Trace | Mapping[str, Trace]  # what one plot holds: a trace, or several by name


class Panel(NamedTuple):
    """What `plot_panel` draws, in the order of its arguments."""

    columns: Mapping[str, Mapping[str, Overlay]]  # by coding, then by group
    measured: np.ndarray | None
    inputs: Mapping[str, np.ndarray]
    axis: Axis
    step: float
    title: str

    @property
    def limit(self) -> float:
        traces = _traces(plot for column in self.columns.values() for plot in column.values())
        measured = [] if self.measured is None else [Trace(self.measured)]
        return trace_limit(traces + measured, self.axis)


def plot_panel(
    columns: Mapping[str, Mapping[str, Overlay]],
    measured: np.ndarray | None,
    inputs: Mapping[str, np.ndarray],
    axis: Axis,
    step: float,
    title: str,
    show: bool,
    axes: Any = None,
    *,
    limit: float | None = None,
    width: float | None = None,
) -> Figure:
    """A column per coding and a row per group, below the inputs and on one scale.

    A ``width`` in inches makes the figure compact, for print.
    """
    first = next(iter(columns.values()))
    limit = limit or Panel(columns, measured, inputs, axis, step, title).limit
    duration = 1e3 * len(_traces(first.values())[0].values) / axis.sfreq
    ratios = [0.15 + 0.22 * len(inputs), *[1] * len(first)]
    if width is None:
        font, size = 9, (1.5 + 3.5 * len(columns), 1.2 + 0.85 * sum(ratios))
        top_margin = 0.7 + 0.17 * max(0, title.count("\n") - 1)
        layout: Any = {"left": 1.4, "top": top_margin, "gaps": (0.25, 0.12)}
    else:
        font, size = 7 if width < 4.5 else 8, (width, 1.1 + min(0.2 * width, 0.75) * sum(ratios))
        letters = round(125 * width / (font + 1))
        title = "\n".join(fill(line, letters) for line in title.splitlines())
        layout = {
            "left": 0.1 * font,
            "right": 0.08,
            "top": 0.55 + 0.14 * title.count("\n"),
            "bottom": 0.36,
            "gaps": (0.12, 0.1),
        }
    layout |= {"title": title, "height_ratios": ratios, "font_size": font}
    with subplots(axes, (len(ratios), len(columns)), size, show, **layout) as sheet:
        for (coding, column), (top, *rows) in zip(columns.items(), sheet.grid.T, strict=True):
            is_left = top is sheet.grid[0, 0]
            _draw_inputs(top, inputs, step, labelled=is_left)
            top.set_title(coding, fontweight="bold", pad=3)
            for ax, (group, trace) in zip(rows, column.items(), strict=True):
                if isinstance(trace, Trace):
                    draw_pair(ax, measured, trace, axis)
                else:
                    _draw_overlay(ax, trace, axis)
                frame(ax, duration, limit, step, left=is_left, bottom=ax is rows[-1])
                if is_left and width is None:
                    ax.set_ylabel(axis.unit, labelpad=1)
                    where = (-94, 0), "axes fraction", "offset points"
                    ax.annotate(fill(group, 10), (0, 0.5), *where, va="center", weight="bold")
                elif is_left:
                    ax.set_ylabel(f"{fill(group, 12)}\n({axis.unit})", labelpad=1)
            rows[-1].set_xlabel("Time in the stimulus (ms)", labelpad=2)
        below_title = {
            "bbox_to_anchor": (1, 1 - (layout["top"] - 0.33) / size[1]),
            "borderaxespad": 0,
        }
        handles, labels = rows[-1].get_legend_handles_labels()
        if 0 < len(labels) <= _MOST_NAMED:
            sheet.legend(handles, labels, **below_title if width else {})
    return sheet.figure


def plot_gallery(
    traces: Mapping[str, Overlay],
    axis: Axis,
    step: float,
    title: str,
    show: bool,
    axes: Any = None,
    *,
    limit: float | None = None,
    clock: str = "slice",
) -> Figure:
    """One small plot per slice, on one scale, with the step boundaries marked.

    A plot may hold several named traces, which are the same conditions or sensors in each.
    """
    plots = {name: {"": one} if isinstance(one, Trace) else one for name, one in traces.items()}
    every = _traces(plots.values())
    n_columns = min(len(traces), 3 if len(traces) <= 9 else 4)
    n_rows = -(-len(traces) // n_columns)
    limit = limit or trace_limit(every, axis)
    duration = 1e3 * max(trace.tmin + len(trace.values) / axis.sfreq for trace in every)
    start = 1e3 * min(trace.tmin for trace in every)
    size = max(5.5, min(9.5, 0.8 + 2.8 * n_columns)), max(2.6, 0.8 + 1.35 * n_rows)
    shape = (n_rows, n_columns) if axes is None else (1, len(traces))
    with subplots(axes, shape, size, show, title=title, top=0.7, gaps=(0.25, 0.4)) as sheet:
        for spare in sheet.grid.flat[len(traces) :]:
            spare.remove()
        for place, (name, plot) in enumerate(plots.items()):
            ax = sheet.grid.flat[place]
            left = place % n_columns == 0 or not sheet.is_ours
            bottom = place >= len(traces) - n_columns or not sheet.is_ours
            _draw_overlay(ax, plot, axis)
            frame(ax, duration, limit, step, left=left, bottom=bottom, start=start)
            ax.set_title(fill(name, 36), fontsize=8, pad=3)
            ax.set_ylabel(axis.unit if left else "")
            ax.set_xlabel(f"Time in the {clock} (ms)" if bottom else "")
        if 1 < len(plot) <= _MOST_NAMED:
            sheet.legend(ax.lines, brief_names(plot, 24))
    return sheet.figure


def draw_pair(ax: Axes, measured: np.ndarray | None, trace: Trace, axis: Axis) -> None:
    """A reconstruction in front of its measurement, which is paler and thicker."""
    if measured is not None:
        times = axis.milliseconds(len(measured))
        ax.plot(times, axis.scale * measured, color=MEASURED, lw=2.0, label="measured")
    draw_trace(ax, trace, axis, RECONSTRUCTED, "reconstructed")


def draw_trace(
    ax: Axes, trace: Trace, axis: Axis, colour: str, label: str | None = None, dashes: Any = "-"
) -> None:
    times = 1e3 * trace.tmin + axis.milliseconds(len(trace.values))
    if trace.band is not None:
        lower, upper = axis.scale * trace.band
        ax.fill_between(times, lower, upper, color=colour, alpha=0.25, lw=0)
    marker = "." if len(times) == 1 else None
    ax.plot(times, axis.scale * trace.values, color=colour, marker=marker, label=label, ls=dashes)


def frame(
    ax: Axes, duration: float, limit: float, step: float, left: bool, bottom: bool, start: float = 0
) -> None:
    """Set the shared limits, mark zero and the step boundaries, and tint any time before 0."""
    ax.set(xlim=(start, duration), ylim=(-limit, limit))
    if start < 0:
        ax.axvspan(start, 0, color=GUIDE, alpha=0.35, lw=0, zorder=0)
    boundaries = np.arange(1e3 * step, duration - 1e-6, 1e3 * step)
    guides: Any = {"colors": GUIDE, "linewidths": 0.6, "zorder": 0}
    if len(boundaries) <= _MOST_BOUNDARIES:
        lines = [[(time, 0), (time, 1)] for time in boundaries]
        whole_height = ax.get_xaxis_transform()
        ax.add_collection(LineCollection(lines, transform=whole_height, **guides), autolim=False)
    ax.add_collection(LineCollection([[(start, 0), (duration, 0)]], **guides), autolim=False)
    # Ticks take most of the time of drawing, so there are none without labels.
    across = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], prune="upper")
    ax.xaxis.set_major_locator(across if bottom else NullLocator())
    down = MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True)
    ax.yaxis.set_major_locator(down if left else NullLocator())


def trace_limit(traces: Iterable[Trace], axis: Axis) -> float:
    parts = [part for trace in traces for part in (trace.values, trace.band) if part is not None]
    return 1.05 * symmetric_limit(*(axis.scale * part for part in parts))


def _traces(plots: Iterable[Overlay]) -> list[Trace]:
    each = ([plot] if isinstance(plot, Trace) else plot.values() for plot in plots)
    return [trace for traces in each for trace in traces]


def _draw_overlay(ax: Axes, traces: Mapping[str, Trace], axis: Axis) -> None:
    colours = SERIES if len(traces) > 1 else ("black",)
    for place, (name, trace) in enumerate(traces.items()):
        turn, within = divmod(place, len(SERIES))
        dashes = DASHES[(within + turn) % len(DASHES)]  # a colour returns with other dashes
        draw_trace(ax, trace, axis, colours[within], name, dashes)


def _draw_inputs(ax: Axes, inputs: Mapping[str, np.ndarray], step: float, labelled: bool) -> None:
    for row, (name, levels) in enumerate(inputs.items()):
        edges = 1e3 * step * np.arange(len(levels) + 1)
        low, high = min(levels.min(), 0), max(levels.max(), 0)
        heights = 0.7 * (np.r_[0, levels, 0] - low) / (high - low or 1) - row
        corners = np.column_stack([edges.repeat(2), heights.repeat(2)[1:-1]])
        ax.add_artist(Polygon(corners, color=GUIDE, lw=0))
        ax.plot(*corners[1:-1].T, color="0.25", lw=0.9)
        if labelled:
            where = (-3, 0), "data", "offset points"
            ax.annotate(name, (0, 0.35 - row), *where, ha="right", va="center")
    ax.set(xlim=(0, edges[-1]), ylim=(0.85 - len(inputs), 0.85))
    ax.set_axis_off()
