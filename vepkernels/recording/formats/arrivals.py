"""The amplifier's steady clock, behind stamps that were made as its samples arrived.

    stamp[i] = offset + period * count[i] + delay[i],  with delay[i] >= 0

A sample waits for the rest of its packet, for the radio and for the recorder. But none arrives
before it was taken, so the clock is the *floor* of the stamps: the line that touches them from
below. A delay passes, however long it is. A loss lifts the floor for good.
"""

from typing import NamedTuple

import numpy as np
import scipy

SET_BACK = 1.0  # seconds: stamps that go back by more come from a clock that was reset
_WINDOW = 1.0  # seconds, within which some packet usually arrives promptly
_PACKETS = 8  # the fewest in a window
_LASTING = 30.0  # seconds: no delay takes longer to pass
_LONGEST_PACKET = 1.5  # seconds
_CHANCES = 4  # a loss lifts the floor by this many times what chance lowers it by
_POLL = 0.016  # seconds: the tick of Windows, by which the arrival of packets can slip
_BLOCK = 5.0  # seconds between the knots of the floor


class Clock(NamedTuple):
    period: float  # seconds
    gaps: np.ndarray  # the first row after each loss or reset
    window: int  # rows, among which one is prompt
    limit: float  # seconds: a smaller shift of the floor proves nothing


def fit_clock(
    stamps: np.ndarray,
    counts: np.ndarray,
    least_gap: float = 0.0,
    doubted: np.ndarray | None = None,
) -> Clock:
    """Find the period, and the losses of more than ``least_gap`` seconds that the counts omit.

    The period does not rest on what the counts say at the ``doubted`` rows. It is NaN if the
    stamps do not rise.
    """
    intervals = np.diff(stamps)
    resets = np.flatnonzero(intervals < -SET_BACK) + 1
    known = resets if doubted is None else np.union1d(resets, doubted)
    period = _rough_period(np.delete(intervals, known - 1))
    if not period > 0:
        return Clock(np.nan, resets, 1, np.inf)
    tick = _tick(stamps)
    if resets.size:  # as a long pause, a reset hides no loss that came before it
        stamps = stamps + np.cumsum(np.append(0, (_LASTING - intervals) * (intervals < -SET_BACK)))
    # Losses bias the period, and a wrong period hides losses. So the first rounds break the line
    # at every shift, and only the later ones ask whether it lasts.
    for lasting in (0, 0, _LASTING, _LASTING):
        window, resolution = _packets(intervals, period)
        delays = stamps - period * counts
        shifts = floor_shifts(delays, window)
        inner = shifts[window - 1 : len(shifts) - window + 1]
        # Losses only lift the floor, so its falls show what chance can do.
        fall, tilt = np.quantile(inner, [0.1, 0.5])
        limit = max(_CHANCES * (tilt - fall), 0.75 * period, resolution, 1.2 * tick, least_gap)
        if not lasting:
            delays -= tilt / window * np.arange(len(delays))
        horizon = max(round(lasting / period), window)
        gaps = np.union1d(_rises(delays, window, horizon, limit), resets)
        falls = len(delays) - _rises(delays[::-1], window, horizon, limit)
        period = _period(stamps, counts, np.unique([*gaps, *falls, *known]).astype(int), period)
    return Clock(_rounded(period, counts[-1], tick), gaps, window, limit)


def floor_shifts(delays: np.ndarray, window: int) -> np.ndarray:
    """(rows - 1,) the least delay in the window after each boundary, less that before it."""
    return _least_ahead(delays, window)[1:] - _least_ahead(delays[::-1], window)[:0:-1]


