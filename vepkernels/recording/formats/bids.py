"""Recordings in a BIDS data set, with what their sidecar files say."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ...core.errors import InputError, listing, warn
from ...core.gathering import gathering, quiet
from ...stimulus.text import read_text
from ..annotations import is_mark
from ..sensors import anonymous

if TYPE_CHECKING:
    from mne_bids import BIDSPath

# Of one recording in several formats, the first is taken.
_EXTENSIONS = (".fif", ".vhdr", ".bdf", ".edf", ".set", ".mff", ".cdt", ".ds", ".con", ".sqd")
_DATATYPES = ("eeg", "meg", "ieeg")
_SIDECARS = ("channels.tsv", "electrodes.tsv", "coordsystem.json", "events.tsv", "events.json")
_ROUNDED_ONSETS = 0.006  # seconds: many tables keep only hundredths
# The other warnings of mne-bids are about metadata that no analysis uses.
_WORTH_SAYING = re.compile("missing in the r|[Cc]oordinate|coordsystem")


def find_recordings(root: Path, **entities: str | None) -> list["BIDSPath"]:
    """The recordings with the given ``task``, ``session``, ``acquisition`` and ``run``."""
    from mne_bids import BIDSPath, get_entities_from_fname

    if not (root / "dataset_description.json").is_file():
        raise InputError(
            f"{root} is not a BIDS data set: it has no dataset_description.json. Give bids_root "
            "the folder that holds the sub-* folders."
        )
    versions: dict[tuple, list[BIDSPath]] = {}
    for kind in _DATATYPES:
        files = [f for at in ("", "ses-*/") for f in root.glob(f"sub-*/{at}{kind}/sub-*_{kind}.*")]
        files = [file for file in sorted(files) if file.suffix.lower() in _EXTENSIONS]
        for file in sorted(files, key=lambda file: _EXTENSIONS.index(file.suffix.lower())):
            labels = get_entities_from_fname(file.name, on_error="ignore")
            fits = (_plain(labels[key]) == _plain(want) for key, want in entities.items() if want)
            if _plain(labels["split"]) in (None, "1") and all(fits):
                place = {"root": root, "datatype": kind, "suffix": kind, "extension": file.suffix}
                same = (kind, *(labels | {"processing": None, "split": None}).values())
                versions.setdefault(same, []).append(BIDSPath(**labels, **place, check=False))
    for first, *others in versions.values():
        if others:
            also = listing(path.basename for path in others)
            warn(f"{first.basename} is also there as {also}. Only the first is analysed.")
    return sorted((paths[0] for paths in versions.values()), key=lambda path: str(path.fpath))


def sidecars(recording: Path) -> dict[str, Path]:
    """The files that describe a recording, by their endings, inherited ones included.

    A file applies only if the recording's name has all its entities. Of those, the nearest wins.
    Events that are named for another recording are that one's alone.
    """
    own, folders = _entities(recording), []
    for folder in recording.absolute().parents[:4]:
        folders.append(folder)
        if (folder / "dataset_description.json").is_file():
            break
    found: dict[str, Path] = {}
    for ending in (*_SIDECARS, f"{recording.stem.rpartition('_')[2]}.json"):
        for folder in folders:
            files = [f for f in sorted(folder.iterdir()) if f.name.rpartition("_")[2] == ending]
            if files := [f for f in files if _entities(f) <= own and not f.name.startswith(".")]:
                found.setdefault(ending, max(files, key=lambda file: len(_entities(file))))
    if (events := found.get("events.tsv")) and _run_of(events) != _run_of(recording):
        namesake = events.name.removesuffix("events.tsv") + recording.stem.rpartition("_")[2]
        if any(events.with_name(namesake + extension).exists() for extension in _EXTENSIONS):
            del found["events.tsv"]
    return found


def apply_sidecars(inst: Any, recording: Path) -> None:
    """Give an open recording its channel types, bad channels, positions and events."""
    if not recording.name.startswith("sub-"):
        raise InputError(f"{recording} is not named as in BIDS (sub-...). Remove 'bids'.")
    files = sidecars(recording)
    # mne-bids would open the recording again, borrow other runs' files and fail on those that
    # no analysis uses. So it is shown a stand-in, with tidy copies of the files that apply.
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if "channels.tsv" in files or "electrodes.tsv" in files:
            kind = "ieeg" if recording.stem.endswith("_ieeg") else "eeg"
            _describe_channels(inst, files, folder, kind)
        if "events.tsv" in files and isinstance(inst, mne.io.BaseRaw):
            with _reading(files["events.tsv"]):
                events = _read_table(files["events.tsv"], "onset")
                _name_by_value(events)
                _add_events(inst, _write_table(events, folder / "events.tsv", "utf-8"))
            _check_samples(inst, events, files["events.tsv"])


def _plain(label: str | None) -> str | None:
    return str(int(label)) if label and label.isdecimal() else label


def _entities(path: Path) -> set[tuple[str, str | None]]:
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    # Positions name their space, which a recording never does.
    return {(k, _plain(v) if k == "run" else v) for k, _, v in pairs if k != "space"}


def _run_of(path: Path) -> set[tuple[str, str | None]]:
    """The entities that tell one recording from another, rather than its versions and parts."""
    return {pair for pair in _entities(path) if pair[0] not in ("proc", "split", "desc")}


@contextmanager
def _reading(*files: Path) -> Iterator[None]:
    names = " or ".join(map(str, files))
    with gathering() as caught, quiet():
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # a sidecar may be malformed in any way
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"{names} cannot be used ({cause}). Check it with the BIDS validator."
            ) from error
    for message in dict.fromkeys(map(str, caught)):
        if _WORTH_SAYING.search(message):
            warn(f"{names}: {' '.join(message.split())[:300]}")


def _read_table(path: Path, needs: str) -> pd.DataFrame:
    """A table as BIDS wants it, whatever its encoding, quotes, letter case and empty cells."""
    rows = list(csv.reader(io.StringIO(read_text(path)), "excel-tab"))
    if any("\t" in cell.partition("\n")[2] for row in rows for cell in row):
        raise InputError(f'{path} has a stray quote ("), which hides rows. Remove it.')
    rows = [[re.sub(r"[\t\r\n]", " ", cell).strip() for cell in row] for row in rows]
    header, *rows = filter(any, rows)
    if needs not in (header := [name.lower() for name in header]):
        raise InputError(
            f"{path} cannot be used: its first row must name the columns, {needs!r} among them, "
            "with tabs in between."
        )
    cells = [[cell or "n/a" for cell in (row + [""] * len(header))[: len(header)]] for row in rows]
    return pd.DataFrame(cells, columns=header, dtype=object)


def _write_table(table: pd.DataFrame, path: Path, encoding: str) -> Path:
    text = "".join("\t".join(row) + "\n" for row in [table.columns, *table.to_numpy()])
    path.write_text(text, encoding, "backslashreplace")
    return path


def _describe_channels(inst: Any, files: dict[str, Path], root: Path, kind: str) -> None:
    from mne_bids import BIDSPath, read_raw_bids

    labels = {"subject": "0", "task": "0", "datatype": kind, "suffix": kind, "extension": ".fif"}
    path = BIDSPath(root=root, check=False, **labels).mkdir()
    used = {ending: files[ending] for ending in _SIDECARS[:3] if ending in files}
    with _reading(*used.values()):
        # FIF holds names in ASCII only, so the stand-in and its tables both escape the rest.
        name_of = {_escaped(name): name for name in inst.ch_names}
        probe = mne.io.RawArray(np.zeros((len(name_of), 2)), anonymous(inst.info))
        probe.rename_channels({name: alias for alias, name in name_of.items()})
        for ending, file in used.items():
            copy = path.directory / f"sub-0_{ending}"
            if not ending.endswith(".tsv"):
                copy.write_text(read_text(file), "utf-8")
                continue
            table = _read_table(file, "name")
            if ending == "channels.tsv":  # mne-bids would ignore it whole for one row too few
                known = table["name"].map(_escaped).isin(name_of)
                if not known.any():
                    raise InputError(f"{file} lists none of the recording's channels. Correct it.")
                if not known.all():
                    warn(f"These are missing in the recording: {listing(table['name'][~known])}.")
                table = table[known]
                probe.pick(table["name"].map(_escaped).tolist())
            _write_table(table, copy, "ascii")
        probe.save(path.fpath)
        described = read_raw_bids(path).rename_channels(name_of.get)
    before = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    after = zip(described.ch_names, described.get_channel_types(), strict=True)
    changed = {name: kind for name, kind in after if kind != before[name]}
    inst.set_channel_types(changed, on_unit_change="ignore", verbose="error")
    unlisted = [name for name in inst.info["bads"] if name not in described.ch_names]
    inst.info["bads"] = [*unlisted, *described.info["bads"]]
    if "electrodes.tsv" in used and described.info["dig"]:
        found = described.get_montage().get_positions()
        # A point that is NaN would break every fit of a sphere to the head.
        found["ch_pos"] = {
            name: at for name, at in found["ch_pos"].items() if np.isfinite(at).all()
        }
        inst.set_montage(
            mne.channels.make_dig_montage(**found), on_missing="ignore", verbose="error"
        )


def _escaped(name: str) -> str:
    return name.strip().encode("ascii", "backslashreplace").decode()


def _name_by_value(events: pd.DataFrame) -> None:
    """Let a row's value stand for the type that it lacks, or mne-bids would drop the row."""
    kind = next((name for name in ("trial_type", "stim_type") if name in events), None)
    if kind and "value" in events:
        events[kind] = events[kind].where(events[kind] != "n/a", events["value"])


