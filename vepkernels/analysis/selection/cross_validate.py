"""Comparing models by how well they predict trials that they were not fitted on."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import mne
import numpy as np

from ...core import signatures as sig
from ...core.checks import MAX_MEMORY
from ...core.errors import InputError, NoResponseWarning, listing, logger, warn
from ...core.model import Model, build_model
from ...core.noise.nuisance import Nuisance, check_nuisance
from ...core.solvers.identifiability import is_determined
from ...core.stats import heldout
from ...core.stats.heldout import NestedFolds
from ...core.stats.repeats import Repeats
from ...core.timeline import group_by_kept_steps
from ...recording.runs import Recording
from ...recording.steps import StepData
from ...stimulus.stimulus import Stimulus, changed
from ..blocks import DEFAULT_FOLDS, assign_folds, label_histories
from ..fitting.options import checked_runs
from ..fitting.regression import Regression
from ..fitting.regularized import held_out_sums
from .candidates import (
    MOST_KERNELS,
    OWN_KINDS,
    Candidate,
    auto_memories,
    is_auto,
    kind_candidates,
    list_candidates,
)
from .determined import warn_of_unfitted_pairs
from .result import CrossValidation

_SAME_HISTORY = 1.0  # seconds for which the inputs must agree before steps count as repeats
_TESTED = 3  # the most promising pairs of model and sensor; the correction counts them all


class _Family(NamedTuple):
    """The candidates that differ in memory alone, and so are nested."""

    rows: list[int]  # among all candidates
    steps: np.ndarray  # (steps,) those that the longest of them can be fitted on
    folds: NestedFolds


@mne.verbose
def cross_validate(
    inst: Recording | Sequence[Recording],
    stimulus: Stimulus | Sequence[Stimulus],
    *,
    memory: int | Sequence[int] | str,
    order: int | Sequence[int | None] | str | None = None,
    slices: Iterable[Any] | None = None,
    folds: int | str = DEFAULT_FOLDS,
    coding: str = "B01",
    method: str = "lstsq",
    reject: Mapping[str, float] | None = None,
    reject_share: tuple[float, float] | None = None,
    picks: Any = None,
    drift: int | None = None,
    mains: float | None = None,
    verbose: bool | str | None = None,
) -> CrossValidation:
    """Fit models on some trials and score them on the others, at each sensor.

    Parameters
    ----------
    inst, stimulus, coding, reject, reject_share, picks, verbose
        As in `fit_kernels`.
    drift, mains
        As in `fit_kernels`, but taken from the data alone, so that no model is favoured.
    memory : int | list of int | "auto"
        "auto" tries every memory to 0.5 s or 6 steps, whichever is longer.
    order : int | None | list of them | "auto"
        Each is tried at each memory. None is no limit; "auto" tries 1 to 6.
    slices : list of signatures | None
        Each candidate holds those that fit within its memory and order.
    folds : int | "trials"
        Whole trials are dealt into this many folds, repeats of one stimulus into different
        ones. With fewer than three trials the folds are long blocks. "trials" leaves out one
        trial at a time.
    method : "lstsq" | "regularized"
        "regularized" tunes itself anew for each candidate and fold, so it is far slower.

    Returns
    -------
    CrossValidation
        Candidates that the training steps cannot determine are marked so in its table.

    References
    ----------
    The choice of the smallest model within one standard error follows [1]_. The p-value is
    this project's own.

    .. [1] Hastie, Tibshirani & Friedman (2009). The Elements of Statistical Learning, second
       edition, section 7.10. Springer.

    Examples
    --------
    A simulated system with a memory of two steps:

    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["flash"], memory=5, step=0.1, repeats=5)
    >>> system = vk.VolterraSystem({(0,): [2, 1], (0, 1): [-0.5]}, sfreq=10)
    >>> vk.cross_validate(system.record(stimulus), stimulus, memory=[1, 2, 3], order=[1, 2]).best
    {'memory': 2, 'order': 2}
    """
    insts, stimuli = checked_runs(inst, stimulus, coding, method)
    automatic = is_auto(memory) or is_auto(order)
    memories = auto_memories(stimuli) if is_auto(memory) else memory
    powers = coding == "Volterra"
    candidates = list_candidates(stimuli[0].names, memories, order, slices, powers, automatic)
    reading: dict[str, Any] = {"picks": picks, "reject": reject, "reject_share": reject_share}
    return score_candidates(
        insts, stimuli, candidates, folds, coding, method, drift=drift, mains=mains, **reading
    )


def score_candidates(
    insts: Sequence[Recording],
    stimuli: Sequence[Stimulus],
    candidates: list[Candidate],
    folds: int | str = DEFAULT_FOLDS,
    coding: str = "B01",
    method: str = "lstsq",
    drift: int | None = None,
    mains: float | None = None,
    **reading: Any,
) -> CrossValidation:
    """`cross_validate` for candidates that are listed family by family, by rising memory."""
    check_nuisance(drift, mains)
    longest = max((one.memory for one in candidates if one.model), default=1)
    # The run-up is read too, since a model of short memory may need the states shown in it.
    padded = [changed(s, history="rest") if s.history == "unknown" else s for s in stimuli]
    data = StepData(insts, padded, memory=longest, **reading)
    if not len(data):
        raise InputError(f"No step is left to cross-validate: {listing(data.left_out)}.")
    unknown = np.array([s.history == "unknown" for s in stimuli for _ in s.schedule.trial_slices])
    known_steps = np.where(unknown[data.trial], data.step_in_trial + 1, longest)
    fold, nuisance = assign_folds(data, folds), data.nuisance(drift, mains)
    families, scored = _families(data, candidates, coding, fold, known_steps)
    labels = label_histories(data, max(2 * longest, int(np.ceil(_SAME_HISTORY / data.step))))
    same_history = Repeats(labels[scored], fold[scored])

    n_channels, n_folds = data.info["nchan"], int(fold.max()) + 1
    sums = np.full((len(candidates), n_folds, heldout.N_SUMS, n_channels), np.nan)
    ceiling = np.full(n_channels, np.nan)

    def score(channels: slice) -> None:
        values, keep = data.centred(nuisance, channels)
        for family in families:
            sums[family.rows, :, :, channels] = _score(family, values, keep)
        ceiling[channels] = [
            same_history.ceiling(values[scored, row], keep[scored, row])
            for row in range(keep.shape[1])
        ]

    data.for_batches(score, max(n_folds * family.folds.sizes[-1] for family in families))
    _check_scored(candidates, sums)
    p_value = _p_value(data, nuisance, families, heldout.pooled_scores(sums)["r_inputs"])
    if method == "regularized":
        models = [one.model if one.status == "scored" else None for one in candidates]
        sums = held_out_sums(data, nuisance, models, coding, fold, scored, known_steps)
        _check_scored(candidates, sums)
    return CrossValidation(data.info, candidates, sums, ceiling, int(scored.sum()), p_value)


def choose_model(
    inst: Any, stimulus: Any, *, memory: Any, order: Any, slices: Any, coding: str, **options: Any
) -> tuple[dict[str, Any], CrossValidation]:
    """Settle "auto": ``memory``, ``order`` and ``slices`` for `fit_kernels`, and the search."""
    insts, stimuli = checked_runs(inst, stimulus, coding, "lstsq")
    names, powers = stimuli[0].names, coding == "Volterra"
    slices = None if slices is None else list(slices)
    memories = auto_memories(stimuli) if is_auto(memory) else memory
    candidates = list_candidates(names, memories, order, slices, powers, automatic=True)
    if is_auto(order) and slices is None and not powers:
        memories = sorted({one.memory for one in candidates})
        for own in OWN_KINDS[1:]:
            candidates += kind_candidates(names, memories, own)
            if 1 < len(names) <= sig.FEW_INPUTS:
                candidates += kind_candidates(names, memories, (*own, "mutual"))
    search = score_candidates(insts, stimuli, candidates, coding=coding, **options)
    size: dict[str, Any] = {"slices": None} | search.best
    logger.info(f"Cross-validation chose {search.best}.")
    if slices is not None:
        listed = Model(names, MAX_MEMORY, sig.parse_slices(slices, names)).reduced(**search.best)
        size["slices"] = [sig.to_signature(term, len(names)) for term in listed.slices]
    if search.predicts_nothing:
        message = (
            "No model that was tried predicts held-out data, so the choice of model means "
            "nothing. Check that the log belongs to this recording."
        )
        warn(NoResponseWarning(message))
        return size, search
    family = " + ".join(search.best.get("slices", ())) or (
        size["order"] if is_auto(order) else order
    )
    scored = [one for one in candidates if one.family == family and one.status == "scored"]
    if is_auto(memory) and all(one.memory <= size["memory"] for one in scored):
        logger.info(
            f"No memory beyond {size['memory']} could be tried; the response may be longer."
        )
    if not powers:
        warn_of_unfitted_pairs(stimuli, build_model(names, **size))
    return size, search


def _families(
    data: StepData,
    candidates: list[Candidate],
    coding: str,
    fold: np.ndarray,
    known_steps: np.ndarray,
) -> tuple[list[_Family], np.ndarray]:
    """Group the candidates that the whole recording determines; also give the steps to score."""

    def fails(row: int) -> bool:
        model = candidates[row].model
        assert model is not None
        return not is_determined(data.timeline.take(known_steps >= model.memory), model, coding)

    groups = []
    built = [row for row, one in enumerate(candidates) if one.model]
    for _, members in groupby(built, key=lambda row: candidates[row].family):
        rows = list(members)
        count = bisect_left(rows[:-1], True, key=fails) if fails(rows[-1]) else len(rows)
        for row in rows[count:]:
            candidates[row].status = "undetermined"
        groups += [rows[:count]] if count else []
    if not groups:
        if smallest := min(filter(None, (x.model for x in candidates)), key=_size, default=None):
            # The whole recording fails, so the folds are not to blame. This says what is.
            Regression(data, smallest, coding, known_steps >= smallest.memory)
        _refuse(candidates)
    scored = known_steps >= max(candidates[rows[-1]].memory for rows in groups)
    families = []
    for rows in groups:
        models = [model for row in rows if (model := candidates[row].model)]
        steps = known_steps >= models[-1].memory
        solver = Regression(data, models[-1], coding, steps).solver
        folds = NestedFolds(solver, models, fold[steps], scored[steps], int(fold.max()) + 1)
        families.append(_Family(rows, steps, folds))
    return families, scored


def _size(model: Model) -> int:
    return model.n_kernels


def _score(family: _Family, values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    if not family.steps.all():
        values, keep = values[family.steps], keep[family.steps]
    folds = family.folds
    moments = folds.moments(values)
    sums = np.empty((len(family.rows), folds.n_folds, heldout.N_SUMS, keep.shape[1]))
    for alike, kept in group_by_kept_steps(keep):
        rows = np.arange(keep.shape[1])[alike]
        sums[..., rows] = folds.score(values.take(rows, axis=1), moments.take(rows, axis=2), kept)
    return sums


def _p_value(
    data: StepData, nuisance: Nuisance | None, families: list[_Family], r_inputs: np.ndarray
) -> float:
    n_tests = int(np.isfinite(r_inputs).sum())
    ranked = np.nan_to_num(r_inputs, nan=-np.inf)
    least = 1.0
    for channel in np.argsort(-ranked.max(axis=0))[:_TESTED].tolist():
        row = int(ranked[:, channel].argmax())
        if ranked[row, channel] <= 0 or least * n_tests < 1e-3:
            break
        family = next(one for one in families if row in one.rows)
        values, keep = data.centred(nuisance, slice(channel, channel + 1))
        values, kept = values[family.steps, 0], keep[family.steps, 0]
        predicted = family.folds.predict(family.rows.index(row), values, kept)
        kept &= family.folds.scored
        least = min(least, heldout.chance_of_agreement(values[kept], predicted[kept]))
    return min(1.0, least * n_tests)


def _check_scored(candidates: list[Candidate], sums: np.ndarray) -> None:
    determined = np.isfinite(sums).all(axis=(1, 2))
    for one, sensors in zip(candidates, determined, strict=True):
        if one.model and not sensors.any():
            one.status = "undetermined"
    if not determined.any():
        _refuse(candidates)
    if np.isnan(heldout.pooled_scores(sums)["gain"]).all():
        raise InputError(
            "No sensor that varies keeps enough steps to cross-validate. Check the recording, "
            "and that data and rejection limits are both in volts."
        )


def _refuse(candidates: list[Candidate]) -> None:
    if all(one.model is None for one in candidates):
        raise InputError(
            f"Every candidate is too large to cross-validate; the limit is {MOST_KERNELS:,} "
            "kernels. Lower the order or the memory, or list the slices."
        )
    raise InputError(
        "No candidate is determined at any good sensor once a fold is held out. Add a lower "
        "order or a shorter memory, use more folds, relax the rejection, or record each trial "
        "at least twice."
    )
