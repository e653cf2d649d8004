"""Tables saved as text, with a header."""

import io
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from ....core.errors import InputError, warn
from ..names import is_clock, unescaped
from ..table import Table, check_table_size
from .layout import COMMENT_MARK, MAX_COLUMNS, SPACE, Layout, find_layout, split
from .matrix import read_matrix
from .programs import PRESENTATION, recognise
from .thousands import LEAST_SMALL, NUMBER, may_group_thousands, thousands_mark

# Room for fields that the header does not name, so that none is dropped unseen.
_SPARE_COLUMNS = 3
_CELLS_PER_CHUNK = 5_000_000
_TELLING_ROWS = 200


def read_delimited(path: Path, text: str, n_columns: int | None) -> Table:
    layout = find_layout(text)
    if layout.header is None:
        return read_matrix(path, text, layout.separator, n_columns)
    header = [unescaped(" ".join(name.split())) for name in layout.header]
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{path} has over the limit of {MAX_COLUMNS:,} columns. Keep fewer.")
    check_table_size(path, text.count("\n"), len(header))
    grid = parse_rows(path, text, layout, len(header))
    if any(map(is_clock, header)):  # only times can show whether the rows after it follow on
        grid = _without_repeated_header(grid, layout.header)
    named = [place for place, name in enumerate(header) if name]
    cells = grid[named].set_axis(numbered_repeats([header[place] for place in named]), axis=1)
    repeated = frozenset(name for name, count in Counter(header).items() if count > 1)
    table = recognise(Table(path, cells, repeated_names=repeated))
    if table.format != PRESENTATION:  # whose rows differ in length by design
        _check_row_lengths(table, grid.iloc[:, len(header) :], text, layout)
    for place, name in enumerate(header):
        if not name and n_columns is None and len(grid) > 2 and grid[place].nunique() == 2:
            warn(f"{path}: column {place + 1} has two values but no name, so it is not read.")
    return table


