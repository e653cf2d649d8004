"""The steady clock behind a log's time stamps."""

from typing import NamedTuple

import numpy as np


class Clock(NamedTuple):
    """Step onsets without their time-stamp jitter."""

    step: float
    onsets: np.ndarray  # (steps,) seconds
    irregular: np.ndarray  # (steps,) True where a step did not last one step


def fit_clock(onsets: np.ndarray, trial_index: np.ndarray, step: float | None = None) -> Clock:
    """Fit evenly spaced onsets to each stretch of steps between trial starts and breaks.

    At least one trial must have two steps, unless ``step`` is given.
    """
    intervals = np.diff(onsets)
    within = np.diff(trial_index) == 0
    typical = step or float(np.median(intervals[within]))
    irregular = np.append(within & (np.abs(intervals - typical) > 0.006), False)
    stretch = np.append(0, np.cumsum(~within | irregular[:-1]))

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(stretch, values) / np.bincount(stretch))[stretch]

    count, time = centred(np.arange(len(onsets), dtype=float)), centred(onsets)
    slope = float(count @ time / (count @ count)) if count.any() else typical
    return Clock(slope, onsets - time + slope * count, irregular)
