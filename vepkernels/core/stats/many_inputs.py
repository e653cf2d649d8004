"""Tests at each of many inputs, which all meet the same noise.

Every input's slice is the one recording correlated with another white sequence. So the slices'
noises are nearly independent and Gaussian, and have one covariance over sensors and time. The
inputs can then pool what they know of it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .sizes import Noisy

_SIMULATED, _SIMULATED_AT_ONCE = 5000, 250
_LEAST_TO_WHITEN = 16  # draws
_FLOOR = 0.01  # of the mean variance; what a filter has removed is not raised again
_FOLDS, _MOST_SHAPES = 10, 5
_POINTWISE_SHARE = 0.2  # of the false alarms


class InputNoise(NamedTuple):
    """Input i has the covariance scales[i]² × the mean over inputs j of Σ_b draws[j, b]²."""

    draws: np.ndarray  # (inputs, blocks, channels, times)
    scales: np.ndarray  # (inputs,)
    is_centred: bool  # the blocks add up to zero, which costs a degree of freedom

    @property
    def pooled(self) -> np.ndarray:
        """(draws, channels, times), whose outer products add up to the covariance at scale 1."""
        return self.draws.reshape(-1, *self.draws.shape[2:]) / np.sqrt(len(self.draws))

    @property
    def variance(self) -> np.ndarray:
        """(channels, times) at scale 1."""
        return np.sum(self.draws**2, axis=(0, 1)) / len(self.draws)

    @property
    def dof(self) -> float:
        """Satterthwaite's: where a few blocks hold most of the noise, only they count."""
        powers = np.sum(self.draws**2, axis=(0, 2, 3))
        n_blocks = powers.sum() ** 2 / (np.sum(powers**2) or np.inf)
        return len(self.draws) * max(float(n_blocks) - self.is_centred, 1.0)

    def mapped(self, linear: Callable[[np.ndarray], np.ndarray]) -> "InputNoise":
        return self._replace(draws=linear(self.draws))

    def around(self, values: np.ndarray, index: int, channel: int) -> Noisy:
        """One waveform of the values (inputs, channels, times), with its noise."""
        own = self._replace(draws=self.draws[:, :, [channel]])
        return Noisy(values[index, channel], self.scales[index] * own.pooled[:, 0], own.dof)

    def power_ratios(self, values: np.ndarray) -> np.ndarray:
        """(inputs, channels): the mean square of the values over that of their noise."""
        power = np.outer(self.scales**2, self.variance.mean(axis=1))
        return np.mean(values**2, axis=2) / np.where(power > 0, power, np.inf)


