"""Numbers on their way into the page: rounded to 16 bits, laid end to end and compressed."""

import zlib
from typing import Any

import mne
import numpy as np

from .... import viz

MISSING = -32768

Json = dict[str, Any]


def unit_scales(info: mne.Info) -> np.ndarray:
    """(sensors,) from volts or teslas to the unit that is shown."""
    return np.array([viz.Axis.of(info, row).scale for row in range(info["nchan"])])


def peaks_of(rows: np.ndarray) -> np.ndarray:
    return np.abs(rows).max(axis=1, keepdims=True, where=np.isfinite(rows), initial=0)


def decimals_for(peaks: np.ndarray, most_levels: int) -> np.ndarray:
    """The decimal place that leaves a peak at most so many levels, and at least a tenth of them."""
    decimals = np.floor(np.log10(most_levels / np.where(peaks > 0, peaks, 1).astype(float)))
    return decimals.clip(max=99).astype(np.int16)


def counted(values: np.ndarray, decimals: np.ndarray) -> np.ndarray:
    """The values in units of their last decimal place."""
    counts = np.rint(values * 10.0**decimals)
    return np.where(np.isfinite(counts), counts, MISSING).astype(np.int16)


class Stream:
    """Arrays of 16-bit numbers laid end to end, equal ones once."""

    def __init__(self) -> None:
        self._starts: dict[bytes, int] = {}
        self._size = 0

    def add(self, array: np.ndarray) -> int:
        """Return where the array starts."""
        content = array.tobytes()
        if content not in self._starts:
            self._starts[content] = self._size
            self._size += array.size
        return self._starts[content]

    def add_rounded(self, rows: np.ndarray, most_levels: int) -> Json:
        """Add (rows, columns), each row rounded to suit its own peak."""
        decimals = decimals_for(peaks_of(rows), most_levels)
        return {
            "shape": rows.shape,
            "counts": self.add(counted(rows, decimals)),
            "decimals": self.add(decimals),
        }

    def compressed(self) -> bytes:
        """Differences plus 128, low bytes before high ones: the high ones are then mostly 0."""
        numbers = np.frombuffer(b"".join(self._starts), np.int16)
        steps = (np.diff(numbers, prepend=np.int16(0)) + np.int16(128)).astype("<i2")
        return zlib.compress(steps.view(np.uint8).reshape(-1, 2).T.tobytes(), level=4)
