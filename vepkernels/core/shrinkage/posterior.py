"""Shrinking least-squares kernels, one spatial component after another.

Least squares leaves in the kernels noise whose covariance is the residuals' covariance across
sensors, times their covariance in time along each slice, times the inverse Gram matrix across
kernels. Given that and a prior, the result is the posterior mean.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import scipy  # loads scipy.signal, which is slow, only when it is used
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from ..coding import KernelMap
from ..errors import InputError
from ..model import Model
from ..noise.spatial import Span
from ..noise.temporal import Windows, precision_band, whitening
from .prior import Slices, fit_priors, positions

_RESPONSE_SECONDS = 0.01  # sensors are compared after smoothing by this much
_ITERATIONS = 5000
_MISSES = 2  # components in a row without evidence end the search
_VALUES_PER_PASS, _MOST_PER_PASS = 2**25, 8  # of the components whose noise is gathered together

Noise = Callable[[], Iterator[np.ndarray]]  # gives it anew, in consecutive parts (sensors, samples)


class Shrinker:
    """For one model and design. The bias is left out; ``gram`` is of the centred S-matrix."""

    def __init__(self, model: Model, gram: np.ndarray, n_points: int, windows: Windows) -> None:
        self.gram, self.n_points, self.windows = gram, n_points, windows
        self.lengths = model.lengths[1:] * n_points
        self.position = positions(self.lengths)
        self.orders = np.array([len(term) for term in model.slices[1:]])
        index = model.slice_index[1:] - 1
        variances = linalg.lapack.dpotri(linalg.cholesky(gram))[0].diagonal()
        # How many steps' worth of data stand behind each slice.
        worth = model.lengths[1:] / np.bincount(index, variances)
        self.worth = np.repeat(worth, self.lengths)

    def shrink(self, estimates: np.ndarray, noise: Noise, span: Span) -> np.ndarray:
        """Shrink estimates (sensors, slices end to end), given the noise at those sensors."""
        white, fields, scores = self._whiten_sensors(estimates, noise, span)
        result, misses = np.zeros_like(estimates), 0
        for number, (direction, series) in enumerate(self._components(white, scores, noise)):
            shrunk, evidence = self._shrink_component(direction @ white @ estimates, series)
            result += np.outer(fields @ direction, shrunk)
            # The best of n directions of mere noise has a log evidence of about n.
            misses = 0 if evidence > len(white) - number else misses + 1
            if misses == _MISSES:
                break
        return result

    def _components(
        self, white: np.ndarray, scores: np.ndarray, noise: Noise
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield directions (rank,), the strongest first, each with its noise (samples,)."""
        per_pass = int(np.clip(_VALUES_PER_PASS // len(self.windows.starts), 1, _MOST_PER_PASS))
        rest = np.eye(len(white))
        while len(rest):
            directions = []
            for _ in range(min(per_pass, len(rest))):
                turn = self._strongest_first(scores)
                directions.append(turn[0] @ rest)
                rest, scores = turn[1:] @ rest, turn[1:] @ scores
            weights = np.array(directions) @ white
            parts = [weights @ part for part in noise()]
            for row, direction in enumerate(directions):
                yield direction, np.concatenate([part[row] for part in parts])

    def _whiten_sensors(
        self, estimates: np.ndarray, noise: Noise, span: Span
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Filters (rank, sensors), their inverse, and the estimates in units of their noise."""
        windows = _samples_at(noise, self.windows.sampled(len(estimates)), len(estimates))
        predictors = self.windows.predictors_of(windows, span.scale)
        smooth = [1.0], [1.0, -np.exp(-1 / (_RESPONSE_SECONDS * self.windows.sfreq))]
        covariance, state = np.zeros((len(estimates),) * 2), np.zeros((len(estimates), 1))
        for part in self._white_in_time(noise, predictors[-1], len(estimates)):
            filtered, state = scipy.signal.lfilter(*smooth, part, zi=state)
            covariance += filtered @ filtered.T
        white = span.whitener(covariance / len(self.windows.starts)).T
        scores = whitening(predictors, self.position) @ (white @ estimates).T
        return (
            white,
            span.inverse(white.T),
            scipy.signal.lfilter(*smooth, scores.T * np.sqrt(self.worth)),
        )

    def _white_in_time(
        self, noise: Noise, predictor: np.ndarray, n_sensors: int
    ) -> Iterator[np.ndarray]:
        """Yield in parts (sensors, windows) what the predictor leaves of each window."""
        starts, n_lags = self.windows.starts, self.windows.n_lags
        series, first = np.empty((n_sensors, 0)), 0
        for part in noise():
            series = np.hstack([series, part])
            n_whole = max(series.shape[1] - n_lags, 0)
            own = starts[slice(*np.searchsorted(starts, [first, first + n_whole]))] - first
            if own.size:
                yield np.array([np.correlate(row, predictor)[own] for row in series])
            series = series[:, n_whole:]  # the windows that start here end in the next part
            first += n_whole

    def _strongest_first(self, scores: np.ndarray) -> np.ndarray:
        """A rotation of the components, judged on the slices that stand above their noise."""
        starts = np.cumsum(self.lengths) - self.lengths
        power = np.add.reduceat((scores**2).mean(axis=0), starts) / self.lengths
        weights = np.maximum(1 - 1 / np.maximum(power, 1), 0.01)
        weighted = scores * np.repeat(np.sqrt(weights), self.lengths)
        return np.linalg.eigh(weighted @ weighted.T)[1].T[::-1]

    def _shrink_component(
        self, estimate: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, float]:
        size = np.sqrt(np.mean(estimate**2) + np.mean(noise**2))
        predictors = self.windows.predictors(noise[None], np.array([size]))
        white = whitening(predictors, self.position)
        band_of = cache(lambda length: precision_band(predictors, length))
        band = np.concatenate([band_of(length) for length in self.lengths])
        worth = self.worth
        # The priors are tuned slice by slice; the posterior then couples the slices.
        slices = Slices(
            self.lengths,
            self.windows.sfreq,
            band * worth[:, None],
            worth * (white.T @ (white @ estimate)),
        )
        priors, evidence = fit_priors(slices, self.orders, np.abs(estimate).max())

        def weigh(values: np.ndarray) -> np.ndarray:
            return white.T @ (self.gram @ (white @ values).reshape(-1, self.n_points)).ravel()

        return _posterior_mean(slices, priors, weigh, estimate), evidence


def _samples_at(noise: Noise, places: np.ndarray, n_sensors: int) -> np.ndarray:
    """(sensors, ...) the noise at samples (...) that count through all of its parts."""
    found, first = np.empty((n_sensors, *places.shape)), 0
    for part in noise():
        inside = (places >= first) & (places < first + part.shape[1])
        found[:, inside] = part[:, places[inside] - first]
        first += part.shape[1]
    return found


def _posterior_mean(
    slices: Slices, priors: np.ndarray, weigh: KernelMap, estimate: np.ndarray
) -> np.ndarray:
    """By conjugate gradients. ``weigh`` applies the inverse covariance of the estimate's noise."""
    envelope, roughness = slices.envelope(priors), slices.roughness(priors)
    lower = slices.factor(envelope, roughness)

    def curvature(series: np.ndarray) -> np.ndarray:
        rough = sum(roughness[lag] * np.roll(series, lag) for lag in range(3))
        of_prior = sum(np.roll(roughness[lag] * rough, -lag) for lag in range(3))
        return of_prior + envelope * weigh(envelope * series)

    def slice_by_slice(series: np.ndarray) -> np.ndarray:
        return linalg.cho_solve_banded((lower, True), series, check_finite=False)

    system, guess = (LinearOperator((len(estimate),) * 2, f) for f in (curvature, slice_by_slice))
    series, failed = cg(system, envelope * weigh(estimate), rtol=1e-8, maxiter=_ITERATIONS, M=guess)
    if failed:
        raise InputError(
            'This stimulus tells the slices apart too poorly for method="regularized". Fit fewer '
            'slices, or use method="lstsq".'
        )
    return envelope * series
