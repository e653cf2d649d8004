"""Opening recordings of any vendor."""

import re
from os import PathLike
from pathlib import Path

import mne
import numpy as np

from ..core.errors import InputError


def read_recording(path: str | PathLike[str]) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Open a recording, without loading its samples where the format allows."""
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"The recording {path} does not exist.")
    try:
        if path.name.lower().endswith(("epo.fif", "epo.fif.gz")):
            return mne.read_epochs(path, preload=False, verbose="error")
        return mne.io.read_raw(path, verbose="error")
    except Exception as error:
        raise InputError(f"{path} cannot be read as a recording: {error}") from error


def check_continuous(raw: mne.io.BaseRaw) -> None:
    """Refuse an EDF+D or BDF+D file with gaps, which MNE closes without moving the annotations."""
    for name in filter(None, raw.filenames):
        path = Path(name)
        if path.suffix.lower() not in (".edf", ".bdf") or not path.is_file():
            continue
        starts, duration = _record_starts(path)
        gaps = np.diff(starts) - duration
        for at in np.flatnonzero(np.abs(gaps) > 0.5 / raw.info["sfreq"])[:1]:
            raise InputError(
                f"{path} has a gap of {gaps[at]:.3f} s after {(at + 1) * duration:g} s, which MNE "
                "reads as continuous, so later triggers miss their samples. Split the file at "
                "its gaps (EDFbrowser converts EDF+D to EDF+C) and give the parts as runs."
            )


def _record_starts(path: Path) -> tuple[list[float], float]:
    """Return the start times of a discontinuous file's data records, and their duration."""
    with path.open("rb") as file:
        header = file.read(256)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return [], 0.0
        n_signals, width = int(header[252:]), 3 if header[0] == 255 else 2
        signals = file.read(256 * n_signals)
        labels = [signals[16 * at : 16 * at + 16] for at in range(n_signals)]
        sizes = [width * int(signals[216 * n_signals + 8 * at :][:8]) for at in range(n_signals)]
        notes = [at for at, label in enumerate(labels) if b"DF Annotations" in label]
        starts = []
        for note in notes[:1]:
            for position in range(file.tell() + sum(sizes[:note]), path.stat().st_size, sum(sizes)):
                file.seek(position)
                if start := re.match(rb"[+-][\d.]+", file.read(sizes[note])):
                    starts.append(float(start[0]))
    return starts, float(header[244:252])
