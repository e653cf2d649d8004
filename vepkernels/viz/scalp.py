"""Small waveforms placed by position: over the scalp, or over the visual field."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.spatial.distance import pdist

from .maps import check_positions
from .style import GUIDE, MEASURED, RECONSTRUCTED, SERIES, Axis, new_figure, symmetric_limit

_COLOURS = {"measured": MEASURED, "reconstructed": RECONSTRUCTED}


def plot_scalp(evokeds: Mapping[str, mne.Evoked], show: bool) -> Figure:
    """Every sensor's waveforms at its place on the head, seen from above."""
    info = next(iter(evokeds.values())).info
    placed = check_positions(info)
    x, y, z = np.array([info["chs"][row]["loc"][:3] for row in placed]).T
    z = z - 0.04  # metres from the plane of the ears to the centre of the head
    # The distance from the centre of the plot is the angle from the vertex; 1 is the equator.
    points = np.arctan2(np.hypot(x, y), z) / (np.pi / 2) * np.exp(1j * np.arctan2(y, x))
    traces = {name: evoked.data[placed] for name, evoked in evokeds.items()}
    with new_figure(9, 9, show) as figure:
        ax = figure.add_axes((0.02, 0.02, 0.96, 0.93))
        ax.add_patch(Circle((0, 0), 1, fill=False, color=GUIDE))
        ax.plot([-0.1, 0, 0.1], [0.995, 1.1, 0.995], color=GUIDE)
        labels = [info.ch_names[row] for row in placed]
        places = np.column_stack([points.real, points.imag])
        _draw_placed_traces(ax, traces, places, labels, Axis.of(info, placed[0]))
        figure.legend(ax.collections[1:], list(traces), loc="upper center", ncols=len(traces))
    return figure


def plot_placed(
    traces: np.ndarray,
    places: np.ndarray,
    labels: Sequence[str],
    axis: Axis,
    title: str,
    show: bool,
) -> Figure:
    """A trace array: each row of the traces (places, times) at its place (places, 2)."""
    size = 9 if len(places) <= 100 else 13
    with new_figure(size, size, show) as figure:
        ax = figure.add_axes((0.02, 0.02, 0.96, 0.93))
        _draw_placed_traces(ax, {"": traces}, places, labels, axis)
        figure.suptitle(title, x=0.02, ha="left")
    return figure


def _draw_placed_traces(
    ax: Axes,
    traces: Mapping[str, np.ndarray],
    places: np.ndarray,
    labels: Sequence[str],
    axis: Axis,
) -> None:
    """Draw each row of the traces (places, times) at its place (places, 2), with a scale bar."""
    extent = float(np.ptp(places, axis=0).max()) or 1.0
    distances = pdist(places)
    nearest = np.sort(distances[distances > 0])[: max(1, len(places) // 2)]
    width = min(0.9 * float(np.median(nearest)) if nearest.size else extent, extent / 3)
    limit = symmetric_limit(*traces.values())
    gain, n_times = 0.55 * width / limit, next(iter(traces.values())).shape[1]
    x = places[:, :1] + width * np.linspace(-0.5, 0.5, n_times)
    ax.hlines(places[:, 1], x[:, 0], x[:, -1], GUIDE, lw=0.5)
    for number, (name, values) in enumerate(traces.items()):
        lines = np.stack([x, places[:, 1:] + gain * values], axis=-1)
        colour = _COLOURS.get(name, SERIES[number % len(SERIES)])
        ax.add_collection(LineCollection(list(lines), colors=colour, linewidths=0.8))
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
