"""The look that all figures share, and the axes that they are drawn on."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from mne.defaults import DEFAULTS

from ..core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

# Colour-blind readers can tell these apart. Neighbours differ in lightness too, for print in grey.
RECONSTRUCTED = "#B84300"
MEASURED = "#7CC4EE"
SERIES = ("#004C7A", "#E69F00", "#008561", "#CC79A7", "#000000", "#56B4E9")
DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)), (0, (4, 1, 1, 1)), (0, (7, 2)), (0, (2, 2)))
MARKERS = "osD^v<"
GUIDE = "0.82"
SIGNED, UNSIGNED = "RdBu_r", "viridis"

_STYLE: Any = {
    "text.parse_math": False,  # users' names stay text
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # finding a place for each title is slow
    "figure.titlesize": 10,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
}


class Axis(NamedTuple):
    """How data become plotted numbers."""

    sfreq: float
    scale: float = 1e6
    unit: str = "µV"

    @classmethod
    def of(cls, info: mne.Info, row: int = 0) -> "Axis":
        """In the unit that MNE plots this type of channel in."""
        kind = mne.channel_type(info, row)
        unit = DEFAULTS["units"].get(kind, "AU").replace("AU", "a.u.")
        return cls(info["sfreq"], DEFAULTS["scalings"].get(kind, 1.0), unit)

    def milliseconds(self, n_samples: int) -> np.ndarray:
        return 1e3 * np.arange(n_samples) / self.sfreq


@dataclass(frozen=True)
class Sheet:
    """A grid of axes, in a figure of ours or in the caller's, whose layout is left alone."""

    figure: "Figure"
    grid: np.ndarray  # (rows, columns)
    is_ours: bool

    def legend(self, handles: Sequence["Artist"], labels: Sequence[str], **options: Any) -> None:
        """At the top right of our figure, or inside the last of the caller's axes."""
        if self.is_ours:
            usual: Any = {"loc": "upper right", "ncols": min(len(labels), 4)}
            self.figure.legend(handles, labels, **usual | options)
        else:
            self.grid[-1, -1].legend(handles, labels, fontsize="small")

    def colour_bar(self, image: "ScalarMappable", unit: str = "", extend: str = "neither") -> Any:
        """To the right of the grid, which needs a margin of 0.8 inch there."""
        from matplotlib.ticker import MaxNLocator

        if self.is_ours:
            width, height = self.figure.get_size_inches()
            top, bottom = (ax.get_position(original=True) for ax in self.grid[[0, -1], -1])
            length = min(1.6 / height, 0.7 * (top.y1 - bottom.y0))
            low = (top.y1 + bottom.y0 - length) / 2
            bar = self.figure.add_axes((top.x1 + 0.15 / width, low, 0.11 / width, length))
        else:
            bar = self.grid[-1, -1].inset_axes((1.05, 0.15, 0.06, 0.7))
        bar.set_title(unit, loc="left")
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10])
        return self.figure.colorbar(image, cax=bar, ticks=ticks, extend=extend)


@contextmanager
def subplots(
    axes: Any,
    shape: tuple[int, int],
    size: tuple[float, float],
    show: bool,
    *,
    title: str = "",
    left: float = 0.7,
    right: float = 0.2,
    top: float = 0.6,
    bottom: float = 0.5,
    gaps: tuple[float, float] = (0.6, 0.5),
    font_size: float = 9,
    **options: Any,
) -> Iterator[Sheet]:
    """Yield the caller's ``axes`` as a grid of this shape, or else new ones.

    The size, the margins and the gaps (across, down) are in inches. They are fixed because
    Matplotlib's own layout draws everything twice. ``options`` are those of `Figure.subplots`.
    """
    if axes is not None:
        grid = _as_grid(axes, shape)
        figure = grid[0, 0].figure.figure  # the whole, if the axes are in a subfigure
        for ax in grid.flat:  # these were made before our style
            for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
                text.set_parse_math(False)
        with _styled(figure, show, font_size):
            yield Sheet(figure, grid, is_ours=False)
            if title:
                offset = (0, 18 if grid[0, 0].get_title() else 6)
                title = "\n".join(fill(line, 34) for line in title.splitlines())
                grid[0, 0].annotate(title, (0, 1), offset, "axes fraction", "offset points")
        return
    (width, height), (n_rows, n_columns) = size, shape
    across = (width - left - right - gaps[0] * (n_columns - 1)) / n_columns
    down = (height - top - bottom - gaps[1] * (n_rows - 1)) / n_rows
    margins = {"left": left / width, "right": 1 - right / width, "wspace": gaps[0] / across}
    margins |= {"top": 1 - top / height, "bottom": bottom / height, "hspace": gaps[1] / down}
    with new_figure(width, height, show, font_size) as figure:
        if title:
            figure.suptitle(
                title, x=0.08 / width, y=1 - 0.09 / height, ha="left", size=font_size + 1
            )
        grid = figure.subplots(*shape, squeeze=False, gridspec_kw=margins, **options)
        yield Sheet(figure, grid, is_ours=True)


@contextmanager
def new_figure(
    width: float, height: float, show: bool, font_size: float = 9, **options: Any
) -> Iterator["Figure"]:
    """Yield a figure, in inches, to draw on in the shared style."""
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(width, height), **options)
    try:
        with _styled(figure, show, font_size):
            yield figure
    except BaseException:
        plt.close(figure)
        raise


@contextmanager
def _styled(figure: "Figure", show: bool, font_size: float) -> Iterator[None]:
    import matplotlib.pyplot as plt

    from .fonts import find_fonts

    with plt.rc_context(_STYLE | {"font.size": font_size}):
        yield
        find_fonts(figure)
    show_figures(show)


def show_figures(show: bool) -> None:
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()


def _as_grid(axes: Any, shape: tuple[int, int]) -> np.ndarray:
    from matplotlib.axes import Axes

    given = np.array(axes, object).ravel()
    wanted = f"This plot needs {shape[0] * shape[1]} Matplotlib axes"
    remedy = f"Make them with plt.subplots{shape}."
    if not all(isinstance(ax, Axes) for ax in given):
        raise InputError(f"{wanted}, not {axes!r:.60}. {remedy}")
    if len(given) != shape[0] * shape[1]:
        raise InputError(f"{wanted}, not {len(given)}. {remedy}")
    return given.reshape(shape)


def share_scales(figures: Sequence["Figure"]) -> None:
    """Give the corresponding axes of like figures the same limits and colour scale."""
    # Colour bars, which cannot be panned, follow their images.
    plots = ([ax for ax in figure.axes if ax.get_navigate()] for figure in figures)
    for alike in zip(*plots, strict=False):
        for images in zip(*(ax.images for ax in alike), strict=False):
            limits = np.array([image.get_clim() for image in images])
            for image in images:
                image.set_clim(limits.min(), limits.max())
        if not any(ax.images for ax in alike):
            across, down = np.array([[ax.get_xlim(), ax.get_ylim()] for ax in alike]).swapaxes(0, 1)
            for ax in alike:
                ax.set(xlim=(across.min(), across.max()), ylim=(down.min(), down.max()))


def symmetric_limit(*arrays: np.ndarray) -> float:
    """The largest finite size in the arrays; 1 if all are zero."""
    return max(float(np.abs(a[np.isfinite(a)]).max(initial=0)) for a in arrays) or 1.0
