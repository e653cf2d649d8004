"""Text tables with a row per sample, as the programs of OpenBCI and Muse write them."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, count, zip_longest
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ...core.errors import InputError, listing, logger, warn
from ...stimulus.logs import names
from ...stimulus.logs.cells import as_numbers, shown
from ...stimulus.logs.formats.delimited import numbered_repeats
from ...stimulus.logs.formats.layout import split
from ...stimulus.logs.table import Table
from ...stimulus.logs.times import stamps
from ...stimulus.text import checked_file
from ..channel_kinds import MOST_CODES, OTHER_SENSOR, TRIGGER, holds_codes
from .sample_text import HEAD, SampleText, is_signal, kind_of, label_and_unit
from .stamped import Sampling
from .units import Channel

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

# These match a name without its letter case, spaces and underscores.
_MARK = "(marker|event|trigger|stim|label|element|annotation)s?"
_MARKER = re.compile(rf"{_MARK}(channel|code|id)?\d*")
_ABOUT_MARKERS = re.compile(rf"{_MARK}(index|type|date|duration|count)")
_COUNTER = re.compile(r"(sample|packet|package)(index|number|num|counter|id)?|(eeg\.)?counter")
_RATE_IN_NAME = re.compile(r"(?i):(\d+(\.\d+)?) ?Hz$")  # OpenViBE's "Time:512Hz"
_SLOWEST = 30.0  # Hz

_Events = list[tuple[int, str]]  # row, text


def is_samples(path: Path) -> bool:
    """Whether a file is OpenBCI's, or has times and a graded column named like an electrode."""
    try:
        text = SampleText(path, HEAD)
    except (InputError, OSError):
        return False
    has_times = bool(text.rate) or any(map(names.is_clock, text.layout.header or ()))
    return text.is_openbci or (has_times and any(map(is_signal, _graded_columns(text))))


def what_it_lacks(path: Path) -> str | None:
    """Why a table of measurements is no recording. None for one that may be a log."""
    try:
        text = SampleText(path, HEAD)
    except (InputError, OSError):
        return None
    header = text.layout.header
    graded = [name for name in _graded_columns(text) if not names.is_bookkeeping(name)]
    if any(map(is_signal, graded)):
        return "it has no column of times. Add one called 'time', in seconds."
    if header is None and len(graded) > 1:
        return "it has no header. Add a first row such as 'time,O1,Oz,O2'."
    if header and graded and 2 * len(graded) >= len(header) - 1:
        return (
            f"none of its columns is named like an electrode: {listing(graded)}. Call them Oz, "
            "ch1, ERG left or the like."
        )
    return None


def _graded_columns(text: SampleText) -> list[str]:
    """The columns with many values in their first rows. With no header, they are numbered."""
    layout = text.layout
    lines = text.head.split("\n")[layout.header_line + 1 : -1]
    rows = [split(line, layout.separator) for line in lines[:200]]
    columns = zip(layout.header or map(str, count()), zip_longest(*rows), strict=False)
    return [name for name, cells in columns if len(set(cells)) > min(16, len(rows) / 2)]


def read(path: Path) -> mne.io.BaseRaw:
    text = SampleText(checked_file(path))
    if text.board:
        warn(
            f"{path} has no header. By its number of columns it is taken for BrainFlow's file of "
            f"an OpenBCI {text.board}. If it is from another board, give it a header."
        )
    columns = _Columns(text)
    is_sample = columns.take(_IS_SAMPLE) > 0
    counter = next((name for name in columns.names if _COUNTER.fullmatch(names.key(name))), None)
    counts = columns.take(counter)[is_sample] if counter else np.zeros(is_sample.sum())
    times = columns.take(_TIME)[is_sample] if columns.clock else None
    sampling = Sampling(path, times, columns.rate, counts)
    if sampling.sfreq < _SLOWEST:
        raise InputError(
            f"{path}: It has only {sampling.sfreq:.3g} rows a second, too few for a waveform. Set "
            "the recorder to save every sample."
        )
    channels, events = columns.channels_and_events(is_sample)
    # A marker on a row of its own belongs to the next sample.
    places = sampling.places[(np.cumsum(is_sample) - is_sample).clip(max=is_sample.sum() - 1)]
    return sampling.as_raw(channels, [(places[row], text) for row, text in events])


