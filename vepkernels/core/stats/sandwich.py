"""Each block's share in the error of least squares, whatever the noise within a block.

With the S-matrix S, the hat matrix H and the residuals e, block g deviates by

    (S'S)^-1 S_g' (I - H_gg)^-1/2 e_g

The root restores what the fit took from the block's own residuals. This is Bell and
McCaffrey's bias-reduced sandwich estimator, known as CR2.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..solvers.base import Solver, Undetermined

_FULL_LEVERAGE = 1 - 1e-6


class Sandwich:
    """The deviations for one S-matrix (steps, kernels) and its blocks of steps.

    Raises `Undetermined` where too much of the model rests on single blocks.
    """

    def __init__(self, matrix: np.ndarray, blocks: list[np.ndarray]) -> None:
        if len(matrix) <= matrix.shape[1]:
            raise Undetermined
        basis, triangle = linalg.qr(matrix, mode="economic", check_finite=False)
        weights = linalg.solve_triangular(triangle, basis.T, check_finite=False)
        leverages = [_leverages(basis[block]) for block in blocks]
        lone = np.array([(levels > _FULL_LEVERAGE).sum() for levels, _ in leverages])
        if lone.sum() > matrix.shape[1] / 2 or (lone > np.ceil([len(x) / 2 for x in blocks])).any():
            raise Undetermined
        self.blocks = blocks
        self.variances = np.vecdot(weights, weights)  # of the kernels, in white noise
        self.weights = [
            _restoring(weights[:, block], *one)
            for block, one in zip(blocks, leverages, strict=True)
        ]

    def deviations(self, residuals: np.ndarray) -> np.ndarray:
        """(kernels, blocks, columns) from residuals (steps, columns)."""
        pairs = zip(self.weights, self.blocks, strict=True)
        return np.stack([one @ residuals[block] for one, block in pairs], 1, dtype=np.float32)


class StreamedSandwich:
    """The same without the root, for a model too large for its S-matrix to be held.

    With many steps per kernel the root is nearly one number, which the caller must supply.
    Residuals (steps, sensors, points) are zero where not kept.
    """

    def __init__(self, solver: Solver, blocks: list[np.ndarray], residuals: np.ndarray) -> None:
        self.solver, n_kernels = solver, solver.model.n_kernels
        flat = residuals.reshape(len(residuals), -1)
        moments = np.zeros((n_kernels, len(blocks), flat.shape[1]))
        for number, steps in enumerate(blocks):
            for part, columns in solver.timeline.take(steps).s_blocks(solver.model, solver.basis):
                moments[:, number] += columns.T @ flat[steps[part]]
        self.moments = moments.reshape(n_kernels, len(blocks), *residuals.shape[1:])

    def over(self, kept: np.ndarray) -> Callable[[int], np.ndarray]:
        """What gives the deviations (kernels, blocks, points) of a sensor that kept these steps."""
        solver = self.solver
        inverse = solver.inverse_for_all if kept.all() else solver.inverse(kept)

        def deviations(sensor: int) -> np.ndarray:
            moments = self.moments[:, :, sensor]
            kernels = solver.to_coding(inverse(moments.reshape(len(moments), -1).copy()))
            return kernels.reshape(moments.shape).astype(np.float32)

        return deviations


def _leverages(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of a block's hat matrix, from its smaller side."""
    if len(basis) <= basis.shape[1]:
        return np.linalg.eigh(basis @ basis.T)
    levels, vectors = np.linalg.eigh(basis.T @ basis)
    present = levels > 1e-10
    return levels[present], basis @ (vectors[:, present] / np.sqrt(levels[present]))


def _restoring(weights: np.ndarray, levels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A block's weights (kernels, steps) times the root that restores its residuals."""
    lone = levels > _FULL_LEVERAGE
    if lone.any():
        # A state that only this block kept has no residual, so it borrows another step's.
        unseen = vectors[:, lone]
        free = np.clip(1 - (unseen**2).sum(axis=1), 0, 1)
        donors = np.flatnonzero(free >= min(0.5, free.max()))
        chosen = np.resize(np.roll(donors, len(donors) // 2), len(free))
        alone = np.flatnonzero(free < 0.5)
        chosen[alone] = np.resize(donors, len(alone))
        borrowed = weights @ unseen @ unseen.T / np.sqrt(np.maximum(free[chosen], 0.5))
        weights = weights.copy()
        np.add.at(weights.T, chosen, borrowed.T)
    gains = np.where(lone, 1.0, 1 - levels) ** -0.5 - 1
    return weights + (weights @ vectors * gains) @ vectors.T
