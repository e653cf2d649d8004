"""Covariance across sensors, for data of any rank and with steps missing at some sensors.

Values are (steps, sensors, points), and ``keep`` (steps, sensors) marks those that are known.
"""

from typing import NamedTuple

import numpy as np

_NULL = 1e-7  # of a typical sensor's variance: rounding, not signal
_CHUNK_VALUES = 2**20
_SAMPLES_PER_SENSOR = 10  # complete samples needed to tell which mixtures never vary
FILLINGS = 3
_SIZE_RANGE = 30.0  # sensors that differ by more are of different types
_TINY = 1e-12  # the variance left in data without any noise, as a share of their own


def products(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """(sensors, sensors): the products of two sets of values, summed over steps and points."""
    total = np.zeros((first.shape[1], first.shape[1]))
    size = max(1, _CHUNK_VALUES // (first.shape[1] * first.shape[2]))
    for start in range(0, len(first), size):
        left = by_sensor(first[start : start + size]).astype(float, copy=False)
        total += left @ (left if second is None else by_sensor(second[start : start + size])).T
    return total


def by_sensor(values: np.ndarray) -> np.ndarray:
    """(sensors, samples)."""
    return values.transpose(1, 0, 2).reshape(values.shape[1], -1)


class Span(NamedTuple):
    """What varies at the sensors: all but what a reference or an interpolation removed."""

    scale: np.ndarray  # (sensors,) root mean square
    filters: np.ndarray  # (sensors, rank) mixtures that see it, and nothing else
    fields: np.ndarray  # (sensors, rank) topographies that make it up

    @classmethod
    def of(cls, values: np.ndarray, keep: np.ndarray) -> "Span":
        """From values that are zero where not kept. Every sensor must vary."""
        scale = np.sqrt(
            np.einsum("scp,scp->c", values, values) / keep.sum(axis=0) / values.shape[2]
        )
        complete = values if keep.all() else values[keep.all(axis=1)]
        return cls.of_products(scale, products(complete), len(complete) * values.shape[2])

    @classmethod
    def of_products(cls, scale: np.ndarray, summed: np.ndarray, n_samples: int) -> "Span":
        """From the `products` of the samples that all sensors keep."""
        if n_samples < _SAMPLES_PER_SENSOR * len(scale):
            return cls(scale, np.diag(1 / scale), np.diag(scale))
        levels, vectors = np.linalg.eigh(summed / np.outer(scale, scale))
        null = levels <= _NULL * levels.mean()
        # The filters stand at right angles to the rest in the sensors' own units, since an
        # average reference spreads an artifact at one sensor equally over all others.
        sizes = np.clip(scale / np.median(scale), 1 / _SIZE_RANGE, _SIZE_RANGE)[:, None]
        blind = np.linalg.qr(vectors[:, null] / sizes**2, mode="complete")[0][:, null.sum() :]
        return cls(scale, blind / scale[:, None], vectors[:, ~null] * scale[:, None])

    def whitener(self, covariance: np.ndarray, shrinkage: float = _NULL) -> np.ndarray:
        """(sensors, rank) filters whose outputs are white."""
        levels, vectors = np.linalg.eigh(self.filters.T @ covariance @ self.filters)
        return self.filters @ vectors / np.sqrt(levels.clip(0) + shrinkage * levels.mean() + _TINY)

    def inverse(self, white: np.ndarray) -> np.ndarray:
        """(sensors, rank) the topography of each of a whitener's outputs."""
        return self.fields @ np.linalg.inv(white.T @ self.fields)


def leading_whitener(covariance: np.ndarray, shrinkage: float, most: int = 0) -> np.ndarray:
    """(components, sensors): white outputs, or the ``most`` strongest, whatever the units."""
    scale = np.sqrt(covariance.diagonal())
    levels, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    used = np.flatnonzero(levels > _NULL)[-most:]
    return (vectors[:, used] / np.sqrt(levels[used] + shrinkage) / scale[:, None]).T


def filling_weights(white: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(unknown, known): the weights that predict some sensors from the others."""
    precision = white[~known] @ white.T
    scale = np.sqrt(precision[:, ~known].diagonal())[:, None]
    among_unknown = precision[:, ~known] / scale / scale.T + _NULL * np.eye(len(scale))
    return -np.linalg.solve(among_unknown, precision[:, known] / scale) / scale


def fill(values: np.ndarray, keep: np.ndarray, white: np.ndarray) -> None:
    """Replace, in place, what was not kept by what the other sensors predict."""
    gappy = np.flatnonzero(~keep.all(axis=1))
    patterns, which = np.unique(keep[gappy], axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        steps = gappy[which == number]
        values[np.ix_(steps, ~known)] = filling_weights(white, known) @ values[np.ix_(steps, known)]


def fill_from_covariance(values: np.ndarray, keep: np.ndarray, span: Span) -> None:
    """`fill` values that are zero where not kept, learning the covariance on the way."""
    gappy = ~keep.all(axis=1)
    if gappy.any():
        part = values[gappy]
        of_complete = products(values) - products(part)
        for _ in range(FILLINGS):
            fill(part, keep[gappy], span.whitener(of_complete + products(part)))
        values[gappy] = part
