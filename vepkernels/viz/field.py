"""The inputs of a multifocal display: their traces, their values and their rings."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..core.errors import check_choice
from .spacing import HEIGHT, box_width, cells, equally_spaced
from .style import GUIDE, RECONSTRUCTED, SERIES, SIGNED, Axis, Sheet, subplots, symmetric_limit
from .traces import Trace

VIEWS = {"field": "Field view", "retinal": "Retinal view: the upper field is below"}
_SHADE = "#FBE3C4"
_PAIR = (SERIES[0], RECONSTRUCTED)


class Field(NamedTuple):
    """Where the inputs are drawn, and the words that say so."""

    names: Sequence[str]
    places: np.ndarray  # (inputs, 2)
    caption: str

    @classmethod
    def of(
        cls, names: Sequence[str], places: np.ndarray | None, spacing: str, view: str
    ) -> "Field":
        check_choice("spacing", spacing, ("equal", "true"))
        check_choice("view", view, VIEWS)
        if places is None:
            rows, columns = np.divmod(np.arange(len(names)), np.ceil(np.sqrt(len(names))))
            caption = "In reading order: no positions were given"
            return cls(names, np.column_stack([columns, -rows]), caption)
        caption = VIEWS[view]
        if spacing == "equal":
            places, caption = equally_spaced(places), f"{caption}; equally spaced, not to scale"
        return cls(names, places * [1, -1 if view == "retinal" else 1], caption)


def plot_field_traces(
    traces: Mapping[str, np.ndarray],
    field: Field,
    axis: Axis,
    title: str,
    show: bool,
    axes: Any = None,
    *,
    shaded: Mapping[str, np.ndarray] | None = None,
    limit: float | None = None,
    size: float | None = None,
) -> Figure:
    """A trace array of one or two sets of traces (inputs, times), with a scale bar.

    ``shaded`` gives what a shaded box means, and which inputs have one. ``limit`` is in volts.
    """
    places, width = field.places, box_width(field.places)
    size = size or float(np.clip(0.7 * (np.ptp(places, axis=0).max() / width + 1), 6, 11))
    width = min(0.92 * width, np.ptp(places, axis=0).max() / 2 or np.inf)
    limit = limit or symmetric_limit(*traces.values())
    gain, n_times = 0.6 * width / limit, next(iter(traces.values())).shape[1]
    x = places[:, :1] + width * np.linspace(-0.5, 0.5, n_times)
    with _sheet(axes, field, size, show, title, right=0.1) as sheet:
        ax, handles = sheet.grid[0, 0], []
        for meaning, which in (shaded or {}).items():
            box = width / 2 * np.array([[-1, -HEIGHT], [1, -HEIGHT], [1, HEIGHT], [-1, HEIGHT]])
            ax.add_collection(PolyCollection(list(places[which, None] + box), color=_SHADE, lw=0))
            handles.append(Patch(color=_SHADE, label=meaning))
        ax.hlines(places[:, 1], x[:, 0], x[:, -1], GUIDE, lw=0.5)
        for (name, values), colour, weight in zip(traces.items(), _PAIR, (1, 0.7), strict=False):
            lines = list(np.stack([x, places[:, 1:] + gain * values], axis=-1))
            drawn = ax.add_collection(LineCollection(lines, colors=colour, lw=weight, label=name))
            if len(traces) > 1:
                handles.append(drawn)
        inches = size * width / (np.ptp(places, axis=0).max() + width)
        if inches > 0.38:  # in less room, names would hide the traces
            for name, corner in zip(
                field.names, places + width * np.array([0.5, 0.4]), strict=True
            ):
                font = min(9, 9 * inches)
                ax.text(*corner, name, size=max(font, 5), color="0.4", ha="right", va="top")
        _draw_scale_bar(ax, places.min(axis=0), width, gain, limit, n_times, axis)
        _finish(sheet, handles)
    return sheet.figure


def plot_field_values(
    values: np.ndarray,
    field: Field,
    unit: str,
    title: str,
    show: bool,
    axes: Any = None,
    *,
    colours: str = "viridis",
    limits: tuple[float, float],
    ticks: Mapping[float, str] | None = None,
    texts: Sequence[str] | None = None,
    outlined: Mapping[str, np.ndarray] | None = None,
    missing: str = "unknown",
    size: float = 6,
) -> Figure:
    """A patch for each input, coloured by its value. Those without a value are grey."""
    patches = cells(field.places)
    with _sheet(axes, field, size, show, title, right=0.9) as sheet:
        ax, handles = sheet.grid[0, 0], []
        norm = Normalize(*limits)
        image = PolyCollection(patches, cmap=colours, norm=norm, edgecolors="w", lw=0.6)
        image.set_array(np.ma.masked_invalid(values))
        image.set_cmap(image.get_cmap().with_extremes(bad=GUIDE))
        ax.add_collection(image)
        if np.isnan(values).any():
            handles.append(Patch(color=GUIDE, label=missing))
        for meaning, which in (outlined or {}).items():
            chosen = [patches[index] for index in np.flatnonzero(which)]
            ax.add_collection(PolyCollection(chosen, facecolors="none", edgecolors="k", lw=1.8))
            handles.append(Patch(facecolor="none", edgecolor="k", lw=1.8, label=meaning))
        fills = image.to_rgba(np.ma.masked_invalid(values))
        for place, text, colour in zip(field.places, texts or (), fills, strict=False):
            ink = "k" if colour[:3] @ [0.3, 0.6, 0.1] > 0.5 else "w"
            ax.text(*place, text, size=1.25 * size, color=ink, ha="center", va="center")
        bar = sheet.colour_bar(image, unit)
        if ticks:
            bar.set_ticks(list(ticks), labels=list(ticks.values()))
        _finish(sheet, handles)
    return sheet.figure


def plot_field_ratios(
    ratios: np.ndarray,
    lags: np.ndarray,
    outlined: Mapping[str, np.ndarray],
    field: Field,
    title: str,
    show: bool,
    axes: Any = None,
) -> Figure:
    """A map of ratios, with any lag (seconds) written in its patch in milliseconds."""
    octaves = np.log2(np.clip(ratios, 1 / 4, 4))
    ticks = {-2.0: "≤ 1/4", -1.0: "1/2", 0.0: "1", 1.0: "2", 2.0: "≥ 4"}
    texts = ["" if np.isnan(lag) else f"{1e3 * lag:+.0f}" for lag in lags]
    style: Any = {"colours": SIGNED, "limits": (-2.7, 2.7), "ticks": ticks}
    marks: Any = {"texts": texts, "outlined": outlined, "missing": "Too noisy for a ratio"}
    return plot_field_values(octaves, field, "Ratio", title, show, axes, **style, **marks)


def plot_stacked(
    traces: Mapping[str, Trace],
    peaks: pd.DataFrame,
    signs: Mapping[str, int],
    axis: Axis,
    title: str,
    show: bool,
    axes: Any = None,
    *,
    limit: float | None = None,
) -> Figure:
    """Waveforms one below the other on one scale, with the peaks that the table gives for each.

    ``limit`` is the largest range of a waveform, in volts.
    """
    ranges = np.array([np.ptp(trace.values) for trace in traces.values()])
    limit = limit or symmetric_limit(ranges)
    size = 5.0, min(1.6 + 0.7 * len(traces), 12)
    title = "\n".join(fill(line, 58) for line in title.splitlines())
    layout: Any = {"left": 0.9, "right": 0.95, "top": 0.47 + 0.17 * title.count("\n")}
    with subplots(axes, (1, 1), size, show, title=title, **layout) as sheet:
        ax, level, levels = sheet.grid[0, 0], 0.0, []
        for name, trace in traces.items():
            level -= max(trace.values.max(), 0) + 0.2 * limit
            levels.append(level)
            times = axis.milliseconds(len(trace.values))
            ax.axhline(level, color=GUIDE, lw=0.5, zorder=0)
            if trace.band is not None:
                ax.fill_between(times, *(level + trace.band), color="k", alpha=0.15, lw=0)
            ax.plot(times, level + trace.values, "k")
            for _, peak in peaks[peaks["waveform"] == name].iterrows():
                point = 1e3 * peak["latency"], level + peak["amplitude"]
                inside = "w" if peak["at_edge"] else RECONSTRUCTED
                ax.plot(*point, "o", color=RECONSTRUCTED, mfc=inside, ms=3.5)
                if len(levels) == 1:
                    offset = 0, 8 * signs[peak["peak"]]
                    where: Any = {"textcoords": "offset points", "ha": "center", "va": "center"}
                    ax.annotate(peak["peak"], point, offset, color=RECONSTRUCTED, **where)
            level += min(trace.values.min(), 0)
        height = _round_down(axis.scale * limit / 1.5)
        bar = level + np.array([0, height / axis.scale])
        ax.plot([1.04 * times[-1]] * 2, bar, "k", lw=1.2, clip_on=False)
        label = f"{height:g} {axis.unit}"
        ax.text(1.06 * times[-1], bar.mean(), label, va="center", size=8, clip_on=False)
        ax.set_yticks(levels, list(traces))
        ax.tick_params(axis="y", length=0)
        ax.spines["left"].set_visible(False)
        ax.set(xlim=(0, times[-1]), ylim=(level - 0.1 * limit, 0), xlabel="Time (ms)")
    return sheet.figure


def _sheet(axes: Any, field: Field, size: float, show: bool, title: str, right: float) -> Any:
    title = "\n".join(
        fill(line, int(12.5 * size)) for line in f"{title}\n{field.caption}".split("\n")
    )
    top = 0.3 + 0.17 * title.count("\n")
    width, height = np.ptp(field.places, axis=0) + 2 * box_width(field.places)
    shape = size, (size - right) * float(np.clip(height / width, 0.4, 1.2)) + top + 0.35
    layout: Any = {"left": 0.1, "right": right, "top": top, "bottom": 0.35}
    return subplots(axes, (1, 1), shape, show, title=title, **layout)


def _finish(sheet: Sheet, handles: list[Any]) -> None:
    ax = sheet.grid[0, 0]
    ax.set_aspect("equal")
    ax.autoscale_view()
    ax.margins(0.01)
    ax.set_axis_off()
    if handles:
        labels = [handle.get_label() for handle in handles]
        sheet.legend(handles, labels, loc="lower right", fontsize=8)


def _draw_scale_bar(
    ax: Axes, corner: np.ndarray, width: float, gain: float, limit: float, n_times: int, axis: Axis
) -> None:
    """Below the lower left corner of the places."""
    amplitude = _round_down(axis.scale * limit)
    duration = _round_down(1e3 * n_times / axis.sfreq)
    left, level = corner - width * np.array([0.5, 1.15])
    top = level + gain * amplitude / axis.scale
    right = left + width * 1e-3 * duration * axis.sfreq / max(n_times - 1, 1)
    ax.plot([left, left, right], [top, level, level], "k", lw=1)
    ax.text(left + 0.08 * width, top, f"{amplitude:g} {axis.unit}", va="center", size=8)
    ax.text(right + 0.08 * width, level, f"{duration:g} ms", va="center", size=8)


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10 ** np.floor(np.log10(value))
    return float(f"{max(step for step in (1, 2, 5) if step * power <= 1.001 * value) * power:.1g}")
