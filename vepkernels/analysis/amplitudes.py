"""The size of a waveform, with and without its noise."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from ..core.errors import InputError, listing
from ..recording.sensors import good_sensors


def amplitude_table(parts: dict[str, mne.Evoked], picks: Any, pooled: bool) -> pd.DataFrame:
    """The rows of `Reconstruction.amplitudes` for one group.

    The parts are "rms" and, with errors, "noise_rms" and the "unshrunk" waveform that it is in.
    """
    if picks is not None:
        parts = {name: part.copy().pick(picks) for name, part in parts.items()}
    info = parts["rms"].info
    good = good_sensors(info)
    powers = pd.DataFrame(
        {name: np.mean(part.data**2, axis=1) for name, part in parts.items()}, info.ch_names
    )[good]
    if pooled:
        if len(kinds := set(np.array(info.get_channel_types())[good])) > 1:
            raise InputError(f"Cannot pool {listing(sorted(kinds))} channels. Pick one type.")
        powers = powers.dropna().mean().to_frame("pooled").T
    table = np.sqrt(powers.filter(like="rms"))
    if "noise_rms" in parts:
        table["corrected_power"] = powers["unshrunk"] - powers["noise_rms"]
        table["corrected_rms"] = np.sqrt(table["corrected_power"].clip(lower=0))
    table = table.reset_index(names="ch_name")
    table.insert(0, "group", parts["rms"].comment)
    return table
