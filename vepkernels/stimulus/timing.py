"""The steady clock behind jittering time stamps.

A display runs at a steady rate, so true onsets lie on parallel lines, one per stretch of steps
between trial starts and dropped frames. Jitter scatters the stamps about their line; a dropped
frame moves the line itself.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..core.errors import InputError
from .ticks import ROUNDING, evenly_paced, proven_tick

SLIP = 0.003  # seconds: above the rounding and jitter of a good log, below a frame at 240 Hz
MAX_JITTER = 0.0035  # seconds (SD): stamps that scatter more show no steady clock
SIGNIFICANT = 5.5  # standard deviations: chance gets there once in 25 million steps
NOMINAL = 0.05  # how far a stated step may be from the measured one
FAST_FRAMES = 1 / np.array([120, 144, 165, 240])  # seconds: drops that resemble rounding
COARSEST_TICK = 0.0101  # seconds
NEGLIGIBLE = 2e-4  # seconds: intervals that differ by less are equal
WIDEST_SLIP, OFF_BEAT = 0.013, 0.8  # in seconds and in steps: an interval further out is no jitter
NINTH_DECILE = 1.645 * np.sqrt(2)  # of the size of an interval's error, in SDs of a stamp's
BLOCK = 64  # stamps: the most that are averaged to see a shift or a bend


class Clock(NamedTuple):
    """Step onsets without their time-stamp jitter."""

    step: float
    onsets: np.ndarray  # (steps,) seconds
    irregular: np.ndarray  # (steps,) True where a step did not last one step


class Lines(NamedTuple):
    """Parallel lines through time stamps."""

    step: float
    step_error: float
    fitted: np.ndarray  # (stamps,) the lines' values
    onsets: np.ndarray  # (stamps,) the same, but a stamp far from its line is believed
    uneven: np.ndarray  # (stamps - 1,) True where the time to the next stamp is off the beat


def fit_clock(onsets: np.ndarray, trial_index: np.ndarray, step: float | None = None) -> Clock:
    """Fit evenly spaced onsets to each stretch of steps between trial starts and breaks.

    At least one trial must have two steps, unless ``step`` is given. A given step is nominal:
    it is kept only where the onsets cannot be told from it.
    """
    within = np.diff(trial_index) == 0
    if not within.any():
        assert step is not None
        return Clock(step, onsets, np.zeros(len(onsets), bool))
    lines = fit_lines(np.arange(len(onsets), dtype=float), onsets, within, nominal=step)
    if step is not None and abs(lines.step - step) > NOMINAL * step + 3 * lines.step_error:
        raise InputError(
            f"The step is given as {1e3 * step:.6g} ms, but the onsets are "
            f"{1e3 * lines.step:.6g} ms apart. Both must be in seconds, with one onset per step. "
            "Correct them, or leave out step=."
        )
    return Clock(lines.step, lines.onsets, np.append(lines.uneven, False))


def fit_lines(
    counts: np.ndarray,
    times: np.ndarray,
    within: np.ndarray,
    *,
    nominal: float | None = None,
    resolution: float = 0.0,
    max_jitter: float = MAX_JITTER,
) -> Lines:
    """Fit ``times = offset + step * counts``, with a new offset wherever the beat breaks.

    ``within`` tells for each pair of neighbours whether the beat should carry on between them,
    and ``resolution`` is what the times are rounded to, if known.
    """
    spans, intervals = np.diff(counts)[within], np.diff(times)[within]
    if tick := 0.0 if resolution else proven_tick(times, within):
        step, jitter, wanders = _long_beat(counts, times, within), tick / np.sqrt(12), False
    else:
        step, jitter, wanders = _beat(spans, intervals)
    resolution = resolution or tick or _rounding(intervals)
    least = min(max(SLIP, ROUNDING * resolution), 0.75 * step)
    if wanders or jitter > max_jitter + resolution / 3:
        return _unsteady(counts, times, within, least)

    limit = max(least, 0.8 * tick) if tick else max(least, SIGNIFICANT * jitter)
    lag = np.append(0, np.cumsum(np.diff(times) - step * np.diff(counts), dtype=float))
    smooth = despiked(lag, within)
    trusted = np.abs(lag - smooth) <= limit
    calm = times - (lag - smooth) * ~trusted
    moved = within & (np.abs(np.diff(smooth)) > max(least, SIGNIFICANT * np.sqrt(2) * jitter))
    unsure = np.zeros_like(moved)
    # A shift that hides in the jitter of two stamps shows in the means of many.
    for width in (4, 16, BLOCK) if SIGNIFICANT * np.sqrt(2) * jitter > 0.5 * least else ():
        step = parallel_fit(counts, times, within & ~moved, trusted, step)[0]
        lag = calm - times[0] - step * counts
        for at, shift in _shifts(lag, within & ~moved, width, jitter, 0.85 * least):
            moved[at] = True
            doubt = int(BLOCK * (jitter / shift) ** 2)
            unsure[max(at - doubt, 0) : at + doubt + 1] = True
    joined = _split_bends(counts, times, within & ~moved, trusted, least / 2 + jitter / 2)

    step, fitted, error = parallel_fit(counts, times, joined, trusted, step)
    noise = 1e-9 + 4 * np.spacing(np.abs(times).max())
    if nominal is not None and abs(step - nominal) <= max(2 * error, 1e-12 * step):
        step, fitted, _ = parallel_fit(counts, times, joined, trusted, nominal, fixed=True)
    off = np.abs(times - fitted) > limit
    exact = np.abs(times - fitted)[~off].max(initial=0) <= noise
    onsets = times if exact else np.where(off, times, fitted)
    return Lines(step, error, fitted, onsets, within & (moved | unsure | off[:-1] | off[1:]))


def parallel_fit(
    x: np.ndarray,
    y: np.ndarray,
    joined: np.ndarray,
    trusted: np.ndarray | None = None,
    slope: float = 1.0,
    *,
    fixed: bool = False,
) -> tuple[float, np.ndarray, float]:
    """Fit one slope, and an offset per run of joined points, to the trusted points.

    Return the slope, the fitted values and the slope's standard error. ``slope`` is a first
    guess, which stays (with an infinite error) where it is fixed or no run has two points.
    """
    starts = np.append(0, np.flatnonzero(~joined) + 1)
    lengths = np.diff(starts, append=len(x))
    weights = np.ones(len(x)) if trusted is None else trusted.astype(float)
    totals = np.maximum(np.add.reduceat(weights, starts), 1)

    def centred(values: np.ndarray) -> np.ndarray:
        # From each run's first value, so that a clock counting from 1970 loses no digits.
        values = values - np.repeat(values[starts], lengths)
        return values - np.repeat(np.add.reduceat(weights * values, starts) / totals, lengths)

    across = centred(x)
    residuals = centred(y) - slope * across
    spread = (weights * across) @ across
    if fixed or spread == 0:
        return slope, y - residuals, np.inf
    change = (weights * across) @ residuals / spread
    residuals -= change * across
    freedom = max(weights.sum() - len(starts) - 1, 1)
    error = np.sqrt((weights * residuals) @ residuals / freedom / spread)
    return float(slope + change), y - residuals, float(error)


def despiked(values: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Return the median of each value and its two neighbours, which keeps lasting shifts."""
    before, after = values[:-2], values[2:]
    medians = np.clip(values[1:-1], np.minimum(before, after), np.maximum(before, after))
    smooth = values.copy()
    smooth[1:-1] = np.where(within[:-1] & within[1:], medians, values[1:-1])
    return smooth