_TIME, _IS_SAMPLE = "\0time", "\0is sample"  # no column can have these names


class _Columns:
    """A table's columns as numbers, and the text among them. Its text is never held whole."""

    def __init__(self, text: SampleText) -> None:
        self.path = text.path
        tables = text.tables()
        first = next(tables)
        if not any(map(is_signal, first.columns)):
            raise first.error(f"No column is named like an electrode: {listing(first.columns)}.")
        self.clock, self._seconds = _find_clock(first, text.rate)
        named_rate = _RATE_IN_NAME.search(self.clock or "")
        self.rate = float(named_rate[1]) if named_rate else text.rate
        if not (self.clock or self.rate):
            raise first.error(
                "It has neither time stamps nor a sample rate. Add a column of times."
            )
        self._numbers_of: dict[str, array[float]] = {}  # these grow in place
        self._texts: dict[str, _Events] = defaultdict(list)
        self._n_rows = 0
        self._last_time: tuple[pd.DataFrame, float] | None = None
        for table in chain([first], tables):
            self._add(table)

    @property
    def names(self) -> list[str]:
        return [name for name in self._numbers_of if name not in (_TIME, _IS_SAMPLE)]

    def take(self, name: str) -> np.ndarray:
        """Hand over a column, so that its memory is freed once it has been used."""
        return np.frombuffer(self._numbers_of.pop(name))

    def _add(self, table: Table) -> None:
        numbers = {
            name: self._numbers(table, name)
            for name in table.columns
            if not names.is_clock(name) or _ABOUT_MARKERS.search(names.key(name))
        }
        signals = np.array([values for name, values in numbers.items() if is_signal(name)])
        times = self._times(table)
        # OpenBCI may start with a row of zeros, and Mind Monitor gives each marker its own row.
        is_sample = np.isfinite(signals).any(axis=0) & ~((times == 0) & (signals == 0).all(axis=0))
        if self.clock and (lacking := is_sample & np.isnan(times)).any():
            message = f"Column {self.clock!r} holds no time. Correct it."
            raise table.error(message, at=lacking.argmax())
        for name, values in (numbers | {_TIME: times, _IS_SAMPLE: is_sample}).items():
            if name not in self._numbers_of:
                self._numbers_of[name] = array("d", [np.nan]) * self._n_rows
            self._numbers_of[name].frombytes(values.astype(float).tobytes())
        self._n_rows += len(times)

    def _numbers(self, table: Table, name: str) -> np.ndarray:
        """A column's numbers, with NaN for nothing and infinity for text, which is kept apart."""
        values = table.values(name)
        numbers = as_numbers(values).copy()
        is_text = pd.notna(values) & ~np.isfinite(numbers)
        if is_text.any() and is_signal(name):
            raise table.error(
                f"Column {name!r} holds {shown(values[is_text.argmax()])}, not a number. "
                "Correct it.",
                at=is_text.argmax(),
            )
        if is_text.any():
            numbers[is_text] = np.inf
            cells, texts = table.cells[name].to_numpy(), self._texts[name]
            rows = np.flatnonzero(is_text & np.append(True, values[1:] != values[:-1])).tolist()
            is_held = name in self._numbers_of and np.isinf(self._numbers_of[name][-1])
            if is_held and rows[0] == 0 and texts[-1][1] == str(cells[0]).strip():
                rows = rows[1:]
            texts += [(self._n_rows + row, str(cells[row]).strip()) for row in rows]
        return numbers

    def _times(self, table: Table) -> np.ndarray:
        if self.clock is None:
            return np.full(len(table.cells), np.nan)
        cells = table.cells[[self.clock]]
        times = stamps(table, [self.clock])
        if self._last_time and np.isnan(as_numbers(table.values(self.clock))).all():
            # Times of day count from the first one given, so the last piece's end leads this one.
            before, then = self._last_time
            times = stamps(Table(table.path, pd.concat([before, cells])), [self.clock])
            times = then + times[1:] - times[0]
        for last in np.flatnonzero(np.isfinite(times))[-1:]:
            self._last_time = cells.iloc[[last]], times[last]
        return times * self._seconds

    def channels_and_events(self, is_sample: np.ndarray) -> tuple[list[Channel], _Events]:
        """Give each column its part. One that is mostly empty, or text, holds markers."""
        channels, unknown, unused = [], [], []
        events: _Events = []
        has_markers = any(_MARKER.search(names.key(name)) for name in self.names if _is_code(name))
        for name in self.names:
            values, kind = self.take(name), kind_of(name)
            label, unit = label_and_unit(name)
            known = values[is_sample & np.isfinite(values)]
            is_sparse = len(known) < is_sample.sum() / 2
            if is_signal(name):
                assert kind
                channels.append(Channel(label, kind, unit, values[is_sample]))
            elif _MARKER.fullmatch(names.key(name)):
                events += self._markers(name, values)
            elif has_markers and _ABOUT_MARKERS.search(names.key(name)):
                unused.append(name)
            elif is_sparse and (kind is TRIGGER or _MARKER.search(names.key(name))):
                events += self._markers(name, values)
            elif is_sparse and not kind and holds_codes(known):
                found = list(self._markers(name, values))
                if len({text for _, text in found}) <= MOST_CODES and known.size + len(found) > 1:
                    events += [(row, f"{name}/{text}") for row, text in found]
                else:
                    unused.append(name)
            elif known.size and np.ptp(known):
                held = pd.Series(values[is_sample]).replace(np.inf, np.nan).ffill().bfill()
                channels.append(Channel(label, kind or OTHER_SENSOR, unit, held.to_numpy()))
                if not kind and not holds_codes(known) and not label.startswith("Other"):
                    unknown.append(label)
            else:
                unused.append(name)
        if unknown:
            warn(
                f"{self.path}: the names {listing(unknown)} are not those of electrodes, so these "
                "columns are not counted as EEG. To analyse them, name them in picks=, and give "
                "each its unit in the header, as in 'left (uV)'."
            )
        if unused:
            logger.info(f"Columns of {self.path} that are not used: {listing(unused, most=30)}.")
        labels = numbered_repeats([channel.name for channel in channels])
        return [one._replace(name=x) for one, x in zip(channels, labels, strict=True)], events

    def _markers(self, name: str, values: np.ndarray) -> Iterator[tuple[int, str]]:
        """The rows where a marker starts. It may be held for several."""
        is_new = np.append(True, values[1:] != values[:-1]) & np.isfinite(values) & (values != 0)
        for row in np.flatnonzero(is_new).tolist():
            yield row, shown(values[row])
        for row, text in self._texts[name]:
            # OpenViBE joins the codes that fall on one sample.
            for part in text.split(":") if re.fullmatch(r"\d+(:\d+)+", text) else [text]:
                yield row, part


def _is_code(name: str) -> bool:
    return not _ABOUT_MARKERS.search(names.key(name))


def _find_clock(table: Table, rate: float | None) -> tuple[str | None, float]:
    """The first column of times that moves, numbers before times of day, and its unit's seconds."""
    clocks = sorted(
        filter(names.is_clock, table.columns), key=lambda c: table.values(c).dtype == object
    )
    for clock in clocks:
        times = stamps(table, [clock])
        known = times[np.isfinite(times)]
        span = max(len(known) // 10, 1)
        if len(known) > 1 and (interval := np.median(known[span:] - known[:-span]) / span) > 0:
            if stated := names.unit_of(clock):
                return clock, names.SECONDS_PER_UNIT[stated]
            if np.isnan(as_numbers(table.values(clock))).all() or 1e9 < known[-1] < 4e9:
                return clock, 1.0  # times of day, or Unix's seconds
            # EEG is sampled at 30 Hz to 30 kHz, which leaves one choice of unit.
            return clock, min(1e3 ** -np.round(np.log10(interval * (rate or 1e3)) / 3), 1)
    return None, 1.0
