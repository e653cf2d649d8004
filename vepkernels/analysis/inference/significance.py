"""What the tests return: a p-value, and where and when the effect is."""

from copy import copy
from typing import Any, Self

import mne
import numpy as np
import pandas as pd

from ...core.errors import listing
from ...core.flip_test.p_values import ALPHA, corrected_p_values, joint_p_value
from ..kernels.evoked import as_evoked
from ..kernels.summary import html_table
from ..kernels.waveforms import tidy_table

METHODS = ("pointwise", "pooled")


class Significance:
    """A statistic at each sensor and time, judged by its largest value under sign flips.

    With ``pooled`` statistics (some, patterns), the p-value comes from those instead.
    """

    def __init__(
        self,
        statistic: mne.Evoked,
        maxima: np.ndarray,
        n_blocks: int,
        pooled: np.ndarray | None = None,
    ) -> None:
        self.method, self.statistic = "pointwise", statistic
        self.p_values = corrected_p_values(statistic.data, maxima)
        self.p_value = float(np.nanmin(self.p_values))
        if pooled is not None:
            self.method = "pooled"
            self.p_value = joint_p_value(pooled)
        self.n_blocks = n_blocks
        self.n_permutations = len(maxima)
        row, sample = np.unravel_index(np.nanargmax(statistic.data), statistic.data.shape)
        self.peak = (statistic.ch_names[row], float(statistic.times[sample]))
        found = np.flatnonzero((self.p_values <= ALPHA).any(axis=1))
        strongest_first = found[np.argsort(-statistic.data[found].max(axis=1), kind="stable")]
        self.sensors = [statistic.ch_names[row] for row in strongest_first]
        self._threshold = float(np.sort(maxima)[-1 - int(ALPHA * len(maxima))])

    @property
    def pointwise(self) -> Self:
        """This result by the pointwise method, from the same flips."""
        twin = copy(self)
        twin.method, twin.p_value = "pointwise", float(np.nanmin(self.p_values))
        return twin

    def to_data_frame(self, picks: Any = None) -> pd.DataFrame:
        """One row per good sensor and time (seconds), with its statistic and corrected p-value."""
        table = tidy_table(self.statistic, picks).rename(columns={"value": "statistic"})
        return table.assign(p_value=self._column(self.p_values, picks))

    def _column(self, values: np.ndarray, picks: Any) -> pd.Series:
        return tidy_table(as_evoked(values, self.statistic.info, ""), picks)["value"]

    def _verdict(self) -> str:
        text = f"{'pooled ' * (self.method == 'pooled')}p = {self.p_value:.2g}"
        if self.p_value * self.n_permutations < 1.5:
            text += f" (the least that {self.n_permutations:,} permutations can give)"
        return text

    def _where(self) -> str:
        where = f"no {'single ' * (self.method == 'pooled')}sensor reaches 0.05"
        if self.sensors:
            times = 1e3 * self.statistic.times[(self.p_values <= ALPHA).any(axis=0)]
            span = f", between {times[0]:.0f} and {times[-1]:.0f} ms" if len(times) > 1 else ""
            where = (
                f"at {listing(self.sensors, most=4)}{span}; "
                f"clearest at {self.peak[0]}, {1e3 * self.peak[1]:.0f} ms"
            )
        return where

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self._verdict()}; {self._where()}>"

    def _repr_html_(self) -> str:
        flips = f"{self.n_permutations:,} patterns of {self.n_blocks} blocks"
        return html_table(
            {type(self).__name__: self._verdict(), "Pointwise": self._where(), "Flips": flips}
        )