def _quantile(values: np.ndarray, share: float) -> float:
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


def _beat(spans: np.ndarray, intervals: np.ndarray) -> tuple[float, float, bool]:
    """Return a first step, the stamps' jitter (SD), and whether their errors add up."""
    step = _quantile(intervals / spans, 0.5)
    limit = min(WIDEST_SLIP, OFF_BEAT * step)
    for _ in range(2):
        usual = np.abs(intervals - step * spans) <= limit
        if usual.mean() < 0.5:
            return step, np.inf, True
        step = float(intervals[usual].sum() / spans[usual].sum())
        slips = intervals - step * spans
        jitter = _quantile(np.abs(slips[usual]), 0.9) / NINTH_DECILE
        limit = min(max(SLIP, SIGNIFICANT * np.sqrt(2) * jitter), OFF_BEAT * step)
    if len(slips) < 48 or jitter < NEGLIGIBLE:
        return step, jitter, False
    # Jitter is no larger over eight steps than over one. Uneven steps are 2.8 times so.
    lag = np.cumsum(np.where(np.abs(slips) <= limit, slips, 0))
    return step, jitter, _quantile(np.abs(lag[8:] - lag[:-8]), 0.5) > 2 * jitter


def _rounding(intervals: np.ndarray) -> float:
    """Return the sample period that the stamps were rounded to, or 0 if none shows.

    Rounding lengthens or shortens intervals by one period, and does so at an even pace.
    """
    slips = np.abs(intervals - _quantile(intervals, 0.5))
    odd = slips > NEGLIGIBLE
    if not 3 <= odd.sum() <= 0.55 * len(slips):
        return 0.0
    period = _quantile(slips[odd], 0.5)
    rounded = np.abs(slips - period) < NEGLIGIBLE
    if rounded.sum() <= 0.6 * odd.sum() or period > COARSEST_TICK or not evenly_paced(rounded):
        return 0.0
    return 0.0 if np.isclose(period, FAST_FRAMES, rtol=0.005).any() else period


