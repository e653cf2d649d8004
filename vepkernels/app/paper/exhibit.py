"""A recomputed figure with its caption and numbers, and the pieces it is drawn from."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...viz.style import GUIDE, MEASURED, new_figure


class Number(NamedTuple):
    where: str
    quantity: str
    paper: str
    ours: str


class Exhibit(NamedTuple):
    title: str
    figure: Figure
    caption: str
    numbers: Sequence[Number] = ()


@contextmanager
def panels(
    n_rows: int, n_columns: int, xlabel: str = "Time (samples)", row_height: float = 1.15
) -> Iterator[tuple[Figure, Any]]:
    """Yield a figure and its axes (rows, columns), to draw on in the shared style."""
    width, height = min(9.0, 3.0 + 2.7 * n_columns), 0.45 + row_height * n_rows
    with new_figure(width, height, show=False, layout="constrained") as figure:
        axes = figure.subplots(n_rows, n_columns, squeeze=False)
        for ax in axes[-1]:
            ax.set_xlabel(xlabel)
        yield figure, axes


def trace(
    ax: Axes, title: str, values: np.ndarray, behind: np.ndarray | None = None, step: int = 0
) -> None:
    """A black waveform over a blue one. ``step`` marks boundaries that many samples apart."""
    if behind is not None:
        ax.plot(behind, color=MEASURED, lw=2.6)
    ax.plot(values, color="black", marker="" if step or len(values) > 20 else ".", ms=4)
    frame(ax, title, len(values), step)


def inputs(ax: Axes, title: str, states: np.ndarray, step: int) -> None:
    """Held levels (steps, inputs): the first input solid, a second dashed."""
    edges = step * np.arange(len(states) + 1)
    for levels, style in zip(states.T, ("-", "--"), strict=False):
        colour = "0.45" if style == "-" else "black"
        ax.stairs(levels, edges, baseline=None, color=colour, ls=style, lw=1.3)
    frame(ax, title, edges[-1], step)


def pulses(ax: Axes, levels: np.ndarray) -> None:
    """Inputs that last one sample, as grey bars."""
    ax.bar(np.arange(len(levels)), levels, width=0.5, color=GUIDE, zorder=0)


def same_scale(axes: Iterable[Axes]) -> None:
    axes = list(axes)
    left, right = min(ax.get_xlim()[0] for ax in axes), max(ax.get_xlim()[1] for ax in axes)
    low, high = min(ax.get_ylim()[0] for ax in axes), max(ax.get_ylim()[1] for ax in axes)
    for ax in axes:
        ax.set(xlim=(left, right), ylim=(low, high))


def frame(ax: Axes, title: str, n_samples: int, step: int = 0) -> None:
    """Title, zero line and step boundaries."""
    for boundary in range(step, n_samples, step) if step else ():
        ax.axvline(boundary, color=GUIDE, lw=0.6, zorder=0)
    ax.axhline(0, color=GUIDE, lw=0.6, zorder=0)
    ax.set_title(title, loc="left")
    ax.set_xlim(-0.5, n_samples)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
