"""Stimuli ready to present: one that determines a model, and a periodic one to check it on."""

import hashlib
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import generator, whole_number
from ...core.errors import InputError
from ...core.model import build_model
from ...core.sequences import check_order, checked_polynomial
from ..logs.rows import as_list
from ..stimulus import GradedStimulus, Stimulus, checked_names
from .cycles import checked_levels, flicker_cycle, packet_cycle, sequence_cycles
from .trials import check_length, cut_into_trials, on_frames, schedule

MAX_INPUTS = 2000


def design_stimulus(
    inputs: int | Sequence[str],
    *,
    memory: int,
    order: int | None = None,
    slices: Iterable[Any] | None = None,
    step: float,
    display_rate: float | None = None,
    longest_trial: float | None = None,
    repeats: int = 1,
    pause: float = 2.0,
    sequence_order: int | None = None,
    polynomial: Sequence[int] | None = None,
    levels: Sequence[float] | None = None,
    packets: bool = False,
    independent: bool = False,
    rng: int | np.random.Generator | None = None,
    subject: str | int | None = None,
) -> Stimulus:
    """Make a stimulus that determines a model, from taps of one m-sequence.

    A full model, or a small one, gets an extended sequence that shows every state once per
    pass. Otherwise a short plain sequence is searched for taps that keep the slices apart.
    Each input's slices (0) and (0, 1) get room of their own, whether asked for or not, with a
    margin of half the memory. Other slices that you do not ask for can land on those that you
    do. The same arguments always give the same stimulus; the sequence and its taps are logged.

    Parameters
    ----------
    inputs : int | sequence of str
        How many, or their names.
    memory, order, slices
        The model, as in `fit_kernels`. See also `select_slices`.
    step : float
        Seconds per step.
    display_rate : float | None
        Frames per second. If given, a step must be a whole number of frames.
    longest_trial : float | None
        Seconds, including the run-up of ``memory - 1`` steps that starts each trial.
        Default: one trial.
    repeats : int
        Passes through the sequence.
    pause : float
        Seconds between trials.
    sequence_order : int | None
        A pass has about ``2**sequence_order`` steps. Default: a short one that works. One
        that is too short goes without the margin, and then without the room for (0, 1).
    polynomial : sequence of int | None
        As in `m_sequence`. It sets the order of the sequence too.
    levels : sequence of float | None
        The 2, 4, 8, ... values that each input takes, for Volterra kernels.
    packets : bool
        Instead of an m-sequence, show each slice's own packet of pulses, with rest between
        packets. That takes any number of levels, 0 among them, and is far noisier.
    independent : bool
        Give each pass its own polynomial and lags, and trials of its own. What the model
        leaves out then averages away over the passes, instead of landing on the same mutual
        slice in each. What is left of it is the same in all subjects.
    rng : int | Generator | None
        Chooses the independent passes. Default: the seed 0. With ``subject``, another whole
        number gives that subject another sequence, as for a second condition.
    subject : str | int | None
        A label, such as "03" or "sub-03". Recommended for every new experiment: the subject gets
        independent passes of their own, in which each input is inverted or not at random. What
        the model leaves out then averages away across subjects too. The design is no longer.

    Returns
    -------
    Stimulus
        A `GradedStimulus` if ``levels`` is given.

    Notes
    -----
    Taps of one extended sequence, levels from several taps and impulse packets follow [1]_.
    The search for taps, the independent passes and the subjects' own sequences are this
    project's own.

    References
    ----------
    .. [1] Miller, Vildavski & Norcia (2008). Improved Volterra Kernel Methods with
       Applications to the Visual System. arXiv:0812.1062.

    Examples
    --------
    >>> import vepkernels as vk
    >>> vk.design_stimulus(["left", "right"], memory=4, step=0.5, repeats=6, subject="03")
    <Stimulus | 1554 steps of 500 ms in 6 trial(s), inputs: left, right; history unknown>
    """
    names = input_names(inputs)
    model = build_model(names, memory, order, slices, powers=levels is not None)
    step, pause = on_frames(step, pause, display_rate)
    values = np.array([0, 1], np.int8) if levels is None else checked_levels(model, levels)
    repeats = whole_number("repeats", repeats, 1)
    chance = _generator(independent, rng) if subject is None else _subject_generator(subject, rng)
    if not packets:
        sequence = _chosen_sequence(sequence_order, polynomial)
        cycles = sequence_cycles(
            model, len(values), *sequence, repeats, chance, subject is not None
        )
    elif sequence_order is None and polynomial is None and chance is None:
        cycles = [packet_cycle(model, values)]
    else:
        raise InputError(
            "Impulse packets use no m-sequence. Leave out its order, its polynomial, "
            "independent passes and the subject."
        )
    trials: list[np.ndarray] = []
    for cycle in cycles:
        each = repeats // len(cycles)
        trials += cut_into_trials(values[cycle], each, model.memory - 1, step, longest_trial)
        check_length(sum(map(len, trials)), len(names), len(trials))
    kind = Stimulus if levels is None else GradedStimulus
    return kind(**schedule(trials, step, pause), step=step, names=names)


