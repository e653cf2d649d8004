"""Regions of interest: named means of sensors, which stand where a sensor does."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import mne
import numpy as np

from ...core.errors import InputError, check_choice, listing
from ...recording.sensors import good_sensors
from ..periodic.measured import mixed_evoked
from .estimate import Estimate

Rois = Mapping[str, Sequence[str]]


def check_rois(info: mne.Info, rois: Rois) -> None:
    kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    for name, members in rois.items():
        if not isinstance(name, str) or name in kinds or name in kinds.values():
            raise InputError(f"A mean of sensors cannot be called {name!r}. Give it another name.")
        if isinstance(members, str) or not isinstance(members, Iterable) or not len(members):
            raise InputError(f"{name} must be a list of sensors, not {members!r}.")
        for member in members:
            check_choice(f"fitted sensor in {name}", member, kinds)
        if len(mixed := {kinds[member] for member in members}) > 1:
            raise InputError(f"{name} would average {listing(sorted(mixed))}. List one type.")


def roi_weights(info: mne.Info, rois: Rois, usable: np.ndarray) -> np.ndarray:
    """(..., rois, channels): the means of those members that are usable (..., channels).

    A region with no usable member has no weight.
    """
    members = np.array([np.isin(info.ch_names, list(names)) for names in rois.values()])
    used = members & usable[..., None, :]
    return used / used.sum(axis=-1, keepdims=True).clip(1)


def roi_info(info: mne.Info, rois: Rois, *, after_sensors: bool = False) -> mne.Info:
    """Each region as a channel of its members' type. It has no position, so maps leave it out."""
    fields = info.to_json_dict()
    by_name = {channel["ch_name"]: channel for channel in fields["chs"]}
    channels = [
        by_name[next(iter(members))] | {"ch_name": name, "loc": [0.0] * 12}
        for name, members in rois.items()
    ]
    if after_sensors:
        channels = fields["chs"] + channels
    else:
        fields |= {"bads": [], "projs": [], "comps": []}
    names = [channel["ch_name"] for channel in channels]
    fields |= {"chs": channels, "ch_names": names, "nchan": len(names)}
    return mne.Info.from_json_dict(fields)


def beside_sensors(info: mne.Info, rois: Rois) -> tuple[np.ndarray, mne.Info]:
    """The weights (channels + rois, channels) that add the regions to the sensors, and the Info."""
    check_rois(info, rois)
    weights = roi_weights(info, rois, good_sensors(info))
    is_bad = ~weights.any(axis=1)
    # The mean of bad sensors is NaN, as a bad channel must be.
    weights[is_bad] = roi_weights(info, rois, ~good_sensors(info))[is_bad]
    extended = roi_info(info, rois, after_sensors=True)
    extended["bads"] = [*info["bads"], *np.array(list(rois))[is_bad].tolist()]
    return np.vstack([np.eye(info["nchan"]), weights]), extended


def with_rois(estimate: Estimate, rois: Rois) -> Estimate:
    """With the regions as further channels. They rank last, so that none is picked unasked."""
    if not rois:
        return estimate
    weights, info = beside_sensors(estimate.info, rois)
    mixed = estimate.mixed(np.arange(estimate.info["nchan"]), weights, info)
    last = np.full(len(rois), estimate.strength.min() - 1)
    return replace(mixed, strength=np.append(estimate.strength, last))


def evoked_with_rois(evoked: mne.Evoked, fitted: mne.Info, rois: Rois) -> mne.Evoked:
    """With the means of the same sensors as in the ``fitted`` kernels, where it has them all."""
    good = set(np.array(evoked.ch_names)[good_sensors(evoked.info)])
    used = {name: [one for one in rois[name] if one not in fitted["bads"]] for name in rois}
    used = {name: members for name, members in used.items() if members and good >= set(members)}
    if not used:
        return evoked
    weights, info = beside_sensors(evoked.info, used)
    return mixed_evoked(evoked, np.arange(len(evoked.ch_names)), weights, info)
