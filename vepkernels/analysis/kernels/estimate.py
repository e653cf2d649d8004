"""The numbers behind Kernels, and the waveforms that follow from them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import mne
import numpy as np

from ... import viz
from ...core import signatures as sig
from ...core.checks import check_size
from ...core.coding import SIGNED_CODINGS, KernelMap, conversion
from ...core.errors import InputError, check_choice, listing, warn
from ...core.model import Model
from ...core.stats.deviations import Deviations, Spread, mix_channels
from ...core.timeline import Timeline
from ...recording.sensors import good_sensors
from .controls import Controls
from .each_sensor import is_list, sensor_names
from .evoked import FractionalNave
from .shown import Shown
from .waveforms import NO_ERRORS, SHADED_LEVEL, Waveforms, picked_rows

_STEPS_AT_ONCE = 64  # each step's errors take as much room as some thousand samples
_STEPS_FOR_NAVE = 256  # of a long response, about so many tell its noise
_WHOLE_NAVE = 10  # rounding a smaller nave would misstate the noise
_MOST_BANDS = 6  # in one plot; more would hide each other
_NEVER_AT_REST = "an extrapolation, since the inputs never all rested for a whole memory"


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    info: mne.Info
    model: Model
    coding: str
    step: float
    values: np.ndarray  # (channels, kernels, points)
    n_kept: np.ndarray  # (channels,)
    strength: np.ndarray  # (channels,) ranks the sensors by the fitted data alone
    errors: Deviations | None = None  # whatever changes the values must map these, or drop them
    shown: Shown | None = None  # and this; None in files that do not say
    controls: Controls | None = None  # of the fit; they follow changes of the sensors alone
    regions: str | None = None  # "mean" or "density" where the inputs are regions of a display
    lead: int = 0  # the steps of the model's memory that lie ahead, so that slices begin early
    tmin: float = 0.0  # seconds, within those steps: from where slices are shown

    @property
    def n_points(self) -> int:
        return self.values.shape[2]

    @property
    def deviations(self) -> Deviations:
        if self.errors is None:
            raise InputError(NO_ERRORS)
        return self.errors

    @property
    def with_errors(self) -> np.ndarray:
        """(channels,) True at the good sensors whose errors are known."""
        return good_sensors(self.info) & ~np.isnan(self.deviations.values[:, 0, 0, 0])

    @property
    def unshrunk(self) -> Self:
        """The estimate that the errors belong to: this one, unless it is regularized."""
        if self.errors is None or self.errors.centre is None:
            return self
        return replace(self, values=self.errors.centre, errors=replace(self.errors, centre=None))

    @property
    def bias_is_extrapolated(self) -> bool:
        """Whether the bias is the response to a state that was never shown: all at rest."""
        return self.coding not in SIGNED_CODINGS and bool(self.shown and not self.shown.has_rest)

    @property
    def shading(self) -> str:
        """The end of a title that says what is shaded."""
        whose = "" if self.unshrunk is self else " of least squares"
        return f", with pointwise {SHADED_LEVEL:.0%} bands{whose}" if self.errors else ""

    @property
    def facts(self) -> dict[str, str]:
        model = self.model
        start = f" from {1e3 * self.tmin:.0f} ms" if self.lead else ""
        return {
            "Inputs": listing(model.names),
            "Model": f"{self.coding}, memory {model.memory - self.lead}, order {model.order}: "
            f"{len(model.slices):,} slices{start}, {model.n_kernels:,} kernels",
            "Step": f"{1e3 * self.step:.6g} ms, {self.n_points} points "
            f"at {self.info['sfreq']:.6g} Hz",
        }

    @property
    def data_facts(self) -> dict[str, str]:
        bads = f"; bad: {listing(self.info['bads'])}" if self.info["bads"] else ""
        parts = "subjects" if self.errors and self.errors.is_across_subjects else "blocks"
        return {
            "Sensors": f"{good_sensors(self.info).sum()} good{bads}",
            "Errors": f"across {self.errors.n_blocks} {parts}" if self.errors else "none",
            **({"Bias": _NEVER_AT_REST} if self.bias_is_extrapolated else {}),
        }

    def mapped(self, linear: KernelMap, **changes: Any) -> Self:
        """Apply a linear map along the kernels."""
        values = np.stack([linear(channel) for channel in self.values])
        errors = self.errors and self.errors.mapped(linear)
        shown, info = self.shown and self.shown.mapped(linear), self.info.copy()
        return replace(self, values=values, errors=errors, shown=shown, info=info, **changes)

    def in_coding(self, coding: str) -> Self:
        model, convert = conversion(self.model, self.coding, coding)
        return self.mapped(convert, model=model, coding=coding)

    def from_time_0(self) -> Self:
        """The slices without their part before time 0. It shares this ``info``."""
        if not self.lead:
            return self
        model = self.model
        rows = np.union1d(0, np.flatnonzero(model.shifts >= self.lead))
        shorter = Model(model.names, model.memory - self.lead, model.slices)
        cut = self.mapped(lambda kernels: kernels[rows], model=shorter, lead=0, tmin=0.0)
        return replace(cut, info=self.info)

    def causal(self) -> Self:
        """What predictions rest on: the mean over all that the steps ahead could show.

        In B1m1 that is the part from time 0 on. In B01 that part would take the steps ahead as
        at rest, which few of the data show, and would so be noisier.
        """
        if self.lead and self.coding == "B01" and self.model.is_closed:
            return self.in_coding("B1m1").from_time_0().in_coding("B01")
        return self.from_time_0()

    def picked(self, rows: Sequence[int] | np.ndarray) -> Self:
        return replace(
            self,
            info=mne.pick_info(self.info, rows, verbose="error"),
            n_kept=self.n_kept[rows],
            values=self.values[rows],
            strength=self.strength[rows],
            errors=self.errors and self.errors.picked(rows),
            controls=self.controls and self.controls.across_sensors(lambda values: values[rows]),
        )

    def at(self, picks: Any) -> Self:
        """At the good sensors among a user's picks."""
        return self if picks is None else self.picked(picked_rows(self.info, picks))

    def mixed(self, rows: np.ndarray, weights: np.ndarray, info: mne.Info) -> Self:
        """Apply weights (new channels, rows). The new channels rank in their order."""
        is_all = np.array_equal(rows, np.arange(len(self.values)))  # then no error is copied
        kept = self.n_kept[rows]
        return replace(
            self,
            info=info,
            n_kept=np.where(weights != 0, kept, kept.max()).min(axis=1),
            values=mix_channels(weights, self.values[rows]),
            strength=-np.arange(len(weights), dtype=float),
            errors=self.errors
            and self.errors.picked(slice(None) if is_all else rows).mixed(weights),
            controls=self.controls
            and self.controls.across_sensors(lambda values: mix_channels(weights, values[rows])),
        )

    def sensor(self, name: str | None, among: Iterable[str] | None = None) -> int:
        """The row of a named sensor, or else of the one that the kernels fit best."""
        usable = good_sensors(self.info)
        if among is not None:
            usable &= np.isin(self.info.ch_names, list(among))
        if name is None:
            return int(np.argmax(np.where(usable, self.strength, -np.inf)))
        if is_list(name) and len(name) == 1:
            name = name[0]
        check_choice("good sensor", name, np.array(self.info.ch_names)[usable].tolist())
        return self.info.ch_names.index(name)

    def overlaid(self, picks: Any) -> Self:
        """At the sensors that one plot is to draw."""
        rows = list(dict.fromkeys(map(self.sensor, sensor_names(picks))))
        if len(units := {self.axis(row).unit for row in rows}) > 1:
            raise InputError(f"One plot cannot hold {listing(sorted(units))}. Pick one type.")
        chosen = self.picked(rows)
        return chosen if len(rows) <= _MOST_BANDS else replace(chosen, errors=None)

    def axis(self, row: int) -> "viz.Axis":
        axis = viz.Axis.of(self.info, row)
        return axis._replace(unit=f"{axis.unit}/area") if self.regions == "density" else axis

    def warn_beyond(self, levels: np.ndarray, what: str) -> None:
        """Warn if Volterra kernels are asked about levels (inputs, any) outside those shown."""
        if self.coding != "Volterra" or self.shown is None:
            return
        beyond = []
        for name, asked, (low, high) in zip(
            self.model.names, levels, self.shown.levels, strict=True
        ):
            farthest = asked[np.argmax(np.abs(asked - (low + high) / 2))]
            if not low - 1e-6 * (high - low) <= farthest <= high + 1e-6 * (high - low):
                beyond.append(f"{name} at {farthest:g}, which was shown from {low:g} to {high:g}")
        if beyond:
            warn(
                f"{what} extrapolates: it needs {listing(beyond, 4)}. A polynomial soon means "
                "nothing beyond the levels that were shown. Stay within them, or measure the "
                "levels from one that was shown, with rest= when the log is read."
            )

    def slice(self, term: sig.Term) -> Waveforms:
        columns = self.model.columns[term]
        waves = self._waveforms(
            sig.label(term, self.model.names),
            self._nave(lambda values: values[:, columns]),
            lambda values: values[:, columns],
            lambda: self.deviations.rows(columns).spread(lambda rows: rows),
            lambda: self.deviations.rows(columns),
        )
        if not (term and self.lead):  # the bias recurs at every step, and has no time before it
            return waves
        n_early = round(-self.tmin * self.info["sfreq"])
        n_hidden = self.lead * self.n_points - n_early
        return replace(waves, tmin=-n_early / self.info["sfreq"], n_hidden=n_hidden)

    def response(self, timeline: Timeline, group: str) -> Waveforms:
        """What a group of kernels adds to the response to some steps."""
        some = timeline.take(slice(None, None, len(timeline) // _STEPS_FOR_NAVE | 1))
        return self._waveforms(
            group,
            self._nave(partial(self._respond, some, group)),
            partial(self._respond, timeline, group),
            lambda: Spread.joined(map(self.deviations.spread, self.maps(timeline, group))),
            partial(self._deviations_of, timeline, group),
        )

    def maps(self, timeline: Timeline, group: str) -> Iterator[KernelMap]:
        """The maps from kernels to a group's response, for one stretch of steps after another."""
        columns = (self.model.groups == group) | (group == "all")
        for start in range(0, len(timeline), _STEPS_AT_ONCE):
            steps = slice(start, start + _STEPS_AT_ONCE)
            yield _product(columns * timeline.s_matrix(self.model, self.coding, steps))

    def _respond(self, timeline: Timeline, group: str, values: np.ndarray) -> np.ndarray:
        model = self.model
        if group != "all":
            columns = model.groups == group
            bias = values[:, :1] * (group == "bias")  # a Model always has its bias
            columns[0] = False
            values = np.concatenate([bias, values[:, columns]], axis=1)
            slices = (term for term in model.slices if sig.group_of(term, model.names) == group)
            model = Model(model.names, model.memory, slices)
        return timeline.respond(model, self.coding, values)

    def _deviations_of(self, timeline: Timeline, group: str) -> Deviations:
        errors = self.deviations
        check_size(
            len(timeline) * (errors.values[:, 0].size + errors.probe[0].size),
            f"The errors of each block over {len(timeline):,} steps",
            "Pick fewer sensors, or reconstruct fewer steps.",
        )
        return errors.mapped(
            lambda kernels: np.concatenate([one(kernels) for one in self.maps(timeline, group)])
        )

    def _waveforms(
        self,
        name: str,
        nave: float,
        linear: KernelMap,
        find_spread: Callable[[], Spread],
        find_deviations: Callable[[], Deviations],
    ) -> Waveforms:
        waves = Waveforms(name, self.info, nave, linear(self.values))
        if self.errors is None:
            return waves
        unshrunk = None if self.unshrunk is self else linear(self.unshrunk.values)
        return replace(
            waves, find_spread=find_spread, unshrunk=unshrunk, find_deviations=find_deviations
        )

    def _nave(self, linear: KernelMap) -> float:
        """How many sweeps a plain average needs to be as free of noise as these waveforms."""
        kept = self.n_kept[good_sensors(self.info)]
        nave = float(np.median(kept)) if kept.any() else 1.0
        if self.shown and (variance := self.shown.variance(linear)) > 0:
            nave /= self.shown.n_steps * variance
        return round(nave) if nave >= _WHOLE_NAVE else FractionalNave(f"{nave:.3g}")


def _product(matrix: np.ndarray) -> KernelMap:
    """It reads only the kernels that count, and the bias, whose NaN marks an unknown sensor."""
    used = np.union1d(0, np.flatnonzero(matrix.any(axis=0)))
    dense = matrix[:, used].astype(float)
    return lambda kernels: dense @ kernels[used]
