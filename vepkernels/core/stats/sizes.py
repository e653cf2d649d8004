"""Intervals for the size of a waveform without its noise, and for the ratio of two sizes.

Noise adds N to the mean square x² of a waveform, so ``x² - N`` estimates its true power P.
That estimate has a variance of about ``v (4P + 2N)``, where v is the variance of the noise along
the waveform. The interval holds every P that the estimate does not reject.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..checks import check_level
from .deviations import Deviations


class Interval(NamedTuple):
    value: float
    lower: float
    upper: float


class Noisy(NamedTuple):
    """A waveform with draws of its noise, whose outer products add up to its covariance."""

    values: np.ndarray  # (samples,)
    draws: np.ndarray  # (draws, samples), such as the deviations of blocks
    dof: float

    @classmethod
    def of(cls, values: np.ndarray, errors: Deviations) -> "Noisy":
        """Of values (channels, rows, points), laid end to end."""
        draws = errors.values.transpose(2, 0, 1, 3).reshape(errors.n_blocks, -1).astype(float)
        dof = np.median(errors.spread(lambda rows: rows).freedom)
        return cls(values.ravel(), draws, float(dof))


def rms_interval(values: np.ndarray, errors: Deviations, level: float) -> Interval:
    """For the root mean square of values (channels, rows, points)."""
    return size_interval(Noisy.of(values, errors), level)


def size_interval(wave: Noisy, level: float) -> Interval:
    """For the root mean square of a waveform."""
    check_level(level)
    power = np.mean(wave.values**2)
    noise = np.sum(wave.draws**2) / len(wave.values)
    along = wave.draws @ wave.values / len(wave.values)
    variance = np.sum(along**2) / (power or np.inf)
    slack = special.stdtrit(wave.dof, 0.5 + level / 2) ** 2 * variance
    corrected = power - noise
    # The roots of (corrected - P)² = slack × (4P + 2N).
    middle = corrected + 2 * slack
    half = np.sqrt(max(4 * slack * (corrected + slack) + 2 * slack * noise, 0))
    # An estimate below zero is luck, and rules out no more than one of zero.
    upper = max(middle + half, 2 * slack + np.sqrt(4 * slack**2 + 2 * slack * noise))
    lower = middle - half if corrected > np.sqrt(2 * slack * noise) else 0.0
    return Interval(*np.sqrt(np.clip([corrected, lower, upper], 0, None)).tolist())


def size_ratio(above: Noisy, below: Noisy, level: float, is_paired: bool = False) -> Interval:
    """For the ratio of two sizes. ``is_paired``: their draws come from the same blocks or people.

    A person whose responses are all large then adds nothing to the error of the ratio.
    """
    correlation = 0.0
    if is_paired:
        a, b = (wave.draws @ wave.values for wave in (above, below))
        correlation = float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or np.inf))
    return ratio_interval(size_interval(above, level), size_interval(below, level), correlation)


def ratio_interval(above: Interval, below: Interval, correlation: float = 0.0) -> Interval:
    """For the ratio of two sizes, from their own intervals (Donner & Zou's MOVER)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.divide(above.value, below.value)
        lower = _least_ratio(above, below, correlation)
        upper = np.divide(1.0, _least_ratio(below, above, correlation))
    return Interval(float(value), float(lower), float(upper))


def fieller(above: Noisy, below: Noisy, level: float) -> Interval:
    """For the ratio of two signed numbers, whose draws come from the same blocks.

    It holds each r for which above - r × below does not differ from zero (Fieller's interval).
    It is unbounded if the number below could be zero.
    """
    check_level(level)
    values = np.concatenate([above.values, below.values])
    draws = np.hstack([above.draws, below.draws])
    t = special.stdtrit(min(above.dof, below.dof), 0.5 + level / 2)
    (aa, ab), (_, bb) = np.outer(values, values) - t**2 * draws.T @ draws
    value = float(values[0] / values[1]) if values[1] else np.nan
    if bb <= 0:
        return Interval(value, -np.inf, np.inf)
    half = np.sqrt(max(ab**2 - aa * bb, 0))
    return Interval(value, float((ab - half) / bb), float((ab + half) / bb))


def _least_ratio(above: Interval, below: Interval, correlation: float) -> float:
    shared = correlation * (above.value - above.lower) * (below.upper - below.value)
    product = above.value * below.value - shared
    low = above.lower * (2 * above.value - above.lower)
    high = below.upper * (2 * below.value - below.upper)
    return low and low / (product + np.sqrt(max(product**2 - low * high, 0)))
