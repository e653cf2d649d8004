"""The difference of a group reconstruction between two conditions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core.checks import check_size
from ...core.coding import conversion
from ...core.errors import InputError, check_choice, listing
from ...core.flip_test import whiten
from ...core.flip_test.difference import PooledDifference, blocks_of_difference, flip_difference
from ...core.flip_test.p_values import LEAST_BLOCKS, sign_patterns
from ...core.stats.deviations import Deviations, Spread
from ...core.stats.sizes import Interval, ratio_interval
from ...recording.steps import SAME_STEP
from ..kernels.reconstruction import Reconstruction, at_sensors
from ..kernels.waveforms import Waveforms
from .significance import ALPHA, METHODS, Significance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NOISE = 2**21  # values of each condition to learn the filters from


class Contrast(Significance):
    """The result of `contrast`, at the sensors that have errors in both conditions.

    Attributes
    ----------
    p_value : float
        For "no difference at any sensor or time", by the method that was asked for.
    difference : mne.Evoked
        The first condition minus the second.
    group : str
    method, pointwise, statistic, p_values, sensors, peak, n_blocks, n_permutations
        As in `InteractionTest`. The statistic is the size of the difference over its noise,
        pooled over each step, and time is that of the reconstructions.
    """

    def __init__(
        self, sides: list[Reconstruction], group: str, method: str, n_permutations: int, rng: Any
    ) -> None:
        self.group, self._sides = group, sides
        first, second = (side.waveforms(group) for side in sides)
        difference = first.values - second.values
        errors = [side.estimate.deviations for side in sides]
        paired = errors[0].origin == errors[1].origin
        n_blocks = errors[0].n_blocks + (0 if paired else errors[1].n_blocks)
        if n_blocks < LEAST_BLOCKS:
            raise InputError(
                f"The errors come from only {n_blocks} blocks, so the p-value "
                f"could not reach 0.05. Record more: the test needs {LEAST_BLOCKS}."
            )
        signs = sign_patterns(n_blocks, n_permutations, rng)
        pool = _pool(sides, n_blocks) if method == "pooled" else None
        statistic, maxima = np.empty_like(difference), np.zeros(len(signs))
        spreads, steps = [], slice(0, 0)
        for parts in _deviations(sides, group, paired):
            steps = slice(steps.stop, steps.stop + len(parts[0].probe))
            for row, noise in enumerate(blocks_of_difference(difference[:, steps], parts)):
                statistic[row, steps], top = flip_difference(difference[row, steps], noise, signs)
                maxima = np.maximum(maxima, top)
            if pool:
                pool.add(difference[:, steps], parts)
            spreads.append(Spread.of_sum([part.spread(lambda rows: rows) for part in parts]))
        self._waveforms = Waveforms(
            f"difference in {group}",
            first.info,
            first.nave,
            difference,
            lambda: Spread.joined(spreads),
        )
        self.difference = self._waveforms.evoked()
        whole = replace(first, name="statistic", values=statistic)
        pooled = None
        if method == "pooled":
            pooled = np.vstack([pool.power(signs) if pool else maxima, maxima])
        super().__init__(whole.evoked(), maxima, n_blocks, pooled)

    def ratio(self, picks: Any = None, level: float = 0.95) -> Interval:
        """The first condition's amplitude over the second's, as ``(value, lower, upper)``.

        An amplitude is the root mean square over time and the picked sensors, less its noise.
        The upper limit is infinite if the second response could be nothing. The interval takes
        the two noises to be independent.
        """
        return ratio_interval(
            *(side.amplitude_interval(self.group, picks, level) for side in self._sides)
        )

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
        names: tuple[str, str] = ("first", "second"),
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Both conditions and their difference at one sensor, by default the clearest."""
        estimate = self._sides[0].estimate
        row = estimate.sensor(self.peak[0] if picks is None else picks)
        conditions = [
            (name, at_sensors(side, [row]).waveforms(self.group).trace())
            for name, side in zip(names, self._sides, strict=True)
        ]
        title = (
            f"{estimate.coding} {self.group} group at {self.difference.ch_names[row]}"
            f"{estimate.shading}\nAny difference, over all sensors and times: "
            f"{self._verdict()}"
        )
        return viz.plot_contrast(
            conditions,
            self._waveforms.trace(row),
            self.p_values[row] <= ALPHA,
            viz.Axis.of(self.difference.info, row),
            estimate.step,
            title,
            show,
            axes,
        )


def contrast(
    first: Reconstruction,
    second: Reconstruction,
    group: str = "mutual",
    *,
    method: str = "pointwise",
    n_permutations: int = 1000,
    rng: int | np.random.Generator | None = None,
) -> Contrast:
    """Test whether a group differs between two conditions, corrected over sensors and time.

    Parameters
    ----------
    first, second : Reconstruction
        Equally long, in one coding, from kernels with errors. They come either from separate
        trials, whose noise is independent, or from one and the same fit. Regularized
        kernels are compared by their least-squares estimates, since each is shrunk differently.
    group : str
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
    sides = [first, second]
    if not all(isinstance(side, Reconstruction) for side in sides):
        raise InputError("contrast needs two reconstructions: kernels.reconstruct(stimulus).")
    for side in sides:
        check_choice("group", group, side)
        if side.estimate.deviations.is_across_subjects:
            raise InputError(
                "contrast compares conditions within one subject, and these kernels are an "
                "average. Give each subject's reconstructions to cluster_test."
            )
    check_comparable(first, second)
    usable = [np.array(x.estimate.info.ch_names)[x.estimate.with_errors].tolist() for x in sides]
    names = [name for name in usable[0] if name in usable[1]]
    if not names:
        raise InputError(
            f"No good sensor is in both conditions ({listing(usable[0])}; {listing(usable[1])}). "
            "Name them alike."
        )
    return Contrast(
        [_unshrunk_at(side, names) for side in sides], group, method, n_permutations, rng
    )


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


def _deviations(
    sides: list[Reconstruction], group: str, paired: bool
) -> Iterator[list[Deviations]]:
    """For each stretch of steps, the independent parts of the difference's noise."""
    timelines = (side.stimulus.schedule.timeline(side.estimate.model.memory) for side in sides)
    each = (side.estimate.maps(line, group) for side, line in zip(sides, timelines, strict=True))
    for maps in zip(*each, strict=True):
        a, b = (side.estimate.deviations.mapped(m) for side, m in zip(sides, maps, strict=True))
        if paired:
            yield [replace(a, values=a.values - b.values, probe=a.probe - b.probe)]
        else:
            yield [a, replace(b, values=-b.values)]
