"""Many inputs at a glance: their own slices as a trace array and as a table of peaks."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import viz
from ...core.checks import check_positive
from ...core.errors import InputError
from ...core.stats.many_inputs import best_channel_test
from ..kernels.each_sensor import for_each_sensor
from ..kernels.kernels import Kernels, check_kernels
from .own_slices import OwnSlices, Window, at_good_sensors
from .positions import read_places

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEST = "best"  # in place of a sensor: each input's best channel


def peak_table(
    kernels: Kernels,
    *,
    delays: Sequence[int] | str = (0,),
    signal_window: Window | None = None,
    noise_window: Window | None = None,
    best_channel: bool = False,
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
    best_channel : bool
        Give one row for each input: that of the sensor, or difference of two sensors, with the
        highest ``snr``. If the slice is long enough, the default windows are then those of the
        multifocal VEP [1]_: 45 to 150 ms, and 325 to 430 ms.

    Returns
    -------
    DataFrame
        ``peak`` is the signed value farthest from zero in the signal window, in volts, and
        ``latency`` its time in seconds. ``snr`` is ``rms`` in that window over ``noise_rms``,
        which is pooled over the inputs; it is about 1 where there is no response.
        The best of several channels has more even then. So ``best_channel`` adds ``snr_of_noise``,
        the median that noise alone would have, and ``p_value``, how often noise would reach
        ``snr``. That is not corrected for the number of inputs.

    References
    ----------
    The allowance for picking a channel is this project's own. For named peaks with errors, use
    `measure_peaks`.

    .. [1] Zhang, Hood and colleagues (2002). A signal-to-noise analysis of multifocal VEP
       responses: an objective definition for poor records. doi:10.1023/A:1015220501743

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
    estimate = at_good_sensors(kernels.estimate)
    if best_channel and kernels.method == "regularized":
        raise InputError("Regularized kernels hide their noise. Fit by least squares.")
    slices = OwnSlices.of(estimate, delays)
    if best_channel:
        slices = slices.with_derived()
    signal, noise = slices.windows(signal_window, noise_window, as_vep=best_channel)
    within = slices.values[..., signal]
    at = np.abs(within).argmax(axis=2)
    rms = np.sqrt(np.mean(within**2, axis=2))
    noise_rms = np.sqrt(np.mean(slices.values[..., noise] ** 2, axis=(0, 2)))
    columns = {
        "peak": np.take_along_axis(within, at[..., None], axis=2),
        "latency": (signal.start + at) / kernels.info["sfreq"],
        "peak_to_peak": np.ptp(within, axis=2),
        "rms": rms,
        "noise_rms": np.broadcast_to(noise_rms, rms.shape),
        "snr": rms / np.where(noise_rms > 0, noise_rms, np.nan),
    }
    sensors = slices.estimate.info.ch_names
    index = pd.MultiIndex.from_product([kernels.names, sensors], names=["input", "ch_name"])
    table = pd.DataFrame({key: v.ravel() for key, v in columns.items()}, index).reset_index()
    if not best_channel:
        return table
    best = np.nan_to_num(columns["snr"]).argmax(axis=1)
    table = table.iloc[len(sensors) * np.arange(len(best)) + best].reset_index(drop=True)
    p_values, of_noise = best_channel_test(within, slices.noise(signal, noise))
    return table.assign(snr_of_noise=of_noise, p_value=p_values)


@for_each_sensor
def plot_trace_array(
    kernels: Kernels,
    positions: Mapping[str, Sequence[float]] | Any = None,
    picks: Any = None,
    *,
    delays: Sequence[int] | str = (0,),
    spacing: str = "true",
    view: str = "field",
    tmax: float | None = None,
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
        "best" draws each input at its best channel, as `peak_table` finds it.
    delays : sequence of int | str
        As in `peak_table`.
    spacing : "true" | "equal"
        "equal" moves the inputs along their meridians, so that central traces have room too.
    view : "field" | "retinal"
        As the participant sees the display, or with top and bottom exchanged as on the retina.
    tmax : float | None
        Draw only so many seconds of each slice.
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
    estimate = kernels.estimate
    if isinstance(picks, str) and picks == BEST and BEST not in kernels.ch_names:
        slices = OwnSlices.of(at_good_sensors(estimate), delays).with_derived()
        best = peak_table(kernels, delays=delays, best_channel=True)["ch_name"]
        traces, where = slices.at_channels(best), "its best channel"
    else:
        slices = OwnSlices.of(estimate.picked([estimate.sensor(picks)]), delays)
        traces, where = slices.values[:, 0], slices.estimate.info.ch_names[0]
    if tmax is not None:
        check_positive("tmax", tmax)
        traces = traces[:, slices.samples((0, min(tmax, slices.duration)))]
    field = viz.Field.of(kernels.names, read_places(positions, kernels.names), spacing, view)
    title = f"The {slices.label} of each input at {where}"
    return viz.plot_field_traces({"": traces}, field, slices.estimate.axis(0), title, show, axes)
