"""The route that always works: the normal equations, accumulated in blocks with BLAS."""

from functools import cache

import numpy as np

from ..coding import SIGNED_CODINGS
from ..model import Model
from ..timeline import Timeline
from .base import Solver


class DenseSolver(Solver):
    def __init__(self, timeline: Timeline, model: Model, coding: str) -> None:
        # B1m1 columns are nearly orthogonal, where high-order B01 columns are nearly parallel.
        has_same_span = coding in SIGNED_CODINGS or (coding == "B01" and model.is_closed)
        basis = "B1m1" if has_same_span else coding
        super().__init__(timeline, model, coding, basis)
        self.n_sums = model.n_kernels
        self._gram_of_all = cache(lambda: self._gram_of(timeline))

    def add(self, sums: np.ndarray, steps: slice, responses: np.ndarray) -> None:
        for part, block in self.timeline.take(steps).s_blocks(self.model, self.basis):
            sums += block.T @ responses[part]

    def moments(self, sums: np.ndarray) -> np.ndarray:
        return sums

    def gram(self, keep: np.ndarray | None) -> np.ndarray:
        if keep is not None and keep.mean() < 0.5:
            return self._gram_of(self.timeline.take(keep))
        gram = self._gram_of_all().copy(order="F")
        return gram if keep is None else self._add_gram(gram, self.timeline.take(~keep), -1.0)

    def _gram_of(self, timeline: Timeline) -> np.ndarray:
        return self._add_gram(np.zeros((self.n_sums, self.n_sums), order="F"), timeline, 1.0)
