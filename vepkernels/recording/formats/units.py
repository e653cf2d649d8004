"""Units of voltage: how they are spelt, which to assume, and whether the result can be EEG."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ...core.errors import listing, logger, warn
from ..channel_kinds import EEG, ERG, STATUS, TRIGGER, Kind, holds_codes

# EDF's headers are read as Latin-1, in which the micro sign and mu of UTF-8 are two letters each.
_VOLTS = re.compile(
    r"(?:(?P<micro>u|μ|\xb5|\xc2\xb5|\xce\xbc|\x83\xca|micro)|(?P<milli>m|milli)|(?P<nano>n|nano))?"
    r"v(?:olts?|ol|o)?\0*",
    re.IGNORECASE,
)
_PREFIXES = {None: 1.0, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_SMALLEST_EEG, _LARGEST_EEG = 1e-8, 0.01  # volts of typical swing
_JUDGED = 2.0  # seconds


class Channel(NamedTuple):
    """A channel of a file that MNE does not read."""

    name: str
    kind: Kind
    unit: str | None
    values: np.ndarray  # (samples,) in that unit


def volts_per(unit: str | None) -> float | None:
    """The volts in one unit. None if it is no voltage."""
    match = _VOLTS.fullmatch(unit or "")
    return _PREFIXES[match.lastgroup] if match else None


def types_and_scales(path: Path, channels: Sequence[Channel]) -> tuple[list[str], list[float]]:
    """MNE's type for each channel, and the factor that gives volts, or 1 if it holds none."""
    unstated = [one for one in channels if one.kind.is_electrode and not volts_per(one.unit)]
    assumed = _assumed_scale(path, unstated) if unstated else 1.0
    scales = []
    for _, kind, unit, values in channels:
        if kind.is_electrode:
            scales.append(volts_per(unit) or assumed)
        elif kind in (STATUS, TRIGGER) or not volts_per(unit) or holds_codes(values):
            scales.append(1.0)  # many recorders give every channel the unit of the EEG
        else:
            scales.append(volts_per(unit) or 1.0)
    # An ERG that was recorded alone is the data, and MNE has no type of its own for it.
    data = EEG if any(one.kind is EEG for one in channels) else ERG
    types = ["eeg" if one.kind is data else one.kind.type for one in channels]
    if others := [one.name for one in channels if one.kind is not data]:
        logger.info(f"Not counted as EEG: {listing(others, most=30)}.")
    return types, scales


def _assumed_scale(path: Path, channels: list[Channel]) -> float:
    swings = np.abs(np.diff([one.values[:10_000].astype(float) for one in channels]))
    in_volts = (swings > 0).any() and np.median(swings[swings > 0]) < 1e-3
    stated = sorted({one.unit for one in channels if one.unit})
    # Microvolts are the custom of these formats, so only another guess needs a warning.
    (warn if in_volts or stated else logger.info)(
        f"{path} gives no unit of voltage ({listing(stated) or 'none'}), so "
        f"its numbers are taken as {'volts' if in_volts else 'microvolts'}."
    )
    return 1.0 if in_volts else 1e-6


def check_amplitude(inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked, path: Path) -> None:
    """Warn of EEG that no head gives, as when a file states the wrong unit."""
    if "eeg" not in inst:
        return
    if isinstance(inst, mne.BaseEpochs):
        sample = inst[:1].get_data("eeg", verbose="error")[0]
    elif isinstance(inst, mne.Evoked):
        sample = inst.get_data("eeg")
    else:  # from the middle, since amplifiers take time to settle
        start = int(inst.n_times // 2)
        sample = inst.get_data("eeg", start, start + round(_JUDGED * inst.info["sfreq"]))
    is_live = np.isfinite(sample).all(axis=1) & (
        2 * np.count_nonzero(np.diff(sample), axis=1) > sample.shape[1]
    )
    if not is_live.any():
        return
    swing = np.median(sample[is_live].std(axis=1))
    if swing > _LARGEST_EEG:
        warn(
            f"The EEG in {path.name} varies by {swing:.3g} V. Were microvolts stored as volts? "
            "Then every amplitude here is a million times too large."
        )
    elif swing < _SMALLEST_EEG:
        warn(
            f"The EEG in {path.name} varies by only {1e6 * swing:.3g} µV. Were volts or millivolts "
            "stored as microvolts? Then every amplitude here is too small."
        )
