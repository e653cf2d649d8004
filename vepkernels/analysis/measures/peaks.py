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
from ...core.stats.sizes import Noisy, fieller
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


class _Jackknife(NamedTuple):
    values: np.ndarray  # (measures, channels, peaks) of least squares
    draws: np.ndarray  # (measures, channels, halvings, peaks), whose squares add up to the variance
    dof: np.ndarray  # (channels, peaks)


class Peaks:
    """The result of `measure_peaks`.

    Attributes
    ----------
    info : mne.Info
    coding : str | None
        That of the kernels, without which a name such as K1 is ambiguous. None for an Evoked.
    windows : dict
        By name, the start and stop in seconds, and the sign of the peak. Where the windows were
        given by slice, a dict of those for each.
    waveforms : tuple of str
        The slices or groups that were measured.
    """

    def __init__(
        self,
        source: Any,
        keys: dict[str, Any],
        windows: dict[str, Any],
        own_windows: dict[str, dict[str, Window]],
        rows: np.ndarray,
    ) -> None:
        self._source, self._keys, self._rows = source, keys, rows
        self.windows, self.waveforms = windows, tuple(keys)
        self.coding = getattr(source, "coding", None)
        self._own_windows = own_windows
        self._jackknives: dict[str, _Jackknife] = {}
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
        windows = self._own_windows
        return viz.plot_peaks(traces, table, windows, self._start, axis, title, show, axes)

    def ratio(self, above: Any, below: Any, measure: str = "amplitude") -> pd.DataFrame:
        """One peak over another, at each good sensor.

        Parameters
        ----------
        above, below : (waveform, peak)
            Such as ``("K2.1", "P1")`` and ``("K1", "P1")``. A bare name of a slice stands for
            that slice of every input, as in `measure_peaks`.
        measure : "amplitude" | "peak_to_peak" | "latency"

        Returns
        -------
        DataFrame
            With ``above``, ``below``, ``ch_name`` and ``ratio``. With errors, ``ratio_lower`` and
            ``ratio_upper`` hold Fieller's 95% interval, which allows for the noise that the two
            share. It is unbounded if the peak below could be zero.
        """
        check_choice("measure", measure, _MEASURES)
        sides = [self._places(one, measure) for one in (above, below)]
        n_pairs = max(map(len, sides))
        rows = []
        for pair in zip(*(side * (n_pairs // len(side)) for side in sides), strict=True):
            labels = [f"{peak} of {waveform}" for waveform, peak in pair]
            values = [self._column(waveform, peak, measure) for waveform, peak in pair]
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = values[0] / values[1]
            for row, name in enumerate(self.info.ch_names):
                found = {"above": labels[0], "below": labels[1], "ch_name": name}
                found["ratio"] = ratios[row]
                if self._jackknives:
                    top, bottom = (self._noisy(wave, peak, measure, row) for wave, peak in pair)
                    _, lower, upper = fieller(top, bottom, SHADED_LEVEL)
                    found |= {"ratio_lower": lower, "ratio_upper": upper}
                rows.append(found)
        return pd.DataFrame(rows)

    def _places(self, given: Any, measure: str) -> list[tuple[str, str]]:
        """The waveforms and peaks that a user's pair stands for."""
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise InputError(f'Give a waveform and a peak, such as ("K1", "P1"), not {given!r}.')
        names = list(_waveforms_named(self._source, given[0]))
        for name in names:
            check_choice("measured waveform", name, self.waveforms)
            check_choice("peak", given[1], self._own_windows[name])
            if measure == "peak_to_peak" and given[1] == next(iter(self._own_windows[name])):
                raise InputError(f"{given[1]} has no peak before it. Use its amplitude.")
        return [(name, given[1]) for name in names]

    def _column(self, waveform: str, peak: str, measure: str) -> np.ndarray:
        table = self._table
        return table[measure][(table["waveform"] == waveform) & (table["peak"] == peak)].to_numpy()

    def _noisy(self, waveform: str, peak: str, measure: str, row: int) -> Noisy:
        values, draws, dof = self._jackknives[waveform]
        kind, place = _MEASURES.index(measure), list(self._own_windows[waveform]).index(peak)
        return Noisy(values[kind, row, [place]], draws[kind, row][:, [place]], dof[row, place])

    def __repr__(self) -> str:
        peaks, coding = self._table["peak"].unique(), f"; {self.coding}" if self.coding else ""
        return f"<Peaks | {listing(peaks)} of {listing(self.waveforms)}{coding}>"

    def _repr_html_(self) -> str:
        return html_table(
            {
                "Peaks": describe_windows(self.windows),
                "Waveforms": listing(self.waveforms),
                **({"Coding": self.coding} if self.coding else {}),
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
        windows = self._own_windows[name]
        spans = [_samples(*item, name, times, sfreq) for item in windows.items()]
        signs = np.array([window.sign for window in windows.values()])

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
            self._jackknives[name] = _jackknife(waves, measures, spans)
            columns |= _intervals(self._jackknives[name], sfreq)
            for part in ("error", "lower", "upper"):  # the edge holds it still, whatever the noise
                columns[f"latency_{part}"][columns["at_edge"]] = np.nan
        labels = {
            "waveform": name,
            "ch_name": np.repeat(np.array(waves.info.ch_names, object), len(spans)),
            "peak": [*windows] * n_channels,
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
        "pos": ``{"a-wave": (0.01, 0.03, "neg")}``. To give each slice or group windows of its own,
        nest them and leave out ``of``: ``{"K1": {"P1": ...}, "K2.1": {"N1": ..., "P1": ...}}``.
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
    is_nested = is_by_waveform(windows)
    is_evoked = isinstance(source, mne.Evoked) and of is None and not is_nested
    if not isinstance(source, Kernels | Reconstruction) and not is_evoked:
        raise InputError(
            "measure_peaks needs Kernels, a Reconstruction, or an Evoked without of= or nested "
            f"windows, not this {type(source).__name__}."
        )
    if is_nested and of is not None:
        raise InputError("Nested windows say which slices to measure. Do not list those as well.")
    if not isinstance(source, Reconstruction):
        source = source.copy()  # its sensors can be changed in place
    wanted = list(windows) if is_nested else _usual(source) if of is None else as_list("of", of)
    if not wanted:
        raise InputError("of= is empty. List the slices or groups to measure, or leave it out.")
    keys: dict[str, Any] = {}
    own_windows: dict[str, dict[str, Window]] = {}
    for one in wanted:
        named = _waveforms_named(source, one)
        keys |= named
        own_windows |= dict.fromkeys(named, parsed[one] if is_nested else parsed)
    if isinstance(source, Kernels):
        given = windows.values() if is_nested else [windows]
        _warn_if_inverted(source.coding, keys, [x for own in given for x in own.values()])
    info = (_estimate_of(source) or source).info  # type: ignore[union-attr]
    return Peaks(source, keys, parsed, own_windows, picked_rows(info, picks))


def _usual(source: Any) -> list[str]:
    if isinstance(source, Kernels):
        return ["K1"]
    if isinstance(source, Reconstruction):
        names = source.estimate.model.names
        return [*names, *["mutual"] * (len(names) > 1), "all"]
    return [source.comment or "measured"]


def _waveforms_named(source: Any, name: Any) -> dict[str, Any]:
    """By their labels, the waveforms that a name stands for; with their terms, if slices."""
    if isinstance(source, Kernels):
        terms = slices_named(source.estimate.model, [name])
        return {sig.label(term, source.names): term for term in terms}
    if isinstance(source, Reconstruction):
        check_choice("group", name, source)
    return {name: None}


def is_by_waveform(windows: Any) -> bool:
    """Whether the windows are nested, so that each slice or group has its own."""
    return isinstance(windows, Mapping) and any(isinstance(x, Mapping) for x in windows.values())


def describe_windows(parsed: Mapping[str, Any]) -> str:
    if is_by_waveform(parsed):
        return "; ".join(f"for {name}, {describe_windows(own)}" for name, own in parsed.items())
    return "; ".join(f"{n}: {1e3 * w.start:g} to {1e3 * w.stop:g} ms" for n, w in parsed.items())


def parse_windows(windows: Any) -> dict[str, Any]:
    if is_by_waveform(windows):
        return {name: _parse_own_windows(own) for name, own in windows.items()}
    return _parse_own_windows(windows)


def _parse_own_windows(windows: Any) -> dict[str, Window]:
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
        [{name: one} for name in model.names] if _is_bare(one) else [one] for one in signatures
    )
    return list(dict.fromkeys(map(model.find, chain.from_iterable(spelt))))


def _is_bare(signature: Any) -> bool:
    """Whether it is text such as "K1" or "0,1", and not a printed name such as "a(0,1)"."""
    return isinstance(signature, str) and "(" not in signature[1:] and signature != "bias"


def _warn_if_inverted(coding: str, terms: dict[str, sig.Term], windows: list[Any]) -> None:
    odd = [name for name, term in terms.items() if len(term) % 2]
    if coding == "B1m1" and odd and any(len(window) == 2 for window in windows):
        warn(
            f"In B1m1 rest is +1, so slices of odd order are upside down ({listing(odd, 3)}): a "
            'P100 is a trough there. Use the conventional coding, or give windows "neg" or "pos".'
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


def _jackknife(
    waves: Waveforms, measures: Callable[[Callable[[slice], np.ndarray]], np.ndarray], spans: Any
) -> _Jackknife:
    n_channels, _, n_points = waves.values.shape
    centre, by_block = waves.centre.reshape(n_channels, -1), waves.by_block
    halvings = _halvings(by_block.shape[1])
    halves = measures(lambda span: centre[:, None, span] + halvings @ by_block[..., span])
    draws = (halves - halves.mean(axis=2, keepdims=True)) / np.sqrt(len(halvings))
    draws[:, np.isnan(by_block[:, 0, 0])] = np.nan
    by_sample = np.repeat(waves.spread.freedom[..., 0], n_points, axis=1)
    dof = np.column_stack([by_sample[:, span].min(axis=1) for span in spans])
    return _Jackknife(measures(lambda span: centre[:, span]), draws, dof)


def _intervals(jackknife: _Jackknife, sfreq: float) -> dict[str, np.ndarray]:
    """The errors and limits (channels, peaks) of each measure."""
    variances = np.sum(jackknife.draws**2, axis=2)
    variances[1] += sfreq**-2 / 12  # a latency is rounded to its sample
    columns = {}
    for name, value, variance in zip(_MEASURES, jackknife.values, variances, strict=True):
        spread = Spread(np.sqrt(variance), jackknife.dof)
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
