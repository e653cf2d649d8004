"""The parts of a study's report that show the tests across its subjects."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from ... import viz
from ...analysis.inference.significance import ALPHA
from ...analysis.subjects.clusters import ClusterTest
from ...core.errors import listing
from ..study.questions import COVARIATE, GROUPS, Question
from ..study.results import GroupResults
from . import page
from .findings.numbers import p_text
from .responses import by_response, by_shown_name, if_good, shown_name
from .sections import Blocks

_MOST_FIGURES = 12


def mutual_tests(results: GroupResults) -> Blocks:
    if results.pooled_tests:
        yield page.paragraph(
            "The pooled test asks of each subject whether the inputs interact anywhere, at any "
            "time. Combined, these tests say whether that is so in at least some subjects."
        )
        tested = results.subjects.dropna(subset="interaction_p")
        p_values = tested.pivot(index="subject", columns="condition", values="interaction_p")
        yield page.figure(
            partial(viz.plot_p_values, p_values[list(results.pooled_tests)], ALPHA),
            "Each subject's own pooled test. Without an interaction, one in twenty lies above "
            "the line at p = 0.05.",
        )
    options = {}
    for name, responses in by_response(results).items():
        if rows := {key: one.mutual_test for key, one in responses.items() if one.mutual_test}:
            options[name] = _figure(
                results, rows, f"The mutual group of “{shown_name(name)}” against zero"
            )
    if options:
        yield page.paragraph(
            "The cluster test asks more: whether the subjects share a mutual waveform, so that "
            "other people are likely to have it too."
        )
        yield page.selector("Stimulus", by_shown_name(options))


def questions(results: GroupResults, kind: str) -> Blocks:
    if not (asked := [one for one in results.questions if one.kind == kind]):
        return
    if kind == GROUPS:
        cohorts = results.people.by_cohort(results.subjects["subject"].unique())
        yield page.facts({f"{key} ({len(own)})": listing(own, 40) for key, own in cohorts.items()})
    figures: dict[tuple[str, str, tuple[str, ...]], dict[str, ClusterTest]] = {}
    for one in asked:
        what = one.effect.what
        if one.effect.sensor:  # it cannot share a figure with tests at other sensors
            what += f" at {one.effect.sensor}"
        key = (what, one.against, one.names)
        figures.setdefault(key, {})[one.effect.conditions] = one.test
    link = {GROUPS: "by group", COVARIATE: "its slope on {}"}.get(kind, "against zero")
    options = {
        f"{against}: " * bool(names) + what: _figure(
            results, rows, f"{what[0].upper()}{what[1:]}: {link.format(against)}", names
        )
        for (what, against, names), rows in list(figures.items())[:_MOST_FIGURES]
    }
    yield page.selector("Test", options)
    yield page.paragraph(
        f"The first {len(options)} of {len(figures)} figures are drawn. "
        * (len(options) < len(figures))
        + "The table lists every test. Its second p-value is corrected for their number by Holm's "
        "method. The largest effect was picked for its size, so it overstates."
    )
    yield page.table(pd.DataFrame(map(_row, asked)))


def _figure(
    results: GroupResults, rows: dict[str, ClusterTest], title: str, names: Sequence[str] = ()
) -> Blocks:
    """Tests on one scale and at one sensor."""
    tested = [test.statistic.info for test in rows.values()]
    usual = results.single_sensor if tested[0]["nchan"] > 1 else tested[0].ch_names[0]
    choices = [usual, *(test.peak[0] for test in rows.values()), *tested[0].ch_names]
    sensor = next(name for name in choices if all(if_good(name, info) for info in tested))
    panels = {
        f"{row} (n = {test.n_subjects}): {_with_doubt(test.p_value, test)}": test.panel(
            sensor, names
        )
        for row, test in rows.items()
    }
    title = title if f" at {sensor}:" in title else f"{title}, at {sensor}"
    picked = f"Too few subjects have {usual}, so {sensor} was picked for its effect. "
    yield page.figure(
        partial(viz.plot_clusters, panels, title),
        f"{picked * (sensor != usual)}Bands are pointwise, at 95%. Each p-value is that "
        "of the heaviest cluster, wherever it lies. It is corrected over sensors and time, but "
        "not for the other tests.",
    )


def _with_doubt(p_value: float, test: ClusterTest) -> str:
    return f"{p_text(p_value)}, but cannot tell" if test.doubt else p_text(p_value)


def _row(one: Question) -> dict[str, Any]:
    sensor, time = one.test.peak
    return {
        "tested": one.effect.what,
        "in": one.effect.conditions,
        "against": one.against,
        "subjects": one.test.n_subjects,
        "alone": p_text(one.test.p_value),
        "corrected": _with_doubt(one.corrected_p, one.test),
        "largest effect": f"{sensor}, {1e3 * time:.0f} ms" if one.test.sensors else "–",
    }
