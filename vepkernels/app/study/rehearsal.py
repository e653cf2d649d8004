"""Refusing what [study] asks of the group before any subject is computed."""

from collections.abc import Sequence
from math import comb
from typing import Any

from ...analysis.measures.peaks import slices_named
from ...core import signatures as sig
from ...core.errors import InputError, check_choice
from ...core.gathering import gathering, quiet
from ...core.model import Model, build_model
from ...stimulus.stimulus import RESERVED_NAMES
from ..config.schema import Config
from ..config.study import StudyOptions
from ..participant.loading import Loader
from ..participant.modelling import model_size
from .discovery import Visit
from .people import People
from .questions import MOST_QUESTIONS

_MOST_TRIED = 3  # visits, since one subject's odd log must not stop the study


def rehearse_questions(options: StudyOptions, visits: Sequence[Visit], people: People) -> None:
    """Try the names and the number of the tests on a subject's model, without fitting it."""
    n_on_people = comb(people.cohorts.nunique(), 2) + people.covariates.shape[1]
    if not (options.slices or n_on_people):
        return
    refusals = []
    for visit in visits[:_MOST_TRIED]:
        try:
            with gathering(), quiet():
                models = _models(visit.config())
        except Exception:  # the subject's own analysis will report it, as it will the warnings
            continue
        try:
            _check(options, models, n_on_people)
            return
        except InputError as error:
            refusals.append(error)
    if refusals:
        raise InputError(f"[study]: {refusals[0]}")


class _Unchosen(Model):
    """A model that the data have yet to choose, and which may hold any slice."""

    def find(self, signature: Any) -> sig.Term:
        return sig.parse_signature(signature, self.names)


def _models(config: Config) -> list[Model]:
    loader, options = Loader(config, cleaned=False), config.model
    models: list[Model] = []
    for condition in config.conditions:
        (stimulus,) = loader.load(condition.runs[:1]).stimuli
        names = stimulus.names
        if "auto" in (options.memory, options.order):
            models.append(_Unchosen(names, 1, []))
        else:
            size = model_size(options, stimulus)
            models.append(build_model(names, **size, powers=options.coding == "Volterra"))
    return models


def _check(options: StudyOptions, models: list[Model], n_on_people: int) -> None:
    n_slices = 0
    for model in models:
        n_slices += len(slices_named(model, options.slices))
        for group in options.waveforms if n_on_people else ():
            check_choice("name in waveforms", group, [*RESERVED_NAMES, *model.names])
    # Which groups of a response are zero, and so go untested, only its kernels tell.
    if (least := n_slices * (1 + n_on_people)) > MOST_QUESTIONS:
        raise InputError(
            f"It asks for at least {least:,} cluster tests; the limit is {MOST_QUESTIONS}. Name "
            "fewer slices, waveforms or covariates."
        )
