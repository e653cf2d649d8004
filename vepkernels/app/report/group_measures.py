"""The part of a study's report that shows each subject's peaks and harmonics."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ... import viz
from ...analysis.periodic.harmonics import MEASURED
from ...analysis.periodic.phasors import welch_p_value
from ..study.measures import HARMONIC, PEAK
from ..study.results import GroupResults
from . import page
from .findings.numbers import p_text, shown_axis
from .sections import Blocks

_MOST_OPTIONS = 4
_MOST_COLUMNS = 4
_LEAST_FOR_R = 4

Cohorts = dict[str, list[str]]


def by_subject(results: GroupResults) -> Blocks:
    axis, table = shown_axis(results), results.measures
    table = table[table["ch_name"] == results.sensor].set_index("subject")
    subjects = table.index.unique()
    cohorts = results.people.by_cohort(subjects) or {"subjects": list(subjects)}
    options = {}
    peaks = table[table["measure"] == PEAK]
    for response, rows in peaks.groupby("response", dropna=False, sort=False):
        name = "Peaks of the slices" if pd.isna(response) else f"Peaks of “{response}”"
        options[name] = _peaks(results, rows, cohorts, axis)
    for response, waveform, rows in _spectra(table[table["measure"] == HARMONIC]):
        part = "as measured" if waveform == MEASURED else "its mutual group"
        options[f"Harmonics of “{response}”, {part}"] = _harmonics(results, rows, cohorts, axis)
    yield page.selector("Measure", dict(islice(options.items(), _MOST_OPTIONS)))
    if options:
        yield page.paragraph("subjects_measures.tsv holds all these, and every other waveform's.")


def _spectra(table: pd.DataFrame) -> Iterator[tuple[Any, Any, pd.DataFrame]]:
    """The largest terms of each measured response and mutual group, and an intermodulation term."""
    shown = table[table["waveform"].isin([MEASURED, "mutual"]) & (table["amplitude"] > 0)]
    for (response, waveform), rows in shown.groupby(["response", "waveform"], sort=False):
        terms = rows.groupby("name").agg({"amplitude": "mean", "kind": "first"})
        terms = terms.sort_values("amplitude", ascending=False)
        names = dict.fromkeys([*terms.index[terms["kind"] == "mutual"][:1], *terms.index])
        yield response, waveform, rows[rows["name"].isin(islice(names, _MOST_COLUMNS))]


def _peaks(results: GroupResults, rows: pd.DataFrame, cohorts: Cohorts, axis: "viz.Axis") -> Blocks:
    measures = {f"amplitude ({axis.unit})": axis.scale * rows["amplitude"]}
    measures["latency (ms)"] = 1e3 * rows["latency"]
    rows = rows.assign(**measures)
    drawn = rows[rows["waveform"].isin(rows["waveform"].unique()[:_MOST_COLUMNS])]
    points = drawn.assign(x=drawn["latency (ms)"], y=axis.scale * drawn["amplitude"])
    points = points.assign(column=drawn["waveform"], hollow=drawn["at_edge"].astype(bool))
    labels, title = ("Latency (ms)", axis.unit), f"Each subject's peaks at {results.sensor}"
    yield page.figure(
        partial(viz.plot_by_subject, points, cohorts, labels, title, is_plane=False),
        "A large mark is a mean. A hollow one lies on its window's edge, and so is not a peak.",
    )
    found = []
    for key, own in rows.groupby(["condition", "waveform", "name"], sort=False):
        for measure in measures:
            row = dict(zip(("condition", "waveform", "peak"), key, strict=True))
            row |= {"measure": measure} | _compared(own[measure], cohorts)
            for name, covariate in results.people.covariates.items():
                row[f"r with {name}"] = _correlation(own[measure], covariate)
            found.append(row | {"subjects on the window's edge": own["at_edge"].sum()})
    note = "The mean ± SD, and Welch's test between any groups. No p-value here is corrected."
    yield page.folded("The numbers", [page.paragraph(note), page.table(pd.DataFrame(found))])


def _harmonics(
    results: GroupResults, rows: pd.DataFrame, cohorts: Cohorts, axis: "viz.Axis"
) -> Blocks:
    points = rows.assign(x=axis.scale * rows["real"], y=axis.scale * rows["imaginary"])
    points = points.assign(column=rows["name"], hollow=False)
    labels = f"Real ({axis.unit})", f"Imaginary ({axis.unit})"
    title = f"Each subject's phasors at {results.sensor}"
    yield page.figure(
        partial(viz.plot_by_subject, points, cohorts, labels, title, is_plane=True),
        "A large mark is a mean. The terms were picked as the largest over all subjects, "
        "together with the largest intermodulation term if there is one.",
    )
    found = [
        {"condition": condition, "term": term} | _compared(own["x"] + 1j * own["y"], cohorts)
        for (condition, term), own in points.groupby(["condition", "name"], sort=False)
    ]
    note = (
        f"The amplitude ({axis.unit}) and phase of the mean phasor, and the phasor test between "
        "any groups, which takes their scatter to be equal. No p-value here is corrected."
    )
    yield page.folded("The numbers", [page.paragraph(note), page.table(pd.DataFrame(found))])


def _compared(values: pd.Series, cohorts: Cohorts) -> dict[str, str]:
    each = {name: values.reindex(own).dropna().to_numpy() for name, own in cohorts.items()}
    cells = {f"in {name}": _summary(own) for name, own in each.items()}
    for first, second in combinations(each, 2):
        cells[f"{first} against {second}"] = _p_between(each[first], each[second])
    return cells


def _summary(values: np.ndarray) -> str:
    if len(values) < 2:
        return "–"
    if np.iscomplexobj(values):
        return f"{abs(values.mean()):.2f} at {np.angle(values.mean(), deg=True):.0f}°"
    return f"{values.mean():.2f} ± {values.std(ddof=1):.2f}"


def _p_between(first: np.ndarray, second: np.ndarray) -> str:
    if min(len(first), len(second)) < 2:
        return "–"
    if np.iscomplexobj(first):
        p_value = welch_p_value(first, second)
        return p_text(p_value) if np.isfinite(p_value) else "–"
    if np.ptp(first) and np.ptp(second):  # not so if every peak is on its window's edge
        return p_text(scipy.stats.ttest_ind(first, second, equal_var=False).pvalue)
    return "–"


def _correlation(values: pd.Series, covariate: pd.Series) -> str:
    pairs = pd.concat([values, covariate], axis=1).dropna().to_numpy(float).T
    if pairs.shape[1] < _LEAST_FOR_R or not np.ptp(pairs, axis=1).all():
        return "–"
    r, p_value = scipy.stats.pearsonr(*pairs)
    return f"{r:.2f} ({p_text(p_value)})"
