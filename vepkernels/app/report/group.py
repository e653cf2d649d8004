"""The report of a study."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mne

from ... import viz
from ...analysis.subjects.clusters import ClusterTest
from ...core.errors import listing
from ..study.questions import COVARIATE, GROUPS, ZERO
from ..study.results import GroupResults
from . import page
from .findings.group import group_headlines
from .findings.numbers import p_text
from .group_measures import by_subject
from .group_subjects import average_label, each_subject, on_who_counts
from .group_tests import mutual_tests, questions
from .methods import on_cleaning, on_contrasts, on_fitting
from .outline import MUTUAL, drawn, outline, write
from .protocol import on_protocols
from .sections import Blocks


def group_outline(results: GroupResults) -> dict[str, page.Block]:
    own: dict[str, page.Block] = {
        MUTUAL: mutual_tests(results),
        "Groups of people": questions(results, GROUPS),
        "Covariates": questions(results, COVARIATE),
        "Slices against zero": questions(results, ZERO),
        "Peaks and harmonics by subject": by_subject(results),
        "Subjects": _subjects(results),
    }
    methods = page.paragraph(" ".join(_methods(results)))
    shared = outline(results, results.findings, own, methods, group_headlines(results))
    whole: dict[str, page.Block] = {}
    for title, block in shared.items():
        whole[title] = block if title in own else page.stamped(average_label(results), block)
        if title == "Findings" and not results.config.report.brief:
            whole["Each subject"] = each_subject(results)
    return whole


def build_report(results: GroupResults) -> "mne.Report":
    return drawn(results, group_outline(results)).report


def write_report(results: GroupResults, path: Path) -> None:
    write(results, group_outline(results), path)


def _methods(results: GroupResults) -> Iterator[str]:
    yield on_who_counts(results)
    yield from on_protocols(results, results.protocols)
    yield from on_cleaning(results)
    yield from on_fitting(results)
    for label, sections in results.config.subjects.items():
        yield f"Subject {label} had settings of their own for {listing(_keys(sections), most=20)}."
    yield from _on_the_group(results)


def _keys(sections: dict[str, Any]) -> Iterator[str]:
    for section, keys in sections.items():
        if section.strip().lower() == "conditions":
            yield "conditions"
        else:
            yield from (f"{section}.{key}" for key in keys)


def _subjects(results: GroupResults) -> Blocks:
    subjects = results.subjects
    yield page.paragraph(f"The averages are over {results.n_subjects} subjects.")
    if results.left_out:
        yield [page.heading("Left out"), page.facts(results.left_out)]
    whose = " in their group, if it has four" * bool(results.people.cohorts.notna().any())
    yield page.paragraph(
        f"Each subject's slices, over all sensors, against the median of the others{whose}. Their "
        "likeness is r, and their size is their RMS over the typical one."
    )
    yield page.figure(partial(viz.plot_subjects, subjects), "Flagged subjects are ringed.")
    headings = {"kept": "share of steps kept", "n_warnings": "warnings in own report"}
    headings["interaction_p"] = "own pooled test"
    shown = subjects.assign(interaction_p=subjects["interaction_p"].map(p_text, "ignore"))
    shown = results.people.beside(shown).dropna(axis=1, how="all").rename(columns=headings)
    yield page.folded("The numbers", page.table(shown))
    if notes := sorted(results.own_notes.items(), key=lambda item: -len(item[1])):
        lines = page.bullets(f"{listing(own)}: {note}" for note, own in notes)
        yield page.folded("The warnings in the subjects' own reports, the commonest first", lines)
    yield page.links(results.reports)


def _on_the_group(results: GroupResults) -> Iterator[str]:
    config = results.config
    if config.model.method == "regularized" and config.statistics.errors and config.compares:
        yield (
            "The group's results were taken from the least-squares kernels, since shrinkage "
            "depends on the noise."
        )
    if results.resampled:
        yield (
            f"The results of {len(results.resampled)} of the subjects were low-pass filtered and "
            "resampled to the lowest sampling rate in the study."
        )
    yield (
        "Kernels and measured responses were averaged over the subjects, at each "
        "sensor over those in whom it was good, with pointwise 95% Student intervals across "
        "subjects."
    )
    if any(one.named_peaks for one in results.conditions):
        yield "The errors of the average's peaks are from a jackknife over the subjects."
    if results.pooled_tests:
        yield (
            "Each subject was tested for a mutual response by a sign-flip test pooled over "
            "slices, time and sensors, and the p-values were combined by Fisher's method."
        )
    tests = [one.test for one in results.contrasts] + [one.test for one in results.questions]
    tests += [response.mutual_test for _, response in results.responses()]
    if counts := [test.n_permutations for test in tests if isinstance(test, ClusterTest)]:
        yield (
            f"Effects were tested by two-sided cluster permutation tests over sensors and time "
            f"({max(counts):,} sign flips; cluster-forming threshold p < 0.05). Those of mutual "
            "groups and contrasts were not corrected for the number of conditions or stimuli."
        )
    yield from on_contrasts(results)
    if results.pooled_tests or counts:
        yield (
            "Where subjects shared a sequence, a mutual response was claimed only if its kernels "
            "of second order, fitted beside the response to each trial's start, exceeded 19 decoys "
            "made from shifted residuals, plus twice the excess of the omitted self terms' mirrors."
        )
    flipped = ", flipping the subjects about their common mean"
    how = {
        GROUPS: f"Groups were compared by Welch's t{flipped}",
        COVARIATE: f"Covariates were tested by Pearson's r{flipped}",
        ZERO: "Slices were tested against zero by Student's t",
    }
    for kind in filter({one.kind for one in results.questions}.__contains__, how):
        yield f"{how[kind]}, with Holm's correction for the number of such tests."
