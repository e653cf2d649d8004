"""The same slice of every input, side by side: its windows, its channels and its noise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from numbers import Real

import mne
import numpy as np

from ...core import signatures as sig
from ...core.errors import InputError, listing
from ...core.stats.many_inputs import InputNoise
from ...recording.sensors import good_sensors
from ..kernels.estimate import Estimate

Window = tuple[float, float]

# Those of the multifocal VEP (Zhang, Hood and colleagues, 2002), in seconds.
VEP_SIGNAL, VEP_NOISE = (0.045, 0.15), (0.325, 0.43)
MOST_TO_DERIVE = 8  # sensors, which give 28 differences
_SLICES_TRIED = 3


@dataclass(frozen=True, eq=False)
class OwnSlices:
    estimate: Estimate
    delays: tuple[int, ...]
    names: tuple[str, ...]  # the inputs, in the order wanted

    @classmethod
    def of(cls, estimate: Estimate, delays: Sequence[int] | str) -> "OwnSlices":
        term = estimate.model.find({estimate.model.names[0]: delays})
        if not term:
            raise InputError("delays is empty. Give those of an input's own slice, such as (0,).")
        return cls(estimate, tuple(delay for _, delay in term), estimate.model.names)

    @property
    def label(self) -> str:
        """Such as "conventional K1", since that name means another waveform in each coding."""
        names = {delays: name for name, delays in sig.SLICE_NAMES.items()}
        spelt = f"slice ({','.join(map(str, self.delays))})"
        return f"{self.estimate.coding} {names.get(self.delays, spelt)}"

    @cached_property
    def rows(self) -> np.ndarray:
        """(inputs, steps) the kernels of each slice."""
        model = self.estimate.model
        terms = [own_term(model.names.index(name), self.delays) for name in self.names]
        for name, term in zip(self.names, terms, strict=True):
            if term not in model.columns:
                model.find({name: self.delays})  # which refuses, and says what was fitted
        return np.array([np.r_[model.columns[term]] for term in terms])

    @cached_property
    def values(self) -> np.ndarray:
        """(inputs, channels, times)"""
        values = self.estimate.values[:, self.rows]
        return values.reshape(*values.shape[:2], -1).swapaxes(0, 1)

    @property
    def duration(self) -> float:
        return self.rows.shape[1] * self.estimate.step

    @property
    def has_vep_windows(self) -> bool:
        return self.duration >= VEP_NOISE[1]

    def with_derived(self) -> "OwnSlices":
        """At its channels, which are all good, and then at the difference of each pair."""
        return replace(self, estimate=_with_derived(self.estimate))

    def at_channels(self, ch_names: Iterable[str]) -> np.ndarray:
        """(inputs, times): each input at a channel of its own."""
        channels = [*map(self.estimate.info.ch_names.index, ch_names)]
        return self.values[np.arange(len(channels)), channels]

    def samples(self, window: Window) -> slice:
        """From its start up to, but without, its stop."""
        times = list(window) if isinstance(window, list | tuple | np.ndarray) else []
        if len(times) != 2 or not all(isinstance(t, Real) and np.isfinite(float(t)) for t in times):
            raise InputError(f"A window must be a start and a stop in seconds, not {window!r}.")
        start, stop = (int(np.ceil(time * self.estimate.info["sfreq"] - 1e-6)) for time in window)
        if not 0 <= start < stop <= self.values.shape[2]:
            raise InputError(
                f"The window {tuple(window)} is not within the slice. Give its start and stop in "
                f"seconds, from 0 to {self.duration:.4g}."
            )
        return slice(start, stop)

    def windows(
        self, signal: Window | None, noise: Window | None, as_vep: bool = False
    ) -> tuple[slice, slice]:
        """The samples of the signal and noise windows; by default, the halves of the slice.

        ``as_vep`` prefers the usual windows of a multifocal VEP, if the slice is long enough.
        """
        if as_vep and signal is None and noise is None and self.has_vep_windows:
            signal, noise = VEP_SIGNAL, VEP_NOISE
        n_times = self.values.shape[2]
        early = slice(0, n_times // 2) if signal is None else self.samples(signal)
        late = slice(n_times - _length(early), n_times) if noise is None else self.samples(noise)
        if early.stop == 0 or max(early.start, late.start) < min(early.stop, late.stop):
            raise InputError(
                f"A slice of {1e3 * self.duration:.0f} ms has no room for a noise window apart "
                "from the signal window. Give windows that do not overlap, or fit a longer memory."
            )
        return early, late

    def noise(self, early: slice, late: slice | None) -> InputNoise:
        """That of the early samples: from a noise window, or without one from the errors."""
        return (
            self._noise_from_errors(early) if late is None else self._noise_in_window(early, late)
        )

    def _noise_in_window(self, early: slice, late: slice) -> InputNoise:
        """The noise of the early samples, from as many late stretches of that length as fit."""
        n_times = _length(early)
        if n_times == _length(late) + 1 and late.start > early.stop:  # parted by rounding alone
            late = slice(late.start - 1, late.stop)
        n_stretches = _length(late) // n_times
        if not n_stretches:
            raise InputError("The noise window is shorter than the signal window. Lengthen it.")
        starts = late.start + n_times * np.arange(n_stretches)
        draws = np.stack([self.values[..., start : start + n_times] for start in starts], axis=1)
        variances = np.ones(len(self.rows))
        if shown := self.estimate.shown:
            picking = (partial(np.take, indices=rows, axis=1) for rows in self.rows)
            variances = np.array([*map(shown.variance, picking)])
        return _at_one_scale(draws / np.sqrt(n_stretches), variances, is_centred=False)

    def _noise_from_errors(self, samples: slice) -> InputNoise:
        """The noise of some samples, from the deviations of the recording's blocks."""
        errors = self.estimate.deviations
        by_input = errors.values[:, self.rows].transpose(1, 3, 0, 2, 4)
        draws = by_input.reshape(*by_input.shape[:3], -1)[..., samples].astype(float)
        variances = np.sum(errors.probe[self.rows].astype(float) ** 2, axis=(1, 2, 3))
        return _at_one_scale(draws, variances, is_centred=True)


