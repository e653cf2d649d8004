"""Errors for least-squares kernels, across blocks of the recording."""

import zlib
from collections.abc import Callable, Iterator
from typing import Any

import mne
import numpy as np

from ...core.checks import check_size
from ...core.errors import InputError, listing, warn
from ...core.noise.nuisance import Projection
from ...core.solvers.base import Undetermined
from ...core.stats.deviations import Deviations
from ...core.stats.repeats import summing
from ...core.stats.sandwich import Sandwich, StreamedSandwich
from ...core.timeline import group_by_kept_steps, members
from ...recording.sensors import good_sensors
from ..blocks import LEAST_DISTINCT, distinct_steps, stimulus_blocks, time_blocks
from .regression import Regression

_ENOUGH_TRIALS = 8  # fewer are cut into blocks
_BLOCKS_WHEN_CUT = 16
_MOST_BLOCKS = 32
_BUDGET_VALUES = 90_000_000  # 360 MB; past it, neighbouring trials are joined
_PROBE_DRAWS, _PROBE_VALUES, _LEAST_DRAWS = 128, 2**20, 24
_SMALL_MATRIX = 4_000_000  # steps × kernels
_MATRIX_COPIES = 6
_STEPS_PER_KERNEL = 3  # distinct ones; with fewer, blocks differ too much in leverage
_REMEDY = "Record another pass of the stimulus, fit a lower order, or leave out errors=True."


