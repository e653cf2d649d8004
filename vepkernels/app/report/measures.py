"""The parts of a report that give numbers to publish: each of many inputs, peaks and harmonics."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ... import viz
from ...analysis.kernels.kernels import Kernels
from ...analysis.measures.multifocal import checked_places
from ...analysis.measures.peaks import Peaks
from ...analysis.measures.regions import shared_own_delays
from ...analysis.periodic.harmonics import MEASURED, Harmonics
from ..participant.results import ConditionResult, Results, is_multifocal
from . import page
from .findings import interval_text, p_text, shown_axis
from .responses import by_response, if_good
from .sections import Blocks, on_one_scale, slices

_TRACE_ARRAYS = 3
_TERMS_LISTED, _TERMS_DRAWN = 9, 3


def inputs(results: Results) -> Blocks:
    """The trace arrays, peaks and regions of multifocal recordings."""
    many = [one for one in results.conditions if is_multifocal(results.config, one.kernels)]
    yield trace_arrays(many, results.sensor)
    if regions := {one.name: one.regions for one in many if one.regions}:
        yield page.heading("Averages by region")
        yield slices(regions, results.sensor, every=True)


def trace_arrays(
    conditions: Sequence[ConditionResult], sensor: str, is_brief: bool = False
) -> Blocks:
    """``is_brief`` gives only each condition's lowest slices, small enough for a first screen."""
    options = {}
    arrays = [
        (one, delays, _own_slices(one.kernels, delays, sensor))
        for one in conditions
        for delays in shared_own_delays(one.kernels)[: 1 if is_brief else _TRACE_ARRAYS]
    ]
    for one, delays, traces in arrays:
        axis = one.kernels.estimate.axis(one.kernels.estimate.sensor(sensor))
        limit = axis.scale * viz.symmetric_limit(*(t for _, d, t in arrays if d == delays))
        label = f"({','.join(map(str, delays))})"
        heading = f"{one.kernels.coding} slice {label} of each input at {sensor}"
        heading += ", in reading order: no positions were given" * (one.positions is None)
        places = checked_places(one.positions, one.kernels.names)
        content = traces, places, one.kernels.names, axis, heading
        drawing = partial(viz.plot_placed, *content, limit=limit, size=4.6 if is_brief else None)
        options[f"{one.name}, slices {label}" if one.name else f"Slices {label}"] = [
            page.figure(drawing, "Positive is up."),
            "" if is_brief else _largest_values(one, str(delays), sensor, axis),
        ]
    yield page.selector("Slices", options)


def _own_slices(kernels: Kernels, delays: tuple[int, ...], sensor: str) -> np.ndarray:
    estimate = kernels.estimate.picked([kernels.estimate.sensor(sensor)])
    terms = (estimate.model.find({name: delays}) for name in kernels.names)
    return np.array([estimate.slice(term).values.ravel() for term in terms])


def _largest_values(one: ConditionResult, delays: str, sensor: str, axis: "viz.Axis") -> Blocks:
    if one.peaks is None:
        return
    rows = one.peaks[(one.peaks["ch_name"] == sensor) & (one.peaks["delays"] == delays)]
    columns = {
        "input": rows["input"],
        f"peak ({axis.unit})": axis.scale * rows["peak"],
        "latency (ms)": (1e3 * rows["latency"]).map("{:.1f}".format),
        f"peak to peak ({axis.unit})": axis.scale * rows["peak_to_peak"],
        "signal to noise": rows["snr"],
    }
    yield page.table(pd.DataFrame(columns))


def peaks(results: Results) -> Blocks:
    of_slices = {one.name: one.named_peaks for one in results.conditions}
    kinds = {"The slices": of_slices} | {
        f"The response to “{name}”": {key: one.named_peaks for key, one in responses.items()}
        for name, responses in by_response(results).items()
    }
    options = {
        kind: named_peaks(found, results.sensor, shown_axis(results))
        for kind, each in kinds.items()
        if (found := {name: one for name, one in each.items() if one})
    }
    yield page.selector("Peaks of", options)


def named_peaks(found: Mapping[str, Peaks], sensor: str, axis: "viz.Axis") -> Blocks:
    tables = {name: one.to_data_frame(sensor) for name, one in found.items()}
    table = pd.concat(tables, names=["condition", None]).reset_index(0)
    shown = table[["condition", "waveform", "peak"] if any(found) else ["waveform", "peak"]].copy()
    for name, scale, unit, digits in [
        ("amplitude", axis.scale, axis.unit, 2),
        ("latency", 1e3, "ms", 1),
        ("peak_to_peak", axis.scale, axis.unit, 2),
    ]:
        parts = scale * table.reindex(columns=[name, f"{name}_lower", f"{name}_upper"])
        texts = [interval_text(row, digits) for row in parts.to_numpy()]
        shown[f"{name.replace('_', ' ')} ({unit})"] = texts
    shown["caution"] = np.where(table["at_edge"], "on the window's edge", "")
    yield page.paragraph(
        f"At {sensor}. Each peak is the most extreme value in its window, and peak to peak is "
        "from the peak before."
        + " Brackets hold 95% intervals, by jackknife."
        * ("amplitude_lower" in table)
    )
    yield page.table(shown if table["at_edge"].any() else shown.drop(columns="caution"))
    plots = on_one_scale({name: partial(one.plot, sensor) for name, one in found.items()})
    caption = "The windows, and the peak found in each."
    yield page.selector("Condition", {n: page.figure(plot, caption) for n, plot in plots.items()})


