"""Fitted kernels: their slices, codings, reconstructions and plots."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core import signatures as sig
from ...core.checks import check_size
from ...core.coding import BINARY_CODINGS, encode
from ...core.errors import InputError, check_choice, listing
from ...core.signatures import Signature
from ...recording.mixing import explained
from ...recording.sensors import good_sensors
from ...recording.steps import SAME_STEP
from ...stimulus.stimulus import GradedStimulus, Stimulus, with_inputs
from . import filtering, sensor_steps, storage
from .estimate import Estimate
from .reconstruction import Reconstruction
from .summary import html_table
from .waveforms import Waveforms, check_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GALLERY_SIZE = 24
_MOST_DRAWN = 256


@dataclass(kw_only=True, eq=False, repr=False)
class Kernels:
    """Kernels at each sensor, from `fit_kernels` or `read_kernels`.

    ``kernels["figure(0,1)"]`` is short for `get_slice`. As in MNE, `pick`, `drop_channels`,
    `set_eeg_reference`, `interpolate_bads` and `filter` work in place and return the kernels, so
    `copy` them first to keep the original. The errors follow each of these steps.

    Attributes
    ----------
    info : mne.Info
        The sensors, at the rate of the step-locked grid. Bad ones hold NaN.
    ch_names : list of str
    coding : str
    memory : int
    tmin : float
        The time at which the slices begin, in seconds: 0, unless `fit_kernels` was given one.
    signatures : list of signatures
        The primary signature of each slice, by rising order; the bias comes first.
    names : tuple of str
        The inputs.
    step : float
        Seconds per step.
    n_steps : int
        The steps that entered the fit.
    n_kept : array, shape (channels,)
        How many of them each sensor kept.
    left_out : dict
        How many steps were left out at every sensor, by cause.
    has_errors : bool
        Whether they were fitted with ``errors=True``.
    method : str | None
        As given to `fit_kernels`. None if they were read from a file that does not say.
    nuisance : dict
        The drift and mains terms that were fitted beside the kernels, such as
        ``{"drift": 1, "mains": 50.0}``. Empty if there were none.
    """

    estimate: Estimate
    n_steps: int
    left_out: dict[str, int]
    method: str | None
    nuisance: dict[str, Any] = field(default_factory=dict)
    # With tmin, the fit that begins before time 0. `estimate` is always the part from 0 on.
    _early: Estimate | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._hold(self.estimate)

    def _hold(self, whole: Estimate) -> Self:
        self._early = whole if whole.lead else None
        self.estimate = whole.from_time_0()
        return self

    @property
    def whole(self) -> Estimate:
        """The estimate with any part before time 0. Kernels that are made from it keep that."""
        return self._early or self.estimate

    @property
    def tmin(self) -> float:
        return round(self.whole.tmin * self.info["sfreq"]) / self.info["sfreq"]

    @property
    def info(self) -> mne.Info:
        return self.estimate.info

    @property
    def ch_names(self) -> list[str]:
        return self.info.ch_names

    @property
    def coding(self) -> str:
        return self.estimate.coding

    @property
    def step(self) -> float:
        return self.estimate.step

    @property
    def n_kept(self) -> np.ndarray:
        return self.estimate.n_kept

    @property
    def has_errors(self) -> bool:
        return self.estimate.errors is not None

    @property
    def memory(self) -> int:
        return self.estimate.model.memory

    @property
    def names(self) -> tuple[str, ...]:
        return self.estimate.model.names

    @property
    def signatures(self) -> list[Signature]:
        return [sig.to_signature(term, len(self.names)) for term in self.estimate.model.slices]

    def get_slice(self, signature: Any) -> mne.Evoked:
        """One slice, with time 0 at the onset of the step that completes its signature.

        Parameters
        ----------
        signature : str | tuple | dict
            The name that plots and tables print, ``"figure(0) × ground(1)"``, with x for × too.
            Or one tuple of delays per input, ``((0, 1), ())``, or the same by input,
            ``{"figure": (0, 1)}``. "K1", "K2.1" and "K2.2" stand for (0,), (0, 1) and (0, 2).

        Returns
        -------
        mne.Evoked
            A new one, which is yours to change.

        Examples
        --------
        >>> import vepkernels as vk
        >>> stimulus = vk.design_stimulus(["a", "b"], memory=1, step=0.1)
        >>> raw = vk.VolterraSystem({((0,), (0,)): [-4]}, sfreq=10).record(stimulus)
        >>> vk.fit_kernels(raw, stimulus, memory=1).get_slice("a(0) x b(0)").data.round(6)
        array([[-4.]])
        """
        return self._slice(signature).evoked()

    def get_standard_error(self, signature: Any) -> mne.Evoked:
        """The standard error of `get_slice`, for kernels fitted with ``errors=True``.

        With few trials, two standard errors are well short of a 95% band: use `confidence_band`.
        """
        return self._slice(signature).standard_error()

    def confidence_band(self, signature: Any, level: float = 0.95) -> tuple[mne.Evoked, mne.Evoked]:
        """The pointwise band for `get_slice`, as (lower, upper).

        For regularized kernels it is the band of least squares, as are the standard errors.
        """
        return self._slice(signature).band(level)

    def get_data(
        self,
        picks: Any = None,
        units: str | dict[str, str] | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
    ) -> np.ndarray:
        """Every slice in one array, as `mne.Epochs.get_data` gives every epoch.

        Parameters
        ----------
        picks, units, tmin, tmax
            As in MNE.

        Returns
        -------
        array, shape (slices, channels, times)
            A copy, in the order of ``signatures``. It is NaN beyond the ends of a slice.
        """
        estimate, model = self.whole, self.whole.model
        n_early = round(-self.tmin * self.info["sfreq"])
        shape = len(model.slices), len(self.ch_names), model.memory * estimate.n_points
        check_size(math.prod(shape), "An array of every slice", "Use get_slice, or pick first.")
        data = np.full(shape, np.nan)
        zero = estimate.lead * estimate.n_points
        for row, (term, columns) in zip(data, model.columns.items(), strict=True):
            series = estimate.values[:, columns].reshape(len(row), -1)
            first = 0 if term else zero
            row[:, first : first + series.shape[1]] = series
        shown = data[..., zero - n_early :]
        epochs = mne.EpochsArray(shown, self.info, tmin=self.tmin, proj=False, verbose="error")
        with explained("get these data"):
            return epochs.get_data(picks, units=units, tmin=tmin, tmax=tmax)

    def copy(self) -> Self:
        """Kernels that no later step on these ones will change."""
        # No step writes into the large arrays, so they can be shared.
        estimate = replace(self.whole, info=self.info.copy(), n_kept=self.n_kept.copy())
        return replace(
            self, estimate=estimate, left_out=dict(self.left_out), nuisance=dict(self.nuisance)
        )

    def pick(self, picks: Any, exclude: Any = (), *, verbose: Any = None) -> Self:
        """Keep some sensors, in place. The arguments are those of `mne.Evoked.pick`."""
        step = methodcaller("pick", picks, exclude, verbose=verbose)
        return self._hold(sensor_steps.picked(self.whole, step))

    def drop_channels(self, ch_names: str | Iterable[str], on_missing: str = "raise") -> Self:
        """Drop some sensors, in place. The arguments are those of `mne.Evoked.drop_channels`."""
        step = methodcaller("drop_channels", ch_names, on_missing)
        return self._hold(sensor_steps.picked(self.whole, step))

    def set_eeg_reference(
        self, ref_channels: Any = "average", projection: bool = False, *args: Any, **options: Any
    ) -> Self:
        """Change the reference, in place.

        Least-squares kernels and their errors become those of a fit to the re-referenced
        recording, if all sensors kept the same steps. If rejection dropped different steps at
        different sensors, or the kernels are regularized, a new fit differs within the noise.

        Parameters
        ----------
        ref_channels : str | list | dict
            As in `mne.Evoked.set_eeg_reference`. The average leaves out bad sensors.
        projection : bool
            Record the average reference as a projector, which inverse operators need. It is
            applied at once, as a fit applies the projectors of its recording.
        *args, **options
            MNE's other arguments.

        Returns
        -------
        Kernels

        Examples
        --------
        >>> import vepkernels as vk
        >>> stimulus = vk.design_stimulus(["flash"], memory=2, step=0.1)
        >>> raw = vk.VolterraSystem({(0,): [1]}, sfreq=10).record(stimulus, gain=[3, 1])
        >>> kernels = vk.fit_kernels(raw, stimulus, memory=2)
        >>> kernels.set_eeg_reference("average")["K1"].data[:, 0].round(6).tolist()
        [1.0, -1.0]
        """
        step = methodcaller("set_eeg_reference", ref_channels, projection, *args, **options)
        return self._hold(sensor_steps.referenced(self.whole, step))

    def interpolate_bads(self, reset_bads: bool = True, *args: Any, **options: Any) -> Self:
        """Fill in the sensors of ``info["bads"]`` from the others, in place.

        The arguments are those of `mne.Evoked.interpolate_bads`. The result is that of a new fit
        under the same conditions as for `set_eeg_reference`.
        """
        step = methodcaller("interpolate_bads", reset_bads, *args, **options)
        return self._hold(sensor_steps.interpolated(self.whole, step))

    def filter(
        self,
        l_freq: float | None,
        h_freq: float | None,
        picks: Any = None,
        *args: Any,
        pad: str = "constant",
        **options: Any,
    ) -> Self:
        """Filter each slice along its time, in place.

        This only approximates a fit to the filtered recording. A filter spreads a response past
        the ends of its slice, where it is cut off; if that is over a tenth of the amplitude of
        the lowest-order slices, there is a warning. Low-pass filters mostly do well, and
        high-pass filters badly. The errors are exactly those of the filtered slices.

        Parameters
        ----------
        l_freq, h_freq, picks
            As in `mne.Evoked.filter`.
        *args, **options
            MNE's other arguments.
        pad : "constant" | "edge" | "reflect" | "symmetric" | "wrap"
            What lies beyond a slice's ends. By default zeros, as the model says, where MNE's
            default is "edge". The bias recurs at every step, and is filtered as periodic.

        Returns
        -------
        Kernels
        """
        # MNE would warn that the first, short stand-ins are shorter than the filter.
        options["verbose"] = "error"
        step = methodcaller("filter", l_freq, h_freq, picks, *args, **options)
        return self._hold(filtering.filtered(self.whole, step, pad))

    def to_coding(self, coding: str) -> "Kernels":
        """The same system in "B01", "B1m1" or "conventional", with any sub-signatures it needs.

        Parameters
        ----------
        coding : "B01" | "B1m1" | "conventional"

        Returns
        -------
        Kernels
            New ones, with their errors. They predict the same whole response.

        Examples
        --------
        A flash that adds 3 lies 1.5 above the mean, and B1m1 codes it as -1:

        >>> import vepkernels as vk
        >>> stimulus = vk.design_stimulus(["flash"], memory=1, step=0.1)
        >>> raw = vk.VolterraSystem({(0,): [3]}, sfreq=10).record(stimulus)
        >>> kernels = vk.fit_kernels(raw, stimulus, memory=1)
        >>> kernels.to_coding("B1m1").get_slice("K1").data.round(6)
        array([[-1.5]])
        """
        if coding == self.coding:
            return replace(self, estimate=self.whole.mapped(np.copy))
        check_choice("coding to convert to", coding, BINARY_CODINGS)
        self._check_whole("be converted")
        levels = np.tile(encode(np.arange(2), coding), (len(self.names), 1))
        self.estimate.warn_beyond(levels, f"The reduction to {coding}")
        return replace(self, estimate=self.whole.in_coding(coding))

    def reconstruct(
        self, stimulus: Stimulus, *, slices: Iterable[Any] | None = None
    ) -> Reconstruction:
        """Predict the response to a stimulus, by group.

        Parameters
        ----------
        stimulus : Stimulus
            In the kernels' steps. Unknown history is taken as rest, and trials follow each other
            without gaps. For the steady response to a periodic stimulus, give one cycle with
            ``history="cyclic"``.
        slices : list of signatures | None
            Only these contribute; the bias too must then be listed. By default all do.

        Returns
        -------
        Reconstruction
            A mapping from each group to its Evoked.

        Examples
        --------
        Two inputs that flash together give 3 + 2 - 4:

        >>> import vepkernels as vk
        >>> stimulus = vk.design_stimulus(["a", "b"], memory=1, step=0.1)
        >>> slices = {((0,), ()): [3], ((), (0,)): [2], ((0,), (0,)): [-4]}
        >>> raw = vk.VolterraSystem(slices, sfreq=10).record(stimulus)
        >>> kernels = vk.fit_kernels(raw, stimulus, memory=1)
        >>> groups = kernels.reconstruct(vk.Stimulus([[1, 1]], history="cyclic"))
        >>> groups["mutual"].data.round(6), groups["all"].data.round(6)
        (array([[-4.]]), array([[1.]]))
        """
        self._check_whole("reconstruct a response")
        if not isinstance(stimulus, Stimulus):
            raise InputError("reconstruct needs a Stimulus: vk.Stimulus(states, step=...).")
        if stimulus.step is not None and abs(stimulus.step / self.step - 1) > SAME_STEP:
            raise InputError(
                f"The kernels are for steps of {1e3 * self.step:.5g} ms, but the stimulus has "
                f"steps of {1e3 * stimulus.step:.5g} ms. Write it in the kernels' steps, "
                "repeating a row to hold a state longer."
            )
        if isinstance(stimulus, GradedStimulus) and self.coding in BINARY_CODINGS:
            raise InputError(f"{self.coding} kernels predict binary stimuli only. Use a Stimulus.")
        estimate = self.whole.causal()
        if slices is not None:
            chosen = np.zeros((self.estimate.model.n_kernels, 1))
            for term in self._terms(slices):
                chosen[estimate.model.columns[term]] = 1.0
            estimate = estimate.mapped(lambda values: chosen * values)
        stimulus = with_inputs(stimulus, self.names)
        if self.coding == "Volterra":
            levels = stimulus.schedule.timeline(self.memory).values  # with the rest before it
            estimate.warn_beyond(levels, "This reconstruction")
        return Reconstruction(estimate, stimulus)

    def to_data_frame(self, picks: Any = None) -> pd.DataFrame:
        """One row per slice, good sensor and time: seconds and volts, with any standard error."""
        estimate = self.whole.at(picks)
        check_table(estimate.values.size)
        tables = (
            estimate.slice(term).table(
                coding=self.coding,
                signature=sig.describe(term, self.names),
                group=sig.group_of(term, self.names),
                order=len(term),
            )
            for term in self.estimate.model.slices
        )
        return pd.concat(tables, ignore_index=True)

    def save(
        self, path: str | Path, *, overwrite: bool = False, personal_data: bool = False
    ) -> None:
        """Write a ``*-kernels.h5`` file, whole or not at all, which `read_kernels` reads.

        Parameters
        ----------
        path : path
        overwrite : bool
            Replace a file that is there.
        personal_data : bool
            Keep any name, birthday or date in ``info``. By default they are left out.
        """
        fit = {"method": self.method, "nuisance": self.nuisance}
        storage.write(
            path, overwrite, personal_data, self.whole, self.n_steps, self.left_out, **fit
        )

    def plot(
        self,
        picks: str | Sequence[str] | None = None,
        *,
        slices: Iterable[Any] | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """A gallery of slices, at one sensor or several.

        Parameters
        ----------
        picks : str | list of str | None
            By default the sensor that the kernels fit best. Errors are shaded as 95% bands, for
            up to six sensors.
        slices : list of signatures | None
            By default the first 24 by rising order.
        axes : list of matplotlib.axes.Axes | None
            Where to draw: one for each slice.
        show : bool

        Returns
        -------
        matplotlib.figure.Figure
        """
        drawn = self.whole.overlaid(picks)
        terms = self.estimate.model.slices[:_GALLERY_SIZE]
        title = f"{self.coding} slices at {listing(drawn.info.ch_names, 3)}"
        if slices is not None:
            terms = self._terms(slices)
            if not 0 < len(terms) <= _MOST_DRAWN:
                raise InputError(f"List 1 to {_MOST_DRAWN} slices to draw, not {len(terms)}.")
        elif len(terms) < len(self.estimate.model.slices):
            title += f" (the first {len(terms)} of {len(self.estimate.model.slices)})"
        traces = {sig.label(term, self.names): drawn.slice(term).traces() for term in terms}
        return viz.plot_gallery(traces, drawn.axis(0), self.step, title + drawn.shading, show, axes)

    def plot_kept(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """The share of steps that each sensor kept: a map, or bars if there are no positions."""
        kept = {"Steps kept (%)": 100 * self.n_kept / self.n_steps}
        return viz.plot_sensor_values(kept, self.info, None, show, axes)

    def _slice(self, signature: Any) -> Waveforms:
        return self.whole.slice(self.estimate.model.find(signature))

    def _terms(self, slices: Any) -> tuple[sig.Term, ...]:
        return tuple(map(self.estimate.model.find, as_list("slices", slices)))

    def _check_whole(self, action: str) -> None:
        if self.estimate.regions:
            raise InputError(
                f"Averages by region hold only a part of the model, so they cannot {action}. "
                "Use the kernels that they were made from."
            )

    def __getitem__(self, signature: Any) -> mne.Evoked:
        return self.get_slice(signature)

    __iter__ = None  # or Python would iterate by asking for the slices 0, 1, 2 and so on

    def __repr__(self) -> str:
        facts = kernel_facts(self)
        return f"<Kernels | {facts['Model']}; inputs: {facts['Inputs']}; {facts['Sensors']}>"

    def _repr_html_(self) -> str:
        return html_table(kernel_facts(self))


def as_list(what: str, items: Any) -> list[Any]:
    """A user's list, or the one name or dict that was given in its place."""
    if isinstance(items, str | Mapping):
        return [items]
    if not isinstance(items, Iterable):
        raise InputError(f"{what} must be a list, not {items!r}.")
    return list(items)


