"""Where the inputs of a multifocal display lie."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing
from ...stimulus.logs.cells import as_numbers, is_missing, value_of
from ...stimulus.logs.formats import read_table
from ...stimulus.logs.table import Table
from ...stimulus.text import checked_file

_COLUMNS = ("input", "x", "y")


def read_positions(positions: Any, names: Sequence[str]) -> pd.DataFrame:
    """A row per input, in their order: x, y and any area as numbers, other columns as text.

    ``positions`` is a file, a DataFrame, (x, y) by name, or an array (inputs, 2).
    """
    if isinstance(positions, str | os.PathLike):
        table = read_table(checked_file(positions), (), _COLUMNS)
    elif isinstance(positions, pd.DataFrame) and not _is_bare(positions, names):
        frame = positions if "input" in positions else positions.reset_index(names="input")
        cells = frame.rename(columns=str).map(str).set_axis(np.arange(len(frame)) + 1)
        table = Table(Path("positions"), cells)
    else:
        return pd.DataFrame(_places(positions, names), list(names), ["x", "y"])
    labels, x, y = (table.find(column) for column in _COLUMNS)
    numeric = {"x": x, "y": y} | ({"area": table.find("area")} if table.matches("area") else {})
    others = table.cells.drop(columns=[labels, *numeric.values()])
    frame = others.map(lambda cell: "" if is_missing(cell) else str(cell).strip())
    frame = frame.assign(**{key: as_numbers(table.values(own)) for key, own in numeric.items()})
    rows = _rows_of(table, labels, names)
    for row in rows:
        if not np.isfinite(frame[["x", "y"]].iloc[row]).all():
            raise table.error("x and y must be numbers. Give the input a position.", row)
    return frame.iloc[rows].set_axis(list(names))


def read_places(positions: Any, names: Sequence[str]) -> np.ndarray | None:
    """(inputs, 2), if there are positions."""
    return None if positions is None else read_positions(positions, names)[["x", "y"]].to_numpy()


def _is_bare(frame: pd.DataFrame, names: Sequence[str]) -> bool:
    """Whether a frame is only two columns of places, in the inputs' order."""
    is_named = set(frame.columns) == {"x", "y"} and set(names) <= set(map(str, frame.index))
    return frame.shape[1] == 2 and "input" not in frame and not is_named


def _rows_of(table: Table, column: str, names: Sequence[str]) -> list[int]:
    """Each input's row: by its very name, or else as a spreadsheet may have retyped it."""
    labels = [str(label).strip() for label in table.cells[column]]
    alike: dict[float | str, list[int]] = {}
    for row, label in enumerate(labels):
        alike.setdefault(value_of(label), []).append(row)
    if missing := [name for name in names if value_of(name) not in alike]:
        raise table.error(f"There is no position for {listing(missing)}. Give each input a row.")
    rows = []
    for name in names:
        found = alike[value_of(name)]
        found = [row for row in found if labels[row] == name] or found
        if len(found) > 1:
            raise table.error(f"Input {name} has two positions. Remove one.", found[1])
        rows += found
    return rows


def _places(positions: Any, names: Sequence[str]) -> np.ndarray:
    if isinstance(positions, Mapping):
        if missing := [name for name in names if name not in positions]:
            raise InputError(f"There is no position for {listing(missing)}. Give each its (x, y).")
        positions = [positions[name] for name in names]
    try:
        places = np.asarray(positions, float)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape != (len(names), 2) or not np.isfinite(places).all():
        raise InputError(f"positions must be two finite numbers for each of {len(names)} inputs.")
    return places
