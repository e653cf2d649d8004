"""Filters that make the noise white in space and time, and the scores of what they give.

A response has one topography, or few, and is smooth in time. White noise has neither trait.
Values are (steps, sensors, points).
"""

from functools import cached_property
from math import ceil

import numpy as np
from scipy import linalg, ndimage

from ..noise import spatial
from ..noise.temporal import Windows, whitening
from .residualize import Residualizer
from .scores import Scores

_BIN_SECONDS = 0.008
_REACH_SECONDS = 0.1  # of the filters in time
_SMOOTHING_SECONDS = 0.015  # the standard deviation of a Gaussian
_STRONGEST, _GUIDED = 48, 2  # components; see `_spatial_filters`
_WEIGHING_BINS, _WEIGHING_ROUNDS = 16, 3
_LEAST_VALUES = 8  # in a step; with fewer, an artifact cannot be told from a tail of the noise
_LENIENCE = 20  # over the values in a step: how far chance lifts its power above the median
_SHRINKAGE = 1e-3  # of a typical component's variance
_VALUES_AT_ONCE = 2**20


def n_bins(n_points: int, step: float) -> int:
    return int(np.clip(round(step / _BIN_SECONDS), 1, n_points))


def binned(values: np.ndarray, count: int) -> np.ndarray:
    """Means over so many bins, along the last axis."""
    if count == (n_points := values.shape[-1]):
        return values
    bins = np.arange(n_points) * count // n_points
    weights = (np.eye(count)[bins] / np.bincount(bins)).astype(np.result_type(values, np.float32))
    means = values.reshape(-1, n_points) @ weights
    return means.reshape(*values.shape[:-1], count)


class Whitening:
    """Filters in space and time, learnt from noise in which every sensor varies.

    The components come strongest first, and none draws on a weaker one. So the first few are
    themselves a white version of the noise's strongest principal components.
    ``follows`` (steps,) says whether a step comes directly after the one before it, and
    ``first_order`` holds the self kernels of that order, (kernels, sensors, points).

    Attributes
    ----------
    noise : (steps, components, points) the noise itself, once filtered
    topography : (components,) in which the first-order kernels are strongest; of length 1
    """

    def __init__(
        self,
        noise: np.ndarray,
        follows: np.ndarray,
        step: float,
        first_order: np.ndarray | None = None,
    ) -> None:
        self._sfreq = noise.shape[2] / step
        first_order = noise[:0] if first_order is None else first_order
        self._spatial = _spatial_filters(noise, first_order)
        series = self._series(noise)
        windows = Windows(follows, noise.shape[2], self._sfreq)
        self._predictors = windows.predictors(series, series.std(axis=1).astype(float))
        filtered = self._in_time(series, follows)
        # The components differ in their spectra, so filtering in time has correlated them again.
        covariance = spatial.products(filtered) / filtered[:, 0].size
        covariance += _SHRINKAGE * np.diag(covariance.diagonal())
        self._again = linalg.inv(linalg.cholesky(covariance, lower=True))
        self.noise = _mixed(self._again, filtered)
        self.topography = np.eye(len(self._again))[0]
        if len(first_order):
            kernels = self.filtered(first_order, np.arange(len(first_order)) > 0)
            self.topography = np.linalg.eigh(spatial.products(kernels))[1][:, -1]

    def filtered(self, values: np.ndarray, follows: np.ndarray) -> np.ndarray:
        """(steps, components, points)."""
        return _mixed(self._again, self._in_time(self._series(values), follows))

    def _series(self, values: np.ndarray) -> np.ndarray:
        return spatial.by_sensor(_mixed(self._spatial, values))

    def _in_time(self, series: np.ndarray, follows: np.ndarray) -> np.ndarray:
        steps = np.arange(len(follows))
        n_points = series.shape[1] // len(follows)
        since_break = steps - np.maximum.accumulate(steps * ~follows)
        position = since_break[:, None] * n_points + np.arange(n_points)
        white = whitening(self._predictors.astype(series.dtype), position.ravel()) @ series.T
        stretches = white.reshape(1 if follows.any() else len(steps), -1, len(series))
        ndimage.gaussian_filter1d(stretches, _SMOOTHING_SECONDS * self._sfreq, 1, output=stretches)
        return np.ascontiguousarray(stretches.reshape(len(steps), n_points, -1).mT)