def harmonics(results: Results) -> Blocks:
    stimuli = {
        name: found
        for name, responses in by_response(results).items()
        if (found := {key: one.harmonics for key, one in responses.items() if one.harmonics})
    }
    # Figures are slow, so they go to the stimulus whose frequencies can best show an interaction.
    first = max(stimuli, key=lambda name: _n_frequencies(stimuli[name]), default="")
    options = {
        name: spectra(stimuli[name], results.sensor, is_drawn=name == first)
        for name in sorted(stimuli, key=lambda name: name != first)
    }
    yield page.selector("Stimulus", options)


def _n_frequencies(found: Mapping[str, Harmonics]) -> int:
    return max(len(set(one.frequencies.values()) - {0}) for one in found.values())


def spectra(found: Mapping[str, Harmonics], sensor: str, is_drawn: bool = True) -> Blocks:
    found = {name: one for name, one in found.items() if if_good(sensor, one.info)}
    tables = {name: one.to_data_frame(sensor) for name, one in found.items()}
    if not tables:
        return
    listed, drawn = (_largest_terms([*tables.values()], n) for n in (_TERMS_LISTED, _TERMS_DRAWN))
    bars = on_one_scale({name: partial(one.plot, sensor) for name, one in found.items()})
    arrows = on_one_scale(
        {name: partial(one.plot_phasors, sensor, terms=drawn) for name, one in found.items()}
    )
    placed = {name: one for name, one in found.items() if viz.has_positions(one.info)}
    maps = on_one_scale({name: partial(one.plot_topomap, drawn) for name, one in placed.items()})

    def blocks(name: str) -> Blocks:
        more = [page.figure(arrows[name], "The largest terms, with their phases.", "phasors")]
        more += [page.figure(maps[name], "Where those terms are.", "maps")] if name in maps else []
        figures = [
            page.figure(bars[name], "Amplitudes by term, with any 95% intervals."),
            page.folded("Phasors and maps" if name in maps else "Phasors", more),
        ]
        table = _term_table(found[name], tables[name], listed, sensor)
        yield figures if is_drawn else page.further(figures)
        yield page.folded("The numbers", table, is_open=not is_drawn)

    yield page.selector("Condition", {name: blocks(name) for name in found})


def _largest_terms(tables: Sequence[pd.DataFrame], n_terms: int) -> list[str]:
    """The same for all conditions, by rising frequency. Up to a third are mutual terms."""
    table = pd.concat(tables)
    table = table[table["group"].isin([MEASURED, "all"])] if "group" in table else table
    shared = set.intersection(*(set(one["term"]) for one in tables))
    terms = table[table["term"].isin(shared)].sort_values("amplitude", ascending=False)
    terms = terms.drop_duplicates("term")
    chosen = pd.concat([terms[terms["kind"] == "mutual"][: n_terms // 3], terms])
    return chosen.drop_duplicates("term")[:n_terms].sort_values("frequency")["term"].tolist()


def _term_table(found: Harmonics, table: pd.DataFrame, largest: list[str], sensor: str) -> Blocks:
    axis = viz.Axis.of(found.info, found.info.ch_names.index(sensor))
    table = table if "group" in table else table.assign(group=MEASURED)
    labels = {MEASURED: "measured", "all": "reconstructed"}
    rows = dict(tuple(table[table["term"].isin(largest)].set_index("term").groupby("group")))
    labels |= {"mutual": "mutual group"} if len(found.frequencies) > 1 else {}
    shown = next(iter(rows.values()))[["frequency", "kind"]].rename(columns={"frequency": "Hz"})
    for group in filter(rows.__contains__, labels):
        own = rows[group].reindex(columns=["amplitude", "standard_error", "phase", "p_value"])
        sizes = axis.scale * own[["amplitude", "standard_error"]].to_numpy()
        shown[f"{labels[group]} ({axis.unit})"] = [
            f"{size:.2f}" + f" ± {error:.2f}" * bool(error > 0) for size, error in sizes
        ]
        if group != "mutual":
            shown[f"{labels[group]} phase (°)"] = np.degrees(own["phase"]).map(
                "{:.0f}".format, "ignore"
            )
        if group == MEASURED and own["p_value"].notna().any():
            shown["measured against zero"] = own["p_value"].map(p_text, "ignore")
    yield page.paragraph(
        f"{len(shown)} of {len(found.terms)} terms at {sensor}: peak amplitudes, with any standard "
        "errors, and phases of a cosine. They were picked as the largest of their kind, and no "
        "p-value is corrected for that."
    )
    yield page.table(shown.reset_index())
