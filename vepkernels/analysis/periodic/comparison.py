"""A reconstruction beside the measured response."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core.errors import InputError, listing, warn
from ...core.stats.scores import attainable_correlation, correlation, explained_variance
from ...recording.steps import SAME_STEP
from ...stimulus.stimulus import with_inputs
from ..kernels.each_sensor import for_each_sensor
from ..kernels.reconstruction import Reconstruction, group_panel, reconstruction_facts
from ..kernels.summary import html_table
from .measured import CycleAverage, rows_as_measured

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """Scores and plots of a reconstruction against a measured response, from `compare`.

    Attributes
    ----------
    reconstruction : Reconstruction
    measured, reconstructed : mne.Evoked
        At the sensors that are good in both.
    """

    def __init__(self, reconstruction: Reconstruction, measured: mne.Evoked) -> None:
        predicted = reconstruction["all"]
        _check_same_cycle(reconstruction, predicted, measured)
        bads = {*predicted.info["bads"], *measured.info["bads"]}
        names = [name for name in predicted.ch_names if name in set(measured.ch_names) - bads]
        if not names:
            raise InputError(
                f"No good sensor is in both the reconstruction ({listing(predicted.ch_names)}) "
                f"and the measured response ({listing(measured.ch_names)}). Name them alike."
            )
        self.reconstruction = reconstruction
        self.reconstructed = predicted.pick(names, verbose="error")
        self.measured = measured.copy().pick(names, verbose="error")
        self._halves = _split_halves(self.measured)

    def to_data_frame(self) -> pd.DataFrame:
        """One row per sensor.

        ``r`` and ``explained_variance`` ignore a constant offset; ``rmse`` (volts) does not.
        ``split_half_r`` correlates two halves of the measurement, and ``attainable_r`` is the
        r that the true response would score against the whole of it.
        """
        measured, predicted = self.measured.data, self.reconstructed.data
        split_half = correlation(*self._halves)
        return pd.DataFrame(
            {
                "ch_name": self.measured.ch_names,
                "r": correlation(measured, predicted),
                "explained_variance": explained_variance(measured, predicted),
                "rmse": np.sqrt(np.mean((measured - predicted) ** 2, axis=1)),
                "split_half_r": split_half,
                "attainable_r": attainable_correlation(split_half),
            }
        )

    @for_each_sensor
    def plot(self, picks: Any = None, *, axes: Any = None, show: bool = True) -> "Figure":
        """The groups in both codings at one sensor, with the measured response behind each.

        The default sensor is the one that the kernels fit best, not the best scoring one.
        """
        estimate = self.reconstruction.estimate
        row = estimate.sensor(picks, among=self.measured.ch_names)
        measured = self.measured.data[self.measured.ch_names.index(estimate.info.ch_names[row])]
        return viz.plot_panel(*group_panel(self.reconstruction, row, measured), show, axes)

    def plot_topomap(
        self, times: Sequence[float] | None = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Maps of the measured response, the reconstructed one and their difference."""
        difference = self.reconstructed.copy()
        difference.data = self.measured.data - self.reconstructed.data
        rows = {"measured": self.measured, "reconstructed": self.reconstructed}
        title = "Measured and reconstructed"
        return viz.plot_map_series(rows | {"difference": difference}, times, title, show, axes)

    def plot_scores(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """The r at each sensor beside the attainable r: maps, or bars without positions."""
        scores = self.to_data_frame()
        values = {"r": scores["r"].to_numpy()}
        if scores["attainable_r"].notna().any():
            values["Attainable r"] = scores["attainable_r"].to_numpy()
        return viz.plot_sensor_values(values, self.measured.info, None, show, axes)

    def plot_topo(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Measured and reconstructed waveforms laid out over the scalp."""
        return viz.plot_scalp(
            {"measured": self.measured, "reconstructed": self.reconstructed}, show, axes
        )

    def __repr__(self) -> str:
        r = self.to_data_frame()["r"]
        return f"<Comparison | {len(r)} sensors, r from {r.min():.2f} to {r.max():.2f}>"

    def _repr_html_(self) -> str:
        r = self.to_data_frame()["r"]
        scores = {
            "Comparison": f"{len(r)} sensors, {self.measured.nave:g} averages measured",
            "r": f"median {r.median():.2f}, from {r.min():.2f} to {r.max():.2f}",
        }
        return html_table(scores | reconstruction_facts(self.reconstruction))


def compare(reconstruction: Reconstruction, measured: mne.Evoked) -> Comparison:
    """Score the full reconstruction of one cycle against the response from `average_cycles`.

    Parameters
    ----------
    reconstruction : Reconstruction
        Of one cycle, with ``history="cyclic"``.
    measured : mne.Evoked
        That cycle, on the same time base.

    Returns
    -------
    Comparison

    Notes
    -----
    Setting the groups beside a measured periodic response follows [1]_. The scores are this
    project's own choice.

    References
    ----------
    .. [1] Miller, Vildavski & Norcia. Improved Volterra Kernel Methods with Applications to the
       Visual System.

    Examples
    --------
    >>> import vepkernels as vk
    >>> system = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100)
    >>> sequence = vk.design_stimulus(2, memory=2, step=0.1, repeats=4)
    >>> kernels = vk.fit_kernels(system.record(sequence), sequence, memory=2)
    >>> periodic = vk.periodic_stimulus([[0, 0], [1, 1]], step=0.1, n_cycles=10)
    >>> measured = vk.average_cycles(system.record(periodic), periodic)
    >>> predicted = kernels.reconstruct(vk.Stimulus([[0, 0], [1, 1]], history="cyclic"))
    >>> vk.compare(predicted, measured).to_data_frame()["r"].round(3).tolist()
    [1.0]
    """
    if not isinstance(reconstruction, Reconstruction) or not isinstance(measured, mne.Evoked):
        raise InputError("compare needs the result of Kernels.reconstruct, then an Evoked.")
    return Comparison(reconstruction, measured)


def _check_same_cycle(
    reconstruction: Reconstruction, predicted: mne.Evoked, measured: mne.Evoked
) -> None:
    rates = predicted.info["sfreq"], measured.info["sfreq"]
    if (
        len(predicted.times) != len(measured.times)
        or abs(rates[0] / rates[1] - 1) > SAME_STEP
        or abs(measured.times[0]) * rates[1] > 0.5
    ):
        raise InputError(
            f"The reconstruction has {len(predicted.times)} samples at {rates[0]:.6g} Hz from "
            f"0 s, and the measured response {len(measured.times)} at {rates[1]:.6g} Hz from "
            f'{measured.times[0]:g} s. Reconstruct one cycle with history="cyclic", and '
            "record or resample both runs at one rate."
        )
    if isinstance(measured, CycleAverage) and measured.cycle:
        stimulus = reconstruction.stimulus
        if not np.array_equal(with_inputs(measured.cycle, stimulus.names).states, stimulus.states):
            warn(
                "The reconstruction is of another cycle, or another phase of it, than the one "
                "measured. Unless that is meant, reconstruct the first cycle of the periodic log."
            )
        elif stimulus.history != "cyclic" and reconstruction.estimate.model.memory > 1:
            warn(
                "The reconstruction starts from rest, but the measured response is periodic. "
                'Give the stimulus history="cyclic".'
            )


def _split_halves(measured: mne.Evoked) -> np.ndarray:
    """NaN unless the halves still make up the measured response."""
    rows = rows_as_measured(measured)
    if rows is None or measured.halves is None:
        return np.full((2, *measured.data.shape), np.nan)
    return measured.halves[:, rows]
