"""The steps that mix sensors. MNE does them to a stand-in, and one matrix repeats them."""

from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...core.errors import InputError, listing, warn
from ..channel_kinds import is_spare_lead
from ..mixing import explained, mix, mixing_of
from ..sensors import pending_projectors
from .channels import existing, placed, sensors
from .samples import Samples


def read_ica(ica: Any) -> "mne.preprocessing.ICA":
    if isinstance(ica, str | PathLike):
        if not Path(ica).is_file():
            raise FileNotFoundError(f"The ICA {ica} does not exist. Check the path.")
        try:
            ica = mne.preprocessing.read_ica(ica, verbose="error")
        except Exception as error:  # a damaged FIF file fails in many ways
            raise InputError(
                f"{ica} cannot be read as an ICA ({error}). Give a file written by MNE's ICA.save."
            ) from error
    if not isinstance(ica, mne.preprocessing.ICA) or ica.current_fit == "unfitted":
        raise InputError("ica must be a fitted mne.preprocessing.ICA, or the file of one.")
    if absent := [at for at in ica.exclude if at not in range(ica.n_components_)]:
        raise InputError(
            f"The ICA excludes {listing(absent)}, but its components are numbered 0 to "
            f"{ica.n_components_ - 1}. Correct its `exclude`."
        )
    return ica


def apply(
    probe: mne.io.RawArray,
    samples: Samples,
    ica: "mne.preprocessing.ICA | None",
    interpolate: bool,
    reference: list[str],
) -> list[str]:
    """Mix the samples in place, and say what was done."""
    done = []
    # An ICA holds only for the reference that it was fitted in.
    late = ica is not None and ica.info["custom_ref_applied"] > probe.info["custom_ref_applied"]
    bads = probe.info["bads"] if interpolate else []
    # A bad sensor that the ICA left out must be made from neighbours that are already clean.
    unseen = [name for name in bads if ica and name not in [*ica.ch_names, *reference]]
    if ica is not None and not (late and reference):
        done += _remove_components(probe, ica)
    elif ica is not None:
        if bads != unseen:
            done += _interpolate(probe)
            probe.info["bads"] = list(dict.fromkeys([*probe.info["bads"], *unseen]))
        done += _project(probe) + _set_reference(probe, reference)
        done += _remove_components(probe, ica)
    if interpolate and probe.info["bads"] and (unseen or not (late and reference)):
        done += _interpolate(probe)
    if reference:
        if unseen or not late:
            done += _project(probe) + _set_reference(probe, reference)
        _warn_of_bad_spans(samples, reference)
    if done:
        weights, offsets = mixing_of(probe)
        rows = np.flatnonzero((weights != np.eye(len(weights))).any(axis=1))
        for epochs, times in samples.pieces():
            piece = samples.data[epochs, :, times]
            piece[:, rows] = mix(weights[rows], piece) + offsets[rows]
    return done


def _project(probe: mne.io.RawArray) -> list[str]:
    """MNE changes no reference under a pending projector."""
    if names := pending_projectors(probe.info):
        probe.apply_proj(verbose="error")
    return [f"Projectors were applied: {listing(names)}."] if names else []


def _remove_components(probe: mne.io.RawArray, ica: "mne.preprocessing.ICA") -> list[str]:
    if missing := [name for name in ica.ch_names if name not in probe.ch_names]:
        raise InputError(
            f"The ICA was fitted on {listing(missing)}, which the recording lacks. Give the ICA "
            "of this recording."
        )
    if not ica.exclude:
        warn("The ICA removes nothing. List components in its `exclude` before you save it.")
        return []
    bads = list(probe.info["bads"])
    if used := [name for name in bads if name in ica.ch_names]:
        warn(f"The ICA mixes the bad {listing(used)} into other sensors. Fit it without them.")
    eeg = sensors(probe, eeg_only=True, good=True)
    spared = [name for name in eeg if not (name in ica.ch_names or is_spare_lead(name))]
    if spared and set(eeg) & set(ica.ch_names):
        warn(
            f"The ICA was fitted without {listing(spared)}, so its artifacts stay there. Mark "
            "those sensors as bad, or fit it with them."
        )
    if ica.info["custom_ref_applied"] > probe.info["custom_ref_applied"]:
        warn("The ICA was fitted on re-referenced data. Give the same reference here.")
    probe.info["bads"] = [name for name in bads if name not in used]
    with explained("apply the ICA"):
        ica.apply(probe)
    probe.info["bads"] = bads
    removed = listing(sorted(ica.exclude), most=30)
    return [f"Of {ica.n_components_} independent components, these were removed: {removed}."]


