"""Named peaks, such as N70 and P100: their amplitudes and latencies, with errors."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
import pandas as pd
import scipy

from ... import viz
from ...core import signatures as sig
from ...core.errors import InputError, check_choice, listing, warn
from ...core.model import Model
from ...core.stats.deviations import Spread
from ..kernels.each_sensor import for_each_sensor
from ..kernels.estimate import Estimate
from ..kernels.kernels import Kernels, as_list
from ..kernels.reconstruction import Reconstruction, at_sensors
from ..kernels.summary import html_table
from ..kernels.waveforms import SHADED_LEVEL, Waveforms, picked_rows
from ..periodic.measured import measured_waveforms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNS = {"pos": 1, "neg": -1}
_POLARITY_OF_INITIAL = {"P": "pos", "N": "neg"}
_MEASURES = ("amplitude", "latency", "peak_to_peak")
_LEAST_SAMPLES = 3  # with fewer, every peak lies on an edge
_LEAST_HALVINGS = 64
_MOST_DRAWN = 24


class Window(NamedTuple):
    start: float
    stop: float
    sign: int


class Peaks:
    """The result of `measure_peaks`.

    Attributes
    ----------
    info : mne.Info
    windows : dict
        By name, the start and stop in seconds, and the sign of the peak.
    waveforms : tuple of str
        The slices or groups that were measured.
    """

    def __init__(
        self, source: Any, keys: dict[str, Any], windows: dict[str, Window], rows: np.ndarray
    ) -> None:
        self._source, self._keys, self._rows = source, keys, rows
        self.windows, self.waveforms = windows, tuple(keys)
        self._start = source.times[0] if isinstance(source, mne.Evoked) else 0.0
        find = self._at(rows)
        self.info = find(self.waveforms[0]).info
        tables = (self._measure(name, find(name)) for name in keys)
        self._table = pd.concat(tables, ignore_index=True)

    def to_data_frame(self, picks: Any = None) -> pd.DataFrame:
        """One row per waveform, good sensor and peak, in volts and seconds.

        ``peak_to_peak`` is measured from the peak before. ``at_edge`` marks a value at either end
        of its window, which is a slope and not a peak. With errors, each measure has its standard
        error, as in ``latency_error``, and a 95% interval from ``_lower`` to ``_upper``. A latency
        on an edge has none.
        """
        names = np.array(self.info.ch_names)[picked_rows(self.info, picks)]
        return self._table[self._table["ch_name"].isin(names)].reset_index(drop=True)

    @for_each_sensor
    def plot(self, picks: Any = None, *, axes: Any = None, show: bool = True) -> "Figure":
        """The first 24 waveforms at one sensor, with their windows, peaks and 95% intervals.

        The default sensor is the one that the kernels fit best, or else has the largest peak.
        """
        name = self._sensor(picks)
        row = self._rows[self.info.ch_names.index(name)]
        find, table = self._at([row]), self.to_data_frame([name])
        traces = {one: find(one).trace() for one in self.waveforms[:_MOST_DRAWN]}
        title = f"Peaks at {name}"
        if estimate := _estimate_of(self._source):
            title, axis = f"{estimate.coding} peaks at {name}{estimate.shading}", estimate.axis(row)
        else:
            axis = viz.Axis.of(self._source.info, row)
        if len(traces) < len(self.waveforms):
            title += f" (the first {len(traces)} of {len(self.waveforms)})"
        return viz.plot_peaks(traces, table, self.windows, self._start, axis, title, show, axes)

    def __repr__(self) -> str:
        return f"<Peaks | {listing(self.windows)} of {listing(self.waveforms)}>"

    def _repr_html_(self) -> str:
        windows = (
            f"{n}: {1e3 * w.start:g} to {1e3 * w.stop:g} ms" for n, w in self.windows.items()
        )
        return html_table(
            {
                "Peaks": listing(windows),
                "Waveforms": listing(self.waveforms),
                "Sensors": listing(self.info.ch_names),
                "On a window's edge": f"{self._table['at_edge'].sum()} of {len(self._table)}",
                "Errors": "by jackknife" if "latency_error" in self._table else "none",
            }
        )

    def _at(self, rows: Any) -> Callable[[str], Waveforms]:
        """Each waveform by its name, at some sensors of the source."""
        source, keys = self._source, self._keys
        if isinstance(source, Kernels):
            estimate = source.estimate.picked(rows)
            return lambda name: estimate.slice(keys[name])
        if isinstance(source, Reconstruction):
            return at_sensors(source, rows).waveforms
        return lambda _: measured_waveforms(source, rows)

    def _sensor(self, name: str | None) -> str:
        if estimate := _estimate_of(self._source):
            return estimate.info.ch_names[estimate.sensor(name, among=self.info.ch_names)]
        if name is None:
            return self._table["ch_name"][self._table["amplitude"].abs().idxmax()]
        check_choice("good sensor", name, self.info.ch_names)
        return name

    def _measure(self, name: str, waves: Waveforms) -> pd.DataFrame:
        n_channels, sfreq = len(waves.values), waves.info["sfreq"]
        values = waves.values.reshape(n_channels, -1)
        times = self._start + np.arange(values.shape[1]) / sfreq
        spans = [_samples(*item, name, times, sfreq) for item in self.windows.items()]
        signs = np.array([window.sign for window in self.windows.values()])

        def measures(within: Callable[[slice], np.ndarray]) -> np.ndarray:
            """(measures, ..., peaks), from a function that gives (..., samples) of a window."""
            parts = [sign * within(span) for span, sign in zip(spans, signs, strict=True)]
            heights = signs * np.stack([part.max(axis=-1) for part in parts], axis=-1)
            places = np.stack([part.argmax(axis=-1) for part in parts], axis=-1)
            latencies = times[places + [span.start for span in spans]]
            return np.array([heights, latencies, signs * np.diff(heights, prepend=np.nan)])

        found = measures(lambda span: values[:, span])
        columns = dict(zip(_MEASURES, found, strict=True))
        first, last = times[np.transpose([(span.start, span.stop - 1) for span in spans])]
        columns["at_edge"] = (columns["latency"] == first) | (columns["latency"] == last)
        if waves.find_deviations:
            columns |= _intervals(waves, measures, spans)
            for part in ("error", "lower", "upper"):  # the edge holds it still, whatever the noise
                columns[f"latency_{part}"][columns["at_edge"]] = np.nan
        labels = {
            "waveform": name,
            "ch_name": np.repeat(np.array(waves.info.ch_names, object), len(spans)),
            "peak": [*self.windows] * n_channels,
        }
        return pd.DataFrame(labels | {key: column.ravel() for key, column in columns.items()})


def measure_peaks(
    source: Kernels | Reconstruction | mne.Evoked,
    windows: Mapping[str, Any],
    *,
    of: Any = None,
    picks: Any = None,
) -> Peaks:
    """Measure the amplitude and latency of named peaks.

    Parameters
    ----------
    source : Kernels | Reconstruction | mne.Evoked
        Of one person, or an average over people.
    windows : dict
        By name, the start and stop in seconds: ``{"N70": (0.05, 0.09), "P100": (0.08, 0.13)}``.
        A name that starts with N is a trough, and with P a crest. For any other, add "neg" or
        "pos": ``{"a-wave": (0.01, 0.03, "neg")}``.
    of : list | None
        Of kernels, the signatures to measure. "K1", "K2.1" and "K2.2" stand for that slice of
        every input, and the default is "K1". Of a reconstruction, the groups; by default all
        but the bias.
    picks : str | list | None
        Channels, as in MNE.

    Returns
    -------
    Peaks

    Notes
    -----
    A peak is the extreme sample in its window, as in ``mne.stats.erp.compute_peak``. Its errors
    come from a jackknife that leaves out half of the blocks or people at a time, since leaving
    out one is too small a change to move a latency. This use of it is this project's own. For
    regularized kernels the errors and intervals are those of least squares.

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["flash"], memory=7, order=1, step=0.02, repeats=4)
    >>> system = vk.VolterraSystem({(0,): [0, -1, -2, 0, 3, 1]}, sfreq=50)
    >>> kernels = vk.fit_kernels(system.record(stimulus), stimulus, memory=7, order=1)
    >>> peaks = vk.measure_peaks(kernels, {"N40": (0.02, 0.06), "P80": (0.06, 0.12)})
    >>> peaks.to_data_frame()["latency"].round(3).tolist()
    [0.04, 0.08]
    """
    parsed = parse_windows(windows)
    keys: dict[str, Any]
    if isinstance(source, Kernels):
        source = source.copy()  # its sensors can be changed in place
        terms = slices_named(source.estimate.model, as_list("of", "K1" if of is None else of))
        keys = {sig.label(term, source.names): term for term in terms}
        _warn_if_inverted(source.coding, keys, windows)
    elif isinstance(source, Reconstruction):
        names = source.estimate.model.names
        groups = (
            [*names, *["mutual"] * (len(names) > 1), "all"] if of is None else as_list("of", of)
        )
        for group in groups:
            check_choice("group", group, source)
        keys = dict.fromkeys(groups)
    elif isinstance(source, mne.Evoked) and of is None:
        source, keys = source.copy(), {source.comment or "measured": None}
    else:
        raise InputError(
            "measure_peaks needs Kernels, a Reconstruction, or an Evoked without of=, not this "
            f"{type(source).__name__}."
        )
    if not keys:
        raise InputError("of= is empty. List the slices or groups to measure, or leave it out.")
    info = (_estimate_of(source) or source).info  # type: ignore[union-attr]
    return Peaks(source, keys, parsed, picked_rows(info, picks))


def parse_windows(windows: Any) -> dict[str, Window]:
    example = '{"N70": (0.05, 0.09), "P100": (0.08, 0.13)}'
    if not isinstance(windows, Mapping) or not windows:
        raise InputError(f"Give the windows by name and in seconds, as in {example}.")
    parsed = {}
    for name, given in windows.items():
        parts = list(given) if isinstance(given, list | tuple | np.ndarray) else []
        numbers = [
            part for part in parts[:2] if isinstance(part, Real) and np.isfinite(float(part))
        ]
        if len(numbers) < 2 or len(parts) > 3 or numbers[1] <= numbers[0]:
            raise InputError(
                f"The window of {name} must be a start and a later stop in seconds, as in "
                f"{example}, not {given!r}."
            )
        polarity = parts[2] if parts[2:] else _POLARITY_OF_INITIAL.get(str(name)[:1])
        if not isinstance(polarity, str) or polarity not in _SIGNS:
            raise InputError(
                f'Say whether {name} is a trough or a crest: put "neg" or "pos" after its start '
                "and stop, or begin its name with N or P."
            )
        parsed[str(name)] = Window(float(parts[0]), float(parts[1]), _SIGNS[polarity])
    return parsed


def slices_named(model: Model, signatures: Iterable[Any]) -> list[sig.Term]:
    """Each slice once. A bare name, such as "K1", stands for that slice of every input."""
    spelt = (
        [{name: one} for name in model.names] if _is_bare(one) else [one]
        for one in signatures
    )
    return list(dict.fromkeys(map(model.find, chain.from_iterable(spelt))))


def _is_bare(signature: Any) -> bool:
    """Whether it is text such as "K1" or "0,1", and not a printed name such as "a(0,1)"."""
    return isinstance(signature, str) and "(" not in signature[1:] and signature != "bias"


def _warn_if_inverted(coding: str, terms: dict[str, sig.Term], windows: Mapping[str, Any]) -> None:
    odd = [name for name, term in terms.items() if len(term) % 2]
    if coding == "B1m1" and odd and any(len(window) == 2 for window in windows.values()):
        warn(
            f"In B1m1 rest is +1, so slices of odd order are upside down ({listing(odd, 3)}): a "
            'P100 is a trough there. Use coding="B01", or give each window "neg" or "pos".'
        )


def _estimate_of(source: Any) -> Estimate | None:
    return None if isinstance(source, mne.Evoked) else source.estimate


def _samples(name: str, window: Window, whose: str, times: np.ndarray, sfreq: float) -> slice:
    """The samples nearest to the window's start and stop, and all between, as in MNE."""
    first, last = (round(time * sfreq) - round(times[0] * sfreq) for time in window[:2])
    if first < 0 or last > len(times):
        raise InputError(
            f"The window of {name}, {window.start:g} to {window.stop:g} s, is not within {whose}, "
            f"which lasts from {times[0]:.4g} to {times[-1] + 1 / sfreq:.4g} s. Give the window "
            "in seconds, or fit a longer memory."
        )
    span = slice(first, min(last + 1, len(times)))
    if span.stop - span.start < _LEAST_SAMPLES:
        raise InputError(
            f"The window of {name} holds fewer than {_LEAST_SAMPLES} samples at {sfreq:.4g} Hz. "
            "Widen it."
        )
    return span


