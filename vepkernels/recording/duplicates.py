"""Recordings that are given twice. Equal samples prove it; a likeness only suggests it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import mne
import numpy as np

from ..core.errors import InputError, listing, warn
from ..stimulus.stimulus import Stimulus

_GLIMPSE = 2.0  # seconds by which runs are compared
_COMPARED, _MOST_TRIALS = 32, 200  # channels, and the trials among which another run's is sought
_NOTED, _TURN = 8, 2 * np.pi / 256  # channels in `baseline_phases`, and the unit of its phases
_BINS = (4, 61)  # 2 to 30 Hz, which most filters pass
_SAME_PHASES = 0.85  # their mean cosine; for unrelated EEG it scatters by about 0.1 around 0
_ROUNDING = 1e-5  # of the largest change; single precision alters less


def baseline_phases(inst: mne.io.BaseRaw | mne.BaseEpochs, stimulus: Stimulus) -> dict[str, str]:
    """By channel, the phases before the first step, as text: what a filtered copy keeps."""
    run = RunSamples(1, inst, stimulus)
    rows = zip(run.signals[:_NOTED], run.phases, strict=False)
    return {
        name: bytes(np.rint(row / _TURN).astype(int).astype(np.uint8)).hex()
        for name, row in rows
        if np.isfinite(row).all()
    }


def phases_agree(one: Mapping[str, str], other: Mapping[str, str]) -> bool:
    """Whether two results of `baseline_phases` seem to be of one recording."""
    names = [name for name in one if name in other]
    phases = ([[*bytes.fromhex(each[name])] for name in names] for each in (one, other))
    return bool(names) and _agree(*(_TURN * np.array(rows) for rows in phases))


@dataclass
class RunSamples:
    """A run, with the short glimpses of its samples by which it is compared with others."""

    number: int
    inst: mne.io.BaseRaw | mne.BaseEpochs
    stimulus: Stimulus
    trial: int | None = None  # at which the glimpses are taken, if not at the start

    @cached_property
    def signals(self) -> list[str]:
        kinds = zip(self.inst.ch_names, self.inst.get_channel_types(), strict=True)
        good = {name for name, kind in kinds if kind != "stim"} - set(self.inst.info["bads"])
        return sorted(good)[:_COMPARED]

    @cached_property
    def changes(self) -> np.ndarray:
        """(signals, times) from the first step on. No baseline correction alters them."""
        return np.diff(self.glimpse(self.signals))

    @cached_property
    def phases(self) -> np.ndarray:
        return self.phases_from(-_GLIMPSE)

    def phases_from(self, offset: float) -> np.ndarray:
        """(signals, frequencies) in a glimpse; NaN where there is nothing to go by."""
        data, bins = self.glimpse(self.signals, offset), np.arange(*_BINS)
        length = data.shape[1]
        if length < max(round(_GLIMPSE * self.inst.info["sfreq"]), 2 * bins[-1]):
            return np.full((len(data), len(bins)), np.nan)
        spectrum = np.fft.rfft(np.diff(data, prepend=data[:, :1]) * np.hanning(length))[:, bins]
        half_sample = np.pi * bins / length  # by which a difference lags
        return np.where(spectrum != 0, np.angle(spectrum) + half_sample, np.nan)

    def stretches(self, names: list[str]) -> Iterator[np.ndarray]:
        """(channels, times) of each trial or epoch, from its first step to its last."""
        inst, sfreq, schedule = self.inst, self.inst.info["sfreq"], self.stimulus.schedule
        if isinstance(inst, mne.BaseEpochs):
            for at in range(len(inst.events)):
                data = inst[at : at + 1].get_data(names, verbose="error").reshape(len(names), -1)
                yield data[:, np.count_nonzero(inst.times < -0.5 / sfreq) :]
            return
        for steps in schedule.trial_slices:
            onsets = schedule.clock.onsets[steps]
            ends = np.array([onsets.min(), onsets.max() + schedule.clock.step])
            start, stop = np.rint(ends * sfreq).clip(0, inst.n_times).astype(int)
            yield inst.get_data(names, start, stop) if start < stop else np.empty((len(names), 0))

    def glimpse(self, names: list[str], offset: float = 0.0) -> np.ndarray:
        """(channels, times) from the first step on, or from so many seconds later. May be empty."""
        inst, sfreq, data = self.inst, self.inst.info["sfreq"], np.empty((len(names), 0))
        length = round(_GLIMPSE * sfreq)
        if names and isinstance(inst, mne.io.BaseRaw):
            schedule = self.stimulus.schedule
            steps = slice(None) if self.trial is None else schedule.trial_slices[self.trial]
            start = round((schedule.clock.onsets[steps].min() + offset) * sfreq)
            if 0 <= start < inst.n_times:
                data = inst.get_data(names, start, start + length)
        elif names and not offset and (at := self.trial or 0) < len(inst.events):
            first = inst[at : at + 1].get_data(names, verbose="error").reshape(len(names), -1)
            data = first[:, np.count_nonzero(inst.times < -0.5 / sfreq) :][:, :length]
        return np.nan_to_num(data, posinf=0, neginf=0)


def is_repeated(run: RunSamples, earlier: RunSamples) -> bool:
    """Whether a run adds nothing to an earlier one. Say so, as it would shrink the errors."""
    which = f"Runs {earlier.number} and {run.number}"
    same_log = np.array_equal(run.stimulus.states, earlier.stimulus.states)
    is_alike = same_log and _look_alike(run, earlier)
    if is_alike and _have_equal_samples(run, earlier):
        if adds := set(earlier.inst.info["bads"]) - set(run.inst.info["bads"]):
            warn(
                f"{which} are the same recording but for {listing(sorted(adds))}. Errors and "
                "p-values count it twice: give it once."
            )
        else:
            warn(f"{which} are the same recording, so run {run.number} is left out.")
        return not adds
    if _one_raw(run.inst, earlier.inst):
        own, other = run.stimulus.schedule.clock, earlier.stimulus.schedule.clock
        onsets = np.sort(other.onsets)
        near = np.searchsorted(onsets, own.onsets + np.array([[-other.step], [own.step]]) / 2)
        if n_shared := np.count_nonzero(near[1] > near[0]):
            raise InputError(
                f"{which} share {n_shared} steps of one recording, which would count twice. "
                "Give each stretch of a recording one log."
            )
    elif is_alike or (_may_be_refiltered if same_log else _overlap)(run, earlier):
        warn(
            f"{which} seem to be from the same recording, filtered or cut differently. If so, "
            "errors and p-values count their common part twice: give it once."
        )
    return False


def _overlap(one: RunSamples, other: RunSamples) -> bool:
    """Whether the first trial of either run looks like a trial of the other that shows the same."""
    for part, whole in ((one, other), (other, one)):
        first = part.stimulus.states[part.stimulus.schedule.trial_slices[0]]
        for trial, steps in enumerate(whole.stimulus.schedule.trial_slices[:_MOST_TRIALS]):
            shown, length = whole.stimulus.states[steps], min(len(first), steps.stop - steps.start)
            is_same = np.array_equal(shown[:length], first[:length])
            if is_same and _look_alike(part, replace(whole, trial=trial)):
                return True
    return False


def _may_be_refiltered(one: RunSamples, other: RunSamples) -> bool:
    """With no time before the first step, a response far above the noise would pass for this."""
    bands = [(run.inst.info["highpass"], run.inst.info["lowpass"]) for run in (one, other)]
    if bands[0] == bands[1] or not one.signals or one.signals != other.signals:
        return False
    has_baseline = all(np.isfinite(run.phases).any() for run in (one, other))
    return not has_baseline and _agree(one.phases_from(0), other.phases_from(0))


def _one_raw(one: mne.io.BaseRaw | mne.BaseEpochs, other: mne.io.BaseRaw | mne.BaseEpochs) -> bool:
    """Whether both are one continuous recording, so that equal onsets mean the same samples."""
    if not (isinstance(one, mne.io.BaseRaw) and isinstance(other, mne.io.BaseRaw)):
        return False
    same_file = all(one.filenames) and one.filenames == other.filenames
    if same_file and not (one.preload or other.preload):  # loaded, they may have been changed
        return one.first_samp == other.first_samp
    return one is other


def _look_alike(one: RunSamples, other: RunSamples) -> bool:
    _, rows, other_rows = np.intersect1d(one.signals, other.signals, return_indices=True)
    if not len(rows):
        return False
    if one.changes[rows].any() and _are_equal(one.changes[rows], other.changes[other_rows]):
        return True
    # Another version, exported or filtered, has the same phases. Each frequency counts once, so no
    # hum can make two recordings agree. A clear response can, if the stimulus was already playing.
    return _agree(one.phases[rows], other.phases[other_rows])


def _have_equal_samples(one: RunSamples, other: RunSamples) -> bool:
    """At every step, but for rounding and for a baseline that was taken off."""
    names = sorted({*one.signals} & {*other.signals})
    for first, second in zip_longest(one.stretches(names), other.stretches(names)):
        if first is None or second is None:
            return False
        changes = (np.diff(np.nan_to_num(data, posinf=0, neginf=0)) for data in (first, second))
        if not _are_equal(*changes):
            return False
    return True


def _are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two (channels, times) are, for as long as both last."""
    length = min(first.shape[1], second.shape[1])
    first = first[:, :length]
    sizes = np.abs(first).max(axis=1, initial=0, keepdims=True)
    return bool((np.abs(first - second[:, :length]) <= _ROUNDING * sizes).all()) and length > 0


def _agree(phases: np.ndarray, others: np.ndarray) -> bool:
    return bool(np.median(np.nan_to_num(np.cos(phases - others)).mean(axis=1)) > _SAME_PHASES)
