"""What a stimulus can determine: the fitted steps, the collisions, the longest memory."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from itertools import islice

from ...core import identifiability
from ...core.errors import InputError
from ...core.model import Model
from ...core.signatures import Term
from ...core.solvers import choose_solver
from ...core.timeline import Timeline
from ..stimulus import Stimulus

MOST_KERNELS = 5000  # larger models than the one asked about are not tried past this


def fitted_steps(stimulus: Stimulus, memory: int) -> Timeline:
    timeline = stimulus._timeline(memory)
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


def longest_memory(
    stimulus: Stimulus, model_at: Callable[[int], Model], memory: int, coding: str
) -> tuple[int, Model | None]:
    """The longest memory known to be determined, and the model that fails one step beyond.

    That model is None where it is too large to be tried.
    """

    @cache
    def works(length: int) -> bool | None:
        try:
            model = model_at(length)
        except InputError:
            return None
        if length > memory and MOST_KERNELS < model.n_kernels <= len(stimulus):
            return None
        return is_determined(stimulus, model, coding)

    good, bad = 0, memory
    while works(bad):
        good, bad = bad, 2 * bad - memory + 1
    good += bisect_left(range(good + 1, bad), True, key=lambda length: not works(length))
    return good, None if works(good + 1) is None else model_at(good + 1)
