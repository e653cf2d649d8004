"""Checking, trial by trial, a pairing that took the log's clock at its word.

A frame that was dropped but not logged moves the rest of its trial. Among evenly spaced
triggers that looks like one lost trigger, with every later one a step out.
"""

import numpy as np
import scipy

from ....stimulus.timing import parallel_fit
from .by_clock import Pairing, punctual
from .by_count import recount
from .readings import LOST, PUNCTUAL, Reading, Recorded

MOST_SLIP = 3  # steps
LOOSE_END = 4  # triggers: a trial that lacks as many at either end was cut short
SURE_END, FEW_LOST = 8, 0.05  # triggers at each end of a trial with a join, and a share of all
OUTVOTE = 5  # trial triggers: so many can tell that one of them is off the line
MOST_VOTERS = 500  # the line is fitted to all pairs of them
SCATTER = 0.007  # seconds: two trial triggers that jitter by 3 ms can differ by this, rounded


def audit(reading: Reading, recorded: Recorded, best: Pairing, inside: np.ndarray) -> np.ndarray:
    """Return the pairing with slipped trials recounted, and doubtful trials left out."""
    if reading.sparse:
        return _undisputed(reading, recorded, best)
    pairs = best.pairs.copy()
    lost = (pairs == LOST) & inside & ~reading.optional
    owner = np.full(len(recorded), LOST)
    owner[pairs[pairs != LOST]] = reading.trials[pairs != LOST]
    for trial in reading.trial_slices:
        if not lost[trial].any():
            continue
        part, predicted = reading.take(trial), best.predicted[trial]
        near = _surroundings(predicted, recorded.times, owner, part)
        reach = (MOST_SLIP + 0.5) * part.step
        if recorded.joins_between(predicted[0] - reach, predicted[-1] + reach).size:
            # A cut moves the rest of the trial, unless its ends and nearly all between still fit.
            due = lost[trial][~part.optional]
            if due[:SURE_END].any() or due[-SURE_END:].any() or due.mean() > FEW_LOST:
                pairs[trial] = LOST
        elif near.size and _slipped(
            pairs[trial] != LOST, predicted, recorded.take(near), part.step
        ):
            pairs[trial] = _recounted(part, recorded, near, predicted)
        elif _cut_short(lost[trial][inside[trial] & ~part.optional]):
            pairs[trial] = LOST
    return pairs


def _undisputed(reading: Reading, recorded: Recorded, best: Pairing) -> np.ndarray:
    """Keep the punctual trial triggers. Between close neighbours, the other trials decide."""
    pairs, predicted, tolerance = best.pairs.copy(), best.predicted, reading.tolerance(recorded)
    close = np.diff(recorded.times) <= 2 * tolerance
    disputed = (np.append(close, False) | np.append(False, close))[pairs] & (pairs != LOST)
    hit = np.flatnonzero((pairs != LOST) & ~disputed)
    if not hit.size:
        return np.full(len(pairs), LOST)
    times = recorded.times[pairs[hit]]
    if disputed.any():
        # The best line has leant towards the triggers in dispute.
        rate, fitted, _ = parallel_fit(reading.times[hit], times, np.ones(len(hit) - 1, bool))
        predicted = fitted[0] + rate * (reading.times - reading.times[hit[0]])
        reach = recorded.resolution + PUNCTUAL
        first, stop = np.searchsorted(recorded.times, predicted[disputed] + [[-reach], [reach]])
        pairs[disputed] = np.where(stop - first == 1, first, LOST)
    lags = times - predicted[hit]
    if len(hit) >= OUTVOTE:
        # A stray that stands in for a lost trigger tilts a least-squares line towards itself.
        voters = slice(None, None, len(hit) // MOST_VOTERS + 1)
        lags -= scipy.stats.siegelslopes(lags[voters], times[voters]).slope * times
    # A line through a few triggers can pass so near most of them that their scatter looks small.
    pairs[hit[~punctual(lags, recorded.resolution, SCATTER)]] = LOST
    return pairs


def _surroundings(
    predicted: np.ndarray, times: np.ndarray, owner: np.ndarray, trial: Reading
) -> np.ndarray:
    """Return the triggers in and just around a trial that no other trial has taken."""
    reach = (MOST_SLIP + 0.5) * trial.step
    near = np.arange(*np.searchsorted(times, [predicted[0] - reach, predicted[-1] + reach]))
    return near[(owner[near] == LOST) | (owner[near] == trial.trials[0])]


def _slipped(hit: np.ndarray, predicted: np.ndarray, near: Recorded, step: float) -> bool:
    """Tell whether the trial's end would match better later, or its start earlier."""
    if len(near) == hit.sum():
        return False
    for slip in range(MOST_SLIP + 1):
        for direction in (1, -1):
            shifted = near.nearest(predicted + direction * slip * step, step / 2) != LOST
            gains = np.cumsum((shifted.astype(int) - hit)[::-direction])
            # Unshifted, a stray that merely falls near a lost trigger gains one.
            if gains.max() >= (1 if slip else 3):
                return True
    return False


def _recounted(
    trial: Reading, recorded: Recorded, near: np.ndarray, predicted: np.ndarray
) -> np.ndarray | int:
    if (pairs := recount(trial, recorded.take(near))) is None:
        return LOST
    hit = pairs != LOST
    ends = np.abs(recorded.times[near[pairs[hit]]] - predicted[hit])[[0, -1]]
    # A count with holes must agree with the clock at one end at least.
    if not hit[~trial.optional].all() and ends.min() > trial.step / 2:
        return LOST
    return np.where(hit, near[pairs], LOST)


def _cut_short(lost: np.ndarray) -> bool:
    return bool(lost[:LOOSE_END].all() or lost[-LOOSE_END:].all() or lost.mean() > 0.5)
