"""Samples that each carry a time stamp: their true rate, their gaps, and where markers fall.

Only the device's counter or a lasting shift of the stamps shows that samples were lost. Nothing
else is filled in.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
import scipy

from ...core.checks import check_size
from ...core.errors import InputError, warn
from ..annotations import PAUSE
from .arrivals import SET_BACK, fit_clock, floor_knots, floor_shifts
from .counter import Skips, read_counter
from .units import Channel, types_and_scales

_MOST_WANDER = 0.02  # seconds
_LONGEST_FILL = 300.0  # seconds; a longer gap is closed up
_UNCOUNTED = 0.5  # seconds: a gap this long is believed, though the counter ran on


class Sampling:
    """Where each stamped sample goes in an evenly sampled recording whose gaps are filled in.

    ``stamps`` are in seconds. Without them, the samples are taken to keep the declared rate.
    """

    def __init__(
        self,
        path: Path,
        stamps: np.ndarray | None,
        declared_rate: float | None,
        counter: np.ndarray | None = None,
    ) -> None:
        self._path, self._declared_rate = path, declared_rate
        skips = None if counter is None else read_counter(counter)
        if stamps is None:
            assert counter is not None and declared_rate
            stamps = _counts(len(counter), skips) / declared_rate
        if len(stamps) < 2 or not np.ptp(stamps) > 0:
            raise InputError(f"{path} holds too few timed samples. Check that it was saved whole.")
        stamps = _without_wild(stamps)
        self._origin = stamps[0]
        stamps = stamps - self._origin
        proven = None if skips is None else _proven(skips, stamps)
        self._unproven = np.setdiff1d(skips.rows, proven.rows) if skips and proven else np.empty(0)
        counts = _counts(len(stamps), proven)
        usual = np.ptp(stamps) / len(stamps)
        clock = fit_clock(stamps, counts, min(usual * skips.turn / 4, _UNCOUNTED) if skips else 0)
        if not clock.period > 0:
            raise InputError(f"The time stamps in {path} do not rise. Put the samples in order.")
        self.sfreq = float(f"{1 / clock.period:.10g}")
        self.places = np.empty(len(stamps), int)
        self._knots: list[tuple[np.ndarray, np.ndarray]] = []  # times and places, by stretch
        self._n_closed = 0
        for start, stop in pairwise([0, *clock.gaps, len(stamps)]):
            own = counts[start:stop] - counts[start]
            rows, heights = floor_knots(stamps[start:stop] - own / self.sfreq, clock)
            times = heights + own[rows] / self.sfreq
            first = self._first_place(times[0])
            self.places[start:stop] = first + own
            self._knots.append((times, first + own[rows]))
        self._resumes = np.union1d(clock.gaps, np.flatnonzero(np.diff(self.places) > 1) + 1)

    def _first_place(self, start: float) -> int:
        if not self._knots:
            return 0
        end, last = (values[-1] for values in self._knots[-1])
        if 0 < start - end <= _LONGEST_FILL:
            return round(last) + max(round((start - end) * self.sfreq), 1)
        self._n_closed += 1
        return round(last) + 1

    def times(self) -> np.ndarray:
        """(samples,) when each was taken, on the clock of the stamps."""
        times, places = map(np.concatenate, zip(*self._knots, strict=True))
        return self._origin + np.interp(self.places, places, times)

    def locate(self, times: np.ndarray) -> np.ndarray:
        """The places of stamped events, between samples if need be. NaN outside the recording."""
        times, found = times - self._origin, np.full(len(times), np.nan)
        # Where the clock was set back, only their order says which side events are on.
        lap_of = np.append(0, np.cumsum(np.diff(times) < -SET_BACK))
        starts, ends = np.array([knots[[0, -1]] for knots, _ in self._knots]).T
        laps = np.append(0, np.cumsum(starts[1:] - ends[:-1] < -SET_BACK))
        is_paired = lap_of[-1] == laps[-1]
        stops = [*(places[0] for _, places in self._knots[1:]), self.places[-1] + 1]
        for (knots, places), stop, lap in zip(self._knots, stops, laps, strict=True):
            beyond = (times - times.clip(knots[0], knots[-1])) * self.sfreq
            at = np.interp(times, knots, places) + beyond
            is_free = np.isnan(found) & ((lap_of == lap) | ~is_paired)
            inside = is_free & (at >= places[0] - 0.5) & (at < stop - 0.5)
            found[inside] = at[inside].clip(places[0])
        return found

    def as_raw(
        self, channels: list[Channel], markers: Sequence[tuple[float, str]]
    ) -> mne.io.RawArray:
        """Join the channels and the markers (place, text). A gap holds the last value."""
        n_times = self.places[-1] + 1
        check_size(2 * n_times * len(channels), str(self._path), "Split the recording by run.")
        types, scales = types_and_scales(self._path, channels)
        info = mne.create_info([channel.name for channel in channels], self.sfreq, types)
        data, repeats = np.empty((len(channels), n_times)), np.diff(self.places, append=n_times)
        for row, channel, scale in zip(data, channels, scales, strict=True):
            row[:] = np.repeat(channel.values, repeats)
            row *= scale
        resumes, stops = self.places[self._resumes], self.places[self._resumes - 1] + 1
        notes = [(place, 0, text) for place, text in markers]
        # A gap that is filled in keeps the clock true. Only one that is closed up is a join.
        notes += [
            (stop, resume - stop, PAUSE if resume > stop else "EDGE boundary")
            for stop, resume in zip(stops, resumes, strict=True)
        ]
        onsets, durations, texts = zip(*notes, strict=True) if notes else ((), (), ())
        seconds = np.array([onsets, durations]) / self.sfreq
        self._warn(stops, resumes)
        raw = mne.io.RawArray(data, info, verbose="error")
        return raw.set_annotations(mne.Annotations(*seconds, list(texts)), verbose="error")

    def _warn(self, stops: np.ndarray, resumes: np.ndarray) -> None:
        path, declared = self._path, self._declared_rate
        if declared and abs(self.sfreq / declared - 1) > 0.01:
            warn(
                f"{path} declares {declared:g} Hz, but its time stamps give {self.sfreq:.6g} "
                "Hz, which is used. If samples were lost unnoticed, the timing is wrong."
            )
        wander = max(np.ptp(times - places / self.sfreq) for times, places in self._knots)
        if wander > _MOST_WANDER:
            warn(
                f"The time stamps in {path} stray by {1e3 * wander:.0f} ms from an even rate. "
                "Packets may have been lost too often to be found, so that steps which have no "
                "marker of their own are mistimed."
            )
        if (doubted := np.setdiff1d(self._unproven, self._resumes)).size:
            warn(
                f"The counter in {path} repeats or jumps {doubted.size:,} time(s) where the time "
                f"stamps show no loss, first after {self.places[int(doubted[0])] / self.sfreq:.3f} "
                "s. Every sample is kept there, and nothing is filled in."
            )
        if resumes.size:
            text = (
                f"{path} has {len(resumes):,} gap(s) or clock reset(s), the first after "
                f"{stops[0] / self.sfreq:.3f} s. {(resumes - stops).sum():,} lost sample(s) are "
                "marked as bad."
            )
            if self._n_closed:
                text += f" {self._n_closed} gap(s) of unknown or great length are closed up."
            warn(text)


def _without_wild(stamps: np.ndarray) -> np.ndarray:
    """Replace a single stamp that is far out of order, which would pass for a reset and a gap."""
    between = scipy.ndimage.median_filter(stamps, 3, mode="nearest")
    return np.where(np.abs(stamps - between) > SET_BACK, between, stamps)


def _counts(n_rows: int, skips: Skips | None) -> np.ndarray:
    """(rows,) each sample's number, if the counter is right wherever it skips forward."""
    steps = np.ones(n_rows, int)
    if skips:
        steps[skips.rows] += skips.sizes.clip(0)
    return np.cumsum(steps) - 1


def _proven(skips: Skips, stamps: np.ndarray) -> Skips:
    """The skips forward for which the stamps leave time."""
    is_kept = skips.sizes > 0
    if not is_kept.any():
        return Skips(skips.rows[:0], skips.sizes[:0], skips.turn)
    clock = fit_clock(stamps, np.arange(len(stamps)), doubted=skips.rows)
    while True:
        kept = Skips(skips.rows[is_kept], skips.sizes[is_kept], skips.turn)
        shifts = floor_shifts(stamps - clock.period * _counts(len(stamps), kept), clock.window)
        # Samples that were never taken make the later ones arrive before their time.
        early = -shifts[skips.rows - 1]
        is_false = is_kept & (early > np.maximum(clock.limit, clock.period * skips.sizes / 2))
        if not is_false.any():
            return kept
        # A false skip casts doubt on its true neighbours too, so the largest go first.
        is_kept &= ~(is_false & (skips.sizes >= skips.sizes[is_false].max() / 2))
