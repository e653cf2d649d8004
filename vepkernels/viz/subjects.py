"""How alike the subjects of a study are."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from .style import GUIDE, RECONSTRUCTED, SERIES, new_figure

Points = tuple[Sequence[str], np.ndarray, np.ndarray]  # names, (size, r) of each, and flags


def plot_subjects(conditions: Mapping[str, Points], show: bool) -> Figure:
    """A row per condition, with each subject's likeness to the others and relative size."""
    n_subjects = max(len(names) for names, _, _ in conditions.values())
    sizes, r = np.nan_to_num(np.vstack([values for _, values, _ in conditions.values()])).T
    width = min(11.0, 4.5 + 0.4 * n_subjects)
    with new_figure(width, 0.6 + 2.1 * len(conditions), show, layout="constrained") as figure:
        grid = figure.subplots(len(conditions), 2, squeeze=False)
        for (name, (names, values, flagged)), axes in zip(conditions.items(), grid, strict=True):
            colours = np.where(flagged, RECONSTRUCTED, SERIES[0])
            for ax, column in zip(axes, values.T[::-1], strict=True):
                ax.scatter(range(len(names)), column, c=colours, zorder=2)
                ax.set_xticks(range(len(names)), names, rotation=90, fontsize=7)
                ax.set_title(name)
            axes[0].set(ylabel="r with the others", ylim=(min(0, r.min()) - 0.05, 1.05))
            axes[1].axhline(1, color=GUIDE, lw=0.6)
            axes[1].set(ylabel="Relative size", ylim=(0, 1.1 * max(sizes.max(), 1)))
    return figure
