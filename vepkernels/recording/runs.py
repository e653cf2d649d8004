"""Runs: recordings, each with its stimulus, that are analysed together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import mne
import numpy as np

from ..core.errors import InputError, listing, warn
from ..stimulus.stimulus import Stimulus, with_inputs
from .sensors import pending_projectors

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

_GLIMPSE = 2.0  # seconds by which runs are compared
_COMPARED, _MOST_TRIALS = 32, 200  # channels, and the trials among which another run's is sought
_NOTED, _TURN = 8, 2 * np.pi / 256  # channels in a `silence`, and the unit of its phases
_BINS = (4, 61)  # 2 to 30 Hz, which most filters pass
_SAME_PHASES = 0.85  # their mean cosine; for unrelated EEG it scatters by about 0.1 around 0


def as_runs(inst: Any, stimulus: Any) -> tuple[list[Recording], list[Stimulus]]:
    """One recording and one stimulus per run, their inputs in the same order. None is repeated."""
    insts = list(inst) if isinstance(inst, list | tuple) else [inst]
    stimuli = list(stimulus) if isinstance(stimulus, list | tuple) else [stimulus]
    if not insts or not all(isinstance(one, Recording) for one in insts):
        raise InputError("Give the recording as an MNE Raw or Epochs, or a list of them.")
    if len(stimuli) != len(insts) or not all(isinstance(one, Stimulus) for one in stimuli):
        raise InputError(f"Give one Stimulus for each of the {len(insts)} recording(s).")
    stimuli = [with_inputs(one, stimuli[0].names) for one in stimuli]
    runs: list[_Run] = []
    for number, pair in enumerate(zip(insts, stimuli, strict=True), 1):
        run = _Run(number, *pair)
        if not any(_repeats(run, earlier) for earlier in runs):
            runs.append(run)
    if len(runs) > 1:
        _check_references(runs)
    return [run.inst for run in runs], [run.stimulus for run in runs]


def silence(inst: Recording, stimulus: Stimulus) -> dict[str, str]:
    """By channel, the phases before the first step, as text: what a filtered copy keeps."""
    run = _Run(1, inst, stimulus)
    rows = zip(run.signals[:_NOTED], run.phases, strict=False)
    return {
        name: bytes(np.rint(row / _TURN).astype(int).astype(np.uint8)).hex()
        for name, row in rows
        if np.isfinite(row).all()
    }


def same_silence(one: Mapping[str, str], other: Mapping[str, str]) -> bool:
    """Whether two results of `silence` are of one recording."""
    names = [name for name in one if name in other]
    phases = ([[*bytes.fromhex(each[name])] for name in names] for each in (one, other))
    return bool(names) and _agree(*(_TURN * np.array(rows) for rows in phases))


@dataclass
class _Run:
    """A run, with the short glimpses of its samples by which it is compared with others."""

    number: int
    inst: Recording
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


def _repeats(run: _Run, earlier: _Run) -> bool:
    """Whether a run adds nothing to an earlier one. Say so, as it would shrink the errors."""
    which = f"Runs {earlier.number} and {run.number}"
    same_log = np.array_equal(run.stimulus.states, earlier.stimulus.states)
    if same_log and _look_alike(run, earlier):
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
    elif (_may_be_refiltered if same_log else _overlap)(run, earlier):
        warn(
            f"{which} seem to be from the same recording, filtered or cut differently. If so, "
            "errors and p-values count their common part twice: give it once."
        )
    return False


def _overlap(one: _Run, other: _Run) -> bool:
    """Whether the first trial of either run looks like a trial of the other that shows the same."""
    for part, whole in ((one, other), (other, one)):
        first = part.stimulus.states[part.stimulus.schedule.trial_slices[0]]
        for trial, steps in enumerate(whole.stimulus.schedule.trial_slices[:_MOST_TRIALS]):
            shown, length = whole.stimulus.states[steps], min(len(first), steps.stop - steps.start)
            is_same = np.array_equal(shown[:length], first[:length])
            if is_same and _look_alike(part, replace(whole, trial=trial)):
                return True
    return False


def _may_be_refiltered(one: _Run, other: _Run) -> bool:
    """With no time before the first step, a response far above the noise would pass for this."""
    bands = [(run.inst.info["highpass"], run.inst.info["lowpass"]) for run in (one, other)]
    if bands[0] == bands[1] or not one.signals or one.signals != other.signals:
        return False
    has_silence = all(np.isfinite(run.phases).any() for run in (one, other))
    return not has_silence and _agree(one.phases_from(0), other.phases_from(0))


def _one_raw(one: Recording, other: Recording) -> bool:
    """Whether both are one continuous recording, so that equal onsets mean the same samples."""
    if not (isinstance(one, mne.io.BaseRaw) and isinstance(other, mne.io.BaseRaw)):
        return False
    same_file = all(one.filenames) and one.filenames == other.filenames
    if same_file and not (one.preload or other.preload):  # loaded, they may have been changed
        return one.first_samp == other.first_samp
    return one is other


def _look_alike(one: _Run, other: _Run) -> bool:
    _, rows, other_rows = np.intersect1d(one.signals, other.signals, return_indices=True)
    if not len(rows):
        return False
    length = min(one.changes.shape[1], other.changes.shape[1])
    first, second = one.changes[rows, :length], other.changes[other_rows, :length]
    sizes = np.abs(first).max(axis=1, initial=0, keepdims=True)
    if sizes.any() and (np.abs(first - second) <= 1e-5 * sizes).all():
        return True
    # Another version, exported or filtered, has the same phases. Before the first step, no
    # response can make two recordings agree; and each frequency counts once, so no hum can.
    return _agree(one.phases[rows], other.phases[other_rows])


def _agree(phases: np.ndarray, others: np.ndarray) -> bool:
    return bool(np.median(np.nan_to_num(np.cos(phases - others)).mean(axis=1)) > _SAME_PHASES)


def _check_references(runs: list[_Run]) -> None:
    """An Info does not say which reference was set, but the samples show some."""
    seen: dict[str, int] = {}
    for run in runs:
        info = run.inst.info
        names = np.array(info.ch_names)[mne.pick_types(info, eeg=True)].tolist()
        if len(names) < 3 or pending_projectors(info) or not info["custom_ref_applied"]:
            continue
        if (data := run.glimpse(names)).any():
            flat = listing(np.array(names)[~data.any(axis=1)])
            is_average = np.abs(data.sum(axis=0)).max() < 1e-4 * np.abs(data).max()
            seen.setdefault("the average" if is_average else flat, run.number)
    if len(known := [f"{to} in run {number}" for to, number in seen.items() if to]) > 1:
        warn(f"The EEG reference differs: {listing(known)}. Give every run the same one.")