def periodic_stimulus(
    cycle: ArrayLike | None = None,
    *,
    periods: Sequence[int] | None = None,
    step: float,
    n_cycles: int,
    n_trials: int = 1,
    pause: float = 2.0,
    names: Sequence[str] | None = None,
    display_rate: float | None = None,
) -> Stimulus:
    """Repeat a cycle of states, to measure the response that kernels should predict.

    Parameters
    ----------
    cycle : array, shape (steps, inputs)
        The states of one cycle: ``[[0, 0], [1, 1]]`` switches two inputs together.
    periods : sequence of int | None
        Instead of a cycle, the steps in each input's own period. The input rests, and is then
        on for half of the period, rounded down. A cycle lasts until all the periods end
        together. A warning says where harmonics and mutual terms would share a frequency.
    step : float
        Seconds per step.
    n_cycles : int
        Cycles per trial.
    n_trials : int
        Trials.
    pause : float
        Seconds between trials.
    names : sequence of str | None
        One per input.
    display_rate : float | None
        Frames per second. If given, a step must be a whole number of frames.

    Returns
    -------
    Stimulus
        A `GradedStimulus` if the cycle holds other values than 0 and 1.

    Examples
    --------
    Inputs at 2.4 Hz and 3 Hz, which start together again every 20 steps:

    >>> import vepkernels as vk
    >>> stimulus = vk.periodic_stimulus(periods=[5, 4], step=1 / 12, n_cycles=3)
    >>> stimulus.states[:10].T.tolist(), len(stimulus)
    ([[0, 0, 0, 1, 1, 0, 0, 0, 1, 1], [0, 0, 1, 1, 0, 0, 1, 1, 0, 0]], 60)
    """
    if (cycle is None) == (periods is None):
        raise InputError("Give either the states of one cycle, or a period for each input.")
    states = flicker_cycle(as_list(periods)) if cycle is None else GradedStimulus(cycle).states
    step, pause = on_frames(step, pause, display_rate)
    n_cycles = whole_number("n_cycles", n_cycles, 1)
    n_trials = whole_number("n_trials", n_trials, 1)
    check_length(len(states) * n_cycles * n_trials, states.shape[1], n_trials)
    is_binary = np.isin(states, (0, 1)).all()
    trial = np.tile(states.astype(np.int8) if is_binary else states, (n_cycles, 1))
    kind = Stimulus if is_binary else GradedStimulus
    return kind(**schedule([trial] * n_trials, step, pause), step=step, names=names)


def input_names(inputs: int | Sequence[str]) -> tuple[str, ...]:
    names = as_list(inputs) if isinstance(inputs, Iterable) else None
    count = whole_number("The number of inputs", inputs if names is None else len(names), 1)
    if count > MAX_INPUTS:
        raise InputError(f"{count:,} inputs are over the limit of {MAX_INPUTS:,}. Use fewer.")
    return checked_names(names, count)


def _generator(independent: bool, rng: Any) -> np.random.Generator | None:
    if independent:
        return generator(0 if rng is None else rng)
    if rng is not None:
        raise InputError("rng= chooses independent passes. Add independent=True, or leave it out.")
    return None


def subject_label(subject: Any) -> str:
    """The label without the prefix of BIDS, so that "sub-03" and "03" are one subject."""
    is_label = isinstance(subject, str | Integral) and not isinstance(subject, bool)
    label = str(subject).strip().removeprefix("sub-")
    if not (is_label and label):
        raise InputError(f'subject must be one label, such as "03", not {subject!r}.')
    return label


def _subject_generator(subject: Any, rng: Any) -> np.random.Generator:
    seed = 0 if rng is None else whole_number("With a subject, rng", rng, 0)
    digest = hashlib.sha256(f"{seed} {subject_label(subject)}".encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def _chosen_sequence(
    order: int | None, polynomial: Sequence[int] | None
) -> tuple[int | None, tuple[int, ...] | None]:
    if polynomial is not None:
        polynomial = checked_polynomial(polynomial, order)
        return polynomial[0], polynomial
    if order is not None:
        check_order(order)
    return order, None
