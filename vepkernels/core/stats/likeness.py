"""How one waveform stands to another: the ratio of their sizes, and the difference in latency."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .sizes import Interval, Noisy, size_interval, size_ratio

UNKNOWN = Interval(np.nan, np.nan, np.nan)
_RESAMPLES = 400
_CLEAR = 1 / 3  # of its size, which the lower limit of a response must pass for it to be timed
_MOST_LAG = 0.04  # seconds; a further crest belongs to another cycle of the response


class Likeness(NamedTuple):
    first_size: Interval
    second_size: Interval
    ratio: Interval  # first over second
    latency_difference: Interval  # seconds by which the first is later

    def columns(self) -> dict[str, float]:
        """As a row of a table."""
        row = {"first_rms": self.first_size.value, "second_rms": self.second_size.value}
        for name in ("ratio", "latency_difference"):
            value, lower, upper = getattr(self, name)
            row |= {name: value, f"{name}_lower": lower, f"{name}_upper": upper}
        return row


def likeness(
    first: Noisy,
    second: Noisy,
    sfreq: float,
    rng: np.random.Generator,
    *,
    is_paired: bool = False,
    level: float = 0.95,
) -> Likeness:
    """Compare two equally long waveforms. ``is_paired``: their draws come from the same blocks.

    The latency is unknown where either waveform could be noise alone, or one is upside down.
    """
    sizes = size_interval(first, level), size_interval(second, level)
    lag = UNKNOWN
    if all(size.lower > _CLEAR * size.value for size in sizes):
        lag = _lag_interval(first, second, sfreq, rng, is_paired, level)
    return Likeness(*sizes, size_ratio(first, second, level, is_paired), lag)


def best_lags(first: np.ndarray, second: np.ndarray, sfreq: float) -> np.ndarray:
    """The seconds by which each waveform (..., samples) of the first follows the second's.

    That is the lag L with the highest r(L) = Σ a(t + L) b(t) / sqrt(Σ a(t + L)² Σ b(t)²). All sums
    run over the overlap alone, so that cutting a waveform off does not pull L towards zero. A
    parabola places the crest between samples. It is ±inf if it lies beyond the lags tried.
    """
    r = _correlations(first, second, sfreq)
    most = len(r) // 2
    crest = r.argmax(axis=0)
    before, at, after = (
        np.take_along_axis(r, np.clip(crest + offset, 0, 2 * most)[None], axis=0)[0]
        for offset in (-1, 0, 1)
    )
    bend = before - 2 * at + after
    lags = crest - most + 0.5 * (before - after) / np.where(bend < 0, bend, np.inf)
    return np.select([crest == 0, crest == 2 * most], [-np.inf, np.inf], lags / sfreq)


def _correlations(first: np.ndarray, second: np.ndarray, sfreq: float) -> np.ndarray:
    """(lags, ...): r(L), from the most negative lag that is tried to the most positive."""
    n_samples = first.shape[-1]
    most = min(n_samples // 3, int(np.ceil(_MOST_LAG * sfreq)))
    correlations = []
    for lag in range(-most, most + 1):
        a = first[..., max(lag, 0) : n_samples + min(lag, 0)]
        b = second[..., max(-lag, 0) : n_samples - max(lag, 0)]
        norm = np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))
        correlations.append(np.vecdot(a, b) / np.where(norm > 0, norm, np.inf))
    return np.array(correlations)


def _fresh_noise(draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(resamples, samples) of Gaussian noise with the covariance that the draws give."""
    root = np.linalg.qr(draws, mode="r")  # the same covariance, in fewer rows
    return rng.standard_normal((_RESAMPLES, len(root))) @ root


def _lag_interval(
    first: Noisy,
    second: Noisy,
    sfreq: float,
    rng: np.random.Generator,
    is_paired: bool,
    level: float,
) -> Interval:
    """The lag is found again with fresh noise like that of each side, which shows its spread."""
    lag = float(best_lags(first.values, second.values, sfreq))
    r = _correlations(first.values, second.values, sfreq)
    if np.isinf(lag) or -r.min() > r.max():  # an inverted waveform would pass for a late one
        return UNKNOWN
    if is_paired:
        noise = np.hsplit(_fresh_noise(np.hstack([first.draws, second.draws]), rng), 2)
    else:
        noise = [_fresh_noise(first.draws, rng), _fresh_noise(second.draws, rng)]
    noisier = first.values + noise[0], second.values + noise[1]
    tails = np.array([0.5 - level / 2, 0.5 + level / 2])
    limits = np.quantile(best_lags(*noisier, sfreq), tails, method="nearest")
    widening = special.stdtrit(min(first.dof, second.dof), tails[1]) / special.ndtri(tails[1])
    lower, upper = lag + widening * (limits - lag)
    return Interval(lag, float(min(lower, lag)), float(max(upper, lag)))
