"""Where two recordings of the same inputs differ: two eyes, or two visits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.checks import generator
from ...core.errors import InputError, listing
from ...core.stats.likeness import likeness
from ...core.stats.many_inputs import difference_p_values
from ...core.stats.multiple import holm
from ...recording.sensors import check_alike
from ...recording.steps import SAME_STEP
from ..kernels.estimate import Estimate
from ..kernels.kernels import Kernels, check_kernels
from ..kernels.waveforms import picked_rows
from ..measures.own_slices import OwnSlices, Window, check_one_unit, clearest_delays
from ..subjects.grid import estimate_on_grid
from ..subjects.pooling import by_name
from .controls import against_controls
from .input_comparison import InputComparison

_LEAST_DRAWS = 4
_RESPONSE_SHARE = 0.1  # of the greatest power; the times that reach it hold the response
_LEAST_MARGIN = 2  # samples


def compare_inputs(
    first: Kernels,
    second: Kernels | Sequence[Kernels] | Mapping[str, Kernels],
    *,
    delays: Sequence[int] | str | None = None,
    picks: Any = None,
    derived: bool = False,
    signal_window: Window | None = None,
    noise_window: Window | None = None,
    rng: int | np.random.Generator | None = None,
) -> InputComparison:
    """Find the inputs whose responses differ between two eyes or two visits.

    This is for research. It is no medical device, and was checked on simulated responses only.

    Parameters
    ----------
    first, second : Kernels
        With the same inputs, coding and step. They are compared at the sensors that they share. If
        each has one sensor, as the eyes of an ERG do, their names may differ. To hold one person
        against your controls, give the controls' kernels as a list or dict in ``second``.
    delays : sequence of int | str | None
        Which of each input's own slices, as in `peak_table`. Default: the one with the clearest
        response over all inputs, which for a pattern reversal is K2.1.
    picks : str | list | None
        Channels, as in MNE.
    derived : bool
        Also let the difference of two sensors be an input's best channel.
    signal_window : (start, stop) | None
        Seconds. Default: with errors, the whole slice is tested, and sizes are measured where the
        inputs respond. Without errors, as in ``peak_table(best_channel=True)``.
    noise_window : (start, stop) | None
        Seconds in which no response is left. The noise is measured there if you give it, or if
        either side was fitted without errors.
    rng : int | Generator | None
        The seed for the intervals of latency. The p-values do not depend on it.

    Returns
    -------
    InputComparison

    Notes
    -----
    The test is this project's own, and the manual's page on multifocal recordings describes it.
    It asks whether a difference exceeds the noise, and not whether it is abnormal.

    Examples
    --------
    Two simulated visits, at the second of which input b has lost half of its response:

    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["a", "b"], memory=4, order=1, step=0.1, repeats=4)
    >>> visits = []
    >>> for size in (2, 1):
    ...     slices = {((0,), ()): [0, 2, 1], ((), (0,)): [0, size, size / 2]}
    ...     raw = vk.VolterraSystem(slices, sfreq=10).record(stimulus, noise=0.5, rng=size)
    ...     visits.append(vk.fit_kernels(raw, stimulus, memory=4, order=1, errors=True))
    >>> vk.compare_inputs(*visits, rng=0).differing
    ('b',)
    """
    check_kernels(first, "compare_inputs")
    rng = generator(rng)
    has_controls = not isinstance(second, Kernels)
    others = {"the second": second} if isinstance(second, Kernels) else by_name(second, Kernels)
    fits = {"the first": first, **others}
    uses_errors = not has_controls and noise_window is None
    uses_errors &= all(one.has_errors for one in fits.values())
    estimates = _at_shared_sensors(_on_one_grid(fits, uses_errors), picks, uses_errors)
    if delays is None:
        delays = clearest_delays(estimates)
    sides = [replace(OwnSlices.of(one, delays), names=first.names) for one in estimates]
    shortest = min(sides, key=lambda side: side.duration)
    if uses_errors:
        early, late = shortest.samples(signal_window or (0, shortest.duration)), None
    else:
        early, late = shortest.windows(signal_window, noise_window, as_vep=True)
    shown = [side.with_derived() for side in sides] if derived else sides
    if has_controls and late:
        return against_controls(shown, early, late)

    # A derived channel holds nothing new, so the test needs only those that were recorded.
    is_paired = _share_their_noise(estimates[0], estimates[1], uses_errors)
    p_values = _p_values(sides, early, late, is_paired)
    if uses_errors and signal_window is None:
        early = _responding_samples(shown, early)
    return _measured(shown, early, late, is_paired, p_values, rng)


def _p_values(
    sides: list[OwnSlices], early: slice, late: slice | None, is_paired: bool
) -> np.ndarray:
    parts = [side.noise(early, late) for side in sides]
    if is_paired:
        parts = [parts[0]._replace(draws=parts[0].draws - parts[1].draws)]
    if min(len(part.pooled) for part in parts) < _LEAST_DRAWS:
        raise InputError(
            f"The noise cannot be told from {len(sides[0].names)} inputs' noise windows. Fit "
            "with errors=True, and leave out noise_window."
        )
    values = np.array([side.values[..., early] for side in sides])
    return holm(difference_p_values(values, parts))


def _measured(
    sides: list[OwnSlices],
    early: slice,
    late: slice | None,
    is_paired: bool,
    p_values: np.ndarray,
    rng: np.random.Generator,
) -> InputComparison:
    """Both sides of an input are measured at one channel: the best for the two together."""
    pairs = [(side.values[..., early], side.noise(early, late)) for side in sides]
    best = np.sum([noise.power_ratios(values) for values, noise in pairs], axis=0).argmax(axis=1)
    sfreq, rows = sides[0].estimate.info["sfreq"], []
    for index, channel in enumerate(best):
        first, second = (noise.around(values, index, channel) for values, noise in pairs)
        rows.append(likeness(first, second, sfreq, rng, is_paired=is_paired).columns())
    table = pd.DataFrame(rows).assign(p_value=p_values)
    return InputComparison(sides[0], [side.values for side in sides], best, early, table)


def _responding_samples(sides: list[OwnSlices], tested: slice) -> slice:
    """From the first to the last time at which the inputs, all together, clearly respond."""
    excess = np.zeros(tested.stop)
    for side in sides:
        noise = side.noise(tested, None)
        power = np.mean((side.values[..., tested] / noise.scales[:, None, None]) ** 2, axis=0)
        usual = noise.variance.mean(axis=1, keepdims=True)
        excess += np.sum((power - noise.variance) / np.where(usual > 0, usual, np.inf), axis=0)
    times = np.flatnonzero(excess >= _RESPONSE_SHARE * excess.max())
    if not times.size:
        return tested
    margin = max(_LEAST_MARGIN, np.ptp(times) // 8)  # a lag is found from the flanks
    return slice(max(times[0] - margin, 0), min(times[-1] + margin + 1, tested.stop))


def _share_their_noise(first: Estimate, second: Estimate, uses_errors: bool) -> bool:
    """Whether they are two sensors of one recording."""
    if uses_errors:
        return first.deviations.origin == second.deviations.origin
    return first.info.ch_names != second.info.ch_names and first.model.slices == second.model.slices


def _on_one_grid(fits: Mapping[str, Kernels], uses_errors: bool) -> dict[str, Estimate]:
    """The least-squares estimates, checked to be alike."""
    first = next(iter(fits.values()))
    for name, one in fits.items():
        if odd := set(one.names) ^ set(first.names):
            raise InputError(
                f"The first and {name} have different inputs: only one has {listing(sorted(odd))}. "
                "Name the inputs alike in the logs."
            )
        if (one.coding, one.estimate.regions) != (first.coding, first.estimate.regions):
            raise InputError(
                f"The first and {name} differ in their coding ({first.coding}, {one.coding}) or "
                "in how regions were averaged. Make them alike, with to_coding or average_regions."
            )
        if abs(one.step / first.step - 1) > SAME_STEP:
            raise InputError(
                f"The first has steps of {1e3 * first.step:.5g} ms and {name} of "
                f"{1e3 * one.step:.5g} ms, so their slices are not the same thing."
            )
        if one.has_errors and one.estimate.deviations.is_across_subjects:
            raise InputError(
                f"compare_inputs needs each person's own kernels, and {name} is an average. Give "
                "controls as a list, or test a whole group with cluster_test."
            )
        if one.method == "regularized" and not one.has_errors:
            raise InputError(
                f"Regularized kernels hide their noise. Fit {name} with errors=True, or by least "
                "squares."
            )
    grids = {one.estimate.n_points for one in fits.values()}
    if uses_errors and len(grids) > 1:
        raise InputError(
            "The two were recorded at different sampling rates. Resample the recordings to one "
            "rate before fitting, or give a noise_window."
        )
    return {name: estimate_on_grid(k.estimate.unshrunk, min(grids)) for name, k in fits.items()}


def _at_shared_sensors(
    estimates: Mapping[str, Estimate], picks: Any, uses_errors: bool
) -> list[Estimate]:
    usable = []
    for one in estimates.values():
        rows = picked_rows(one.info, picks)
        usable.append([one.info.ch_names[r] for r in rows if not uses_errors or one.with_errors[r]])
    if any(len(names) != 1 for names in usable):
        shared = [name for name in usable[0] if all(name in names for names in usable)]
        if not shared:
            raise InputError(
                f"No good sensor is in all of these kernels ({'; '.join(map(listing, usable[:2]))}"
                "). Name them alike, or keep one of each with kernels.copy().pick(name)."
            )
        usable = [shared] * len(usable)
    picked = [
        one.picked([*map(one.info.ch_names.index, names)])
        for one, names in zip(estimates.values(), usable, strict=True)
    ]
    check_alike([one.info for one in picked], list(estimates))
    check_one_unit(picked[0])
    return picked
