"""Small waveforms placed over the scalp."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from .head import Head, check_positions
from .style import DASHES, GUIDE, MEASURED, RECONSTRUCTED, SERIES, Axis, subplots, symmetric_limit

_STYLES = {"measured": (MEASURED, "-", 1.3), "reconstructed": (RECONSTRUCTED, "-", 0.7)}
_LAYOUT: Any = {"left": 0.15, "right": 0.15, "top": 0.45, "bottom": 0.1}


def plot_scalp(
    evokeds: Mapping[str, mne.Evoked], show: bool, axes: Any = None, *, limit: float | None = None
) -> Figure:
    """Every sensor's waveforms at its place on the head, seen from above."""
    info = next(iter(evokeds.values())).info
    placed = check_positions(info)
    head = Head.of(info, placed)
    traces = {name: evoked.data[placed] for name, evoked in evokeds.items()}
    with subplots(axes, (1, 1), (6.5, 6.5) if head.is_sparse else (9, 9), show, **_LAYOUT) as sheet:
        ax, labels = sheet.grid[0, 0], [info.ch_names[row] for row in placed]
        ax.add_collection(LineCollection(head.outline, colors=GUIDE, linewidths=0.8))
        _draw_placed_traces(ax, traces, head.places, labels, Axis.of(info, placed[0]), limit)
        sheet.legend(ax.collections[2:], list(traces))
    return sheet.figure


def _draw_placed_traces(
    ax: Axes,
    traces: Mapping[str, np.ndarray],
    places: np.ndarray,
    labels: Sequence[str],
    axis: Axis,
    limit: float | None,
) -> None:
    """Draw each row of the traces (places, times) at its place (places, 2), with a scale bar."""
    extent = float(np.ptp(places, axis=0).max()) or 1.0
    distances = pdist(places)
    nearest = np.sort(distances[distances > 0])[: max(1, len(places) // 2)]
    width = min(0.9 * float(np.median(nearest)) if nearest.size else extent, extent / 3)
    limit = limit / axis.scale if limit else symmetric_limit(*traces.values())
    gain, n_times = 0.55 * width / limit, next(iter(traces.values())).shape[1]
    x = places[:, :1] + width * np.linspace(-0.5, 0.5, n_times)
    ax.hlines(places[:, 1], x[:, 0], x[:, -1], GUIDE, lw=0.5)
    for number, (name, values) in enumerate(traces.items()):
        lines = np.stack([x, places[:, 1:] + gain * values], axis=-1)
        number %= len(SERIES)
        colour, dashes, weight = _STYLES.get(name, (SERIES[number], DASHES[number], 0.8))
        ax.add_collection(LineCollection(list(lines), colors=colour, lw=weight, ls=[dashes]))
    size = 9 if len(places) <= 32 else 5.5
    for label, (left, level) in zip(labels, places + width * np.array([0.5, 0.22]), strict=True):
        ax.text(left, level, label, size=size, color="0.35", ha="right")  # peaks come early

    amplitude = float(f"{axis.scale * limit:.1g}")
    left, level = places.min(axis=0) - width * np.array([0.5, 1.3])
    top = level + gain * amplitude / axis.scale
    ax.plot([left, left, left + width], [top, level, level], "k", lw=0.8)
    ax.text(left + 0.06 * width, top, f"{amplitude:g} {axis.unit}", va="top", size=8)
    ax.text(left + 1.06 * width, level, f"{1e3 * n_times / axis.sfreq:.0f} ms", va="center", size=8)
    ax.set_aspect("equal")
    ax.margins(0.03)
    ax.set_axis_off()
