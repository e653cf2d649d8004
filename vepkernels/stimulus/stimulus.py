"""What the display showed, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError, check_choice, listing
from ..core.timeline import Timeline
from .timing import Clock, fit_clock

HISTORIES = ("unknown", "rest", "cyclic")
RESERVED_NAMES = ("bias", "mutual", "all")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Stimulus:
    """A sequence of binary input states. Immutable; the arguments are its attributes.

    Parameters
    ----------
    states : array, shape (steps, inputs)
        0 (rest) or 1. A flat array is one input.
    step : float | None
        Seconds per step. Estimated from the onsets when not given.
    onsets : array, shape (steps,) | None
        Seconds, rising within each trial. Without them, steps follow each other from 0.
    trials : array, shape (steps,) | None
        One label per step; a trial starts wherever the label changes. Default: one trial.
    names : sequence of str | None
        One per input. Default: ``input1``, ``input2``, ...
    history : "unknown" | "rest" | "cyclic"
        What came before each trial's first step: something unknown, so that the first
        ``memory - 1`` steps are run-up and are not fitted; rest; or the trial's own end.

    Attributes
    ----------
    alignment : Alignment | None
        Timing diagnostics, on a stimulus that ``align`` returned.
    """

    states: np.ndarray
    step: float | None
    onsets: np.ndarray | None
    trials: np.ndarray
    names: tuple[str, ...]
    history: str
    alignment: Any

    def __init__(
        self,
        states: ArrayLike,
        *,
        step: float | None = None,
        onsets: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        history: str = "unknown",
    ) -> None:
        check_choice("history", history, HISTORIES)
        values = self._checked_levels(_as_table(states))
        n_steps, n_inputs = values.shape
        if step is not None and not 0 < step < np.inf:
            raise InputError(f"step must be a positive number of seconds, not {step!r}.")
        self.__dict__.update(
            states=_read_only(values),
            step=None if step is None else float(step),
            onsets=None if onsets is None else _per_step("onsets", onsets, n_steps, float),
            trials=_per_step(
                "trials", np.ones(n_steps, int) if trials is None else trials, n_steps
            ),
            names=_checked_names(names, n_inputs),
            history=history,
            alignment=None,
        )
        if self.onsets is not None:
            _check_onsets(self.onsets, self._trial_index)
            if step is None and len(self._trial_slices) < n_steps:
                self.__dict__["step"] = self._clock.step

    @staticmethod
    def _checked_levels(values: np.ndarray) -> np.ndarray:
        wrong = (values != 0) & (values != 1)
        if wrong.any():
            step, column = np.argwhere(wrong)[0]
            raise InputError(
                f"States must be 0 (rest) or 1, but input {column + 1} is "
                f"{values[step, column]:g} at step {step + 1}. Recode the values, or use "
                "GradedStimulus for an input with more than two levels."
            )
        return values.astype(np.int8)

    @cached_property
    def _trial_index(self) -> np.ndarray:
        """For each step, the position of its trial: 0, 1, ..."""
        return np.append(0, np.cumsum(self.trials[1:] != self.trials[:-1]))

    @cached_property
    def _trial_slices(self) -> list[slice]:
        edges = [0, *(np.flatnonzero(np.diff(self._trial_index)) + 1).tolist(), len(self)]
        return list(map(slice, edges[:-1], edges[1:]))

    @cached_property
    def _clock(self) -> Clock:
        if self.step is None and (self.onsets is None or len(self._trial_slices) == len(self)):
            raise InputError(
                "The stimulus does not say how long a step lasts. Give step= in seconds, "
                "or the onsets of its steps."
            )
        if self.onsets is not None:
            return fit_clock(self.onsets, self._trial_index, self.step)
        assert self.step is not None
        return Clock(self.step, np.arange(len(self)) * self.step, np.zeros(len(self), bool))

    def _replace(self, alignment: Any = None, **changes: Any) -> Self:
        """Return a stimulus of the same kind with some arguments changed."""
        keys = ("states", "step", "onsets", "trials", "names", "history")
        changed = type(self)(**{key: getattr(self, key) for key in keys} | changes)
        changed.__dict__["alignment"] = alignment
        return changed

    def _take(self, steps: np.ndarray | slice, **changes: Any) -> Self:
        """Return the chosen steps. Choose whole trials, or their starts or ends."""
        onsets = None if self.onsets is None else self.onsets[steps]
        taken = {"states": self.states[steps], "onsets": onsets, "trials": self.trials[steps]}
        return self._replace(**taken | changes)

    def _timeline(self, memory: int) -> Timeline:
        return Timeline.build(self.states, self._trial_index, self.history, memory)

    def _with_inputs(self, names: Sequence[str]) -> Self:
        """Put the inputs in the order of ``names``. Default names pair by position."""
        if tuple(names) == self.names:
            return self
        if sorted(names) == sorted(self.names):
            columns = [self.names.index(name) for name in names]
            return self._replace(self.alignment, states=self.states[:, columns], names=names)
        if len(names) == len(self.names) and default_names(len(names)) in (
            self.names,
            tuple(names),
        ):
            return self._replace(self.alignment, names=names)
        raise InputError(
            f"The stimulus has the inputs {listing(self.names)}, but {listing(names)} are "
            "needed. Give it those, with an input that is not shown at rest."
        )

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        step = "" if self.step is None else f" of {1e3 * self.step:.6g} ms"
        return (
            f"<{type(self).__name__} | {len(self)} steps{step} in {len(self._trial_slices)} "
            f"trial(s), inputs: {listing(self.names)}; history {self.history}>"
        )


class GradedStimulus(Stimulus):
    """A `Stimulus` whose inputs take any real values, for Volterra kernels. Rest is 0."""

    @staticmethod
    def _checked_levels(values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            step = np.argwhere(~np.isfinite(values))[0, 0]
            raise InputError(f"Step {step + 1} has no finite level. Give every step a level.")
        return values.astype(float)


def default_names(n_inputs: int) -> tuple[str, ...]:
    return tuple(f"input{number}" for number in range(1, n_inputs + 1))


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _as_table(states: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(states)
        values = values if values.dtype.kind in "biuf" else values.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"states must be numbers of shape (steps, inputs): {error}") from None
    if values.ndim not in (1, 2) or values.size == 0:
        raise InputError(f"states must have shape (steps, inputs), not {values.shape}.")
    return values.reshape(len(values), -1)


def _per_step(what: str, values: ArrayLike, n_steps: int, dtype: Any = None) -> np.ndarray:
    array = np.array(values, dtype=dtype)
    if array.shape != (n_steps,):
        raise InputError(
            f"{what} has shape {array.shape}, but states has {n_steps} steps (rows). "
            "Give one value per step."
        )
    missing = np.flatnonzero(np.isinf(array) | np.isnan(array) if dtype else array != array)
    if missing.size:
        raise InputError(f"{what} has no value at step {missing[0] + 1}. Give one per step.")
    return _read_only(array)


def _check_onsets(onsets: np.ndarray, trial_index: np.ndarray) -> None:
    backwards = np.flatnonzero((np.diff(onsets) <= 0) & (np.diff(trial_index) == 0))
    if backwards.size:
        step = backwards[0] + 1
        raise InputError(
            f"Onsets must rise within a trial, but step {step + 1} is at {onsets[step]:g} s, "
            f"after {onsets[step - 1]:g} s. If the clock restarts there, give the trials."
        )


def _checked_names(names: Sequence[str] | None, n_inputs: int) -> tuple[str, ...]:
    if names is None:
        return default_names(n_inputs)
    texts = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(set(texts)) != n_inputs or len(texts) != n_inputs:
        raise InputError(f"Give {n_inputs} different names, one per input, not: {listing(texts)}.")
    for name in set(texts) & set(RESERVED_NAMES):
        raise InputError(f"An input cannot be called {name!r}, which names a group. Rename it.")
    return texts
