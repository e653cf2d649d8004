"""The waveforms that a test sets against each other: their weights, sizes and latencies."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core.coding import SIGNED_CODINGS
from ...core.errors import DoubtWarning, InputError, listing
from ...core.stats.likeness import Likeness, likeness
from ...core.stats.sizes import Interval, Noisy, size_interval, size_ratio
from ...stimulus.stimulus import Stimulus
from ..kernels.estimate import Estimate
from ..kernels.kernels import Kernels
from ..kernels.reconstruction import Reconstruction
from ..kernels.waveforms import picked_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Of the larger response. Simulated adaptation over 2 s made a sixth, in the paper's design.
_MOST_BIAS = 1 / 4


def side_weights(levels: np.ndarray | None) -> np.ndarray:
    """(sides,) for first minus second, or for the least-squares slope on the levels.

    The slope of waveforms y on levels x is ``Σ (x - mean x) y / Σ (x - mean x)²``.
    """
    if levels is None:
        return np.array([1.0, -1.0])
    centred = levels - levels.mean()
    centred[np.abs(centred) < 1e-12 * np.ptp(levels)] = 0.0
    return centred / np.sum(centred**2)


def ends_of(levels: np.ndarray | None) -> tuple[int, int]:
    """The two sides of a ratio: of a trend, the lowest level and the highest."""
    return (0, 1) if levels is None else (int(levels.argmin()), int(levels.argmax()))


def conditions_and_levels(first: Any, second: Any, levels: Any) -> tuple[list[Any], np.ndarray]:
    """The arguments of a trend, checked."""
    if second is not None or not isinstance(first, list | tuple) or len(first) < 2:
        raise InputError("With levels, first must list two conditions or more. Give no second.")
    try:
        numbers = np.array(levels, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (len(first),) or not np.isfinite(numbers).all():
        raise InputError(f"levels must hold one number for each of the {len(first)} conditions.")
    if np.ptp(numbers) == 0:
        raise InputError("The levels are all the same, so they have no trend. Give others.")
    return list(first), numbers


def inputs_shown_alike(result: Any, inputs: Any) -> Reconstruction:
    """A response in which two inputs' groups can be compared. Kernels give that to one step on."""
    if not isinstance(result, Kernels | Reconstruction):
        raise InputError("To compare two inputs, give Kernels or a Reconstruction.")
    names = result.estimate.model.names
    is_pair = isinstance(inputs, list | tuple) and len(inputs) == 2 and inputs[0] != inputs[1]
    if not is_pair or not all(one in names for one in inputs):
        raise InputError(f"inputs must be two of {listing(names)}, not {inputs!r}.")
    columns = [names.index(one) for one in inputs]
    if isinstance(result, Kernels):
        states = np.zeros((result.memory, len(names)), int)
        states[0, columns] = 1
        kernels = result.to_coding("B01") if result.coding in SIGNED_CODINGS else result
        return kernels.reconstruct(Stimulus(states, names=names, history="rest"))
    if not np.array_equal(*result.stimulus.states.T[columns]):
        raise InputError(
            f"{' and '.join(inputs)} differ in this stimulus, so their groups would differ even "
            "if they evoked the same. Reconstruct one that shows them alike, or give the kernels."
        )
    return result


def bias_between(fits: Iterable[Estimate], inputs: Sequence[str]) -> str:
    """Why the stimulus could make two inputs seem to differ; "" if it could not."""
    for fit in fits:
        pair = tuple(sorted(map(fit.model.names.index, inputs)))
        if fit.shown and pair in fit.shown.copies:
            return "one input's sequence repeats the other's a few steps later"
    return ""


def within_window(window: Any, n_times: int, sfreq: float) -> np.ndarray:
    """(times,) True from a window's start to its stop, both included; everywhere without one."""
    if window is None:
        return np.ones(n_times, bool)
    try:
        start, stop = map(float, window)
    except (TypeError, ValueError):
        raise InputError(f"window must be (start, stop) in seconds, not {window!r}.") from None
    samples = np.arange(n_times)
    inside = (samples >= start * sfreq - 1e-6) & (samples <= stop * sfreq + 1e-6)
    if not (inside.any() and start >= 0 and stop * sfreq <= n_times + 1):
        raise InputError(
            f"The window from {start:g} to {stop:g} s must hold a sample, and lie within the "
            f"waveform, which lasts {n_times / sfreq:.4g} s. Give it in seconds."
        )
    return inside


