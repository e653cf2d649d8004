"""The group level of a study."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import chain

import mne
import numpy as np
import pandas as pd

from ...analysis.kernels.kernels import Kernels
from ...analysis.kernels.rois import evoked_with_rois, with_rois
from ...analysis.periodic.comparison import compare
from ...analysis.subjects.averaging import average_distinct, average_measured, distinct
from ...analysis.subjects.grid import estimate_on_grid
from ...analysis.subjects.outliers import find_outliers
from ...core.errors import InputError, MutualDoubtWarning, listing, warn
from ...recording.duplicates import phases_agree
from ...recording.sensors import picked_info
from ...recording.steps import SAME_STEP
from ..config.study import StudyConfig
from ..participant.contrasts import asked_contrasts
from ..participant.inputs import add_control_contrasts, add_input_views
from ..participant.measures import add_measures, add_multifocal
from ..participant.notes import noting, optional, surviving
from ..participant.outputs import Folder, write_results
from ..participant.pipeline import stimulus_for
from ..participant.result_tables import joined, labelled, write_table
from ..participant.results import ConditionResult, Response, Results, shown_sensor
from ..participant.rois import add_rois
from ..report.group import write_report
from .measures import subject_measures
from .people import People
from .questions import Asking
from .results import GroupResults
from .stored import StoredStudy

_JOINED = ("amplitudes", "scores")
GROUP_TABLES = (
    *("clusters", "group_tests", "subjects", "subjects_measures"),
    *(f"subjects_{name}" for name in _JOINED),
)

Measured = dict[str, dict[str, mne.Evoked]]  # by response and subject


def analyse_group(
    study: StudyConfig, stored: StoredStudy, people: People, notes: list[str]
) -> GroupResults:
    if len(stored.subjects) < 2:
        raise InputError(f"A group needs two subjects with results, not {len(stored.subjects)}.")
    kernels, measured, conditions = {}, {}, []
    for name in (condition.name for condition in study.conditions):
        with noting(notes, name):
            kernels[name] = stored.kernels(name, least_squares=study.compares)
    with noting(notes, "Group"):
        resampled = _bring_to_one_grid(kernels)
    for name in kernels:
        with noting(notes, name):
            kernels[name] = distinct(kernels[name])
            _warn_of_versions(stored, name, kernels[name])
            mean, measured[name] = _average(study, stored, name, kernels[name])
            conditions.append(mean)
    results = Results(study, conditions, shown_sensor(conditions, study.report.sensor), [], notes)
    with noting(notes, "Contrasts"):
        results.contrasts += asked_contrasts(study, conditions)
    add_input_views(results)
    add_control_contrasts(results, kernels)
    subject_kernels = {name: _each_with_rois(study, own) for name, own in kernels.items()}
    with noting(notes, "Group"):
        asking = Asking(study, kernels, people)
        with optional("cluster tests"):
            asking.add_tests(results)
        questions = asking.questions(results)
        measures = joined(
            subject_measures(
                study, one, subject_kernels[one.name], measured[one.name], _tabled(results, one)
            )
            for one in conditions
        )
    notes[:] = map(study.shareable, notes)
    own_notes: dict[str, list[str]] = {}
    for subject in stored.subjects:
        for note in dict.fromkeys(stored.notes(subject)):
            own_notes.setdefault(note, []).append(subject)
    return GroupResults(
        **vars(results),
        people=people,
        questions=questions,
        subjects=_subject_table(stored, kernels, people),
        measures=measures,
        own_tables={name: _of_those_counted(stored.table(name), kernels) for name in _JOINED},
        own_notes=own_notes,
        reports={visit.name: visit.folder.report.relative_to(study.out) for visit in stored.visits},
        resampled=resampled,
        subject_kernels=subject_kernels,
        protocols={name: stored.protocols(name, own) for name, own in kernels.items()},
        left_out=stored.left_out | _copies(stored, kernels),
    )


def write_group(results: GroupResults, folder: Folder, fingerprint: str) -> None:
    inputs = [*results.config.inputs(), *filter(None, [results.people.path])]
    with folder.writing(True, inputs, findings=[], fingerprint=fingerprint) as (scratch, index):
        write_results(results, folder, scratch, index)
        for name, table in results.subject_tables.items():
            write_table(table, scratch / f"{name}.tsv")
        with surviving(results.notes, "The findings"):
            index["findings"] = results.findings
        path = scratch / folder.report.name
        with surviving(results.notes, "The report", path), noting(results.notes, "Report"):
            write_report(results, path)


def _each_with_rois(study: StudyConfig, kernels: dict[str, Kernels]) -> dict[str, Kernels]:
    return {
        subject: replace(own, estimate=with_rois(own.whole, study.rois))
        for subject, own in kernels.items()
    }


def _bring_to_one_grid(kernels: dict[str, dict[str, Kernels]]) -> list[str]:
    """Across conditions too, so that they can be contrasted. Return whose rate was lowered."""
    grids = {(one.step, one.estimate.n_points) for own in kernels.values() for one in own.values()}
    lowered = {}
    for own in kernels.values():
        for subject, one in own.items():
            least = min(n for step, n in grids if abs(step / one.step - 1) <= SAME_STEP)
            if least < one.estimate.n_points:
                own[subject] = replace(one, estimate=estimate_on_grid(one.whole, least))
                lowered[subject] = own[subject].info["sfreq"]
    if lowered:
        warn(
            f"The sampling rates differ, so {listing(lowered)} were brought to the lowest, "
            f"{min(lowered.values()):.6g} Hz, for the group's results."
        )
    return list(lowered)


def _warn_of_versions(stored: StoredStudy, condition: str, subjects: Collection[str]) -> None:
    """A recording may be another subject's, filtered so that its kernels differ."""
    seen: list[tuple[str, dict[str, str]]] = []
    pairs = []
    for subject in subjects:
        own = stored.facts(subject, condition, "silence")
        twins = (name for name, other in seen for one in own if phases_agree(one, other))
        if twin := next(twins, None):
            pairs.append(f"{subject} and {twin}")
        seen += [(subject, one) for one in own]
    if pairs:
        warn(
            f"The two seconds before the first step look alike in {listing(pairs)}. A clear "
            "response to a stimulus that was already playing does that. But if they are versions "
            "of one recording, it counts twice: exclude one."
        )


