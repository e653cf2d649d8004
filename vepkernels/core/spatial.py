"""Covariance across sensors, for data of any rank and with steps missing at some sensors.

Values are (steps, sensors, points), and ``keep`` (steps, sensors) marks those that are known.
"""

import numpy as np

_NULL = 1e-7  # of a typical sensor's variance: rounding, not signal
_CHUNK_VALUES = 2**20
_SAMPLES_PER_SENSOR = 10  # complete samples needed to tell which mixtures never vary
_FILLINGS = 3


def products(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    """(sensors, sensors): the products of two sets of values, summed over steps and points."""
    total = np.zeros((first.shape[1], first.shape[1]))
    size = max(1, _CHUNK_VALUES // (first.shape[1] * first.shape[2]))
    for start in range(0, len(first), size):
        left = by_sensor(first[start : start + size])
        total += left @ (left if second is None else by_sensor(second[start : start + size])).T
    return total


def by_sensor(values: np.ndarray) -> np.ndarray:
    """(sensors, samples)."""
    return values.transpose(1, 0, 2).reshape(values.shape[1], -1)


def varying_mixtures(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """(sensors, rank) filters that leave out what a reference or an interpolation removed."""
    scale = np.sqrt(np.einsum("scp,scp->c", values, values) / keep.sum(axis=0))
    complete = values if keep.all() else values[keep.all(axis=1)]
    if len(complete) * values.shape[2] < _SAMPLES_PER_SENSOR * len(scale):
        return np.diag(1 / scale)
    levels, vectors = np.linalg.eigh(products(complete) / np.outer(scale, scale))
    null = vectors[:, levels <= _NULL * levels.mean()] / scale[:, None]
    # At right angles to them in the sensors' own units, since an average reference spreads an
    # artifact at one sensor equally over all others.
    blind = np.linalg.qr(null / scale[:, None], mode="complete")[0]
    return blind[:, null.shape[1] :] / scale[:, None]


def whitener(covariance: np.ndarray, mixtures: np.ndarray, shrinkage: float = _NULL) -> np.ndarray:
    """(sensors, rank) filters among the mixtures whose outputs are white."""
    levels, vectors = np.linalg.eigh(mixtures.T @ covariance @ mixtures)
    return mixtures @ vectors / np.sqrt(levels.clip(0) + shrinkage * levels.mean())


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


def fill_from_covariance(values: np.ndarray, keep: np.ndarray, mixtures: np.ndarray) -> None:
    """`fill` values that are zero where not kept, learning the covariance on the way."""
    gappy = ~keep.all(axis=1)
    if gappy.any():
        part = values[gappy]
        of_complete = products(values) - products(part)
        for _ in range(_FILLINGS):
            fill(part, keep[gappy], whitener(of_complete + products(part), mixtures))
        values[gappy] = part
