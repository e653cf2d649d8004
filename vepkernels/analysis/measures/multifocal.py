"""Many inputs at a glance: their own slices as a trace array and as a table of peaks."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import viz
from ...core import signatures as sig
from ...core.errors import InputError
from ...recording.sensors import good_sensors
from ..kernels.each_sensor import for_each_sensor
from ..kernels.kernels import Kernels, check_kernels
from .positions import read_positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Window = tuple[float, float]


def peak_table(
    kernels: Kernels,
    *,
    delays: Sequence[int] | str = (0,),
    signal_window: Window | None = None,
    noise_window: Window | None = None,
) -> pd.DataFrame:
    """Peak amplitude, latency and signal-to-noise ratio of each input at each good sensor.

    Parameters
    ----------
    kernels : Kernels
    delays : sequence of int | str
        Which of each input's own slices: (0,) is first order, (0, 1) the first of second order.
        Or "K1", "K2.1" or "K2.2".
    signal_window : (start, stop) | None
        Seconds. Default: the first half of the slice.
    noise_window : (start, stop) | None
        Seconds in which no response is left. Default: as long, at the end of the slice.

    Returns
    -------
    DataFrame
        ``peak`` is the signed value farthest from zero in the signal window, in volts, and
        ``latency`` its time in seconds. ``snr`` is ``rms`` in that window over ``noise_rms``,
        which is pooled over the inputs; it is about 1 where there is no response.

    Notes
    -----
    This summary is this project's own. For named peaks with errors, use `measure_peaks`.

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["left", "right"], memory=2, order=1, step=0.1)
    >>> system = vk.LNSystem([[0.2, 0.5, 0.3], [0.1, 0.2, 0.3]], k=1, sfreq=100)
    >>> kernels = vk.fit_kernels(system.record(stimulus), stimulus, memory=2, order=1)
    >>> vk.peak_table(kernels)["input"].tolist()
    ['left', 'right']
    """
    check_kernels(kernels, "peak_table")
    good = good_sensors(kernels.info)
    slices = _own_slices(kernels, delays)[:, good]
    sfreq, n_times = kernels.info["sfreq"], slices.shape[2]
    signal = _samples(signal_window, sfreq, n_times) or slice(0, n_times // 2)
    at_end = slice(n_times - (signal.stop - signal.start), n_times)
    noise = _samples(noise_window, sfreq, n_times) or at_end
    if signal.stop == 0 or max(signal.start, noise.start) < min(signal.stop, noise.stop):
        raise InputError(
            f"A slice of {1e3 * n_times / sfreq:.0f} ms has no room for a noise window apart from "
            "the signal window. Give windows that do not overlap, or fit a longer memory."
        )
    within = slices[..., signal]
    at = np.abs(within).argmax(axis=2)
    rms = np.sqrt(np.mean(within**2, axis=2))
    noise_rms = np.sqrt(np.mean(slices[..., noise] ** 2, axis=(0, 2)))
    columns = {
        "peak": np.take_along_axis(within, at[..., None], axis=2),
        "latency": (signal.start + at) / sfreq,
        "peak_to_peak": np.ptp(within, axis=2),
        "rms": rms,
        "noise_rms": np.broadcast_to(noise_rms, rms.shape),
        "snr": rms / np.where(noise_rms > 0, noise_rms, np.nan),
    }
    sensors = np.array(kernels.info.ch_names)[good].tolist()
    index = pd.MultiIndex.from_product([kernels.names, sensors], names=["input", "ch_name"])
    return pd.DataFrame({key: v.ravel() for key, v in columns.items()}, index).reset_index()


@for_each_sensor
def plot_trace_array(
    kernels: Kernels,
    positions: Mapping[str, Sequence[float]] | Any = None,
    picks: Any = None,
    *,
    delays: Sequence[int] | str = (0,),
    axes: Any = None,
    show: bool = True,
) -> "Figure":
    """Draw one slice of every input at that input's position, on one scale.

    Parameters
    ----------
    kernels : Kernels
    positions : dict | array, shape (inputs, 2) | path | DataFrame | None
        (x, y) by input name or in the inputs' order; x is rightward and y upward, in any unit.
        Or a table, as in `average_regions`. Default: rows, in reading order.
    picks : str | list of str | None
        The sensor. Default: the one that the kernels fit best. A list gives a list of figures.
    delays : sequence of int | str
        As in `peak_table`.
    axes : matplotlib.axes.Axes | None
        Where to draw.
    show : bool

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["left", "right"], memory=2, order=1, step=0.1)
    >>> system = vk.LNSystem([[0.2, 0.5, 0.3], [0.1, 0.2, 0.3]], k=1, sfreq=100)
    >>> kernels = vk.fit_kernels(system.record(stimulus), stimulus, memory=2, order=1)
    >>> figure = vk.plot_trace_array(kernels, {"left": (-1, 0), "right": (1, 0)}, show=False)
    """
    check_kernels(kernels, "plot_trace_array")
    row = kernels.estimate.sensor(picks)
    traces, places = _own_slices(kernels, delays)[:, row], checked_places(positions, kernels.names)
    title = f"{kernels.coding} slice ({','.join(map(str, sig.named_delays(delays)))}) of each input"
    title += f" at {kernels.info.ch_names[row]}"
    if positions is None:
        title += ", in reading order: no positions were given"
    axis = kernels.estimate.axis(row)
    return viz.plot_placed(traces, places, kernels.names, axis, title, show, axes)


def checked_places(positions: Any, names: Sequence[str]) -> np.ndarray:
    """(inputs, 2)"""
    if positions is None:
        rows, columns = np.divmod(np.arange(len(names)), np.ceil(np.sqrt(len(names))))
        return np.column_stack([columns, -rows])
    return read_positions(positions, names)[["x", "y"]].to_numpy()


def _own_slices(kernels: Kernels, delays: Sequence[int] | str) -> np.ndarray:
    """(inputs, channels, times)"""
    model = kernels.estimate.model
    terms = [model.find({name: delays}) for name in model.names]
    if not terms[0]:
        raise InputError("delays is empty. Give those of an input's own slice, such as (0,).")
    columns = (model.columns[term] for term in terms)
    values = kernels.estimate.values
    return np.array([values[:, one].reshape(len(values), -1) for one in columns])


def _samples(window: Window | None, sfreq: float, n_times: int) -> slice | None:
    if window is None:
        return None
    times = list(window) if isinstance(window, list | tuple | np.ndarray) else []
    if len(times) != 2 or not all(isinstance(t, Real) and np.isfinite(float(t)) for t in times):
        raise InputError(f"A window must be a start and a stop in seconds, not {window!r}.")
    start, stop = (int(np.ceil(time * sfreq - 1e-6)) for time in window)
    if not 0 <= start < stop <= n_times:
        raise InputError(
            f"The window {tuple(window)} is not within the slice. Give its start and stop in "
            f"seconds, from 0 to {n_times / sfreq:.4g}."
        )
    return slice(start, stop)
