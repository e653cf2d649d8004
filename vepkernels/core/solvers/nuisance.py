"""Any route, with nuisance terms N fitted beside the kernels.

The responses are summed as before, and their products with N too. Eliminating N from the normal
equations leaves a Gram matrix ``S'S - S'N (N'N)^-1 N'S``. Since N spans a constant, that takes
the bias away as well, so the mean over the steps is put back.
"""

from functools import cached_property

import numpy as np

from ..checks import check_size
from ..noise.nuisance import Nuisance, Projection
from .base import Solution, Solver, Undetermined, cholesky, factored_inverse

# A kernel that keeps less of its power beside the terms would have 30 times its noise.
_CONFOUNDED = 1e-3


class NuisanceSolver(Solver):
    def __init__(self, route: Solver, nuisance: Nuisance) -> None:
        super().__init__(route.timeline, route.model, route.coding, route.basis)
        self.route, self.nuisance = route, nuisance
        self.to_coding, self.to_basis = route.to_coding, route.to_basis
        n_kernels, n_terms = route.model.n_kernels, nuisance.columns.shape[1]
        self.n_sums = route.n_sums + n_terms
        check_size(
            3 * n_kernels * (n_kernels + n_terms),
            f"{n_kernels:,} kernels beside {n_terms:,} terms of drift and mains",
            "Lower the order, or filter the recording instead.",
        )
        overlap = self._overlap(np.ones(len(route.timeline), bool))
        self._of_all = Projection(nuisance.columns), overlap

    def add(self, sums: np.ndarray, steps: slice, responses: np.ndarray) -> None:
        self.route.add(sums[: self.route.n_sums], steps, responses)
        self.nuisance.add(sums[self.route.n_sums :], steps, responses)

    def moments(self, sums: np.ndarray) -> np.ndarray:
        return self.route.moments(sums[: self.route.n_sums])

    def gram(self, keep: np.ndarray | None) -> np.ndarray:
        return self._cleared(self.route.gram(keep), *self._terms(keep))

    def is_determined(self) -> bool:
        gram = self.route.gram(None)
        plain, _ = cholesky(gram.copy(order="F"))
        lower, rank = cholesky(self._cleared(gram, *self._of_all))
        kept = (lower.diagonal() / plain.diagonal()) ** 2
        return rank == len(gram) and bool(kept.min() > _CONFOUNDED)

    def solve(self, sums: np.ndarray, keep: np.ndarray | None = None) -> Solution:
        if keep is not None and keep.sum() < self.model.n_kernels:
            raise Undetermined
        terms, overlap = self._terms(keep)
        if keep is None:
            totals, inverse = self._totals_of_all, self.inverse_for_all
        else:
            gram = self.route.gram(keep)
            totals, inverse = gram[:, 0], factored_inverse(self._cleared(gram, terms, overlap))
        n_steps, means = totals[0], totals / totals[0]
        moments, of_terms = self.moments(sums), sums[self.route.n_sums :]
        total, alone = moments[0], terms.solve(of_terms)
        cleared = moments - overlap.T @ alone + np.outer(means, total)
        kernels = inverse(cleared)
        power = np.einsum("kc,kc->c", kernels, cleared)
        set_aside = np.einsum("tc,tc->c", alone, of_terms) - total**2 / n_steps
        weights = terms.solve(of_terms - overlap @ kernels)
        mean = (np.ones(len(self.timeline)) if keep is None else keep) / n_steps
        kernels[0] -= mean @ self.nuisance.level @ weights
        rise = mean @ self.nuisance.rise @ weights
        return Solution(self.to_coding(kernels), power, total, set_aside, rise)

    @cached_property
    def _totals_of_all(self) -> np.ndarray:
        """Each column's sum over the steps, kept so that no batch builds the Gram matrix for it."""
        return self.route.gram(None)[:, 0].copy()

    def _terms(self, keep: np.ndarray | None) -> tuple[Projection, np.ndarray]:
        if keep is None:
            return self._of_all
        return Projection(self.nuisance.columns[keep]), self._of_all[1] - self._overlap(~keep)

    def _overlap(self, steps: np.ndarray) -> np.ndarray:
        """N'S over some steps."""
        columns = self.nuisance.columns[steps]
        overlap = np.zeros((columns.shape[1], self.model.n_kernels))
        for part, block in self.timeline.take(steps).s_blocks(self.model, self.basis):
            overlap += columns[part].T @ block
        return overlap

    @staticmethod
    def _cleared(gram: np.ndarray, terms: Projection, overlap: np.ndarray) -> np.ndarray:
        of_mean = np.outer(gram[:, 0], gram[:, 0] / gram[0, 0])
        return np.asfortranarray(gram - overlap.T @ terms.solve(overlap) + of_mean)
