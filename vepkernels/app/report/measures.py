"""The parts of a report that give numbers to publish: peaks and harmonics."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ... import viz
from ...analysis.measures.peaks import Peaks
from ...analysis.periodic.harmonics import MEASURED, Harmonics
from ..participant.results import Results
from . import page
from .findings.numbers import interval_text, p_text, shown_axis
from .responses import by_response, if_good
from .sections import Blocks, on_one_scale

_TERMS_LISTED, _TERMS_DRAWN = 9, 3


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
    yield _ratios(results)


def _ratios(results: Results) -> Blocks:
    found = {x.name: x.peak_ratios for x in results.conditions if x.peak_ratios is not None}
    if not found:
        return
    table = pd.concat(found, names=["condition", None]).reset_index(0)
    table = table[table["ch_name"] == results.sensor]
    shown = table[["condition", "coding", "measure", "above", "below"]].copy()
    ratios = table.reindex(columns=["ratio", "ratio_lower", "ratio_upper"]).to_numpy()
    shown["ratio"] = [interval_text(row, 2) for row in ratios]
    yield page.heading(f"Ratios of peaks at {results.sensor}, with any 95% intervals")
    yield page.table(shown)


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
    codings = {one.coding for one in found.values()} - {None}
    where = ", ".join([sensor, *(f"in {one} coding" for one in codings)])
    yield page.paragraph(
        f"At {where}. Each peak is the most extreme value in its window, and peak to peak is "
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
