"""The tests across a study's subjects: against zero, between groups and along covariates."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from itertools import combinations
from math import comb
from typing import Self

import numpy as np
import pandas as pd

from ...analysis.inference.sides import Sides
from ...analysis.inference.significance import ALPHA
from ...analysis.kernels.kernels import Kernels
from ...analysis.kernels.reconstruction import Reconstruction
from ...analysis.measures.peaks import slices_named
from ...analysis.subjects.clusters import ClusterTest
from ...analysis.subjects.comparing import effect_within, narrowed, paired_up, sides_of
from ...analysis.subjects.samples import Sample, gather, gather_inputs
from ...core import signatures as sig
from ...core.coding import SIGNED_CODINGS
from ...core.errors import InputError, check_choice, listing, warn
from ...core.stats.multiple import holm
from ..config.study import StudyConfig
from ..participant.contrasts import is_nonzero, picks_of
from ..participant.notes import optional
from ..participant.results import ContrastResult, Results
from .people import People

ZERO = "zero"
GROUPS = "groups"
COVARIATE = "covariate"
KINDS = (GROUPS, COVARIATE, ZERO)
MOST_QUESTIONS = 500  # each takes seconds


@dataclass(frozen=True)
class Effect:
    """A waveform that each subject has: a group of a response, or a slice."""

    condition: str
    minus: str | None  # the second condition of a contrast
    response: str | None  # None for a slice
    coding: str
    waveform: str
    contrast: str | None = None  # in words, if it is more than one condition minus another
    sensor: str | None = None  # or region, if it alone is tested

    @classmethod
    def of(cls, found: ContrastResult) -> Self:
        first, second = (found.conditions[at] for at in found.ends)
        words = found.question + (f" at {found.sensor}" if found.sensor else "")
        contrast = None if words == f"{first} against {second}" else words
        waveform = " minus ".join(found.inputs or [found.group])
        minus = None if found.inputs else second
        return cls(first, minus, found.response, found.coding, waveform, contrast, found.sensor)

    @property
    def conditions(self) -> str:
        if self.contrast:
            return self.contrast
        return f"{self.condition} minus {self.minus}" if self.minus else self.condition

    @property
    def what(self) -> str:
        if self.response is None:
            return f"the slice {self.waveform}"
        part = "the whole response" if self.waveform == "all" else f"the {self.waveform} group"
        return f"{part} {'to' if self.waveform == 'all' else 'of'} “{self.response}”"


@dataclass
class Question:
    effect: Effect
    kind: str  # ZERO, GROUPS or COVARIATE
    names: tuple[str, ...]  # the two groups, or the covariate
    test: ClusterTest
    corrected_p: float = np.nan  # for all the questions of its kind

    @property
    def is_found(self) -> bool:
        return self.corrected_p <= ALPHA and not self.test.doubt

    @property
    def against(self) -> str:
        return " minus ".join(self.names) or ZERO


@dataclass
class Asking:
    study: StudyConfig
    kernels: dict[str, dict[str, Kernels]]  # by condition and subject
    people: People

    def add_tests(self, results: Results) -> None:
        """Test the mutual group of each response against zero, and each contrast."""
        effects = [self._compare(found) for found in results.contrasts]  # sizes need fewer subjects
        for condition, response in results.responses():
            readable = next(iter(response.codings.values()))  # B01, of binary kernels
            if self.study.statistics.interaction_test and is_nonzero(readable, "mutual"):
                response.mutual_test = self._test(self._group("mutual", condition.name, readable))
        for found, effect in zip(results.contrasts, effects, strict=True):
            found.test = self._test(effect, sides=found.compared)

    def _compare(self, found: ContrastResult) -> Sample:
        samples, is_picked = self._sides(found), found.sensor is not None
        found.compared = sides_of(samples, found.levels, is_paired=True, is_picked=is_picked)
        return effect_within(samples, found.levels)

    def questions(self, results: Results) -> list[Question]:
        """The tests that [study] asks for."""
        n_cohorts = self.people.cohorts.nunique()
        n_on_people = comb(n_cohorts, 2) + self.people.covariates.shape[1]
        slices = dict(self._slices(results))
        effects = slices | dict(self._responses(results) if n_on_people else ())
        if (count := len(slices) + n_on_people * len(effects)) > MOST_QUESTIONS:
            raise InputError(
                f"[study] asks for {count:,} cluster tests; the limit is {MOST_QUESTIONS}. Name "
                "fewer slices, waveforms or covariates."
            )
        asked = []
        for effect, find_sample in effects.items():
            sample = find_sample()
            if effect in slices:
                with optional("tests of slices"):
                    asked.append(Question(effect, ZERO, (), self._test(sample)))
            asked += self._on_people(effect, sample)
        for kind in KINDS:
            _correct([one for one in asked if one.kind == kind])
        return asked

    def _on_people(self, effect: Effect, sample: Sample) -> Iterator[Question]:
        cohorts = self.people.by_cohort(sample.names)
        for pair in combinations(cohorts, 2):
            with optional(f"test of {' against '.join(pair)}"):
                test = self._test(*(sample.of(cohorts[name]) for name in pair))
                yield Question(effect, GROUPS, pair, test)
        for name, column in self.people.covariates.items():
            known = column[sample.names].dropna()
            with optional(f"test of {name}"):
                test = self._test(sample.of(list(known.index)), covariate=known.to_numpy())
                yield Question(effect, COVARIATE, (str(name),), test)

    def _test(
        self, *samples: Sample, covariate: np.ndarray | None = None, sides: Sides | None = None
    ) -> ClusterTest:
        n_permutations, seed = self.study.study.n_permutations, self.study.statistics.seed
        return ClusterTest(samples, covariate, n_permutations, seed, sides)

    def _responses(self, results: Results) -> Iterator[tuple[Effect, Callable[[], Sample]]]:
        for condition, response in results.responses():
            coding, readable = next(iter(response.codings.items()))
            for group in dict.fromkeys(self.study.study.waveforms):
                check_choice("name in waveforms", group, readable)
                if is_nonzero(readable, group):
                    effect = Effect(condition.name, None, response.name, coding, group)
                    yield effect, partial(self._group, group, condition.name, readable)
        for found in results.contrasts:
            if found.coding not in SIGNED_CODINGS:  # whose groups are not what each input causes
                yield Effect.of(found), partial(self._compare, found)

    def _slices(self, results: Results) -> Iterator[tuple[Effect, Callable[[], Sample]]]:
        for condition in results.conditions:
            model = condition.kernels.estimate.model
            for term in slices_named(model, self.study.study.slices):
                name = sig.label(term, model.names)
                effect = Effect(condition.name, None, None, condition.kernels.coding, name)
                signature = sig.to_signature(term, len(model.names))
                yield effect, partial(self._slice, condition.name, signature)

    def _slice(self, condition: str, signature: sig.Signature) -> Sample:
        return gather([self.kernels[condition]], "", signature)[0]

    def _group(self, group: str, condition: str, mean: Reconstruction) -> Sample:
        return gather([self._like(mean, condition, self.kernels[condition])], group, None)[0]

    def _sides(self, found: ContrastResult) -> list[Sample]:
        """Where and when it is tested, in the subjects who have every side."""
        shared = set.intersection(*(set(self.kernels[name]) for name in found.conditions))
        means = dict(zip(found.conditions, found.sides, strict=True))
        sides = [self._like(mean, condition, shared) for condition, mean in means.items()]
        if found.inputs:
            samples = gather_inputs(sides[0], found.inputs)
        else:
            samples = gather(sides, found.group, None)
        picks = picks_of(self.study, found)
        return [narrowed(sample, picks, found.window) for sample in paired_up(samples)]

    def _like(
        self, mean: Reconstruction, condition: str, subjects: Collection[str]
    ) -> dict[str, Reconstruction]:
        return {
            subject: own.to_coding(mean.coding).reconstruct(mean.stimulus)
            for subject, own in self.kernels[condition].items()
            if subject in subjects
        }


def _correct(family: list[Question]) -> None:
    for one, p_value in zip(family, holm([one.test.p_value for one in family]), strict=True):
        one.corrected_p = float(p_value)
    if family and len(family) > ALPHA * (flips := max(one.test.n_permutations for one in family)):
        against = listing(dict.fromkeys(one.against for one in family))
        warn(
            f"With {flips:,} sign flips, none of the {len(family)} tests ({against}) can reach "
            "0.05 once corrected for their number. Ask for fewer tests, or use more subjects and "
            "permutations."
        )


def question_table(questions: list[Question]) -> pd.DataFrame:
    """A row for each cluster. A test that found none still has its row."""
    rows = [
        asdict(one.effect)
        | {"test": one.kind, "against": one.against, "n_subjects": one.test.n_subjects}
        | {"test_p_value": one.test.p_value, "holm_p_value": one.corrected_p}
        | {"doubt": one.test.doubt and one.test.doubt.cause}
        | cluster
        for one in questions
        for clusters in [one.test.to_data_frame()]
        for cluster in clusters.to_dict("records") or [dict.fromkeys(clusters, np.nan)]
    ]
    return pd.DataFrame(rows)
