"""Pairing by order: the n-th trigger is the n-th marked step. Needs no common clock."""

import numpy as np

from ....stimulus.timing import BLOCK, NOMINAL, OFF_BEAT, ROUNDING, despiked
from .readings import LOST, OUTLYING, PUNCTUAL, Reading, Recorded

SLIPPED = 0.7  # steps: a trigger this far out may be its neighbour's
HALF_STEP = 0.49  # steps: just short of half, so that no trigger is near two steps
CYCLE_SLIP = 3.5  # steps by which a display may cut a cycle short
IN_RHYTHM = 0.8  # the least share of intervals that agree with the log's


def in_order(reading: Reading, recorded: Recorded) -> np.ndarray | None:
    """Pair one to one, if the counts agree and so does the rhythm within each trial."""
    states = reading.states
    differs = np.append(True, states[1:] != states[:-1])
    # A trial may open with a trigger always, never, or if it differs from the state before.
    for opens in (True, False, differs, np.append(False, differs[1:]), states != 0):
        shown = ~reading.optional | opens
        if shown.sum() == len(recorded) and _same_rhythm(reading.take(shown), recorded):
            return np.where(shown, np.cumsum(shown) - 1, LOST)
    return None


def recount(reading: Reading, recorded: Recorded) -> np.ndarray | None:
    """Pair one trial's triggers from its first to its last, past strays and lost triggers."""
    pairs = in_order(reading, recorded)
    if pairs is not None or reading.marks != "steps" or len(recorded) < 8:
        return pairs
    kept, slots = number_steps(recorded.times, reading.step, recorded.resolution)
    if not kept.size:
        return None
    beyond = np.append(
        recorded.times[kept[0]] - recorded.times[: kept[0]],
        recorded.times[kept[-1] + 1 :] - recorded.times[kept[-1]],
    )
    if (np.abs(beyond / reading.step - 1.2) < 0.3).any():
        return None  # off the beat, but it may be the trial's own end, past a dropped frame
    if (pairs := in_order(reading, recorded.take(kept))) is not None:
        return kept[pairs]
    expected = np.append(0, np.cumsum(np.rint(np.diff(reading.times) / reading.step))).astype(int)
    if slots[-1] != expected[-1] or (np.diff(expected) < 1).any():
        return None
    at = np.searchsorted(slots, expected)
    hit = slots[at] == expected
    # A stray midway between two triggers passes for a step where the samples are coarse.
    if not _same_rhythm(reading.take(hit), recorded.take(kept[at[hit]])):
        return None
    return np.where(hit, kept[at], LOST)


def from_both_ends(reading: Reading, recorded: Recorded) -> np.ndarray:
    """Pair the triggers of a trial that was cut, as far as counting from its two ends can.

    Nothing tells how many went with a cut, so those between two joins stay unpaired.
    """
    pairs = np.full(len(reading), LOST)
    joins = recorded.joins_between(recorded.times[0], recorded.times[-1])
    n_before, resumed = np.searchsorted(recorded.times, joins[[0, -1]])
    n_after = len(recorded) - resumed
    # The trial's first step may have no trigger, where triggers mark changes.
    for first in range(1 + reading.optional[0]):
        head = slice(first, first + n_before)
        if head.stop + n_after > len(reading):
            return pairs
        if _same_rhythm(reading.take(head), recorded.take(slice(n_before))):
            pairs[head] = np.arange(n_before)
            break
    tail = slice(len(reading) - n_after, None)
    if _same_rhythm(reading.take(tail), recorded.take(slice(resumed, None))):
        pairs[tail] = np.arange(resumed, len(recorded))
    return pairs


def number_steps(times: np.ndarray, step: float, resolution: float) -> tuple[np.ndarray, ...]:
    """Return the positions of the triggers that keep the beat, and their step numbers."""
    tolerance = beat_tolerance(np.diff(times), step, resolution)
    support = np.zeros(len(times), int)
    for lag in (1, 2, 3):
        apart = times[lag:] - times[:-lag]
        agree = (np.abs(off_beat(apart, step)) <= tolerance) & (apart > step / 2)
        support[lag:] += agree
        support[:-lag] += agree
    kept = np.flatnonzero(support >= min(2, len(times) - 1))
    for _ in range(2):  # of two triggers in one step, the second goes
        advance = np.rint(np.diff(times[kept], prepend=times[kept][:1] - step) / step).astype(int)
        kept = kept[advance > 0]
    return kept, np.cumsum(advance[advance > 0]) - 1


