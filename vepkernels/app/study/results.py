"""What the group level of a study found, as its report and files take it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import mne
import pandas as pd
import scipy

from ...analysis.inference.significance import ALPHA
from ...analysis.kernels.kernels import Kernels
from ...analysis.subjects.shared_sequence import doubt_of_any_mutual
from ...core.errors import MutualDoubtWarning, listing
from ..config.study import StudyConfig
from ..participant.protocol import Protocol
from ..participant.result_tables import all_tables
from ..participant.results import Results
from .people import People
from .questions import Question, question_table


class PooledTests(NamedTuple):
    """The subjects' own tests for a mutual response, taken together."""

    p_value: float  # by Fisher's method, that no subject has one
    n_found: int
    n_tested: int
    doubt: MutualDoubtWarning | None = None  # why a small p may be a bias of their one sequence

    @classmethod
    def of(cls, p_values: Sequence[float], kernels: Iterable[Kernels]) -> Self:
        n_found = sum(one <= ALPHA for one in p_values)
        p_value = float(scipy.stats.combine_pvalues(p_values).pvalue)
        estimates = [one.estimate for one in kernels]
        doubt = doubt_of_any_mutual(estimates) if estimates and p_value <= ALPHA else None
        return cls(p_value, n_found, len(p_values), doubt)


@dataclass(kw_only=True, repr=False, eq=False)
class GroupResults(Results):
    """`StudyResult.group`: the average of the subjects, as one participant's result has theirs."""

    config: StudyConfig
    people: People
    questions: list[Question]
    subjects: pd.DataFrame  # a row per subject and condition
    measures: pd.DataFrame  # peaks and harmonics by subject
    own_tables: dict[str, pd.DataFrame]  # those of the subjects, joined
    own_notes: dict[str, list[str]]  # the subjects who got each warning
    reports: dict[str, Path]
    resampled: list[str]  # the subjects who were brought to a lower rate
    subject_kernels: dict[str, dict[str, Kernels]]  # those that were averaged, by condition
    protocols: dict[str, list[Protocol]]  # of the same
    left_out: dict[str, str]  # the reason, for every other subject or visit

    @cached_property
    def findings(self) -> list[str]:
        from ..report.findings.group import group_findings

        with mne.use_log_level("warning"):
            return group_findings(self)

    @property
    def subject_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that a study has and a participant lacks."""
        tables = {f"subjects_{name}": table for name, table in self.own_tables.items()}
        tables["subjects"] = self.people.beside(self.subjects)
        tables["subjects_measures"] = self.people.beside(self.measures)
        tables["group_tests"] = question_table(self.questions)
        return {name: table for name, table in tables.items() if len(table)}

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        with mne.use_log_level("warning"):
            return all_tables(self) | self.subject_tables

    def report(self) -> "mne.Report":
        from ..report.group import build_report

        with mne.use_log_level("warning"):
            return build_report(self)

    def __repr__(self) -> str:
        return f"<Average of {self.n_subjects} subjects | {listing(self.kernels)}>"

    @property
    def n_subjects(self) -> int:
        return self.subjects["subject"].nunique()

    @cached_property
    def pooled_tests(self) -> dict[str, PooledTests]:
        tested = self.subjects.dropna(subset="interaction_p").groupby("condition", sort=False)
        return {
            str(name): PooledTests.of(list(own), self.subject_kernels[str(name)].values())
            for name, own in tested["interaction_p"]
        }
