"""The step-locked time base, and band-limited interpolation onto it."""

from functools import cache
from math import ceil

import numpy as np
from scipy import sparse

HALF_WIDTH = 16  # samples on each side that an interpolated point draws on
ON_SAMPLE = 0.02  # samples; an onset this near a sample is on it
_PHASES = 4096
_KAISER_BETA = 8.0
# Clocks drift by tens of ppm; 216.01 samples a step should give 216 points, as 215.99 do.
_DRIFT = 2e-4


def points_per_step(samples_per_step: float) -> int:
    return ceil(samples_per_step * (1 - _DRIFT))


def interpolate(data: np.ndarray, positions: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Sample data (channels, samples) at positions (steps, points): (steps, channels, points).

    Each step draws only on the samples between its ``bounds`` (2, steps); past them the
    data are continued by point reflection, which keeps their value and slope.
    """
    whole, phase = np.divmod(np.rint(positions * _PHASES).astype(np.int64), _PHASES)
    taps = whole[..., None] + np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)
    weights = _windowed_sinc()[phase]
    samples = np.ascontiguousarray(data.T)
    first, last = bounds[0, :, None, None], bounds[1, :, None, None] - 1
    near = (taps[:, 0, 0] < bounds[0]) | (taps[:, -1, -1] >= bounds[1])
    edge = np.clip(taps[near], first[near], last[near])
    mirror = np.clip(2 * edge - taps[near], first[near], last[near])
    taps[near] = edge
    points = _weighted_sums(samples, taps, weights)
    if near.any():
        points[near] = 2 * points[near] - _weighted_sums(samples, mirror, weights[near])
    return np.ascontiguousarray(points.transpose(0, 2, 1))


def _weighted_sums(samples: np.ndarray, taps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    starts = np.arange(0, taps.size + 1, taps.shape[-1])
    shape = (len(starts) - 1, len(samples))
    matrix = sparse.csr_array((weights.ravel(), taps.ravel(), starts), shape)
    return (matrix @ samples).reshape(*taps.shape[:2], -1)


@cache
def _windowed_sinc() -> np.ndarray:
    """(phases, taps). Each row sums to 1, so that a DC offset leaves no ripple."""
    distance = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / HALF_WIDTH) ** 2))
    weights[0] = distance[0] == 0
    return weights / weights.sum(axis=1, keepdims=True)
