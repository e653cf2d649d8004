"""The response that kernels predict for a stimulus, by group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core.checks import check_size
from ...core.coding import shown_together
from ...core.errors import InputError, check_choice, listing, suggestion
from ...core.signatures import FEW_INPUTS
from ...core.stats.deviations import Spread
from ...core.stats.sizes import Interval, rms_interval
from ...stimulus.stimulus import Stimulus
from .amplitudes import Powers, amplitude_table
from .estimate import Estimate
from .offsets import at_level_of, offsets, without_offset
from .summary import html_table
from .waveforms import Waveforms, check_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_KEPT = 10**6  # standard errors, which tables, bands and the explorer all ask for
_SWAMPED = 10  # times the noise power


class Reconstruction(Mapping[str, mne.Evoked]):
    """A mapping from group to Evoked: "bias", each input's name, "mutual", and their sum "all".

    From `Kernels.reconstruct`. Each look-up gives a new Evoked, which is yours to change.

    Attributes
    ----------
    stimulus : Stimulus
    coding : str
    has_errors : bool
        Whether the kernels were fitted with ``errors=True``.
    """

    def __init__(self, estimate: Estimate, stimulus: Stimulus) -> None:
        n_channels, _, n_points = estimate.values.shape
        check_size(
            n_channels * len(stimulus) * n_points,
            f"The response to {len(stimulus):,} steps",
            "Reconstruct fewer steps at a time.",
        )
        self.estimate, self.stimulus, self.coding = estimate, stimulus, estimate.coding
        self.has_errors = estimate.errors is not None
        self._timeline = stimulus.schedule.timeline(estimate.model.memory)
        self._groups = ("bias", *estimate.model.names, "mutual", "all")
        self._spreads: dict[str, Spread] = {}

    def waveforms(self, group: str) -> Waveforms:
        if group not in self:
            raise KeyError(f"There is no group {group!r}. {suggestion(group, self)}")
        waves = self.estimate.response(self._timeline, group)
        if self.has_errors and len(self) * waves.values.size <= _MOST_KEPT:
            return replace(waves, find_spread=partial(self._kept_spread, waves))
        return waves

    def __getitem__(self, group: str) -> mne.Evoked:
        return self.waveforms(group).evoked()

    def __iter__(self) -> Iterator[str]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def __contains__(self, group: object) -> bool:
        return isinstance(group, str) and group in self._groups

    def __repr__(self) -> str:
        return f"<Reconstruction | {self.coding}, {len(self.stimulus)} steps: {listing(self)}>"

    def _repr_html_(self) -> str:
        return html_table(reconstruction_facts(self))

    def get_standard_error(self, group: str) -> mne.Evoked:
        """The standard error of a group, from kernels fitted with ``errors=True``."""
        check_choice("group", group, self)
        return self.waveforms(group).standard_error()

    def confidence_band(self, group: str, level: float = 0.95) -> tuple[mne.Evoked, mne.Evoked]:
        """The pointwise band around a group, as (lower, upper).

        It holds the true value at ``level`` of the sensors and times, so some of them leave
        zero by chance. To ask whether there is any mutual response, use `interaction_test`.
        For regularized kernels it is the band of least squares, as are the standard errors.
        """
        check_choice("group", group, self)
        return self.waveforms(group).band(level)

    def amplitudes(self, picks: Any = None, *, pooled: bool = False) -> pd.DataFrame:
        """The size of each group at each good sensor: its root mean square over time, in volts.

        Noise adds to ``rms``, most of all in a weak group. Kernels with errors therefore also
        give ``noise_rms``; ``corrected_power``, which is ``rms² - noise_rms²``, unbiased and
        at times negative; and its root ``corrected_rms``, 0 where the power is negative. Over
        sensors or people, average ``corrected_power`` and take the root last. For
        regularized kernels these three columns are those of least squares.

        Parameters
        ----------
        picks : str | list | None
            Channels, as in MNE.
        pooled : bool
            Average the power over the sensors, giving one row per group.
        """
        if picks is not None:
            return Reconstruction(self.estimate.at(picks), self.stimulus).amplitudes(pooled=pooled)
        return amplitude_table(self._powers, self.estimate.info, pooled)

    def amplitude_interval(self, group: str, picks: Any = None, level: float = 0.95) -> Interval:
        """A group's ``corrected_rms`` over the picked sensors, as ``(value, lower, upper)``.

        Where no response is found, ``upper`` is the size that the data rule out.

        Examples
        --------
        An additive system has no mutual group:

        >>> import vepkernels as vk
        >>> stimulus = vk.design_stimulus(["a", "b"], memory=2, step=0.1, repeats=20)
        >>> system = vk.VolterraSystem({((0,), ()): [3, 1], ((), (0,)): [2, 1]}, sfreq=10)
        >>> raw = system.record(stimulus, noise=0.1, rng=0)
        >>> kernels = vk.fit_kernels(raw, stimulus, memory=2, order=2, errors=True)
        >>> groups = kernels.reconstruct(vk.Stimulus([[1, 1], [0, 0]], history="cyclic"))
        >>> bool(groups.amplitude_interval("mutual").upper < 0.2)
        True
        """
        check_choice("group", group, self)
        estimate = self.estimate.unshrunk.at(picks)
        usable = estimate.with_errors
        if len(kinds := set(np.array(estimate.info.get_channel_types())[usable])) != 1:
            raise InputError(f"Pick sensors of one type that have errors, not [{listing(kinds)}].")
        waves = estimate.picked(np.flatnonzero(usable)).response(self._timeline, group)
        return rms_interval(waves.values, waves.deviations, level)

    def to_data_frame(self, picks: Any = None) -> pd.DataFrame:
        """One row per group, good sensor and time: seconds and volts, with any standard error."""
        picked = Reconstruction(self.estimate.at(picks), self.stimulus)
        check_table(len(self) * len(self.stimulus) * picked.estimate.values[:, 0].size)
        tables = (picked.waveforms(g).table(coding=self.coding, group=g) for g in self)
        return pd.concat(tables, ignore_index=True)

    def plot(
        self, picks: str | Sequence[str] | None = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """The groups in both codings, below the stimulus and on one scale.

        Parameters
        ----------
        picks : str | list of str | None
            By default the sensor that the kernels fit best. Errors are shaded as 95% bands, for
            up to six sensors.
        axes : array of matplotlib.axes.Axes | None
            Where to draw: a column for each coding, with a row for the stimulus and each group.
        show : bool

        Returns
        -------
        matplotlib.figure.Figure
        """
        drawn = Reconstruction(self.estimate.overlaid(picks), self.stimulus)
        return viz.plot_panel(*_panel(drawn, None), show, axes)

    def plot_topomap(
        self, times: Sequence[float] | None = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Maps of each group on one scale, at ``times`` in seconds or at the response's peaks."""
        groups = {group: self[group] for group in drawn_groups(self)}
        title, unscaled = f"{self.coding} groups", extrapolated_groups(self)
        return viz.plot_map_series(groups, times, title, show, axes, unscaled=unscaled)

    def plot_topo(
        self, groups: Sequence[str] | None = None, *, axes: Any = None, show: bool = True
    ) -> "Figure":
        """Waveforms laid out over the scalp: by default each input's and the mutual group."""
        if groups is None or (isinstance(groups, list | tuple) and not groups):
            groups = [g for g in drawn_groups(self) if g not in ("bias", "all")] or ["all"]
        groups = [groups] if isinstance(groups, str) or not np.iterable(groups) else list(groups)
        for group in groups:
            check_choice("group", group, self)
        return viz.plot_scalp({group: self[group] for group in groups}, show, axes)

    def _kept_spread(self, waves: Waveforms) -> Spread:
        if waves.name not in self._spreads:
            self._spreads[waves.name] = waves.spread
        return self._spreads[waves.name]

    @cached_property
    def _powers(self) -> dict[str, Powers]:
        powers = {}
        for group in self:
            waves = self.waveforms(group)
            parts = {"rms": waves.values}
            if self.has_errors:
                parts |= {"noise_rms": waves.spread.standard_error, "unshrunk": waves.centre}
            powers[group] = {name: np.mean(part**2, axis=(1, 2)) for name, part in parts.items()}
        return powers


