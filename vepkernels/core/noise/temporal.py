"""Noise in time, as an autoregression fitted to the residuals of least squares."""

import numpy as np
from scipy import linalg, sparse

_SECONDS = 0.1  # how far back the autoregression looks
_MOST_LAGS = 32
_MOST_WINDOWS = 50_000
_FLOOR_HERTZ = 1000.0  # the floor is the density of the fast noise, were it spread this wide
_FLOOR_SECONDS = 0.01
_ROUNDING = 1e-12


class Windows:
    """Short stretches of unbroken recording, in steps that are laid end to end.

    ``follows`` (steps,) says whether a step comes directly after the one before it.
    """

    def __init__(self, follows: np.ndarray, n_points: int, sfreq: float) -> None:
        self.sfreq = sfreq
        stretch = np.repeat(np.cumsum(~follows), n_points)
        typical = int(np.median(np.bincount(stretch)[stretch]))
        self.n_lags = min(round(_SECONDS * sfreq), _MOST_LAGS, typical - 1, len(stretch) // 20)
        self.starts = np.flatnonzero(
            stretch[self.n_lags :] == stretch[: len(stretch) - self.n_lags]
        )

    def predictors(self, series: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """(lags + 1, lags + 1): row i whitens a sample, given the i before it.

        For series (some, samples) over their scale (some,), pooled.
        """
        return self.predictors_of(series[:, self.sampled(len(series))], scale)

    def sampled(self, n_series: int) -> np.ndarray:
        """(windows, lags + 1) the samples that suffice for the predictors of so many series."""
        wanted = min(len(self.starts), max(_MOST_WINDOWS // n_series, 100))
        starts = self.starts[np.linspace(0, len(self.starts) - 1, wanted).astype(int)]
        return starts[:, None] + np.arange(self.n_lags + 1)

    def predictors_of(self, windows: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """`predictors`, from the `sampled` windows (some, windows, lags + 1) of the series."""
        windows = (windows / scale[:, None, None]).reshape(-1, self.n_lags + 1)
        covariance = windows.T @ windows / len(windows)
        # Without a floor, the empty band above a low-pass filter would count as the most exact.
        # It is set by how fast the noise changes, which drift does not inflate.
        lag = min(max(1, round(_FLOOR_SECONDS * self.sfreq)), self.n_lags)
        change = np.mean((windows[:, lag] - windows[:, 0]) ** 2) / 2
        floor = change * min(0.5, self.sfreq / 2 / _FLOOR_HERTZ) + _ROUNDING
        levels, vectors = np.linalg.eigh(covariance)
        covariance = vectors * np.maximum(levels, floor) @ vectors.T
        return linalg.inv(linalg.cholesky(covariance, lower=True))


def whitening(predictors: np.ndarray, position: np.ndarray) -> sparse.csr_array:
    """The matrix that whitens slices laid end to end; ``position`` counts within each."""
    width = len(predictors)
    rows = np.array([np.roll(row, width - 1 - i) for i, row in enumerate(np.tril(predictors))])
    columns = (np.arange(len(position))[:, None] + np.arange(1 - width, 1)).clip(0)
    weights = rows[np.minimum(position, width - 1)]
    starts = width * np.arange(len(position) + 1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(position),) * 2)


def precision_band(predictors: np.ndarray, length: int) -> np.ndarray:
    """(samples, lags): the band below the diagonal of the inverse covariance of one slice."""
    white = whitening(predictors, np.arange(length))
    precision = white.T @ white
    band = np.zeros((length, max(len(predictors), 3)))
    for lag in range(min(len(predictors), length)):
        band[: length - lag, lag] = precision.diagonal(lag)
    return band
