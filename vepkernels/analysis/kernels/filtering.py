"""MNE's filters, along the time of each slice."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import mne
import numpy as np
import scipy

from ...core.checks import check_size
from ...core.errors import check_choice, warn
from ...recording.mixing import explained
from ...recording.sensors import good_sensors
from .estimate import Estimate

_PADS = ("constant", "edge", "reflect", "symmetric", "wrap")
_FIRST_REACH = 1024  # samples to each side of an impulse
_DIED_AWAY = 1e-10  # of the impulse response's peak
_MOST_CUT_OFF = 0.1  # of the filtered slices' root mean square


def filtered(estimate: Estimate, step: Callable[[mne.Evoked], object], pad: str) -> Estimate:
    """Convolve each slice, and its errors, with the impulse response of a step of MNE's."""
    check_choice("pad", pad, _PADS)
    info, rows, impulse_response = _impulse_response(estimate.info, step)
    matrix_of = cache(lambda n_times, mode: _filter_matrix(impulse_response, n_times, mode))

    def along_slices(values: np.ndarray) -> np.ndarray:
        """For (channels, kernels, ..., points)."""
        result = values.copy()
        for term, columns in estimate.model.columns.items():
            steps = np.moveaxis(values[rows, columns], 1, -2)
            series = steps.reshape(*steps.shape[:-2], -1)
            # The bias recurs at every step, so it has no ends.
            matrix = matrix_of(series.shape[-1], pad if term else "wrap")
            result[rows, columns] = np.moveaxis((series @ matrix.T).reshape(steps.shape), -2, 1)
        return result

    errors = estimate.errors
    if errors:
        centre = None if errors.centre is None else along_slices(errors.centre)
        errors = replace(errors, values=along_slices(errors.values), centre=centre)
    share = _share_cut_off(estimate, rows[good_sensors(info)[rows]], impulse_response)
    if share > _MOST_CUT_OFF:
        warn(
            f"This filter spreads {share:.0%} of the slices' amplitude past their ends, where it "
            "is cut off. So reconstructions will differ from the filtered recording. Filter the "
            "recording and fit again, with a memory that holds the longer responses."
        )
    return replace(estimate, info=info, values=along_slices(estimate.values), errors=errors)


def _impulse_response(
    info: mne.Info, step: Callable[[mne.Evoked], object]
) -> tuple[mne.Info, np.ndarray, np.ndarray]:
    """The Info after a step, the rows that it filters, and its whole response, centred on lag 0."""
    reach = _FIRST_REACH
    while True:
        check_size(2 * reach * info["nchan"], "A filter this long", "Filter the recording instead.")
        impulses = np.zeros((info["nchan"], 2 * reach + 1))
        impulses[:, reach] = 1.0
        probe = mne.EvokedArray(impulses.copy(), info, verbose="error")
        with explained("filter"):
            step(probe)
        rows = np.flatnonzero((probe.data != impulses).any(axis=1))
        response = probe.data[rows[0] if len(rows) else 0]
        tails = np.delete(response, slice(reach // 2, -reach // 2))
        if np.abs(tails).max() <= _DIED_AWAY * np.abs(response).max():
            return probe.info, rows, response
        reach *= 4


def _filter_matrix(impulse_response: np.ndarray, n_times: int, pad: Any) -> np.ndarray:
    """(times, times): y[t] = sum over lags k of h[k] x[t - k], with x padded as by `numpy.pad`."""
    width = len(impulse_response)
    # Which sample stands at each place of the padded series, counted from 1; 0 for a zero.
    sources = np.pad(np.arange(1, n_times + 1), width // 2, pad)
    weights = impulse_response[::-1]
    return np.array(
        [np.bincount(sources[at : at + width], weights, n_times + 1)[1:] for at in range(n_times)]
    )


def _share_cut_off(estimate: Estimate, rows: np.ndarray, impulse_response: np.ndarray) -> float:
    """The amplitude that falls outside the slices, over the whole, at the best filtered sensor."""
    if not len(rows):
        return 0.0
    kernels = estimate.values[rows[np.argmax(estimate.strength[rows])]]
    reach, outside, whole = len(impulse_response) // 2, 0.0, 0.0
    for term in estimate.model.slices[1:]:
        if len(term) == len(estimate.model.slices[1]):  # higher orders are mostly noise
            series = kernels[estimate.model.columns[term]].ravel()
            power = scipy.signal.fftconvolve(series, impulse_response) ** 2
            outside += power[:reach].sum() + power[-reach:].sum()
            whole += power.sum()
    return float(np.sqrt(outside / whole)) if whole else 0.0
