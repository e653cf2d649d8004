"""From a recording and its stimulus to kernels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import mne
import numpy as np

from ...core.errors import InputError
from ...core.noise.nuisance import check_nuisance
from ...recording.runs import Recording
from ...recording.sensors import good_sensors, mark_bad
from ...recording.steps import StepData
from ...stimulus.stimulus import Stimulus
from ..kernels.estimate import Estimate
from ..kernels.kernels import Kernels
from ..kernels.shown import Shown
from ..selection.candidates import is_auto
from ..selection.cross_validate import choose_model
from .before_zero import check_tmin, looking_ahead, warn_of_early_response
from .controls import ControlFit
from .diagnostics import judge_fit
from .options import ESTIMATORS, checked_runs
from .regression import LeastSquares, Regression
from .standard_errors import BlockErrors


@mne.verbose
def fit_kernels(
    inst: Recording | Sequence[Recording],
    stimulus: Stimulus | Sequence[Stimulus],
    *,
    memory: int | str,
    order: int | str | None = None,
    slices: Iterable[Any] | None = None,
    tmin: float = 0.0,
    coding: str = "B01",
    method: str = "lstsq",
    errors: bool = False,
    reject: Mapping[str, float] | None = None,
    reject_share: tuple[float, float] | None = None,
    picks: Any = None,
    drift: int | None = None,
    mains: float | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | None = None,
) -> Kernels:
    """Fit slow-stimulation kernels at each sensor.

    For every sensor and every sample of the step, the response at step t is modelled as the
    sum over kernels k of ``L[k] * S[t, k]``, where ``S[t, k]`` is the product of the inputs
    at the delays in k's signature.

    Parameters
    ----------
    inst : Raw | Epochs | list of them
        Never modified. In a Raw the onsets count from its first sample. Epochs hold one trial
        or one step each, with the first step at time 0.
    stimulus : Stimulus | list of Stimulus
        One per recording.
    memory : int | "auto"
        Steps that the response depends on, the current one included. "auto" chooses by
        `cross_validate`, with least squares.
    order : int | None | "auto"
        The most delays in a signature. Default: no limit, the full model.
    slices : list of signatures | None
        The primary signatures to fit. The bias is always fitted.
    tmin : float
        Where the slices begin, in seconds. Before time 0 they show the noise, and a response
        there gives a warning, since the timing must be wrong. The stimulus has to determine
        these further kernels, and the last steps of each trial are not fitted.
    coding : "B01" | "B1m1" | "conventional" | "Volterra"
        B01 multiplies the states x, and B1m1 multiplies 1 - 2x, so that rest is +1. The
        conventional coding of multifocal systems multiplies 2x - 1, so that a flash is +1.
        Volterra multiplies the levels of a `GradedStimulus`, and lets delays repeat.
    method : "lstsq" | "regularized"
        Ordinary least squares over the fitted steps; or those kernels shrunk, across sensors
        and time, as far as their noise calls for. That needs far less recording, but weak
        responses come out too small, and each sensor's result depends on the others picked.
    errors : bool
        Also estimate standard errors, across blocks of the recording. They, and the bands, are
        those of least squares under either method.
    reject : dict | None
        Peak-to-peak limits by channel type, as in MNE, but a step is dropped only at the
        sensors that exceed them.
    reject_share : (threshold, share) | None
        Drop a step at a sensor where more than ``share`` of the samples lie beyond
        ± ``threshold`` volts.
    picks : str | list | None
        Channels, as in MNE. Default: the data channels. Bad ones stay marked and hold NaN.
    drift : int | None
        Fit a polynomial of this degree to each trial, beside the kernels: 0 is an offset, 1 a
        slope. It takes the place of a high-pass filter, which draws the responses out.
    mains : float | None
        Fit a sinusoid of this frequency, in hertz, to each few seconds, beside the kernels.
    n_jobs : int | None
        Threads. Default: as many as BLAS may use.
    verbose : bool | str | None
        As in MNE.

    Returns
    -------
    Kernels

    References
    ----------
    The kernels are those of [1]_. The errors are the sandwich estimator of [2]_.

    .. [1] Miller, Vildavski & Norcia (2008). arXiv:0812.1062.
    .. [2] Bell & McCaffrey (2002). Bias reduction in standard errors for linear regression with
       multi-stage samples. Survey Methodology, 28(2), 169-181.

    Examples
    --------
    The second-order slice of a simulated system:

    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["flash"], memory=3, step=0.1)
    >>> system = vk.VolterraSystem({(0,): [2, 1], (0, 1): [-0.5]}, sfreq=10)
    >>> kernels = vk.fit_kernels(system.record(stimulus), stimulus, memory=3)
    >>> (kernels.get_slice((0, 1)).data.round(6) + 0).tolist()
    [[-0.5, 0.0]]
    """
    insts, stimuli = checked_runs(inst, stimulus, coding, method)
    terms: dict[str, Any] = check_nuisance(drift, mains)
    check_tmin(tmin)
    if not (n_jobs is None or isinstance(n_jobs, Integral)):
        raise InputError(f"n_jobs must be a whole number or None, not {n_jobs!r}.")
    reading: dict[str, Any] = {"picks": picks, "reject": reject, "reject_share": reject_share}
    size: dict[str, Any] = {"memory": memory, "order": order, "slices": slices}
    if is_auto(memory) or is_auto(order):
        size, _ = choose_model(insts, stimuli, **size, coding=coding, **reading, **terms)
    regression = Regression.of((insts, stimuli), coding, size, reading, **terms)
    causal_memory = regression.model.memory
    regression = looking_ahead(regression, tmin, (insts, stimuli), reading, terms)
    lead = regression.model.memory - causal_memory
    data, (check, estimator) = regression.data, ESTIMATORS[method]
    check(data, regression.model)
    block_errors = BlockErrors(regression) if errors else None
    controls = ControlFit(regression, lead) if "mutual" in regression.model.groups else None
    fit = regression.fit(n_jobs, controls.add if controls else None)
    _mark_unfitted_sensors(data, fit)
    strength = judge_fit(regression, fit)
    estimate = Estimate(
        info=data.info,
        model=regression.model,
        coding=coding,
        step=data.step,
        values=estimator(regression, fit.kernels),
        n_kept=fit.n_kept,
        strength=strength,
        shown=Shown.of(regression.timeline, regression.solver),
        controls=controls.of(fit.kernels) if controls else None,
        lead=lead,
        tmin=float(tmin) if lead else 0.0,
    )
    del controls  # and its copy of the responses, before the errors take their room
    if block_errors:
        # Shrinkage trades noise for a bias that no spread across blocks can show. So the bands
        # and tests of shrunken kernels rest on least squares.
        centre = None if method == "lstsq" else fit.kernels
        deviations = replace(block_errors.of(fit.kernels), centre=centre)
        estimate = replace(estimate, errors=deviations)
    if lead:
        warn_of_early_response(estimate, fit)
    return Kernels(
        estimate=estimate,
        n_steps=len(data),
        left_out=dict(data.left_out),
        method=method,
        nuisance=terms,
    )


def _mark_unfitted_sensors(data: StepData, fit: LeastSquares) -> None:
    good, fitted = good_sensors(data.info), ~np.isnan(fit.kernels[:, 0, 0])
    if not good.any():
        raise InputError('Every picked sensor is in info["bads"]. Pick others, or unmark some.')
    # A flat reference survives any rejection.
    if (good & ~fitted).any() and not fit.variation[fitted].any():
        cause = "NaN samples or BAD annotations leave too few steps. Check the recording."
        if data.rules:
            cause = (
                f"rejection keeps a median of {np.median(fit.n_kept[good]):.0f} of "
                f"{len(data)} steps. Data and limits must both be in volts: were microvolts "
                "stored as volts? If so multiply the data by 1e-6; otherwise high-pass filter "
                "them or raise the limits."
            )
        raise InputError(f"No sensor can support the model: {cause}")
    mark_bad(
        data.info,
        ~fitted,
        "Too few steps are left at {} to determine the model; marked as bad. To keep such "
        "sensors, relax the rejection or lower the order.",
    )
