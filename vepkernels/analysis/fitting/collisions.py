"""The warning that self responses beyond the memory may be taken for mutual ones."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from ...core import signatures as sig
from ...core.errors import warn
from ...core.model import Model
from ...core.timeline import Timeline
from ...recording.steps import StepData

_STEPS_BEYOND = 4
_MOST_SELF_TERMS = 20_000
_STEPS_COMPARED, _LEAST_COMPARED = 1024, 40
_DIED_AWAY = 0.05  # of the largest self kernel
_NOISE_RATIO = 3.0
_FILTER_CYCLES = 3.3  # the length of MNE's default high-pass filter, in periods of its edge


def warn_of_collisions(
    data: StepData, model: Model, terms: Sequence[sig.Term], kernels: np.ndarray, noise: float
) -> None:
    """From one sensor's B1m1 kernels (terms, points) and the variance of their noise."""
    highpass, seconds = data.info["highpass"], model.memory * data.step
    if _still_responding(terms, kernels, noise, model.memory):
        cause = "the self slices have not died away when the memory ends"
        remedy = "Fit a longer memory if the stimulus allows it"
    elif highpass and _FILTER_CYCLES / highpass > seconds:
        cause = f"the high-pass at {highpass:.3g} Hz draws responses out beyond {seconds:.3g} s"
        remedy = "Fit unfiltered data with drift= instead"
    else:
        return
    if pair := next(_collisions(data, model), None):
        own, mutual = (sig.label(term, model.names) for term in pair)
        warn(
            f"Part of the mutual response may be a self response: {cause}, and in this stimulus "
            f"the omitted self term {own} is the very same product as the mutual term {mutual}. "
            f"No test can part them. {remedy}, and design new stimuli with independent=True."
        )


def _still_responding(
    terms: Sequence[sig.Term], kernels: np.ndarray, noise: float, memory: int
) -> bool:
    own = [row for row, term in enumerate(terms) if 0 < len(term) <= 2 and not sig.is_mutual(term)]
    powers = np.mean(kernels[own] ** 2, axis=1)
    last = powers[[sig.span(terms[row]) == memory - 1 for row in own]]
    return bool((last > _DIED_AWAY**2 * powers.max(initial=0) + _NOISE_RATIO**2 * noise).any())


def _collisions(data: StepData, model: Model) -> Iterator[tuple[sig.Term, sig.Term]]:
    """Self terms that end just past the memory, each with a mutual term that equals it."""
    reach = model.memory + _STEPS_BEYOND
    timeline = Timeline.join([one.schedule.timeline(reach) for one in data.stimuli])
    step_in_trial = np.concatenate([one.schedule.step_in_trial for one in data.stimuli])
    cyclic = all(one.history == "cyclic" for one in data.stimuli)
    places = timeline.places[cyclic | (step_in_trial >= reach - 1)]
    if len(places) < _LEAST_COMPARED:
        return
    places = np.random.default_rng(0).permutation(places)[:_STEPS_COMPARED]
    delayed = timeline.values[:, places - np.arange(reach)[:, None]]
    # As integers with a bit per step, and relative to the first step so that signs do not matter.
    packed = np.packbits(delayed ^ delayed[..., :1], axis=2)
    bits = [[int.from_bytes(series.tobytes()) for series in one] for one in packed]

    def column(term: Iterable[tuple[int, int]]) -> int:
        product = 0
        for index, delay in term:
            product ^= bits[index][delay]
        return product

    mutual = {column(term): term for term in reversed(model.terms) if sig.is_mutual(term)}
    mutual.pop(0, None)
    for last in range(model.memory, reach):
        for n_more in range(3 if len(bits) * last**2 < _MOST_SELF_TERMS else 2):
            for earlier in combinations(range(last), n_more):
                for index in range(len(bits)):
                    own = tuple((index, delay) for delay in (*earlier, last))
                    if column(own) in mutual:
                        yield own, mutual[column(own)]
