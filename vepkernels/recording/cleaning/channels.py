"""What each channel is: EEG or not, where it lies, and whether it is bad."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...core.errors import InputError, listing, suggestion, warn
from ..channel_kinds import EEG, STATUS, has_sharp_edges, kind_named
from ..sensors import picked_info
from .samples import Samples

VERTEX_NAMES = ("VREF", "Vertex Reference", "E129", "E257", "E65")  # EGI's reference, at Cz
_NO_SIGNAL = ("stim", "chpi", "syst", "ias", "exci")  # types that no filter should touch


def sensors(probe: mne.io.BaseRaw, *, eeg_only: bool = False, good: bool = False) -> list[str]:
    others = dict.fromkeys(("meg", "seeg", "ecog", "dbs"), not eeg_only)
    rows = mne.pick_types(probe.info, eeg=True, exclude="bads" if good else (), **others)
    return [probe.ch_names[at] for at in rows]


def placed(probe: mne.io.BaseRaw) -> set[str]:
    places = {ch["ch_name"]: ch["loc"][:3] for ch in probe.info["chs"]}
    return {name for name, at in places.items() if np.isfinite(at).all() and at.any()}


def as_list(given: Any) -> list[Any]:
    """One, several or none."""
    if isinstance(given, list | tuple | set | range) or np.ndim(given):
        return list(given)
    return [] if given is None else [given]


def existing(probe: mne.io.BaseRaw, names: Any, option: str) -> list[str]:
    for name in (names := as_list(names)):
        if name not in probe.ch_names:
            raise InputError(
                f"{option}= names {name!r}, which is no channel. "
                + suggestion(name, probe.ch_names)
            )
    return names


def mark_bad(probe: mne.io.BaseRaw, names: list[str]) -> None:
    probe.info["bads"] = list(dict.fromkeys([*probe.info["bads"], *names]))


def set_aside(probe: mne.io.BaseRaw, triggers: Sequence[object], by_name: bool) -> list[str]:
    """Give their true types to channels that only pass for EEG."""
    eeg = sensors(probe, eeg_only=True)
    named = {name: kind_named(name) or EEG for name in (eeg if by_name else ())}
    others = {name: kind for name, kind in named.items() if kind is not EEG}
    if len(others) == len(eeg):  # as in a recording of the ERG alone, which is then the data
        others = {x: kind for x, kind in others.items() if kind is STATUS or has_sharp_edges(x)}
    # A trigger line that was stored as a voltage holds no codes.
    kinds = {name: kind.type if kind.is_electrode else "misc" for name, kind in others.items()}
    kinds |= {name: "misc" for name in eeg if name in map(str, triggers)}
    probe.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    return [f"Not counted as EEG: {listing(kinds, most=30)}."] if kinds else []


def to_filter(probe: mne.io.BaseRaw, picks: Any, triggers: Sequence[object]) -> list[int]:
    """Every channel that may be analysed; none that may be needed for its sharp edges."""
    picked = set() if picks is None else set(picked_info(probe.info, picks).ch_names)
    names, rows = set(map(str, triggers)), []
    for at, (name, kind) in enumerate(zip(probe.ch_names, probe.get_channel_types(), strict=True)):
        if name in names or kind in _NO_SIGNAL:
            if name in picked:
                warn(f"{name} is analysed but not filtered, since it carries triggers.")
        elif name in picked or not has_sharp_edges(name):
            rows.append(at)
    if not rows:
        raise InputError("The recording has no channels to filter. Set its channel types.")
    return rows


def set_montage(probe: mne.io.BaseRaw, name: Any) -> None:
    eeg = sensors(probe, eeg_only=True)
    montage = name if isinstance(name, mne.channels.DigMontage) else _read_montage(name)
    known = {channel.casefold() for channel in montage.ch_names}
    vertex = [ch for ch in eeg if ch in VERTEX_NAMES and ch.casefold() not in known]
    if vertex and str(name) in ("GSN-HydroCel-128", "GSN-HydroCel-256"):
        return set_montage(probe, f"GSN-HydroCel-{len(known) + 1}")  # the same net, with Cz
    aliases = dict.fromkeys(vertex[:1], "Cz") if "cz" in known and "Cz" not in eeg else {}
    missing = [ch for ch in eeg if ch.casefold() not in known and ch not in aliases]
    if len(missing) == len(eeg):
        raise InputError(
            f"Montage {str(name)!r} has none of the channels {listing(eeg)}. Its own are "
            f"{listing(montage.ch_names)}. Name the montage of this cap."
        )
    if missing:
        warn(f"Montage {str(name)!r} has no position for {listing(missing)}.")
    try:
        probe.set_montage(montage, match_case=False, match_alias=aliases, on_missing="ignore")
    except (ValueError, RuntimeError) as error:
        raise InputError(f"Cannot set montage {str(name)!r}: {error}") from error


def _read_montage(name: str | PathLike[str]) -> mne.channels.DigMontage:
    if not isinstance(name, str | PathLike):
        raise InputError(f"montage must be a name or a file, not {type(name).__name__}.")
    if Path(name).is_file():
        try:
            return mne.channels.read_custom_montage(name)
        except Exception as error:  # each format's parser fails in its own way
            raise InputError(f"{name} cannot be read as sensor positions: {error}") from error
    try:
        return mne.channels.make_standard_montage(str(name))
    except ValueError:
        hint = suggestion(name, mne.channels.get_builtin_montages())
        raise InputError(f"{str(name)!r} is neither a montage nor a file. {hint}") from None


def mark_empty(probe: mne.io.BaseRaw, samples: Samples) -> list[str]:
    """Mark sensors that are mostly NaN, which would spread to all through the reference."""
    shares = dict(zip(probe.ch_names, samples.share_missing, strict=True))
    empty = [name for name in sensors(probe, good=True) if shares[name] > 0.5]
    if not empty:
        return []
    warn(f"Most samples of {listing(empty)} are missing (NaN). Marked as bad.")
    mark_bad(probe, empty)
    return [f"Marked bad for missing samples: {listing(empty, most=30)}."]


def checked_rule(noisy: Any) -> tuple[float, float]:
    try:
        threshold, share = map(float, noisy)
        if 0 < threshold < 1 and 0 <= share < 1:
            return threshold, share
    except (TypeError, ValueError):
        pass
    raise InputError(
        "noisy must be a threshold in volts and a share of samples, such as (50e-6, 0.15), "
        f"not {noisy!r}."
    )


def mark_noisy(
    probe: mne.io.BaseRaw, samples: Samples, threshold: float, share: float
) -> list[str]:
    """Judge each sensor by the samples that would be fitted, so not by those in bad spans."""
    good, spans = sensors(probe, good=True), samples.bad_spans()

    def is_noisy(name: str) -> bool:
        row = samples.data[:, probe.ch_names.index(name)]
        used = np.isfinite(row).ravel()
        for start, stop, names in zip(*spans, strict=True):
            if not names or name in names:
                used[start:stop] = False
        n_beyond = 0
        for times in samples.stretches:
            for values, kept in zip(row[:, times], used.reshape(row.shape)[:, times], strict=True):
                if (part := values[kept]).size:
                    n_beyond += int((np.abs(part - np.median(part)) > threshold).sum())
        return n_beyond > share * used.sum()

    noisy = list(filter(is_noisy, good))
    rule = f"{1e6 * threshold:g} µV in more than {share:.0%} of their samples"
    if len(noisy) > len(good) / 2:
        raise InputError(
            f"{len(noisy)} of {len(good)} sensors exceed {rule}. Raise the threshold, remove "
            "drift with l_freq=, or check that the data are in volts rather than microvolts."
        )
    mark_bad(probe, noisy)
    return [f"Sensors beyond {rule} were marked bad: {listing(noisy, most=30) or 'none'}."]