def parse_rows(path: Path, text: str, layout: Layout, n_named: int) -> pd.DataFrame:
    """Return the rows under the header that hold anything, indexed by their number in the file."""
    body = "".join(text.split("\n", layout.header_line + 1)[layout.header_line + 1 :])
    if "#" in body:  # a comment, but not a colour such as #ffffff
        body = re.sub(
            rf"(?m)^{COMMENT_MARK}(?![0-9a-fA-F]{{6}}\b|[0-9a-fA-F]{{3}}[,;\t]).*", "", body
        )
    if not re.search(r'[^\s,;"]', body):
        raise InputError(f"{path} has a header but no rows. Check that it was saved whole.")
    width = max([n_named, *layout.field_counts]) + _SPARE_COLUMNS
    # Decimal commas are understood later in any case; saying so here is only faster.
    commas = layout.separator != "," and re.search(r"\d,\d", body[:10_000])
    # A first row of full width, since pandas takes the table's width from it.
    data = (layout.separator.join("0" * width) + "\n" + body).encode()

    def read(**options: Any) -> Any:
        return pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if layout.separator == SPACE else layout.separator,
            decimal="," if commas else ".",
            header=0,
            names=range(width),
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            **options,
        )

    try:
        with read(chunksize=max(1, _CELLS_PER_CHUNK // width)) as chunks:
            grid = pd.concat(map(_compact, chunks), ignore_index=True)
        _ungroup_thousands(path, grid, read)
    except (ValueError, OverflowError) as error:
        raise _parser_error(path, error, layout.header_line) from None
    grid.index += layout.header_line + 2
    if '"' in body:
        _check_quotes(path, grid, layout.separator, n_named)
    filled = grid.notna().any(axis=1)
    return grid if filled.all() else grid[filled]


def _without_repeated_header(grid: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """Drop the header where a program that appends to its log has written it again."""
    repeats = pd.Series(True, grid.index)
    for place, name in enumerate(header):
        if name and grid[place].dtype.kind != "O":
            return grid
        if name:
            repeats &= grid[place].astype(str).str.strip() == name
    return grid[~repeats]


def _ungroup_thousands(path: Path, grid: pd.DataFrame, read: Callable[..., Any]) -> None:
    """Read again, as text, the columns in which a decimal mark may be one of thousands."""
    places = [
        place
        for place, column in grid.items()
        if column.dtype.kind == "O" or (column.dtype.kind == "f" and _spans_a_thousand(column))
    ]
    if not places:
        return
    head = read(usecols=places, dtype=str, nrows=_TELLING_ROWS)
    places = [place for place in places if may_group_thousands(head[place].dropna().str.strip())]
    for place, text in read(usecols=places, dtype=str).items() if places else ():
        mark, example = thousands_mark(text.dropna().str.strip())
        if mark:
            is_number = text.str.strip().str.fullmatch(NUMBER, na=False)
            grid[place] = text.mask(is_number, text.str.replace(mark, "", regex=False))
        if example:
            warn(
                f"{path}: {example} in column {place + 1} is read as {example.replace(mark, '')}, "
                "to suit the column's other numbers. If it has decimals, give them all decimals."
            )


def _spans_a_thousand(column: pd.Series) -> bool:
    return bool(LEAST_SMALL < column.abs().max() < 1000)


def _check_quotes(path: Path, grid: pd.DataFrame, separator: str, n_named: int) -> None:
    """Refuse a cell that holds whole rows, as one does between two stray quotes."""
    for _, column in grid.select_dtypes(exclude=["number", "bool"]).items():
        texts = column.dropna().astype(str)
        for row, cell in texts[texts.str.contains("\n", regex=False)].items():
            # Text of several lines is ordinary, but it does not go on as a row would.
            n_rows, next_row = cell.count("\n"), cell.split("\n")[1]
            is_prose = re.search(r"[^\W\d]{2} [^\W\d]{2}", next_row) and next_row[0].isalpha()
            is_rows = cell.count(separator) >= n_rows * (n_named - 1)
            if is_rows and (separator == "\t" or not is_prose):
                raise InputError(
                    f'{path}, row {row}: A stray quote (") here would hide the next {n_rows} '
                    "row(s) inside one cell. Remove it, and the one that closes it."
                )


def _compact(chunk: pd.DataFrame) -> pd.DataFrame:
    """Store states in one byte each, not eight."""
    whole = chunk.select_dtypes("int64")
    small = whole.columns[(whole.min() >= -128) & (whole.max() <= 127)]
    return chunk.astype(dict.fromkeys(small, "int8"))


def _parser_error(path: Path, error: Exception, header_line: int) -> InputError:
    if line := re.search(r"fields in line (\d+)", str(error)):
        return InputError(f"{path}, row {int(line[1]) + header_line}: {_TOO_MANY}")
    if "EOF inside string" in str(error):
        return InputError(f"{path} ends inside a quoted cell. It may be cut short; copy it again.")
    return InputError(f"{path} cannot be read as a table ({error}). Check that it is a log.")


_TOO_MANY = (
    "There are more fields than the header has names. Name every column; and if commas "
    "separate the fields, write decimals with a point."
)


def numbered_repeats(header: list[str]) -> list[str]:
    unique: dict[str, None] = {}
    for name in header:
        candidate, count = name, 1
        while candidate in unique:
            count += 1
            candidate = f"{name} ({count})"
        unique[candidate] = None
    return list(unique)


def _check_row_lengths(table: Table, unnamed: pd.DataFrame, text: str, layout: Layout) -> None:
    overflowing = unnamed.index[unnamed.notna().any(axis=1)]
    if len(overflowing):
        raise InputError(f"{table.path}, row {overflowing[0]}: {_TOO_MANY}")
    last = split(text[text.rfind("\n") + 1 :], layout.separator)
    is_data = len(last) > 1 or (last and last[0][:1].isdigit())
    if is_data and len(last) < min(layout.field_counts[:-1], default=0):
        raise table.error(
            "The file ends in the middle of this row, so it was cut short. Copy it again, or "
            "delete the row to use the steps before it.",
            at=-1,
        )
