"""Waveforms with their named peaks."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import GUIDE, RECONSTRUCTED, Axis, subplots
from .traces import Trace, trace_limit


def plot_peaks(
    traces: Mapping[str, Trace],
    table: pd.DataFrame,
    windows: Mapping[str, Mapping[str, tuple[float, float, int]]],
    start: float,
    axis: Axis,
    title: str,
    show: bool,
    axes: Any = None,
) -> Figure:
    """One plot per waveform, on one scale. The table and the windows hold each one's peaks."""
    n_columns = min(len(traces), 2 if len(traces) == 4 else 3 if len(traces) <= 9 else 4)
    shape = (-(-len(traces) // n_columns), n_columns) if axes is None else (1, len(traces))
    size = max(5.5, min(9.5, 0.8 + 3.2 * n_columns)), 0.9 + 1.9 * shape[0]
    last = max(window[1] for own in windows.values() for window in own.values())
    limit = 1.3 * trace_limit(traces.values(), axis)
    if table["at_edge"][table["waveform"].isin(traces)].any():
        title += "\nHollow: on the edge of its window, so not a peak"
    with subplots(axes, shape, size, show, title=title, top=0.8, gaps=(0.3, 0.45)) as sheet:
        for spare in sheet.grid.flat[len(traces) :]:
            spare.remove()
        for place, (name, trace) in enumerate(traces.items()):
            ax = sheet.grid.flat[place]
            times = 1e3 * start + axis.milliseconds(len(trace.values))
            ax.axhline(0, color=GUIDE, lw=0.6, zorder=0)
            if trace.band is not None:
                ax.fill_between(times, *axis.scale * trace.band, color="k", alpha=0.2, lw=0)
            ax.plot(times, axis.scale * trace.values, "k")
            for _, peak in table[table["waveform"] == name].iterrows():
                _draw_peak(ax, peak, windows[name][peak["peak"]], axis.scale)
            # A long slice would squeeze its peaks into a corner.
            end = min(times[-1], 2e3 * last - times[0])
            ax.set(xlim=(times[0], end), ylim=(-limit, limit))
            ax.set_title(fill(name, 36), fontsize=8, pad=3)
            left = place % n_columns == 0 or not sheet.is_ours
            bottom = place >= len(traces) - n_columns or not sheet.is_ours
            ax.set(ylabel=axis.unit * left, xlabel="Time (ms)" * bottom)
            ax.tick_params(labelleft=left, length=2)
    return sheet.figure


def _draw_peak(ax: Axes, peak: pd.Series, window: tuple[float, float, int], scale: float) -> None:
    """A trough's window is shaded below zero, and a crest's above."""
    start, stop, sign = window
    ax.axvspan(1e3 * start, 1e3 * stop, 0.5, 0.5 + sign / 2, color="#FBEBD9", lw=0, zorder=0)
    height, align = (0.98, "top") if sign > 0 else (0.02, "bottom")
    where: Any = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": align}
    ax.text(500 * (start + stop), height, peak["peak"], size=8, **where)
    x, y = 1e3 * peak["latency"], scale * peak["amplitude"]
    if "latency_error" in peak:
        across = 1e3 * np.array([peak["latency_lower"], peak["latency_upper"]])
        up = scale * np.array([peak["amplitude_lower"], peak["amplitude_upper"]])
        ax.plot(across, [y, y], [x, x], up, color=RECONSTRUCTED, lw=0.9)
    ax.plot(x, y, "o", color=RECONSTRUCTED, mfc="w" if peak["at_edge"] else RECONSTRUCTED, ms=4)
