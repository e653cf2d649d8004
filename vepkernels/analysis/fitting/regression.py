"""A model joined to the steps of a recording: where every estimate, error and test starts."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.checks import check_size
from ...core.errors import InputError
from ...core.model import Model, build_model
from ...core.noise.nuisance import Nuisance, within_step
from ...core.solvers.base import Undetermined
from ...core.solvers.identifiability import determined_solver
from ...core.solvers.nuisance import NuisanceSolver
from ...core.threads import in_threads, n_threads
from ...core.timeline import Steps, group_by_kept_steps
from ...recording.steps import Piece, StepData, sum_pieces

_BATCH_COLUMNS = 256  # sensors × points that are summed and solved together


class LeastSquares(NamedTuple):
    kernels: np.ndarray  # (channels, kernels, points); NaN where the steps do not suffice
    n_kept: np.ndarray  # (channels,)
    variation: np.ndarray  # (channels,) sum of squares around the mean step
    explained: np.ndarray  # (channels,) the part of it that the kernels account for


class Regression:
    """Ordinary least squares per sensor, on the usable steps of ``data`` or on some of them.

    Kernels are (channels, kernels, points), in ``coding``. Values are (steps, channels, points).
    """

    def __init__(
        self,
        data: StepData,
        model: Model,
        coding: str,
        steps: Steps = slice(None),
        nuisance: Nuisance | None = None,
    ) -> None:
        self.data, self.model, self.coding = data, model, coding
        self.timeline, self.places = data.timeline.take(steps), data.places[steps]
        self.solver = determined_solver(self.timeline, model, coding, data.left_out)
        self.nuisance = nuisance and nuisance.take(steps)
        if self.nuisance:
            self.solver = NuisanceSolver(self.solver, self.nuisance)
            if not self.solver.is_determined():
                raise InputError(
                    "The terms for drift or mains cannot be told from the kernels: the stimulus "
                    "shows some states only at one place in one kind of trial, or holds an input "
                    "still for whole trials. Fit a lower order or a lower degree of drift, or "
                    "filter the recording instead. For the full model, design the stimulus with "
                    "subject=."
                )

    @classmethod
    def of(
        cls, runs: Any, coding: str, size: dict[str, Any], reading: dict[str, Any], **terms: Any
    ) -> Self:
        """From the arguments of `fit_kernels`; ``terms`` are ``drift`` and ``mains``."""
        model = build_model(runs[1][0].names, **size, powers=coding == "Volterra")
        data = StepData(*runs, memory=model.memory, **reading)
        return cls(data, model, coding, nuisance=data.nuisance(**terms))

    def fit(
        self, n_jobs: int | None = None, also: Callable[[slice, Piece], None] | None = None
    ) -> LeastSquares:
        """Solve for the recording, in one pass over it. ``also`` sees some sensors' every piece."""
        data, n_kernels = self.data, self.model.n_kernels
        n_channels = data.info["nchan"]
        check_size(
            n_channels * (n_kernels + self.solver.n_sums) * data.n_points,
            f"{n_kernels:,} kernels of {data.n_points} points at {n_channels} sensors",
            "Lower the order, pick fewer sensors or resample the recording.",
        )
        result = self._empty(n_channels, data.n_points)

        def pieces(channels: slice) -> Iterator[Piece]:
            for piece in data.pieces(channels):
                if also:
                    also(channels, piece)
                yield piece

        def fit_batch(channels: slice) -> None:
            self._solve(pieces(channels), LeastSquares(*(part[channels] for part in result)))

        _for_each_batch(data, fit_batch, n_jobs)
        return result

    def solve(self, values: np.ndarray, keep: np.ndarray) -> np.ndarray:
        """The kernels of any values that are zero where not kept."""
        result = self._empty(*values.shape[1:])
        self._solve([Piece(slice(0, len(keep)), values, keep, np.zeros(keep.shape[1]))], result)
        return result.kernels

    def predict(self, kernels: np.ndarray, steps: Steps = slice(None)) -> np.ndarray:
        flat = kernels.transpose(1, 0, 2).reshape(kernels.shape[1], -1)
        timeline = self.timeline.take(steps)
        values = np.empty((len(timeline), flat.shape[1]))
        for part, block in timeline.s_blocks(self.model, self.coding):
            np.matmul(block, flat, out=values[part])
        return values.reshape(len(timeline), len(kernels), kernels.shape[2])

    def subtract(self, kernels: np.ndarray, values: np.ndarray, keep: np.ndarray) -> None:
        """Turn values into residuals, in place."""
        values -= self.predict(kernels)
        values[~keep] = 0.0
        if self.nuisance:
            self.nuisance.clear(values, keep)

    def matrix(self) -> np.ndarray:
        return self.timeline.s_matrix(self.model, self.coding)

    def _empty(self, n_channels: int, n_points: int) -> LeastSquares:
        kernels = np.empty((n_channels, self.model.n_kernels, n_points))
        return LeastSquares(kernels, np.zeros(n_channels, int), *np.zeros((2, n_channels)))

    def _solve(self, pieces: Iterable[Piece], result: LeastSquares) -> None:
        _, sums, keep, power = sum_pieces(pieces, self.solver.n_sums, self.solver.add)
        kernels, n_kept, variation, explained = result
        n_kept[:], shape = keep.sum(axis=0), (-1, kernels.shape[2])
        for alike, kept in group_by_kept_steps(keep):
            try:
                flat = sums[:, alike].reshape(len(sums), -1)
                solution = self.solver.solve(flat, None if kept.all() else kept)
            except Undetermined:
                kernels[alike] = np.nan
                continue
            kernels[alike] = solution.kernels.reshape(kernels.shape[1], *shape).transpose(1, 0, 2)
            of_mean = (solution.total.reshape(shape) ** 2).sum(axis=1) / n_kept[alike]
            variation[alike] = power[alike] - of_mean
            explained[alike] = solution.fitted_power.reshape(shape).sum(axis=1) - of_mean
            if solution.set_aside is not None and solution.rise is not None:
                variation[alike] -= solution.set_aside.reshape(shape).sum(axis=1)
                kernels[alike, 0] -= within_step(solution.rise.reshape(shape))


def _for_each_batch(data: StepData, work: Callable[[slice], None], n_jobs: int | None) -> None:
    n_channels, count = data.info["nchan"], n_threads(n_jobs)
    width = -(-n_channels // count) if data.in_memory else n_channels  # a file is read once
    if data.in_memory and data.on_samples:  # otherwise wide batches share interpolation weights
        width = min(width, max(1, _BATCH_COLUMNS // data.n_points))
    in_threads(work, [slice(start, start + width) for start in range(0, n_channels, width)], count)
