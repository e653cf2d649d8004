"""One spelling for each value, so that 1, "1.0", "1,0", TRUE and "on" compare equal."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import listing

SWITCHES = {"false": 0.0, "true": 1.0, "off": 0.0, "on": 1.0}
# What Excel writes for FALSE and TRUE in other languages.
SWITCHES |= dict.fromkeys(["falsch", "faux", "falso", "onwaar"], 0.0)
SWITCHES |= dict.fromkeys(["wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], 1.0)
# "None" is Python's empty cell, but "none" is a likely name for a state.
_MISSING = {"", "n/a", "na", "nan", "null", "#n/a", "[]"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")


def value_of(cell: object) -> float | str:
    """Return a cell, or an option's value, as a number if it is one, else as lower-case text."""
    text = unicodedata.normalize("NFKC", str(cell)).replace("−", "-")
    text = " ".join(text.split()).casefold().lstrip("'")
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return SWITCHES.get(text, text)


def is_missing(cell: object) -> bool:
    text = str(cell).strip()
    return text == "None" or text.casefold() in _MISSING


def column_values(column: pd.Series, meant: Collection[float | str] = ()) -> np.ndarray:
    """Return numbers if every cell is one, else numbers and text. Empty cells are NaN.

    Words for an empty cell, such as ``None``, are kept as text if they are among the ``meant``.
    """
    if column.dtype.kind in "biuf":
        return column.to_numpy()
    positions, cells = pd.factorize(column.to_numpy(dtype=object))
    # Times are all different, so plain numbers are converted at once and only the rest one by one.
    values = np.append(as_numbers(cells), np.nan)
    odd = np.flatnonzero(~np.isfinite(values[:-1]))
    others = [
        np.nan if is_missing(cell) and value not in meant else value
        for cell, value in zip(cells[odd], map(value_of, cells[odd]), strict=True)
    ]
    if any(isinstance(value, str) for value in others):
        values = values.astype(object)
    values[odd] = np.array(others, dtype=values.dtype)
    return values[positions]


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Return floats, with NaN for text."""
    return np.asarray(pd.to_numeric(values, errors="coerce"), dtype=float)


def levels(values: np.ndarray) -> list[Any]:
    """Return the different values of a column, in order of appearance."""
    found = pd.unique(values)
    return found[pd.notna(found)].tolist()


def shown(value: object) -> str:
    return repr(value) if isinstance(value, str) else f"{value:.12g}"


def shown_levels(values: np.ndarray) -> str:
    return listing(map(shown, levels(values))) or "nothing"
