"""Held-out accuracy against the size of the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .style import GUIDE, MARKERS, SERIES, subplots

Size = tuple[int, int | str | None]  # memory, and order or kinds of slice; None is no limit


def plot_accuracy(
    accuracy: Mapping[Size, float],
    best: Size | None,
    ceiling: float,
    title: str,
    show: bool,
    axes: Any = None,
) -> Figure:
    """Accuracy against memory at each order, and against order at one memory."""
    memories = sorted({memory for memory, _ in accuracy})
    orders = list(dict.fromkeys(order for _, order in accuracy))
    labels = ["all" if order is None else str(order).replace(" + ", "\n") for order in orders]
    scored = {size: r for size, r in accuracy.items() if np.isfinite(r)}
    memory = (best or max(scored, key=scored.__getitem__, default=(memories[0], None)))[0]
    layout: Any = {"right": 1.4, "top": 0.4, "bottom": 0.7, "gaps": (0.2, 0), "sharey": True}
    if any(isinstance(order, str) for order in orders):
        layout |= {"right": 2.1, "bottom": 0.95}
    layout |= {"width_ratios": (3, 2), "title": title}
    with subplots(axes, (1, 2), (8.2, 3.2), show, **layout) as sheet:
        left, right = sheet.grid[0]
        at_memory = [accuracy.get((memory, order), np.nan) for order in orders]
        for number, order in enumerate(orders):
            values = [accuracy.get((one, order), np.nan) for one in memories]
            style = {
                "color": SERIES[number % len(SERIES)],
                "marker": MARKERS[number % len(MARKERS)],
            }
            if np.isfinite(values).any():
                name = f"order {order}" if isinstance(order, int) else order or "all orders"
                left.plot(memories, values, ms=3.5, label=name, zorder=20 - number, **style)
            right.plot(number, at_memory[number], ms=4.5, zorder=3, **style)
        n_orders = sum(not isinstance(order, str) for order in orders)
        right.plot(at_memory[:n_orders], color="0.5")
        right.set_xticks(range(len(orders)), labels)
        right.set(xlabel=f"Order, at memory {memory}", xlim=(-0.5, len(orders) - 0.5))
        left.set(xlabel="Memory (steps)", ylabel="Held-out r, beyond the mean step")
        left.set_xlim(memories[0] - 0.5, memories[-1] + 0.5)
        left.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        for ax in (left, right):
            _draw_guides(ax, ceiling)
        if best:
            for ax, place in ((left, memory), (right, orders.index(best[1]))):
                ax.plot(place, accuracy[best], "o", ms=11, mfc="none", mec="k", label="best")
        low, high = left.get_ylim()
        left.set_ylim(*((min(low, -0.1), max(high, 0.1)) if best is None else (low, high)))
        right.set_ylim(left.get_ylim())
        sheet.legend(*left.get_legend_handles_labels(), loc="center right", ncols=1)
        if notes := _notes(len(accuracy) - len(scored), len(accuracy), ceiling):
            left.annotate(notes, (0, 0), (0, -44), "axes fraction", "offset points", color="0.35")
    return sheet.figure


def _draw_guides(ax: Axes, ceiling: float) -> None:
    ax.axhline(0, color=GUIDE, lw=0.6, zorder=0)
    if np.isfinite(ceiling):
        ax.axhline(ceiling, color="0.3", ls="--", label="noise ceiling")


def _notes(n_missing: int, n_models: int, ceiling: float) -> str:
    notes = []
    if n_missing:
        notes.append(f"Not shown: {n_missing} of {n_models} models, undetermined or too large.")
    if not np.isfinite(ceiling):
        notes.append("No noise ceiling: the stimulus does not repeat.")
    return " ".join(notes)
