"""Pairing trial by trial, each with a burst of triggers, where no clock links the trials."""

import numpy as np

from .audit import audit
from .by_clock import by_clock
from .by_count import from_both_ends, recount
from .readings import LOST, Reading, Recorded, contradictions, runs

MOST_TRIED = 300  # pairs of trial and burst, to tell apart trials of like size
MOST_COMPARED = 2e7  # such pairs, to compare their sizes
LIKE_SIZE, MISFIT = 0.1, 0.05  # shares by which a trial's burst may differ: in size, in content


def by_bursts(reading: Reading, recorded: Recorded, pause: float) -> np.ndarray:
    """Pair each trial with its burst, if only one assignment keeps their order."""
    trials = reading.trial_slices
    least = max(min(trial.stop - trial.start for trial in trials) / 2, 2)
    bursts = runs(np.diff(recorded.times) <= pause)
    bursts = [b for b in bursts if b.stop - b.start >= least or _is_cut(recorded.take(b))]
    pairs = np.full(len(reading), LOST)
    for row, column in _assignment(reading, recorded, bursts, pause) if bursts else ():
        paired = _pair_trial(reading.take(trials[row]), recorded.take(bursts[column]))
        pairs[trials[row]] = np.where(paired == LOST, LOST, paired + bursts[column].start)
    return pairs


def _pair_trial(trial: Reading, burst: Recorded) -> np.ndarray:
    if (pairs := recount(trial, burst)) is not None:
        return pairs
    counted = from_both_ends(trial, burst) if _is_cut(burst) else np.full(len(trial), LOST)
    if np.sum(counted != LOST) == len(burst):
        return counted
    result = by_clock(trial, burst)
    if result is None or result[1]:
        return counted
    pairs = audit(trial, burst, result[0], np.ones(len(trial), bool))
    return counted if (pairs == LOST).all() else pairs


def _is_cut(burst: Recorded) -> bool:
    return burst.joins_between(burst.times[0], burst.times[-1]).size > 0


def _assignment(
    reading: Reading, recorded: Recorded, bursts: list[slice], pause: float
) -> list[tuple[int, int]]:
    """Assign trials to bursts by their size, and if that is not enough, by their content."""
    trials = reading.trial_slices
    wanted, seen = _sizes(reading.times, trials), _sizes(recorded.times, bursts)
    slack = LIKE_SIZE * wanted + [3, 2 * pause]
    cut = np.array([_is_cut(recorded.take(burst)) for burst in bursts])
    if len(bursts) == len(trials):
        short = (wanted - seen > slack) & ~cut[:, None]
        if not short.any() and (seen - wanted <= slack).all():
            return list(enumerate(range(len(trials))))
    if len(bursts) * len(trials) > MOST_COMPARED:
        return []
    fits = np.array([(abs(seen - w) <= s).all(axis=1) for w, s in zip(wanted, slack, strict=True)])
    fits[:, cut] = False  # it may hold the start of one trial and the end of another
    assigned = _only_assignment(fits)
    if assigned or (reading.marks == "steps" and not recorded.codes_inform):
        return assigned
    rows, columns = np.nonzero(fits)
    spare = len(bursts) - len(trials)
    in_reach = (columns - rows >= min(spare, 0)) & (columns - rows <= max(spare, 0))
    if in_reach.sum() > MOST_TRIED:
        return []
    fits[:] = False
    for row, column in zip(rows[in_reach], columns[in_reach], strict=True):
        fits[row, column] = _belongs(reading.take(trials[row]), recorded.take(bursts[column]))
    return _only_assignment(fits)


def _belongs(trial: Reading, burst: Recorded) -> bool:
    pairs = _pair_trial(trial, burst)
    hit = pairs != LOST
    if hit.sum() < (1 - MISFIT) * max(len(trial), len(burst)) - 1:
        return False
    wrong = contradictions(trial.states[hit], burst.kinds[pairs[hit]])
    return not burst.codes_inform or wrong.mean() < MISFIT


def _sizes(times: np.ndarray, groups: list[slice]) -> np.ndarray:
    return np.array([(g.stop - g.start, times[g.stop - 1] - times[g.start]) for g in groups])


def _only_assignment(fits: np.ndarray) -> list[tuple[int, int]]:
    """Pair rows with columns that they fit, in order. The earliest way must be the latest too."""
    rows, columns = np.flatnonzero(fits.any(axis=1)), np.flatnonzero(fits.any(axis=0))
    if len(rows) > len(columns):
        return [(row, column) for column, row in _only_assignment(fits.T)]
    fits = fits[np.ix_(rows, columns)]
    latest = [len(columns) - 1 - place for place in _earliest(fits[::-1, ::-1])[::-1]]
    if not latest or latest != _earliest(fits):
        return []
    return list(zip(rows.tolist(), columns[latest].tolist(), strict=True))


def _earliest(fits: np.ndarray) -> list[int]:
    places = [-1]
    for row in fits:
        later = row[places[-1] + 1 :]
        if not later.any():
            return []
        places.append(places[-1] + 1 + int(later.argmax()))
    return places[1:]
