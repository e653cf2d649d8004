"""The route through sums by state and the Walsh transform.

It needs a few bits per step of which every delayed input is an exclusive-or. With a short
memory those bits are the state itself. Where the inputs are shifts of one m-sequence they
are its shift register, and the route is the fast m-transform. Either way each B1m1 column
of the S-matrix is the Walsh function of a bit mask, so that

    moments[i] = walsh(sums)[mask[i]]        gram[i, j] = walsh(counts)[mask[i] ^ mask[j]]
"""

from functools import cached_property
from typing import Self

import numpy as np

from ..coding import KernelMap, kernel_masks
from ..model import Model
from ..timeline import Timeline
from ..transforms import mobius, walsh
from .base import Solution, Solver, Undetermined
from .binning import Binning

_FEW_KERNELS, _FEW_STATES = 64, 2**10


class StateSolver(Solver):
    def __init__(
        self, timeline: Timeline, model: Model, coding: str, bits: list[int], masks: np.ndarray
    ) -> None:
        """``bits`` are the factors that make a step's state; ``masks`` has one entry per factor.

        The lowest bit of such a mask says that the factor is inverted.
        """
        super().__init__(timeline, model, coding, "B1m1")
        self.n_sums = 2 ** len(bits)
        self.binning = Binning(step_states(timeline, model, bits), self.n_sums)
        combined = np.bitwise_xor.reduce(np.append(masks, 0)[model.factors], axis=0)
        self.masks = combined >> 1
        self.signs = 1.0 - 2.0 * (combined & 1)

    @classmethod
    def detect(cls, timeline: Timeline, model: Model, coding: str) -> Self | None:
        most_bits = len(timeline).bit_length()  # more states than steps would gain nothing
        if model.is_full or model.n_bits <= most_bits:
            bits = list(range(model.n_bits))
            route = _FullSolver if model.is_full else cls
            return route(timeline, model, coding, bits, 2 << np.array(bits))  # type: ignore[return-value]
        found = _find_register(timeline, model, most_bits)
        return cls(timeline, model, coding, *found) if found else None

    def add(self, sums: np.ndarray, steps: slice, responses: np.ndarray) -> None:
        self.binning.add(sums, steps, responses)

    def moments(self, sums: np.ndarray) -> np.ndarray:
        if len(self.masks) <= _FEW_KERNELS and self.n_sums <= _FEW_STATES:
            return self._columns @ sums
        moments = walsh(sums)[self.masks]
        moments *= self.signs[:, None]
        return moments

    @cached_property
    def _columns(self) -> np.ndarray:
        """(kernels, states): so few rows of the transform are quicker than all of it."""
        odd = np.bitwise_count(self.masks[:, None] & np.arange(self.n_sums)) & 1
        return self.signs[:, None] * (1.0 - 2.0 * odd)

    def gram(self, keep: np.ndarray | None) -> np.ndarray:
        spectrum = walsh(self.binning.counts(keep))
        gram = np.empty((len(self.masks), len(self.masks)))
        for start in range(0, len(gram), 256):
            rows = slice(start, start + 256)
            gram[rows] = spectrum[self.masks[rows, None] ^ self.masks]
            gram[rows] *= self.signs[rows, None] * self.signs
        return gram.T

    def inverse(self, keep: np.ndarray | None) -> KernelMap:
        counts = self.binning.counts(keep)
        if len(np.unique(self.masks)) < len(self.masks):
            raise Undetermined
        # Whole periods of an m-sequence show every state equally often, but for one.
        usual = np.median(counts)
        odd = np.flatnonzero(counts != usual)
        if len(odd) > 1 or usual == 0:
            return super().inverse(keep)
        # The Gram matrix is then a multiple of the identity plus one outer product.
        state = odd[0] if odd.size else 0
        row = self.signs * (1.0 - 2.0 * (np.bitwise_count(self.masks & state) & 1))
        diagonal, excess = usual * self.n_sums, counts[state] - usual
        if diagonal + excess * len(row) == 0:
            raise Undetermined
        pull = row * excess / (diagonal + excess * len(row))
        return lambda moments: (moments - np.outer(pull, row @ moments)) / diagonal


class _FullSolver(StateSolver):
    """One kernel per state: a transform of the mean response to each state."""

    def solve(self, sums: np.ndarray, keep: np.ndarray | None = None) -> Solution:
        counts = self.binning.counts(keep)
        if not counts.all():
            raise Undetermined
        means = sums * (1.0 / counts[:, None])
        masks = kernel_masks(self.model)
        if self.coding == "B01":
            kernels = mobius(means)[masks]
        else:
            kernels = self.to_coding(walsh(means)[masks] / self.n_sums)
        return Solution(kernels, np.einsum("sc,sc->c", means, sums), counts @ means)

    def is_determined(self) -> bool:
        return bool(self.binning.counts().all())

    def inverse(self, keep: np.ndarray | None) -> KernelMap:
        weights = 1.0 / (self.binning.counts(keep)[:, None] * self.n_sums**2)
        by_mask = np.argsort(self.masks)
        return lambda moments: walsh(weights * walsh(moments[by_mask]))[self.masks]


def step_states(timeline: Timeline, model: Model, bits: list[int]) -> np.ndarray:
    """For each step, the number whose binary digits are the given factors."""
    numbers = np.zeros(len(timeline), np.int64)
    for digit, factor in enumerate(bits):
        index, delay = divmod(factor, model.memory)
        numbers |= timeline.values[index, timeline.places - delay].astype(np.int64) << digit
    return numbers


def _find_register(
    timeline: Timeline, model: Model, most_bits: int
) -> tuple[list[int], np.ndarray] | None:
    """Write every factor as an exclusive-or of a few, by elimination over GF(2).

    Each series is one long integer with a bit per place, so a delay is a shift.
    """
    at_steps = np.zeros(len(timeline.known), np.int8)
    at_steps[timeline.places] = 1
    ones = _as_integer(at_steps)
    pivots = {ones.bit_length(): (ones, 1)}
    bits: list[int] = []
    masks: list[int] = []
    for series in map(_as_integer, timeline.values):
        for delay in range(model.memory):
            rest, mask = (series << delay) & ones, 0
            while pivot := pivots.get(rest.bit_length()):
                rest, mask = rest ^ pivot[0], mask ^ pivot[1]
            if rest:
                if len(bits) == most_bits:
                    return None
                pivots[rest.bit_length()] = (rest, mask ^ (2 << len(bits)))
                mask = 2 << len(bits)
                bits.append(len(masks))
            masks.append(mask)
    return bits, np.array(masks)


def _as_integer(series: np.ndarray) -> int:
    return int.from_bytes(np.packbits(series, bitorder="little").tobytes(), "little")
