"""Statistics pooled over sensors and time, once the noise is white in both.

A response has one field, or few, and is smooth in time. Noise that is white has neither trait.
Values are (steps, sensors, points).
"""

from math import ceil

import numpy as np
from scipy import ndimage

from .. import signatures as sig
from ..noise import spatial
from ..noise.temporal import Windows, whitening
from .tested import Scores

_REACH_SECONDS = 0.1  # of the filters in time
_BIN_SECONDS = 0.008
_SMOOTHING_SECONDS = 0.015  # the standard deviation of a Gaussian
_MOST_COMPONENTS = 48  # the strongest; a denser cap adds little but the noise of its electrodes
_SHRINKAGE = 1e-3  # of a typical component's variance
_DELAY_SECONDS = 0.25  # a kernel this far back counts a quarter
_LEAST_VARIANCE = 1e-3  # under some patterns the noise can cancel wholly
_VALUES_AT_ONCE = 2**21


def n_bins(n_points: int, step: float) -> int:
    return int(np.clip(round(step / _BIN_SECONDS), 1, n_points))


def binned(values: np.ndarray, count: int) -> np.ndarray:
    """Means over so many bins, along the last axis."""
    if count == (n_points := values.shape[-1]):
        return values
    bins = np.arange(n_points) * count // n_points
    means = values.reshape(-1, n_points) @ (np.eye(count)[bins] / np.bincount(bins))
    return means.reshape(*values.shape[:-1], count)


class Whitening:
    """Filters in space and time, learnt from noise in which every sensor varies.

    ``follows`` (steps,) says whether a step comes directly after the one before it.

    Attributes
    ----------
    noise : (steps, components, points) the noise itself, once filtered
    """

    def __init__(self, noise: np.ndarray, follows: np.ndarray, step: float) -> None:
        self.sfreq = noise.shape[2] / step
        self.mixing = spatial.leading_whitener(
            spatial.products(noise), _SHRINKAGE, _MOST_COMPONENTS
        )
        series = self._mixed(noise)
        windows = Windows(follows, noise.shape[2], self.sfreq)
        self._predictors = windows.predictors(series, series.std(axis=1))
        filtered = self._in_time(series, follows)
        covariance = spatial.products(filtered) / filtered[:, 0].size
        self._again = spatial.leading_whitener(covariance, _SHRINKAGE)
        self.noise = self._again @ filtered

    def filtered(self, values: np.ndarray, follows: np.ndarray) -> np.ndarray:
        return self._again @ self._in_time(self._mixed(values), follows)

    def direction(self, kernels: np.ndarray) -> np.ndarray:
        """(components,) the field in which kernels (kernels, sensors, points) are strongest."""
        if not len(kernels):
            return np.eye(len(self._again))[-1]
        white = self.filtered(kernels, np.arange(len(kernels)) > 0)
        return np.linalg.eigh(spatial.products(white))[1][:, -1]

    def _mixed(self, values: np.ndarray) -> np.ndarray:
        mixed = self.mixing.astype(values.dtype) @ values
        return spatial.by_sensor(mixed).astype(float, copy=False)

    def _in_time(self, series: np.ndarray, follows: np.ndarray) -> np.ndarray:
        steps, n_points = np.arange(len(follows)), series.shape[1] // len(follows)
        since_break = steps - np.maximum.accumulate(steps * ~follows)
        position = since_break[:, None] * n_points + np.arange(n_points)
        white = whitening(self._predictors, position.ravel()) @ series.T
        stretches = white.reshape(1 if follows.any() else len(steps), -1, len(series))
        smooth = ndimage.gaussian_filter1d(stretches, _SMOOTHING_SECONDS * self.sfreq, axis=1)
        return np.ascontiguousarray(smooth.reshape(len(steps), n_points, -1).mT)


def kernel_powers(
    scores: Scores,
    residuals: np.ndarray,
    keep: np.ndarray,
    own_kernels: np.ndarray,
    follows: np.ndarray,
    step: float,
    signs: np.ndarray,
) -> np.ndarray:
    """(3, patterns): the tested kernels' power in their strongest field and in the self one,
    where near delays count most; and the power of the strongest kernel, wherever it lies.

    ``own_kernels`` are the first-order ones. Only residuals are filtered, since a filter would
    spread the self responses beyond the memory. A kernel that continues a self slice
    is filtered within each step, since that slice has taken the noise of the steps beside it.
    """
    clearing, design = scores.clearing, scores.clearing.design
    if not keep.all():
        spatial.fill_from_covariance(residuals, keep, spatial.Span.of(residuals, keep))
    white = Whitening(residuals, follows, step)
    direction = white.direction(own_kernels)

    def scored(filtered: np.ndarray) -> np.ndarray:
        return scores.of(clearing.split(filtered)[0].mT.reshape(len(filtered), -1))

    parts = scored(white.noise)
    if (continuing := design.continuing(ceil(_REACH_SECONDS / step))).any():
        parts[continuing] = scored(white.filtered(residuals, np.zeros_like(follows)))[continuing]
    variances = ((signs @ scores.covariance) * signs).sum(axis=2).clip(_LEAST_VARIANCE)
    weights = design.emphasis * np.array([_nearness(term, step) for term in design.terms])
    gains = np.sqrt(weights[:, None] / variances).astype(np.float32)  # (kernels, patterns)

    by_block = np.ascontiguousarray(parts.swapaxes(0, 1)).reshape(design.n_blocks, -1)
    powers, alone, size = [], [], max(1, _VALUES_AT_ONCE // by_block.shape[1])
    for start in range(0, len(signs), size):
        some = slice(start, start + size)
        sums = (signs[some].astype(np.float32) @ by_block).reshape(-1, *parts.shape[::2])
        sums *= gains.T[some, :, None]
        alone.append(np.vecdot(sums, sums))
        samples = sums.reshape(len(sums), -1, len(direction))
        products = (samples.mT @ samples).astype(float)
        powers.append([np.linalg.eigvalsh(products)[:, -1], products @ direction @ direction])
    each = np.vstack(alone)
    strongest = (each / np.where(each.any(axis=0), each.mean(axis=0), 1)).max(axis=1)
    return np.vstack([np.hstack(powers), strongest])


def difference_power(
    blocks: np.ndarray, white: Whitening, own_kernels: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """(patterns,) the power of the sum of blocks (blocks, steps, sensors, points) in one field.

    The strongest field is not sought: between conditions of unequal length it finds too much.
    """
    follows, direction = np.arange(blocks.shape[1]) > 0, white.direction(own_kernels)
    # One at a time: a block that leaked into the next would agree with it only when not flipped.
    series = np.array([(direction @ white.filtered(block, follows)).ravel() for block in blocks])
    return np.vecdot(signs @ (series @ series.T), signs)


def _nearness(term: sig.Term, step: float) -> float:
    """Responses fade with their delay, and with the time between the steps that interact."""
    return (1 + sig.span(term) * step / _DELAY_SECONDS) ** -2 / (1 + sig.span(sig.primary(term)))