def at_good_sensors(estimate: Estimate) -> Estimate:
    is_good = good_sensors(estimate.info)
    return estimate if is_good.all() else estimate.picked(np.flatnonzero(is_good))


def shared_own_delays(estimate: Estimate) -> list[tuple[int, ...]]:
    """The delays of the own slices that every input has."""
    model = estimate.model
    found = [tuple(d for _, d in term) for term in model.slices if {i for i, _ in term} == {0}]
    inputs = range(len(model.names))
    return [one for one in found if all(own_term(i, one) in model.columns for i in inputs)]


def clearest_delays(estimates: Sequence[Estimate]) -> tuple[int, ...]:
    """Of the lowest own slices, that whose first half stands out most from its second."""
    first, *others = map(shared_own_delays, estimates)
    shared = [delays for delays in first if all(delays in other for other in others)]
    if not shared:
        raise InputError("No own slice is fitted for every input. Fit order=1 or more.")

    def clarity(delays: tuple[int, ...]) -> float:
        powers = [np.mean(OwnSlices.of(one, delays).values ** 2, axis=0) for one in estimates]
        halves = [np.array_split(power, 2, axis=1) for power in powers]
        early, late = (np.concatenate([x[half].sum(axis=1) for x in halves]) for half in (0, 1))
        return float(np.nanmax(early / np.where(late > 0, late, np.inf)))

    return max(shared[:_SLICES_TRIED], key=clarity)


def own_term(index: int, delays: Sequence[int]) -> sig.Term:
    return tuple((index, delay) for delay in delays)


def _with_derived(estimate: Estimate) -> Estimate:
    check_one_unit(estimate)
    names = estimate.info.ch_names
    if len(names) > MOST_TO_DERIVE:
        raise InputError(
            f"Channels are derived from up to {MOST_TO_DERIVE} sensors, and these are "
            f"{len(names)}. Pick those over the visual cortex first, with kernels.pick."
        )
    recorded = np.eye(len(names))
    pairs = list(combinations(range(len(names)), 2))
    weights = np.array([*recorded, *(recorded[a] - recorded[b] for a, b in pairs)])
    labels = [*names, *(f"{names[a]} − {names[b]}" for a, b in pairs)]
    kind = mne.channel_type(estimate.info, 0)
    info = mne.create_info(labels, estimate.info["sfreq"], kind)
    return estimate.mixed(np.arange(len(names)), weights, info)


def check_one_unit(estimate: Estimate) -> None:
    units = {estimate.axis(row).unit for row in range(estimate.info["nchan"])}
    if len(units) > 1:
        raise InputError(f"These sensors measure {listing(sorted(units))}. Pick one type.")


def _length(samples: slice) -> int:
    return samples.stop - samples.start


def _at_one_scale(draws: np.ndarray, variances: np.ndarray, is_centred: bool) -> InputNoise:
    """``variances`` are those that white noise gives each input, which the design decides."""
    scales = np.sqrt(variances / variances.mean()) if variances.min() > 0 else np.ones(len(draws))
    return InputNoise(draws / scales[:, None, None, None], scales, is_centred)