def floor_knots(delays: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """The rows and heights of a floor that follows the slow drift of one unbroken stretch."""
    length = max(round(_BLOCK / clock.period), 2 * clock.window)
    starts = np.linspace(0, len(delays), max(len(delays) // length, 1), endpoint=False).astype(int)
    rows = _lowest(delays, starts)
    if _is_scatter(delays):
        heights = np.add.reduceat(delays, starts) / np.diff(starts, append=len(delays))
    else:
        # An opening removes the blocks that were late throughout, and keeps lasting shifts.
        heights = scipy.ndimage.grey_opening(delays[rows], round(_LASTING / _BLOCK) - 1)
    return np.array([0, *rows, len(delays) - 1]), np.pad(heights, 1, "edge")


def _is_scatter(delays: np.ndarray) -> bool:
    """Whether stamps err singly and evenly to both sides, as no queue of samples makes them."""
    if len(delays) < 200 or not (spread := delays.std()):
        return False
    changes = np.array([np.std(delays[lag:] - delays[:-lag]) for lag in (1, 2, 3)])
    is_white = np.allclose(changes / spread, np.sqrt(2), rtol=0.1)
    return bool(is_white and abs(delays.mean() - np.median(delays)) < 0.1 * spread)


def _rough_period(intervals: np.ndarray) -> float:
    brief = intervals[intervals < _LONGEST_PACKET]
    usual = brief if brief.sum() > 0 else intervals
    return float(usual.mean()) if usual.size else np.nan


def _tick(stamps: np.ndarray) -> float:
    """The last decimal place to which the stamps were kept, or 0."""
    some = stamps[:: max(len(stamps) // 9973, 1)] - stamps[0]
    some = np.append(some, stamps[:100] - stamps[0])
    for tick in (1, 0.1, 0.01, 1e-3, 1e-4, 1e-5):
        if np.abs(some - tick * np.rint(some / tick)).max() < 1e-6:
            return tick
    return 0.0


def _packets(intervals: np.ndarray, period: float) -> tuple[int, float]:
    """The rows of a window, and how far the rhythm of arrivals can move the floor with no loss."""
    is_hurried = intervals < period / 2
    if not (is_hurried & (intervals >= -SET_BACK)).any():
        return 1, 0.0  # no sample makes up for a late one, so each stamp stands for itself
    waits = intervals[~is_hurried]
    size = len(intervals) / max(len(waits), 1)
    window = max(min(round(max(_WINDOW / period, _PACKETS * size)), len(intervals) // 4), 1)
    if size < 1.5 or not waits.size:
        return window, 0.0
    unevenness = np.ptp(np.quantile(waits, [0.25, 0.75]))
    return window, max(unevenness, min(0.75 * size * period, _POLL), 1.5 * period)


def _least_ahead(values: np.ndarray, width: int) -> np.ndarray:
    """The least of each value and the ``width - 1`` after it."""
    width = min(width, len(values))
    return scipy.ndimage.minimum_filter1d(values, width, mode="nearest", origin=-(width // 2))


def _rises(delays: np.ndarray, window: int, horizon: int, limit: float) -> np.ndarray:
    """The rows at which the floor rises by ``limit``, and stays up for ``horizon`` rows."""
    floor = _least_ahead(delays, horizon)
    before = _least_ahead(delays[::-1], window)[:0:-1]
    is_lifted = (floor_shifts(delays, window) > limit) & (floor[1:] - before > limit / 2)
    is_lifted[len(delays) - window :] = False  # too few rows remain to hold a prompt one
    # The late samples just before a loss lift the floor in small steps, and the loss in a large.
    steps = np.where(is_lifted, np.diff(floor), 0)
    is_largest = (steps > 0) & (steps == scipy.ndimage.maximum_filter1d(steps, 2 * window - 1))
    # A step beyond any delay needs no window to itself.
    is_plain = np.diff(floor) > limit + 2 * np.quantile(delays - floor, 0.999)
    return np.flatnonzero(is_largest | is_plain) + 1


def _lowest(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The position of the least value in each run."""
    least = np.repeat(np.minimum.reduceat(values, starts), np.diff(starts, append=len(values)))
    found = np.flatnonzero(values == least)
    return found[np.searchsorted(found, starts)]


def _period(stamps: np.ndarray, counts: np.ndarray, breaks: np.ndarray, guess: float) -> float:
    """The slope of the parallel floors, one for each stretch, that leave the least total delay.

    That total is convex in the slope. It is least where the floors touch the stamps, on average,
    at the middles of their stretches, so the slope is found by halving.
    """
    starts = np.append(0, breaks)
    lengths = np.diff(starts, append=len(stamps))
    if lengths.max() < 2:
        return guess
    middles = (counts[starts] + counts[starts + lengths - 1]) / 2
    # Only the lowest stamp of a short run can touch a floor.
    runs = np.union1d(starts, np.arange(0, len(stamps), max(len(stamps) // 20_000, 1)))
    rows = _lowest(stamps - guess * counts, runs)
    stamps, counts, starts = stamps[rows], counts[rows], np.searchsorted(rows, starts)
    low, high = guess / 4, guess * 4
    for _ in range(45):
        period = (low + high) / 2
        touching = counts[_lowest(stamps - period * counts, starts)]
        if lengths @ (touching - middles) > 0:
            high = period
        else:
            low = period
    return period


def _rounded(period: float, n_samples: int, tick: float) -> float:
    """The period of the roundest rate that the stamps' last decimal cannot tell from this one."""
    for decimals in range(7):
        rate = round(1 / period, decimals)
        if rate and abs(1 / rate - period) * n_samples <= min(max(tick, 2e-6), period) / 2:
            return 1 / rate
    return period
