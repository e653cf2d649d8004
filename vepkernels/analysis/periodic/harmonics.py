"""The amplitudes and phases of a periodic response, by harmonic and intermodulation term."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
import scipy

from ... import viz
from ...core.errors import InputError, MutualDoubtWarning, check_choice, listing, warn
from ...recording.sensors import good_sensors
from ...stimulus.frequencies import name_terms, repeats
from ..kernels.each_sensor import for_each_sensor
from ..kernels.kernels import as_list
from ..kernels.reconstruction import Reconstruction, at_sensors, drawn_groups
from ..kernels.summary import html_table
from ..kernels.waveforms import Waveforms, check_table, picked_rows
from .bins import cycle_of, input_bins
from .comparison import Comparison
from .measured import measured_waveforms
from .phasors import hotelling
from .spectrum import Transform

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURED = "measured"
_SAMPLES_AT_ONCE = 2**16  # of all sensors together; each has a value per block too
_DRAWN_TERMS, _MOST_DRAWN_TERMS = 6, 24
_DRAWN_POWER = 0.9  # a spectrum shows this share of its power, and the terms of order 2


class Harmonics:
    """The named terms of a periodic response, from `harmonics`.

    Attributes
    ----------
    info : mne.Info
    frequencies : dict
        Hertz by input; the first is f1. 0 for an input that does not change.
    terms : tuple of str
        Such as "2f1" or "f1+f2", by rising frequency.
    groups : tuple of str
        Those of the reconstruction, and "measured" for a measured response.
    """

    def __init__(
        self, predicted: Reconstruction | None, measured: mne.Evoked | None, frequencies: Any
    ) -> None:
        self._predicted, self._measured = predicted, measured
        whole: Any = predicted["all"] if predicted else measured
        self.info, self._n_times = whole.info, len(whole.times)
        self.groups = (*(predicted or ()), *[MEASURED] * (measured is not None))
        duration = self._n_times / self.info["sfreq"]
        cycle = predicted.stimulus if predicted else cycle_of(whole, duration, frequencies)
        bins = input_bins(frequencies, cycle, duration, self._n_times)
        self.frequencies = {name: at / duration for name, at in bins.items()}
        exact = dict(zip(cycle.names, repeats(cycle), strict=True)) if cycle else {}
        rates = [exact.get(name, 0) for name in bins]
        self._lines = name_terms(list(bins.values()), self._n_times // 2, rates)
        if not self._lines:
            raise InputError(
                "No input changes within this cycle, so the response has no harmonics. Give a "
                "periodic stimulus, or the frequencies that you want."
            )
        self.terms = tuple(line.name for line in self._lines)
        places = np.array([line.bin for line in self._lines])
        self._hertz = places / duration
        self._transform = Transform(places, self._hertz, self._n_times, whole.times[0])

    def get_data(self, group: str | None = None) -> np.ndarray:
        """The complex amplitudes (channels, terms) of a group: by default "all", if there is one.

        Bad sensors hold NaN.
        """
        group = ("all" if self._predicted else MEASURED) if group is None else group
        check_choice("group", group, self.groups)
        if group == "mutual" and self._predicted:
            _warn_of_high_pass(self._predicted)
        return self._amplitudes(group)

    def _amplitudes(self, group: str) -> np.ndarray:
        rows = np.flatnonzero(good_sensors(self.info))
        data = np.full((self.info["nchan"], len(self.terms)), np.nan, complex)
        predicted = self._predicted
        whole: Any = predicted[group] if predicted and group in predicted else self._measured
        data[rows] = self._transform(whole.data[rows])
        return data

    def to_data_frame(self, picks: Any = None) -> pd.DataFrame:
        """One row per group, good sensor and term, in hertz, volts and radians.

        A term is ``amplitude * cos(2π * frequency * t + phase)``; ``real`` and ``imaginary`` are
        the same as a complex number. With errors, ``standard_error`` is that of the amplitude and
        ``phase_error`` that of the phase. ``p_value`` is from Hotelling's test against zero, and
        is not corrected for the number of rows.
        """
        rows = picked_rows(self.info, picks)
        check_table(len(self.groups) * len(rows) * len(self.terms), n_columns=12)
        size = max(1, _SAMPLES_AT_ONCE // self._n_times)
        batches = [self._at(batch) for batch in np.split(rows, range(size, len(rows), size))]
        tables = (self._table(group, find(group)) for group in self.groups for find in batches)
        table = pd.concat(tables, ignore_index=True)
        if table["standard_error"].isna().all():
            table = table.drop(columns=["standard_error", "phase_error", "p_value"])
        return table if self._predicted else table.drop(columns="group")

    @for_each_sensor
    def plot(self, picks: Any = None, *, axes: Any = None, show: bool = True) -> "Figure":
        """The amplitude of each term at one sensor, measured beside predicted, with 95% intervals.

        The default sensor is the one that the kernels fit best, or else the one with most power.
        A reconstruction also gets a plot for each input's group and for the mutual group.
        """
        row = self._sensor(picks)
        panels = {"": self._pair(row)}
        if self._predicted and len(self.frequencies) > 1:
            find = self._at([row])
            parts = (g for g in drawn_groups(self._predicted) if g not in ("bias", "all"))
            panels = {"Whole response": panels[""]} | {
                f"Group {g}": {"reconstructed": self._transform.spectrum(find(g)).phasors()}
                for g in parts
            }
        power, order_2 = np.cumsum(self._power(row)), 2 * max(self.frequencies.values())
        n_drawn = max(
            np.searchsorted(power, _DRAWN_POWER * power[-1]) + 1,
            np.searchsorted(self._hertz, order_2, side="right"),
            _DRAWN_TERMS,
        )
        title = f"Harmonics at {self.info.ch_names[row]}: {self._legend}"
        lines, axis = self._lines[:n_drawn], viz.Axis.of(self.info, row)
        return viz.plot_spectra(panels, lines, self._hertz[:n_drawn], axis, title, show, axes)

    @for_each_sensor
    def plot_phasors(
        self,
        picks: Any = None,
        *,
        terms: Sequence[str] | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Terms as points in the complex plane, on one scale, with 95% confidence ellipses.

        By default, the six largest terms at the sensor, and always the largest mutual one.
        """
        row = self._sensor(picks)
        title = f"Phasors at {self.info.ch_names[row]}: {self._legend}"
        axis = viz.Axis.of(self.info, row)
        return viz.plot_phasors(self._pair(row), self._chosen(terms, row), axis, title, show, axes)

    def plot_topomap(
        self, terms: Sequence[str] | None = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Maps of each term's amplitude on one scale: measured, reconstructed, and mutual."""
        chosen = self._chosen(terms, self._sensor(None))
        labels = {MEASURED: MEASURED, "all": "reconstructed"}
        labels |= {"mutual": "mutual group"} if len(self.frequencies) > 1 else {}
        rows = {
            label: np.abs(self._amplitudes(group)[:, list(chosen.values())])
            for group, label in labels.items()
            if group in self.groups
        }
        title = f"Amplitudes: {self._legend}"
        return viz.plot_term_maps(rows, list(chosen), self.info, title, show, axes)

    def __repr__(self) -> str:
        return f"<Harmonics | {len(self.terms)} terms of {self._legend}>"

    def _repr_html_(self) -> str:
        row = self._sensor(None)
        return html_table(
            {
                "Harmonics": self._legend,
                "Terms": listing(self.terms),
                "Groups": listing(self.groups),
                f"Largest at {self.info.ch_names[row]}": listing(self._chosen(None, row)),
            }
        )

    @property
    def _legend(self) -> str:
        each = enumerate(self.frequencies.items(), 1)
        return listing((f"f{n} = {hertz:.4g} Hz ({name})" for n, (name, hertz) in each), most=3)

    def _at(self, rows: Any) -> Callable[[str], Waveforms]:
        """Each group by its name, at some sensors."""
        predicted, measured = self._predicted and at_sensors(self._predicted, rows), self._measured
        return lambda group: (
            predicted.waveforms(group)
            if predicted and group in predicted
            else measured_waveforms(measured, rows)
        )

    def _table(self, group: str, waves: Waveforms) -> pd.DataFrame:
        spectrum = self._transform.spectrum(waves)
        values, centre = spectrum.values, spectrum.centre
        f_value, *degrees = hotelling(centre, spectrum.covariance, spectrum.freedom)
        columns = {
            "ch_name": np.array(waves.info.ch_names, object)[:, None],
            "frequency": self._hertz,
            "term": np.array(self.terms, object),
            "kind": np.array([line.kind for line in self._lines], object),
            "amplitude": np.abs(values),
            "phase": np.where(values == 0, np.nan, np.angle(values)),
            "real": values.real,
            "imaginary": values.imag,
            "standard_error": spectrum.error_along(1),
            "phase_error": spectrum.error_along(1j) / np.where(centre, np.abs(centre), np.nan),
            "p_value": scipy.special.fdtrc(*degrees, f_value),
        }
        flat = {name: np.broadcast_to(x, values.shape).ravel() for name, x in columns.items()}
        return pd.DataFrame({"group": group, **flat})

    def _sensor(self, name: str | None) -> int:
        if self._predicted:
            return self._predicted.estimate.sensor(name)
        good = np.array(self.info.ch_names)[good_sensors(self.info)].tolist()
        if name is None:
            return int(np.nanargmax(np.linalg.norm(self.get_data(), axis=1)))
        check_choice("good sensor", name, good)
        return self.info.ch_names.index(name)

    def _pair(self, row: int) -> dict[str, "viz.Phasors"]:
        labels, find = {MEASURED: MEASURED, "all": "reconstructed"}, self._at([row])
        return {
            label: self._transform.spectrum(find(group)).phasors()
            for group, label in labels.items()
            if group in self.groups
        }

    def _power(self, row: int) -> np.ndarray:
        """(terms,) of the whole responses, measured and reconstructed."""
        find = self._at([row])
        whole = (find(g).values for g in ("all", MEASURED) if g in self.groups)
        return np.sum([np.abs(self._transform(values.ravel())) ** 2 for values in whole], axis=0)

    def _chosen(self, terms: Any, row: int) -> dict[str, int]:
        """The places of the terms to draw, by their labels."""
        if terms is None:
            order = np.argsort(-self._power(row), kind="stable").tolist()
            mutual = [at for at in order if self._lines[at].kind == "mutual"][:1]
            places = sorted([*dict.fromkeys(mutual + order)][:_DRAWN_TERMS])
        else:
            terms = as_list("terms", terms)
            if not 0 < len(terms) <= _MOST_DRAWN_TERMS:
                raise InputError(f"List 1 to {_MOST_DRAWN_TERMS} terms, not {len(terms)}.")
            place_of = {name: at for at, line in enumerate(self._lines) for name in line.names}
            for term in terms:
                check_choice("term", term, place_of)
            places = [place_of[term] for term in terms]
        return {f"{self.terms[at]}, {self._hertz[at]:.4g} Hz": at for at in places}


def _warn_of_high_pass(predicted: Reconstruction) -> None:
    """Bare numbers lose the controls by which a test across subjects would know a bias."""
    estimate = predicted.estimate
    highpass = estimate.info["highpass"]
    if highpass and "mutual" in estimate.model.groups:
        cause = f"the high-pass at {highpass:.3g} Hz draws responses out beyond the memory"
        message = (
            f"These mutual terms hold a little of the self responses, because {cause}. If your "
            "subjects saw one sequence, a test across them finds that bias. Check their mutual "
            "group with cluster_test, which allows for it, or fit unfiltered data with drift=."
        )
        warn(MutualDoubtWarning(message, cause))


def harmonics(
    response: mne.Evoked | Reconstruction | Comparison,
    *,
    frequencies: float | Sequence[float] | Mapping[str, float] | None = None,
) -> Harmonics:
    """The amplitude and phase of each harmonic and intermodulation term of a periodic response.

    Parameters
    ----------
    response : mne.Evoked | Reconstruction | Comparison
        One cycle, or several whole ones. A reconstruction needs ``history="cyclic"``.
    frequencies : float | list | dict | None
        The frequency of each input in hertz, in their order or by name. By default they come
        from the stimulus. An Evoked that `average_cycles` did not make has none, and is then
        taken as one cycle of one input.

    Returns
    -------
    Harmonics

    Notes
    -----
    The values are the discrete Fourier transform of the cycle. Their errors are the transforms
    of what each block, trial or person adds to it, which is this project's own method.

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.periodic_stimulus(periods=[5, 4], step=0.05, n_cycles=6)
    >>> raw = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100).record(stimulus)
    >>> table = vk.harmonics(vk.average_cycles(raw, stimulus)).to_data_frame()
    >>> table.set_index("term").loc["f1+f2", ["frequency", "kind"]].tolist()
    [np.float64(9.0), 'mutual']
    """
    if isinstance(response, mne.Evoked):
        return Harmonics(None, response.copy(), frequencies)
    if not isinstance(response, Reconstruction | Comparison):
        raise InputError(
            "harmonics needs an Evoked one cycle long, a Reconstruction or a Comparison, not a "
            f"{type(response).__name__}. Use average_cycles or Kernels.reconstruct first."
        )
    if isinstance(response, Reconstruction):
        predicted, measured = response, None
    else:
        predicted, measured = response.reconstruction, response.measured.copy()
        rows = list(map(predicted.estimate.info.ch_names.index, measured.ch_names))
        predicted = at_sensors(predicted, rows)
        if MEASURED in predicted:
            raise InputError(f"An input is called {MEASURED!r}, which names a group. Rename it.")
    stimulus = predicted.stimulus
    if stimulus.history != "cyclic" or stimulus.schedule.n_trials > 1:
        raise InputError(
            "This reconstruction is not whole cycles of a periodic response. Reconstruct one "
            'cycle, as a single trial with history="cyclic".'
        )
    return Harmonics(predicted, measured, frequencies)
