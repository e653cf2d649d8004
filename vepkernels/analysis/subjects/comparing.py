"""From the samples of several conditions to what is tested: where, when and in which sum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ...core.errors import InputError
from ...core.stats.sizes import Noisy
from ..inference.sides import Sides, side_weights, within_window
from ..kernels.rois import check_rois, roi_info, roi_weights
from ..kernels.waveforms import picked_rows
from .samples import Sample
from .shared_sequence import ControlSample


@dataclass(frozen=True, eq=False, kw_only=True)
class SubjectSides(Sides):
    """Each side is the mean of its subjects, and its noise is how they differ."""

    samples: Sequence[Sample]
    is_paired: bool

    def at(self, rows: np.ndarray) -> list[Noisy]:
        sides = []
        for sample in self.samples:
            values = sample.values[:, rows]
            present = ~np.isnan(values[:, :, :1])
            counts = present.sum(axis=0)
            if counts.min() < 2:
                raise InputError("A size needs two subjects at each sensor. Pick other sensors.")
            mean = np.nansum(values, axis=0) / counts
            draws = np.where(present, values - mean, 0) / np.sqrt(counts * (counts - 1))
            dof = float(np.median(counts)) - 1
            sides.append(Noisy(mean.ravel(), draws.reshape(len(draws), -1), dof))
        return sides

    def share_noise(self, one: int, other: int) -> bool:
        return self.is_paired


def paired_up(samples: Sequence[Sample]) -> list[Sample]:
    """In one order of subjects. A sensor that someone lacks in one condition, they lack in all."""
    ordered = [sample.of(samples[0].names) for sample in samples]
    is_lacking = np.any([np.isnan(sample.values[:, :, :1]) for sample in ordered], axis=0)
    return [replace(one, values=np.where(is_lacking, np.nan, one.values)) for one in ordered]


def narrowed(sample: Sample, picks: Any, window: Any) -> Sample:
    """At some sensors, or at named means of those that each subject has; and within a window."""
    inside = within_window(window, sample.values.shape[2], sample.info["sfreq"])
    if picks is None:
        return replace(sample, inside=inside)
    present = ~np.isnan(sample.values[:, :, 0])
    if isinstance(picks, Mapping):
        check_rois(sample.info, picks)
        info = roi_info(sample.info, picks)
        weights = roi_weights(sample.info, picks, present)
    else:
        rows = picked_rows(sample.info, picks)
        info = mne.pick_info(sample.info, rows, verbose="error")
        weights = np.eye(present.shape[1])[rows] * present[:, None]
    controls = sample.controls
    if controls and controls.values is not None:
        by_channel = _mixed(weights, controls.values.swapaxes(1, 2))
        controls = replace(controls, values=by_channel.swapaxes(1, 2))
    values = _mixed(weights, sample.values)
    return replace(sample, values=values, info=info, controls=controls, inside=inside)


def effect_within(samples: Sequence[Sample], levels: np.ndarray | None = None) -> Sample:
    """In each subject: the one sample, the first less the second, or the slope on the levels."""
    if len(samples) == 1:
        return samples[0]
    weights = side_weights(levels)
    values = np.tensordot(weights, [sample.values for sample in samples], 1)
    each = [sample.controls for sample in samples if sample.controls]
    controls = ControlSample.weighted(each, weights) if len(each) == len(samples) else None
    return replace(samples[0], values=values, controls=controls)


def sides_of(
    samples: Sequence[Sample], levels: np.ndarray | None, *, is_paired: bool, is_picked: bool
) -> SubjectSides | None:
    if len(samples) == 1:
        return None
    return SubjectSides(
        info=samples[0].info,
        inside=samples[0].tested_times,
        levels=levels,
        is_picked=is_picked,
        bias=samples[0].bias,
        samples=samples,
        is_paired=is_paired,
    )


def _mixed(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Weights (subjects, new, channels) on values (subjects, channels, ...); NaN with no weight."""
    mixed = weights @ np.nan_to_num(values.reshape(*values.shape[:2], -1))
    mixed[~weights.any(axis=2)] = np.nan
    return mixed.reshape(*weights.shape[:2], *values.shape[2:])
