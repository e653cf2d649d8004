"""Find the separator and the header of a table saved as text."""

import csv
import re
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from ..cells import is_missing, value_of
from ..names import is_heading

SPACE = " "
MAX_COLUMNS = 20_000
_SEPARATORS = ("\t", ";", ",", "|", SPACE)
_SAMPLE_LINES = 200
_SAMPLE_WIDTH = 100_000
# A spreadsheet's error, such as #DIV/0!, is a cell and must not hide its row.
COMMENT_MARK = r"#(?!N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*"?(%|{COMMENT_MARK})')

Rows = dict[int, list[str]]  # by line, from 0


class Layout(NamedTuple):
    separator: str
    header: list[str] | None = None
    header_line: int = -1
    field_counts: tuple[int, ...] = ()  # of the first rows under the header


def find_layout(text: str) -> Layout:
    """Judge the layout from the first lines. A bare matrix has no header."""
    lines = _first_lines(text)
    comments = {number: line for number, line in lines.items() if _COMMENT.match(line)}
    lines = {number: line for number, line in lines.items() if number not in comments}
    splitting: list[str] = []
    for separator in _SEPARATORS:
        rows = {number: split(line, separator) for number, line in lines.items()}
        if 2 * sum(len(row) > 1 for row in rows.values()) < len(rows):
            continue
        # Spaces beside another separator are padding.
        if separator != SPACE or not splitting:
            splitting.append(separator)
            if layout := _headed(rows, separator) or _commented(rows, comments, separator):
                return layout
    if not splitting or (splitting == [","] and _has_decimal_commas(list(lines.values()))):
        cells = {number: split(line, "\t") for number, line in lines.items()}
        if layout := _headed(cells, "\t"):
            return layout
    return Layout(splitting[0] if splitting else SPACE)


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines are a name over one column of numbers, not two columns of states."""
    below = {line.strip() for line in lines[1:]}
    two_inputs = below <= {"0,0", "0,1", "1,0", "1,1"} and not below <= {"0,0", "1,0"}
    return bool(below) and "," not in lines[0] and all(map(_is_value, below)) and not two_inputs


def split(line: str, separator: str) -> list[str]:
    """The fields of a line, up to one more than a table may have."""
    line = line[: 10 * _SAMPLE_WIDTH]
    if separator == SPACE:
        line = " ".join(line.split())
    fields = line.split(separator, MAX_COLUMNS + 1)[: MAX_COLUMNS + 1] if line else []
    if '"' in line:
        with suppress(csv.Error):  # a field too long for the csv module
            quoted = [separator.join(fields)]
            fields = next(csv.reader(quoted, delimiter=separator, skipinitialspace=True))
    return [field.strip() for field in fields]


def _first_lines(text: str) -> dict[int, str]:
    lines: dict[int, str] = {}
    for number, match in enumerate(re.finditer(r"^.*", text, re.MULTILINE)):
        if re.search(r'[^\s,;"]', match[0]):
            lines[number] = match[0]
        if len(lines) == _SAMPLE_LINES or (len(lines) > 20 and match.end() > 10 * _SAMPLE_WIDTH):
            break
    return lines


def _headed(rows: Rows, separator: str) -> Layout | None:
    line = _header_line({number: _trimmed(row) for number, row in rows.items()})
    if line is None:
        return _above_row_names(rows, separator)
    return _layout(rows, separator, rows[line], line)


def _above_row_names(rows: Rows, separator: str) -> Layout | None:
    """Find a header that has no name for the column of row numbers, as R writes it."""
    line = min(rows, default=0)
    header, *below = rows.values() or [[]]
    if len(header) < 2 or any(map(_is_value, header)) or len(below) < 2:
        return None
    if any(len(row) != len(header) + 1 or not row[0].isdigit() for row in below):
        return None
    numbers = [int(row[0]) for row in below]
    counts = numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return _layout(rows, separator, ["", *header], line) if counts else None


def _commented(rows: Rows, comments: dict[int, str], separator: str) -> Layout | None:
    """Find a header inside a comment, as numpy.savetxt writes it."""
    first = min(rows, default=0)
    line = max((number for number in comments if number < first), default=None)
    if line is None:
        return None
    header = split(comments[line].lstrip("#% "), separator)
    if len(header) == len(rows[first]) and any(map(is_heading, header)):
        return _layout(rows, separator, header, line)
    return None


def _layout(rows: Rows, separator: str, header: list[str], line: int) -> Layout:
    counts = tuple(len(row) for number, row in rows.items() if number > line)
    return Layout(separator, header, line, counts)


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((place + 1 for place, cell in enumerate(row) if cell), default=0)]


def _header_line(rows: Rows) -> int | None:
    """Tell the header from titles and settings above it, and from the data below."""
    widths = Counter(len(row) for row in list(rows.values())[len(rows) // 2 :])
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    wide = {number: row for number, row in rows.items() if row and len(row) >= width}
    for number, row in wide.items():
        if any(map(is_heading, {*row[:50], *row[-10:]})) and (
            len(row) > 2 or not row[-1][0].isdigit()
        ):
            return number
    wordy: list[int] = []
    for number, row in wide.items():
        if not any(map(_is_value, row)):
            wordy.append(number)
        elif wordy:
            return wordy[-1]
        elif all(map(_is_value, row)):
            return None
    # Words all the way down: the first row is a header unless its words come back as data.
    if wordy and not any(wide[wordy[0]][0] == wide[number][0] for number in wordy[1:]):
        return wordy[0]
    return None


def _is_value(cell: str) -> bool:
    return bool(cell) and (is_missing(cell) or isinstance(value_of(cell), float))
