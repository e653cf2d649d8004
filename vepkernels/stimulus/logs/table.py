"""The table that every log format is read into."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing, suggestion
from . import names
from .cells import column_values

BIDS = "BIDS events file"
MAX_ROWS = 20_000_000
MAX_CELLS = 300_000_000


@dataclass(frozen=True)
class Table:
    """A log's cells, and what its format says about them."""

    path: Path
    cells: pd.DataFrame  # indexed by the row's number in the file
    format: str = "table"
    row_word: str = "row"
    time_unit: str | None = None
    # Event logs also have rows for instructions, responses and the like.
    has_other_events: bool = False
    # Columns are numbered, and all are inputs unless the user gives them another part.
    nameless: bool = False
    is_clock: Callable[[str], bool] = names.is_clock
    is_trial: Callable[[str], bool] = names.is_trial
    is_bookkeeping: Callable[[str], bool] = names.is_bookkeeping
    # The columns that the format itself says are the inputs.
    inputs: tuple[str, ...] = ()
    # Where the state is, if no other column holds one.
    code_columns: tuple[str, ...] = ()
    # The rows that are steps, by the column that tells. The user's choice for a column wins.
    usual_rows: dict[str, pd.Series] = field(default_factory=dict)
    # Further names, each for one column or several: a MATLAB matrix, an E-Prime attribute.
    aliases: dict[str, list[str]] = field(default_factory=dict)
    repeated_names: frozenset[str] = frozenset()
    meant_values: frozenset[float | str] = frozenset()

    @property
    def columns(self) -> list[str]:
        return self.cells.columns.tolist()

    def matches(self, name: object) -> list[str]:
        """Return the columns that go by a name, in any letter case and spacing."""
        if name in self.cells.columns:
            return [str(name)]
        wanted = names.key(name)
        return [column for column in self.columns if names.key(column) == wanted] or [
            column
            for alias, columns in self.aliases.items()
            if names.key(alias) == wanted
            for column in columns
        ]

    def find(self, name: object) -> str:
        """Return the one column that goes by a name."""
        found = self.matches(name)
        if not found:
            raise self.error(f"There is no column {name!r}. {suggestion(name, self.columns)}")
        if found[0] in self.repeated_names:
            raise self.error(f"Two columns are called {found[0]!r}. Rename one.")
        if len(found) > 1:
            raise self.error(f"{name!r} could be any of {listing(found)}. Name one exactly.")
        return found[0]

    def variable_of(self, column: str) -> str:
        """Return the matrix that a column is part of, or else the column."""
        return next((name for name, group in self.aliases.items() if column in group), column)

    def values(self, column: str) -> np.ndarray:
        return column_values(self.cells[column], self.meant_values)

    def take(self, keep: np.ndarray) -> Self:
        return self if keep.all() else replace(self, cells=self.cells[keep])

    def error(self, message: str, at: int | np.integer | None = None) -> InputError:
        """Return an error that names the file and, given a position in the table, the row."""
        row = "" if at is None else f", {self.row_word} {self.cells.index[at]}"
        return InputError(f"{self.path}{row}: {message}")


def check_table_size(path: Path, n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_ROWS or n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{path} has {n_rows:,} rows of {n_columns:,} column(s), over the limit of "
            f"{MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split it by run."
        )
