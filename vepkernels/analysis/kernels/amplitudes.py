"""The size of a waveform, with and without its noise."""

import mne
import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from ...recording.sensors import good_sensors

Powers = dict[str, np.ndarray]  # mean squares (channels,), by column


def amplitude_table(powers: dict[str, Powers], info: mne.Info, pooled: bool) -> pd.DataFrame:
    """The table of `Reconstruction.amplitudes`, from each group's mean squares by sensor.

    Their columns are "rms" and, with errors, "noise_rms" and the "unshrunk" waveform that it is in.
    """
    good = good_sensors(info)
    if pooled and len(kinds := set(np.array(info.get_channel_types())[good])) > 1:
        raise InputError(f"Cannot pool {listing(sorted(kinds))} channels. Pick one type.")
    names, each = np.array(info.ch_names, object)[good], list(powers.values())
    rows = pd.MultiIndex.from_product([list(powers), names], names=["group", "ch_name"])
    columns = {name: np.concatenate([one[name][good] for one in each]) for name in each[0]}
    power = pd.DataFrame(columns, rows)
    if pooled:
        power = power.dropna().groupby("group").mean().reindex(list(powers))
        power = power.assign(ch_name="pooled").set_index("ch_name", append=True)
    table = np.sqrt(power.filter(like="rms"))
    if "noise_rms" in power:
        table["corrected_power"] = power["unshrunk"] - power["noise_rms"]
        table["corrected_rms"] = np.sqrt(table["corrected_power"].clip(lower=0))
    return table.reset_index()