@dataclass(frozen=True, eq=False, kw_only=True)
class Sides(ABC):
    info: mne.Info
    inside: np.ndarray  # (times,) the window
    levels: np.ndarray | None = None  # (sides,) of a trend
    is_picked: bool = False  # whether only sensors that were named beforehand are tested
    bias: str = ""  # why two equal inputs could seem to differ a little, if they could

    @abstractmethod
    def at(self, rows: np.ndarray) -> list[Noisy]:
        """Each side at some sensors, laid end to end, over all times."""

    @abstractmethod
    def share_noise(self, one: int, other: int) -> bool:
        """Whether two sides' draws of noise come from the same blocks or subjects."""

    @property
    def window(self) -> tuple[float, float]:
        """The first and the last time that is tested, in seconds."""
        first, last = np.flatnonzero(self.inside)[[0, -1]] / self.info["sfreq"]
        return float(first), float(last)

    @property
    def when(self) -> str:
        """The end of a phrase that names any window."""
        start, stop = self.window
        return "" if self.inside.all() else f" from {1e3 * start:.0f} to {1e3 * stop:.0f} ms"

    @property
    def scope(self) -> str:
        """What the test covers."""
        if self.is_picked:
            return f"at {listing(self.info.ch_names, 3)}{self.when}"
        return f"over all sensors{self.when or ' and times'}"

    def sizes(self, picks: Any, level: float) -> np.ndarray:
        """(sides, 3): each amplitude with its lower and upper limit."""
        return np.array([size_interval(wave, level) for wave in self._in_window(picks)])

    def ratio(self, picks: Any, level: float) -> Interval:
        waves = self._in_window(picks)
        first, second = ends_of(self.levels)
        return size_ratio(waves[first], waves[second], level, self.share_noise(first, second))

    def likeness(self, picks: Any, level: float = 0.95) -> Likeness:
        waves = self._in_window(picks)
        first, second = ends_of(self.levels)
        return likeness(
            waves[first],
            waves[second],
            self.info["sfreq"],
            np.random.default_rng(0),
            is_paired=self.share_noise(first, second),
            level=level,
        )

    def doubt(self, sensor: str) -> DoubtWarning | None:
        """Whether a difference that was found at this sensor could be as small as that bias."""
        if not self.bias:
            return None
        first, second = self._in_window(sensor)
        difference = Noisy(first.values - second.values, first.draws - second.draws, first.dof)
        apart, *sizes = (size_interval(one, 0.95) for one in (difference, first, second))
        if apart.lower > _MOST_BIAS * max(size.value for size in sizes):
            return None
        message = (
            f"Cannot tell whether the inputs differ, because {self.bias}. What outlasts the memory "
            "then lands unevenly on them, and can make a difference as small as this one. Design "
            "new stimuli with subject=."
        )
        return DoubtWarning(message, self.bias)

    def plot_sizes(self, picks: Any, what: str, show: bool, axes: Any = None) -> "Figure":
        rows = self.rows(picks)
        where = listing(np.array(self.info.ch_names)[rows], 3)
        title = f"{what} at {where}{self.when}, with 95% intervals"
        axis = viz.Axis.of(self.info, rows[0])
        return viz.plot_sizes(self.levels, self.sizes(picks, 0.95), axis, title, show, axes)

    def rows(self, picks: Any) -> np.ndarray:
        rows = picked_rows(self.info, picks)
        if len(kinds := set(np.array(self.info.get_channel_types())[rows])) > 1:
            raise InputError(f"Pick sensors of one type, not {listing(sorted(kinds))}.")
        return rows

    def _in_window(self, picks: Any) -> list[Noisy]:
        rows = self.rows(picks)
        kept = np.tile(self.inside, len(rows))
        return [Noisy(one.values[kept], one.draws[:, kept], one.dof) for one in self.at(rows)]


class Compared:
    """What a test of two or more waveforms tells of their sizes, within any window that it has."""

    sides: Sides | None = None

    def ratio(self, picks: Any = None, level: float = 0.95) -> Interval:
        """The first amplitude over the second, as ``(value, lower, upper)``.

        An amplitude is the root mean square over time and the picked sensors, less its noise.
        The upper limit is infinite if the second response could be nothing. Of a trend, it is the
        amplitude at the lowest level over that at the highest.
        """
        return self._sides_held().ratio(picks, level)

    def latency_difference(self, picks: Any = None, level: float = 0.95) -> Interval:
        """The seconds by which the first waveform is later, as ``(value, lower, upper)``.

        It is the shift of up to 40 ms at which the two correlate best at one sensor, so it has a
        meaning only if they have one shape. It is NaN if either could be noise.
        """
        sides = self._sides_held()
        if len(sides.rows(picks)) > 1:
            raise InputError("A latency belongs to one sensor. Name it in picks.")
        return sides.likeness(picks, level).latency_difference

    def sizes(self, picks: Any = None, level: float = 0.95) -> pd.DataFrame:
        """A row for each waveform: any ``level``, and its ``rms`` with ``lower`` and ``upper``."""
        sides = self._sides_held()
        table = pd.DataFrame(sides.sizes(picks, level), columns=["rms", "lower", "upper"])
        if sides.levels is not None:
            table.insert(0, "level", sides.levels)
        return table

    def plot_sizes(self, picks: Any = None, *, axes: Any = None, show: bool = True) -> "Figure":
        """Each amplitude with its 95% interval, against its level if this is a trend."""
        return self._sides_held().plot_sizes(picks, "Size", show, axes)

    def _sides_held(self) -> Sides:
        if self.sides is None:
            raise InputError("This test is of one waveform. Give it two, or a trend, to compare.")
        return self.sides
