"""A look at the samples before they are fitted: which sensors and stretches hold no sound signal.

Each sensor is judged on short windows spread over the recording, and by medians, so that a few
artifacts condemn none.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import mne
import numpy as np

from ..core.errors import SensorWarning, listing, warn
from .annotations import BadSpans
from .sources import Source

MAINS = (50.0, 60.0)  # Hz
_SENSOR_TYPES = ("eeg", "mag", "grad", "seeg", "ecog", "dbs")
_REFERENCE_NAMES = ("VREF", "Vertex Reference", "E129", "E257")  # EGI's, which are flat

_HELD_SECONDS, _HELD_SAMPLES = 0.2, 10  # no live sensor keeps one value for so long
_NOTABLY_HELD = 0.005  # of the time
_CLIPPED_SAMPLES, _CLIPPED_WINDOWS = 0.005, 0.1  # shares that lie at, and that touch, the limit
_STANDS_OUT = 5.0  # times the typical sensor, or times the count of the next value
_LOUD_EEG, _NOT_VOLTS = 50e-6, 1e-3  # standard deviations
_SCANNED_VALUES = 2**21
_INSPECTED = "vepkernels inspected"  # in info["temp"], which MNE copies but never saves

Read = Callable[[np.ndarray, int, int], np.ndarray]  # channels, start, stop -> a new array


class Effort(NamedTuple):
    n_windows: int
    seconds: float  # of each window
    scans: bool  # whether held stretches are sought between the windows too


GLANCE = Effort(24, 0.5, scans=False)  # a few per cent of the time of a fit
THOROUGH = Effort(48, 1.0, scans=True)


@dataclass(frozen=True)
class Inspection:
    """What `inspect_sensors` found."""

    faults: dict[str, str] = field(default_factory=dict)  # of the sensors that are of no use
    held: dict[str, float] = field(default_factory=dict)  # of others, the share of time held
    zero: tuple[str, ...] = ()  # those that are zero throughout, as a reference is
    loud: tuple[str, ...] = ()  # those whose fault is noise or hum
    hum: dict[float, float] = field(default_factory=dict)  # amplitude, where it stands out, by Hz
    silent: tuple[str, ...] = ()  # the types of channel, if no channel changes at all

    def without(self, names: Collection[str]) -> "Inspection":
        faults = {name: fault for name, fault in self.faults.items() if name not in names}
        held = {name: share for name, share in self.held.items() if name not in names}
        return replace(self, faults=faults, held=held)

    def beside_reference(self) -> "Inspection":
        """Where a reference is set: a lone sensor at zero is the old one, or the new one."""
        return self.without(self.zero) if len(self.zero) == 1 else self

    def left_by_cleaning(self, drop_held: bool, noisy: object, reference: object) -> "Inspection":
        """What remains once `clean` has run with these arguments."""
        left = self.without([*self.held] if drop_held else [])
        left = left.without(self.loud if noisy else [])
        return left.beside_reference() if reference else left

    def describe(self) -> str:
        if self.silent:
            return "all are flat"
        found = [f"{name} is {fault}" for name, fault in self.faults.items()]
        for name, share in self.held.items():
            found.append(f"{name} stands still for {share:.1%} of the time")
        return listing(found, most=12)

    def warn(self) -> None:
        if self.silent:
            message = (
                f"The recording is flat: no {listing(self.silent)} channel changes, so there is no "
                "response to find. Check that it is the right file, and how it was exported."
            )
            warn(SensorWarning(message))
        remedies = []
        if self.faults:
            remedies.append(f"bads={list(self.faults)}")
        if self.held:
            remedies.append("drop_held=True")
        if remedies:
            message = (
                f"{self.describe()}. That gives wrong kernels, and can pass for a mutual response. "
                f"To leave it out, clean the recording with {' and '.join(remedies)}."
            )
            warn(SensorWarning(message, [*self.faults, *self.held]))


def mark_inspected(info: mne.Info) -> None:
    """Spare a recording and its copies every later glance: its faults have been told."""
    notes = info.get("temp", {})
    if isinstance(notes, dict):
        info["temp"] = notes | {_INSPECTED: True}


def is_inspected(info: mne.Info) -> bool:
    notes = info.get("temp")
    return isinstance(notes, dict) and _INSPECTED in notes


def inspect_steps(
    source: Source, info: mne.Info, step: float, names: Iterable[str], effort: Effort
) -> Inspection:
    """Judge the good channels among ``names``, during the steps of ``step`` seconds alone."""
    first = np.floor(source.positions)
    reach = np.clip([first, first + np.ceil(step * info["sfreq"]) + 1], *source.bounds)
    is_inside = reach[1] > reach[0]  # also False for a step whose epoch is gone
    starts, stops = reach[:, is_inside][:, np.argsort(reach[0, is_inside])].astype(int)
    breaks = np.flatnonzero((starts[1:] > stops[:-1]) | np.isin(starts[1:], source.bounds[0]))
    spans = np.column_stack(
        [np.append(starts[:1], starts[breaks + 1]), np.append(stops[breaks], stops[-1:])]
    )
    rows = np.flatnonzero(np.isin(info.ch_names, list(set(names) - set(info["bads"]))))
    read = without_bad_spans(source.read, info, source.bad_spans)
    return inspect_sensors(read, info, rows, spans, effort)


def inspect_sensors(
    read: Read, info: mne.Info, rows: np.ndarray, spans: np.ndarray, effort: Effort
) -> Inspection:
    """Judge some channels within unbroken spans (spans, 2) of samples. NaN is passed over."""
    if not (len(rows) and len(spans)):
        return Inspection()
    sfreq = info["sfreq"]
    windows = _windows(spans, round(effort.seconds * sfreq), effort.n_windows)
    sample = np.stack([read(rows, start, stop) for start, stop in windows], axis=1)
    names = np.array(info.ch_names, object)[rows]
    kinds = np.array(info.get_channel_types())[rows]
    is_known = np.isfinite(sample).all(axis=2)  # (sensors, windows)
    is_moving = is_known & (sample != sample[..., :1]).any(axis=2)
    if not is_moving.any():
        return Inspection(silent=() if _ever_changes(read, rows, spans) else tuple(set(kinds)))
    live = [values[moving] for values, moving in zip(sample, is_moving, strict=True)]
    if not any(map(_holds_noise, live)):
        return Inspection()  # a simulation without noise rests and saturates by right

    searched = spans if effort.scans else windows
    held = _held_shares(held_stretches(read, info, rows, searched), names, searched)
    spread, hum = _spread_and_hum(sample, is_moving, sfreq)
    faults: dict[str, str] = {}
    zero: list[str] = []
    loud: list[str] = []
    for at, name in enumerate(names):
        if kinds[at] not in _SENSOR_TYPES:
            held[at] = 0.0
        elif is_known[at].any() and not is_moving[at].any() and held[at] > 0.9:
            if not sample[at, is_known[at]].any():
                zero.append(name)
            if name not in _REFERENCE_NAMES:
                faults[name] = "flat" if name in zero else "stuck at one value, as at a rail"
        elif not (is_moving[at].any() and _holds_noise(live[at])):
            held[at] = 0.0
        elif held[at] > 0.5:
            faults[name] = f"stuck for {held[at]:.0%} of the time"
        elif share := _clipped_share(live[at]):
            faults[name] = f"clipped in {share:.1%} of its samples"
        elif fault := _noise_fault(at, kinds, spread, hum):
            faults[name] = fault
            loud.append(name)
    partly = {
        name: float(share)
        for name, share in zip(names, held, strict=True)
        if share > _NOTABLY_HELD and name not in (*faults, *zero)
    }
    typical_hum = {line: float(np.nanmedian(sizes)) for line, sizes in hum.items()}
    standing = {line: size for line, size in typical_hum.items() if size > 0}
    found = Inspection(faults, partly, tuple(zero), tuple(loud), standing)
    return found.beside_reference() if info["custom_ref_applied"] else found


def held_stretches(read: Read, info: mne.Info, rows: np.ndarray, spans: np.ndarray) -> BadSpans:
    """Where a sensor keeps one value: at the amplifier's limit, or through a dropout."""
    least = max(_HELD_SAMPLES, round(_HELD_SECONDS * info["sfreq"]))
    block = (least - 1) // 2  # a held stretch covers a whole block of so many comparisons
    length = max(_SCANNED_VALUES // len(rows), 4 * least)
    starts: list[int] = []
    stops: list[int] = []
    channels: list[tuple[str, ...]] = []
    for first, last in spans:
        for start in range(first, last, length):
            # Read beyond both ends, so that a stretch across them is seen to be long enough.
            begin = max(first, start - least)
            data = read(rows, begin, min(start + length + least, last))
            is_same = (data[:, 1:] == data[:, :-1]) & np.isfinite(data[:, 1:])
            blocks = is_same[:, : is_same.shape[1] // block * block].reshape(len(rows), -1, block)
            for at in np.flatnonzero(blocks.all(axis=2).any(axis=1)):
                edges = begin + np.flatnonzero(np.diff(is_same[at], prepend=False, append=False))
                found = edges.reshape(-1, 2) + np.array([0, 1])
                found = found[found[:, 1] - found[:, 0] >= least].clip(start, start + length)
                starts += found[:, 0].tolist()
                stops += found[:, 1].tolist()
                channels += [(info.ch_names[rows[at]],)] * len(found)
    return BadSpans(np.array(starts, int), np.array(stops, int), channels)


def without_bad_spans(read: Read, info: mne.Info, spans: BadSpans) -> Read:
    """The same samples, with NaN where they are marked as bad already."""

    def masked(rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        data = read(rows, start, stop)
        for at in np.flatnonzero((spans.starts < stop) & (spans.stops > start)):
            names = spans.channels[at]
            spoilt = [not names or info.ch_names[row] in names for row in rows]
            data[spoilt, max(spans.starts[at] - start, 0) : spans.stops[at] - start] = np.nan
        return data

    return masked


def _windows(spans: np.ndarray, length: int, most: int) -> np.ndarray:
    """(windows, 2), of one length and evenly spread over the spans."""
    length = max(min(max(length, 2 * _HELD_SAMPLES), int(np.median(np.diff(spans)))), 1)
    starts = np.concatenate([np.arange(first, last - length + 1, length) for first, last in spans])
    chosen = np.unique(np.linspace(0, len(starts) - 1, most).round().astype(int))
    return starts[chosen, None] + np.array([0, length])


def _ever_changes(read: Read, rows: np.ndarray, spans: np.ndarray) -> bool:
    level = np.nan_to_num(read(rows, spans[0, 0], spans[0, 0] + 1))
    length = max(_SCANNED_VALUES // len(rows), 1)
    pieces = (
        read(rows, start, min(start + length, last))
        for first, last in spans
        for start in range(first, last, length)
    )
    return any((np.nan_to_num(piece) != level).any() for piece in pieces)


def _holds_noise(windows: np.ndarray) -> bool:
    """Whether values (windows, samples) seldom recur, or do so only as an amplifier's steps do."""
    inner = windows[:, 1:][windows[:, 1:] != windows[:, :-1]]
    inner = inner[(inner > inner.min(initial=np.inf)) & (inner < inner.max(initial=-np.inf))]
    gaps = np.diff(np.unique(inner))
    if len(gaps) < _HELD_SAMPLES:
        return False
    # Gaps of a rounding error part what is one value.
    gaps = np.sort(gaps[gaps > 1e-9 * np.ptp(inner)])
    is_quantised = len(gaps) >= _HELD_SAMPLES and gaps[len(gaps) // 3] < 1.05 * gaps[0]
    return bool(len(gaps) > 0.8 * len(inner) or is_quantised)


def _held_shares(held: BadSpans, names: Sequence[str], searched: np.ndarray) -> np.ndarray:
    seconds = dict.fromkeys(names, 0)
    for start, stop, (name,) in zip(*held, strict=True):
        seconds[name] += stop - start
    return np.array([*seconds.values()]) / np.diff(searched).sum()


def _clipped_share(windows: np.ndarray) -> float:
    """The share of values (windows, samples) at a limit that they keep running into, or 0."""
    share = 0.0
    for signed in (windows, -windows):
        at_limit = signed == signed.max()
        if at_limit.mean() < _CLIPPED_SAMPLES:
            continue
        touching = at_limit.any(axis=1).sum()
        n_next = np.count_nonzero(signed == signed[~at_limit].max())
        is_often = touching >= max(3, _CLIPPED_WINDOWS * len(windows))
        if is_often and at_limit.sum() > _STANDS_OUT * (n_next + 1):
            share += at_limit.mean()
    return share


def _spread_and_hum(
    sample: np.ndarray, is_moving: np.ndarray, sfreq: float
) -> tuple[np.ndarray, dict[float, np.ndarray]]:
    """Each sensor's standard deviation around a straight line, and its amplitude of each mains.

    Both are medians over the moving windows of sample (sensors, windows, samples). An amplitude
    is 0 unless it is twice those 4 Hz to either side.
    """
    n_samples = sample.shape[2]
    ramp = np.arange(n_samples) - (n_samples - 1) / 2
    values = np.where(is_moving[..., None], sample, 0.0)
    values -= values.mean(axis=2, keepdims=True)
    values -= (values @ ramp / (ramp @ ramp))[..., None] * ramp
    taper = np.hanning(n_samples + 2)[1:-1]

    def median(by_window: np.ndarray) -> np.ndarray:
        return np.ma.median(np.ma.array(by_window, mask=~is_moving), axis=1).filled(np.nan)

    def amplitude(frequency: float) -> np.ndarray:
        phases = 2 * np.pi * frequency * ramp / sfreq
        parts = values @ (taper * np.array([np.cos(phases), np.sin(phases)])).T
        return median(2 * np.linalg.norm(parts, axis=2) / taper.sum())

    hum = {}
    for line in MAINS:
        if line + 4 < sfreq / 2:
            at_line = amplitude(line)
            beside = np.maximum(amplitude(line - 4), amplitude(line + 4))
            hum[line] = np.where(at_line < 2 * beside, 0.0, at_line)
    return median(np.sqrt(np.vecdot(values, values) / n_samples)), hum


def _noise_fault(
    at: int, kinds: np.ndarray, spread: np.ndarray, hum: dict[float, np.ndarray]
) -> str:
    """What makes one EEG sensor far louder than the others, if anything does."""
    others = (kinds == kinds[at]) & np.isfinite(spread) & (np.arange(len(kinds)) != at)
    if kinds[at] != "eeg" or not others.any() or spread[at] < _LOUD_EEG:
        return ""
    typical = np.median(spread[others])
    if typical > _NOT_VOLTS or spread[at] < _STANDS_OUT * typical:
        return ""
    for line, sizes in hum.items():
        if sizes[at] > spread[at]:
            return f"swamped by {1e6 * sizes[at]:.0f} µV of hum at {line:g} Hz"
    return f"{spread[at] / typical:.0f} times as noisy as the other sensors"
