"""The triggers that a log predicts, and those that were recorded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ....stimulus.stimulus import Stimulus

LOST = -1  # in a pairing, which gives each expected trigger's position among the recorded ones
PUNCTUAL = 0.002  # seconds, on top of the rounding to samples: a trigger this near is on time
OUTLYING = 8  # median errors: a trigger further out is not on time
TRIAL_REACH, STEP_REACH = 0.025, 0.04  # seconds from its expected time at which a trigger pairs
MOST_INPUTS = 8  # whose onsets and offsets are tried unasked
VARYING, UNORDERED = 0.25, 0.15  # least shares of codes that change, and that break their order


@dataclass(frozen=True)
class Recorded:
    """The triggers of a recording, in seconds from its first sample."""

    times: np.ndarray
    kinds: np.ndarray
    resolution: float  # the sample period
    edges: np.ndarray  # times at which recording started, stopped, started again, ...
    joins: np.ndarray  # times at which the recording was cut or joined

    def __len__(self) -> int:
        return len(self.times)

    def take(self, chosen: np.ndarray | slice) -> Self:
        return replace(self, times=self.times[chosen], kinds=self.kinds[chosen])

    def covers(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, times) % 2 == 1

    def joins_between(self, start: float, stop: float) -> np.ndarray:
        return self.joins[(self.joins > start) & (self.joins < stop)]

    def nearest(self, times: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
        """Pair rising times with their nearest triggers, using no trigger twice."""
        after = np.minimum(np.searchsorted(self.times, times), len(self) - 1)
        before = np.maximum(after - 1, 0)
        pairs = np.where(times - self.times[before] < self.times[after] - times, before, after)
        pairs[np.abs(self.times[pairs] - times) > tolerance] = LOST
        pairs[1:][pairs[1:] == pairs[:-1]] = LOST
        return pairs

    @cached_property
    def codes_inform(self) -> bool:
        """Whether the codes keep changing, and not in a fixed order as a counter's do."""
        before, after = self.kinds[:-1], self.kinds[1:]
        if len(self) < 12 or np.mean(before != after) < VARYING:
            return False
        return bool(np.mean(dissenters(before, after)) > UNORDERED)


@dataclass(frozen=True)
class Reading:
    """The triggers to expect if they mark a certain kind of step. Times are the log's."""

    marks: str
    step: float
    steps: np.ndarray
    times: np.ndarray
    trials: np.ndarray
    states: np.ndarray  # a number for each distinct state
    optional: np.ndarray  # a trial's first step is a change or not, by what came before

    def __len__(self) -> int:
        return len(self.steps)

    def take(self, chosen: np.ndarray | slice) -> Self:
        fields = ("steps", "times", "trials", "states", "optional")
        return replace(self, **{field: getattr(self, field)[chosen] for field in fields})

    @property
    def sparse(self) -> bool:
        return self.marks == "trials"

    @cached_property
    def within(self) -> np.ndarray:
        """For each pair of neighbours, whether they belong to one trial."""
        return np.diff(self.trials) == 0

    @cached_property
    def trial_slices(self) -> list[slice]:
        return runs(self.within)

    @cached_property
    def pause(self) -> float:
        """A silence longer than any within a trial, even with two triggers lost."""
        longest = np.diff(self.steps)[self.within].max(initial=1)
        return 0.0 if self.sparse else float((longest + 2.5) * self.step)

    def tolerance(self, recorded: Recorded) -> float:
        """How far from its expected time a trigger may be."""
        if self.sparse:
            return TRIAL_REACH + recorded.resolution
        return min(0.45 * self.step, STEP_REACH + recorded.resolution)


