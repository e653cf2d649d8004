"""The sensors of a group of subjects, and their neighbours."""

import re
from collections import Counter
from collections.abc import Sequence
from math import prod
from typing import Any

import mne
import numpy as np
import scipy

from ...core.checks import check_size
from ...recording.sensors import good_sensors

# What describes the analysis and no person. The group has it where all subjects agree on it.
_IMPERSONAL = ("custom_ref_applied", "comps", "dev_head_t", "kit_system_id", "line_freq")
_IMPLANTED = ("ecog", "seeg", "dbs")
_COPIES = 3  # of the stacked subjects, while their mean and deviations are taken
_LEAST_TO_TRIANGULATE = 4
_NEAR = 1.5  # times the usual spacing, which takes in the diagonals of a grid
_SAME_PLACE = 5  # decimals of a metre
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # of the 10-20 system


def electrode(name: str) -> str:
    """What is left of a name without its case, and without the "EEG " and padding of EDF files."""
    bare = re.sub(r"^eeg[ _-]+(?=[a-z])|-ref$|\.+$", "", name.strip().casefold())
    return _OLD_NAMES.get(bare, bare)


def usual_spellings(infos: Sequence[mne.Info]) -> dict[str, str]:
    """For each channel's name, the one that most subjects have for that electrode.

    Names that one subject has side by side are different channels, and stay as they are.
    """
    counts = Counter(name for info in infos for name in info.ch_names)
    in_one = (Counter(map(electrode, info.ch_names)) for info in infos)
    ambiguous = {key for own in in_one for key, count in own.items() if count > 1}
    usual: dict[str, str] = {}
    for name, _ in counts.most_common():
        usual.setdefault(electrode(name), name)
    return {n: n if electrode(n) in ambiguous else usual[electrode(n)] for n in counts}


def named_as(info: mne.Info, names: Sequence[str]) -> list[str]:
    """A subject's channels, as the group's ``info`` spells them."""
    own = set(info.ch_names)
    usual = {electrode(name): name for name in info.ch_names}
    return [name if name in own else usual.get(electrode(name), name) for name in names]


def all_sensors(infos: Sequence[mne.Info]) -> mne.Info:
    """Every channel that any subject has, at its mean position, and nobody's own details."""
    each = [info.to_json_dict() for info in infos]
    versions: dict[str, list[dict[str, Any]]] = {}
    spellings = usual_spellings(infos)
    for channel in (channel for own in each for channel in own["chs"]):
        channel["ch_name"] = spellings[channel["ch_name"]]
        versions.setdefault(channel["ch_name"], []).append(channel)
    fields = mne.create_info(list(versions), infos[0]["sfreq"]).to_json_dict()
    fields |= {key: each[0][key] for key in _IMPERSONAL if _agree([own[key] for own in each])}
    fields["chs"] = [
        found[0] | {"loc": _mean_place([one["loc"] for one in found]), "scanno": number}
        for number, found in enumerate(versions.values(), 1)
    ]
    fields["projs"] = [p for p in each[0]["projs"] if all(p in own["projs"] for own in each)]
    fields["highpass"] = max(own["highpass"] for own in each)
    fields["lowpass"] = min(own["lowpass"] for own in each)
    fields["dig"] = _mean_points(infos, fields["chs"])
    return mne.Info.from_json_dict(fields)


def _agree(values: Sequence[Any]) -> bool:
    return all(value == values[0] for value in values)


def _is_placed(places: np.ndarray) -> np.ndarray:
    return np.isfinite(places[:, :3]).all(axis=1) & places[:, :3].any(axis=1)


def _mean_place(places: Sequence[Sequence[float]]) -> list[float]:
    known = (rows := np.array(places, float))[_is_placed(rows)]
    # As a mean of differences, so that a position that all share stays exactly what it was.
    return (known[0] + (known - known[0]).mean(axis=0) if len(known) else rows[0]).tolist()


