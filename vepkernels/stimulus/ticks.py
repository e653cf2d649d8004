"""Time stamps from a clock that ticks about once a frame.

Such a clock makes some intervals a tick longer than the others, just as dropped frames do.
"""

import numpy as np

SYSTEM_TICKS = (1 / 64, 0.0156001)  # seconds: the usual periods of the system clock of Windows
FRAME_TICKS = (1 / 60, 1 / 100)  # seconds: of other clocks, but also of displays
MILLISECOND = 0.00101  # stamps are often kept to this
ROUNDING = 1.2  # ticks of a clock: how far rounding can take an interval, with a margin
FREQUENT = 0.05  # share of the intervals: so many, at an even pace, are hardly dropped frames


def possible_tick(times: np.ndarray, within: np.ndarray) -> float:
    """Return the period of a coarse clock on whose ticks these uneven stamps lie, or 0."""
    # Each trial's clock may start anew.
    first = np.maximum.accumulate(np.append(0, np.arange(1, len(times)) * ~within))
    for tick in (*SYSTEM_TICKS, *FRAME_TICKS):
        ticks = (times - times[first]) / tick
        on_ticks = np.abs(ticks - np.rint(ticks)).max() * tick < MILLISECOND
        if on_ticks and _odd(times, within, tick).any():
            return tick
    return 0.0


def proven_tick(times: np.ndarray, within: np.ndarray) -> float:
    """Return that period only if dropped frames would hardly give such stamps."""
    if not (tick := possible_tick(times, within)):
        return 0.0
    odd = _odd(times, within, tick)
    no_drops = tick in SYSTEM_TICKS or (odd.mean() > FREQUENT and evenly_paced(odd))
    return tick if odd.sum() >= 3 and no_drops else 0.0


def evenly_paced(marked: np.ndarray) -> bool:
    pace = np.diff(np.flatnonzero(marked))
    return len(pace) > 1 and bool(np.mean(np.abs(pace - _median(pace)) <= 1) > 0.7)


def out_of_order(onsets: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Return the steps that are stamped no later than the one before, in the same trial.

    Equal stamps are in order if the log's clock ticks more slowly than the steps come.
    """
    intervals = np.diff(onsets)
    wrong = within & (intervals <= 0)
    if wrong.any() and (tick := proven_tick(onsets, within)):
        forward = intervals[within & ~wrong]
        # A whole number of steps to each stamp comes of rows that were written more than once.
        per_stamp = len(onsets) / (len(onsets) - wrong.sum())
        if abs(per_stamp - round(per_stamp)) > FREQUENT and _median(forward) < 1.5 * tick:
            wrong &= intervals < 0
    return np.flatnonzero(wrong) + 1


def spread(times: np.ndarray, joined: np.ndarray, step: float) -> float:
    """Return the width of the narrowest band of this slope that holds each run of stamps."""
    lag = times - times[0] - step * np.arange(len(times))
    starts = np.append(0, np.flatnonzero(~joined) + 1)
    return float(np.max(np.maximum.reduceat(lag, starts) - np.minimum.reduceat(lag, starts)))


def _odd(times: np.ndarray, within: np.ndarray, tick: float) -> np.ndarray:
    intervals = np.diff(times)[within]
    return np.abs(intervals - _median(intervals)) > tick / 2


def _median(values: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, method="lower")) if values.size else np.inf
