"""One pass over a recording that tests some kernels by flipping the signs of its blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.errors import InputError, MutualDoubtWarning, warn
from ...core.flip_test import whiten
from ...core.flip_test.p_values import LEAST_BLOCKS, sign_patterns
from ...core.flip_test.residualize import FlipDesign, Residualizer
from ...core.flip_test.scores import Scores
from ...core.flip_test.statistics import PointwiseStatistic
from ...core.timeline import group_by_kept_steps
from ...recording.steps import StepData
from ..blocks import LEAST_DISTINCT, distinct_steps, stimulus_blocks, time_blocks

_WANTED_BLOCKS, _MOST_BLOCKS = 24, 32
_QUICK_FIT = 1e9  # steps × kernels²
_SHARE_GIVEN_UP = 0.03


@dataclass
class Flips:
    """What one pass over the sensors gives."""

    observed: np.ndarray  # (sensors, times) the pointwise statistic; NaN where it cannot be had
    maxima: np.ndarray  # (patterns,) its largest value
    null_kernels: np.ndarray  # (kernels but the bias, sensors, bins) in B1m1
    noise: np.ndarray  # (sensors,) the variance of one of them
    residuals: np.ndarray  # (steps, sensors, bins), with no steps unless they were asked for
    keep: np.ndarray  # (steps, sensors) where those are known


def flip_each_sensor(
    data: StepData, design: FlipDesign, signs: np.ndarray, keep_residuals: bool
) -> Flips:
    """Fit the null model and take the pointwise statistic, a few sensors at a time."""
    n_sensors = data.info["nchan"]
    n_bins = whiten.n_bins(data.n_points, data.step)
    flips = Flips(
        observed=np.full((n_sensors, design.n_shifts * data.n_points), np.nan),
        maxima=np.empty(len(signs)),
        null_kernels=np.zeros((design.null.shape[1], n_sensors, n_bins)),
        noise=np.full(n_sensors, np.nan),
        residuals=np.zeros((len(data) if keep_residuals else 0, n_sensors, n_bins), np.float32),
        keep=np.zeros((len(data), n_sensors), bool),
    )
    pointwise = PointwiseStatistic(design, signs)
    common = _common_steps(data, design)
    of_common_steps: list[Scores] = []

    def scores_at(kept: np.ndarray) -> Scores:
        if not np.array_equal(kept, common):
            return Scores(Residualizer(design, kept), design.tested, unmixed=True)
        if not of_common_steps:
            of_common_steps.append(Scores(Residualizer(design, kept), design.tested, unmixed=True))
        return of_common_steps[0]

    def flip_batch(channels: slice) -> np.ndarray:
        values, keep = data.whole(channels)
        keep[:, keep[common].all(axis=0)] = common[:, None]
        maxima = np.full(len(signs), -np.inf)
        for alike, kept in group_by_kept_steps(keep):
            if np.count_nonzero(np.bincount(design.blocks[kept]) > 1) < LEAST_BLOCKS:
                continue
            scores = scores_at(kept)
            if not scores.is_testable:
                continue
            rows = np.arange(n_sensors)[channels][alike]
            fit = scores.residualizer
            residuals, kernels = fit.split(values[:, alike][fit.steps])
            for sensor, shift, statistic in pointwise.flipped(scores, residuals):
                flips.observed[rows[sensor]].reshape(-1, len(statistic))[shift] = statistic[:, 0]
                np.maximum(maxima, statistic.max(axis=0), out=maxima)
            residuals = whiten.binned(residuals, n_bins)
            flips.null_kernels[:, rows] = whiten.binned(kernels, n_bins)
            flips.noise[rows] = np.mean(residuals**2, axis=(0, 2)) / len(residuals)
            if keep_residuals:
                flips.residuals[np.ix_(kept, rows)] = residuals
                flips.keep[np.ix_(kept, rows)] = True
        return maxima

    flips.maxima[:] = np.max(data.for_batches(flip_batch), axis=0)
    return flips


def _common_steps(data: StepData, design: FlipDesign) -> np.ndarray:
    """(steps,) those at which most sensors are tested.

    Each set of kept steps needs its own fit. Where that is slow, the sensors that lost the fewest
    steps all give up each other's, up to a small share.
    """
    common = np.ones(len(data), bool)
    n_kernels = design.null.shape[1] + len(design.tested)
    if not data.rules or len(data) * n_kernels**2 < _QUICK_FIT:
        return common
    keep = np.concatenate([piece.keep for piece in data.pieces()])
    for kept in keep.T[np.argsort(-keep.sum(axis=0), kind="stable")]:
        if np.mean(common & kept) < 1 - _SHARE_GIVEN_UP:
            break
        common &= kept
    return common


def flip_blocks(data: StepData, memory: int) -> tuple[np.ndarray, bool]:
    """Each step's block, and whether blocks are stretches of the stimulus, and not of time."""
    blocks = stimulus_blocks(data, memory, _MOST_BLOCKS)
    if blocks is not None and blocks.max() + 1 >= LEAST_BLOCKS:
        return blocks, True
    blocks = time_blocks(data, memory, _WANTED_BLOCKS, _MOST_BLOCKS)
    if (n_blocks := blocks.max() + 1) < LEAST_BLOCKS:
        raise InputError(
            f"The {len(data):,} steps make only {n_blocks} trial(s) or long block(s), so the "
            f"p-value could not reach 0.05. Record more: the test needs {LEAST_BLOCKS}."
        )
    return blocks, False


def blocks_and_signs(
    data: StepData, memory: int, n_permutations: int, rng: Any
) -> tuple[np.ndarray, np.ndarray]:
    """`flip_blocks`, with a warning if they repeat each other; and patterns of their signs."""
    blocks, of_stimulus = flip_blocks(data, memory)
    if not of_stimulus:
        n_distinct = len(distinct_steps(data, memory)[1])
        if 2 * n_distinct <= len(data) and data.step_in_trial.max() >= memory:
            message = (
                f"The stimulus repeats after only {n_distinct} steps, so the test has to take its "
                "repeats as independent, and a self response that the model omits can pass for a "
                f"mutual one. Design a sequence of {LEAST_DISTINCT} steps or more."
            )
            warn(MutualDoubtWarning(message, "the stimulus repeats too soon"))
    return blocks, sign_patterns(int(blocks.max()) + 1, n_permutations, rng)