def check_kernels(kernels: Any, needed_by: str) -> None:
    if not isinstance(kernels, Kernels):
        raise InputError(
            f"{needed_by} needs Kernels, from fit_kernels, not a {type(kernels).__name__}."
        )


def kernel_facts(kernels: Kernels) -> dict[str, str]:
    kept = kernels.n_kept[good_sensors(kernels.info)]
    left_out = listing(f"{count:,} {cause}" for cause, count in kernels.left_out.items())
    nuisance = listing(f"{name} = {value}" for name, value in kernels.nuisance.items())
    return {
        **kernels.whole.facts,
        **kernels.estimate.data_facts,
        "Steps fitted": f"{kernels.n_steps:,}; good sensors kept {kept.min():,} to {kept.max():,}",
        "Steps left out": left_out or "none",
        **({"Nuisance terms": nuisance} if nuisance else {}),
    }


def read_kernels(path: str | Path) -> Kernels:
    """Read a ``*-kernels.h5`` file that `Kernels.save` wrote, in this or any earlier release.

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["left", "right"], memory=2, step=0.1, repeats=4)
    >>> raw = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100).record(stimulus)
    >>> vk.fit_kernels(raw, stimulus, memory=2).save("example-kernels.h5")
    >>> vk.read_kernels("example-kernels.h5").names
    ('left', 'right')
    """
    return Kernels(**storage.read(path))
