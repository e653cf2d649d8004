"""A device's counter of samples or packets, and the losses that it shows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

_TURNS = 8  # after so many, a value that never came is one that the counter skips
_GARBLED = 3  # packets in a row that may have a wrong number


class Skips(NamedTuple):
    """The places where a counter leaves its order, and does not return to it."""

    rows: np.ndarray  # the first row after each
    sizes: np.ndarray  # samples that were passed over; negative where the counter went back
    turn: float  # samples after which it starts again; a loss of whole turns does not show


def counts_samples(values: np.ndarray) -> bool:
    """Whether a channel rises by the same whole step at nearly every sample."""
    steps = np.diff(values)
    return len(steps) > 1 and any(np.mean(steps == step) > 0.9 for step in (1, 2))


def read_counter(counter: np.ndarray) -> Skips | None:
    """Learn a counter's cycle from its values (rows,). None if they do not count.

    It may rise in steps other than 1, skip a part of its range, and give one number to all the
    samples of a packet. A Ganglion's runs 0, 101, 101, 102, 102, ... 200, 200.
    """
    starts = np.flatnonzero((np.diff(counter, prepend=np.nan) != 0) & np.isfinite(counter))
    values, sizes = counter[starts], np.diff(starts, append=len(counter))
    if len(values) < 4 * _GARBLED:
        return None
    step = np.quantile(np.diff(values), 0.5, method="lower")
    in_order = np.diff(values) == step
    if step < 1 or step % 1 or in_order.mean() < 0.6:
        return None
    places, turn = _places_in_cycle(values, sizes, in_order, step)
    is_known = np.isfinite(places)
    starts, ahead = starts[is_known], (places - starts)[is_known]
    if np.mean(np.diff(ahead) % turn == 0) < 0.6:
        return None
    if not (np.diff(places[is_known]) < -turn / 2).any():
        turn = np.inf

    def nearest(changes: np.ndarray) -> np.ndarray:
        return changes if np.isinf(turn) else (changes + turn // 2) % turn - turn // 2

    # A median keeps every step of a staircase, and drops numbers that stray and come back.
    ahead = np.append(0, np.cumsum(nearest(np.diff(ahead))))
    ahead = scipy.ndimage.median_filter(ahead, 2 * _GARBLED + 1, mode="mirror")
    skipped = np.rint(nearest(np.diff(ahead))).astype(int)
    return Skips(starts[1:][skipped != 0], skipped[skipped != 0], turn)


def _places_in_cycle(
    values: np.ndarray, sizes: np.ndarray, in_order: np.ndarray, step: float
) -> tuple[np.ndarray, float]:
    """The sample of the cycle at which each packet starts (NaN if garbled), and its length."""
    packets = pd.DataFrame(
        {"size": sizes, "in_order": np.append(in_order, False) | np.append(False, in_order)}
    ).groupby(values)
    visits = packets.size()
    n_turns = visits.loc[values].median()
    is_used = packets["in_order"].any() | (visits > max(n_turns / 3, 2))
    cycle = visits.index[is_used].to_numpy()
    if n_turns >= _TURNS:
        lengths = packets["size"].median()[is_used].round().to_numpy()
    else:
        lengths = np.diff(cycle, append=cycle[-1] + step) / step * np.median(sizes).round()
    places = pd.Series(np.cumsum(lengths) - lengths, cycle)
    return places.reindex(values).to_numpy(), float(lengths.sum())
