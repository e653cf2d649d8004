"""The difference between two conditions or two inputs, or the trend over several conditions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core.checks import check_size
from ...core.coding import conversion
from ...core.errors import InputError, check_choice, listing, warn
from ...core.flip_test import whiten
from ...core.flip_test.difference import PooledDifference, blocks_of_difference, flip_difference
from ...core.flip_test.p_values import LEAST_BLOCKS, sign_patterns
from ...core.stats.deviations import Deviations, Spread
from ...core.stats.sizes import Noisy
from ...recording.steps import SAME_STEP
from ..kernels.kernels import Kernels
from ..kernels.reconstruction import Reconstruction, at_sensors
from ..kernels.rois import check_rois, roi_info, roi_weights
from ..kernels.waveforms import Waveforms, picked_rows
from .sides import (
    Compared,
    Sides,
    bias_between,
    conditions_and_levels,
    inputs_shown_alike,
    side_weights,
    within_window,
)
from .significance import ALPHA, METHODS, Significance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNNAMED = ("first", "second")
_MOST_NOISE = 2**21  # values of each condition to learn the filters from


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedSides(Sides):
    """Each side is a group of one participant's reconstruction, with errors across blocks."""

    predicted: list[Reconstruction]
    groups: list[str]

    def waveforms(self, rows: Sequence[int] | np.ndarray) -> list[Waveforms]:
        pairs = zip(self.predicted, self.groups, strict=True)
        return [at_sensors(side, list(rows)).waveforms(group) for side, group in pairs]

    def at(self, rows: np.ndarray) -> list[Noisy]:
        return [Noisy.of(waves.values, waves.deviations) for waves in self.waveforms(rows)]

    def share_noise(self, one: int, other: int) -> bool:
        return self.origins[one] == self.origins[other]

    @property
    def origins(self) -> list[int]:
        return [side.estimate.deviations.origin for side in self.predicted]


