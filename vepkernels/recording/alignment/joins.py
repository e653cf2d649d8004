"""Which steps still have a known time, where the recording was cut or paused within a trial.

A join hides how much time passed. So a step is timed only by a trigger of its own trial that
lies on the same side of every join.
"""

import numpy as np

from ...stimulus.stimulus import Stimulus
from ...stimulus.timing import parallel_fit
from .matching.choice import Match, same_clock
from .matching.readings import cycle_length
from .onsets import TRIGGER_JITTER


def untimed_steps(log: Stimulus, found: Match, onsets: np.ndarray) -> np.ndarray:
    """(steps,) True where a join parts a step from all the triggers of its trial."""
    joins, trials = _joins_that_lose_time(found), log.schedule.trial_index
    # A number for each part of each trial.
    parts = trials * (len(joins) + 1) + np.searchsorted(joins, onsets, side="right")
    seen = np.searchsorted(joins, found.triggers.times, side="right")
    timed = np.isin(parts, trials[found.steps] * (len(joins) + 1) + seen)
    timed[found.steps] = True
    return found.found[trials] & ~timed


def shortened(log: Stimulus, kept: np.ndarray, untimed: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the steps that stay once the trials lose their untimed ends, and their history.

    A cyclic trial takes its history from its own end, so it must keep whole cycles.
    """
    kept, history = kept.copy(), log.history
    cycle = cycle_length(log) if history == "cyclic" and untimed.any() else 0
    for trial in log.schedule.trial_slices:
        if not untimed[trial.stop - 1]:
            continue
        length = np.flatnonzero(~untimed[trial])[-1] + 1
        if 0 < cycle <= length and (trial.stop - trial.start) % cycle == 0:
            length -= length % cycle
        elif history == "cyclic":
            history = "unknown"
        kept[trial.start + length : trial.stop] = False
    return kept, history


def _joins_that_lose_time(found: Match) -> np.ndarray:
    """Return the joins, less those across which the triggers keep the log's time."""
    joins, times = found.recorded.joins, found.triggers.times
    if not joins.size or len(times) < 2:
        return joins
    hit = np.isin(found.reading.steps, found.steps)
    logged, trials = found.reading.times[hit], found.reading.trials[hit]
    rate = parallel_fit(logged, times, same_clock(found))[0]
    clocks = np.append(0, np.cumsum(~found.linked))[trials]
    slips = np.abs(np.diff(times) - rate * np.diff(logged))
    seamless = (np.diff(clocks) == 0) & (slips <= found.recorded.resolution + TRIGGER_JITTER)
    # Nothing vouches for a join before the first trigger, or after the last.
    seamless = np.concatenate([[False], seamless, [False]])
    return joins[~seamless[np.searchsorted(times, joins)]]