def _mean_points(infos: Sequence[mne.Info], channels: list[dict[str, Any]]) -> Any:
    """The mean landmarks and electrodes, by which MNE fits a head. No one's head shape is kept."""
    fiff = mne.io.constants.FIFF
    points: dict[tuple[int, int], list[Any]] = {}
    for point in (point for info in infos for point in info["dig"] or ()):
        if (point["kind"], point["coord_frame"]) == (
            fiff.FIFFV_POINT_CARDINAL,
            fiff.FIFFV_COORD_HEAD,
        ):
            points.setdefault((int(point["kind"]), int(point["ident"])), []).append(point["r"])
    electrodes = (one["loc"][:3] for one in channels if _number(one["kind"]) == fiff.FIFFV_EEG_CH)
    for number, place in enumerate(electrodes, 1):
        if _is_placed(np.array([place]))[0]:
            points[int(fiff.FIFFV_POINT_EEG), number] = [place]
    frame = int(fiff.FIFFV_COORD_HEAD)
    return [
        {"kind": kind, "ident": ident, "r": _mean_place(places), "coord_frame": frame}
        for (kind, ident), places in points.items()
    ] or None


def _number(constant: Any) -> int:
    return constant["value"] if isinstance(constant, dict) else constant


def stacked(info: mne.Info, infos: Sequence[mne.Info], arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays (channels, ...) as (subjects, channels of info, ...), NaN where a sensor is bad."""
    row_of = {name: row for row, name in enumerate(info.ch_names)}
    shape = (len(arrays), info["nchan"], *arrays[0].shape[1:])
    check_size(
        _COPIES * prod(shape),
        f"Pooling {shape[0]} subjects at {shape[1]} sensors",
        "Fit fewer sensors or slices, or resample the recordings.",
    )
    values = np.full(shape, np.nan)
    for subject, own, array in zip(values, infos, arrays, strict=True):
        good = good_sensors(own)
        rows = np.array([row_of[name] for name in named_as(info, own.ch_names)])
        subject[rows[good]] = array[good]
    return values


def mean_of_present(values: np.ndarray) -> np.ndarray:
    counts = (~np.isnan(values)).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)


def neighbours(info: mne.Info) -> "scipy.sparse.csr_array":
    """(channels, channels): good sensors of one type that lie next to each other."""
    linked, kinds = np.eye(info["nchan"], dtype=bool), np.array(info.get_channel_types())
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    usable = good_sensors(info) & _is_placed(places)
    for kind in set(kinds[usable]):
        rows = np.flatnonzero(usable & (kinds == kind))
        # Planar gradiometers come in pairs at one place.
        _, first, site = np.unique(
            places[rows].round(_SAME_PLACE), axis=0, return_index=True, return_inverse=True
        )
        if len(first) >= _LEAST_TO_TRIANGULATE:
            order = np.argsort(first)
            link = _by_distance if kind in _IMPLANTED else _over_the_scalp
            site = np.argsort(order)[site.ravel()]
            linked[np.ix_(rows, rows)] = link(places[rows[first[order]]])[np.ix_(site, site)]
    return scipy.sparse.csr_array(linked)


def _over_the_scalp(places: np.ndarray) -> np.ndarray:
    """MNE's triangulation, which it offers for few types of channel, so all pass as EEG."""
    info = mne.create_info(len(places), 1.0, "eeg")
    for channel, place in zip(info["chs"], places, strict=True):
        channel["loc"][:3] = place
    try:
        with mne.use_log_level("error"):
            return mne.channels.find_ch_adjacency(info, "eeg")[0].toarray().astype(bool)
    except (scipy.spatial.QhullError, ValueError):  # they lie on a line, or one above another
        return _by_distance(places)


def _by_distance(places: np.ndarray) -> np.ndarray:
    distances = scipy.spatial.distance.cdist(places, places)
    return distances <= _NEAR * np.median(np.sort(distances)[:, 1])
