"""How well the triggers fit the clock."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from .style import GUIDE, SERIES, new_figure

_LEAST_RANGE = 1.0  # ms; rounding errors should not fill the plot


def plot_residuals(runs: Mapping[str, tuple[np.ndarray, np.ndarray]], show: bool) -> Figure:
    """Each run's residuals against its trigger times, both in seconds."""
    limit = max(_LEAST_RANGE, *(1.1e3 * np.abs(errors).max() for _, errors in runs.values()))
    with new_figure(7.5, 2.6, show, layout="constrained") as figure:
        ax = figure.subplots()
        ax.axhline(0, color=GUIDE, lw=0.6)
        dots = [
            ax.plot(times, 1e3 * errors, ".", color=colour, ms=4)[0]
            for (times, errors), colour in zip(runs.values(), cycle(SERIES))
        ]
        ax.set(xlabel="Time in the recording (s)", ylabel="Residual (ms)", ylim=(-limit, limit))
        if 1 < len(runs) <= len(SERIES):
            figure.legend(dots, list(runs), loc="outside upper left", fontsize=7)
    return figure
