"""What is reported of one eye's multifocal ERG: its rings, and its response density.

The displays follow Figure 2 of the ISCEV standard of 2021, doi:10.1007/s10633-020-09812-w.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import viz
from ...core.errors import InputError
from ..kernels.kernels import Kernels
from .peaks import measure_peaks
from .regions import average_regions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Seconds. They are this project's own, and wide enough for a delayed response.
ERG_WINDOWS = {"N1": (0.008, 0.028), "P1": (0.022, 0.05), "N2": (0.038, 0.07)}
ERG_DURATION = 0.08  # seconds that hold the response


class Erg:
    """Of kernels at one sensor. ``positions`` has a row for each input, with any area in deg²."""

    def __init__(
        self, kernels: Kernels, positions: pd.DataFrame, windows: Mapping[str, Any] = ERG_WINDOWS
    ) -> None:
        if kernels.memory * kernels.step < max(window[1] for window in windows.values()):
            raise InputError(
                f"The slices last {1e3 * kernels.memory * kernels.step:.0f} ms, which does not "
                f"reach past {list(windows)[-1]}. Fit a memory of 100 ms or more."
            )
        self.has_areas = "area" in positions
        unit = "nV/deg²" if self.has_areas else "nV"
        self.axis = viz.Axis(kernels.info["sfreq"], 1e9, unit)
        self._rings = average_regions(kernels, positions, "ring", per_area=self.has_areas)
        self._peaks = measure_peaks(self._rings, windows)
        own = measure_peaks(kernels, windows).to_data_frame()
        self.sizes = own["peak_to_peak"][own["peak"] == "P1"].to_numpy()
        if self.has_areas:
            self.sizes = self.sizes / positions["area"].to_numpy()
        n_drawn = round(1.25 * ERG_DURATION * self.axis.sfreq)
        self.traces = {}
        for index, ring in enumerate(self._rings.names):
            whole = self._rings.estimate.slice(((index, 0),)).trace()
            band = None if whole.band is None else whole.band[:, :n_drawn]
            self.traces[ring] = viz.Trace(whole.values[:n_drawn], band)
        self.table = self._table()

    def _table(self) -> pd.DataFrame:
        """A row for each ring. N1 is measured from zero, and later peaks from the one before."""
        peaks, table = self._peaks.to_data_frame(), pd.DataFrame({"ring": self._rings.names})
        ends = ("", "_lower", "_upper") if "latency_lower" in peaks else ("",)
        for place, (name, rows) in enumerate(peaks.groupby("peak", sort=False)):
            size = "peak_to_peak" if place else "amplitude"
            for end in ends:
                table[f"{name}_amplitude{end}"] = self.axis.scale * rows[size + end].to_numpy()
            for end in ends:
                table[f"{name}_ms{end}"] = 1e3 * rows["latency" + end].to_numpy()
        centre = self._peaks.waveforms[0]
        ratios = self._peaks.ratio((centre, "P1"), ("K1", "P1"), "peak_to_peak")
        for end in ends:
            table[f"ring_ratio{end}"] = ratios[f"ratio{end}"]
        at_edge = peaks[peaks["at_edge"]].groupby("waveform")["peak"].agg(" ".join)
        return table.assign(at_edge=at_edge.reindex(self._peaks.waveforms).to_numpy())

    def plot_rings(self, title: str, *, limit: float | None = None, show: bool = True) -> "Figure":
        """From the centre outwards. ``limit`` is the range, in volts, that sets the scale."""
        peaks = self._peaks.to_data_frame()
        peaks["waveform"] = peaks["waveform"].map(
            dict(zip(self._peaks.waveforms, self.traces, strict=True))
        )
        signs = {name: window.sign for name, window in self._peaks.windows.items()}
        return viz.plot_stacked(self.traces, peaks, signs, self.axis, title, show, limit=limit)

    def plot_density(
        self,
        field: "viz.Field",
        responds: np.ndarray,
        title: str,
        *,
        limit: float | None = None,
        show: bool = True,
    ) -> "Figure":
        """Noise over a small area looks like a central peak, so silent inputs are left grey."""
        sizes = self.axis.scale * np.where(responds, self.sizes, np.nan)
        return viz.plot_field_values(
            sizes,
            field,
            self.axis.unit,
            title,
            show,
            limits=(0, self.axis.scale * (limit or self.sizes.max())),
            texts=["" if np.isnan(size) else f"{size:.0f}" for size in sizes],
            missing="No response stands out from the noise",
        )
