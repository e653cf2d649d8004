"""Every way to divide the steps: into blocks of independent noise, into folds, by history."""

from math import ceil
from numbers import Integral
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..recording.steps import StepData

DEFAULT_FOLDS, _LEAST_FOLDS = 5, 3
_LEAST_SECONDS = 1.0
_SAME_STRETCH = 32  # steps for which two showings must agree to be the same stretch of stimulus
_SHORTEST_STRETCH = 4
_STRETCH_BLOCKS = 20
_LEAST_SHOWINGS = 1.1  # of a distinct step, on average; run-ups and chance repeat a few
LEAST_DISTINCT = 48  # steps


def time_blocks(data: StepData, memory: int, wanted: int, most: int) -> np.ndarray:
    """For each step its block: a trial, a part of a long trial, or neighbouring trials."""
    return _divide(data.trial, shortest_block(data, memory), wanted, most)


def stimulus_blocks(
    data: StepData, memory: int, most: int, least_distinct: int = LEAST_DISTINCT
) -> np.ndarray | None:
    """For each step its block: a stretch of the stimulus, with every showing of it.

    Whatever a model omits recurs at each showing, so showings are not independent evidence.
    None if the stimulus hardly repeats, or has fewer distinct steps than asked for.
    """
    which, trial = distinct_steps(data, memory)
    showings = len(data) / len(trial)
    if showings < _LEAST_SHOWINGS or len(trial) < least_distinct:
        return None
    shortest = max(_SHORTEST_STRETCH, ceil(shortest_block(data, memory) / showings))
    return _divide(trial, shortest, min(_STRETCH_BLOCKS, most), most)[which]


def distinct_steps(data: StepData, memory: int) -> tuple[np.ndarray, np.ndarray]:
    """For each usable step, the distinct step that it shows; for each of those, its first trial."""
    step_in_trial = np.concatenate([one.schedule.step_in_trial for one in data.stimuli])
    trial = np.cumsum(step_in_trial == 0) - 1
    length = min(max(_SAME_STRETCH, memory), int(np.median(np.bincount(trial)[trial])))
    ends = np.flatnonzero(step_in_trial >= length - 1)
    labels = _history_labels(data, length)[ends]
    _, earliest, which = np.unique(labels, return_index=True, return_inverse=True)
    earlier = ends[earliest[which]]
    ends, earlier = ends[earlier < ends], earlier[earlier < ends]
    first = np.arange(len(trial))
    for delay in range(length):
        first[ends - delay] = np.minimum(first[ends - delay], earlier - delay)
    while (first[first] != first).any():
        first = first[first]
    distinct, which = np.unique(first[usable_steps(data)], return_inverse=True)
    return which, trial[distinct]


def shortest_block(data: StepData, memory: int) -> int:
    return max(2 * memory, round(_LEAST_SECONDS / data.step))


def _divide(trial: np.ndarray, shortest: int, wanted: int, most: int) -> np.ndarray:
    """Cut trials to give about ``wanted`` blocks, and then join them to give at most ``most``."""
    lengths = np.unique(trial, return_counts=True)[1]
    cuts = np.minimum(np.rint(wanted * lengths / len(trial)), lengths // shortest).clip(1)
    sizes = np.concatenate(
        [np.diff(np.arange(n + 1) * length // n) for length, n in zip(lengths, cuts, strict=True)]
    ).astype(int)
    numbers = np.arange(len(sizes))
    if len(sizes) > most:
        in_each = ceil(len(sizes) / most)  # equally many, if possible
        n_joined = ceil(len(sizes) / in_each)
        middles = np.cumsum(sizes) - sizes / 2
        numbers = np.unique(middles * n_joined // len(trial), return_inverse=True)[1]
    return np.repeat(numbers, sizes)


def assign_folds(data: StepData, folds: Any, least_trials: int = _LEAST_FOLDS) -> np.ndarray:
    """The fold of each step: whole trials, or long blocks if the trials are too few.

    Trials that show the same stimulus are dealt to different folds, so that no fold takes a
    state away from all others.
    """
    present, rank = np.unique(data.trial, return_inverse=True)
    if isinstance(folds, str) and folds == "trials":
        if len(present) < 2:
            raise InputError('folds="trials" needs two trials or more. Give a number of folds.')
        return rank
    if not (isinstance(folds, Integral) and (n_folds := int(folds)) >= 2):
        raise InputError(f'folds must be a whole number, 2 or more, or "trials", not {folds!r}.')
    if len(present) < min(n_folds, least_trials):
        return np.arange(len(data)) * min(n_folds, len(data)) // len(data)
    kinds: dict[bytes, int] = {}
    shown = (one.states[trial] for one in data.stimuli for trial in one.schedule.trial_slices)
    kind = np.array([kinds.setdefault(states.tobytes(), len(kinds)) for states in shown])
    turn = np.argsort(np.argsort(kind[present], kind="stable"))
    return (turn % n_folds)[rank]


def label_histories(data: StepData, length: int) -> np.ndarray:
    """A number per usable step, equal where the last ``length`` steps of the trial were equal."""
    return _history_labels(data, length)[usable_steps(data)]


def usable_steps(data: StepData) -> np.ndarray:
    """Where the usable steps lie among all steps of the stimuli."""
    step_in_trial = np.concatenate([one.schedule.step_in_trial for one in data.stimuli])
    return np.flatnonzero(step_in_trial == 0)[data.trial] + data.step_in_trial


def _history_labels(data: StepData, length: int) -> np.ndarray:
    states = np.concatenate([one.states for one in data.stimuli])
    step_in_trial = np.concatenate([one.schedule.step_in_trial for one in data.stimuli])
    # A random linear hash of 64 bits; the extra 1 tells rest from the time before the trial.
    weights = np.random.default_rng(0).integers(2**63, size=length + states.shape[1])
    _, levels = np.unique(states, return_inverse=True) if states.dtype.kind == "f" else (0, states)
    codes = np.ones(len(states), np.int64)
    for column, weight in zip(levels.reshape(states.shape).T, weights[length:], strict=True):
        codes += column * weight
    labels = np.zeros(len(states), np.int64)
    for delay, weight in enumerate(weights[:length]):
        labels += np.roll(codes, delay) * (step_in_trial >= delay) * (weight | 1)
    return labels
