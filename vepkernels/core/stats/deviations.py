"""The uncertainty of an estimate, in a form that any linear map carries along."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..checks import check_level
from ..coding import KernelMap

_SUBJECTS = -1  # the origin of errors across subjects


class Spread(NamedTuple):
    standard_error: np.ndarray  # (channels, rows, points)
    freedom: np.ndarray  # (channels, rows, 1) degrees of freedom

    @classmethod
    def joined(cls, stretches: Iterable["Spread"]) -> "Spread":
        """Lay rows end to end."""
        return cls(*(np.concatenate(parts, axis=-2) for parts in zip(*stretches, strict=True)))

    @classmethod
    def of_sum(cls, parts: Sequence["Spread"]) -> "Spread":
        """The spread of a sum or difference of independent estimates, after Welch."""
        variances = np.square([part.standard_error for part in parts])
        total = variances.sum(axis=0)
        shares = np.divide(variances, total, out=np.ones_like(variances), where=total > 0)
        inverse = sum(share**2 / part.freedom for share, part in zip(shares, parts, strict=True))
        return cls(np.sqrt(total), 1 / np.asarray(inverse))

    def margin(self, level: float) -> np.ndarray:
        """Half the width of Student's interval."""
        check_level(level)
        return self.standard_error * special.stdtrit(self.freedom, 0.5 + level / 2)


@dataclass(frozen=True, eq=False)
class Deviations:
    """What the noise of each block of the recording adds to an estimate.

    The sum of their squares over the blocks estimates its variance, and still does after a
    linear map along the rows (kernels, or steps of a response) or across the sensors.

    How many blocks carry that sum depends on the map: a state shown in two trials rests on
    those two. So white noise goes through the same fit and maps, as the *probe*, and tells
    the degrees of freedom. A sensor whose rejected steps crowd into some blocks has fewer.
    """

    values: np.ndarray  # (channels, rows, blocks, points), single precision; NaN if unknown
    probe: np.ndarray  # (rows, blocks, draws)
    kept: np.ndarray  # (channels, blocks) the share of each block's steps that was kept
    origin: int  # equal where the noise is the same, since it comes from one fit
    centre: np.ndarray | None = None  # the least-squares estimate, if a shrunken one is shown

    @classmethod
    def of_subjects(cls, values: np.ndarray, present: np.ndarray) -> "Deviations":
        """The blocks are subjects, who all weigh alike, so no probe is needed."""
        probe = np.zeros((*values.shape[1:3], 1), np.float32)
        single = np.ascontiguousarray(values, np.float32)
        return cls(single, probe, present.astype(float), _SUBJECTS)

    @property
    def is_across_subjects(self) -> bool:
        return self.origin == _SUBJECTS

    @property
    def n_blocks(self) -> int:
        return self.kept.shape[1]

    def mapped(self, linear: KernelMap) -> "Deviations":
        """Apply a linear map along the rows."""
        probe = _along_rows(linear, self.probe)
        values = np.empty((len(self.values), *probe.shape[:2], self.values.shape[3]), np.float32)
        for mapped, channel in zip(values, self.values, strict=True):
            mapped[:] = _along_rows(linear, channel)
        centre = None if self.centre is None else np.stack([*map(linear, self.centre)])
        return replace(self, values=values, probe=probe.astype(np.float32), centre=centre)

    def picked(self, channels: slice | Sequence[int] | np.ndarray) -> "Deviations":
        centre = None if self.centre is None else self.centre[channels]
        return replace(self, values=self.values[channels], kept=self.kept[channels], centre=centre)

    def rows(self, rows: slice) -> "Deviations":
        centre = None if self.centre is None else self.centre[:, rows]
        return replace(self, values=self.values[:, rows], probe=self.probe[rows], centre=centre)

    def mixed(self, weights: np.ndarray) -> "Deviations":
        """Apply weights (new channels, channels)."""
        values = mix_channels(weights.astype(np.float32), self.values)
        centre = None if self.centre is None else mix_channels(weights, self.centre)
        return replace(self, values=values, kept=shares(weights**2) @ self.kept, centre=centre)

    def spread(self, linear: KernelMap) -> Spread:
        """The spread of a linear map along the rows, holding one sensor's result at a time."""
        # A map that needs few rows spares the others the change to double precision.
        flat = (linear(channel.reshape(len(channel), -1)) for channel in self.values)
        mapped = (channel.reshape(-1, *self.values.shape[2:]) for channel in flat)
        errors = np.sqrt([np.einsum("rbp,rbp->rp", one, one, dtype=float) for one in mapped])
        evenness = 1 / (self.n_blocks * (shares(self.kept) ** 2).sum(axis=1)).clip(1)
        freedom = np.outer(evenness, _freedom(_along_rows(linear, self.probe)) + 1) - 1
        if self.is_across_subjects:
            freedom[:] = self.kept.sum(axis=1, keepdims=True) - 1
        return Spread(errors, freedom.clip(1)[..., None])


def mix_channels(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Weights (new, channels) times values (channels, ...), where a channel can be all NaN.

    Such a channel spoils only the new ones that draw on it.
    """
    unknown = np.isnan([channel.flat[0] for channel in values])
    if not unknown.any():
        return np.tensordot(weights, values, 1)
    mixed = np.tensordot(weights[:, ~unknown], values[~unknown], 1)
    mixed[weights[:, unknown].any(axis=1)] = np.nan
    return mixed


def shares(sizes: np.ndarray) -> np.ndarray:
    """Each row scaled to a sum of 1, unless it is all zero."""
    total = sizes.sum(axis=1, keepdims=True)
    return sizes / np.where(total > 0, total, np.inf)


def _along_rows(linear: KernelMap, values: np.ndarray) -> np.ndarray:
    return linear(values.reshape(len(values), -1).astype(float)).reshape(-1, *values.shape[1:])


def _freedom(probe: np.ndarray) -> np.ndarray:
    """Satterthwaite's tr(M)² / tr(M²) per row, M being the covariance between the blocks."""
    n_blocks, n_draws = probe.shape[1:]
    scatter = probe @ probe.mT
    squared_trace, of_square = np.trace(scatter, axis1=1, axis2=2) ** 2, (scatter**2).sum((1, 2))
    # Each is corrected for the finite number of draws (moments of the Wishart distribution).
    above = (n_draws + 1) * squared_trace - 2 * of_square
    below = n_draws * of_square - squared_trace
    return np.clip(above / np.where(below > 0, below, np.inf), 1, n_blocks)