class Contrast(Significance, Compared):
    """The result of `contrast`, at the sensors that have errors in every condition.

    Attributes
    ----------
    p_value : float
        For "no difference at any tested sensor or time", by the method that was asked for.
    difference : mne.Evoked
        The first condition or input minus the second. Of a trend, the slope per unit of level.
    group : str
        Of two inputs, the first.
    doubt : RuntimeWarning | None
        Why a difference between two inputs may be a bias. The same warning was given.
    method, pointwise, statistic, p_values, sensors, peak, n_blocks, n_permutations
        As in `InteractionTest`. The statistic is the size of the difference over its noise,
        pooled over each step, and time is that of the reconstructions.
    """

    sides: FittedSides

    def __init__(self, sides: FittedSides, method: str, n_permutations: int, rng: Any) -> None:
        self.group, self.sides = sides.groups[0], sides
        weights = side_weights(sides.levels)
        waves = [side.waveforms(g) for side, g in zip(sides.predicted, sides.groups, strict=True)]
        first = waves[0]
        difference = np.tensordot(weights, [one.values for one in waves], 1)
        inside = sides.inside.reshape(difference.shape[1:])
        errors = (sides.predicted[at].estimate.deviations for at in np.flatnonzero(weights))
        n_blocks = sum({one.origin: one.n_blocks for one in errors}.values())
        if n_blocks < LEAST_BLOCKS:
            raise InputError(
                f"The errors come from only {n_blocks} blocks, so the p-value "
                f"could not reach 0.05. Record more: the test needs {LEAST_BLOCKS}."
            )
        signs = sign_patterns(n_blocks, n_permutations, rng)
        pool = _pool(sides.predicted, n_blocks) if method == "pooled" else None
        statistic, maxima = np.empty_like(difference), np.zeros(len(signs))
        spreads, steps = [], slice(0, 0)
        for parts in _deviations(sides, weights):
            steps = slice(steps.stop, steps.stop + len(parts[0].probe))
            for row, noise in enumerate(blocks_of_difference(difference[:, steps], parts)):
                tested = difference[row, steps], noise, inside[steps]
                statistic[row, steps], top = _flipped_within(*tested, signs)
                maxima = np.maximum(maxima, top)
            if pool:
                pool.add(*_zero_outside(difference[:, steps], parts, inside[steps]))
            spreads.append(Spread.of_sum([part.spread(lambda rows: rows) for part in parts]))
        name = f"{'difference' if sides.levels is None else 'slope'} in {self.group}"
        find_spread = partial(Spread.joined, spreads)
        self._waveforms = Waveforms(name, first.info, first.nave, difference, find_spread)
        self.difference = self._waveforms.evoked()
        whole = replace(first, name="statistic", values=statistic)
        pooled = None
        if method == "pooled":
            pooled = np.vstack([pool.power(signs) if pool else maxima, maxima])
        super().__init__(whole.evoked(), maxima, n_blocks, pooled)
        self.doubt = sides.doubt(self.peak[0]) if self.p_value <= ALPHA else None
        if self.doubt:
            warn(self.doubt)

    def confidence_band(self, level: float = 0.95) -> tuple[mne.Evoked, mne.Evoked]:
        """The pointwise band around the difference, as (lower, upper)."""
        return self._waveforms.band(level)

    def to_data_frame(self, picks: Any = None) -> pd.DataFrame:
        """One row per sensor and time: the difference, its standard error and the test."""
        error = self._waveforms.standard_error().data
        table = super().to_data_frame(picks)
        table.insert(2, "difference", self._column(self.difference.data, picks))
        table.insert(3, "standard_error", self._column(error, picks))
        return table

    def plot(
        self,
        picks: str | None = None,
        *,
        names: Sequence[str] = _UNNAMED,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """The conditions above their difference at one sensor, by default the clearest.

        Of a trend it draws the fitted change from the lowest level to the highest. ``names``
        label the conditions.
        """
        sides, estimate = self.sides, self.sides.predicted[0].estimate
        row = estimate.sensor(self.peak[0] if picks is None else picks)
        effect, label, question = self._waveforms.trace(row), None, "Any difference"
        is_of_inputs = len(set(sides.groups)) > 1
        usual = sides.groups if is_of_inputs else list(_UNNAMED)
        if sides.levels is not None:
            usual = [f"level {level:g}" for level in sides.levels]
            span = np.ptp(sides.levels)
            effect = viz.Trace(span * effect.values, span * effect.band)
            label, question = "trend, from the lowest level to the highest", "Any trend"
        names = usual if tuple(names) == _UNNAMED else names
        if len(names) != len(usual):
            raise InputError(f"names must hold {len(usual)} names, not {names!r}.")
        traces = (one.trace() for one in sides.waveforms([row]))
        conditions = list(zip(names, traces, strict=True))
        what = "groups" if is_of_inputs else f"{self.group} group"
        if what == "all group":
            what = "whole response"
        title = (
            f"{estimate.coding} {what} at {self.difference.ch_names[row]}"
            f"{estimate.shading}\n{question}, {sides.scope}: {self._verdict()}"
        )
        return viz.plot_contrast(
            conditions,
            effect,
            self.p_values[row] <= ALPHA,
            viz.Axis.of(self.difference.info, row),
            estimate.step,
            title,
            show,
            axes,
            label=label,
        )


def contrast(
    first: Reconstruction | Sequence[Reconstruction] | Kernels,
    second: Reconstruction | None = None,
    group: str = "mutual",
    *,
    levels: Sequence[float] | None = None,
    inputs: tuple[str, str] | None = None,
    picks: Any = None,
    window: tuple[float, float] | None = None,
    method: str = "pointwise",
    n_permutations: int = 1000,
    rng: int | np.random.Generator | None = None,
) -> Contrast:
    """Test whether a group differs between conditions, or two inputs' groups from each other.

    The p-value is corrected over the sensors and times that are tested.

    Parameters
    ----------
    first, second : Reconstruction
        Equally long, in one coding, from kernels with errors. They come either from separate
        trials, whose noise is independent, or from one and the same fit. Regularized
        kernels are compared by their least-squares estimates, since each is shrunk differently.
    group : str
    levels : list of float | None
        Test a trend: the slope of the waveform on these numbers. ``first`` then lists a
        reconstruction for each, and there is no ``second``.
    inputs : (str, str) | None
        Compare what two inputs evoke by themselves, in ``first`` alone. Its stimulus must show
        them alike. It may also be Kernels, whose first-order B01 slices are then compared.
    picks : str | list | dict | None
        Test only these sensors, or the means of sensors that a dict names, as in
        ``{"occipital": ["O1", "Oz", "O2"]}``. Choose them before you see the data.
    window : (float, float) | None
        Test only these times, in seconds. Choose them beforehand too.
    method, n_permutations, rng
        As in `interaction_test`.

    Returns
    -------
    Contrast

    References
    ----------
    The test is this project's own. The interval of a ratio follows [1]_.

    .. [1] Donner & Zou (2012). Closed-form confidence intervals for functions of the normal mean
       and standard deviation. Statistical Methods in Medical Research, 21(4), 347-359.

    Examples
    --------
    Two simulated conditions, of which the first has twice the mutual response:

    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(2, memory=4, step=0.1, repeats=2)
    >>> cycle = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
    >>> sides = []
    >>> for size in (2, 1):
    ...     kernels = {((0,), ()): [3], ((), (0,)): [3], ((0,), (0,)): [size]}
    ...     raw = vk.VolterraSystem(kernels, sfreq=10).record(stimulus, noise=0.05, rng=size)
    ...     fitted = vk.fit_kernels(raw, stimulus, memory=4, order=2, errors=True)
    ...     sides.append(fitted.reconstruct(cycle))
    >>> result = vk.contrast(*sides, method="pooled", rng=0)
    >>> result.p_value < 0.05, round(result.ratio().value)
    (True, 2)
    """
    check_choice("method", method, METHODS)
    given: list[Any] = [first, second]
    groups, numbers = [group, group], None
    if inputs is not None:
        if second is not None or levels is not None:
            raise InputError("inputs are compared in one condition. Give no second, and no levels.")
        given, groups = [inputs_shown_alike(first, inputs)] * 2, list(inputs)
    elif levels is not None:
        given, numbers = conditions_and_levels(first, second, levels)
        groups = [group] * len(given)
    if not all(isinstance(side, Reconstruction) for side in given):
        raise InputError(
            "contrast needs two reconstructions: kernels.reconstruct(stimulus). Or give a list of "
            "them with levels=, or one with inputs=."
        )
    return Contrast(
        fitted_sides(given, groups, numbers, picks, window), method, n_permutations, rng
    )


def fitted_sides(
    given: list[Reconstruction],
    groups: list[str],
    levels: np.ndarray | None,
    picks: Any,
    window: Any,
) -> FittedSides:
    for side, name in zip(given, groups, strict=True):
        check_choice("group", name, side)
        if side.estimate.deviations.is_across_subjects:
            raise InputError(
                "contrast compares conditions within one subject, and these kernels are an "
                "average. Give each subject's reconstructions to cluster_test."
            )
        check_comparable(given[0], side)
    predicted = _where_tested(given, picks)
    estimate = predicted[0].estimate
    n_times = len(predicted[0].stimulus) * estimate.n_points
    return FittedSides(
        info=estimate.info,
        inside=within_window(window, n_times, estimate.info["sfreq"]),
        levels=levels,
        is_picked=picks is not None,
        bias=bias_between([estimate], groups) if len(set(groups)) > 1 else "",
        predicted=predicted,
        groups=groups,
    )


def _where_tested(sides: list[Reconstruction], picks: Any) -> list[Reconstruction]:
    """By least squares, at the picked sensors that have errors on every side, or at their means."""
    usable = [np.array(x.estimate.info.ch_names)[x.estimate.with_errors].tolist() for x in sides]
    info = sides[0].estimate.info
    if isinstance(picks, Mapping):
        check_rois(info, picks)
        wanted = {member for members in picks.values() for member in members}
    else:
        wanted = {info.ch_names[row] for row in picked_rows(info, picks)}
    names = [name for name in usable[0] if name in wanted and all(name in own for own in usable)]
    if not names:
        every = "both conditions" if len(sides) == 2 else "every condition"
        raise InputError(
            f"No good sensor {'that was picked ' if picks else ''}is in {every} "
            f"({'; '.join(map(listing, usable))}). Name them alike."
        )
    shared = [_unshrunk_at(side, names) for side in sides]
    if not isinstance(picks, Mapping):
        return shared
    rois = {name: [one for one in members if one in names] for name, members in picks.items()}
    rois = {name: members for name, members in rois.items() if members}
    info = shared[0].estimate.info
    rows, weights = np.arange(len(names)), roi_weights(info, rois, np.ones(len(names), bool))
    means = (side.estimate.mixed(rows, weights, roi_info(info, rois)) for side in shared)
    return [Reconstruction(mean, side.stimulus) for mean, side in zip(means, shared, strict=True)]


def check_comparable(first: Reconstruction, second: Reconstruction) -> None:
    if first.coding != second.coding:
        raise InputError(
            f"A group in {first.coding} is not the same thing as in {second.coding}. Bring both "
            "kernels to one coding with to_coding."
        )
    steps = [side.estimate.step for side in (first, second)]
    shapes = [(len(side.stimulus), side.estimate.n_points) for side in (first, second)]
    if shapes[0] != shapes[1] or abs(steps[0] / steps[1] - 1) > SAME_STEP:
        a, b = (
            f"{n} steps of {1e3 * step:.5g} ms and {points} points"
            for (n, points), step in zip(shapes, steps, strict=True)
        )
        raise InputError(
            f"One reconstruction has {a}, the other {b}. Reconstruct equally long stimuli from "
            "recordings with the same step and sampling rate."
        )


def _pool(sides: list[Reconstruction], n_blocks: int) -> PooledDifference | None:
    """Its filters come from the deviations of the kernels. None if there is no noise at all."""
    first = sides[0].estimate
    n_bins = whiten.n_bins(first.n_points, first.step)
    per_step = len(first.values) * n_bins
    size = 4 * n_blocks * len(sides[0].stimulus) * per_step
    check_size(size, "The pooled contrast", "Reconstruct fewer steps.")
    noises, follows = [], []
    for estimate in (side.estimate for side in sides):
        errors = estimate.deviations
        rows = slice(min(estimate.model.order, 1), 2 + _MOST_NOISE // (errors.n_blocks * per_step))
        noises.append(whiten.binned(errors.values[:, rows], n_bins).transpose(2, 1, 0, 3))
        follows.append(estimate.model.shifts[rows] > 0)
    if not any(noise.any() for noise in noises):
        return None
    first_order = whiten.binned(np.concatenate([*map(_first_order, sides)], axis=1), n_bins)
    return PooledDifference(noises, follows, first_order.swapaxes(0, 1), first.step)


def _first_order(side: Reconstruction) -> np.ndarray:
    """(channels, kernels, points): the self responses, whose field guides the pooled test."""
    model, values = side.estimate.model, side.estimate.values
    if side.coding == "B01":  # B1m1 kernels have far less noise
        model, convert = conversion(model, "B01", "B1m1")
        values = np.stack([*map(convert, values)])
    return values[:, [len(term) == min(model.order, 1) for term in model.terms]]


def _unshrunk_at(side: Reconstruction, names: list[str]) -> Reconstruction:
    estimate = side.estimate.unshrunk
    if (held := estimate.info.ch_names) != names:
        estimate = estimate.picked(list(map(held.index, names)))
    return Reconstruction(estimate, side.stimulus)


def _flipped_within(
    difference: np.ndarray, noise: np.ndarray, inside: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`flip_difference` at the points (steps, points) inside a window. Outside, it gives 0."""
    if inside.all():
        return flip_difference(difference, noise, signs)
    statistic, maxima = np.zeros_like(difference), np.zeros(len(signs))
    for step in np.flatnonzero(inside.any(axis=1)):
        points = inside[step]
        found, top = flip_difference(
            difference[step, points][None], noise[step][None, :, points], signs
        )
        statistic[step, points] = found[0]
        maxima = np.maximum(maxima, top)
    return statistic, maxima


def _zero_outside(
    difference: np.ndarray, parts: list[Deviations], inside: np.ndarray
) -> tuple[np.ndarray, list[Deviations]]:
    if inside.all():
        return difference, parts
    zeroed = [replace(part, values=part.values * inside[:, None]) for part in parts]
    return difference * inside, zeroed


def _deviations(sides: FittedSides, weights: np.ndarray) -> Iterator[list[Deviations]]:
    """For each stretch of steps, the independent parts of the weighted sum's noise: one per fit."""
    counted = np.flatnonzero(weights)
    each = []
    for side, group in ((sides.predicted[at], sides.groups[at]) for at in counted):
        timeline = side.stimulus.schedule.timeline(side.estimate.model.memory)
        each.append(map(side.estimate.deviations.mapped, side.estimate.maps(timeline, group)))
    for stretch in zip(*each, strict=True):
        parts: dict[int, Deviations] = {}
        for weight, errors in zip(weights[counted].tolist(), stretch, strict=True):
            values, probe = weight * errors.values, weight * errors.probe
            if errors.origin in parts:
                values += parts[errors.origin].values
                probe += parts[errors.origin].probe
            parts[errors.origin] = replace(errors, values=values, probe=probe)
        yield list(parts.values())
