"""Self terms outside the memory that are the very same column as mutual ones."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..core import signatures as sig
from ..core.errors import MutualDoubtWarning, warn
from ..core.model import Model
from ..core.timeline import Timeline
from ..recording.steps import StepData
from .blocks import usable_steps

_STEPS_BEYOND, _STEPS_BEFORE = 4, 2
_MOST_SELF_TERMS = 20_000
_STEPS_COMPARED, _LEAST_COMPARED = 1024, 40
_DIED_AWAY = 0.05  # of the largest self kernel
_NOISE_RATIO = 3.0
_FILTER_CYCLES = 3.3  # the length of MNE's default high-pass filter, in periods of its edge
_ADVICE = "In a new experiment, give each subject a sequence of their own, with subject=."


class Mirrors(NamedTuple):
    """Self terms just outside the memory that can be estimated, unlike their colliding twins."""

    terms: list[sig.Term]
    columns: np.ndarray  # (terms, steps) in B1m1
    stand_for: list[sig.Term]  # the tested term that each one's twin equals; () if it has none


class Collisions:
    """What the stimulus shows of the self terms just past a model's memory, or before time 0.

    Attributes
    ----------
    pairs : each such term that equals a mutual one, with that one. Delays may be negative.
    """

    def __init__(self, data: StepData, model: Model) -> None:
        self.data = data
        self.model = model
        reach = model.memory + _STEPS_BEYOND
        self._timeline = Timeline.join([one.schedule.timeline(reach) for one in data.stimuli])
        step_in_trial = np.concatenate([one.schedule.step_in_trial for one in data.stimuli])
        trial = np.cumsum(step_in_trial == 0) - 1
        self._steps_left = np.bincount(trial)[trial] - 1 - step_in_trial
        cyclic = all(one.history == "cyclic" for one in data.stimuli)
        is_known = (cyclic | (step_in_trial >= reach - 1)) & (self._steps_left >= _STEPS_BEFORE)
        places = np.random.default_rng(0).permutation(self._timeline.places[is_known])
        places = places[:_STEPS_COMPARED]
        delays = np.r_[:reach, -_STEPS_BEFORE:0]  # so that a negative one counts from the end
        delayed = self._timeline.values[:, places - delays[:, None]]
        # As integers with a bit per step, relative to the first step so that signs do not matter.
        packed = np.packbits(delayed ^ delayed[..., :1], axis=2)
        self._bits = [[int.from_bytes(series.tobytes()) for series in one] for one in packed]
        self.pairs = [*self._search()] if len(places) >= _LEAST_COMPARED else []

    def mirrors(self) -> Mirrors:
        """The mirror of a colliding term has its delays, on the other input of the mutual term."""
        found: dict[sig.Term, sig.Term] = {}
        for own, mutual in self.pairs:
            other = next(index for index in sig.inputs_of(mutual) if index != own[0][0])
            if not _is_early(own):
                found[((other, self.model.memory),)] = ()
            found[tuple((other, delay) for _, delay in own)] = mutual
        fitted = set(map(self._column, self.model.terms))
        found = {own: mutual for own, mutual in found.items() if self._column(own) not in fitted}
        steps = usable_steps(self.data)
        timeline = self._timeline.take(steps)
        columns = np.empty((len(found), len(timeline)), np.float32)
        for column, own in zip(columns, found, strict=True):
            states = [timeline.values[i].take(timeline.places - d, mode="clip") for i, d in own]
            is_known = ~timeline.is_run_up(max(sig.span(own), 0) + 1)
            is_known &= self._steps_left[steps] >= -own[0][1]
            column[:] = is_known * (1 - 2 * np.bitwise_xor.reduce(states))
        return Mirrors([*found], columns, [*found.values()])

    def next_kernels(self) -> dict[sig.Term, sig.Term]:
        """The mutual terms that equal the next kernel of a slice (0) or (0, 1), with that kernel.

        These two slices hold most of a response to flashes or reversals. So a late wave, or a late
        log, is a far likelier cause of a response there than an interaction is.
        """
        memory = self.model.memory
        delays = [(-1,), (memory,), (-1, 0), (memory - 1, memory)]
        pairs = reversed(self.pairs)
        return {mutual: own for own, mutual in pairs if tuple(d for _, d in own) in delays}

    def _column(self, term: Iterable[tuple[int, int]]) -> int:
        product = 0
        for index, delay in term:
            product ^= self._bits[index][delay]
        return product

    def _search(self) -> Iterator[tuple[sig.Term, sig.Term]]:
        model, n_inputs = self.model, len(self._bits)
        mutual = {self._column(term): term for term in reversed(model.terms) if sig.is_mutual(term)}
        mutual.pop(0, None)
        # Each term has one outermost delay, and up to two that lie further in.
        ends = {last: range(last) for last in range(model.memory, model.memory + _STEPS_BEYOND)}
        ends |= {-n: range(1 - n, model.memory) for n in range(1, _STEPS_BEFORE + 1)}
        for end, inner in ends.items():
            for n_more in range(3 if n_inputs * len(inner) ** 2 < _MOST_SELF_TERMS else 2):
                for others in combinations(inner, n_more):
                    for index in range(n_inputs):
                        own = tuple((index, delay) for delay in sorted([*others, end]))
                        if (column := self._column(own)) in mutual:
                            yield own, mutual[column]


def warn_of_next_kernel(model: Model, own: sig.Term, mutual: sig.Term) -> None:
    cause = "a self response may reach just outside the memory"
    message = (
        f"Part of the mutual response may be a self response: {sig.label(mutual, model.names)} "
        f"holds a response, but in this stimulus it is the very same product as the self term "
        f"{sig.label(own, model.names)}, just outside the memory. The pooled p-value leaves it "
        f"out. Check the alignment, and fit a longer memory if the stimulus allows it. {_ADVICE}"
    )
    warn(MutualDoubtWarning(message, cause))


def warn_of_collisions(
    data: StepData,
    model: Model,
    terms: Sequence[sig.Term],
    kernels: np.ndarray,
    noise: float,
    responding: sig.Term | None = None,
) -> None:
    """From one sensor's B1m1 kernels (terms, points) and the variance of their noise.

    ``responding`` is the clearest mirror, if the pooled test found a response in the mirrors.
    """
    highpass, seconds = data.info["highpass"], model.memory * data.step
    is_filtered = highpass and _FILTER_CYCLES / highpass > seconds
    is_early = bool(responding and _is_early(responding) and not is_filtered)
    if is_early:
        cause = "a self response begins before time 0"
        remedy = "Check the alignment, since the logged onsets may be late"
    elif _still_responding(terms, kernels, noise, model.memory) or (responding and not is_filtered):
        cause = "the self slices have not died away when the memory ends"
        remedy = "Fit a longer memory if the stimulus allows it"
    elif is_filtered:
        cause = f"the high-pass at {highpass:.3g} Hz draws responses out beyond {seconds:.3g} s"
        remedy = "Fit unfiltered data with drift= instead"
    else:
        return
    pairs = [pair for pair in Collisions(data, model).pairs if _is_early(pair[0]) == is_early]
    if pairs:
        own, mutual = (sig.label(term, model.names) for term in pairs[0])
        message = (
            f"Part of the mutual response may be a self response: {cause}, and in this stimulus "
            f"the omitted self term {own} is the very same product as the mutual term {mutual}. "
            f"No test can part them. {remedy}. {_ADVICE}"
        )
        warn(MutualDoubtWarning(message, cause))


def _is_early(term: sig.Term) -> bool:
    return term[0][1] < 0


def _still_responding(
    terms: Sequence[sig.Term], kernels: np.ndarray, noise: float, memory: int
) -> bool:
    own = [row for row, term in enumerate(terms) if 0 < len(term) <= 2 and not sig.is_mutual(term)]
    powers = np.mean(kernels[own] ** 2, axis=1)
    last = powers[[sig.span(terms[row]) == memory - 1 for row in own]]
    return bool((last > _DIED_AWAY**2 * powers.max(initial=0) + _NOISE_RATIO**2 * noise).any())
