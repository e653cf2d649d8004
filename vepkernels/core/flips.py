"""Tests that flip the signs of whole blocks, corrected by the largest statistic."""

from numbers import Integral
from typing import Any

import numpy as np

from .errors import InputError

LEAST_BLOCKS = 6  # with five, the smallest p-value is 1/16
_LEAST_PERMUTATIONS = 20


def sign_patterns(n_blocks: int, n_permutations: int, rng: Any) -> np.ndarray:
    """(patterns, blocks) of ±1, the first all +1. Every pattern, if that is not more."""
    if not isinstance(n_permutations, Integral) or n_permutations < _LEAST_PERMUTATIONS:
        raise InputError(
            f"n_permutations must be a whole number, {_LEAST_PERMUTATIONS} or more so that the "
            f"p-value can reach 0.05, not {n_permutations!r}."
        )
    if 2 ** (n_blocks - 1) <= n_permutations:  # flipping every block changes nothing
        flipped = np.arange(2 ** (n_blocks - 1))[:, None] >> np.arange(n_blocks) & 1
    else:
        flipped = np.random.default_rng(rng).integers(2, size=(n_permutations, n_blocks))
        flipped[0] = 0
    return 1.0 - 2.0 * flipped


def corrected_p_values(observed: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """For each statistic, the share of the patterns whose largest one is at least as large."""
    # Ties must count although rounding parts them.
    below = np.searchsorted(np.sort(maxima), observed - 1e-4 * np.abs(observed))
    return np.where(np.isnan(observed), np.nan, np.maximum(len(maxima) - below, 1) / len(maxima))
