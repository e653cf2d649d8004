"""Opening recordings of any vendor. A new format is one file here and one row of ``FORMATS``."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import mne

from ...core.errors import InputError, listing, suggestion, warn
from ...core.gathering import gathering, quiet
from ..annotations import exact_joins, mark_joins
from ..channel_kinds import set_instruments_aside
from . import bci2000, brainvision, edf, neuroscan, powerdiva, sample_table, vendors, xdf
from . import bids as bids_files
from .units import check_amplitude


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]  # "" fits any name
    read: Callable[..., Any]
    parts: Callable[[Path], Iterable[Path]] = lambda path: ()  # other files that it reads
    recognises: Callable[[Path], bool] = lambda path: True  # where the suffix does not settle it
    by_mne: bool = True  # whose warnings are mostly about metadata, and are sifted


# The first row that fits is taken.
FORMATS = (
    Format("FIF", (".fif", ".fif.gz"), vendors.read_fif, vendors.fif_parts),
    Format("BrainVision", (".vhdr", ".ahdr"), brainvision.read, brainvision.parts),
    Format("EDF or BDF", (".edf", ".bdf"), edf.read),
    Format("EEGLAB", (".set",), vendors.read_eeglab, vendors.eeglab_parts),
    Format("EGI", (".mff", ".raw"), vendors.read_egi),
    Format("ANT", (".cnt",), vendors.read_ant, vendors.namesakes, vendors.is_ant),
    Format("Neuroscan", (".cnt",), neuroscan.read),
    Format("BCI2000", (".dat",), bci2000.read, recognises=bci2000.is_bci2000, by_mne=False),
    Format("Curry", vendors.CURRY, mne.io.read_raw_curry, vendors.namesakes, vendors.is_curry),
    Format("CTF", (".ds",), vendors.read_ctf),
    Format("EyeLink", (".asc",), mne.io.read_raw_eyelink),
    Format("NEDF", (".nedf",), vendors.read_nedf),
    Format("XDF", xdf.SUFFIXES, xdf.read, by_mne=False),
    Format(
        "a table",
        sample_table.SUFFIXES,
        sample_table.read,
        recognises=sample_table.is_samples,
        by_mne=False,
    ),
    Format("PowerDiva", ("",), powerdiva.read, powerdiva.parts, powerdiva.is_export, by_mne=False),
    Format("4D/BTi", ("",), vendors.read_bti, vendors.bti_parts, vendors.is_bti),
    Format("Neuralynx", ("",), mne.io.read_raw_neuralynx, recognises=vendors.is_neuralynx),
    Format("NIRx", ("",), mne.io.read_raw_nirx, vendors.nirx_parts, vendors.is_nirx),
)
_BY_MNE = Format("a recording", ("",), mne.io.read_raw, vendors.namesakes)
_COMMON = "EGI (.mff, .raw), BrainVision (.vhdr), .bdf, .edf, EEGLAB (.set), .fif, XDF, PowerDiva"
# Files that hold a part of a recording, and the files that may open it.
_HEADERS = {
    **dict.fromkeys((".eeg", ".vmrk", ".amrk"), (".vhdr", ".ahdr")),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
}
_MANY_USES = {
    ".dat": "BCI2000's, nor does it have a header of BrainVision, Curry or Persyst beside it",
    ".mat": "a PowerDiva export under its own name. Load it yourself, and save it with MNE",
}
_EXTRAS = dict.fromkeys(("mffpy", "defusedxml"), "'vepkernels[egi]'")
# MNE reads what it can of a damaged file, and says so only in a warning.
_WORTH_SAYING = {
    "does not match the file size|Invalid tag|likely truncated": (
        "is shorter than it should be, so its end may be missing"
    ),
    "Omitted .* annotation|Could not parse (?!meas)|[Mm]arker": "may be cut short or lack triggers",
    "Internal Active Shielding": "has not been through MaxFilter",
}


def read_recording(path: str | PathLike[str], *, bids: bool = False, **options: Any) -> Any:
    """Open a recording as the commands do.

    The samples stay on disk where the format allows. Joins, pauses and bad spans become the
    annotations that MNE's own filters and epochs respect. A file that is damaged or incomplete
    is named as such.

    Parameters
    ----------
    path : path-like
        The recording's file or folder, in any format that MNE reads or that the manual lists.
    bids : bool
        Also take channel types, bad channels, positions and events from its BIDS sidecar files.
    **options
        Passed to the format's reader, such as ``stream`` for an XDF file, or
        ``data_format="int32"`` for a Neuroscan file.

    Returns
    -------
    mne.io.Raw | mne.Epochs | mne.Evoked
        Whichever the file holds.

    See Also
    --------
    clean

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> import vepkernels as vk
    >>> info = mne.create_info(["O1", "O2"], 100.0, "eeg")
    >>> _ = mne.io.RawArray(np.zeros((2, 500)), info).save("run_raw.fif")
    >>> vk.read_recording("run_raw.fif").ch_names
    ['O1', 'O2']
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"Give the path of a recording, not {type(path).__name__}.")
    path = _header_of(Path(path).expanduser())
    _check_present(path)
    kind = _format_of(path)
    if kind is _BY_MNE and path.suffix.lower() in (".csv", ".tsv", ".log", ".xlsx"):
        raise _not_samples(path)
    options = {key: value for key, value in options.items() if value is not None}
    try:
        signature(kind.read).bind(path, **options)
    except TypeError:
        given = listing(f"{key}=" for key in options)
        raise InputError(f"{given} does not apply to {path}. Leave it out.") from None
    inst = _read(kind, path, options)
    set_instruments_aside(inst)
    if bids:
        bids_files.apply_sidecars(inst, path)
    check_amplitude(inst, path)
    return mark_joins(inst, exact_joins(inst)) if isinstance(inst, mne.io.BaseRaw) else inst