def best_channel_test(values: np.ndarray, noise: InputNoise) -> tuple[np.ndarray, float]:
    """For each input, how often noise alone gives so high a power ratio at its best channel.

    The noise is simulated with its covariance across channels, and its best channel is picked too.
    Also returns the median signal-to-noise ratio that this gives it.
    """
    pooled, rng = noise.pooled, np.random.default_rng(0)
    unit = noise._replace(scales=np.ones(1))
    maxima = []
    for _ in range(_SIMULATED // _SIMULATED_AT_ONCE):
        weights = rng.standard_normal((_SIMULATED_AT_ONCE, len(pooled)))
        maxima.append(unit.power_ratios(np.tensordot(weights, pooled, 1)).max(axis=1))
    observed = noise.power_ratios(values).max(axis=1)
    as_high = np.sum(np.concatenate(maxima) >= observed[:, None], axis=1)
    return (as_high + 1) / (_SIMULATED + 1), float(np.sqrt(np.median(maxima)))


def difference_p_values(sides: np.ndarray, parts: Sequence[InputNoise]) -> np.ndarray:
    """For each input, the p-value of "both sides have the same waveform", not yet corrected.

    sides : (2, inputs, channels, times)
    parts : the independent parts of the noise of their difference

    The difference is projected on the few shapes that the other inputs' responses have, and given
    Hotelling's T² test there. The input's own noise has no say in those shapes. A t test at each
    sample stands by for differences of any other shape.
    """
    difference = sides[0] - sides[1]
    n_inputs = len(difference)
    pointwise = np.array([*map(_pointwise_test(parts), range(n_inputs), difference)])
    if n_inputs == 1:
        return pointwise
    # Noise looks too small along directions that it helped to choose. So a third of the inputs
    # give the whitening, and the others measure the noise.
    learns = np.arange(n_inputs) % 3 == 2
    guide = [part._replace(draws=part.draws[learns]).pooled for part in parts if learns.any()]
    if sum(map(len, guide)) >= _LEAST_TO_WHITEN:
        whiten = _whitening(np.concatenate(guide))
        parts = [part._replace(draws=part.draws[~learns]) for part in parts]
    else:
        whiten = _standardizing(np.sum([part.variance for part in parts], axis=0))
    parts = [part.mapped(whiten) for part in parts]
    white = whiten(sides)
    scaled = white / parts[0].scales[:, None, None]
    noise_power = float(sum(part.variance.sum() for part in parts))
    most = int(min(part.dof for part in parts) // 3)
    shaped, folds = np.ones(n_inputs), np.arange(n_inputs) % _FOLDS
    for fold in np.unique(folds):
        shapes = _shapes(np.concatenate(scaled[:, folds != fold]), noise_power)[: max(most, 1)]
        test = _hotelling_test(parts, shapes)
        for index in np.flatnonzero(folds == fold).tolist():
            shaped[index] = test(index, white[0, index] - white[1, index])
    return np.minimum(shaped / (1 - _POINTWISE_SHARE), pointwise / _POINTWISE_SHARE).clip(max=1)


Test = Callable[[int, np.ndarray], float]  # from an input and its difference to a p-value


def _pointwise_test(parts: Sequence[InputNoise]) -> Test:
    variances = np.array([part.variance.ravel() for part in parts])
    dofs = np.array([part.dof for part in parts])

    def test(index: int, difference: np.ndarray) -> float:
        own = variances * np.array([[part.scales[index] ** 2] for part in parts])
        varies = own.any(axis=0)
        if not varies.any():
            return float(not difference.any())
        total = own[:, varies].sum(axis=0)
        t = np.abs(difference.ravel()[varies]) / np.sqrt(total)
        dof = 1 / ((1 / dofs) @ (own[:, varies] / total) ** 2)  # Welch's
        return min(2 * float(special.stdtr(dof, -t).min()) * len(t), 1.0)

    return test


def _hotelling_test(parts: Sequence[InputNoise], shapes: np.ndarray) -> Test:
    """T² = d' S⁻¹ d in k shapes; T² (dof - k + 1) / (dof k) follows F(k, dof - k + 1)."""
    along = [part.mapped(lambda x: np.tensordot(x, shapes, ((2, 3), (1, 2)))) for part in parts]
    covariances = [part.pooled.T @ part.pooled for part in along]
    dofs = np.array([part.mapped(lambda x: x[..., None]).dof for part in along])
    k = len(shapes)

    def test(index: int, difference: np.ndarray) -> float:
        own = [p.scales[index] ** 2 * one for p, one in zip(parts, covariances, strict=True)]
        inverse = np.linalg.pinv(sum(own), hermitian=True)
        shares = np.array([np.sum(inverse * one) for one in own])
        if not shares.any():
            return 1.0
        dof = max(shares.sum() ** 2 / np.sum(shares**2 / dofs), k)
        d = np.tensordot(shapes, difference, 2)
        return float(special.fdtrc(k, dof - k + 1, d @ inverse @ d * (dof - k + 1) / (dof * k)))

    return test


def _shapes(responses: np.ndarray, noise_power: float) -> np.ndarray:
    """(shapes, channels, times): the principal components that stand out from white noise.

    After the first comes its slope in time, which is what a change of latency adds.
    """
    flat = responses.reshape(len(responses), -1)
    powers, weights = np.linalg.eigh(flat @ flat.T)
    # The largest that noise gives (Marchenko & Pastur). Each side has half of the variance.
    edge = 0.6 * (np.sqrt(noise_power) + np.sqrt(len(flat))) ** 2
    n_shapes = int(np.clip(np.sum(powers > edge), 1, _MOST_SHAPES))
    shapes = list(np.tensordot(weights.T[::-1][:n_shapes], responses, 1))
    if responses.shape[2] > 2:
        shapes.insert(1, np.gradient(shapes[0], axis=1))
    orthonormal = np.linalg.qr(np.reshape(shapes, (len(shapes), -1)).T)[0]
    return orthonormal.T.reshape(-1, *responses.shape[1:])


def _standardizing(variance: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    spread = np.sqrt(variance.mean(axis=1, keepdims=True))
    return lambda values: values / np.where(spread > 0, spread, np.inf)


def _whitening(draws: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Makes noise like the draws (draws, channels, times) white, across channels and in time."""
    n_times = draws.shape[2]
    standardize = _standardizing(np.sum(draws**2, axis=0))
    draws = standardize(draws)
    variances, axes = np.linalg.eigh(np.tensordot(draws, draws, ((0, 2), (0, 2))) / n_times)
    mixing = axes.T * _inverse_root(variances, _FLOOR / 10)[:, None]
    spectrum = np.sum(np.abs(np.fft.rfft(mixing @ draws)) ** 2, axis=0).mean(axis=0) / n_times
    gains = _inverse_root(spectrum, _FLOOR)
    return lambda x: np.fft.irfft(gains * np.fft.rfft(mixing @ standardize(x)), n_times)


def _inverse_root(variances: np.ndarray, floor: float) -> np.ndarray:
    return 1 / np.sqrt(np.maximum(variances, floor * variances.mean() or 1.0))