def off_beat(intervals: np.ndarray, step: float) -> np.ndarray:
    return intervals - step * np.rint(intervals / step)


def beat_tolerance(intervals: np.ndarray, step: float, resolution: float) -> float:
    """Return how far from a whole number of steps jitter and rounding take an interval."""
    scatter = np.median(np.abs(off_beat(intervals, step))) if intervals.size else 0.0
    return float(min(max(6 * scatter, ROUNDING * resolution, 0.001), HALF_STEP * step))


def measure_step(times: np.ndarray, resolution: float, nominal: float | None = None) -> float:
    """Return the triggers' beat, which is their usual interval unless a nominal one is given."""
    intervals = np.diff(times)
    step = nominal or float(np.median(intervals))
    # Rounding makes some steps a sample longer or shorter, which may be half of a short step.
    single = intervals[np.abs(intervals - step) < 1.01 * resolution]
    if 1.5 * resolution < step < 2.5 * resolution and single.size >= 0.8 * len(intervals) > 0:
        step = float(single.mean())
    else:
        for most in (1, 8):
            step = _refined(step, intervals, resolution, most)
    return nominal if nominal and abs(step / nominal - 1) > NOMINAL else step


def _refined(step: float, intervals: np.ndarray, resolution: float, most: int) -> float:
    """Return the mean step within the intervals that last from one to ``most`` of them."""
    counts = np.rint(intervals / step)
    near = (counts >= 1) & (counts <= most)
    reach = HALF_STEP * step if most == 1 else beat_tolerance(intervals[near], step, resolution)
    near &= np.abs(off_beat(intervals, step)) <= reach
    if near.sum() < max(len(intervals) / 8, 1):
        return step
    return float(intervals[near].sum() / counts[near].sum())


def _same_rhythm(reading: Reading, recorded: Recorded) -> bool:
    """Tell whether the triggers keep the log's time, but for late and dropped frames."""
    within, step, period = reading.within, reading.step, recorded.resolution
    if not within.any():
        return True
    logged, seen = np.diff(reading.times), np.diff(recorded.times)
    # A lost or stray trigger puts cycles out by a whole cycle, so a few frames are neither.
    frames = 0.0
    if reading.marks == "cycles":
        frames = min(CYCLE_SLIP * step, logged[within].min() / 8)
    near = within & (np.abs(seen - logged) < max(SLIPPED * step, frames))
    if near.sum() < IN_RHYTHM * within.sum():
        return False
    rate = seen[near].sum() / logged[near].sum()
    if abs(rate - 1) > NOMINAL + period / logged[near].sum():
        return False
    slips = np.where(within, seen - rate * logged, 0)
    lag = np.append(0, np.cumsum(slips))
    smooth = despiked(lag, within)
    # A stray trigger makes the rest seem a step early. A display can only be late.
    for apart in (1, 2, 3):
        if (smooth[:-apart] - smooth[apart:] > max(SLIPPED * step, 1.1 * period, frames)).any():
            return False
    if (np.abs(lag - smooth) > max(OFF_BEAT * step, frames)).any():
        return False
    jumps = np.flatnonzero(within & (np.diff(smooth) > SLIPPED * step))
    if reading.marks == "cycles":
        jumps = jumps[np.diff(smooth)[jumps] > logged[jumps] / 2]  # less is no lost trigger
    if reading.marks != "steps" and not all(_pinned(reading, at) for at in jumps.tolist()):
        return False
    # A lost trigger and a stray one beyond the trial leave the count right and the end off beat.
    ends = within & ~(np.append(False, within[:-1]) & np.append(within[1:], False))
    limit = max(OUTLYING * np.median(np.abs(slips[within])), ROUNDING * period, PUNCTUAL)
    rare_drop = min(0.05 * step, 0.02) if (np.abs(slips) < SLIPPED * step).all() else 0
    return bool((np.abs(slips[ends]) <= max(min(limit, 0.95 * step), rare_drop, frames)).all())


def _pinned(reading: Reading, at: int) -> bool:
    """Tell whether an uneven rhythm on both sides proves a jump to be no lost trigger."""
    start, stop = np.searchsorted(reading.trials, reading.trials[at] + np.array([0, 1]))
    sides = slice(max(start, at - BLOCK), at + 1), slice(at + 1, min(stop, at + BLOCK))
    return all(np.diff(reading.steps[side], 2).any() for side in sides)
