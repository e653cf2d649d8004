"""Self terms beyond the memory that are the very same column as mutual ones."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..core import signatures as sig
from ..core.errors import MutualDoubtWarning, warn
from ..core.flip_test.p_values import corrected_p_values
from ..core.flip_test.statistics import flipped_scores, kernel_weights
from ..core.flip_test.whiten import WhiteResiduals
from ..core.model import Model
from ..core.timeline import Timeline
from ..recording.steps import StepData
from .blocks import usable_steps

_STEPS_BEYOND = 4
_MOST_SELF_TERMS = 20_000
_STEPS_COMPARED, _LEAST_COMPARED = 1024, 40
_DIED_AWAY = 0.05  # of the largest self kernel
_NOISE_RATIO = 3.0
_FILTER_CYCLES = 3.3  # the length of MNE's default high-pass filter, in periods of its edge
_CLEARLY = 0.01


class Mirrors(NamedTuple):
    """Self terms just past the memory that can be estimated, unlike their colliding twins."""

    columns: np.ndarray  # (terms, steps) in B1m1
    stand_for: list[sig.Term]  # the tested term that each one's twin equals; () if it has none


class Collisions:
    """What the stimulus shows of the self terms that end just past a model's memory.

    Attributes
    ----------
    pairs : each such term that equals a mutual one, with that one
    """

    def __init__(self, data: StepData, model: Model) -> None:
        self.data, self.model, reach = data, model, model.memory + _STEPS_BEYOND
        self._timeline = Timeline.join([one.schedule.timeline(reach) for one in data.stimuli])
        step_in_trial = np.concatenate([one.schedule.step_in_trial for one in data.stimuli])
        cyclic = all(one.history == "cyclic" for one in data.stimuli)
        places = self._timeline.places[cyclic | (step_in_trial >= reach - 1)]
        places = np.random.default_rng(0).permutation(places)[:_STEPS_COMPARED]
        delayed = self._timeline.values[:, places - np.arange(reach)[:, None]]
        # As integers with a bit per step, relative to the first step so that signs do not matter.
        packed = np.packbits(delayed ^ delayed[..., :1], axis=2)
        self._bits = [[int.from_bytes(series.tobytes()) for series in one] for one in packed]
        self.pairs = [*self._search()] if len(places) >= _LEAST_COMPARED else []

    def mirrors(self) -> Mirrors:
        """The mirror of a colliding term has its delays, on the other input of the mutual term."""
        found: dict[sig.Term, sig.Term] = {}
        for own, mutual in self.pairs:
            other = next(index for index in sig.inputs_of(mutual) if index != own[0][0])
            found[((other, self.model.memory),)] = ()
            found[tuple((other, delay) for _, delay in own)] = mutual
        fitted = set(map(self._column, self.model.terms))
        found = {own: mutual for own, mutual in found.items() if self._column(own) not in fitted}
        timeline = self._timeline.take(usable_steps(self.data))
        columns = np.empty((len(found), len(timeline)), np.float32)
        for column, own in zip(columns, found, strict=True):
            states = [timeline.values[index, timeline.places - delay] for index, delay in own]
            is_known = ~timeline.is_run_up(sig.span(own) + 1)
            column[:] = is_known * (1 - 2 * np.bitwise_xor.reduce(states))
        return Mirrors(columns, [*found.values()])

    def _column(self, term: Iterable[tuple[int, int]]) -> int:
        product = 0
        for index, delay in term:
            product ^= self._bits[index][delay]
        return product

    def _search(self) -> Iterator[tuple[sig.Term, sig.Term]]:
        model, n_inputs = self.model, len(self._bits)
        mutual = {self._column(term): term for term in reversed(model.terms) if sig.is_mutual(term)}
        mutual.pop(0, None)
        for last in range(model.memory, model.memory + _STEPS_BEYOND):
            for n_more in range(3 if n_inputs * last**2 < _MOST_SELF_TERMS else 2):
                for earlier in combinations(range(last), n_more):
                    for index in range(n_inputs):
                        own = tuple((index, delay) for delay in (*earlier, last))
                        if (column := self._column(own)) in mutual:
                            yield own, mutual[column]


def mirror_allowance(
    mirrors: Mirrors, white: WhiteResiduals, signs: np.ndarray
) -> np.ndarray | None:
    """(kernels, points, components): the mirrors' scores, if they clearly hold a response."""
    if not mirrors.stand_for:
        return None
    scores, covariance = white.scores(mirrors.columns, np.ones(len(mirrors.columns), bool))
    z = flipped_scores(scores @ white.topography, covariance, signs)
    weights = [kernel_weights([term], white.step)[0] if term else 1 for term in mirrors.stand_for]
    power = (z**2).sum(axis=2) @ weights
    if corrected_p_values(power[:1], power)[0] > _CLEARLY:
        return None
    terms = white.residualizer.design.terms
    allowance = np.zeros((len(terms), *scores.shape[2:]), np.float32)
    for term, blocks in zip(mirrors.stand_for, scores, strict=True):
        if term:
            allowance[terms.index(term)] += blocks.sum(axis=0)
    return allowance


def warn_of_collisions(
    data: StepData,
    model: Model,
    terms: Sequence[sig.Term],
    kernels: np.ndarray,
    noise: float,
    outlasting: bool = False,
) -> None:
    """From one sensor's B1m1 kernels (terms, points) and the variance of their noise."""
    highpass, seconds = data.info["highpass"], model.memory * data.step
    is_filtered = highpass and _FILTER_CYCLES / highpass > seconds
    if _still_responding(terms, kernels, noise, model.memory) or (outlasting and not is_filtered):
        cause = "the self slices have not died away when the memory ends"
        remedy = "Fit a longer memory if the stimulus allows it"
    elif is_filtered:
        cause = f"the high-pass at {highpass:.3g} Hz draws responses out beyond {seconds:.3g} s"
        remedy = "Fit unfiltered data with drift= instead"
    else:
        return
    if pairs := Collisions(data, model).pairs:
        own, mutual = (sig.label(term, model.names) for term in pairs[0])
        message = (
            f"Part of the mutual response may be a self response: {cause}, and in this stimulus "
            f"the omitted self term {own} is the very same product as the mutual term {mutual}. "
            f"No test can part them. {remedy}. In a new experiment, give each subject a "
            "sequence of their own, with subject=."
        )
        warn(MutualDoubtWarning(message, cause))


def _still_responding(
    terms: Sequence[sig.Term], kernels: np.ndarray, noise: float, memory: int
) -> bool:
    own = [row for row, term in enumerate(terms) if 0 < len(term) <= 2 and not sig.is_mutual(term)]
    powers = np.mean(kernels[own] ** 2, axis=1)
    last = powers[[sig.span(terms[row]) == memory - 1 for row in own]]
    return bool((last > _DIED_AWAY**2 * powers.max(initial=0) + _NOISE_RATIO**2 * noise).any())
