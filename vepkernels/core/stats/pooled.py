"""Statistics pooled over sensors and time, once the noise is white in both.

A response has one field, or few, and is smooth in time. Noise that is white has neither trait.
Values are (steps, sensors, points).
"""

from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import signatures as sig
from ..flip_test.p_values import corrected_p_values
from ..noise import spatial
from ..noise.temporal import Windows, whitening
from .tested import Scores

_REACH_SECONDS = 0.1  # of the filters in time
_BIN_SECONDS = 0.008
_SMOOTHING_SECONDS = 0.015  # the standard deviation of a Gaussian
_MOST_COMPONENTS = 48  # the strongest; a denser cap adds little but the noise of its electrodes
_SHRINKAGE = 1e-3  # of a typical component's variance
_DELAY_SECONDS = 0.25  # a kernel this far back counts a quarter
_CLEARLY = 0.01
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
        series = self._series(noise)
        windows = Windows(follows, noise.shape[2], self.sfreq)
        self._predictors = windows.predictors(series, series.std(axis=1).astype(float))
        filtered = self._in_time(series, follows)
        covariance = spatial.products(filtered) / filtered[:, 0].size
        self._again = spatial.leading_whitener(covariance, _SHRINKAGE)
        self.noise = _mixed(self._again, filtered)

    def filtered(self, values: np.ndarray, follows: np.ndarray) -> np.ndarray:
        return _mixed(self._again, self._in_time(self._series(values), follows))

    def direction(self, kernels: np.ndarray) -> np.ndarray:
        """(components,) the field in which kernels (kernels, sensors, points) are strongest."""
        if not len(kernels):
            return np.eye(len(self._again))[-1]
        white = self.filtered(kernels, np.arange(len(kernels)) > 0)
        return np.linalg.eigh(spatial.products(white))[1][:, -1]

    def _series(self, values: np.ndarray) -> np.ndarray:
        return spatial.by_sensor(_mixed(self.mixing, values))

    def _in_time(self, series: np.ndarray, follows: np.ndarray) -> np.ndarray:
        steps, n_points = np.arange(len(follows)), series.shape[1] // len(follows)
        since_break = steps - np.maximum.accumulate(steps * ~follows)
        position = since_break[:, None] * n_points + np.arange(n_points)
        white = whitening(self._predictors.astype(series.dtype), position.ravel()) @ series.T
        stretches = white.reshape(1 if follows.any() else len(steps), -1, len(series))
        ndimage.gaussian_filter1d(stretches, _SMOOTHING_SECONDS * self.sfreq, 1, output=stretches)
        return np.ascontiguousarray(stretches.reshape(len(steps), n_points, -1).mT)


def _mixed(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return weights.astype(values.dtype) @ values  # single precision stays so, to halve the memory


class Mirrors(NamedTuple):
    """Self terms just past the memory that can be estimated, unlike their colliding twins."""

    columns: np.ndarray  # (terms, steps) in B1m1
    stand_for: list[sig.Term]  # the tested term that each one's twin equals; () if it has none


class Pool:
    """The evidence on the tested kernels in residuals that were made white.

    Only residuals are filtered, since a filter would spread the self responses beyond the memory.
    ``own_kernels`` are the first-order ones, and ``signs`` is (patterns, blocks).
    """

    def __init__(
        self,
        scores: Scores,
        residuals: np.ndarray,
        own_kernels: np.ndarray,
        follows: np.ndarray,
        step: float,
        signs: np.ndarray,
    ) -> None:
        self.scores, self.residuals, self.step, self.signs = scores, residuals, step, signs
        self.design, self.white = scores.clearing.design, Whitening(residuals, follows, step)
        self.direction = self.white.direction(own_kernels)
        self.parts = scores.of(self._cleared(self.white.noise))
        # A self slice that a kernel continues has taken the noise of the steps beside it.
        if (continuing := self.design.continuing(ceil(_REACH_SECONDS / step))).any():
            self.parts[continuing] = scores.of(self._within_steps)[continuing]

    def allowance(self, mirrors: Mirrors) -> np.ndarray | None:
        """(kernels, columns): the mirrors' own sums, if they show that self responses outlast."""
        if not mirrors.stand_for:
            return None
        scores = Scores(self.scores.clearing, mirrors.columns)
        parts = scores.of(self._within_steps)
        in_field = parts.reshape(*parts.shape[:2], -1, len(self.direction)) @ self.direction
        each = ((self.signs @ in_field) ** 2).sum(axis=2) / scores.variances(self.signs)
        power = self._weights(mirrors.stand_for) @ each
        if corrected_p_values(power[:1], power)[0] > _CLEARLY:
            return None
        sums = np.zeros(self.parts.shape[::2], np.float32)
        for term, part in zip(mirrors.stand_for, parts, strict=True):
            if term:
                sums[self.design.terms.index(term)] += part.sum(axis=0)
        return sums

    def powers(self, allowance: np.ndarray | None = None) -> np.ndarray:
        """(3, patterns): the kernels' weighted power in their strongest field and in the self one,
        and the power of the strongest kernel of the lowest order.

        The data must exceed the flips and the ``allowance`` together.
        """
        signs, parts, direction = self.signs.astype(np.float32), self.parts, self.direction
        weights = np.sqrt(self._weights(self.design.terms), dtype=np.float32)[:, None]
        gains = (weights / np.sqrt(self.scores.variances(signs))).T  # (patterns, kernels)
        by_block = np.ascontiguousarray(parts.swapaxes(0, 1)).reshape(signs.shape[1], -1)
        pooled, alone, size = [], [], max(1, _VALUES_AT_ONCE // by_block.shape[1])
        for start in range(0, len(signs), size):
            sums = (signs[start : start + size] @ by_block).reshape(-1, *parts.shape[::2])
            sums *= gains[start : start + size, :, None]
            if allowance is not None:
                sums[0 if start else 1 :] += weights * allowance
            alone.append(np.vecdot(sums, sums))
            samples = sums.reshape(len(sums), -1, len(direction))
            products = (samples.mT @ samples).astype(float)
            pooled.append([np.linalg.eigvalsh(products)[:, -1], products @ direction @ direction])
        # Higher orders are so many that some are bound to be like an omitted self term.
        each = np.vstack(alone)[:, self.design.emphasis == self.design.emphasis.max()]
        strongest = (each / np.where(each.any(axis=0), each.mean(axis=0), 1)).max(axis=1)
        return np.vstack([np.hstack(pooled), strongest])

    @cached_property
    def _within_steps(self) -> np.ndarray:
        apart = np.zeros(len(self.residuals), bool)
        return self._cleared(self.white.filtered(self.residuals, apart))

    def _cleared(self, filtered: np.ndarray) -> np.ndarray:
        cleared = np.empty(filtered.mT.shape, np.float32)
        size = max(1, _VALUES_AT_ONCE // (2 * filtered[:, 0].size))  # clearing holds each twice
        for start in range(0, filtered.shape[1], size):
            some = slice(start, start + size)
            cleared[..., some] = self.scores.clearing.split(filtered[:, some])[0].mT
        return cleared.reshape(len(filtered), -1)

    def _weights(self, terms: list[sig.Term]) -> np.ndarray:
        return np.array(
            [0.5 ** len(term) * _nearness(term, self.step) if term else 1 for term in terms]
        )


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
