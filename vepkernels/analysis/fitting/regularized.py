"""``method="regularized"``: from the responses at all sensors to shrunken kernels."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.checks import check_size
from ...core.errors import InputError
from ...core.model import Model
from ...core.noise import spatial
from ...core.noise.held import Held
from ...core.noise.nuisance import Nuisance
from ...core.noise.temporal import Windows
from ...core.shrinkage.posterior import Shrinker
from ...core.solvers.base import symmetric
from ...core.stats.heldout import N_SUMS, sums_of_prediction
from ...recording.steps import StepData
from .regression import Regression

_MOST_KERNELS = 8000  # the Gram matrix is inverted
_SERIES = 8  # as long as one sensor's samples, at the peak
_COPIES = 4  # of the responses, at the peak of a cross-validation
_REFITS = 3
_LEAST_SPARE_STEPS = 10
_SPARE_SAMPLES_PER_SENSOR = 10


class _TooFewSteps(InputError):
    """The model leaves too little over to learn the noise from."""


def check_shrinkable(data: StepData, model: Model) -> None:
    """Refuse, before any data are read, what would take too long or too much memory."""
    if model.n_kernels > _MOST_KERNELS:
        raise InputError(
            f'method="regularized" takes up to {_MOST_KERNELS:,} kernels, and this model has '
            f'{model.n_kernels:,}. Lower the order or the memory, or use method="lstsq".'
        )
    check_size(
        _SERIES * len(data) * data.n_points,
        'method="regularized", which holds all the samples of a sensor,',
        'Resample the recording, or use method="lstsq".',
    )


def regularized_kernels(regression: Regression, kernels: np.ndarray) -> np.ndarray:
    """Shrink the least-squares kernels of the whole recording."""
    return _regularize(regression, kernels.copy(), *regression.data.by_sensor())


def held_out_sums(
    data: StepData,
    nuisance: Nuisance | None,
    models: Sequence[Model | None],
    coding: str,
    fold: np.ndarray,
    scored: np.ndarray,
    known_steps: np.ndarray,
) -> np.ndarray:
    """(models, folds, N_SUMS, channels). All tuning, like the fit, sees the training steps only."""
    check_shrinkable(data, max(filter(None, models), key=lambda model: model.n_kernels))
    check_size(
        _COPIES * len(data) * data.info["nchan"] * data.n_points,
        'Cross-validating method="regularized", which holds the whole recording,',
        'Pick fewer sensors, resample the recording, or use method="lstsq".',
    )
    values, keep = data.centred(nuisance)
    sums = np.full((len(models), fold.max() + 1, N_SUMS, keep.shape[1]), np.nan)
    for row, model in enumerate(models):
        if model is None:
            continue
        known = known_steps >= model.memory
        regression = Regression(data, model, coding, known)
        for number in range(sums.shape[1]):
            steps, held = known & (fold != number), scored & (fold == number)
            training = (keep & steps[:, None])[known]
            seen = values[known] * training[..., None]
            try:
                fit = regression.solve(seen, training)
                kernels = _regularize(regression, fit, seen.transpose(1, 0, 2), training)
            except _TooFewSteps:
                break
            predicted = regression.predict(kernels, held[known])
            for channel in np.flatnonzero(np.isfinite(kernels[:, 0, 0])):
                mine, kept = values[:, channel], keep[:, channel]
                sums[row, number, :, channel] = sums_of_prediction(
                    mine[held & kept], predicted[kept[held], channel], mine[steps & kept].mean(0)
                )
    return sums


def _regularize(
    regression: Regression, kernels: np.ndarray, responses: Any, keep: np.ndarray
) -> np.ndarray:
    """Shrink least-squares kernels in place. The responses are overwritten.

    responses : (channels, steps, points), zero where not kept
    keep : (steps, channels)
    """
    solver, data = regression.solver, regression.data
    every = Held(responses, np.arange(len(kernels)), keep)
    varies = [_varies(values, keep[:, sensors]) for sensors, values in every.by_sensors()]
    used = np.isfinite(kernels[:, 0, 0]) & np.concatenate(varies)
    if not used.any() or solver.model.n_kernels == 1:
        return kernels
    held = Held(responses, np.flatnonzero(used), keep[:, used])
    steps = np.asarray(held.keep.any(axis=1))
    _check_spare(int(steps.sum()), solver.model.n_kernels, used.sum(), data.n_points)
    span = held.span()
    estimates = kernels[used]
    _leave_residuals(regression, estimates, held, span)
    estimates = np.stack([*map(solver.to_basis, estimates)])
    n_steps, (n_sensors, n_kernels, n_points) = steps.sum(), estimates.shape

    def noise() -> Iterator[np.ndarray]:
        for _, residuals in held.by_steps(steps):
            residuals *= np.sqrt(n_steps / (n_steps - n_kernels))
            yield spatial.by_sensor(residuals)

    gram = symmetric(solver.gram(steps))
    means = gram[0, 1:] / n_steps
    windows = Windows(
        np.diff(regression.places[steps], prepend=-2) == 1, n_points, data.info["sfreq"]
    )
    centred = gram[1:, 1:] - np.outer(gram[0, 1:], means)
    shrinker = Shrinker(solver.model, centred, n_points, windows)
    slices = shrinker.shrink(estimates[:, 1:].reshape(n_sensors, -1), noise, span)
    slices = slices.reshape(n_sensors, -1, n_points)
    # The bias takes up what the slices gave up, so the mean step stays as it was measured.
    estimates[:, 0] += means @ (estimates[:, 1:] - slices)
    estimates[:, 1:] = slices
    kernels[used] = [*map(solver.to_coding, estimates)]
    return kernels


def _leave_residuals(
    regression: Regression, estimates: np.ndarray, held: Held, span: spatial.Span
) -> None:
    """Turn the responses into residuals. Where steps were rejected, this changes the estimates."""
    for sensors, values in held.by_sensors():
        regression.subtract(estimates[sensors], values, held.keep[:, sensors])
        held.put(values, sensors=sensors)
    steps = np.asarray(held.keep.any(axis=1))
    if held.keep[steps].all():
        return
    # Noise cancels across sensors only if all hold that of the same steps. It is the noise at
    # a rejected step that the other sensors predict, so the kernels stay unbiased.
    for _ in range(_REFITS):
        held.fill(span)
        for sensors, values in held.by_sensors():
            everywhere = np.broadcast_to(steps[:, None], values.shape[:2])
            change = regression.solve(values, everywhere)
            estimates[sensors] += change
            regression.subtract(change, values, everywhere)
            held.put(values, sensors=sensors)


def _varies(values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    first = values[keep.argmax(axis=0), np.arange(keep.shape[1])]
    return ((values != first).any(axis=2) & keep).any(axis=0)


def _check_spare(n_steps: int, n_kernels: int, n_sensors: int, n_points: int) -> None:
    needed = max(_LEAST_SPARE_STEPS, -(-_SPARE_SAMPLES_PER_SENSOR * n_sensors // n_points))
    if n_steps < n_kernels + needed:
        raise _TooFewSteps(
            f'method="regularized" learns the noise from what the model leaves over, so '
            f"{n_kernels:,} kernels at {n_sensors} sensor(s) need {n_kernels + needed:,} steps, "
            f'and there are {n_steps:,}. Lower the order, record more, or use method="lstsq".'
        )