def readings(stimulus: Stimulus, marks: str) -> Iterator[Reading]:
    """Yield the readings that ``marks`` allows, the usual ones first."""
    clock, trials = stimulus.schedule.clock, stimulus.schedule.trial_index
    first = np.append(True, np.diff(trials) > 0)
    states = _label_rows(stimulus.states)
    seen: list[np.ndarray] = []
    for name, marked, usual in _marked_steps(stimulus, states, first, marks):
        if (marks != "auto" and name not in (marks, f"onsets of {marks}")) or not marked.any():
            continue
        # Evenly spaced marks of unknown meaning could belong to any step of a cycle.
        if not usual and (marks == "auto" or name == "changes") and _periodic(marked & ~first):
            continue
        if any(np.array_equal(marked, other) for other in seen):
            continue
        seen.append(marked)
        steps = np.flatnonzero(marked)
        optional = first[steps] & (name not in ("steps", "cycles", "trials"))
        times = clock.onsets[steps]
        yield Reading(name, clock.step, steps, times, trials[steps], states[steps], optional)


def runs(joined: np.ndarray) -> list[slice]:
    """Divide a series wherever two neighbours are not joined."""
    edges = [0, *(np.flatnonzero(~joined) + 1).tolist(), len(joined) + 1]
    return list(map(slice, edges[:-1], edges[1:]))


def _label_rows(states: np.ndarray) -> np.ndarray:
    """Number the distinct rows."""
    numbers = np.zeros(len(states), np.int64)
    for column in states.T:
        levels = column if column.dtype == np.int8 else np.unique(column, return_inverse=True)[1]
        numbers = numbers * (int(levels.max()) + 1) + levels
        if numbers.max() > 2**20:
            numbers = np.unique(numbers, return_inverse=True)[1]
    return numbers


def dissenters(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the values that differ from the commonest value under their key."""
    size = int(values.max()) + 1
    pairs, inverse, counts = np.unique(keys * size + values, False, True, True)
    order = np.lexsort((-counts, pairs // size))
    commonest = np.zeros(len(pairs), bool)
    commonest[order[np.unique((pairs // size)[order], return_index=True)[1]]] = True
    return ~commonest[inverse]


def contradictions(states: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Mark the triggers whose code disagrees with what the others say of their state.

    States may share a code, or a state have several, so the better of the two views counts.
    """
    return min(dissenters(states, kinds), dissenters(kinds, states), key=np.count_nonzero)


def _marked_steps(
    stimulus: Stimulus, states: np.ndarray, first: np.ndarray, marks: str
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Yield each way to mark steps: its name, the steps, and whether it is a usual one."""
    changed = first | np.append(True, np.diff(states) != 0)
    active = np.count_nonzero(stimulus.states, axis=1) > 0
    yield "trials", first, True
    yield "steps", np.ones(len(first), bool), True
    yield "changes", changed, True
    if cycle := cycle_length(stimulus):
        yield "cycles", stimulus.schedule.step_in_trial % cycle == 0, True
    # Where rest is code 0, it makes no trigger.
    yield "changes", changed & active, False
    yield "active steps", active, False
    for name in [marks] if marks in stimulus.names else stimulus.names[:MOST_INPUTS]:
        on = stimulus.states[:, stimulus.names.index(name)] != 0
        switched = first | np.append(True, on[1:] != on[:-1])
        yield f"onsets of {name}", switched & on, False
        yield f"offsets of {name}", switched & ~on, False
        yield "changes", switched, False


def cycle_length(stimulus: Stimulus) -> int:
    """Return the steps after which the trials repeat, or 0."""
    schedule, states = stimulus.schedule, _label_rows(stimulus.states)
    longest = schedule.trial_slices[schedule.trial_lengths.argmax()]
    text = (states[longest] % 251).astype(np.uint8).tobytes()
    cycle = text.find(text[: (len(text) + 1) // 2], 1)
    later = np.flatnonzero(schedule.step_in_trial >= cycle)
    return cycle if cycle > 1 and (states[later] == states[later - cycle]).all() else 0


def _periodic(marked: np.ndarray) -> bool:
    spacing = np.diff(np.flatnonzero(marked))
    return len(spacing) < 4 or int(np.bincount(spacing).max()) > 0.8 * len(spacing)
