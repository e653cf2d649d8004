"""The route for many inputs that are circular shifts of one cycle, of any kind.

The extra step of an extended m-sequence breaks the algebra that the fast m-transform needs.
But every column of the S-matrix is still a shift of one of a few *waves*, the products of
the cycle with its own shifts. So moments and Gram matrix are circular correlations, by FFT.
"""

from typing import Self

import numpy as np
import scipy  # loads scipy.fft only when it is used

from ..model import Model
from ..timeline import Timeline
from .base import Solver
from .binning import Binning

_LEAST_INPUTS = 16  # with fewer, a step's inputs do not tell its place in the cycle
_MOST_WAVES = 24


class ShiftSolver(Solver):
    def __init__(
        self, timeline: Timeline, model: Model, coding: str, cycle: np.ndarray, phases: np.ndarray
    ) -> None:
        """``cycle`` is (period, inputs), and ``phases`` gives each step's row of it."""
        super().__init__(timeline, model, coding, "B1m1")
        self.n_sums = len(cycle)
        self.cycle = Timeline.build(cycle, np.zeros(len(cycle), int), "cyclic", model.memory)
        self.binning = Binning(phases, len(cycle))

    @classmethod
    def detect(cls, timeline: Timeline, model: Model, coding: str) -> Self | None:
        if len(model.names) < _LEAST_INPUTS or not (found := _find_cycle(timeline, model.memory)):
            return None
        lags = _find_lags(found[0])
        if lags is None:
            return None
        solver = cls(timeline, model, coding, *found)
        return solver if solver.find_waves(found[0][:, 0], lags) else None

    def find_waves(self, first_input: np.ndarray, lags: list[int]) -> bool:
        patterns: dict[tuple[int, ...], int] = {}
        wave_of, lag_of = [], []
        for term in self.model.slices:
            total = [lags[index] + delay for index, delay in term]
            lag_of.append(total[0] if term else 0)
            pattern = tuple((lag - total[0]) % self.n_sums for lag in total)
            wave_of.append(patterns.setdefault(pattern, len(patterns)))
        if len(patterns) > _MOST_WAVES:
            return False
        signs = 1.0 - 2.0 * first_input
        ones = np.ones(self.n_sums)
        waves = [np.prod([ones, *(np.roll(signs, lag) for lag in p)], axis=0) for p in patterns]
        self.spectra = scipy.fft.rfft(waves)
        self.waves = np.array(wave_of)[self.model.slice_index]
        self.lags = (np.array(lag_of)[self.model.slice_index] + self.model.shifts) % self.n_sums
        return True

    def add(self, sums: np.ndarray, steps: slice, responses: np.ndarray) -> None:
        self.binning.add(sums, steps, responses)

    def moments(self, sums: np.ndarray) -> np.ndarray:
        moments = np.empty((self.model.n_kernels, sums.shape[1]))
        moments[0] = sums.sum(axis=0)
        for start in range(0, sums.shape[1], 8):  # few enough columns to stay in cache
            columns = slice(start, start + 8)
            spectrum = scipy.fft.rfft(np.ascontiguousarray(sums[:, columns].T))
            for wave in range(1, len(self.spectra)):
                correlation = scipy.fft.irfft(spectrum * self.spectra[wave].conj(), self.n_sums)
                rows = self.waves == wave
                moments[rows, columns] = correlation[:, self.lags[rows]].T
        return moments

    def gram(self, keep: np.ndarray | None) -> np.ndarray:
        counts = self.binning.counts(keep)
        usual = int(np.median(counts))
        gram = np.empty((len(self.lags), len(self.lags)))
        for wave, spectrum in enumerate(self.spectra):
            correlations = usual * np.rint(
                scipy.fft.irfft(self.spectra * spectrum.conj(), self.n_sums)
            )
            twice = np.tile(correlations, 2).ravel()  # spares a modulo per entry
            base = (2 * self.waves + 1) * self.n_sums - self.lags
            for row in np.flatnonzero(self.waves == wave):
                gram[row, row:] = twice[base[row:] + self.lags[row]]
        gram = gram.T
        for excess in np.setdiff1d(counts - usual, 0):
            gram = self._add_gram(gram, self.cycle.take(counts - usual == excess), excess)
        return gram


def _find_cycle(timeline: Timeline, memory: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Take the distinct states, in the order first shown, for the cycle; check that it is one."""
    known = np.flatnonzero(timeline.known)
    packed = np.ascontiguousarray(np.packbits(timeline.values, axis=0).T[known])
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    phases = np.full(len(timeline.known), -1)
    phases[known] = np.argsort(np.argsort(first))[which]
    jumps = np.append(0, np.cumsum((np.diff(phases) - 1) % len(first) != 0))
    if (jumps[timeline.places] != jumps[timeline.places - (memory - 1)]).any():
        return None
    return timeline.values.T[known[np.sort(first)]], phases[timeline.places]


def _find_lags(cycle: np.ndarray) -> list[int] | None:
    """How far each input lags behind the first, if all are shifts of it."""
    # A byte holds eight steps, since a search among only two letters is slow.
    wrapped = np.ascontiguousarray(cycle.T, np.uint8).take(range(len(cycle) + 7), 1, mode="wrap")
    words = sum(wrapped[:, bit : bit + len(cycle)] * 2**bit for bit in range(8))
    series = [word.tobytes() for word in np.asarray(words)]
    twice = series[0] * 2
    found = [twice.find(one) for one in series]
    return None if -1 in found else [-at % len(cycle) for at in found]
