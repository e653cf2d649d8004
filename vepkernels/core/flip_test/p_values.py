"""Patterns of signs, and the rank of the data among them."""

from typing import Any

import numpy as np

from ..checks import generator, whole_number
from ..errors import InputError

ALPHA = 0.05
LEAST_BLOCKS = 6  # with five, the smallest p-value is 1/16
_LEAST_PERMUTATIONS = 20  # for the p-value to reach 0.05
_MOST_PERMUTATIONS = 200_000


def sign_patterns(n_blocks: int, n_permutations: int, rng: Any) -> np.ndarray:
    """(patterns, blocks) of ±1, the first all +1. Every pattern, if that is not more."""
    whole_number("n_permutations", n_permutations, _LEAST_PERMUTATIONS)
    if n_permutations > _MOST_PERMUTATIONS:
        raise InputError(f"n_permutations is over the limit of {_MOST_PERMUTATIONS:,}. Lower it.")
    rng = generator(rng)
    if 2 ** (n_blocks - 1) <= n_permutations:  # flipping every block changes nothing
        flipped = np.arange(2 ** (n_blocks - 1))[:, None] >> np.arange(n_blocks) & 1
    else:
        flipped = rng.integers(2, size=(n_permutations, n_blocks))
        flipped[0] = 0
    return 1.0 - 2.0 * flipped


def corrected_p_values(observed: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """For each statistic, the share of the patterns whose largest one is at least as large."""
    # Ties must count although rounding parts them.
    below = np.searchsorted(np.sort(maxima), observed - 1e-4 * np.abs(observed))
    return np.where(np.isnan(observed), np.nan, np.maximum(len(maxima) - below, 1) / len(maxima))


def joint_p_value(statistics: np.ndarray) -> float:
    """Of several statistics (some, patterns): how often a pattern ranks as high in any of them.

    Patterns whose best ranks tie are parted by their next best.
    """
    p_values = np.sort([corrected_p_values(row, row) for row in statistics], axis=0)
    order = p_values[0] + p_values[1:].sum(axis=0) / (2 * statistics.size)
    return float(np.mean(order <= order[0]))
