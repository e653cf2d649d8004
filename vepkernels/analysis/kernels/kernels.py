"""Fitted kernels: their slices, codings, reconstructions and plots."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core import signatures as sig
from ...core.coding import BINARY_CODINGS, encode
from ...core.errors import InputError, check_choice, listing
from ...core.signatures import Signature
from ...recording.sensors import good_sensors
from ...recording.steps import SAME_STEP
from ...stimulus.stimulus import GradedStimulus, Stimulus, with_inputs
from . import storage
from .estimate import Estimate
from .reconstruction import Reconstruction
from .summary import html_table
from .waveforms import Waveforms, check_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GALLERY_SIZE = 24
_MOST_DRAWN = 256


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Kernels:
    """Kernels at each sensor, from `fit_kernels` or `read_kernels`.

    Attributes
    ----------
    info : mne.Info
        The sensors, at the rate of the step-locked grid. Bad ones hold NaN.
    coding : str
    memory : int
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

    @property
    def info(self) -> mne.Info:
        return self.estimate.info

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

        ``signature`` is one tuple of delays per input, ``((0, 1), ())``, or the same by name,
        ``{"figure": (0, 1)}``. "K1", "K2.1" and "K2.2" stand for (0,), (0, 1) and (0, 2).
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

    def to_coding(self, coding: str) -> "Kernels":
        """The same system in "B01" or "B1m1", with any sub-signatures that this needs."""
        if coding == self.coding:
            return replace(self, estimate=self.estimate.mapped(np.copy))
        check_choice("coding to convert to", coding, BINARY_CODINGS)
        self._check_whole("be converted")
        levels = np.tile(encode(np.arange(2), coding), (len(self.names), 1))
        self.estimate.warn_beyond(levels, f"The reduction to {coding}")
        return replace(self, estimate=self.estimate.in_coding(coding))

    def reconstruct(
        self, stimulus: Stimulus, *, slices: Iterable[Any] | None = None
    ) -> Reconstruction:
        """Predict the response to a stimulus, by group.

        Unknown history is taken as rest, and trials follow each other without gaps. For the
        steady response to a periodic stimulus give one cycle with ``history="cyclic"``.
        With ``slices``, only those contribute; the bias too must then be listed.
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
        estimate = self.estimate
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
        estimate = self.estimate.at(picks)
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

        Any name, birthday or date in ``info`` is left out, unless ``personal_data`` is True.
        """
        storage.write(path, overwrite, personal_data, **vars(self))

    def plot(
        self,
        picks: str | None = None,
        *,
        slices: Iterable[Any] | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """A gallery of slices at one sensor, by default the one that the kernels fit best.

        Without ``slices``, the first 24 by rising order. Errors are shaded as 95% bands.
        """
        row = self.estimate.sensor(picks)
        terms = self.estimate.model.slices[:_GALLERY_SIZE]
        title = f"{self.coding} slices at {self.info.ch_names[row]}"
        if slices is not None:
            terms = self._terms(slices)
            if not 0 < len(terms) <= _MOST_DRAWN:
                raise InputError(f"List 1 to {_MOST_DRAWN} slices to draw, not {len(terms)}.")
        elif len(terms) < len(self.estimate.model.slices):
            title += f" (the first {len(terms)} of {len(self.estimate.model.slices)})"
        one = self.estimate.picked([row])
        traces = {sig.label(term, self.names): one.slice(term).trace() for term in terms}
        return viz.plot_gallery(traces, one.axis(0), self.step, title + one.shading, show, axes)

    def plot_kept(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """The share of steps that each sensor kept: a map, or bars if there are no positions."""
        kept = {"Steps kept (%)": 100 * self.n_kept / self.n_steps}
        return viz.plot_sensor_values(kept, self.info, None, show, axes)

    def _slice(self, signature: Any) -> Waveforms:
        return self.estimate.slice(self.estimate.model.find(signature))

    def _terms(self, slices: Any) -> tuple[sig.Term, ...]:
        return tuple(map(self.estimate.model.find, as_list("slices", slices)))

    def _check_whole(self, action: str) -> None:
        if self.estimate.regions:
            raise InputError(
                f"Averages by region hold only a part of the model, so they cannot {action}. "
                "Use the kernels that they were made from."
            )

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
        **kernels.estimate.facts,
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
