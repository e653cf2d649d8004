"""Drift and mains, as terms that are fitted beside the kernels and then set aside.

Seen at one point of every step, a polynomial in time is a polynomial in the steps' onsets, and
a sinusoid is a sinusoid in them. So the same few columns serve every sensor and every point.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ..checks import check_positive, whole_number
from ..errors import InputError
from ..timeline import Steps, group_by_kept_steps

MOST_DEGREE = 20
# A segment is short enough for mains to keep its phase, and long enough to cost few steps.
_SEGMENT_SECONDS, _SEGMENT_STEPS = 2.0, 16
_RIDGE = 1e-10  # terms may repeat each other, as when mains is locked to the steps


def check_nuisance(drift: int | None, mains: float | None) -> dict[str, float]:
    """The terms that were asked for, by name."""
    asked: dict[str, float] = {}
    if drift is not None:
        asked["drift"] = whole_number("drift, the degree of each trial's polynomial,", drift, 0)
        if drift > MOST_DEGREE:
            raise InputError(f"drift={drift} is over the limit of {MOST_DEGREE}. Lower it.")
    if mains is not None:
        check_positive("mains, a frequency in hertz,", mains)
        asked["mains"] = float(mains)
    return asked


@dataclass(frozen=True)
class Nuisance:
    """Columns (steps, terms) that span a constant, and what else is to be set aside.

    The mean over the steps stays in the bias. With the terms' weights, `level` and `rise` give
    what does not belong there: at each step the mains, and the rise of the drift during it.
    """

    columns: sparse.csr_array
    level: sparse.csr_array
    rise: sparse.csr_array

    @classmethod
    def of(
        cls,
        trial: np.ndarray,
        onsets: np.ndarray,
        step: float,
        drift: int | None = None,
        mains: float | None = None,
        *,
        blocks: np.ndarray | None = None,
    ) -> Self:
        """From each step's trial and onset in seconds.

        ``blocks`` adds a constant for each segment of a block. One that spanned two blocks would
        make their slow noise agree.
        """
        trial = np.unique(trial, return_inverse=True)[1]
        lengths, segment = np.bincount(trial), _segments(trial, step)
        ones = np.ones((len(trial), 1))
        parts = []  # of each kind of term: its stretches, its values, and its two parts in the bias
        if blocks is not None:
            breaks = np.append(False, np.diff([trial, blocks]).any(axis=0))
            parts.append((_segments(np.cumsum(breaks), step), ones, 0 * ones, 0 * ones))
        elif drift is None:
            parts.append((0 * trial, ones, 0 * ones, 0 * ones))
        if drift is not None:
            first, last = onsets[np.cumsum(lengths) - lengths], onsets[np.cumsum(lengths) - 1]
            half = np.maximum(last - first, step)[trial] / 2
            at = (onsets - first[trial]) / half - 1
            now, before, after = (
                legendre.legvander(at + lag * step / half, drift) for lag in (0, -0.5, 0.5)
            )
            parts.append((trial, now, 0 * now, (after - before) * (lengths[trial, None] > drift)))
        if mains is not None:
            phases = 2 * np.pi * mains * onsets
            waves = np.column_stack([np.cos(phases), np.sin(phases)])
            # Mains that hardly turns from step to step cannot be told from the bias.
            turns = abs(mains * step - round(mains * step)) * np.bincount(segment)[segment, None]
            parts.append((segment, waves, waves * (turns >= 1), 0 * waves))
        return cls(
            *(
                sparse.hstack([_by_stretch(part[0], part[row]) for part in parts], format="csr")
                for row in (1, 2, 3)
            )
        )

    @property
    def share(self) -> float:
        """About how much of white noise the terms take."""
        return min(self.columns.shape[1] / self.columns.shape[0], 0.9)

    def take(self, steps: Steps) -> Self:
        return type(self)(self.columns[steps], self.level[steps], self.rise[steps])

    def add(self, sums: np.ndarray, steps: slice, responses: np.ndarray) -> None:
        """Add to sums (terms, any) the columns' products with the responses of some steps."""
        columns = self.columns[steps]
        used = np.unique(columns.indices)
        sums[used] += columns[:, used].T @ responses

    def clear(self, values: np.ndarray, keep: np.ndarray) -> None:
        """Take the terms, in place, from values (steps, sensors, points) that are 0 if not kept."""
        for alike, kept in group_by_kept_steps(keep):
            where = np.ix_(kept, np.arange(keep.shape[1])[alike])
            values[where] = Projection(self.columns[kept]).cleared(values[where])


class Projection:
    """Least squares on sparse columns (steps, terms), which may depend on each other."""

    def __init__(self, columns: sparse.csr_array) -> None:
        self.columns, self.transposed = columns, columns.T
        self._gram = self.transposed @ columns
        ridge = sparse.diags_array(_RIDGE * (self._gram.diagonal() + 1))
        self._factors = sparse.linalg.splu(sparse.csc_array(self._gram + ridge))

    def solve(self, moments: np.ndarray) -> np.ndarray:
        """The weights (terms, any) from the products of the columns with some values."""
        rough = self._factors.solve(moments)
        return rough + self._factors.solve(moments - self._gram @ rough)  # undoes the ridge

    def cleared(self, values: np.ndarray) -> np.ndarray:
        """Values (steps, ...) less what the columns account for."""
        flat = values.reshape(len(values), np.prod(values.shape[1:]).astype(int))
        flat = np.ascontiguousarray(flat, float)
        fitted = self.columns @ self.solve(self.transposed @ flat)
        return np.subtract(flat, fitted, out=fitted).reshape(values.shape)


def within_step(rise: np.ndarray) -> np.ndarray:
    """The ramp (..., points) through a step, from the rise as each point estimates it."""
    n_points = rise.shape[-1]
    return rise.mean(axis=-1, keepdims=True) * (np.arange(n_points) - (n_points - 1) / 2) / n_points


def _segments(stretch: np.ndarray, step: float) -> np.ndarray:
    """Cut stretches of steps, numbered from 0 in their order, into segments of a few seconds."""
    lengths = np.bincount(stretch)
    place = (np.arange(len(stretch)) - (np.cumsum(lengths) - lengths)[stretch]) / lengths[stretch]
    cuts = (lengths // max(_SEGMENT_STEPS, round(_SEGMENT_SECONDS / step))).clip(1)
    return (np.cumsum(cuts) - cuts)[stretch] + (place * cuts[stretch]).astype(int)


def _by_stretch(stretch: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    """Give each stretch its own copy of the columns of values (steps, some)."""
    width = values.shape[1]
    places = width * stretch[:, None] + np.arange(width)
    starts = width * np.arange(len(values) + 1)
    return sparse.csr_array((values.ravel(), places.ravel(), starts))
