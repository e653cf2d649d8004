"""One pass over a recording that tests some kernels by flipping the signs of its blocks."""

from typing import Any

import numpy as np

from ...core.checks import check_size
from ...core.errors import InputError, MutualDoubtWarning, warn
from ...core.flip_test.p_values import LEAST_BLOCKS, sign_patterns
from ...core.model import Model
from ...core.noise import spatial
from ...core.noise.nuisance import Nuisance
from ...core.stats import pooled
from ...core.stats.agreement import Agreement
from ...core.stats.tested import Clearing, Design, Scores
from ...core.timeline import group_by_kept_steps
from ...recording.steps import StepData
from ..blocks import LEAST_DISTINCT, distinct_steps, stimulus_blocks, time_blocks

_WANTED_BLOCKS, _MOST_BLOCKS = 24, 32
_POOLED_COPIES = 2


class Flips:
    """The statistics of the kernels of ``tested``, once those of ``own`` are cleared.

    Attributes
    ----------
    observed : (sensors, times) the pointwise statistic; NaN where it cannot be had
    maxima : (patterns,) its largest value
    own_kernels : (kernels of ``own`` but the bias, sensors, bins) in B1m1
    noise : (sensors,) the variance of one of them
    outlasting : whether `pooled_statistics` found self responses past the memory
    """

    def __init__(
        self,
        data: StepData,
        own: Model,
        tested: Model,
        blocks: np.ndarray,
        signs: np.ndarray,
        nuisance: dict[str, Any],
        pooling: bool,
    ) -> None:
        n_steps, n_channels = len(data), data.info["nchan"]
        n_bins = pooled.n_bins(data.n_points, data.step)
        check_size(
            n_steps * (2 * tested.n_kernels + own.n_kernels // 2)
            + 5 * own.n_kernels**2
            + pooling * _POOLED_COPIES * n_steps * n_channels * n_bins,
            f"Testing {tested.n_kernels:,} kernels on {n_steps:,} steps at {n_channels} sensors",
            "Lower the memory or the order, list fewer slices, or pick fewer sensors.",
        )
        terms = Nuisance.of(data.trial, data.onsets, data.step, **nuisance, blocks=blocks)
        self.design = design = Design(data.timeline, own, tested, data.trial, blocks, terms)
        self.data, self.signs = data, signs
        self._agreement = Agreement(design, signs)
        self.observed = np.full((n_channels, design.n_shifts * data.n_points), np.nan)
        self.own_kernels = np.zeros((own.n_kernels - 1, n_channels, n_bins))
        self.noise = np.full(n_channels, np.nan)
        self._residuals = np.zeros((n_steps * pooling, n_channels, n_bins), np.float32)
        self._keep = np.zeros((n_steps, n_channels), bool)
        self._first_order = np.array([len(term) == 1 for term in own.terms[1:]], bool)
        self._of_all: Scores | None = None
        self.outlasting = False
        self.maxima = np.max(data.for_batches(self._flip), axis=0)

    def pooled_statistics(self, mirrors: pooled.Mirrors | None = None) -> np.ndarray:
        """(statistics, patterns). The pointwise one catches a response at a single sensor."""
        data, used = self.data, self._residuals.any(axis=(0, 2))
        if not used.any():
            return np.array([self.maxima, self.maxima])
        kept = np.asarray(self._keep[:, used].any(axis=1))
        scores = self._of_all
        if scores is None or scores.is_unmixed or not kept.all():
            self._of_all = None
            scores = Scores(Clearing(self.design, kept), self.design.tested)
        where = np.ix_(kept, used)
        residuals = self._residuals if kept.all() and used.all() else self._residuals[where]
        if not (keep := self._keep[where]).all():
            spatial.fill_from_covariance(residuals, keep, spatial.Span.of(residuals, keep))
        own = self.own_kernels[np.ix_(self._first_order, used)]
        follows = np.diff(data.places[kept], prepend=-2) == 1
        pool = pooled.Pool(scores, residuals, own, follows, data.step, self.signs)
        allowance = pool.allowance(mirrors) if mirrors else None
        self.outlasting = allowance is not None
        return np.vstack([pool.powers(allowance), self.maxima])

    def _flip(self, channels: slice) -> np.ndarray:
        """Fill in some sensors, and give the largest statistic among them under each pattern."""
        values, keep = self.data.whole(channels)
        maxima, n_bins = np.full(len(self.signs), -np.inf), self._residuals.shape[2]
        for alike, kept in group_by_kept_steps(keep):
            if not (scores := self._scores(kept)):
                continue
            rows = np.arange(len(self.noise))[channels][alike]
            residuals, kernels = scores.clearing.split(values[:, alike][scores.clearing.steps])
            for sensor, shift, statistic in self._agreement.flipped(scores, residuals):
                self.observed[rows[sensor]].reshape(-1, len(statistic))[shift] = statistic[:, 0]
                np.maximum(maxima, statistic.max(axis=0), out=maxima)
            residuals = pooled.binned(residuals, n_bins)
            self.own_kernels[:, rows] = pooled.binned(kernels, n_bins)
            self.noise[rows] = np.mean(residuals**2, axis=(0, 2)) / len(residuals)
            if len(self._residuals):
                self._residuals[np.ix_(kept, rows)] = residuals
                self._keep[np.ix_(kept, rows)] = True
        return maxima

    def _scores(self, kept: np.ndarray) -> Scores | None:
        if np.count_nonzero(np.bincount(self.design.blocks[kept]) > 1) < LEAST_BLOCKS:
            return None
        scores = self._of_all if kept.all() else None
        scores = scores or Scores(Clearing(self.design, kept), self.design.tested, unmixed=True)
        if kept.all():
            self._of_all = scores
        return scores if scores.is_testable else None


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
