"""PowerDiva and xDiva exports: a folder of trials, or the average of one condition."""

import re
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from ...core.checks import check_size
from ...core.errors import InputError, listing, warn
from ...stimulus.logs.formats.powerdiva import (
    Trial,
    damaged,
    export_folder,
    find_trials,
    load,
    positive,
)
from ..channel_kinds import EEG, OTHER_SENSOR, kind_called_eeg
from .units import volts_per

_AVERAGE = re.compile(r"axx_(c\d+).*\.mat", re.IGNORECASE)
_HYDROCEL = re.compile(r"hc(\d+)(-.*)?", re.IGNORECASE)
_NETS = (32, 128, 129, 256, 257)  # sizes of which MNE has one HydroCel net

_Note = tuple[int, int, str, tuple[str, ...]]  # first sample, samples, description, sensors


def is_export(path: Path) -> bool:
    if path.is_dir() and any(_AVERAGE.fullmatch(file.name) for file in path.iterdir()):
        return True
    return bool(_AVERAGE.fullmatch(path.name) or export_folder(path))


def parts(path: Path) -> list[Path]:
    """The files that are read when one file of an export is named."""
    folder = path if path.is_dir() else path.parent
    if _AVERAGE.fullmatch(path.name):
        return _headers(folder)
    return sorted(file for file in folder.iterdir() if file.is_file() and export_folder(file))


def read(path: Path) -> mne.io.BaseRaw | mne.Evoked:
    if average := _AVERAGE.fullmatch(path.name):
        return _read_average(path, average[1])
    folder = path if path.is_dir() else path.parent
    trials = find_trials(folder)
    first, n_times = trials[0], trials[-1].start + trials[-1].n_samples
    check_size(first.n_channels * n_times, str(folder), "Give each condition its own folder.")
    n_eeg = positive(first.path, load(first.path, ["NmbChanEEG"]), "NmbChanEEG")
    info = _info(folder, first.n_channels, int(n_eeg), first.sfreq)
    data = np.empty((first.n_channels, n_times))
    notes: list[_Note] = []
    shifted = []
    for trial in trials:
        found = load(trial.path, ["RawTrial", "Ampl", "Shift", "DataUnitStr", "IsEpochOK"])
        counts, gains, shifts = found["RawTrial"].T, found["Ampl"].ravel(), found["Shift"].ravel()
        if not len(gains) == len(shifts) == len(counts):
            raise damaged(trial.path, "Ampl and Shift do not have one value per channel")
        scaled = (counts.astype(float) + shifts[:, None]) * gains[:, None]
        data[:, trial.start : trial.start + trial.n_samples] = scaled * _volts(trial.path, found)
        notes += _notes(trial, found["IsEpochOK"], info.ch_names)
        shifted += [trial.path.name] * bool(shifts.any())
    if shifted:
        warn(
            f"{folder}: Shift is not 0 in {listing(shifted, 3)}. The samples are taken as "
            "(RawTrial + Shift) × Ampl, as the format's note says, but no real file has confirmed "
            "that. Only each trial's offset depends on it."
        )
    starts, lengths, texts, sensors = zip(*notes, strict=True)
    seconds = np.array([starts, lengths]) / first.sfreq
    raw = mne.io.RawArray(data, info, verbose="error")
    return raw.set_annotations(mne.Annotations(*seconds, texts, ch_names=sensors), verbose="error")


def _notes(trial: Trial, is_ok: np.ndarray, names: list[str]) -> Iterator[_Note]:
    if len(is_ok) != trial.n_epochs or is_ok.shape[1] > len(names):
        raise damaged(trial.path, "IsEpochOK does not have a row per epoch and a column per sensor")
    width = trial.n_samples // trial.n_epochs
    if trial.start:
        yield trial.start, 0, "EDGE boundary", ()
    yield trial.start, 0, trial.condition, ()
    # Steps in a bad span are not fitted, yet remain the history of those that follow.
    if trial.n_prelude:
        yield trial.start, trial.n_prelude * width, "BAD_prelude", ()
    if length := trial.n_postlude * width:
        yield trial.start + trial.n_samples - length, length, "BAD_postlude", ()
    for epoch, flags in enumerate(is_ok):
        if bad := tuple(names[at] for at in np.flatnonzero(flags == 0)):
            yield trial.start + epoch * width, width, "BAD_epoch", bad


def _read_average(path: Path, condition: str) -> mne.Evoked:
    found = load(path, ["Wave", "dTms", "nTrl", "DataUnitStr"], ["nT", "nCh"])
    wave = found["Wave"]
    stated = tuple(int(positive(path, found, name)) for name in ("nT", "nCh") if name in found)
    if wave.ndim not in (2, 3) or wave.dtype.kind != "f" or wave.shape[: len(stated)] != stated:
        raise damaged(path, f"Wave has the shape {wave.shape}, not one of samples × channels")
    info = _info(path.parent, wave.shape[1], None, 1e3 / positive(path, found, "dTms"))
    nave = round(positive(path, found, "nTrl"))
    if wave.ndim == 3:  # Axx_c001_trials.mat holds each trial's own cycle
        nave = wave.shape[2]
        wave = wave.mean(axis=2, dtype=float)
    data = wave.T.astype(float) * _volts(path, found)
    return mne.EvokedArray(data, info, comment=condition, nave=nave, verbose="error")


def _volts(path: Path, found: dict[str, np.ndarray]) -> float:
    unit = "".join(map(str, found["DataUnitStr"].ravel())).strip()
    scale = volts_per(unit)
    if scale is None:
        raise InputError(f"{path} holds {unit!r}, not a voltage. Export it in volts.")
    return scale


def _headers(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if file.name.lower() == "ssnheader_ssn.mat"]


def _info(folder: Path, n_channels: int, n_eeg: int | None, sfreq: float) -> mne.Info:
    """Name and place the channels. Nothing else is read of the header, which is personal."""
    labels: list[str] = []
    for path in _headers(folder):
        cells = load(path, [], ["Montage"]).get("Montage", np.empty(0)).ravel()
        labels = ["".join(map(str, np.ravel(cell))).strip() for cell in cells][:n_channels]
    if not (is_named := len(set(labels)) == n_channels):
        warn(
            f"{folder} has no SsnHeader_ssn.mat that names its {n_channels} channels, so they are "
            "numbered, and a net of a HydroCel's size is taken to be one."
        )
        labels = [f"E{number}" for number in range(1, n_channels + 1)]
    numbers = [_HYDROCEL.fullmatch(label) for label in labels]
    names = [f"E{int(n[1])}" if n else label for n, label in zip(numbers, labels, strict=True)]
    kinds = map(kind_called_eeg, names)
    types = [
        OTHER_SENSOR.type if kind is EEG and at >= (n_eeg or n_channels) else kind.type
        for at, kind in enumerate(kinds)
    ]
    info = mne.create_info(names, sfreq, types)
    if (size := types.count("eeg")) in _NETS and (any(numbers) or not is_named):
        info.set_montage(f"GSN-HydroCel-{size}", on_missing="ignore", verbose="error")
    return info