def in_codings(predicted: Reconstruction) -> dict[str, Reconstruction]:
    """The same response in B01 and in a signed coding, or else in its own coding alone."""
    return {
        coding: predicted
        if coding == predicted.coding
        else Reconstruction(_shared_in_coding(predicted.estimate, coding), predicted.stimulus)
        for coding in shown_together(predicted.coding)
    }


_in_use: WeakValueDictionary[tuple[Estimate, str], Estimate] = WeakValueDictionary()


def _shared_in_coding(estimate: Estimate, coding: str) -> Estimate:
    """The responses of one fit share a conversion, since its errors are large."""
    key = estimate, coding
    return _in_use.get(key) or _in_use.setdefault(key, estimate.in_coding(coding))


def at_sensors(predicted: Reconstruction, rows: Sequence[int]) -> Reconstruction:
    return Reconstruction(predicted.estimate.picked(rows), predicted.stimulus)


def drawn_groups(predicted: Reconstruction) -> list[str]:
    names = predicted.estimate.model.names
    inputs = names if len(names) <= FEW_INPUTS else ()
    return ["bias", *inputs, *["mutual"] * (len(names) > 1), "all"]


def extrapolated_groups(predicted: Reconstruction) -> tuple[str, ...]:
    """The bias, if it is an extrapolation, and the groups that its error swamps.

    For a stimulus like the fitted one, the inputs' groups cancel that error. For one that rests
    they do not, and it stays in their sum.
    """
    if not predicted.estimate.bias_is_extrapolated:
        return ()
    names = predicted.stimulus.names
    bias, whole, *own = (predicted.waveforms(g).nave for g in ("bias", "all", *names[:FEW_INPUTS]))
    if max(whole, min(own)) < _SWAMPED * bias:
        return ("bias",)
    return ("bias", *names) if whole > min(own) else ("bias", "all")


