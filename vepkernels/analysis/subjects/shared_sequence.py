"""Whether a mutual waveform that subjects share is more than the bias of a sequence they share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import mne
import numpy as np

from ...core.errors import MutualDoubtWarning
from ..kernels.controls import FIRST_DECOY, MIRRORS, REAL, UNLIKE, on_one_grid
from ..kernels.estimate import Estimate
from .designs import Fit
from .sensors import all_sensors, mean_of_present, stacked

# How many times the variance of a bias grows in a mean, over that of unrelated sequences. It is
# the number of subjects if all saw one sequence, and about 1 if each has their own.
_SHARED = 1.4
_MARGIN = 2.0  # the omitted terms may be so many times the kernels that stand in for them
_SHRINKAGE = 0.05  # of the mean variance, when the noise is whitened in time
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
_AS_UNLIKE = (
    "the subjects saw one sequence, and one input's own response at the end of the memory is "
    "unlike the other's by nearly as much"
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
    waves = _white_in_time([one.reshape(*one.shape[:3], -1) for one in on_one_grid(known)])
    sizes, noises = _sizes([fit([one[:, at] for one in waves]) for at in range(waves[0].shape[1])])
    decoys = sizes[FIRST_DECOY:]
    excess = sizes - noises * decoys.mean()  # over what its noise alone would give a set
    stand_in = max(excess[MIRRORS], excess[UNLIKE], 0)
    if sizes[REAL] > decoys.max() + _MARGIN * stand_in:
        return None
    # The largest decoy may itself have met a mirror.
    if stand_in <= np.sort(decoys)[-2] - decoys.mean():
        return _doubt(_AS_DECOYS, _REMEDY)
    return _doubt(_AS_MIRRORS if stand_in == excess[MIRRORS] else _AS_UNLIKE, _REMEDY)


def doubt_of_any_mutual(each: list[Estimate]) -> MutualDoubtWarning | None:
    """The same for the claim that some of these subjects have a mutual response, of any shape."""
    model = each[0].model
    mutual = np.flatnonzero(model.groups == "mutual")[:_MOST_STEPS]  # the lowest orders come first
    weights = mutual[:, None] == np.arange(model.n_kernels)
    sample = ControlSample.of(each, weights, all_sensors([one.info for one in each]))

    def mean(values: list[np.ndarray]) -> Fit:
        waves = values[0].transpose(0, 2, 1)
        effect = mean_of_present(waves)
        dof = np.sum(~np.isnan(waves[:, 0]), axis=0) - 1
        error = np.sqrt(mean_of_present((waves - effect) ** 2) / dof.clip(1))
        return Fit(np.nan_to_num(effect), np.nan_to_num(error), dof)

    return find_doubt([sample], mean)


def _white_in_time(waves: list[np.ndarray]) -> list[np.ndarray]:
    """Each (subjects, sets, channels, times), whitened by how the subjects' decoys scatter.

    Slow noise would otherwise decide the size of every set.
    """
    decoys = (one[:, FIRST_DECOY:] for one in waves)
    scatter = np.nan_to_num(np.concatenate([one - mean_of_present(one) for one in decoys]))
    spread = scatter.std(axis=(0, 1, 3))[:, None]
    rows = (scatter / np.where(spread > 0, spread, 1)).reshape(-1, scatter.shape[-1])
    variances, axes = np.linalg.eigh(rows.T @ rows)
    if not variances.any():
        return waves
    whitener = axes / np.sqrt(variances / variances.mean() + _SHRINKAGE)
    return [one @ whitener for one in waves]


def _sizes(fits: list[Fit]) -> tuple[np.ndarray, np.ndarray]:
    """(sets,) each effect's root mean square over time, at the sensor where that is largest.

    The unit is each sensor's standard error in the decoys. A set's own would not do: where people
    differ more than their noise, a t value is the same for a small bias and a large response.
    Also gives (sets,) each one's standard error in that unit.
    """
    power = np.array([np.mean(fit.effect**2, axis=0) for fit in fits])
    noise = np.array([np.mean(fit.error**2, axis=0) for fit in fits])
    unit = noise[FIRST_DECOY:].mean(axis=0)
    if not (is_tested := unit > 0).any():
        return np.zeros(len(fits)), np.zeros(len(fits))
    sizes = np.max(power[:, is_tested] / unit[is_tested], axis=1)
    return np.sqrt(sizes), np.sqrt(np.mean(noise[:, is_tested] / unit[is_tested], axis=1))


def _doubt(cause: str, remedy: str) -> MutualDoubtWarning:
    message = f"Cannot tell whether this is a mutual response, because {cause}. {remedy}"
    return MutualDoubtWarning(message, cause)