def _interpolate(probe: mne.io.RawArray) -> list[str]:
    bads, eeg = list(probe.info["bads"]), set(sensors(probe, eeg_only=True))
    located = placed(probe)
    if eeg & set(bads) and len(eeg & located - set(bads)) < 3:
        raise InputError(
            f"Interpolating {listing(bads)} needs at least three good sensors with positions. "
            "Name a montage, or do not interpolate."
        )
    usable = located.intersection(sensors(probe))
    before = probe.get_data(bads)
    probe.info["bads"] = [name for name in bads if name in usable]
    if probe.info["bads"]:
        with explained("interpolate the bad sensors"):
            origin = _centre(probe.info, eeg & located)
            probe.interpolate_bads(exclude=list(set(probe.ch_names) - usable), origin=origin)
    after = probe.get_data(bads)
    # From no neighbours at all, MNE makes zeros.
    changed = (after != before).any(axis=1) & after.any(axis=1) & np.isfinite(after).all(axis=1)
    repaired = np.array(bads)[changed].tolist()
    probe.info["bads"] = [name for name in bads if name not in repaired]
    if stranded := [name for name in probe.info["bads"] if name in sensors(probe)]:
        warn(
            f"{listing(stranded)} cannot be interpolated, and stay bad. That needs a position, "
            "and good sensors of the same type."
        )
    return [f"Interpolated: {listing(repaired, most=30)}."] if repaired else []


def _centre(info: mne.Info, eeg: set[str]) -> Any:
    """The centre of the head, as MNE's interpolation takes it."""
    if len(eeg) < 16:  # a few sensors do not outline a head: take a typical centre
        return 0, 0, 0.04
    if info["dig"] and np.isfinite([point["r"] for point in info["dig"]]).all():
        return "auto"
    # mne-bids lists unplaced electrodes among the head's points, as NaN.
    places = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"] if ch["ch_name"] in eeg}
    outline = mne.create_info(list(places), 1.0, "eeg")
    outline.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return mne.bem.fit_sphere_to_headshape(outline, units="m")[1]


def _warn_of_bad_spans(samples: Samples, reference: list[str]) -> None:
    marked = {name for names in samples.bad_spans().channels for name in names}
    if names := [name for name in reference if name in marked]:
        warn(
            f"The reference {listing(names)} has bad spans of its own. Their artifacts are now in "
            "every sensor, unmarked. Mark those spans for all sensors, or choose another reference."
        )


def _set_reference(probe: mne.io.RawArray, reference: list[str]) -> list[str]:
    if [str(name).casefold() for name in reference] == ["average"]:
        good, located = sensors(probe, eeg_only=True, good=True), placed(probe)
        names = [name for name in good if name in located or not is_spare_lead(name)] or good
        if len(names) < 2:
            raise InputError("An average reference needs at least two good EEG sensors.")
        what = f"the average of {len(names)} sensors"
        if others := [name for name in good if name not in names]:
            what += f", without {listing(others)}"
    else:
        what = listing(names := existing(probe, reference, "reference"))
    if bad := [name for name in names if name in probe.info["bads"]]:
        raise InputError(f"The reference {listing(bad)} is bad. Interpolate it, or choose another.")
    with explained("set the reference"):
        probe.set_eeg_reference(names)
    return [f"The EEG was re-referenced to {what}."]