class BlockErrors:
    """Plans the errors of a regression, and refuses before any data are read if it must."""

    def __init__(self, regression: Regression) -> None:
        self.regression, data, model = regression, regression.data, regression.model
        n_kernels, n_values = model.n_kernels, data.info["nchan"] * model.n_kernels * data.n_points
        most = int(np.clip(_BUDGET_VALUES // n_values, _ENOUGH_TRIALS, _MOST_BLOCKS))
        # A model with a kernel for most distinct steps leaves no omitted response to be seen.
        by_stimulus = stimulus_blocks(data, model.memory, most, max(LEAST_DISTINCT, 2 * n_kernels))
        most = most if by_stimulus is None else by_stimulus.max() + 1
        few = len(np.unique(data.trial)) < _ENOUGH_TRIALS
        wanted = min(most, _BLOCKS_WHEN_CUT) if few else _ENOUGH_TRIALS
        self.by_time = time_blocks(data, model.memory, wanted, most)
        self.blocks = self.by_time if by_stimulus is None else by_stimulus
        self.n_blocks = int(self.blocks.max()) + 1
        check_size(
            self.n_blocks * n_values // 2,
            f"Errors for {n_kernels:,} kernels at {data.info['nchan']} sensors",
            "Lower the order, pick fewer sensors, or leave out errors=True.",
        )
        is_large = len(data) * n_kernels > _SMALL_MATRIX and self.n_blocks > 1
        if is_large and len(distinct_steps(data, model.memory)[1]) >= _STEPS_PER_KERNEL * n_kernels:
            self.matrix = None
        else:
            check_size(
                _MATRIX_COPIES * len(data) * n_kernels,
                f"Errors for {n_kernels:,} kernels on {len(data):,} steps, few of them distinct,",
                "Lower the memory or the order, list fewer slices, or leave out errors=True.",
            )
            self.matrix = regression.matrix()
            try:
                self.of_all = self._sandwich(np.ones(len(data), bool))
            except Undetermined:
                raise InputError(
                    f"These data cannot give errors: with {len(data):,} steps in {self.n_blocks} "
                    f"block(s) for {n_kernels:,} kernels, much of the model rests on steps that no "
                    "other trial or block repeats, so their noise cannot be told from the "
                    f"response. {_REMEDY}"
                ) from None
        self.mean_step: Any = None
        if by_stimulus is not None or regression.nuisance:
            parts = regression.timeline.s_blocks(model, regression.coding)
            self.mean_step = sum(part.sum(axis=0) for _, part in parts) / len(data)

    def of(self, kernels: np.ndarray) -> Deviations:
        """The deviations of the regression's least-squares kernels."""
        regression, data = self.regression, self.regression.data
        n_channels, n_kernels, n_points = kernels.shape
        n_draws = int(np.clip(_PROBE_VALUES // len(data), _LEAST_DRAWS, _PROBE_DRAWS))
        white = np.random.default_rng(0).standard_normal((len(data), 1, n_draws))
        everywhere = np.ones((len(data), 1), bool)
        of_white = regression.solve(white, everywhere)
        ((_, probe),) = self._deviations(of_white, white, everywhere)
        gain = 1.0
        if self.matrix is None:  # the true errors of white noise tell what the fit took away
            gain = float(np.linalg.norm(of_white[0, 1:]) / np.linalg.norm(probe[1:]))
        elif regression.nuisance and n_kernels > 1:  # the root does not restore what these took
            true = np.sqrt(n_draws * self.of_all.variances[1:].sum())
            gain = float(true / np.linalg.norm(probe[1:]))

        values = np.full((n_channels, n_kernels, self.n_blocks, n_points), np.nan, np.float32)
        shares = np.zeros((n_channels, self.n_blocks))
        good = good_sensors(data.info)

        def fill(channels: slice) -> None:
            responses, keep = data.whole(channels)
            keep &= good[channels]
            for row, deviations in self._deviations(kernels[channels], responses, keep):
                values[channels][row] = gain * deviations
                shares[channels][row] = np.bincount(self.blocks, keep[:, row])

        data.for_batches(fill, n_kernels * self.n_blocks)
        _report_missing(data.info, good & np.isnan(values[:, 0, 0, 0]))
        origin = zlib.crc32(values[:, 0].tobytes())
        return Deviations(values, probe, shares / np.bincount(self.blocks), origin)

    def _deviations(
        self, kernels: np.ndarray, values: np.ndarray, keep: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each sensor that can have errors, with them (kernels, blocks, points)."""
        regression = self.regression
        values -= regression.predict(np.nan_to_num(kernels))
        values[~keep] = 0.0
        of_mean = None if self.mean_step is None else self._of_mean(values, keep)
        if nuisance := regression.nuisance:
            nuisance.clear(values, keep)
        streamed = None
        if self.matrix is None:
            streamed = StreamedSandwich(regression.solver, members(self.blocks), values)
        for alike, kept in group_by_kept_steps(keep):
            try:
                deviate = streamed.over(kept) if streamed else self._exact(kept, values)
            except Undetermined:
                continue
            for row in np.arange(keep.shape[1])[alike].tolist():
                deviations = deviate(row)
                if of_mean is not None:
                    deviations[0] += of_mean[:, row] - np.tensordot(self.mean_step, deviations, 1)
                yield row, deviations

    def _exact(self, kept: np.ndarray, residuals: np.ndarray) -> Callable[[int], np.ndarray]:
        sandwich = self.of_all if kept.all() else self._sandwich(kept)
        return lambda row: sandwich.deviations(residuals[kept, row])

    def _sandwich(self, kept: np.ndarray) -> Sandwich:
        assert self.matrix is not None
        matrix = self.matrix[kept]
        if (nuisance := self.regression.nuisance) and kept.any():
            matrix = Projection(nuisance.columns[kept]).cleared(matrix) + matrix.mean(axis=0)
        return Sandwich(matrix, members(self.blocks[kept], self.n_blocks))

    def _of_mean(self, residuals: np.ndarray, keep: np.ndarray) -> np.ndarray:
        """(blocks, sensors, points): the deviations of the mean step, across stretches of time.

        It alone feels slow noise, which stretches of the stimulus within one trial would share.
        """
        adding = summing(self.by_time)
        sums = (adding @ residuals.reshape(len(keep), -1)).reshape(-1, *residuals.shape[1:])
        n_kept = keep.sum(axis=0).clip(1)[:, None]
        share = (adding @ keep)[..., None] / n_kept
        deviations = (sums - share * sums.sum(axis=0)) / n_kept / np.sqrt((1 - share).clip(1e-3))
        return np.pad(deviations, [(0, self.n_blocks - len(sums)), (0, 0), (0, 0)])


def _report_missing(info: mne.Info, missing: np.ndarray) -> None:
    if missing.sum() == good_sensors(info).sum():
        raise InputError(
            "These data cannot give errors: after rejection no sensor keeps enough steps that "
            f"another trial or block repeats. Relax the rejection. Or: {_REMEDY}"
        )
    if missing.any():
        names = listing(np.array(info.ch_names)[missing])
        warn(
            f"Too few repeated steps are left at {names} to give errors, which are NaN there. "
            "Relax the rejection or lower the order."
        )
