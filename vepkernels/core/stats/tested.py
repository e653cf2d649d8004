"""What the interaction tests flip: each block's products of residuals with mutual columns.

The self responses and the nuisance terms are cleared from the data and from the mutual columns
alike. That ties the blocks together, so noise gives some patterns of signs more power than
others. Each column therefore comes with the covariance that white noise gives its blocks.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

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
_RIDGE = 0.01  # keeps kernels that the steps barely determine from drowning the others
_LEAST_VARIANCE = 1e-3  # under some patterns the noise can cancel wholly
_MOST_UNMIXING = 2e10  # steps × kernels²
_STEPS_COMPARED, _ALIKE = 1024, 0.35  # a correlation that chance hardly gives
_VALUES_AT_ONCE, _OWN_AT_ONCE = 2**23, 2**20


class Design:
    """The B1m1 columns that are cleared, ``own``, and those that are tested, by shift."""

    def __init__(
        self,
        timeline: Timeline,
        own: Model,
        tested: Model,
        trial: np.ndarray,
        blocks: np.ndarray,
        nuisance: Nuisance,
    ) -> None:
        self.blocks, self.n_blocks, self.nuisance = blocks, int(blocks.max()) + 1, nuisance
        self.solver = choose_solver(timeline, own, "B1m1")
        parts = timeline.s_blocks(own, "B1m1", np.int8)
        self.own = np.vstack([np.ascontiguousarray(part[:, 1:]) for _, part in parts])
        by_shift = 1 + np.argsort(tested.shifts[1:], kind="stable")
        self.terms = [tested.terms[kernel] for kernel in by_shift]
        self.shifts = tested.shifts[by_shift]
        self.n_shifts = int(self.shifts[-1]) + 1
        self.tested = _centred_products(timeline, self.terms, trial)
        # High orders are many and mostly empty, so each order counts half as much as the last.
        self.emphasis = 0.5 ** np.array([len(term) for term in self.terms])

    def continuing(self, n_lags: int) -> np.ndarray:
        """Which tested columns are much like a cleared one of a few steps before or after."""
        steps = np.random.default_rng(0).permutation(len(self.own))[:_STEPS_COMPARED]
        own, closest = _unit(self.own[steps].T), np.zeros(len(self.terms))
        for lag in (*range(-n_lags, 0), *range(1, n_lags + 1)):
            tested = _unit(self.tested.take(steps + lag, axis=1, mode="wrap"))
            closest = np.maximum(closest, np.abs(tested @ own.T).max(axis=1, initial=0))
        return closest > _ALIKE


class Clearing:
    """Takes the nuisance terms and the self responses out of values at some kept steps.

    The self columns stay small integers, and are cleared of the terms only in their products.
    """

    def __init__(self, design: Design, kept: np.ndarray) -> None:
        self.design, self.steps = design, slice(None) if kept.all() else kept
        self.members = members(design.blocks[self.steps], design.n_blocks)
        self.terms, self.own = (
            Projection(design.nuisance.columns[self.steps]),
            design.own[self.steps],
        )
        overlap: Any = sum(self.terms.columns[part].T @ own for part, own in _chunks(self.own))
        self._overlap: np.ndarray = np.asarray(overlap)
        self.own_on_terms = self.terms.solve(self._overlap)
        gram = symmetric(design.solver.gram(None if kept.all() else kept))[1:, 1:]
        self.to_basis = _inverse_root(
            gram - self._overlap.T @ self.own_on_terms, 1e-9 * len(self.own)
        )

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From values (steps, sensors, points), the residuals and the self kernels."""
        flat = np.ascontiguousarray(values.reshape(len(values), -1), float)
        weights = self.terms.solve(self.terms.transposed @ flat)
        moments = sum(own.T @ flat[part] for part, own in _chunks(self.own))
        kernels = self.to_basis.T @ (self.to_basis @ (moments - self._overlap.T @ weights))
        fitted = self.terms.columns @ (weights - self.own_on_terms @ kernels)
        for part, own in _chunks(self.own):
            fitted[part] += own @ kernels
        residuals = np.subtract(flat, fitted, out=fitted)
        left, whole = (
            np.einsum("sc,sc->c", x, x).reshape(values.shape[1:]) for x in (residuals, flat)
        )
        residuals = residuals.reshape(values.shape)
        residuals[:, left.sum(axis=1) <= _ROUNDING**2 * whole.sum(axis=1)] = 0.0
        return residuals, kernels.reshape(len(kernels), *values.shape[1:])


