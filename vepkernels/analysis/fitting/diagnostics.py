"""What a fit explains at each sensor, and the warnings that follow from it."""

import numpy as np
from scipy import special

from ...core.coding import BINARY_CODINGS, conversion
from ...core.errors import NoResponseWarning, warn
from ...core.flip_test.p_values import ALPHA
from ..aliasing import warn_of_collisions
from .regression import LeastSquares, Regression


def judge_fit(regression: Regression, fit: LeastSquares) -> np.ndarray:
    """Each sensor's explained variance beyond what chance gives (adjusted R²)."""
    data, model = regression.data, regression.model
    n_steps = fit.n_kept * (1 - (regression.nuisance.share if regression.nuisance else 0))
    used, free = model.n_kernels - 1, n_steps - model.n_kernels
    judged = (fit.variation > 0) & (free > 0)
    unexplained = np.clip(1 - fit.explained[judged] / fit.variation[judged], 0, 1)
    strength = np.zeros(len(free))
    strength[judged] = 1 - unexplained * (free[judged] + used) / free[judged]
    if not used:
        warn("The model has no slice, so only the mean step is fitted. Check order and slices.")
    elif judged.any():
        # An F test with one degree of freedom per step, since a step's samples are correlated.
        chance = special.betainc(free[judged] / 2, used / 2, unexplained)
        if chance.min() > ALPHA / len(chance) and np.median(free[judged]) > used:
            message = (
                "No single sensor shows a response: at none do the kernels explain clearly more "
                "than chance would. A weak response may still show in cross_validate. If none "
                "does, check that the log belongs to this recording and is aligned with it."
            )
            warn(NoResponseWarning(message))
            return strength
    if regression.coding in BINARY_CODINGS and "mutual" in model.groups and fit.variation.any():
        row = int(np.argmax(np.where(fit.variation > 0, strength, -np.inf)))
        left = max(fit.variation[row] - fit.explained[row], 0) / max(free[row], 1)
        coded, convert = conversion(model, regression.coding, "B1m1")
        noise = left / data.n_points / fit.n_kept[row]
        warn_of_collisions(data, model, coded.terms, convert(fit.kernels[row]), noise)
    return strength