class WhiteResiduals:
    """The residuals of the null model, weighed by `step_gains` in place, and then made white.

    Only residuals are filtered, since a filter would spread the self responses beyond the memory.
    ``first_order`` holds the null model's kernels of that order, (kernels, sensors, points).

    Attributes
    ----------
    topography : (components,) that of the first-order kernels, of length 1
    shape : the points and the components of a step
    """

    def __init__(
        self,
        residualizer: Residualizer,
        residuals: np.ndarray,
        first_order: np.ndarray,
        follows: np.ndarray,
        step: float,
    ) -> None:
        gains = step_gains(residuals, residualizer)
        if gains.min() < 1:
            residualizer = Residualizer(residualizer.design, residualizer.kept, gains)
            residuals *= gains[:, None, None]
            refit(residualizer, residuals, first_order)
        self.residualizer = residualizer
        self.step = step
        self._residuals = residuals
        self._whitening = Whitening(residuals, follows, step, first_order)
        self.topography = self._whitening.topography
        self.shape = (residuals.shape[2], len(self.topography))

    def scores(self, columns: np.ndarray, within_steps: np.ndarray) -> tuple[np.ndarray, ...]:
        """For columns (kernels, steps), u (kernels, blocks, points, components) and V.

        The kernels ``within_steps`` (kernels,) get residuals that were filtered step by step.
        """
        scores = Scores(self.residualizer, columns)
        if within_steps.all():
            values = scores.of(self._within_steps)
        else:
            values = scores.of(self._residualized(self._whitening.noise))
            if within_steps.any():
                values[within_steps] = scores.of(self._within_steps)[within_steps]
        return values.reshape(*values.shape[:2], *self.shape), scores.covariance

    def tested_scores(self) -> tuple[np.ndarray, ...]:
        """`scores` of the design's tested columns.

        A tested column may equal a null one of a neighbouring step. Residualizing has taken the
        noise from that step, so a filter across steps would see a break there that V ignores.
        """
        design = self.residualizer.design
        return self.scores(design.tested, design.continuing(ceil(_REACH_SECONDS / self.step)))

    @cached_property
    def _within_steps(self) -> np.ndarray:
        apart = np.zeros(len(self._residuals), bool)
        return self._residualized(self._whitening.filtered(self._residuals, apart))

    def _residualized(self, filtered: np.ndarray) -> np.ndarray:
        """(steps, points × components). Filtering has brought back some of the null columns."""
        result = np.empty(filtered.mT.shape, np.float32)
        for some in _batches(filtered):
            result[..., some] = self.residualizer.split(filtered[:, some])[0].mT
        return result.reshape(len(filtered), -1)


def refit(residualizer: Residualizer, residuals: np.ndarray, first_order: np.ndarray) -> None:
    """Take the null model out of residuals that have changed, and update its kernels, in place."""
    for some in _batches(residuals):
        residuals[:, some], change = residualizer.split(residuals[:, some])
        first_order[:, some] += change[residualizer.design.first_order]


def step_gains(values: np.ndarray, residualizer: Residualizer | None = None) -> np.ndarray:
    """(steps,) 1 for an ordinary step; for a noisier one, what brings it down to that level.

    An artifact also bends the covariance by which it is judged, and the fit of the null model if
    there is one. So both are redone with the gains of the round before.
    """
    coarse = binned(values, min(_WEIGHING_BINS, values.shape[2])).astype(np.float32)
    coarse = coarse[:, coarse.any(axis=(0, 2))]
    gains = np.ones(len(coarse), np.float32)
    if coarse[0].size < _LEAST_VALUES:
        return gains
    for number in range(_WEIGHING_ROUNDS):
        scaled = coarse * gains[:, None, None]
        if number and residualizer:
            weighted = Residualizer(residualizer.design, residualizer.kept, gains)
            for some in _batches(scaled):
                scaled[:, some] = weighted.split(scaled[:, some])[0]
        white = _mixed(principal_components(scaled)[:_STRONGEST], scaled)
        powers = np.mean(white**2, axis=(1, 2)) / gains**2
        gains = noise_gains(powers, 1 + _LENIENCE / white[0].size).astype(np.float32)
    return gains


def noise_gains(powers: np.ndarray, allowed: float) -> np.ndarray:
    """Factors that bring each power down to at most ``allowed`` times the median."""
    return np.maximum(1, powers / (allowed * np.median(powers) or np.inf)) ** -0.5


def _batches(values: np.ndarray) -> list[slice]:
    size = max(1, _VALUES_AT_ONCE // values[:, 0].size)
    return [slice(start, start + size) for start in range(0, values.shape[1], size)]


def principal_components(noise: np.ndarray) -> np.ndarray:
    """(components, sensors), strongest first, with outputs of equal power."""
    return spatial.leading_whitener(spatial.products(noise), _SHRINKAGE)[::-1]


def _spatial_filters(noise: np.ndarray, first_order: np.ndarray) -> np.ndarray:
    """(components, sensors): the strongest principal components, and a few mixtures of the rest.

    The rest hold little but the noise of the electrodes. Only the mixtures in which the self
    responses are strongest are kept of them, so that a dense cap loses nothing there.
    """
    strongest, rest = np.split(principal_components(noise), [_STRONGEST])
    if not len(rest) or not len(first_order):
        return strongest
    mixtures = np.linalg.eigh(spatial.products(rest @ first_order))[1].T[::-1]
    return np.vstack([strongest, mixtures[:_GUIDED] @ rest])


def _mixed(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return weights.astype(values.dtype) @ values  # single precision stays so, to halve the memory
