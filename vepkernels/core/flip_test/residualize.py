"""The columns of a test, and least squares on those of its null model.

The null model holds the self responses and the nuisance terms. With its columns N, the residuals
of data Y are M Y, where M = I - N (N'N)^+ N'.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .. import signatures as sig
from ..model import Model, build_model
from ..noise.nuisance import Nuisance, Projection
from ..solvers import choose_solver
from ..solvers.base import symmetric
from ..timeline import Timeline, members

_ROUNDING = 1e-6  # that of a noise-free simulation in single precision would look mutual
_MOST_SELF_KERNELS = 512
_MOST_SELF_VALUES = 2**24
_STEPS_PER_SELF_KERNEL = 4
_LEAST_TRIAL = 16  # steps; the mean of a shorter trial is much of the stimulus itself
_STEPS_COMPARED = 1024
_ALIKE = 0.35  # a correlation that chance hardly gives
_VALUES_AT_ONCE = 2**20


class FlipDesign:
    """The B1m1 columns of a test at each step, and each step's block.

    Attributes
    ----------
    null : (steps, kernels) the columns of the null model, without the bias
    first_order : (kernels,) which of those are of the first order
    tested : (kernels, steps) the tested columns, sorted by shift
    terms, shifts : of each tested column
    """

    def __init__(
        self,
        timeline: Timeline,
        null: Model,
        tested: Model,
        trial: np.ndarray,
        blocks: np.ndarray,
        nuisance: Nuisance,
    ) -> None:
        self.blocks = blocks
        self.n_blocks = int(blocks.max()) + 1
        self.nuisance = nuisance
        self.solver = choose_solver(timeline, null, "B1m1")
        parts = timeline.s_blocks(null, "B1m1", np.int8)
        self.null = np.vstack([np.ascontiguousarray(part[:, 1:]) for _, part in parts])
        self.first_order = np.array([len(term) == 1 for term in null.terms[1:]], bool)
        by_shift = 1 + np.argsort(tested.shifts[1:], kind="stable")
        self.terms = [tested.terms[kernel] for kernel in by_shift]
        self.shifts = tested.shifts[by_shift]
        self.n_shifts = int(self.shifts[-1]) + 1
        self.tested = _centred_products(timeline, self.terms, trial)

    def continuing(self, n_lags: int) -> np.ndarray:
        """Which tested columns are much like a null one of a few steps before or after."""
        steps = np.random.default_rng(0).permutation(len(self.null))[:_STEPS_COMPARED]
        null = _unit(self.null[steps].T)
        closest = np.zeros(len(self.terms))
        for lag in (*range(-n_lags, 0), *range(1, n_lags + 1)):
            tested = _unit(self.tested.take(steps + lag, axis=1, mode="wrap"))
            closest = np.maximum(closest, np.abs(tested @ null.T).max(axis=1, initial=0))
        return closest > _ALIKE


class Residualizer:
    """M, at some kept steps.

    With ``gains`` (kept steps,) each row of N is multiplied by its gain. The caller does the same
    to the values, which makes the fit one of weighted least squares.
    The self columns stay small integers, and the nuisance terms leave only their products.

    Attributes
    ----------
    null_on_nuisance : (nuisance terms, kernels) the regression of the self columns on those terms
    to_basis : (rank, kernels) mixtures of what that leaves, which are orthonormal
    """

    def __init__(
        self, design: FlipDesign, kept: np.ndarray, gains: np.ndarray | None = None
    ) -> None:
        self.design = design
        self.kept = kept
        self.steps = slice(None) if kept.all() else kept
        self.members = members(design.blocks[self.steps], design.n_blocks)
        self.null = design.null[self.steps]
        self.gains = np.ones(len(self.null), np.float32) if gains is None else gains
        columns = design.nuisance.columns[self.steps]
        columns = columns if gains is None else sparse.diags_array(gains) @ columns
        self.nuisance = Projection(columns)
        overlap: Any = sum(self.nuisance.columns[part].T @ null for part, null in self._chunks())
        self._overlap: np.ndarray = np.asarray(overlap)
        self.null_on_nuisance = self.nuisance.solve(self._overlap)
        gram = symmetric(design.solver.gram(None if kept.all() else kept))[1:, 1:]
        gram = gram - self._overlap.T @ self.null_on_nuisance
        for part in self._parts() if gains is not None else []:
            taken = self.null[part] * np.sqrt(1 - self.gains[part, None].astype(float) ** 2)
            taken = taken[self.gains[part] < 1]
            gram -= taken.T @ taken
        self.to_basis = _inverse_root(gram, 1e-9 * len(self.null))

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From values (steps, sensors, points), the residuals and the null model's kernels."""
        flat = np.ascontiguousarray(values.reshape(len(values), -1), float)
        weights = self.nuisance.solve(self.nuisance.transposed @ flat)
        moments = sum(null.T @ flat[part] for part, null in self._chunks())
        kernels = self.to_basis.T @ (self.to_basis @ (moments - self._overlap.T @ weights))
        fitted = self.nuisance.columns @ (weights - self.null_on_nuisance @ kernels)
        for part, null in self._chunks():
            fitted[part] += null @ kernels
        residuals = np.subtract(flat, fitted, out=fitted)
        left, whole = (
            np.einsum("sc,sc->c", x, x).reshape(values.shape[1:]) for x in (residuals, flat)
        )
        residuals = residuals.reshape(values.shape)
        residuals[:, left.sum(axis=1) <= _ROUNDING**2 * whole.sum(axis=1)] = 0.0
        return residuals, kernels.reshape(len(kernels), *values.shape[1:])

    def _parts(self) -> list[slice]:
        size = max(1, _VALUES_AT_ONCE // (self.null.shape[1] or 1))
        return [slice(start, start + size) for start in range(0, len(self.null), size)]

    def _chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        for part in self._parts():
            yield part, self.null[part] * self.gains[part, None].astype(float)


def _unit(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True, dtype=np.float32)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1)


