"""Judging a stimulus before anything is recorded."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from ...core import signatures as sig
from ...core.checks import check_positive
from ...core.coding import BINARY_CODINGS, shown_together
from ...core.errors import InputError, check_choice, listing
from ...core.model import Model, build_model
from ...core.signatures import Term
from ...core.solvers import choose_solver
from ...core.solvers.identifiability import describe_collision, determined_solver
from ..stimulus import GradedStimulus, Stimulus, with_inputs
from . import reach
from .assessment import DesignAssessment
from .noise import Variances, variances
from .taps import with_adjacent_pairs

_MOST_COLLISIONS = 20
_NEAR_COLLISION = 3.0  # times the B1m1 noise of a balanced design


def assess_design(
    stimulus: Stimulus,
    *,
    memory: int,
    order: int | None = None,
    slices: Iterable[Any] | None = None,
    coding: str = "B01",
    noise: float = 1.0,
    target: Stimulus | None = None,
) -> DesignAssessment:
    """Say whether a stimulus determines a model, and how noisy the results will be.

    The noise is that of least squares with no step rejected, for recording noise that is
    independent from step to step. It falls with the square root of the repeats.

    Parameters
    ----------
    stimulus : Stimulus
        From `design_stimulus`, or your own from `read_stimulus_log`.
    memory, order, slices
        The model, as in `fit_kernels`.
    coding : "B01" | "B1m1" | "conventional"
        The coding of the verdict. It matters only where ``slices`` leaves out a sub-signature,
        so that the two are different models. A `GradedStimulus` is judged for Volterra kernels.
    noise : float
        The standard deviation of the recording's noise, in the unit you want the results in.
    target : Stimulus | None
        The stimulus to be reconstructed. Default: the fitted steps of ``stimulus`` itself.

    Returns
    -------
    DesignAssessment
        Print it for a summary.

    Notes
    -----
    The noise follows from the covariance of least squares. The checks are this project's own.

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(2, memory=4, step=0.5)
    >>> verdict = vk.assess_design(stimulus, memory=5, order=2)
    >>> verdict.determined, verdict.longest_memory
    (False, 4)
    """
    if not isinstance(stimulus, Stimulus) or not isinstance(target, Stimulus | None):
        raise InputError("assess_design needs a Stimulus. Read a log with read_stimulus_log.")
    check_positive("noise", noise)
    graded = isinstance(stimulus, GradedStimulus)
    coding = "Volterra" if graded else coding
    check_choice("coding", coding, ("Volterra",) if graded else BINARY_CODINGS)
    codings = shown_together(coding)
    if isinstance(target, GradedStimulus) and not graded:
        raise InputError("Binary kernels predict binary stimuli only. Use a Stimulus as target.")
    model = build_model(stimulus.names, memory, order, slices, powers=graded)

    def model_at(length: int) -> Model:
        if slices is not None:
            return model.reduced(memory=length)
        return build_model(model.names, length, order, powers=graded)

    timeline = reach.fitted_steps(stimulus, memory)
    reach.check_work(timeline, model, coding)
    shown = (
        timeline if target is None else with_inputs(target, model.names).schedule.timeline(memory)
    )
    found: dict[str, Variances] = {}
    try:
        first = determined_solver(timeline, model, coding)
        found[coding] = variances(first, shown)
        notes = []
    except InputError as refusal:
        notes = [str(refusal)]
    for other in set(codings) - {coding} if found else ():
        solver = choose_solver(timeline, model, other)
        if (type(solver), solver.basis) == (type(first), first.basis):
            solver.inverse_for_all = first.inverse_for_all  # the same Gram matrix
        if solver.is_determined():
            found[other] = variances(solver, shown)
        else:
            notes.append(f"In {other} these slices are another model, which is not determined.")
    longest, failing, collision = reach.memory_limit(
        stimulus, model_at, model.memory, coding, bool(found)
    )
    if longest:
        notes.append(_memory_note(longest, failing, collision))
    if found:
        notes += _near_collisions(
            model, found.get(codings[-1]) if not graded else None, len(timeline)
        )
        notes += _leaks(stimulus, model, coding)
    collisions = [] if found else reach.collisions(stimulus, model, coding, _MOST_COLLISIONS)
    return DesignAssessment(
        duration=_duration(stimulus),
        n_steps=len(timeline),
        n_kernels=model.n_kernels,
        determined=bool(found),
        collisions=[tuple(sig.to_signature(t, len(model.names)) for t in c) for c in collisions],
        longest_memory=longest,
        notes=notes,
        _stimulus=stimulus,
        _model=model,
        _noise=float(noise),
        _variances=dict(sorted(found.items())),
    )


def _duration(stimulus: Stimulus) -> float | None:
    if stimulus.step is None:
        return None
    if stimulus.onsets is None or (np.diff(stimulus.onsets) <= 0).any():
        return len(stimulus) * stimulus.step
    return float(np.ptp(stimulus.onsets)) + stimulus.step


def _memory_note(longest: int, failing: Model | None, collision: list[Term] | None) -> str:
    note = f"The longest memory that this stimulus supports is {longest}"
    if failing is None:
        return f"{note} or more; larger models were not tried."
    cause = "too few steps or states are left"
    if collision:
        cause = describe_collision(collision, failing)
    return f"{note}{' or more' * (failing.memory > longest + 1)}. At {failing.memory}, {cause}."


def _near_collisions(model: Model, b1m1: Variances | None, n_steps: int) -> Iterator[str]:
    if b1m1 is None:
        return
    excess = np.sqrt(b1m1.kernels * n_steps)
    if (noisy := np.unique(model.slice_index[excess > _NEAR_COLLISION])).size:
        names = listing((sig.describe(model.slices[i], model.names) for i in noisy), most=4)
        yield (
            f"Caution: few steps tell some slices apart, so they are up to {excess.max():.1f} "
            f"times as noisy as in a balanced design of this length: {names}."
        )


def _leaks(stimulus: Stimulus, model: Model, coding: str) -> Iterator[str]:
    wider, fitted = with_adjacent_pairs(model), set(model.slices) - {()}
    if wider.n_kernels == model.n_kernels:
        return
    found: Iterable[list[Term]] = reach.overlaps(stimulus, wider, coding)
    if wider.n_kernels <= reach.MOST_KERNELS:
        found = chain(found, reach.collisions(stimulus, wider, coding, _MOST_COLLISIONS))
    if leak := next((collision for collision in found if fitted.intersection(collision)), None):
        yield (
            "Caution: a response to two steps in a row, which this model leaves out, "
            f"would show in the fitted slices: {describe_collision(leak, wider)}."
        )