def _check_samples(raw: mne.io.BaseRaw, events: pd.DataFrame, path: Path) -> None:
    """Warn where the table times its events twice, and differently."""
    if "sample" not in events:
        return
    onsets, samples = (pd.to_numeric(events[name], errors="coerce") for name in ("onset", "sample"))
    sfreq = raw.info["sfreq"]
    # Samples count from 0 or 1, and from the file's start or from that of the acquisition.
    late = [onsets - (samples - first) / sfreq for first in (0, raw.first_samp)]
    worst = min(seconds.abs().max() for seconds in late)
    if worst > max(2 / sfreq, _ROUNDED_ONSETS):
        warn(
            f"In {path}, 'onset' and 'sample' disagree by up to {1e3 * worst:,.0f} ms at "
            f"{sfreq:g} Hz. The onsets are used. Unless the recording was resampled or cropped "
            "since, check which is right, because every latency depends on it."
        )


def _add_events(raw: mne.io.BaseRaw, table: Path) -> None:
    """The table's events replace their namesakes in the file, but every mark of both is kept."""
    from mne_bids import events_file_to_annotation_kwargs

    events, own = events_file_to_annotation_kwargs(table), raw.annotations
    onsets, names = events["onset"] + raw.first_time, events["description"]
    if not np.isfinite(onsets).all():
        raise ValueError("an onset is not finite")
    listed = {name for name in set(names) if not is_mark(name)}
    own.delete([at for at, name in enumerate(own.description) if name in listed])
    new, near = np.ones(len(names), bool), max(1e-3, 1 / raw.info["sfreq"])
    # The table's copy of a mark has lost its channels, so the file's own stands for it.
    for at in np.flatnonzero(~np.isin(names, list(listed))):
        alike = np.abs([own.onset - onsets[at], own.duration - events["duration"][at]]) <= near
        new[at] = not (alike.all(axis=0) & (own.description == names[at])).any()
    cells = [str(row.get("channel", "")) for row in events["extras"] or [{}] * len(names)]
    channels = [_channels_in(cells[at], raw.ch_names) for at in np.flatnonzero(new)]
    own.append(onsets[new], events["duration"][new], names[new], channels)


def _channels_in(cell: str, ch_names: list[str]) -> list[str]:
    """The channels that an event names; none, which means all, unless each of them exists."""
    for names in ([cell], re.split(r"\s*[,;|]\s*", cell), cell.split()):
        if cell and all(name in ch_names for name in names):
            return names
    return []