def _inverse_root(gram: np.ndarray, least_power: float) -> np.ndarray:
    """(rank, columns): mixtures of the columns that are orthonormal and span them all."""
    if not len(gram) or gram.diagonal().max() <= least_power:
        return np.zeros((0, len(gram)))
    lower, order, rank, _ = linalg.lapack.dpstrf(gram, tol=least_power, lower=1)
    root = np.zeros((rank, len(gram)))
    root[:, order[:rank] - 1] = np.tril(linalg.lapack.dtrtri(lower[:rank, :rank], lower=1)[0])
    return root


def _centred_products(timeline: Timeline, terms: list[sig.Term], trial: np.ndarray) -> np.ndarray:
    """(terms, steps): the product of each input's factors less their mean in the trial.

    Without that, an input that rests for a whole trial would turn the mutual columns into self
    ones there, and whatever sets that trial apart would count as mutual.
    """
    trial = np.unique(trial, return_inverse=True)[1]
    lengths = np.bincount(trial)
    parts: dict[sig.Term, np.ndarray] = {}
    products = np.ones((len(terms), len(timeline)), np.float32)
    for product, term in zip(products, terms, strict=True):
        for index in sig.inputs_of(term):
            factors = tuple(factor for factor in term if factor[0] == index)
            if factors not in parts:
                states = [timeline.values[index, timeline.places - delay] for _, delay in factors]
                signs = 1 - 2 * np.bitwise_xor.reduce(states).astype(np.float32)
                means = np.bincount(trial, signs) / lengths
                means[lengths < _LEAST_TRIAL] = signs.mean()
                if (np.abs(means) == 1).all():  # the input is a condition of whole trials
                    means[:] = signs.mean()
                parts[factors] = signs - means.astype(np.float32)[trial]
            product *= parts[factors]
    return products


def null_model(model: Model, n_steps: int) -> Model:
    """The model's self slices, and those of every order within as many steps as are affordable.

    A self response that is left in the data can pass for a mutual one.
    """
    room = min(_MOST_SELF_KERNELS, n_steps // _STEPS_PER_SELF_KERNEL, _MOST_SELF_VALUES // n_steps)
    room //= len(model.names)
    width = 1
    while width < model.memory and 2**width * (model.memory - width + 1) - 1 <= room:
        width += 1
    terms = {term for term in model.slices if not sig.is_mutual(term)}
    for term in build_model(["one"], width).slices:
        terms |= {tuple((index, delay) for _, delay in term) for index in range(len(model.names))}
    return Model(model.names, model.memory, terms)
