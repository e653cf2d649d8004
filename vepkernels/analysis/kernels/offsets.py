"""An amplifier's constant offset, which the bias holds, and which would flatten every plot."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ...core.coding import encode
from .estimate import Estimate

_SWAMPS = 5  # times all that varies at a sensor
_centred: WeakKeyDictionary[Estimate, Estimate] = WeakKeyDictionary()  # their errors are large


def offsets(estimate: Estimate) -> np.ndarray | None:
    """(channels,) each sensor's mean level; None unless it swamps the response at some sensor."""
    values = estimate.values
    levels = _level(estimate, values)
    varying = np.ptp(values[:, 0], axis=1) + np.abs(values[:, 1:]).max(axis=(1, 2), initial=0)
    return levels if (np.abs(levels) > _SWAMPS * varying).any() else None


def without_offset(estimate: Estimate) -> Estimate:
    """For plots: with any `offsets` taken out of the bias, and their error out of its error."""
    if offsets(estimate) is None:
        return estimate
    if estimate not in _centred:
        errors = estimate.errors
        if errors:
            centre = None if errors.centre is None else _less_level(estimate, errors.centre)
            errors = replace(errors, values=_less_level(estimate, errors.values), centre=centre)
        values = _less_level(estimate, estimate.values)
        _centred[estimate] = replace(estimate, values=values, errors=errors)
    return _centred[estimate]


def at_level_of(measured: np.ndarray, reconstructed: np.ndarray) -> np.ndarray:
    """Move (..., times) to the other's mean, since another recording has another offset."""
    return measured - (measured - reconstructed).mean(axis=-1, keepdims=True)


def _level(estimate: Estimate, values: np.ndarray) -> np.ndarray:
    """From (channels, kernels, ..., points), the mean response with every input half on.

    That is the mean of the B1m1 bias, which unlike the B01 bias is never an extrapolation.
    """
    half_on = 0.0 if estimate.coding == "Volterra" else encode(np.array(0.5), estimate.coding)
    weights = np.array([half_on ** len(term) for term in estimate.model.terms])
    return np.tensordot(weights, values.mean(axis=-1), (0, 1))


def _less_level(estimate: Estimate, values: np.ndarray) -> np.ndarray:
    centred = values.copy()
    centred[:, 0] -= _level(estimate, values)[..., None]
    return centred
