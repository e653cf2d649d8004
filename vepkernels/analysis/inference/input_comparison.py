"""The result of comparing recordings input by input: its table and its figures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import viz
from ...core.errors import listing
from ...core.flip_test.p_values import ALPHA
from ..kernels.summary import html_table
from ..measures.own_slices import OwnSlices
from ..measures.positions import read_places

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_BEYOND = 1.6  # times the end of the window
_MARKED = f"Differs (p ≤ {ALPHA}, corrected over inputs)"


class InputComparison:
    """The result of `compare_inputs`.

    Attributes
    ----------
    differing : tuple of str
        The inputs with a corrected p-value of 0.05 or less.
    p_value : float
        The least of the corrected p-values, which tests "no input differs".
    slice : str
        What was compared, such as "conventional K1".
    window : (start, stop)
        The seconds in which sizes and latencies were measured.
    """

    def __init__(
        self,
        first: OwnSlices,
        values: Sequence[np.ndarray],
        channels: np.ndarray,
        samples: slice,
        measures: pd.DataFrame,
        names: tuple[str, str] = ("first", "second"),
    ) -> None:
        """Each side's values are (inputs, channels, times), and each input has its own channel."""
        self._inputs, self._axis, self._names = first.names, first.estimate.axis(0), names
        n_drawn = min(round(_DRAWN_BEYOND * samples.stop), *(one.shape[2] for one in values))
        self._traces = [one[np.arange(len(channels)), channels, :n_drawn] for one in values]
        labels = {"input": first.names, "ch_name": np.array(first.estimate.info.ch_names)[channels]}
        self._table = pd.concat([pd.DataFrame(labels), measures], axis=1)
        self._differs = (measures["p_value"] <= ALPHA).to_numpy()
        self.differing = tuple(self._table["input"][self._differs])
        self.p_value = float(measures["p_value"].min())
        self.slice = first.label
        self.window = samples.start / self._axis.sfreq, samples.stop / self._axis.sfreq

    def to_data_frame(self) -> pd.DataFrame:
        """One row per ``input``, in volts and seconds.

        ``ratio`` is ``first_rms`` over ``second_rms``, and ``latency_difference`` is how much
        later the first responds. Both are measured at ``ch_name``, and have 95% intervals from
        ``_lower`` to ``_upper``, which are not corrected. ``p_value`` is corrected over the inputs.
        """
        return self._table.copy()

    def plot(
        self,
        positions: Any = None,
        *,
        names: tuple[str, str] | None = None,
        view: str = "field",
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Both sets of traces in one trace array, shaded where they differ.

        ``names`` label the two sides. The other arguments are those of `plot_trace_array`.
        """
        first, second = names or self._names
        sensors = self._table["ch_name"].unique()
        where = "" if len(sensors) == 1 else ", at its best channel"
        return viz.plot_field_traces(
            {first: self._traces[0], second: self._traces[1]},
            self._field(positions, view),
            self._axis,
            f"The {self.slice} of each input{where}",
            show,
            axes,
            shaded={_MARKED: self._differs},
        )

    def plot_field(
        self,
        positions: Any = None,
        *,
        names: tuple[str, str] | None = None,
        view: str = "field",
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """A map of the ratio of sizes, outlined where the sides differ. Arguments as in `plot`.

        An outlined input also shows its difference in latency, if the interval leaves out zero.
        """
        first, second = names or self._names
        table = self._table
        is_unbounded = (table["ratio_lower"] == 0) & np.isinf(table["ratio_upper"])
        is_shifted = table["latency_difference_lower"] * table["latency_difference_upper"] > 0
        lags = table["latency_difference"].where(is_shifted & self._differs)
        title = f"Size of the {self.slice}: {first} over {second}"
        if lags.notna().any():
            title += f"\nNumbers: the milliseconds by which {first} is later"
        return viz.plot_field_ratios(
            table["ratio"].mask(is_unbounded).to_numpy(),
            lags.to_numpy(),
            {_MARKED: self._differs},
            self._field(positions, view),
            title,
            show,
            axes,
        )

    def _field(self, positions: Any, view: str) -> "viz.Field":
        return viz.Field.of(self._inputs, read_places(positions, self._inputs), "equal", view)

    def __repr__(self) -> str:
        count = f"{len(self.differing)} of {len(self._inputs)}"
        return f"<InputComparison | {self.slice}: {count} inputs differ>"

    def _repr_html_(self) -> str:
        return html_table(
            {
                "Slice": self.slice,
                "Window": f"{1e3 * self.window[0]:.0f} to {1e3 * self.window[1]:.0f} ms",
                "Inputs": str(len(self._inputs)),
                "Differing": listing(self.differing) or "none",
            }
        )
