"""A photodiode's or a trigger line's signal, reduced to two levels."""

from typing import NamedTuple, Self

import numpy as np
import scipy

from ...core.errors import InputError

DARK, BRIGHT = 0.3, 0.7  # of the way from a sensor's low level to its high one
SLOWEST_EDGE = 0.1  # seconds: a signal that lingers longer between the levels is at a third one
STEADY = 0.1  # of the same way: a signal that keeps within this is not decaying
SLOWEST_REFRESH = 45  # Hz, of a CRT or of a backlight that dims by pulses
BRIEF = 0.2  # of the recording: a level that takes up less is that of the pulses
WILD = 2  # samples at either extreme that make no level


class Line(NamedTuple):
    """A signal that is either high or low. Times are seconds from the first sample."""

    switches: np.ndarray
    starts_high: bool
    end: float

    def edges(self, edge: str) -> np.ndarray:
        if edge == "both":
            return self.switches
        return self.switches[int(self.starts_high == (edge == "rising")) :: 2]

    def share_high(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        times = np.concatenate([[0], self.switches, [self.end]])
        high = (np.arange(len(times) - 1) % 2 == 0) == self.starts_high
        total = np.append(0, np.cumsum(high * np.diff(times)))
        return (np.interp(stops, times, total) - np.interp(starts, times, total)) / (stops - starts)

    def signs_of_resting_high(self) -> int:
        """Count how many of its start, its end and most of its length are high."""
        ends_high = self.starts_high != len(self.switches) % 2
        return sum(map(int, (self.starts_high, ends_high, self._duty() > 0.5)))

    def may_rest_at_either_level(self) -> bool:
        return 0 < self.signs_of_resting_high() < 3 and BRIEF < self._duty() < 1 - BRIEF

    def _duty(self) -> float:
        return float(self.share_high(np.zeros(1), np.array([self.end]))[0])

    def whole_pulses(self, edge: str) -> np.ndarray:
        """Return the edges, less a last one that begins no pulse but a lasting level."""
        starts, ends = self.edges(edge), np.append(self.switches, self.end)
        widths = ends[np.searchsorted(self.switches, starts, side="right")] - starts
        lasting = len(starts) > 1 and starts[-1] == self.switches[-1]
        return starts[:-1] if lasting and widths[-1] > 2 * widths[:-1].max() else starts

    def period(self) -> float:
        """Return the usual seconds between the pulses that follow each other soonest."""
        intervals = np.diff(self.edges("rising"))
        if not intervals.size:
            return np.inf
        return float(intervals[intervals < 1.5 * np.quantile(intervals, 0.25)].mean())

    def width(self) -> float:
        """Return the usual seconds spent at the briefer level."""
        return float(np.quantile(np.diff(self.switches), 0.25))

    def refresh(self) -> float:
        """Return the seconds between pulses that come as fast as a display's own, or 0."""
        return period if (period := self.period()) < 1 / SLOWEST_REFRESH else 0

    def burst_edges(self, refresh: float) -> np.ndarray:
        """Return the first pulse of each burst, and the time at which its next was due."""
        # Only darkness lasts, so the pulses leave the level that is held longest.
        longest = np.diff(self.switches, prepend=0, append=self.end).argmax()
        pulses = self.switches[longest % 2 :: 2]
        gaps = np.diff(pulses, prepend=-np.inf, append=np.inf) > 1.5 * refresh
        return np.column_stack([pulses[gaps[:-1]], pulses[gaps[1:]] + refresh]).ravel()

    def bridged(self, edge: str, longest: float) -> Self:
        """Join pulses that begin with this edge across rests of up to ``longest`` seconds."""
        rests = np.arange(int(self.starts_high != (edge == "rising")), len(self.switches) - 1, 2)
        brief = rests[np.diff(self.switches)[rests] <= longest]
        return self._replace(switches=np.delete(self.switches, [*brief, *(brief + 1)]))


def sensor_lines(values: np.ndarray, sfreq: float, channel: str) -> tuple[Line, Line, Line]:
    """Divide an analogue signal between its two main levels, its top two and its bottom two.

    These differ where there is a third level, as when a patch is grey in the pauses.
    """
    known = values[np.isfinite(values)]
    if known.size < 2 or known.min() == known.max():
        raise InputError(f"Channel {channel!r} is flat, so it cannot serve as the trigger.")
    low, high = _two_levels(known)
    level = (values - low) / (high - low)
    main = _divided(level, sfreq)
    if (grey := _held_between(level, sfreq)) is not None:
        return main, _divided((level - grey) / (1 - grey), sfreq), _divided(level / grey, sfreq)
    margin = max(DARK, 6 * np.median(np.abs(np.diff(known))) / (high - low))
    above, below = level[level > 1 + margin], level[level < -margin]
    top = _divided((level - 1) / (np.median(above) - 1), sfreq) if above.size > WILD else main
    bottom = _divided(1 - level / np.median(below), sfreq) if below.size > WILD else main
    return main, top, bottom


def _held_between(level: np.ndarray, sfreq: float) -> float | None:
    """Return a level between dark and bright at which the signal stays, if there is one."""
    between = (level > DARK) & (level < BRIGHT)
    held = level[scipy.ndimage.minimum_filter1d(between, round(SLOWEST_EDGE * sfreq) + 1)]
    steady = held.size and np.ptp(np.quantile(held, [0.25, 0.75])) < STEADY
    return float(np.median(held)) if steady else None


def _divided(level: np.ndarray, sfreq: float) -> Line:
    # Noise near the threshold makes no edge: the signal must get well across.
    clear = np.flatnonzero((level < DARK) | (level > BRIGHT))
    bright = level[clear] > 0.5
    switches = np.flatnonzero(np.diff(bright)) + 1
    left, arrived = clear[switches - 1], clear[switches]
    crossings = np.flatnonzero(np.diff(level > 0.5)) + 1
    halfway = crossings[np.searchsorted(crossings, left, side="right")]
    samples = np.where(arrived - left > SLOWEST_EDGE * sfreq, arrived, halfway)
    return Line(samples / sfreq, bool(bright[0]), len(level) / sfreq)


def _two_levels(values: np.ndarray) -> tuple[float, float]:
    """Return the dark and the bright level, however rare one is, past a few wild samples."""
    spare = min(len(values) // 1000, WILD)
    ends = np.partition(values, [spare, -1 - spare])[[spare, -1 - spare]]
    low, high = ends if ends[0] < ends[1] else (values.min(), values.max())
    # Halfway between equal spikes up and down lies the noise, so one level starts at the median.
    usual = np.median(values)
    low, high = (usual, high) if high - usual >= usual - low else (low, usual)
    for _ in range(3):
        above = values > (low + high) / 2
        low, high = np.median(values[~above]), np.median(values[above])
    return float(low), float(high)
