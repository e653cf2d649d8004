"""The whole response and one part of it, a row for each condition."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from textwrap import fill
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from .head import has_positions, placed_sensors
from .maps import draw_map
from .names import brief_names
from .style import SIGNED, Axis, Sheet, subplots, symmetric_limit
from .traces import Trace, draw_pair, draw_trace, frame, trace_limit

_BY_POINTS = "axes fraction", "offset points"


class Summary(NamedTuple):
    """One row of `plot_overview`."""

    whole: Trace
    measured: np.ndarray | None
    whole_note: str
    part: Trace
    part_note: str
    field: mne.Evoked | None  # the part at every sensor
    axis: Axis
    step: float


def plot_overview(
    rows: Mapping[str, Summary],
    headings: tuple[str, str],
    clock: str,
    show: bool,
    axes: Any = None,
    *,
    alike: Sequence[Summary] = (),
) -> Figure:
    """Waveforms, and maps at the time when the parts are largest. The rows share their scales.

    ``clock`` says what the parts' time is counted in: "stimulus" or "slice". The waveforms'
    scales also hold the rows of other figures that are ``alike``.
    """
    summaries, every = list(rows.values()), [*rows.values(), *alike]
    measured = [
        one._replace(whole=Trace(one.measured)) for one in every if one.measured is not None
    ]
    whole = _extent(summaries, [*every, *measured], attrgetter("whole"))
    part = _extent(summaries, every, attrgetter("part"))
    fields = {n: one.field for n, one in enumerate(summaries) if one.field}
    fields = {n: field for n, field in fields.items() if has_positions(field.info)}
    widths = (1.6 if whole[0] > 2 * part[0] else 1, 1, 0.66)[: 2 + bool(fields)]
    size = 7.2, 1.05 + {1: 2.1, 2: 1.45}.get(len(rows), 1.15) * len(rows)
    names = [fill(name, 16) for name in brief_names(rows, 44)]
    margin = 0.72 + 0.15 * max(name.count("\n") for name in names)
    layout: Any = {"left": margin, "right": 0.68 if fields else 0.15, "top": 0.62, "bottom": 0.42}
    layout |= {"gaps": (0.36, 0.3), "width_ratios": widths}
    with subplots(axes, (len(rows), len(widths)), size, show, **layout) as sheet:
        for name, one, (left, right, *_) in zip(names, summaries, sheet.grid, strict=True):
            draw_pair(left, one.measured, one.whole, one.axis)
            draw_trace(right, one.part, one.axis, "black")
            for ax, extent, note in (left, whole, one.whole_note), (right, part, one.part_note):
                frame(ax, *extent, one.step, left=True, bottom=one is summaries[-1])
                ax.set_title(note, loc="right", pad=3)
            left.set_ylabel(one.axis.unit, labelpad=0)
            style: Any = {
                "ha": "right",
                "ma": "center",
                "va": "center",
                "rotation": 90,
                "weight": "bold",
            }
            left.annotate(name, (0, 0.5), (-39, 0), *_BY_POINTS, **style)
        _label_columns(sheet, headings, clock)
        if fields:
            _draw_maps(sheet, fields, _strongest_time(summaries))
    return sheet.figure


def _extent(
    shown: list[Summary], scaled: list[Summary], trace: Callable[[Summary], Trace]
) -> tuple[float, float]:
    """A column's duration in milliseconds, and its limit."""
    duration = max(1e3 * len(trace(one).values) / one.axis.sfreq for one in shown)
    return duration, max(trace_limit([trace(one)], one.axis) for one in scaled)


def _label_columns(sheet: Sheet, headings: tuple[str, str], clock: str) -> None:
    for column, heading, within in zip(sheet.grid.T, headings, ("stimulus", clock), strict=False):
        column[0].annotate(fill(heading, 28), (0, 1), (0, 41), *_BY_POINTS, va="top", weight="bold")
        column[-1].set_xlabel(f"Time in the {within} (ms)", labelpad=2)
    lines = max((ax.lines for ax in sheet.grid[:, 0]), key=len)
    if len(lines) > 1:
        above = offset_copy(sheet.grid[0, 0].transAxes, sheet.figure, 0, 16, "points")
        options: Any = {"handlelength": 1, "columnspacing": 0.8, "handletextpad": 0.4, "ncols": 2}
        options |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "bbox_transform": above}
        sheet.grid[0, 0].legend(handles=list(lines), borderpad=0, borderaxespad=0, **options)


def _draw_maps(sheet: Sheet, fields: Mapping[int, mne.Evoked], time: float) -> None:
    maps = {row: _values_at(field, time) for row, field in fields.items()}
    reach = symmetric_limit(*(values for values, _ in maps.values()))
    for ax in sheet.grid[:, 2]:
        ax.set_axis_off()
    for row, (values, _) in maps.items():
        image = draw_map(sheet.grid[row, 2], values, fields[row].info, (-reach, reach), SIGNED)
        sheet.grid[row, 1].axvline(1e3 * time, color="0.3", lw=0.7, ls=":")
    sheet.grid[0, 2].annotate(f"at {1e3 * time:.0f} ms", (0.5, 1), (0, 4), *_BY_POINTS, ha="center")
    sheet.colour_bar(image, maps[row][1])


def _strongest_time(summaries: list[Summary]) -> float:
    courses = [(one.axis.milliseconds(len(one.part.values)), one.part.values) for one in summaries]
    shortest = min((times for times, _ in courses), key=lambda times: times[-1])
    power = np.sum([np.interp(shortest, *course) ** 2 for course in courses], axis=0)
    return float(shortest[np.argmax(power)]) / 1e3


def _values_at(field: mne.Evoked, time: float) -> tuple[np.ndarray, str]:
    rows, values = placed_sensors(field.info), np.full(field.info["nchan"], np.nan)
    axis = Axis.of(field.info, rows[0])
    values[rows] = axis.scale * field.data[rows, np.abs(field.times - time).argmin()]
    return values, axis.unit
