"""An average of cycles: an Evoked that carries its errors for as long as its data are unchanged."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mne
import numpy as np

from ...core.stats.deviations import Deviations, mix_channels
from ...stimulus.stimulus import Stimulus
from ..kernels.evoked import Response, as_evoked
from ..kernels.waveforms import Waveforms


class CycleAverage(Response):
    """An Evoked that also holds its cycle, its errors, and the averages of two halves."""

    cycle: Stimulus | None = None
    errors: Deviations | None = None
    halves: np.ndarray | None = None  # (2, channels, times); NaN where a half is empty
    as_measured: np.ndarray  # shows whether the data were changed after averaging
    names_as_measured: list[str]


def mean_cycle(mean: mne.Evoked, errors: Deviations | None, cycle: Stimulus | None) -> CycleAverage:
    """An average of cycles, of trials or of people, with the deviations of those."""
    measured = CycleAverage(
        mean.data, mean.info, comment=mean.comment, nave=mean.nave, verbose="error"
    )
    measured.cycle, measured.errors = cycle, errors
    measured.as_measured, measured.names_as_measured = measured.data.copy(), list(mean.ch_names)
    return measured


def rows_as_measured(evoked: mne.Evoked) -> list[int] | None:
    """Where an Evoked's sensors lay when it was averaged. None if its data have changed since."""
    if not isinstance(evoked, CycleAverage):
        return None
    row_of = {name: row for row, name in enumerate(evoked.names_as_measured)}
    rows = [row_of.get(name, 0) for name in evoked.ch_names]
    return rows if np.array_equal(evoked.as_measured[rows], evoked.data, equal_nan=True) else None


def mixed_evoked(evoked: mne.Evoked, rows: Any, weights: np.ndarray, info: mne.Info) -> mne.Evoked:
    """Apply weights (new channels, rows). An average of cycles keeps all that it carries."""
    mixed = as_evoked(mix_channels(weights, evoked.data[rows]), info, evoked.comment, evoked.nave)
    if isinstance(evoked, CycleAverage):
        mixed = mean_cycle(mixed, None, evoked.cycle)
        if (places := rows_as_measured(evoked)) is not None:
            used = np.array(places)[rows]
            mixed.errors = evoked.errors and evoked.errors.picked(used).mixed(weights)
            if evoked.halves is not None:
                mixed.halves = np.array([mix_channels(weights, x[used]) for x in evoked.halves])
    return mixed.shift_time(evoked.times[0])


def measured_waveforms(evoked: mne.Evoked, rows: Sequence[int] | np.ndarray) -> Waveforms:
    """Some sensors of any Evoked, with the errors that it still has."""
    info = mne.pick_info(evoked.info, rows, verbose="error")
    name, values = evoked.comment or "measured", evoked.data[rows]
    if (places := rows_as_measured(evoked)) is None or evoked.errors is None:
        return Waveforms(name, info, evoked.nave, values[:, None])
    errors = evoked.errors.picked(np.array(places)[rows])
    values = values.reshape(len(values), errors.values.shape[1], -1)
    spread = partial(errors.spread, lambda steps: steps)
    return Waveforms(name, info, evoked.nave, values, spread, None, lambda: errors)
