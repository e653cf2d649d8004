"""The statistics of a difference between two estimates, whose errors give the blocks."""

from collections.abc import Iterator

import numpy as np

from ..stats.deviations import Deviations, shares
from .whiten import Whitening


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


def pooled_difference(
    blocks: np.ndarray, white: Whitening, first_order: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """(topographies, patterns): the power of the blocks' flipped sum in the self topography.

    blocks : (blocks, steps, sensors, points)
    first_order : (kernels, sensors, points)

    The strongest topography is not sought: between conditions of unequal length it finds too much.
    """
    follows = np.arange(blocks.shape[1]) > 0
    # One at a time: a block that leaked into the next would agree with it only when not flipped.
    filtered = np.array([white.filtered(block, follows) for block in blocks])
    powers = []
    for topography in white.topographies(first_order):
        series = (topography @ filtered[:, :, : len(topography)]).reshape(len(blocks), -1)
        powers.append(np.vecdot(signs @ (series @ series.T), signs))
    return np.array(powers)
