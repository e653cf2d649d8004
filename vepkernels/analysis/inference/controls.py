"""One person held against controls, input by input."""

import numpy as np
import pandas as pd
from scipy import special

from ...core.errors import InputError, warn
from ...core.flip_test.p_values import ALPHA
from ...core.stats.likeness import best_lags
from ..measures.own_slices import OwnSlices
from .input_comparison import InputComparison

_LEAST_CONTROLS = 5
_CLEAR_POWER = 4  # over that of the noise; a weaker response may be noise alone
_UNUSUAL_NOISE = 1.25  # times beyond the range of the controls


def against_controls(people: list[OwnSlices], early: slice, late: slice) -> InputComparison:
    """The first of the people against the rest, whose spread is the yardstick.

    Waveforms differ too much between people for their mean to be a norm. So each person's size is
    measured first, and the logarithms are tested. A size includes its noise, to keep it above zero.
    """
    if len(people) <= _LEAST_CONTROLS:
        raise InputError(
            f"{len(people) - 1} controls are too few to show how people differ. Give "
            f"{_LEAST_CONTROLS} or more; or one Kernels, without a list, for another eye or visit."
        )
    if 1 / len(people) > ALPHA:
        warn(
            f"With {len(people) - 1} controls no input can be marked, since the least p-value is "
            f"1/{len(people)}. The ratios still hold. The test needs {round(1 / ALPHA) - 1}."
        )
    noises = [one.noise(early, late) for one in people]
    _warn_of_unusual_noise(np.sqrt([noise.variance.mean() for noise in noises]))
    n_times = min(one.values.shape[2] for one in people)
    values = np.array([one.values[..., :n_times] for one in people])
    clarity = np.array([n.power_ratios(x[..., early]) for n, x in zip(noises, values, strict=True)])
    inputs = np.arange(values.shape[1])
    best = clarity.sum(axis=0).argmax(axis=1)  # everybody has the same say
    waves = values[:, inputs, best, early]  # (people, inputs, times)
    sizes = np.sqrt(np.mean(waves**2, axis=2))
    log_sizes = np.log(sizes.clip(np.finfo(float).tiny))
    log_ratio, margin = _beside_controls(log_sizes)
    is_clear = clarity[:, inputs, best] >= _CLEAR_POWER

    templates = waves[1:].sum(axis=0) - waves  # nobody is part of their own
    templates[0] += waves[0]
    lags = best_lags(waves, templates, people[0].estimate.info["sfreq"])
    lag, lag_margin = _beside_controls(np.ma.masked_where(np.isinf(lags) | ~is_clear, lags))
    measures = {
        "first_rms": sizes[0],
        "second_rms": sizes[0] / np.exp(log_ratio),
        "ratio": np.exp(log_ratio),
        "ratio_lower": np.where(is_clear[0], np.exp(log_ratio - margin), 0.0),
        "ratio_upper": np.exp(log_ratio + margin),
        "latency_difference": lag,
        "latency_difference_lower": lag - lag_margin,
        "latency_difference_upper": lag + lag_margin,
        "p_value": _p_values(log_sizes),
    }
    sides = [values[0], values[1:].mean(axis=0)]
    names = "the person", "the controls' mean"
    return InputComparison(people[0], sides, best, early, pd.DataFrame(measures), names)


def _p_values(measures: np.ndarray) -> np.ndarray:
    """Of (people, inputs): the share of people who anywhere stand out as far as the first does.

    Sizes have long tails, with which a t test marks too many healthy people. This needs only that
    a healthy person be like any control.
    """
    distances = []
    for person, own in enumerate(measures):
        others = np.delete(measures, person, axis=0)
        variances = others.var(axis=0, ddof=1)
        spread = np.sqrt((variances + variances.mean()) / 2)  # steadier than each input's own
        distances.append(np.abs(own - others.mean(axis=0)) / np.where(spread > 0, spread, np.inf))
    return np.mean(np.max(distances, axis=1) >= distances[0][:, None], axis=1)


def _beside_controls(measures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (people, inputs): the first's distance from the mean of the rest, and its 95% margin.

    A further control would lie at (x - mean) / (sd sqrt(1 + 1/n)), which follows t(n - 1).
    """
    controls = np.ma.asarray(measures)[1:]
    n = np.ma.masked_less(controls.count(axis=0), _LEAST_CONTROLS)
    distance = np.ma.filled(measures[0] - controls.sum(axis=0) / n, np.nan)
    spread = controls.std(axis=0, ddof=1) * np.sqrt(1 + 1 / n)
    spread = np.ma.masked_equal(spread, 0).filled(np.nan)
    dof = n.filled(_LEAST_CONTROLS) - 1
    return distance, spread * special.stdtrit(dof, 0.975)


def _warn_of_unusual_noise(noises: np.ndarray) -> None:
    own, controls = noises[0], noises[1:]
    if not controls.min() / _UNUSUAL_NOISE <= own <= controls.max() * _UNUSUAL_NOISE:
        warn(
            f"This person's kernels have {own / np.median(controls):.2g} times the noise of a "
            "typical control's. Sizes include their noise, so a weak input can be marked or missed "
            "for that alone. Record everybody alike, and for equally long."
        )