class Scores:
    """The tested columns, cleared, each scaled to a length of 1, block by block.

    ``unmixed`` columns estimate their own kernel alone, so that they tell where an effect lies.

    Attributes
    ----------
    covariance : (kernels, blocks, blocks) of the blocks' scores in white noise
    """

    def __init__(self, clearing: Clearing, columns: np.ndarray, unmixed: bool = False) -> None:
        columns = columns[:, clearing.steps].copy()
        n_kernels, n_steps = columns.shape
        size = max(1, _VALUES_AT_ONCE // n_steps)
        chunks = [slice(start, start + size) for start in range(0, n_kernels, size)]
        for chunk in chunks:
            columns[chunk] = clearing.split(columns[chunk].T[..., None])[0][..., 0].T
        columns[np.vecdot(columns, columns) < 1e-6 * n_steps] = 0.0
        self.is_testable = bool(columns.any())
        self.is_unmixed = unmixed and n_steps * n_kernels**2 <= _MOST_UNMIXING
        if self.is_unmixed:
            gram = (columns @ columns.T).astype(float) + _RIDGE * n_steps * np.eye(n_kernels)
            columns = linalg.inv(gram / n_steps).astype(np.float32) @ columns
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        columns /= np.where(lengths > 0, lengths, np.inf)
        self.clearing, self.members = clearing, clearing.members
        self.columns = [columns.take(steps, axis=1) for steps in self.members]
        del columns
        self.covariance = np.concatenate([self._covariance(chunk) for chunk in chunks])

    def of(self, residuals: np.ndarray) -> np.ndarray:
        """(kernels, blocks, columns) from residuals (steps, columns)."""
        blocks = zip(self.columns, self.members, strict=True)
        return np.stack([one @ residuals[steps].astype(np.float32) for one, steps in blocks], 1)

    def variances(self, signs: np.ndarray) -> np.ndarray:
        """(kernels, patterns) of the flipped sums, in white noise."""
        return ((signs @ self.covariance) * signs).sum(axis=2).clip(_LEAST_VARIANCE)

    def _covariance(self, kernels: slice) -> np.ndarray:
        clearing, blocks = self.clearing, [one[kernels] for one in self.columns]
        on_own, on_terms = [], []
        for columns, steps in zip(blocks, self.members, strict=True):
            on_terms.append(clearing.terms.columns[steps].T @ columns.T)
            on_own.append(clearing.own[steps].T.astype(np.float32) @ columns.T)
        # Each is (columns that are cleared, kernels × blocks).
        terms, own = (
            np.stack(x, axis=2).reshape(len(x[0]), len(blocks[0]) * len(x))
            for x in (on_terms, on_own)
        )
        own = clearing.to_basis @ (own - clearing.own_on_terms.T @ terms)
        left, right = (
            np.vstack([own, x]).reshape(-1, len(blocks[0]), len(blocks)).swapaxes(0, 1)
            for x in (terms, clearing.terms.solve(terms.astype(float)))
        )
        powers = np.transpose([np.vecdot(columns, columns) for columns in blocks])
        return (powers[..., None] * np.eye(len(blocks)) - left.mT @ right).astype(np.float32)


def _unit(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=1, keepdims=True, dtype=np.float32)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1)


def _chunks(own: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    size = max(1, _OWN_AT_ONCE // (own.shape[1] or 1))
    for start in range(0, len(own), size):
        yield slice(start, start + size), own[start : start + size].astype(float)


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


def self_model(model: Model, n_steps: int) -> Model:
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
