"""Waveforms as tidy tables."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from ..recording.sensors import good_sensors


def tidy_table(evoked: mne.Evoked, picks: Any = None, **labels: Any) -> pd.DataFrame:
    """One row per good sensor and time, behind columns that hold the labels."""
    if picks is not None:
        evoked = evoked.copy().pick(picks)
    good = good_sensors(evoked.info)
    return pd.DataFrame(
        {
            **labels,
            "ch_name": np.repeat(np.array(evoked.ch_names, object)[good], len(evoked.times)),
            "time": np.tile(evoked.times, good.sum()),
            "value": evoked.data[good].ravel(),
        }
    )
