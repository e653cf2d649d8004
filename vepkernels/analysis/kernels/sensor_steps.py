"""MNE's steps on sensors, for an estimate. MNE does each to a stand-in, and we repeat it."""

from collections.abc import Callable
from dataclasses import replace

import mne
import numpy as np

from ...core.errors import InputError, listing
from ...recording.mixing import explained, mixing_of, stand_in
from ...recording.sensors import good_sensors, mark_bad
from .estimate import Estimate

Step = Callable[[mne.io.RawArray], object]


def picked(estimate: Estimate, step: Step) -> Estimate:
    """Keep the sensors that a step keeps, in its order."""
    probe = _after(estimate, step, "pick these sensors")
    if not good_sensors(probe.info).any():
        raise InputError(f"Only bad sensors would be left: {listing(probe.ch_names)}. Keep others.")
    return estimate.picked([estimate.info.ch_names.index(name) for name in probe.ch_names])


def referenced(estimate: Estimate, step: Step) -> Estimate:
    probe = _after(estimate, step, "set the reference")
    # A fit applies the recording's projectors, so kernels never have a pending one.
    if not all(projector["active"] for projector in probe.info["projs"]):
        probe.apply_proj(verbose="error")
    weights, good = mixing_of(probe)[0], good_sensors(estimate.info)
    if (used := ~good & weights[good].any(axis=0)).any():
        names = listing(np.array(probe.ch_names)[used])
        raise InputError(f"The reference {names} is bad. Interpolate it, or choose another.")
    weights[~good] = np.eye(len(good))[~good]
    result = _mixed(estimate, weights, probe.info)
    return replace(result, strength=_strength(estimate, result, weights))


def interpolated(estimate: Estimate, step: Step) -> Estimate:
    probe = _after(estimate, step, "interpolate the bad sensors")
    weights, good = mixing_of(probe)[0], good_sensors(estimate.info)
    # MNE leaves some types as they are, and makes NaN or zeros where it lacks positions.
    repaired = np.isfinite(weights).all(axis=1) & weights[:, good].any(axis=1)
    weights[~repaired] = np.eye(len(good))[~repaired]
    mark_bad(
        probe.info,
        ~repaired,
        "{} cannot be interpolated, and stay bad. That needs a position, and good sensors of the "
        "same type.",
    )
    # No plot should open on a sensor that has no data of its own.
    strength = np.where(good, estimate.strength, estimate.strength.min() - 1)
    return replace(_mixed(estimate, weights, probe.info), strength=strength)


def _after(estimate: Estimate, step: Step, action: str) -> mne.io.RawArray:
    probe = stand_in(estimate.info)
    with explained(action):
        step(probe)
    return probe


def _mixed(estimate: Estimate, weights: np.ndarray, info: mne.Info) -> Estimate:
    return estimate.mixed(np.arange(len(weights)), weights, info)


def _strength(before: Estimate, after: Estimate, weights: np.ndarray) -> np.ndarray:
    """Roughly the R² of a refit, to rank the sensors. Their noise is taken as independent.

    The kernels' power over their noise is F = 1 + (steps / kernels) R² / (1 - R²).
    """
    steps_per_kernel = before.n_kept.max() / before.model.n_kernels
    r_squared = before.strength.clip(0, 1 - 1e-9)
    old, new = (np.nan_to_num((one.values[:, 1:] ** 2).sum(axis=(1, 2))) for one in (before, after))
    noise = weights**2 @ (old / (1 + steps_per_kernel * r_squared / (1 - r_squared)))
    f_ratio = new / np.where(noise > 0, noise, np.inf)
    odds = (f_ratio - 1).clip(0) / steps_per_kernel
    return np.where(new > 0, odds / (1 + odds), -1.0)