def _intervals(
    waves: Waveforms, measures: Callable[[Callable[[slice], np.ndarray]], np.ndarray], spans: Any
) -> dict[str, np.ndarray]:
    """The errors and limits (channels, peaks) of each measure."""
    n_channels, _, n_points = waves.values.shape
    centre, by_block = waves.centre.reshape(n_channels, -1), waves.by_block
    halvings = _halvings(by_block.shape[1])
    halves = measures(lambda span: centre[:, None, span] + halvings @ by_block[..., span])
    variances = halves.var(axis=2)
    variances[1] += waves.info["sfreq"] ** -2 / 12  # a latency is rounded to its sample
    variances[:, np.isnan(by_block[:, 0, 0])] = np.nan
    by_sample = np.repeat(waves.spread.freedom[..., 0], n_points, axis=1)
    freedom = np.column_stack([by_sample[:, span].min(axis=1) for span in spans])
    columns = {}
    for name, value, variance in zip(
        _MEASURES, measures(lambda span: centre[:, span]), variances, strict=True
    ):
        spread = Spread(np.sqrt(variance), freedom)
        margin = spread.margin(SHADED_LEVEL)
        columns[f"{name}_error"] = spread.standard_error
        columns |= {f"{name}_lower": value - margin, f"{name}_upper": value + margin}
    return columns


def _halvings(n_blocks: int) -> np.ndarray:
    """(halvings, blocks): -1 leaves a block out, and +1 counts it twice.

    The columns are orthogonal, so a measure that is linear gets exactly its standard error.
    """
    size = max(_LEAST_HALVINGS, 2 ** n_blocks.bit_length())
    columns = np.random.default_rng(0).permutation(size)[:n_blocks]
    signs = scipy.linalg.hadamard(size)[:, columns]
    return np.vstack([signs, -signs]).astype(float)
