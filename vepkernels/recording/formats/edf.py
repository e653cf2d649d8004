"""EDF and BDF: their units, and the gaps (EDF+D, BDF+D) that MNE reads as if they were none."""

import re
import shutil
from itertools import compress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import mne
import numpy as np

from ...core.checks import check_size
from ...core.errors import InputError
from ..annotations import PAUSE
from .units import volts_per

_KNOWN_TO_MNE = ("uV", "\xb5V", "\x83\xcaV", "mV")


class _Header(NamedTuple):
    units: list[str]  # of each signal
    lengths: list[int]  # its samples in a data record
    starts: np.ndarray  # seconds, of each data record; empty if the file is continuous
    duration: float  # of a data record


def read(path: Path) -> mne.io.BaseRaw:
    """Open a recording. Gaps are filled in and marked as pauses, so its clock stays true."""
    try:
        return _read(path, "utf8")
    except Exception as error:
        if not isinstance(error.__cause__ or error, UnicodeDecodeError):
            raise
    return _read(path, "latin1")  # against the standard, but common


def check_continuous(raw: mne.io.BaseRaw) -> None:
    """Refuse a Raw in which MNE has closed a file's gaps without moving the annotations."""
    for path in map(Path, filter(None, raw.filenames)):
        if path.suffix.lower() in (".edf", ".bdf") and path.is_file():
            *_, starts, duration = _read_header(path)
            gaps = np.diff(starts) - duration
            for at in np.flatnonzero(np.abs(gaps) > 0.5 / raw.info["sfreq"])[:1]:
                raise InputError(
                    f"{path} has a gap of {gaps[at]:.3f} s after {(at + 1) * duration:g} s, which "
                    "MNE reads as continuous, so later triggers miss their samples. Open it with "
                    "vepkernels.read_recording, which keeps the gaps."
                )


def _read(path: Path, encoding: str) -> mne.io.BaseRaw:
    header = _read_header(path)
    has_gaps = not np.allclose(np.diff(header.starts), header.duration, rtol=0, atol=1e-5)
    # With gaps, MNE warns of the annotations that it drops beyond the shortened end.
    raw = mne.io.read_raw(path, encoding=encoding, verbose="error" if has_gaps else None)
    if not raw.ch_names:
        raise InputError(f"{path} holds annotations but no signals. Give the recording itself.")
    if len(set(header.lengths)) > 1:  # MNE would resample the slower signals piece by piece
        _load(raw, f"{path}, whose signals differ in rate,")
    _apply_units(raw, header.units, path)
    return _filled_in(raw, header, path, encoding) if has_gaps else raw


def _load(raw: mne.io.BaseRaw, what: str) -> None:
    check_size(raw.info["nchan"] * int(raw.n_times), what, "Export only the part that you need.")
    raw.load_data()


def _apply_units(raw: mne.io.BaseRaw, units: list[str], path: Path) -> None:
    """MNE takes every signal for EEG, and every unit that it does not know for volts."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), units, strict=True)
    eeg = {name: unit for name, kind, unit in kinds if kind == "eeg" and unit}
    scales = {name: volts_per(unit) for name, unit in eeg.items()}
    for name, scale in scales.items():
        if scale and scale != 1 and eeg[name] not in _KNOWN_TO_MNE:
            _load(raw, f"{path}, in {eeg[name]},")
            raw[name] = scale * raw.get_data([name])
    if any(scales.values()):
        others = {name: "misc" for name, scale in scales.items() if not scale}
        raw.set_channel_types(others, on_unit_change="ignore")


def _filled_in(raw: mne.io.BaseRaw, header: _Header, path: Path, encoding: str) -> mne.io.BaseRaw:
    sfreq, length = raw.info["sfreq"], round(header.duration * raw.info["sfreq"])
    starts = header.starts[: raw.n_times // length]
    firsts = np.rint(sfreq * (starts - starts[0])).astype(int)
    gaps = np.diff(firsts, append=firsts[-1] + length) - length
    if (gaps < 0).any():
        raise InputError(
            f"The data records of {path} overlap in time after {firsts[gaps < 0][0] / sfreq:g} s. "
            "Export it again, or split it there and give the parts as runs."
        )
    check_size(
        raw.info["nchan"] * int(firsts[-1] + length),
        f"{path}, with its gaps filled in,",
        "Split it at its longest gaps and give the parts as runs.",
    )
    repeats = np.ones(raw.n_times, int)
    repeats[length - 1 :: length] += gaps  # the last value is held, so no trigger line moves
    filled = mne.io.RawArray(np.repeat(raw.get_data(), repeats, axis=1), raw.info)
    for note in _annotations(path, encoding):
        name, _, channel = note["description"].partition("@@")  # as MNE writes one channel's
        named = [channel] if channel in raw.ch_names else []
        filled.annotations.append(note["onset"], note["duration"], name, [named])
    filled.annotations.append((firsts + length)[gaps > 0] / sfreq, gaps[gaps > 0] / sfreq, PAUSE)
    return filled


def _annotations(path: Path, encoding: str) -> mne.Annotations:
    if path.suffix.islower():
        return mne.read_annotations(path, encoding=encoding)
    with TemporaryDirectory() as folder:  # MNE knows the suffix in lower case only
        copy = shutil.copyfile(path, Path(folder, f"copy{path.suffix.lower()}"))
        return mne.read_annotations(copy, encoding=encoding)


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        head = file.read(256)
        count, width = int(head[252:].strip(b"\0")), 3 if head[0] == 255 else 2
        signals = file.read(256 * count).decode("latin1")

        def column(offset: int, size: int) -> list[str]:
            cells = (signals[offset * count + size * at :][:size] for at in range(count))
            return [cell.strip() for cell in cells]

        lengths = [int(cell.partition("\0")[0]) for cell in column(216, 8)]
        is_note = np.isin(column(0, 16), ["EDF Annotations", "BDF Annotations"])
        starts = []
        if head[192:197] in (b"EDF+D", b"BDF+D") and is_note.any():
            note = int(is_note.argmax())
            first = file.tell() + width * sum(lengths[:note])
            for position in range(first, path.stat().st_size, width * sum(lengths)):
                file.seek(position)
                if start := re.match(rb"[+-][\d.]+", file.read(width * lengths[note])):
                    starts.append(float(start[0]))
    return _Header(
        list(compress(column(96, 8), ~is_note)),
        list(compress(lengths, ~is_note)),
        np.array(starts),
        float(head[244:252].partition(b"\0")[0]),
    )
