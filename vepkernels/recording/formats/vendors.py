"""Formats that MNE reads, given a little help."""

import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import mne
import numpy as np

from ...core.errors import InputError, listing, logger, warn
from ..annotations import mark_joins
from ..runs import Recording

CURRY = (".cdt", ".dpa", ".dpo", ".cef", ".ceo", ".dap", ".rs3", ".dat")
# What Curry, ANT, Nihon Kohden, Persyst and others keep beside a recording, under its name.
_COMPANIONS = (*CURRY, ".evt", ".seg", ".21e", ".pnt", ".log", ".lay", ".head", ".txt")
_EPOCH_MARKS = re.compile(r"(ica)?rej(manual|thresh|const|jp|kurt|freq|global)")


def namesakes(path: Path) -> Iterator[Path]:
    stem = re.sub(r"(\.cdt)?\.\w+$", "", path.name)
    for file in sorted(path.parent.glob(f"{glob.escape(stem)}.*")):
        if file.suffix.lower() in _COMPANIONS:
            yield file


def read_fif(path: Path) -> Recording:
    try:
        return mne.io.read_raw_fif(path, allow_maxshield=True)
    except ValueError:
        if (held := mne.what(path)) in ("raw", "unknown"):
            raise
    if held != "epochs":
        raise InputError(f"{path} holds MNE's {held} data, not a recording. Give a Raw or Epochs.")
    return mne.read_epochs(path, preload=False)


def fif_parts(path: Path) -> Iterator[Path]:
    """The further files of a recording that was split at 2 GB."""
    inst = read_fif(path)
    if isinstance(inst, mne.io.BaseRaw):
        yield from map(Path, inst.filenames)
    else:
        stem = re.sub(r"split-\d+", "split-*", glob.escape(path.stem))
        yield from path.parent.glob(f"{stem}.fif" if "split-*" in stem else f"{stem}-[0-9]*.fif")


def read_eeglab(path: Path) -> Recording:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    return _without_marked(mne.read_epochs_eeglab(path), path)


def _without_marked(epochs: mne.BaseEpochs, path: Path) -> mne.BaseEpochs:
    """EEGLAB and ERPLAB keep the epochs that they mark as artifacts, and MNE reads no marks."""
    from pymatreader import read_mat

    fields = read_mat(path, variable_names=["EEG", "reject"])
    marks = fields.get("EEG", fields).get("reject")
    is_marked = np.zeros(len(epochs), bool)
    for name, flags in marks.items() if isinstance(marks, dict) else ():
        if _EPOCH_MARKS.fullmatch(name) and np.size(flags) == len(epochs):
            is_marked |= np.ravel(flags) > 0
    if is_marked.all():
        raise InputError(f"Every epoch of {path} is marked as an artifact. Clear some marks.")
    if is_marked.any():
        warn(
            f"{path} marks {is_marked.sum()} of its {len(epochs)} epochs as artifacts, so they are "
            f"left out: {listing(np.flatnonzero(is_marked) + 1)}."
        )
    return epochs.drop(is_marked, reason="marked in EEGLAB")


def eeglab_parts(path: Path) -> Iterator[Path]:
    yield path.with_suffix(".fdt")
    from pymatreader import read_mat

    fields = read_mat(path, variable_names=["EEG", "data"])
    if isinstance(name := fields.get("EEG", fields).get("data"), str):
        yield path.parent / name


def read_egi(path: Path) -> mne.io.BaseRaw:
    """MNE marks the pauses between an MFF's segments, but not segments laid end to end."""
    # mffpy prints, for every piece that is read, that a continuous recording has no categories.
    # It has no switch for that, and the pieces are read long after this call has returned.
    with suppress(ImportError):
        vars(import_module("mffpy.reader"))["print"] = logger.debug
    raw = mne.io.read_raw_egi(path)
    if not (path / "epochs.xml").is_file():
        return raw
    times = re.findall(rb"<(?:begin|end)Time>\s*(\d+)", (path / "epochs.xml").read_bytes())
    begins, ends = np.array(times).astype(float).reshape(-1, 2).T
    return mark_joins(raw, np.rint(begins[1:][begins[1:] == ends[:-1]] / ends[-1] * raw.n_times))


def read_ctf(path: Path) -> mne.io.BaseRaw:
    """MNE lays a CTF file's trials end to end. Its system clock shows the time between them."""
    raw = mne.io.read_raw_ctf(path)
    for name in [name for name in raw.ch_names if name.startswith("SCLK")][:1]:
        late = np.abs(np.diff(raw.get_data([name])[0])) > 0.01 + 1 / raw.info["sfreq"]
        mark_joins(raw, np.flatnonzero(late) + 1)
    return raw


def read_ant(path: Path) -> mne.io.BaseRaw:
    """The .seg file gives the length of each segment after the first, which MNE ignores."""
    raw = mne.io.read_raw_ant(path)
    if not (segments := path.with_suffix(".seg")).is_file():
        return raw
    lengths = re.findall(rb"(?m)^\s*\S+[ \t]+\S+[ \t]+(\d+)\s*$", segments.read_bytes())
    return mark_joins(raw, raw.n_times - np.cumsum([*map(int, reversed(lengths))]))


def is_ant(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


def is_curry(path: Path) -> bool:
    return path.suffix.lower() != ".dat" or path.with_suffix(".dap").is_file()


def read_nedf(path: Path) -> mne.io.BaseRaw:
    return mne.io.read_raw_nedf(path, preload=True)  # MNE cannot read a part of the file


def is_bti(path: Path) -> bool:
    return bool(re.match(r"h?[ce],rf", path.name)) and path.with_name("config").is_file()


def bti_parts(path: Path) -> list[Path]:
    return [path.with_name("config"), path.with_name("hs_file")]


def read_bti(path: Path) -> mne.io.BaseRaw:
    config, head = bti_parts(path)
    return mne.io.read_raw_bti(path, config, head if head.is_file() else None)


def is_neuralynx(path: Path) -> bool:
    return path.is_dir() and any(path.glob("*.ncs"))


def is_nirx(path: Path) -> bool:
    return (path.is_dir() or path.suffix == ".hdr") and any(nirx_parts(path)[0].glob("*.wl1"))


def nirx_parts(path: Path) -> list[Path]:
    return [path if path.is_dir() else path.parent]
