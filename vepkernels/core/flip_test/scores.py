"""What is flipped: each block's products of the residuals with the tested columns.

With a tested column x, residualized and of length 1, and with x_g its part in block g,

    u_g = x_g' M y        V[g, h] = x_g' M x_h

V is the covariance of the scores u in white noise. It is not diagonal, since residualizing ties
the blocks together, and so noise gives some patterns of signs more power than others.
"""

import numpy as np
from scipy import linalg

from .residualize import Residualizer

_RIDGE = 0.01  # keeps kernels that the steps barely determine from drowning the others
_MOST_UNMIXING = 2e10  # steps × kernels²
_VALUES_AT_ONCE = 2**23


class Scores:
    """Tested columns (kernels, steps), ready to be multiplied with residuals.

    ``unmixed`` columns estimate their own kernel alone, so that they tell where an effect lies.

    Attributes
    ----------
    covariance : (kernels, blocks, blocks) V of each column
    """

    def __init__(
        self, residualizer: Residualizer, columns: np.ndarray, unmixed: bool = False
    ) -> None:
        columns = columns[:, residualizer.steps] * residualizer.gains
        n_kernels, n_steps = columns.shape
        size = max(1, _VALUES_AT_ONCE // n_steps)
        chunks = [slice(start, start + size) for start in range(0, n_kernels, size)]
        for chunk in chunks:
            columns[chunk] = residualizer.split(columns[chunk].T[..., None])[0][..., 0].T
        columns[np.vecdot(columns, columns) < 1e-6 * n_steps] = 0.0
        self.is_testable = bool(columns.any())
        if unmixed and n_steps * n_kernels**2 <= _MOST_UNMIXING:
            gram = (columns @ columns.T).astype(float) + _RIDGE * n_steps * np.eye(n_kernels)
            columns = linalg.inv(gram / n_steps).astype(np.float32) @ columns
        lengths = np.linalg.norm(columns, axis=1, keepdims=True)
        columns /= np.where(lengths > 0, lengths, np.inf)
        self.residualizer = residualizer
        self._columns = [columns.take(steps, axis=1) for steps in residualizer.members]
        del columns
        self.covariance = np.concatenate([self._covariance(chunk) for chunk in chunks])

    def of(self, residuals: np.ndarray) -> np.ndarray:
        """u (kernels, blocks, samples), from residuals (steps, samples)."""
        blocks = zip(self._columns, self.residualizer.members, strict=True)
        return np.stack([one @ residuals[steps].astype(np.float32) for one, steps in blocks], 1)

    def _covariance(self, kernels: slice) -> np.ndarray:
        fit = self.residualizer
        blocks = [one[kernels] for one in self._columns]
        on_null, on_nuisance = [], []
        for columns, steps in zip(blocks, fit.members, strict=True):
            on_nuisance.append(fit.nuisance.columns[steps].T @ columns.T)
            on_null.append(fit.null[steps].T * fit.gains[steps] @ columns.T)
        # Each is (columns of the null model, kernels × blocks).
        nuisance, null = (
            np.stack(x, axis=2).reshape(len(x[0]), len(blocks[0]) * len(x))
            for x in (on_nuisance, on_null)
        )
        null = fit.to_basis @ (null - fit.null_on_nuisance.T @ nuisance)
        left, right = (
            np.vstack([null, x]).reshape(-1, len(blocks[0]), len(blocks)).swapaxes(0, 1)
            for x in (nuisance, fit.nuisance.solve(nuisance.astype(float)))
        )
        powers = np.transpose([np.vecdot(columns, columns) for columns in blocks])
        return (powers[..., None] * np.eye(len(blocks)) - left.mT @ right).astype(np.float32)
