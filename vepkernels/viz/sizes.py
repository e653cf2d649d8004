"""The size of a response against the level of its condition."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .style import SERIES, Axis, subplots

_MOST_TICKS = 8


def plot_sizes(
    levels: np.ndarray | None,
    sizes: np.ndarray,
    axis: Axis,
    title: str,
    show: bool,
    axes: Any = None,
) -> Figure:
    """Sizes (sides, 3), each a value with its limits. Without levels, two stand side by side."""
    places = np.arange(len(sizes)) if levels is None else levels
    order = np.argsort(places, kind="stable")
    value, lower, upper = axis.scale * sizes[order].T
    title = fill(title, 52)
    layout: Any = {"title": title, "top": 0.4 + 0.17 * title.count("\n")}
    with subplots(axes, (1, 1), (4.2, 3.4), show, **layout) as sheet:
        ax = sheet.grid[0, 0]
        line = "none" if levels is None else "-"
        ax.vlines(places[order], lower, upper, color=SERIES[0])
        ax.plot(places[order], value, marker="o", ms=4, ls=line, color=SERIES[0], clip_on=False)
        ax.set(ylim=(0, 1.08 * upper.max() or 1), ylabel=f"RMS without noise ({axis.unit})")
        if levels is None:
            ax.set(xlim=(-0.5, 1.5), xticks=places, xticklabels=["first", "second"])
        else:
            ax.set_xlabel("Level")
            spacing = np.diff(np.unique(levels)).min() / np.ptp(levels)
            if spacing >= 1 / _MOST_TICKS:
                ax.set_xticks(levels, [f"{level:.4g}" for level in levels])
    return sheet.figure
