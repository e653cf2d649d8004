"""Whether a mutual waveform that subjects share is more than the bias of a sequence they share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import mne
import numpy as np

from ...core.errors import MutualDoubtWarning
from ..kernels.controls import FIRST_DECOY, MIRRORS, REAL, on_one_grid
from ..kernels.estimate import Estimate
from .designs import Fit
from .sensors import stacked

# How many times the variance of a bias grows in a mean, over that of unrelated sequences. It is
# the number of subjects if all saw one sequence.
_SHARED = 2.0
_UNLIKE = 2.0  # one input's omitted terms may be so many times the other's
_MOST_STEPS = 16  # of a waveform, on which it is compared with its controls

_UNRECORDED = "some kernels do not record which sequence they came from"
_NO_CONTROLS = "the subjects saw one sequence, and this model leaves no control for its bias"
_AS_DECOYS = (
    "the subjects saw one sequence, and the start of a trial or responses that outlast the "
    "memory could make as much"
)
_AS_MIRRORS = (
    "the subjects saw one sequence, and the mirrors show self responses beyond the memory that "
    "could make as much"
)
_REFIT = "Fit the recordings again with this release."
_REMEDY = (
    "Fit a longer memory if the stimulus allows it, and drift= in place of a high-pass. In a new "
    "experiment, give each subject a sequence of their own, with subject=."
)


@dataclass(frozen=True, eq=False)
class ControlSample:
    """Each subject's controls, as the same waveform that is tested."""

    fingerprints: np.ndarray | None  # (subjects, conditions, any); None if one is unknown
    values: np.ndarray | None  # (subjects, sets, channels, steps, bins); None if one has none

    @classmethod
    def of(cls, each: list[Estimate], weights: np.ndarray, info: mne.Info) -> Self:
        """``weights`` (steps, kernels) make the waveform from the kernels of the model."""
        found = [one.controls for one in each if one.controls]
        if len(found) < len(each):
            return cls(None, None)
        fingerprints = np.array([[one.fingerprint] for one in found])
        if any(one.values is None for one in found):
            return cls(fingerprints, None)
        column_of = {term: at for at, term in enumerate(each[0].model.terms)}
        own = np.zeros((len(weights), len(found[0].factors)))
        for at, (first, delay, second, other_delay) in enumerate(found[0].factors.tolist()):
            if (column := column_of.get(((first, delay), (second, other_delay)))) is not None:
                own[:, at] = weights[:, column]
        if not own.any():
            return cls(fingerprints, None)
        waves = on_one_grid([own @ one.values for one in found if one.values is not None])
        values = stacked(info, [one.info for one in each], waves).swapaxes(1, 2)
        return cls(fingerprints, values)

    def take(self, rows: list[int]) -> Self:
        return replace(
            self,
            fingerprints=None if self.fingerprints is None else self.fingerprints[rows],
            values=None if self.values is None else self.values[rows],
        )

    @classmethod
    def weighted(cls, parts: list[Self], weights: np.ndarray) -> Self:
        """Of a weighted sum of conditions, within each subject."""
        fingerprints = [one.fingerprints for one in parts if one.fingerprints is not None]
        if len(fingerprints) < len(parts):
            return cls(None, None)
        values = [one.values for one in parts if one.values is not None]
        total = np.tensordot(weights, on_one_grid(values), 1) if len(values) == len(parts) else None
        return cls(np.concatenate(fingerprints, axis=1), total)

    @property
    def is_shared(self) -> bool:
        """Whether the bias fails to average away across these subjects, in any condition."""
        if self.fingerprints is None:
            return False
        power_of_sum = np.sum(self.fingerprints.sum(axis=0) ** 2, axis=1)
        return bool(power_of_sum.max() > _SHARED * len(self.fingerprints))


def telling_steps(weights: list[np.ndarray]) -> list[np.ndarray]:
    """Of each side's weights (steps, kernels), the same few steps, where they are largest."""
    size = np.sum([np.abs(one).sum(axis=1) for one in weights], axis=0)
    steps = np.sort(np.argsort(-size, kind="stable")[:_MOST_STEPS])
    return [one[steps] for one in weights]


def find_doubt(
    samples: list[ControlSample], fit: Callable[[list[np.ndarray]], Fit]
) -> MutualDoubtWarning | None:
    """Why an effect on a mutual waveform cannot be claimed, if it cannot.

    ``fit`` gives the effect from each sample's values (subjects, channels, times).
    """
    if any(one.fingerprints is None for one in samples):
        return _doubt(_UNRECORDED, _REFIT)
    if not any(one.is_shared for one in samples):
        return None
    known = [one.values for one in samples if one.values is not None]
    if len(known) < len(samples):
        return _doubt(_NO_CONTROLS, "Test slices of second order, from a model of order 2.")
    waves = [one.reshape(*one.shape[:3], -1) for one in on_one_grid(known)]
    sizes = effect_sizes([fit([one[:, at] for one in waves]) for at in range(waves[0].shape[1])])
    decoys = sizes[FIRST_DECOY:]
    of_mirrors = max(sizes[MIRRORS] - decoys.mean(), 0)
    if sizes[REAL] > decoys.max() + _UNLIKE * of_mirrors:
        return None
    return _doubt(_AS_MIRRORS if sizes[MIRRORS] > decoys.max() else _AS_DECOYS, _REMEDY)


def effect_sizes(fits: list[Fit]) -> np.ndarray:
    """(sets,) each effect's root mean square over time, at the sensor where that is largest.

    The unit is each sensor's standard error in the decoys. A set's own would not do: where people
    differ more than their noise, a t value is the same for a small bias and a large response.
    """
    power = np.array([np.mean(fit.effect**2, axis=0) for fit in fits])
    noise = np.mean([fit.error**2 for fit in fits[FIRST_DECOY:]], axis=(0, 1))
    return np.sqrt(np.max(power / np.where(noise > 0, noise, np.inf), axis=1))


def _doubt(cause: str, remedy: str) -> MutualDoubtWarning:
    message = f"Cannot tell whether this is a mutual response, because {cause}. {remedy}"
    return MutualDoubtWarning(message, cause)