def _long_beat(counts: np.ndarray, times: np.ndarray, within: np.ndarray) -> float:
    """Return the usual step over many stamps, in which their rounding counts for little."""
    elapsed, steps = (np.cumsum(np.diff(each)[within]) for each in (times, counts))
    span = min(BLOCK, len(steps) // 2)
    return _quantile((elapsed[span:] - elapsed[:-span]) / (steps[span:] - steps[:-span]), 0.5)


def _unsteady(counts: np.ndarray, times: np.ndarray, within: np.ndarray, least: float) -> Lines:
    """Believe every stamp, as no line describes them."""
    spans, intervals = np.diff(counts), np.diff(times)
    step = _quantile((intervals / spans)[within], 0.5)
    even = within & (np.abs(intervals - step * spans) <= min(least, 0.1 * step))
    step = float(intervals[even].sum() / spans[even].sum())
    error = float(np.std((intervals / spans)[within]) / np.sqrt(within.sum()))
    return Lines(step, min(error, NOMINAL * step), times, times, within & ~even)


def _shifts(
    lag: np.ndarray, joined: np.ndarray, width: int, jitter: float, least: float
) -> list[tuple[int, float]]:
    """Return the places after which the mean lag shifts, and by how much."""
    edges = np.concatenate([[0], np.flatnonzero(~joined) + 1, [len(lag)]])
    lengths, split = np.diff(edges), np.arange(1, len(lag))
    low = np.maximum(split - width, np.repeat(edges[:-1], lengths)[:-1])
    high = np.minimum(split + width, np.repeat(edges[1:], lengths)[1:])
    sums = np.append(0, np.cumsum(lag - np.repeat(lag[edges[:-1]], lengths)))
    n_before, n_after = split - low, high - split
    shift = np.abs((sums[high] - sums[1:-1]) / n_after - (sums[1:-1] - sums[low]) / n_before)
    strength = joined * shift / np.sqrt(1 / n_before + 1 / n_after)
    found = (strength > SIGNIFICANT * jitter) & (shift > least)
    found &= strength == scipy.ndimage.maximum_filter1d(strength, 2 * width - 1)
    return list(zip(np.flatnonzero(found).tolist(), shift[found].tolist(), strict=True))


def _split_bends(
    counts: np.ndarray, times: np.ndarray, joined: np.ndarray, trusted: np.ndarray, most: float
) -> np.ndarray:
    """Halve long stretches until none bends away from its line, as clocks do over minutes."""
    joined, blocks = joined.copy(), np.arange(0, len(times) - BLOCK + 1, BLOCK)
    while blocks.size:
        residuals = trusted * (times - parallel_fit(counts, times, joined, trusted)[1])
        bent = blocks[abs(np.add.reduceat(residuals[: blocks[-1] + BLOCK], blocks)) > BLOCK * most]
        edges = np.concatenate([[0], np.flatnonzero(~joined) + 1, [len(times)]])
        stretches = np.unique(np.searchsorted(edges, bent + BLOCK // 2, side="right") - 1)
        stretches = stretches[np.diff(edges)[stretches] >= 4 * BLOCK]
        if not stretches.size:
            break
        joined[(edges[stretches] + edges[stretches + 1]) // 2] = False
    return joined
