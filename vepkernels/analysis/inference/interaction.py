"""Is there any mutual response, and where and when?"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from ... import viz
from ...core import signatures as sig
from ...core.checks import check_size
from ...core.errors import InputError, check_choice, listing
from ...core.flip_test.p_values import LEAST_BLOCKS
from ...core.flip_test.residualize import FlipDesign, null_model
from ...core.flip_test.whiten import n_bins
from ...core.model import Model
from ...core.noise.nuisance import Nuisance, check_nuisance
from ...recording.runs import Recording, as_runs
from ...recording.sensors import mark_bad
from ...recording.steps import StepData
from ...stimulus.stimulus import GradedStimulus, Stimulus
from ..aliasing import (
    warn_of_collisions,
)
from ..fitting.regression import Regression
from ..kernels.evoked import as_evoked
from .flipping import blocks_and_signs, flip_each_sensor
from .pooling import pool_evidence
from .significance import ALPHA, METHODS, Significance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class InteractionTest(Significance):
    """The result of `interaction_test`.

    Attributes
    ----------
    p_value : float
        For "no mutual response at any sensor or time", by the method that was asked for.
    method : "pointwise" | "pooled"
    pointwise : InteractionTest
        The same with the pointwise p-value. The other attributes are always pointwise.
    statistic : mne.Evoked
        How well the blocks agree on the mutual kernels, in standard deviations of chance; not
        an amplitude. Time is that of the slices: 0 is the onset of the step that completes a
        signature.
    p_values : array, shape (channels, times)
        Corrected over sensors and time. NaN at bad sensors.
    sensors : list of str
        Those that reach 0.05 at some time, the clearest first.
    peak : (str, float)
        The sensor and the time, in seconds, of the largest statistic.
    n_blocks, n_permutations : int
        The blocks whose signs were flipped, and the patterns used.
    """

    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """The pointwise statistic over sensors and time, with a map if there are positions."""
        title = f"Mutual response at single sensors and times: corrected {self._verdict()}"
        if self.method == "pooled":
            title = f"Mutual response: {self._verdict()}. Below, where and when, point by point"
        found = self.p_values <= ALPHA
        return viz.plot_significance(self.statistic, found, self._threshold, title, show, axes)


@mne.verbose
def interaction_test(
    inst: Recording | Sequence[Recording],
    stimulus: Stimulus | Sequence[Stimulus],
    *,
    memory: int,
    order: int | None = None,
    slices: Iterable[Any] | None = None,
    method: str = "pointwise",
    reject: Mapping[str, float] | None = None,
    reject_share: tuple[float, float] | None = None,
    picks: Any = None,
    drift: int | None = None,
    mains: float | None = None,
    n_permutations: int = 1000,
    rng: int | np.random.Generator | None = None,
    verbose: bool | str | None = None,
) -> InteractionTest:
    """Test for any mutual response, corrected over sensors and time.

    The self responses are removed, and what is left is flipped in sign by blocks. A block is a
    stretch of the stimulus with all its showings. The hypothesis is the same in B01 and in B1m1.

    Parameters
    ----------
    inst, stimulus, memory, order, slices, reject, reject_share, picks, drift, mains
        As in `fit_kernels`. The memory must cover the self responses: where one input is a
        delayed copy of another, a self response that outlasts it looks mutual.
    method : "pointwise" | "pooled"
        "pointwise" takes the clearest sensor and time. "pooled" sums the evidence over slices,
        sensors and time, and finds far smaller responses: use it to ask whether there is one.
    n_permutations : int
        Patterns of signs. The p-value cannot be below one over their number.
    rng : int | numpy.random.Generator | None
        Draws the patterns. Give a seed for a repeatable p-value.
    verbose : bool | str | None
        As in MNE.

    Returns
    -------
    InteractionTest

    References
    ----------
    The statistics are this project's own. Scaling each pattern of signs by the variance that it
    keeps follows [1]_.

    .. [1] De Santis, Goeman, Hemerik, Davenport & Finos. Inference in generalized linear models
       with robustness to misspecified variances. arXiv:2209.13918.

    Examples
    --------
    A simulated system in which two inputs suppress each other:

    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(2, memory=4, step=0.1, repeats=2)
    >>> kernels = {((0,), ()): [2, 1], ((), (0,)): [2, 1], ((0,), (0,)): [-1]}
    >>> raw = vk.VolterraSystem(kernels, sfreq=10).record(stimulus)
    >>> vk.interaction_test(raw, stimulus, memory=4, order=2, method="pooled", rng=0).p_value
    0.001
    """
    check_choice("method", method, METHODS)
    check_nuisance(drift, mains)
    insts, stimuli = as_runs(inst, stimulus)
    if any(isinstance(one, GradedStimulus) for one in stimuli):
        raise InputError("The interaction test needs binary states, and these inputs are graded.")
    size = {"memory": memory, "order": order, "slices": slices}
    reading = {"picks": picks, "reject": reject, "reject_share": reject_share}
    regression = Regression.of((insts, stimuli), "B01", size, reading)
    data, model = regression.data, regression.model
    if not any(map(sig.is_mutual, model.slices)):
        raise InputError(
            f"The model of {listing(model.names)} has no mutual slice to test. It needs two or "
            "more inputs, and order=2 or more or a slice with delays of two inputs."
        )
    model = model.closed()  # a mutual B01 slice shows in the B1m1 slices of its sub-signatures
    null = null_model(model, len(data))
    mutual = Model(model.names, model.memory, filter(sig.is_mutual, model.slices))
    blocks, signs = blocks_and_signs(data, model.memory, n_permutations, rng)
    _check_memory(data, null, mutual, method)
    nuisance = Nuisance.of(data.trial, data.onsets, data.step, drift, mains, blocks=blocks)
    design = FlipDesign(data.timeline, null, mutual, data.trial, blocks, nuisance)

    flips = flip_each_sensor(data, design, signs, keep_residuals=method == "pooled")
    _mark_untested(data.info, np.isnan(flips.observed[:, 0]))
    pooled = None
    responding = None
    if method == "pooled":
        pooled, responding = pool_evidence(data, model, design, flips, signs)

    power = np.mean(flips.null_kernels**2, axis=(0, 2))
    best = int(np.nanargmax(power / (flips.noise + 1e-12 * power + np.finfo(float).tiny)))
    kernels = flips.null_kernels[:, best]
    warn_of_collisions(data, model, null.terms[1:], kernels, flips.noise[best], responding)
    statistic = as_evoked(flips.observed, data.info, "mutual response")
    return InteractionTest(statistic, flips.maxima, design.n_blocks, pooled)


def _check_memory(data: StepData, null: Model, tested: Model, method: str) -> None:
    n_steps = len(data)
    n_sensors = data.info["nchan"]
    size = n_steps * (2 * tested.n_kernels + null.n_kernels // 2) + 5 * null.n_kernels**2
    if method == "pooled":
        size += 2 * n_steps * n_sensors * n_bins(data.n_points, data.step)
    check_size(
        size,
        f"Testing {tested.n_kernels:,} kernels on {n_steps:,} steps at {n_sensors} sensors",
        "Lower the memory or the order, list fewer slices, or pick fewer sensors.",
    )


def _mark_untested(info: mne.Info, untested: np.ndarray) -> None:
    if untested.all():
        raise InputError(
            f"No good sensor keeps varied steps in {LEAST_BLOCKS} trials or blocks, which the "
            "test needs. Check that the data and the rejection limits are both in volts, and "
            "that the inputs change within trials."
        )
    mark_bad(info, untested, "Too few steps are left at {} to test; marked as bad.")
