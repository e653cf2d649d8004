"""What a fit explains at each sensor, and the warnings that follow from it."""

from typing import Any

import numpy as np
from scipy import special

from ...core.coding import BINARY_CODINGS, conversion
from ...core.errors import InputError, warn
from ...core.flip_test.p_values import ALPHA, joint_p_value, sign_patterns
from ...core.model import Model, build_model
from ..aliasing import warn_of_collisions
from ..blocks import time_blocks
from ..inference.flipping import Flips
from .regression import LeastSquares, Regression

_BLOCKS, _PATTERNS, _CLEARLY = 24, 200, 0.01


def judge_fit(regression: Regression, fit: LeastSquares, terms: dict[str, Any]) -> np.ndarray:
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
        doubtful = chance.min() > ALPHA / len(chance) and np.median(free[judged]) > used
        if doubtful and not _responds_weakly(regression, terms):
            warn(
                "The kernels predict nothing: at no sensor do they explain clearly more than "
                "chance would. Check that the log belongs to this recording and is aligned with "
                "it, and that slow drifts are filtered out or fitted with drift=."
            )
            return strength
    if regression.coding in BINARY_CODINGS and "mutual" in model.groups and fit.variation.any():
        row = int(np.argmax(np.where(fit.variation > 0, strength, -np.inf)))
        left = max(fit.variation[row] - fit.explained[row], 0) / max(free[row], 1)
        coded, convert = conversion(model, regression.coding, "B1m1")
        noise = left / data.n_points / fit.n_kept[row]
        warn_of_collisions(data, model, coded.terms, convert(fit.kernels[row]), noise)
    return strength


def _responds_weakly(regression: Regression, terms: dict[str, Any]) -> bool:
    """A second look, by the pooled test on the first-order slices: slower, but far keener."""
    data, model = regression.data, regression.model
    if regression.coding not in BINARY_CODINGS:
        return False
    blocks = time_blocks(data, model.memory, _BLOCKS, _BLOCKS)
    signs = sign_patterns(int(blocks.max()) + 1, _PATTERNS, 0)
    try:
        linear, nothing = build_model(model.names, model.memory, 1), Model(model.names, 1, [])
        flips = Flips(data, nothing, linear, blocks, signs, terms, pooling=True)
    except InputError:  # too large
        return False
    return joint_p_value(flips.pooled_statistics()) <= _CLEARLY
