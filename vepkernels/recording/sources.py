"""Where each step lies in a Raw or in Epochs, both seen as one long row of samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import mne
import numpy as np

from ..core.checks import check_size
from ..core.errors import InputError, listing, logger, warn
from ..stimulus.stimulus import Stimulus
from .annotations import BadSpans, bad_spans, joins, spans_in_epochs
from .formats.edf import check_continuous
from .mixing import mix, projection
from .sensors import pending_projectors


@dataclass(frozen=True)
class Source:
    read: Callable[[np.ndarray, int, int], np.ndarray]  # channels, start, stop -> a new array
    in_memory: bool
    positions: np.ndarray  # (steps,) onsets in samples; NaN where the step's epoch is gone
    bounds: np.ndarray  # (2, steps) start and stop of the unbroken data around each step
    join_follows: np.ndarray  # (steps,) True where data are joined before the next step
    bad_spans: BadSpans


def locate_steps(inst: mne.io.BaseRaw | mne.BaseEpochs, stimulus: Stimulus) -> Source:
    source = (_in_raw if isinstance(inst, mne.io.BaseRaw) else _in_epochs)(inst, stimulus)
    return _projected(source, inst.info)


def loaded(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """A copy in memory. Loading applies pending rejection, which would change the original."""
    if not epochs.preload:
        n_values = len(epochs.events) * epochs.info["nchan"] * len(epochs.times)
        check_size(n_values, "These epochs", "Give the continuous recording, or fewer channels.")
    return epochs.copy().load_data()


def _projected(source: Source, info: mne.Info) -> Source:
    """Apply pending projectors over all sensors, whichever of them are read."""
    if not (names := pending_projectors(info)):
        return source
    logger.info("Applying the projectors %s, as MNE does for epochs.", listing(names))
    weights = projection(info)

    def read(channels: np.ndarray, start: int, stop: int) -> np.ndarray:
        needed = np.union1d(np.flatnonzero(weights[channels].any(axis=0)), channels)
        return mix(weights[np.ix_(channels, needed)], source.read(needed, start, stop))

    return replace(source, read=read)


def _in_raw(raw: mne.io.BaseRaw, stimulus: Stimulus) -> Source:
    check_continuous(raw)
    clock, sfreq = stimulus.schedule.clock, raw.info["sfreq"]
    trial_starts = stimulus.schedule.trial_starts
    begins = clock.onsets[trial_starts]
    ends = clock.onsets[np.append(trial_starts[1:], len(stimulus)) - 1]
    by_time = np.argsort(begins, kind="stable")
    if (begins[by_time][1:] < ends[by_time][:-1] + clock.step / 2).any():
        raise InputError(
            "Trials overlap in time, so their onsets are not times in this recording. Does the "
            "log's clock restart at each trial? Place the steps with align() and a trigger."
        )
    edges = np.unique(np.clip([0, raw.n_times, *joins(raw)], 0, raw.n_times))
    positions = clock.onsets * sfreq
    stretch = np.searchsorted(edges[1:-1], positions + 0.5, side="right")
    by_end = np.searchsorted(edges[1:-1], positions + clock.step * sfreq - 0.5, side="right")
    return Source(
        read=lambda channels, start, stop: raw.get_data(channels, start, stop),
        in_memory=raw.preload,
        positions=positions,
        bounds=edges[np.array([stretch, stretch + 1])],
        join_follows=np.append(np.diff(stretch) != 0, False) | (by_end != stretch),
        bad_spans=bad_spans(raw),
    )


def _in_epochs(epochs: mne.BaseEpochs, stimulus: Stimulus) -> Source:
    if not epochs.preload:
        epochs = loaded(epochs)
    clock, sfreq, length = stimulus.schedule.clock, epochs.info["sfreq"], len(epochs.times)
    if (epoch_of := _pair(epochs, stimulus.schedule.n_trials)) is not None:
        first_onsets = clock.onsets[stimulus.schedule.trial_starts]
        epoch_of = epoch_of[stimulus.schedule.trial_index]
        times = clock.onsets - first_onsets[stimulus.schedule.trial_index]
    elif (epoch_of := _pair(epochs, len(stimulus))) is not None:
        times = np.zeros(len(stimulus))
        if epochs.baseline is not None:
            warn(
                "These epochs hold one step each and are baseline-corrected. The baseline holds "
                "the previous step's response, so it changes the kernels. Use baseline=None."
            )
    else:
        raise InputError(
            f"There are {len(epochs)} epochs, but the stimulus has {stimulus.schedule.n_trials} "
            f"trials and {len(stimulus)} steps. Make one epoch per trial or one per step. If "
            "epochs were dropped before this condition was selected, MNE no longer knows whose "
            "they were: select the condition first, and drop epochs afterwards."
        )
    data = epochs.get_data(copy=False)

    def read(channels: np.ndarray, start: int, stop: int) -> np.ndarray:
        first, last = start // length, -(-stop // length)
        row = data[first:last].transpose(1, 0, 2)[channels].reshape(len(channels), -1)
        return row[:, start - first * length : stop - first * length]

    positions = epoch_of * length + (times - epochs.times[0]) * sfreq
    return Source(
        read=read,
        in_memory=True,
        positions=np.where(epoch_of < 0, np.nan, positions),
        bounds=length * np.array([epoch_of, epoch_of + 1]),
        join_follows=np.zeros(len(stimulus), bool),
        bad_spans=spans_in_epochs(epochs),
    )


def _pair(epochs: mne.BaseEpochs, n_wanted: int) -> np.ndarray | None:
    """For each trial (or step) of the log its epoch, -1 if dropped; None if they do not pair."""
    chosen = [event for event, why in enumerate(epochs.drop_log) if "IGNORED" not in why]
    for events in (range(len(epochs.drop_log)), chosen, np.sort(epochs.selection)):
        if len(events) == n_wanted:
            epoch_of = np.full(n_wanted, -1)
            epoch_of[np.searchsorted(events, epochs.selection)] = np.arange(len(epochs))
            return epoch_of
    return None
