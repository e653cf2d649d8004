"""The power of a planned experiment."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .style import SERIES, subplots

_MOST_DECADES = 3  # with more, only the powers of ten are labelled


def plot_power(
    minutes: np.ndarray,
    powers: np.ndarray,
    level: float,
    aim: tuple[float, float],
    title: str,
    show: bool,
    axes: Any = None,
) -> Figure:
    """``powers`` (3, minutes) has the power and its limits; ``aim`` is a time and its power."""
    with subplots(axes, (1, 1), (5.6, 3.3), show, title=title, top=0.45) as sheet:
        ax = sheet.grid[0, 0]
        ax.plot(minutes, powers[0], color=SERIES[0], lw=1.5, label="predicted")
        ax.fill_between(
            minutes, *powers[1:], color=SERIES[0], alpha=0.18, lw=0, label=f"{level:.0%} interval"
        )
        needed, power = aim
        ax.axhline(power, color="0.4", ls="--", lw=0.7)
        if np.isfinite(needed):
            ax.plot([needed, needed], [0, power], color="0.4", ls="--", lw=0.7)
            label = f"{needed:.1f} min" if needed < 10 else f"{needed:,.0f} min"
            ax.annotate(label, (needed, 0), (4, 4), textcoords="offset points")
        ax.set(xscale="log", xlim=minutes[[0, -1]], ylim=(0, 1.02))
        ax.set(xlabel="Stimulus time (min)", ylabel="Power of the pooled test")
        is_narrow = np.log10(minutes[-1] / minutes[0]) < _MOST_DECADES
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.legend(loc="best")
    return sheet.figure
