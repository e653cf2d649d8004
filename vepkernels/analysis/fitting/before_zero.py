"""The slices before time 0: a model that also looks some steps ahead, and what it finds there."""

from bisect import bisect_left
from math import ceil, floor
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from ...core import signatures as sig
from ...core.checks import MAX_KERNELS
from ...core.errors import AnalysisWarning, EarlyResponseWarning, InputError, listening, warn
from ...core.model import Model
from ...core.solvers.identifiability import is_determined
from ...recording.steps import StepData
from ..kernels.estimate import Estimate
from .regression import LeastSquares, Regression

_FALSE_ALARMS = 0.01
_LEAST_SHARE = 1 / 3  # of the largest value from time 0 on. Filters spread less than this.


def check_tmin(tmin: Any) -> None:
    if isinstance(tmin, bool) or not isinstance(tmin, Real) or not -np.inf < float(tmin) <= 0:
        raise InputError(f"tmin must be 0 or a negative time in seconds, as -0.1, not {tmin!r}.")


def looking_ahead(
    causal: Regression, tmin: float, runs: Any, reading: dict[str, Any], terms: dict[str, Any]
) -> Regression:
    """The regression whose slices all begin enough whole steps earlier to reach ``tmin``."""
    model, step = causal.model, causal.data.step
    wanted = ceil(round(-tmin * causal.data.info["sfreq"]) / causal.data.n_points)
    if not wanted:
        return causal

    def data_for(lead: int) -> StepData:
        with listening(lambda warning: None, AnalysisWarning):  # `causal` has given them
            return StepData(*runs, memory=model.memory, lead=lead, **reading)

    def model_for(lead: int) -> Model:
        return Model(model.names, model.memory + lead, model.slices)

    def fails(lead: int) -> bool:
        return not is_determined(data_for(lead).timeline, model_for(lead), causal.coding)

    # Each step ahead adds a kernel to every slice, and takes a step from the end of every trial.
    room = max(min(len(causal.data), MAX_KERNELS) - model.n_kernels, 0)
    most = room // max(len(model.slices) - 1, 1)
    if wanted > most or fails(wanted):
        possible = bisect_left(range(1, min(wanted, most + 1)), True, key=fails)
        raise InputError(_too_early(tmin, possible, step))
    data = data_for(wanted)
    return Regression(data, model_for(wanted), causal.coding, nuisance=data.nuisance(**terms))


def _too_early(tmin: float, n_possible: int, step: float) -> str:
    reach = "nothing before time 0. Leave out tmin="
    if n_possible:
        earliest = -floor(1e4 * n_possible * step + 1e-6) / 1e4
        reach = f"back to tmin={earliest:g}, which is {n_possible} step(s). Give that"
    return (
        f"This stimulus cannot determine the slices from {tmin:g} s: with this model it "
        f"determines {reach}, or fit a lower order or a shorter memory. For a new experiment, "
        "add the steps before time 0 to the memory that you design for."
    )


def warn_of_early_response(estimate: Estimate, fit: LeastSquares) -> None:
    """Warn if the best sensor responds before time 0, clearly and not far less than after it.

    It reads the self slices of order 1 and 2. In B1m1, if they are binary, since there the
    first order does not gather the noise of the higher ones.
    """
    row = estimate.sensor(None)
    best = estimate.picked([row]).unshrunk
    if best.coding == "B01" and best.model.is_closed:
        best = best.in_coding("B1m1")
    terms = [term for term in best.model.slices if 0 < len(term) <= 2 and not sig.is_mutual(term)]
    n_spare = fit.n_kept[row] - estimate.model.n_kernels
    if not terms or n_spare < 1:
        return
    noise = max(fit.variation[row] - fit.explained[row], 0) / n_spare / best.n_points
    slices = [best.slice(term) for term in terms]
    n_early = round(-best.tmin * best.info["sfreq"])
    level = 1 - _FALSE_ALARMS / (len(terms) * n_early)
    early, margins, largest = [], [], 0.0
    for waves in slices:
        trace = waves.trace().values
        margin = special.stdtrit(n_spare, 0.5 + level / 2) * np.sqrt(noise / waves.nave)
        if best.errors and best.with_errors[0]:
            margin = np.diff(waves.limits(level)[:, 0, :n_early], axis=0)[0] / 2
        early.append(np.abs(trace[:n_early]))
        margins.append(np.broadcast_to(margin, n_early))
        largest = max(largest, np.abs(trace[n_early:]).max())
    clear = np.where(np.greater(early, margins), early, 0.0)
    if clear.max() <= _LEAST_SHARE * largest:
        return
    which, sample = np.unravel_index(clear.argmax(), clear.shape)
    time = (sample - n_early) / best.info["sfreq"]
    message = (
        f"There is a response before time 0: slice {slices[which].name} at "
        f"{best.info.ch_names[0]} is largest there at {1e3 * time:.0f} ms. No response comes "
        "before its stimulus, so the onsets are probably too late. Check the triggers and "
        "latency=. A strong high-pass filter, or a response that outlasts the memory, can also "
        "put one there."
    )
    warn(EarlyResponseWarning(message))