def recording_files(path: Path, *, bids: bool = False) -> list[Path]:
    """Every file that a recording is read from, as far as a damaged one lets us tell."""
    path = _header_of(path)
    found = [path, *(bids_files.sidecars(path).values() if bids else ())]
    with suppress(Exception), gathering(), quiet():
        found.extend(_format_of(path).parts(path))
    within = (file for one in found for file in (sorted(one.rglob("*")) if one.is_dir() else [one]))
    return [file for file in dict.fromkeys(within) if file.is_file()]


def _header_of(path: Path) -> Path:
    headers = (path.with_suffix(suffix) for suffix in _HEADERS.get(path.suffix.lower(), ()))
    return next(filter(Path.is_file, headers), path) if path.exists() else path


def _check_present(path: Path) -> None:
    if not path.exists():
        beside = [file.name for file in path.parent.glob(f"*{path.suffix}")] if path.suffix else []
        hint = suggestion(path.name, sorted(beside)) if beside else "Check the path."
        raise FileNotFoundError(f"The recording {path} does not exist. {hint}")
    if not (any(path.iterdir()) if path.is_dir() else path.stat().st_size):
        raise InputError(f"The recording {path} is empty. Copy or export it again.")


def _format_of(path: Path) -> Format:
    name = path.name.lower()
    return next((f for f in FORMATS if name.endswith(f.suffixes) and f.recognises(path)), _BY_MNE)


def _read(kind: Format, path: Path, options: dict[str, Any]) -> Any:
    with gathering() as caught, quiet():
        try:
            inst = kind.read(path, **options)
            _read_the_end(inst)
        except (InputError, PermissionError, MemoryError):
            raise
        except Exception as error:  # each vendor's reader fails in its own way
            raise _explained(kind, path, error) from error
    for message in dict.fromkeys(map(str, caught)):
        meanings = [text for sign, text in _WORTH_SAYING.items() if re.search(sign, message)]
        if not kind.by_mne or message.startswith(str(path)):
            warn(message)
        elif meanings:
            warn(f"{path} {meanings[0]}: {message}")
    return inst


def _not_samples(path: Path) -> InputError:
    if lack := sample_table.what_it_lacks(path):
        return InputError(f"{path} seems to hold samples, but {lack}")
    return InputError(
        f"{path} looks like a log, not a recording. Recordings are {_COMMON}. A table of "
        "samples needs a header, with a column of times and electrodes named like Oz or ch1."
    )


def _read_the_end(inst: Any) -> None:
    """Fail now, rather than in the middle of a fit, if the samples stop early."""
    if isinstance(inst, mne.BaseEpochs):
        inst[-1].get_data()
    elif isinstance(inst, mne.io.BaseRaw):
        if inst.n_times < 2:
            raise ValueError("it holds no samples")
        inst.get_data(start=inst.n_times - 1)


def _explained(kind: Format, path: Path, error: Exception) -> Exception:
    last = re.split(r"\n\w+Error: ", str(error))[-1]  # some readers quote a traceback
    text = " ".join(last.split())[:300].rstrip(".") or type(error).__name__
    module = re.search(r"(?:the module |No module named '|dependency '|import of )(\w+)", text)
    if isinstance(error, ImportError | RuntimeError) and (name := module and module[1]):
        target = _EXTRAS.get(name, name)
        return InputError(f"Reading {path} needs the package {name}. Run: pip install {target}")
    if isinstance(error, FileNotFoundError) or "could not find the following file" in text:
        return FileNotFoundError(
            f"A part of the recording {path} is missing ({text}). Keep its files together, "
            "under their original names."
        )
    known = f"Recordings are {_COMMON}, or another format that MNE reads."
    if path.suffix != path.suffix.lower() and re.search("extension|found a directory", text):
        return InputError(
            f"MNE cannot read {path} with its suffix in capitals. Rename it to "
            f"{path.with_suffix(path.suffix.lower()).name}, and likewise its other files."
        )
    if kind is _BY_MNE and path.suffix.lower() == ".txt":
        return _not_samples(path)
    if kind is _BY_MNE and path.suffix.lower() in _MANY_USES:
        return InputError(
            f"{path} cannot be read: many programs write such files, and this one is not "
            f"{_MANY_USES[path.suffix.lower()]}. {known}"
        )
    if text.startswith("Unsupported file type"):
        return InputError(f"{path} cannot be read: its name is that of no known format. {known}")
    if re.search("not (currently |yet )?supported|timestamp gaps", text):
        return InputError(f"{path} cannot be read ({text}). Export it in another format. {known}")
    return InputError(
        f"{path} cannot be read as {kind.name} ({text}). It may be truncated, damaged or of "
        f"another type. {known}"
    )
