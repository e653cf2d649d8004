"""The statistics of a difference between two estimates, whose errors give the blocks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..stats.deviations import Deviations, shares
from .whiten import Whitening, binned, principal_components

_OUTLYING = 4.0  # times the power of a typical block's strongest waveform
_ROUNDS = 3
_MOST_REMOVED = 0.25  # of the values in a step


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


class Artifacts:
    """Waveforms over sensors and a step's points that stand out in the deviations of one block.

    An artifact at one step adds a multiple of one such waveform to every kernel and deviation.
    Kernels no longer hold that step, so it cannot be weighed down, but its waveform can be
    projected out. Large artifacts hide small ones, so the search is repeated on what is left.

    noises : for each fit, the deviations of some kernels (blocks, kernels, sensors, points)
    """

    def __init__(self, noises: list[np.ndarray]) -> None:
        self._waveforms = np.empty((0, *noises[0].shape[2:]))
        self._duals = self._waveforms
        room = int(_MOST_REMOVED * noises[0][0, 0].size)
        for _ in range(_ROUNDS):
            left = [self.removed(noise) for noise in noises]
            joined = np.concatenate([steps for noise in left for steps in noise])
            varies = joined.any(axis=(0, 2))
            principal = principal_components(joined[:, varies])
            white = np.zeros((len(principal), joined.shape[1]))
            white[:, varies] = principal
            found = [_outlying(noise, white) for noise in left]
            excess, waveforms = (np.concatenate(one) for one in zip(*found, strict=True))
            largest = waveforms[np.argsort(-excess)]
            self._waveforms = np.concatenate([self._waveforms, largest])[:room]
            if not len(self._waveforms):
                return
            # Least squares in white noise, or strong components would leak into weak ones.
            flat = (white @ self._waveforms).reshape(len(self._waveforms), -1)
            self._duals = white.T @ np.linalg.pinv(flat).T.reshape(len(flat), len(white), -1)

    def removed(self, values: np.ndarray) -> np.ndarray:
        """Values (..., sensors, points) without the waveforms."""
        sizes = np.tensordot(values, self._duals, ((-2, -1), (1, 2)))
        return values - np.tensordot(sizes, self._waveforms, 1)


def _outlying(noise: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's principal waveforms that are outlying, after how many times typical they are."""
    flat = (white @ noise).reshape(*noise.shape[:2], -1)
    powers, mixtures = np.linalg.eigh(flat @ flat.mT)
    excess = powers / (np.median(powers[:, -1]) or np.inf)
    blocks, ranks = np.nonzero(excess > _OUTLYING)
    waveforms = [
        np.tensordot(mixtures[g, :, n], noise[g], 1) for g, n in zip(blocks, ranks, strict=True)
    ]
    return excess[blocks, ranks], np.reshape(waveforms, (len(blocks), *noise.shape[2:]))


class PooledDifference:
    """Gathers a difference stretch by stretch, and gives its pooled statistic.

    noises : as in `Artifacts`
    follows : for each fit, whether each of those kernels comes directly after the one before it
    first_order : (kernels, sensors, points) the self kernels of that order, of all fits
    """

    def __init__(
        self,
        noises: list[np.ndarray],
        follows: list[np.ndarray],
        first_order: np.ndarray,
        step: float,
    ) -> None:
        self._n_bins = first_order.shape[2]
        self._artifacts = Artifacts(noises)
        noise = self._artifacts.removed(np.concatenate([steps for one in noises for steps in one]))
        self._varies = noise.any(axis=(0, 2))
        tiled = [np.tile(rows, len(one)) for rows, one in zip(follows, noises, strict=True)]
        first_order = self._artifacts.removed(first_order)[:, self._varies]
        self._whitening = Whitening(
            noise[:, self._varies], np.concatenate(tiled), step, first_order
        )
        self._blocks: list[np.ndarray] = []

    def add(self, difference: np.ndarray, parts: list[Deviations]) -> None:
        """Add the next steps of the difference (sensors, steps, points), with its noise."""
        difference = self._cleaned(difference)
        parts = [replace(part, values=self._cleaned(part.values)) for part in parts]
        blocks = np.array([*blocks_of_difference(difference, parts)])
        # Restoring the residuals leaves the blocks' sum a little off the difference.
        blocks += (difference - blocks.sum(axis=2))[:, :, None] / blocks.shape[2]
        self._blocks.append(blocks[self._varies].transpose(2, 1, 0, 3))

    def power(self, signs: np.ndarray) -> np.ndarray:
        """(patterns,) of the blocks' flipped sum, once white, in the self topography.

        The strongest topography is not sought: with conditions of unequal length it finds too much.
        """
        blocks = np.concatenate(self._blocks, axis=1)
        follows = np.arange(blocks.shape[1]) > 0
        # One at a time: a block that leaked into the next would agree with it only if not flipped.
        white = (self._whitening.filtered(block, follows) for block in blocks)
        series = np.array([(self._whitening.topography @ block).ravel() for block in white])
        return np.vecdot(signs @ (series @ series.T), signs)

    def _cleaned(self, values: np.ndarray) -> np.ndarray:
        by_step = np.moveaxis(binned(values, self._n_bins), 0, -2)
        return np.moveaxis(self._artifacts.removed(by_step), -2, 0)
