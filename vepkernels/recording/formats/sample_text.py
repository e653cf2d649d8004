"""The rows of a table of samples, piece by piece, under the names that its recorder means."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.errors import InputError, warn
from ...stimulus.logs import names
from ...stimulus.logs.cells import as_numbers
from ...stimulus.logs.formats.delimited import numbered_repeats, parse_rows
from ...stimulus.logs.formats.excel import sheet_as_text
from ...stimulus.logs.formats.layout import Layout, find_layout, split
from ...stimulus.logs.table import Table, check_table_size
from ...stimulus.text import read_pieces
from ..channel_kinds import EEG, ERG, Kind, kind_named

HEAD = 200_000  # characters that say what a file is
_PIECE = 2**24  # characters that are parsed at once
_UNIT = re.compile(r"[\s_]*[(\[_ ]([munμµ]?V)[)\]]?$", re.IGNORECASE)
_OPENBCI = re.compile(r"%\s*OpenBCI", re.IGNORECASE)
_N_AUXILIARY = 3  # columns after the EEG, where OpenBCI's files have no header
# BrainFlow writes no header. By its number of columns: the board, its electrodes and its rate.
_BRAINFLOW = {
    15: ("Ganglion", 4, 200.0),
    24: ("Cyton", 8, 250.0),
    32: ("Cyton with a Daisy", 16, 125.0),
}


def label_and_unit(column: str) -> tuple[str, str | None]:
    """``Oz`` and ``mV``, for ``Oz (mV)``."""
    unit = _UNIT.search(column)
    return re.sub("(?i)^RAW[ _]", "", _UNIT.sub("", column)), unit[1] if unit else None


def kind_of(column: str) -> Kind | None:
    return kind_named(label_and_unit(column)[0].strip("\u200b\ufeff"))


def is_signal(column: str) -> bool:
    """Whether a column is named like what a recording is made for."""
    return kind_of(column) in (EEG, ERG)


class SampleText:
    """A table's layout, judged from its first rows, and then all its rows."""

    def __init__(self, path: Path, piece: int | None = None) -> None:
        self.path = path
        is_workbook = path.suffix.lower() == ".xlsx"
        pieces = iter([sheet_as_text(path)]) if is_workbook else read_pieces(path, piece or _PIECE)
        first = next(pieces, "")
        self.rate = _setting(first, "Sample Rate")
        self.board: str | None = None  # if it is a guess
        self.is_openbci = bool(_OPENBCI.search(first, 0, HEAD))
        self.head = re.sub(r'(?m)^"?%.*', "", first[:HEAD])
        self._pieces = chain([self.head + first[HEAD:]], pieces)
        self.layout = self._layout(_setting(first, "Number of channels"))

    def _layout(self, n_eeg: float | None) -> Layout:
        layout = find_layout(self.head)
        if any(map(is_signal, layout.header or ())):
            return layout
        rows = [split(line, layout.separator) for line in self.head.split("\n")[:-1][:200]]
        # A header that is shorter than the later rows passes for a title.
        for line, row in enumerate(rows):
            if any(map(is_signal, row)) and any(map(names.is_clock, row)):
                return Layout(layout.separator, row, line, tuple(map(len, rows[line + 1 :])))
        row = [[], *(row for row in rows if any(row))][-1]
        is_time = [bool(re.fullmatch(r"\d+:\d\d:.*|1\d{9,}(\.\d*)?|1\.\d+E(9|12)", x)) for x in row]
        if self.is_openbci:
            n_eeg = n_eeg or len(row) - sum(is_time) - 1 - _N_AUXILIARY
        elif layout.header is None and len(row) in _BRAINFLOW and is_time[-2]:
            self.board, n_eeg, self.rate = _BRAINFLOW[len(row)]
        else:
            return layout
        header = ["Sample Index", *(f"EXG Channel {at}" for at in range(int(n_eeg)))]
        header += [f"Aux {at}" for at in range(len(row))]
        header = ["Timestamp" if x else name for name, x in zip(header, is_time, strict=False)]
        if self.board:
            header[-1] = "Marker Channel"
        return Layout(layout.separator, header, -1, (len(header),))

    def tables(self) -> Iterator[Table]:
        """Consecutive rows. Later ones may have further columns."""
        layout, n_lines = self.layout, 0
        header = [" ".join(name.split()) for name in layout.header or ()]
        least = min(filter(None, layout.field_counts), default=0)
        for text in self._pieces:
            body, _, last = text.rpartition("\n")
            if last.strip() and len(split(last, layout.separator)) < least:
                warn(
                    f"{self.path} ends in the middle of a row, so it was cut short. That row is "
                    "left out."
                )
                text = body
            first_line = n_lines
            n_lines += text.count("\n")
            check_table_size(self.path, n_lines, len(header))
            if first_line:
                if not re.search(r"\d", text):
                    continue
                # Empty lines stand for the earlier ones, so that each row keeps its number.
                text = "\n" * first_line + text
                layout = layout._replace(header_line=first_line - 1)
            grid = parse_rows(self.path, text, layout, len(header))
            header += self._unnamed_markers(grid.iloc[:, len(header) :], header)
            named = {at: name for at, name in enumerate(header) if name}
            cells = grid[[*named]].set_axis(numbered_repeats([*named.values()]), axis=1)
            yield Table(self.path, cells)

    def _unnamed_markers(self, extra: pd.DataFrame, header: list[str]) -> list[str]:
        """Name the fields that muse-lsl adds to every row once a stream of markers has begun."""
        is_filled = extra.notna().to_numpy()
        n_added = int(is_filled.any(axis=0).sum())
        for at in np.flatnonzero(is_filled.any(axis=0)):
            start = is_filled[:, at].argmax()
            codes = as_numbers(extra.iloc[start:, at].to_numpy())
            if at >= n_added or not is_filled[start:, at].all() or np.mean(codes == 0) < 0.5:
                raise InputError(
                    f"{self.path}, row {extra.index[start]}: There are more fields than in the "
                    "header or the first rows. If commas separate the fields, write decimals with "
                    "a point."
                )
        n_before = sum(name.startswith("Marker") for name in header)
        return [f"Marker{n_before + at}" for at in range(n_added)]


def _setting(text: str, name: str) -> float | None:
    found = re.search(rf"(?i)%\s*{name}\s*=\s*(\d+([.,]\d+)?)", text[:HEAD])
    return float(found[1].replace(",", ".")) if found else None
