"""Least squares on all folds but one, scored on that one, from sums alone.

With the Gram matrix G and moments b of the held-out steps, kernels L predict them with a
sum of squares ``L'GL`` and a product ``L'b`` with the data. Models that differ only in memory
are nested: with the kernels sorted by their largest delay, one Cholesky factor solves them all.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import blas

from ..model import Model
from ..solvers import Solver
from ..solvers.base import cholesky, symmetric
from ..solvers.dense import DenseSolver
from ..timeline import stretches

_CACHED_VALUES = 2**26
_TEST_BLOCKS = 40
_TRANSFORM_COST = 100  # of one sum, in multiplications
_SMALL = 2**20  # steps × kernels

# The sums over held-out samples from which every score follows. "Input" marks what is left of
# the data (y) and the prediction (p) once the training steps' mean step is taken from both.
N, Y, P, YY, PP, YP, INPUT_YY, INPUT_PP, INPUT_YP = range(9)
N_SUMS = 9


class HeldOut(NamedTuple):
    """What scoring needs of one fold, at sensors that kept the same steps."""

    gram: np.ndarray  # (kernels, kernels), lower triangle
    moments: np.ndarray  # (kernels, sensors × points)
    power: np.ndarray  # (sensors × points,)
    training_mean: np.ndarray  # (sensors × points,)

    def sums(self, kernels: np.ndarray) -> np.ndarray:
        """(N_SUMS, columns) for the leading kernels (some kernels, columns)."""
        size, mean = len(kernels), self.training_mean
        weighted = blas.dsymm(1.0, self.gram[:size, :size], kernels.T, side=1, lower=1).T
        n, y, p, yy = np.full(len(mean), self.gram[0, 0]), self.moments[0], weighted[0], self.power
        pp = np.einsum("kc,kc->c", kernels, weighted)
        yp = np.einsum("kc,kc->c", kernels, self.moments[:size])
        base = n * mean**2
        inputs = yy - 2 * mean * y + base, pp - 2 * mean * p + base, yp - mean * (y + p) + base
        return np.array([n, y, p, yy, pp, yp, *inputs])


class NestedFolds:
    """Cross-validation of a solver's model and of the same model at shorter memories.

    ``fold`` (steps,) numbers the folds. Steps that are not ``scored`` serve for training only.
    """

    def __init__(
        self,
        solver: Solver,
        models: Sequence[Model],
        fold: np.ndarray,
        scored: np.ndarray,
        n_folds: int,
    ) -> None:
        self.solver, self.fold, self.scored = solver, fold, scored
        self.n_folds = n_folds
        self.sizes = [model.n_kernels for model in models]
        model = solver.model
        delays = np.where(model.factors < model.n_bits, model.factors % model.memory, -1)
        self.by_delay = np.argsort(delays.max(axis=0), kind="stable")
        self._gram_of_fold = lru_cache(1 + _CACHED_VALUES // model.n_kernels**2)(
            lambda number: self._gram(fold == number)
        )
        self._gram_of_all = self._gram(None)
        # A fast route transforms all its sums for each fold, which few short folds do not repay.
        is_small = len(fold) * model.n_kernels < min(
            _TRANSFORM_COST * n_folds * solver.n_sums, _SMALL
        )
        self._route = (
            DenseSolver(solver.timeline, model, solver.basis)
            if is_small and solver.basis == "B1m1"
            else solver
        )

    def moments(self, values: np.ndarray) -> np.ndarray:
        """(folds, kernels, sensors, points) from values (steps, sensors, points)."""
        flat = values.reshape(len(values), -1)
        moments = np.empty((self.n_folds, len(self.by_delay), flat.shape[1]))
        runs = stretches(self.fold)
        for number in range(self.n_folds):
            sums = np.zeros((self._route.n_sums, flat.shape[1]))
            for steps in (steps for label, steps in runs if label == number):
                self._route.add(sums, steps, flat[steps])
            moments[number] = self._route.moments(sums)[self.by_delay]
        return moments.reshape(*moments.shape[:2], *values.shape[1:])

    def score(self, values: np.ndarray, moments: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """(models, folds, N_SUMS, sensors), NaN where the training steps do not suffice."""
        sums = np.full((len(self.sizes), self.n_folds, N_SUMS, values.shape[1]), np.nan)
        flat = values.reshape(len(values), -1)
        squares = np.zeros((self.n_folds, flat.shape[1]))
        for number, steps in stretches(np.where(self.scored, self.fold, -1)):
            if number >= 0:
                squares[number] += np.einsum("sc,sc->c", flat[steps], flat[steps])
        moments = moments.reshape(*moments.shape[:2], -1)
        for number, gram, lower, half in self._trained(moments, kept):
            unscored = (self.fold == number) & kept & ~self.scored
            held_moments = moments[number]
            for part, block in self._blocks(unscored):
                held_moments = held_moments - block.T @ flat[unscored][part]
            gram = self._without(gram, unscored)
            held = HeldOut(gram, held_moments, squares[number], half[0] / lower[0, 0])
            for row, size in enumerate(self.sizes):
                if size <= len(half):
                    found = held.sums(_back_substitute(lower, half[:size]))
                    sums[row, number] = found.reshape(N_SUMS, *values.shape[1:]).sum(axis=2)
        return sums

    def predict(self, row: int, values: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The held-out prediction (steps, points) by one model of one sensor's values."""
        size, predicted = self.sizes[row], np.zeros(values.shape)
        for number, _, lower, half in self._trained(self.moments(values), kept):
            kernels = np.zeros((len(self.by_delay), values.shape[1]))
            kernels[self.by_delay[:size]] = _back_substitute(lower, half[:size])
            held, solver = self.fold == number, self.solver
            timeline = solver.timeline.take(held)
            if held.any():  # in a very short run, a fold may hold nothing but run-up
                predicted[held] = timeline.respond(solver.model, solver.basis, kernels)
        return predicted

    def _trained(
        self, moments: np.ndarray, kept: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Per fold its Gram matrix; and of the others the factor C and ``C^-1 b``, to its rank."""
        whole, total = self._without(self._gram_of_all, ~kept), moments.sum(axis=0)
        for number in range(self.n_folds):
            gram = self._without(self._gram_of_fold(number), (self.fold == number) & ~kept)
            lower, rank = cholesky(whole - gram)
            if rank:
                rest = (total[:rank] - moments[number, :rank]).T
                half = blas.dtrsm(1.0, lower[:rank, :rank], rest, side=1, lower=1, trans_a=1)
                yield number, gram, lower, half.T

    def _gram(self, steps: np.ndarray | None) -> np.ndarray:
        gram = symmetric(self.solver.gram(steps))
        return gram.take(self.by_delay, axis=0).take(self.by_delay, axis=1).T

    def _without(self, gram: np.ndarray, steps: np.ndarray) -> np.ndarray:
        for _, block in self._blocks(steps):
            gram = blas.dsyrk(-1.0, block, beta=1.0, c=gram, trans=1, lower=1)
        return gram

    def _blocks(self, steps: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        solver = self.solver
        for part, block in solver.timeline.take(steps).s_blocks(solver.model, solver.basis):
            yield part, block.T[self.by_delay].T


def _back_substitute(lower: np.ndarray, half: np.ndarray) -> np.ndarray:
    return blas.dtrsm(1.0, lower[: len(half), : len(half)], half.T, side=1, lower=1).T


def sums_of_prediction(values: np.ndarray, predicted: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """(N_SUMS,) of held-out values and a prediction (steps, points), and the training mean."""
    y, p = values.ravel(), predicted.ravel()
    input_y, input_p = (values - mean).ravel(), (predicted - mean).ravel()
    inputs = input_y @ input_y, input_p @ input_p, input_y @ input_p
    return np.array([len(y), y.sum(), p.sum(), y @ y, p @ p, y @ p, *inputs])


def pooled_scores(sums: np.ndarray) -> dict[str, np.ndarray]:
    """(models, sensors) from sums (models, folds, N_SUMS, sensors).

    The scores are r, r beyond the mean step, and the share of that which is explained.
    """
    n, y, p, yy, pp, yp, input_yy, input_pp, input_yp = sums.sum(axis=1).transpose(1, 0, 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        varies = np.where(input_yy > 1e-12 * yy, 1.0, np.nan)
        spread, input_spread = pp - p * p / n, input_pp * (input_pp > 1e-12 * input_yy)
        r = (yp - y * p / n) / np.sqrt((yy - y * y / n) * spread)
        return {
            "r": varies * np.where(spread > 0, r, 0 * spread),
            "r_inputs": varies
            * np.where(input_spread > 0, input_yp / np.sqrt(input_yy * input_pp), 0 * input_pp),
            "gain": varies * (2 * input_yp - input_pp) / input_yy,
        }


def chance_of_agreement(values: np.ndarray, predicted: np.ndarray) -> float:
    """How often inputs without effect would predict held-out values (steps, points) so well.

    A t test on the products of the two, summed in long blocks since the noise is coloured.
    Two folds meet twice, as each predicts the other, which doubles the variance of the sum.
    """
    products = np.vecdot(values - values.mean(axis=0), predicted - predicted.mean(axis=0))
    n_blocks = min(_TEST_BLOCKS, len(products))
    blocks = np.array([block.sum() for block in np.array_split(products, n_blocks)])
    if n_blocks < 2 or not blocks.any():
        return 1.0
    error = np.sqrt(2 * blocks.var(ddof=1) / n_blocks)
    return float(special.stdtr(n_blocks - 1, -blocks.mean() / max(error, 1e-300)))
