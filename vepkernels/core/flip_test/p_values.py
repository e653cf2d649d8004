"""Tests that flip the signs of whole blocks, corrected by the largest statistic."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..checks import generator, whole_number
from ..errors import InputError
from ..stats.deviations import Deviations, shares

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


def blocks_of_difference(difference: np.ndarray, parts: list[Deviations]) -> Iterator[np.ndarray]:
    """For each sensor, the noise of each block (steps, blocks, points), were there no difference.

    Without a true difference, the difference is itself noise. So each block of its independent
    parts gets back its share of it, and can then be flipped as in a one-sample t test.
    """
    powers = [(part.probe.astype(float) ** 2).sum(axis=2) for part in parts]  # (steps, blocks)
    for row, values in enumerate(difference):
        blocks = [part.values[row].astype(float) for part in parts]
        within = [shares(power * part.kept[row]) for power, part in zip(powers, parts, strict=True)]
        between = shares(np.column_stack([(block**2).sum(axis=(1, 2)) for block in blocks]))
        due = np.hstack([share * between[:, [n]] for n, share in enumerate(within)])[..., None]
        # What the blocks get back they first give up, so that a flipped sum keeps its variance.
        yield np.sqrt(1 - due) * np.hstack(blocks) + due * values[:, None]


def flip_difference(
    difference: np.ndarray, noise: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At one sensor the statistic (steps, points), and its largest value under each pattern."""
    statistic, maxima = np.empty_like(difference), np.zeros(len(signs))
    for number, step in enumerate(noise):
        sums = signs @ step
        # One variance for a whole step: one per point would rest on too few blocks.
        power = (step**2).sum(axis=0).mean()
        variance = np.maximum(power - (sums**2).mean(axis=1) / len(step), 1e-12 * power)
        scale = np.sqrt(variance) if power else np.ones(len(signs))
        statistic[number] = np.abs(difference[number]) / scale[0]
        maxima = np.maximum(maxima, np.abs(sums).max(axis=1) / scale)
    maxima[0] = statistic.max()
    return statistic, maxima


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
    order = p_values[0] + p_values[1:].mean(axis=0) / (2 * statistics.shape[1])
    return float(np.mean(order <= order[0]))
