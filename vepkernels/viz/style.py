"""The look that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
RECONSTRUCTED = "#D55E00"
MEASURED = "#56B4E9"
SERIES = ("#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00", "#000000")
GUIDE = "0.82"

_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm"), "misc": (1.0, "a.u.")}
_STYLE: Any = {
    "text.parse_math": False,  # users' names stay text
    "font.size": 9,
    "axes.titlesize": 9,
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
        return cls(info["sfreq"], *_UNITS.get(mne.channel_type(info, row), ()))

    def milliseconds(self, n_samples: int) -> np.ndarray:
        return 1e3 * np.arange(n_samples) / self.sfreq


@contextmanager
def new_figure(width: float, height: float, show: bool, **options: Any) -> Iterator[Figure]:
    """Yield a figure, in inches, to draw on in the shared style."""
    with plt.rc_context(_STYLE):
        figure = plt.figure(figsize=(width, height), **options)
        try:
            yield figure
        except BaseException:
            plt.close(figure)
            raise
    if show and plt.get_backend().lower() != "agg":
        plt.show()


def symmetric_limit(*arrays: np.ndarray) -> float:
    """The largest finite size in the arrays; 1 if all are zero."""
    return max(float(np.abs(a[np.isfinite(a)]).max(initial=0)) for a in arrays) or 1.0
