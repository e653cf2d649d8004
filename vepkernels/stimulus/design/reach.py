"""What a stimulus can determine: the fitted steps, the collisions, the longest memory."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

import numpy as np

from ...core.errors import InputError
from ...core.model import Model
from ...core.signatures import Term
from ...core.solvers import choose_solver, identifiability
from ...core.solvers.dense import DenseSolver
from ...core.solvers.states import StateSolver
from ...core.timeline import Timeline
from ..stimulus import Stimulus

MOST_KERNELS = 2000  # past this, no model but the one asked about is factored
_MOST_PRODUCTS = 2 * 10**13  # of two numbers, without a fast route: a few minutes on one core
_TO_INVERT = 10  # times kernels³, in the time that the products of a Gram matrix take


class TooSlow(InputError):
    """Judging a stimulus would pass the limit on work."""


def check_work(timeline: Timeline, model: Model, coding: str) -> None:
    products = (len(timeline) + _TO_INVERT * model.n_kernels) * model.n_kernels**2
    if model.n_kernels > len(timeline) or products <= _MOST_PRODUCTS:
        return
    if isinstance(choose_solver(timeline, model, coding), DenseSolver):
        raise TooSlow(
            f"Judging {model.n_kernels:,} kernels on {len(timeline):,} steps that are not from one "
            f"m-sequence is too slow: (steps + {_TO_INVERT} × kernels) × kernels² is "
            f"{products:.1e}, and the limit is {_MOST_PRODUCTS:.0e}. Use fewer slices or steps, or "
            "passes of one sequence."
        )


def fitted_steps(stimulus: Stimulus, memory: int) -> Timeline:
    timeline = stimulus.schedule.timeline(memory)
    return timeline.take(~timeline.is_run_up(memory))


def is_determined(stimulus: Stimulus, model: Model, coding: str) -> bool:
    return identifiability.is_determined(fitted_steps(stimulus, model.memory), model, coding)


def collisions(stimulus: Stimulus, model: Model, coding: str, most: int) -> list[list[Term]]:
    """The first few collisions. With fewer steps than kernels, naming any would mislead."""
    timeline = fitted_steps(stimulus, model.memory)
    if len(timeline) < model.n_kernels or (model.is_full and model.n_kernels > MOST_KERNELS):
        return []
    solver = choose_solver(timeline, model, coding)
    return [] if solver.is_determined() else [*islice(identifiability.collisions(solver), most)]


def overlaps(stimulus: Stimulus, model: Model, coding: str) -> Iterator[list[Term]]:
    """Pairs of slices that are the same shift of a plain m-sequence. Quick at any size."""
    solver = choose_solver(fitted_steps(stimulus, model.memory), model, coding)
    if isinstance(solver, StateSolver):
        _, first, which = np.unique(solver.masks, return_index=True, return_inverse=True)
        for kernel in np.flatnonzero(first[which] < np.arange(model.n_kernels)):
            yield [model.slices[model.slice_index[k]] for k in (kernel, first[which[kernel]])]


def memory_limit(
    stimulus: Stimulus, model_at: Callable[[int], Model], memory: int, coding: str, holds: bool
) -> tuple[int, Model | None, list[Term] | None]:
    """The longest memory known to be determined, the first model known to fail, and a collision.

    ``holds`` tells whether ``memory`` itself is determined. Past `MOST_KERNELS` only overlaps are
    looked for, so a gap may lie between the two.
    """
    # The search factors some ten models, so on a very long stimulus it stops earlier.
    most_kernels = min(MOST_KERNELS, (_MOST_PRODUCTS / 10 / len(stimulus)) ** 0.5)

    @cache
    def model_of(length: int) -> Model | None:
        try:
            return model_at(length)
        except InputError:
            return None

    @cache
    def works(length: int) -> bool | None:
        model = model_of(length)
        if not model or (length > memory and most_kernels < model.n_kernels <= len(stimulus)):
            return None
        return holds if length == memory else is_determined(stimulus, model, coding)

    def stays_apart(length: int) -> bool:
        model = model_of(length)
        if not model or len(fitted_steps(stimulus, length)) < model.n_kernels:
            return False
        return not any(overlaps(stimulus, model, coding))

    longest = _last(works, memory)
    if works(longest + 1) is False:
        failing = model_at(longest + 1)
        return longest, failing, next(iter(collisions(stimulus, failing, coding, 1)), None)
    crowded = model_of(_last(stays_apart, longest + 1, good=longest) + 1)
    if not crowded or len(fitted_steps(stimulus, crowded.memory)) < crowded.n_kernels:
        return longest, crowded, None
    return longest, crowded, next(overlaps(stimulus, crowded, coding))


def _last(holds: Callable[[int], bool | None], guess: int, good: int = 0) -> int:
    """The last number above ``good`` for which something holds that then stops holding."""
    bad = guess
    while holds(bad):
        good, bad = bad, 2 * bad - guess + 1
    return good + bisect_left(range(good + 1, bad), True, key=lambda number: not holds(number))