def _average(
    study: StudyConfig, stored: StoredStudy, name: str, kernels: dict[str, Kernels]
) -> tuple[ConditionResult, Measured]:
    result, measured = ConditionResult(name, add_rois(study, average_distinct(kernels))), {}
    result.cautions = _cautions(stored, name, kernels)
    add_multifocal(study, result)
    for response, states, history in stored.stimuli(name):
        cycle = stimulus_for(result.kernels, states, history)
        predicted, n_times = result.kernels.reconstruct(cycle), result.kernels.estimate.n_points
        measured[response] = each = stored.measured(name, response, kernels, len(cycle) * n_times)
        comparison = None
        if each:
            mean = average_measured([*each.values()], cycle)
            comparison = compare(predicted, evoked_with_rois(mean, result.kernels.info, study.rois))
        result.responses.append(Response(response, predicted, comparison))
    add_measures(study, result)
    return result, measured


def _cautions(
    stored: StoredStudy, condition: str, subjects: Collection[str]
) -> list[MutualDoubtWarning]:
    """What puts a subject's mutual response in doubt does so for the group's too."""
    by_cause: dict[str, dict[str, str]] = {}
    for subject in subjects:
        causes = chain(*stored.facts(subject, condition, "doubts"))
        texts = chain(*stored.facts(subject, condition, "cautions"))
        for cause, text in zip(causes, texts, strict=True):
            by_cause.setdefault(cause, {})[subject] = text
    cautions = []
    for cause, by_subject in by_cause.items():
        first = next(iter(by_subject.values()))
        message = f"In {len(by_subject)} of {len(subjects)} subjects, {first[0].lower()}{first[1:]}"
        cautions.append(MutualDoubtWarning(message, cause))
    return cautions


def _tabled(results: Results, one: ConditionResult) -> list[str]:
    """The sensor that the report shows, and those that the tables were asked to hold."""
    picks = results.config.report.table_picks
    return [results.sensor, *(picked_info(one.kernels.info, picks).ch_names if picks else ())]


def _copies(stored: StoredStudy, kernels: Mapping[str, Mapping]) -> dict[str, str]:
    lacking = {
        one: [name for name in kernels if one not in kernels[name]] for one in stored.subjects
    }
    return {
        subject: f"a copy of another's recording in {listing(conditions)}"
        for subject, conditions in lacking.items()
        if conditions
    }


def _of_those_counted(table: pd.DataFrame, kernels: Mapping[str, Mapping]) -> pd.DataFrame:
    """Without the subjects whose recording is a copy of another's."""
    if not len(table):
        return table
    pairs = zip(table["subject"], table["condition"], strict=True)
    return table[[subject in kernels[condition] for subject, condition in pairs]]


def _subject_table(
    stored: StoredStudy, kernels: dict[str, dict[str, Kernels]], people: People
) -> pd.DataFrame:
    table = joined(
        labelled(find_outliers(own, people.by_cohort(own).values()), condition=name)
        for name, own in kernels.items()
    )
    table["n_warnings"] = [len(stored.notes(subject)) for subject in table["subject"]]
    table["interaction_p"] = np.nan
    for row in table.itertuples():
        if any(stored.facts(row.subject, row.condition, "predicts_nothing")):
            flags = filter(None, [row.flags, "kernels predict nothing"])
            table.loc[row.Index, "flags"] = "; ".join(flags)
        if p_values := stored.facts(row.subject, row.condition, "interaction_p"):
            table.loc[row.Index, "interaction_p"] = min(1, min(p_values) * len(p_values))
    return table
