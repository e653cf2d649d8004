"""What the display showed, step by step."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..atomic import staged_file
from ..core.errors import InputError, check_choice, listing
from .schedule import Schedule
from .ticks import out_of_order

HISTORIES = ("unknown", "rest", "cyclic")
RESERVED_NAMES = ("bias", "mutual", "all")
_LOGS = (".csv", ".tsv", ".mat")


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

    Examples
    --------
    >>> import vepkernels as vk
    >>> vk.Stimulus([[0, 0], [1, 1]], step=0.5, names=["left", "right"], history="cyclic")
    <Stimulus | 2 steps of 500 ms in 1 trial(s), inputs: left, right; history cyclic>
    """

    states: np.ndarray
    step: float | None
    onsets: np.ndarray | None
    trials: np.ndarray
    names: tuple[str, ...]
    history: str
    alignment: Any
    schedule: Schedule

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
        step = step.item() if isinstance(step, np.ndarray) and step.size == 1 else step
        if step is not None and not (isinstance(step, Real) and 0 < float(step) < np.inf):
            raise InputError(f"step must be a positive number of seconds, not {step!r}.")
        self.__dict__.update(
            states=_read_only(values),
            step=None if step is None else float(step),
            onsets=None if onsets is None else _per_step("onsets", onsets, n_steps, float),
            trials=_per_step(
                "trials", np.ones(n_steps, int) if trials is None else trials, n_steps
            ),
            names=checked_names(names, n_inputs),
            history=history,
            alignment=None,
        )
        schedule = Schedule(self.states, self.trials, history, self.step, self.onsets)
        self.__dict__["schedule"] = schedule
        if self.onsets is not None:
            _check_onsets(self.onsets, schedule.trial_index)
            if step is None and schedule.n_trials < n_steps:
                self.__dict__["step"] = schedule.clock.step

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

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the log that the presenter shows and `read_stimulus_log` reads.

        Parameters
        ----------
        path : path-like
            It ends in ``.csv``, ``.tsv``, or ``.mat`` for MATLAB. The history is not stored.
        overwrite : bool

        Examples
        --------
        >>> import vepkernels as vk
        >>> vk.design_stimulus(["left", "right"], memory=2, step=0.1).save("design.csv")
        >>> vk.read_stimulus_log("design.csv").names
        ('left', 'right')
        """
        from .logs.write import write_stimulus_log  # which imports this module

        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in _LOGS:
            raise InputError(f"Cannot write {path}. Choose a name that ends in {listing(_LOGS)}.")
        onsets = self.schedule.clock.onsets if self.onsets is None else self.onsets
        trials = self.trials
        if Path(path).suffix.lower() == ".mat" and trials.dtype.kind not in "iuf":
            trials = self.schedule.trial_index + 1  # that log holds only numbers
        with staged_file(Path(path).expanduser(), overwrite) as scratch:
            write_stimulus_log(changed(self, onsets=onsets, trials=trials), scratch)

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        step = "" if self.step is None else f" of {1e3 * self.step:.6g} ms"
        return (
            f"<{type(self).__name__} | {len(self)} steps{step} in {self.schedule.n_trials} "
            f"trial(s), inputs: {listing(self.names)}; history {self.history}>"
        )


class GradedStimulus(Stimulus):
    """A `Stimulus` whose inputs take any real values, for Volterra kernels. Rest is 0.

    Examples
    --------
    >>> import vepkernels as vk
    >>> vk.GradedStimulus([0, 0.25, 1], step=0.1, names=["contrast"]).states.ravel().tolist()
    [0.0, 0.25, 1.0]
    """

    @staticmethod
    def _checked_levels(values: np.ndarray) -> np.ndarray:
        if not np.isfinite(values).all():
            step = np.argwhere(~np.isfinite(values))[0, 0]
            raise InputError(f"Step {step + 1} has no finite level. Give every step a level.")
        return values.astype(float)


AnyStimulus = TypeVar("AnyStimulus", bound=Stimulus)


def changed(stimulus: AnyStimulus, alignment: Any = None, **changes: Any) -> AnyStimulus:
    """A stimulus of the same kind with some arguments changed."""
    keys = ("states", "step", "onsets", "trials", "names", "history")
    result = type(stimulus)(**{key: getattr(stimulus, key) for key in keys} | changes)
    result.__dict__["alignment"] = alignment
    if stimulus.alignment is not None and not changes.keys() & {"step", "onsets", "trials"}:
        # The triggers showed which steps are in doubt, and the onsets alone do not.
        result.schedule.clock = stimulus.schedule.clock
    return result


def take_steps(stimulus: AnyStimulus, steps: np.ndarray | slice, **changes: Any) -> AnyStimulus:
    """The chosen steps. Choose whole trials, or their starts or ends."""
    onsets = None if stimulus.onsets is None else stimulus.onsets[steps]
    taken = {"states": stimulus.states[steps], "onsets": onsets, "trials": stimulus.trials[steps]}
    return changed(stimulus, **taken | changes)


def with_inputs(stimulus: AnyStimulus, names: Sequence[str]) -> AnyStimulus:
    """Put the inputs in the order of ``names``. Default names pair by position."""
    own, wanted = stimulus.names, tuple(names)
    if wanted == own:
        return stimulus
    if sorted(wanted) == sorted(own):
        states = stimulus.states[:, [own.index(name) for name in wanted]]
        return changed(stimulus, stimulus.alignment, states=states, names=wanted)
    if len(wanted) == len(own) and default_names(len(own)) in (own, wanted):
        return changed(stimulus, stimulus.alignment, names=wanted)
    raise InputError(
        f"The stimulus has the inputs {listing(own)}, but {listing(wanted)} are "
        "needed. Give it those, with an input that is not shown at rest."
    )


def renamed(stimulus: AnyStimulus, new_names: Mapping[str, str]) -> AnyStimulus:
    """Give some inputs other names, in an order that does not depend on which had which.

    Names that are only exchanged keep their order. New ones take the places of the old ones in
    alphabetical order.
    """
    if not new_names:
        return stimulus
    for name in new_names:
        check_choice("input in rename", name, stimulus.names)
    names = [new_names.get(name, name) for name in stimulus.names]
    result = changed(stimulus, stimulus.alignment, names=names)
    if set(names) == set(stimulus.names):
        return with_inputs(result, stimulus.names)
    in_order = iter(sorted(new_names.values()))
    return with_inputs(result, [next(in_order) if n in new_names else n for n in stimulus.names])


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
    try:
        array = np.array(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        kind = "number" if dtype else "label"
        raise InputError(f"{what} must hold one {kind} per step: {error}") from None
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
    backwards = out_of_order(onsets, np.diff(trial_index) == 0)
    if backwards.size:
        step = backwards[0]
        raise InputError(
            f"Onsets must rise within a trial, but step {step + 1} is at {onsets[step]:g} s, "
            f"after {onsets[step - 1]:g} s. If the clock restarts there, give the trials."
        )


def checked_names(names: Sequence[str] | None, n_inputs: int) -> tuple[str, ...]:
    if names is None:
        return default_names(n_inputs)
    if not np.iterable(names):
        raise InputError(f"names must be a list with a name per input, not {names!r}.")
    texts = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(set(texts)) != n_inputs or len(texts) != n_inputs:
        raise InputError(f"Give {n_inputs} different names, one per input, not: {listing(texts)}.")
    for name in set(texts) & set(RESERVED_NAMES):
        raise InputError(f"An input cannot be called {name!r}, which names a group. Rename it.")
    return texts
