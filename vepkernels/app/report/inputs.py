"""The parts of a report that show many inputs at their places in the visual field."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ... import viz
from ...analysis.measures.erg import Erg
from ...analysis.measures.own_slices import OwnSlices, shared_own_delays
from ...analysis.measures.positions import read_places
from ..participant.results import BEST_CHANNELS, InputContrast, InputView, Results
from . import page
from .findings.inputs import RESEARCH_ONLY, on_contrast, on_view, title_of
from .findings.numbers import interval_text, p_text, shown_axis
from .findings.own import how_picked
from .sections import Blocks, slices

_TRACE_ARRAYS = 3
_DRAWN_BEYOND = 1.6  # times the end of the signal window
_SILENT = "No response stands out from the noise"


def opening(results: Results) -> Blocks:
    """One figure at a time, small enough for a first screen."""
    views, options = results.input_views, {}
    for view in views:
        options[_name(results, view)] = _trace_array(results, view, view.slices.delays, size=5.2)
    yield page.selector("Show", options)
    if all(view.where == results.sensor and not view.erg for view in views):
        yield page.paragraph(how_picked(results))


def each_input(results: Results) -> Blocks:
    views = results.input_views
    yield page.selector("Show", {_name(results, view): _view(results, view) for view in views})
    regions = {one.name: one.regions for one in results.conditions if one.regions}
    asked = results.config.multifocal
    if regions and not (asked and asked.regions == "ring" and any(view.erg for view in views)):
        yield page.heading("Averages by region")
        yield slices(regions, results.sensor, every=True)


def contrasts(results: Results) -> Blocks:
    found = results.input_contrasts
    yield page.selector("By input", {title_of(one): _contrast(results, one) for one in found})


def _name(results: Results, view: InputView) -> str:
    has_eyes = len(results.input_views) > len(results.conditions)
    return f"{view.condition.name}, {view.where}" if has_eyes else view.condition.name


def _orientation(results: Results) -> str:
    return results.config.multifocal.view if results.config.multifocal else "field"


def _field(results: Results, view: InputView) -> "viz.Field":
    asked, names = results.config.multifocal, view.slices.names
    places = read_places(view.condition.positions, names)
    return viz.Field.of(names, places, asked.spacing if asked else "equal", _orientation(results))


def _view(results: Results, view: InputView) -> Blocks:
    if view.is_tested:
        yield page.paragraph(on_view(view))
    yield _trace_array(results, view, view.slices.delays)
    if view.erg:
        yield _erg(results, view, view.erg)
    for delays in shared_own_delays(view.slices.estimate)[:_TRACE_ARRAYS]:
        if delays != view.slices.delays:
            label = OwnSlices.of(view.slices.estimate, delays).label
            yield page.folded(f"The {label}", _trace_array(results, view, delays))
    if view.is_tested:
        yield page.folded("The numbers of each input", _input_table(view))


def _traces(view: InputView, delays: tuple[int, ...]) -> np.ndarray:
    traces = OwnSlices.of(view.slices.estimate, delays).at_channels(view.table["ch_name"])
    return traces[:, : round(_DRAWN_BEYOND * view.samples.stop)]


def _trace_array(
    results: Results, view: InputView, delays: tuple[int, ...], size: float | None = None
) -> page.Block:
    """Every eye and condition is on one scale."""
    alike = [x for x in results.input_views if delays in shared_own_delays(x.slices.estimate)]
    limit = viz.symmetric_limit(*(_traces(one, delays) for one in alike))
    own = OwnSlices.of(view.slices.estimate, delays)
    axis = own.estimate.axis(0)
    if axis.unit == "µV" and axis.scale * limit < 1:
        axis = axis._replace(scale=1e9, unit="nV")
    is_shaded = delays == view.slices.delays and view.silent.any()
    drawing = partial(
        viz.plot_field_traces,
        {"": _traces(view, delays)},
        _field(results, view),
        axis,
        f"{view.condition.name}: the {own.label} of the inputs at {view.where}",
        shaded={_SILENT: view.silent} if is_shaded else None,
        limit=limit,
        size=size,
    )
    return page.figure(drawing, "Positive is up.", "-".join(map(str, delays)))


def _input_table(view: InputView) -> Blocks:
    axis, table = view.slices.estimate.axis(0), view.table
    within = view.slices.at_channels(table["ch_name"])[:, view.samples]
    at = np.abs(within).argmax(axis=1)
    columns = {
        "input": table["input"],
        "channel": table["ch_name"],
        f"peak ({axis.unit})": axis.scale * within[np.arange(len(at)), at],
        "latency (ms)": [f"{time:.1f}" for time in 1e3 * (view.samples.start + at) / axis.sfreq],
        f"peak to peak ({axis.unit})": axis.scale * np.ptp(within, axis=1),
        "signal to noise": table["snr"],
        "responds": np.where(table["responds"], "yes", "not detected"),
    }
    start, stop = (1e3 * one / axis.sfreq for one in (view.samples.start, view.samples.stop))
    text = f"The {view.slices.label} from {start:.0f} to {stop:.0f} ms."
    if view.where == BEST_CHANNELS:
        text += (
            " Picking the best channel flatters noise, which alone would have a signal-to-noise "
            f"ratio of about {view.snr_of_noise:.2f}. The last column allows for that."
        )
    yield page.paragraph(text)
    yield page.table(pd.DataFrame(columns))


def _erg(results: Results, view: InputView, erg: Erg) -> Blocks:
    views = results.input_views
    ranges = [np.ptp(trace.values) for x in views if x.erg for trace in x.erg.traces.values()]
    sizes = [x.erg.sizes[~x.silent].max(initial=0) for x in views if x.erg]
    what = f"the {view.slices.label} at {view.where}"
    kind = "Response density" if erg.has_areas else "Amplitude"
    responds = ~view.silent
    density = partial(erg.plot_density, _field(results, view), responds, limit=max(sizes))
    rings = partial(erg.plot_rings, f"Ring averages of {what}", limit=max(ranges))
    yield page.row(
        [
            page.figure(partial(density, f"{kind} of {what}"), "From N1 to P1.", "density"),
            page.figure(rings, "A hollow mark lies on the edge of its window.", "rings"),
        ]
    )
    if not erg.has_areas:
        yield page.paragraph("For response densities, give the positions a column area, in deg².")
    if not responds.any():
        yield page.notice("No input responds here, so these peaks may be those of noise.")
    yield page.paragraph(
        f"Amplitudes are in {erg.axis.unit}: N1 from zero, P1 from N1, and N2 from P1. They are "
        "half the difference between flash and no flash. A ring's ratio is the P1 of the first "
        f"ring over its own. Any brackets hold 95% intervals. {RESEARCH_ONLY}"
    )
    yield page.table(_ring_table(erg.table))


def _ring_table(table: pd.DataFrame) -> pd.DataFrame:
    shown = table["ring"].str.removeprefix("ring ").to_frame()
    for peak in ("N1", "P1", "N2"):
        shown[f"{peak} amplitude"] = _intervals(table, f"{peak}_amplitude", 1)
        shown[f"{peak} time (ms)"] = _intervals(table, f"{peak}_ms", 1)
    shown["ring ratio"] = _intervals(table, "ring_ratio", 2)
    if table["at_edge"].notna().any():
        shown["on a window's edge"] = table["at_edge"].fillna("")
    return shown


def _intervals(table: pd.DataFrame, name: str, digits: int, scale: float = 1) -> Sequence[str]:
    numbers = scale * table.reindex(columns=[name, f"{name}_lower", f"{name}_upper"]).to_numpy()
    return [interval_text(row, digits).replace(", ", ",\N{NO-BREAK SPACE}") for row in numbers]


def _contrast(results: Results, found: InputContrast) -> Blocks:
    comparison, axis = found.comparison, shown_axis(results)
    options: Any = {
        "positions": found.positions,
        "names": found.names,
        "view": _orientation(results),
    }
    yield page.paragraph(on_contrast(found))
    caption = "A mark says that a difference exceeds the noise, and not that it is abnormal."
    if found.has_controls:
        caption = "A mark says that no control stands out as far, at any input."
    yield page.figure(partial(comparison.plot_field, **options), caption, "map")
    yield page.figure(partial(comparison.plot, **options), "Positive is up.", "traces")
    table = comparison.to_data_frame()
    shown = table[["input", "ch_name"]].rename(columns={"ch_name": "channel"})
    for side, name in zip(("first", "second"), found.names, strict=True):
        shown[f"RMS of {name} ({axis.unit})"] = axis.scale * table[f"{side}_rms"]
    shown["ratio"] = _intervals(table, "ratio", 2)
    shown[f"{found.names[0]} is later by (ms)"] = _intervals(table, "latency_difference", 1, 1e3)
    shown["any difference"] = table["p_value"].map(p_text)
    start, stop = 1e3 * np.array(comparison.window)
    text = (
        f"The {comparison.slice} from {start:.0f} to {stop:.0f} ms. Brackets hold 95% intervals. "
        "The p-values are corrected over the inputs, and the intervals are not."
    )
    yield page.folded("The numbers of each input", [page.paragraph(text), page.table(shown, 3)])
