"""A smooth, decaying prior on each slice, and the marginal likelihood that sets it.

A slice is an envelope times a smooth random series (a critically damped autoregression of
order 2). The inverse covariances of that series and of the noise are both banded, so the
likelihoods of all slices come from one banded Cholesky factor, in time linear in their length.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, special

# A prior is four numbers per slice, all logarithms: the envelope's height; the smoothness and
# the envelope's peak, in seconds; and the envelope's width in log time.
HEIGHT, SMOOTHNESS, PEAK, WIDTH = range(4)
_USUAL = np.array([0.0, np.log(0.012), np.log(0.14), np.log(1.0)])
_LEEWAY = np.array([np.inf, 0.7, 0.5, 0.5])  # standard deviations around the usual
_TIME_OFFSET = 0.02  # seconds; keeps log time finite at the onset
_TAIL = 2.0
_SMOOTHEST = 300.0  # samples; beyond, the factor would lose its precision
_CLEAR = 4.0  # the log evidence from which a slice gets a shape of its own
_HEIGHT_STEP = 0.7
_SWEEPS = 6


@dataclass(frozen=True)
class Slices:
    """Estimates of slices at one spatial component, laid end to end, and their noise."""

    lengths: np.ndarray  # (slices,) in samples
    sfreq: float
    precision: np.ndarray  # (samples, lags) the band of the noise's inverse covariance
    weighted: np.ndarray  # (samples,) the estimates times that inverse covariance

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def position(self) -> np.ndarray:
        return positions(self.lengths)

    @cached_property
    def _log_time(self) -> np.ndarray:
        return np.log(self.position / self.sfreq + _TIME_OFFSET)

    def take(self, chosen: np.ndarray) -> "Slices":
        samples = np.repeat(chosen, self.lengths)
        return Slices(
            self.lengths[chosen], self.sfreq, self.precision[samples], self.weighted[samples]
        )

    def envelope(self, priors: np.ndarray) -> np.ndarray:
        height, _, peak, width = np.repeat(priors.T, self.lengths, axis=1)
        distance = (self._log_time - peak) * np.exp(-width)
        # Heavy tails, so that a response far from the peak is still believed if it is clear.
        return np.exp(height) * (1 + distance**2 / _TAIL) ** -_TAIL

    def roughness(self, priors: np.ndarray) -> np.ndarray:
        """(3, samples): the weights of lags 0 to 2 that whiten the smooth series."""
        pole = np.exp(-1 / np.minimum(np.exp(priors[:, SMOOTHNESS]) * self.sfreq, _SMOOTHEST))
        zero, square = np.zeros_like(pole), pole**2
        second = np.array([1 + square, -2 * pole, zero]) / (1 - square)
        later = np.array([zero + 1, -2 * pole, square]) * np.sqrt((1 + square) / (1 - square) ** 3)
        weights = np.repeat(later, self.lengths, axis=1)
        weights[:, self.starts] = [[1.0], [0.0], [0.0]]
        weights[:, self.starts[self.lengths > 1] + 1] = second[:, self.lengths > 1]
        return weights

    def factor(self, envelope: np.ndarray, roughness: np.ndarray) -> np.ndarray:
        """The banded Cholesky factor of the smooth series' inverse posterior covariance."""
        width, n_samples = self.precision.shape[1], len(envelope)
        band = self.precision * sliding_window_view(np.append(envelope, np.zeros(width - 1)), width)
        band *= envelope[:, None]
        for far in range(min(3, n_samples)):
            for near in range(far + 1):
                band[: n_samples - far, far - near] += (roughness[far] * roughness[near])[far:]
        return linalg.cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False)

    def evidence(self, priors: np.ndarray) -> np.ndarray:
        """(slices,) the log of how much likelier each estimate is with its prior than as noise."""
        envelope, roughness = self.envelope(priors), self.roughness(priors)
        lower = self.factor(envelope, roughness)
        half, _ = linalg.lapack.dtbtrs(lower, envelope * self.weighted, uplo="L")
        return np.add.reduceat(half**2 / 2 + np.log(roughness[0] / lower[0]), self.starts)


def positions(lengths: np.ndarray) -> np.ndarray:
    """Each sample's place within its slice."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def fit_priors(slices: Slices, kinds: np.ndarray, largest: float) -> tuple[np.ndarray, float]:
    """The priors (slices, 4), and the log evidence that there is any response.

    Slices of one kind share what is likely for their heights. No estimate exceeds ``largest``.
    """
    usual = _USUAL
    least = -0.5 * np.log(slices.precision[:, 0].max() * slices.lengths.max()) - 1
    heights = np.arange(least, np.log(max(largest, np.exp(least))) + 2 * _HEIGHT_STEP, _HEIGHT_STEP)
    for _ in range(2):
        priors = np.tile(usual, (len(kinds), 1))
        shifts = heights[:, None] * np.eye(4)[HEIGHT]
        table = np.array([slices.evidence(priors + shift) for shift in shifts]).T
        priors[:, HEIGHT], evidence = _likely_heights(table, heights, kinds)
        clear = evidence > _CLEAR
        if not clear.any():
            break
        priors[clear] = _climb(slices.take(clear), priors[clear], usual)
        usual = np.average(priors[clear], axis=0, weights=np.log(evidence[clear]))
        usual[HEIGHT] = 0.0
    return priors, evidence.sum()


def _likely_heights(
    table: np.ndarray, heights: np.ndarray, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From evidence (slices, heights): each slice's expected height, and its evidence overall.

    How often each height occurs in a kind is learnt from the slices, by expectation and
    maximisation. So where most slices are empty, as at high orders, all are shrunk harder.
    """
    expected, evidence = np.empty((2, len(table)))
    for kind in np.unique(kinds):
        rows = table[kinds == kind]
        shares = np.ones(len(heights)) / len(heights)
        for _ in range(30):
            chances = special.softmax(rows + np.log(shares), axis=1)
            shares = (chances.sum(axis=0) + 1 / len(heights)) / (len(rows) + 1)
        expected[kinds == kind] = chances @ heights
        evidence[kinds == kind] = special.logsumexp(rows + np.log(shares), axis=1)
    return expected, evidence


def _climb(slices: Slices, priors: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """A compass search for every slice at once, since one factor scores them all."""

    def score(tried: np.ndarray) -> np.ndarray:
        return slices.evidence(tried) - (((tried - usual) / _LEEWAY) ** 2).sum(axis=1) / 2

    best, strides = score(priors), np.full(priors.shape, 0.4)
    for number in np.tile(np.arange(4), _SWEEPS):
        moved = np.zeros(len(priors), bool)
        for sign in (1, -1):
            tried = priors.copy()
            tried[:, number] += sign * strides[:, number]
            found = score(tried)
            better = found > best
            priors[better], best[better] = tried[better], found[better]
            moved |= better
        strides[:, number] *= np.where(moved, 1.3, 0.5)
    return priors
