"""Values with their errors: what every Evoked, band, plot and table is made from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core.checks import check_size
from ...core.errors import InputError, listing
from ...core.stats.deviations import Deviations, Spread
from ...recording.sensors import good_sensors, picked_info
from .evoked import as_evoked

SHADED_LEVEL = 0.95
NO_ERRORS = "These kernels have no errors. Fit them with errors=True."


@dataclass(frozen=True, eq=False)
class Waveforms:
    name: str
    info: mne.Info
    nave: float
    values: np.ndarray  # (channels, steps, points)
    find_spread: Callable[[], Spread] | None = None  # it costs far more than the values
    unshrunk: np.ndarray | None = None  # the least-squares values, if shrunken ones are shown
    find_deviations: Callable[[], Deviations] | None = None  # with a row per step; more costly yet
    n_hidden: int = 0  # the first points, which are left out of each Evoked, band and trace
    tmin: float = 0.0  # the time of the first point that is not

    @cached_property
    def spread(self) -> Spread:
        if self.find_spread is None:
            raise InputError(NO_ERRORS)
        return self.find_spread()

    @property
    def centre(self) -> np.ndarray:
        """The values that the errors belong to."""
        return self.values if self.unshrunk is None else self.unshrunk

    def limits(self, level: float = SHADED_LEVEL) -> np.ndarray:
        """(2, channels, times): the lower and upper limits of the pointwise band."""
        margin = self.spread.margin(level)
        return self._in_time(np.array([self.centre - margin, self.centre + margin]))

    @cached_property
    def deviations(self) -> Deviations:
        if self.find_deviations is None:
            raise InputError(NO_ERRORS)
        return self.find_deviations()

    @property
    def by_block(self) -> np.ndarray:
        """(channels, blocks, times): what the noise of each block adds."""
        errors = self.deviations
        return errors.values.transpose(0, 2, 1, 3).reshape(len(self.values), errors.n_blocks, -1)

    def evoked(self) -> mne.Evoked:
        return self._as_evoked(self._in_time(self.values), self.name)

    def standard_error(self) -> mne.Evoked:
        error = self._in_time(self.spread.standard_error)
        return self._as_evoked(error, f"standard error of {self.name}")

    def band(self, level: float) -> tuple[mne.Evoked, mne.Evoked]:
        lower, upper = self.limits(level)
        return (
            self._as_evoked(lower, f"{self.name}, lower {100 * level:g}% limit"),
            self._as_evoked(upper, f"{self.name}, upper {100 * level:g}% limit"),
        )

    def trace(self, row: int = 0) -> "viz.Trace":
        band = self.limits()[:, row] if self.find_spread else None
        return viz.Trace(self._in_time(self.values[row]), band, self.tmin)

    def traces(self) -> dict[str, "viz.Trace"]:
        return {name: self.trace(row) for row, name in enumerate(self.info.ch_names)}

    def table(self, picks: Any = None, **labels: Any) -> pd.DataFrame:
        error = self.standard_error() if self.find_spread else None
        return tidy_table(self.evoked(), picks, error, **labels)

    def _as_evoked(self, values: np.ndarray, comment: str) -> mne.Evoked:
        return as_evoked(values.copy(), self.info, comment, self.nave, self.tmin)

    def _in_time(self, values: np.ndarray) -> np.ndarray:
        """From (..., steps, points) to (..., times)."""
        return values.reshape(*values.shape[:-2], -1)[..., self.n_hidden :]


def picked_rows(info: mne.Info, picks: Any) -> np.ndarray:
    """The rows of the good sensors among ``picks``; by default all of them."""
    if isinstance(picks, str) and picks in info.ch_names:
        names = [picks]  # MNE would copy and check the whole Info
    else:
        names = info.ch_names if picks is None else picked_info(info, picks).ch_names
    rows = np.array([info.ch_names.index(name) for name in names])
    if not (good := good_sensors(info)[rows]).any():
        raise InputError(f"Every picked sensor is bad: {listing(names)}. Pick others.")
    return rows[good]


def check_table(n_rows: int, n_columns: int = 8) -> None:
    check_size(n_rows * n_columns, f"A table of {n_rows:,} rows", "Pick fewer sensors.")


def tidy_table(
    evoked: mne.Evoked, picks: Any = None, error: mne.Evoked | None = None, **labels: Any
) -> pd.DataFrame:
    """One row per good sensor and time, behind columns that hold the labels."""
    rows = picked_rows(evoked.info, picks)
    table = pd.DataFrame(
        {
            **labels,
            "ch_name": np.repeat(np.array(evoked.ch_names, object)[rows], len(evoked.times)),
            "time": np.tile(evoked.times, len(rows)),
            "value": evoked.data[rows].ravel(),
        }
    )
    if error is not None:
        table["standard_error"] = error.data[rows].ravel()
    return table