def reconstruction_facts(predicted: Reconstruction) -> dict[str, str]:
    estimate, stimulus = predicted.estimate, predicted.stimulus
    return {
        "Reconstruction": f"{len(stimulus):,} steps, {len(stimulus) * estimate.step:.4g} s; "
        f"history {stimulus.history}",
        "Groups": listing(predicted),
        **estimate.facts,
        **estimate.data_facts,
    }


def group_panel(predicted: Reconstruction, row: int, measured: np.ndarray | None) -> "viz.Panel":
    return _panel(at_sensors(predicted, [row]), measured)


def _panel(predicted: Reconstruction, measured: np.ndarray | None) -> "viz.Panel":
    estimate = predicted.estimate
    sensors = estimate.info.ch_names
    axis = viz.Axis.of(estimate.info)
    title = f"Groups at {listing(sensors, 3)}{estimate.shading}"
    levels = offsets(estimate)
    if levels is not None:
        sizes = listing((f"{axis.scale * level:,.1f}" for level in levels), 3)
        title += f"\nThe bias and “all” are less an offset of {sizes} {axis.unit}"
        predicted = Reconstruction(without_offset(estimate), predicted.stimulus)
        if measured is not None:
            measured = at_level_of(measured, predicted["all"].data[0])

    def drawn(waves: Waveforms) -> "viz.Trace | dict[str, viz.Trace]":
        return waves.traces() if len(sensors) > 1 else waves.trace()

    columns = {
        coding: {group: drawn(coded.waveforms(group)) for group in drawn_groups(coded)}
        for coding, coded in in_codings(predicted).items()
    }
    shown = dict(zip(estimate.model.names[:FEW_INPUTS], predicted.stimulus.states.T, strict=False))
    return viz.Panel(columns, measured, shown, axis, estimate.step, title)
