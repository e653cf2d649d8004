"""Choose the columns that hold the inputs, and turn their values into states."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing, logger, suggestion, warn
from ..stimulus import default_names
from .cells import as_numbers, levels, shown, shown_levels, value_of
from .names import is_only_bookkeeping, is_record, key
from .table import BIDS, Table

_BINARY = ([0, 1], [1, 0])
_MOST_LEVELS = 8
_LEAST_SWITCHING = 0.05  # of the steps; a label of trials or conditions changes more seldom


def name_matrix_columns(
    table: Table, inputs: Sequence[str], taken: Collection[str]
) -> tuple[Table, Sequence[str]]:
    """Name the columns of a bare matrix that have no other part."""
    free = [column for column in table.columns if column not in taken]
    inputs = inputs or default_names(len(free))
    if len(inputs) != len(free) or not free or set(inputs) & set(taken):
        raise table.error(
            f"The matrix has no header and holds {len(free)} input(s), but inputs= names "
            f"{len(inputs)}. Give each a name of its own, or add a header."
        )
    cells = table.cells.rename(columns=dict(zip(free, inputs, strict=True)))
    return replace(table, cells=cells, is_clock=taken.__contains__), inputs


def named_inputs(table: Table, inputs: Sequence[str]) -> dict[str, str]:
    """Return the column of each input, under the user's spelling of its name."""
    columns: dict[str, str] = {}
    for name in inputs:
        group = table.matches(name)
        if len(group) > 1 and group in table.aliases.values():
            columns.update(zip(group, group, strict=True))
        else:
            columns[name] = table.find(name)
    if len(set(columns.values())) < len(inputs):
        raise table.error(f"inputs= names a column twice: {listing(inputs)}. Name each once.")
    return columns


def default_inputs(table: Table, taken: Collection[str], graded: bool) -> dict[str, str]:
    """Return the columns that look like inputs and are not timing or bookkeeping."""
    if table.inputs:
        return {name: name for name in table.inputs}
    free = [name for name in table.columns if name not in taken and not table.is_bookkeeping(name)]
    chosen = [name for name in free if _varies_as_input(table, name, graded)]
    if not table.has_other_events:
        # A periodic log may hold an input still. A column of ones is more often a setting,
        # so it counts only in a log of nothing but inputs.
        still = {name: levels(table.values(name)) for name in free if name not in chosen}
        native = all(found in ([0], [1]) for found in still.values()) and all(
            name in free or table.is_clock(name) or table.is_trial(name) for name in table.columns
        )
        held = ([0], [1]) if native else ([0],)
        chosen = [name for name in free if name not in still or still[name] in held]
    if not table.has_other_events or table.format == BIDS:
        chosen = _with_misnamed_inputs(table, chosen, taken)
    if not chosen:
        pairs = [name for name in table.code_columns if len(levels(table.values(name))) == 2]
        chosen = sorted(pairs, key=lambda name: set(levels(table.values(name))) != {0, 1})[:1]
    if not chosen:
        codes = "".join(
            f" {name!r} holds {shown_levels(table.values(name))}." for name in table.code_columns
        )
        raise table.error(
            f"No column looks like an input, among: {listing(table.columns, 20)}.{codes} Name the "
            "inputs with inputs=, keep only the steps with rows=, map a code column with code= "
            "and states=, or pass graded=True for more than two levels."
        )
    others = [name for name in table.columns if name not in chosen]
    logger.info(
        f"Taking as inputs: {listing(chosen)} (not: {listing(others) or 'none'}). "
        "Pass inputs= to choose otherwise."
    )
    if not table.has_other_events:
        _warn_of_lost_inputs(table, chosen, [name for name in others if name not in taken])
    return {name: table.find(name) for name in chosen}


def _with_misnamed_inputs(table: Table, chosen: list[str], taken: Collection[str]) -> list[str]:
    """Add the columns that are named like bookkeeping, but hold what only an input would."""
    others = [name for name in table.columns if name not in [*chosen, *taken, *table.code_columns]]
    others = [name for name in others if _is_sequence(table.values(name))]
    named = table.cells[chosen]
    found = [name for name in others if not is_record(name)]
    found = [name for name in found if not chosen or _tells_more(table.values(name), named)]
    if not (chosen or found or table.code_columns):
        found = others if len({table.variable_of(name) for name in others}) == 1 else []
    return [name for name in table.columns if name in [*chosen, *found]]


def _is_sequence(values: np.ndarray) -> bool:
    """Whether zeros and ones switch often, and at no regular pace as those of a counter would."""
    if levels(values) not in _BINARY or pd.isna(values).mean() > 0.5:
        return False
    values = values[pd.notna(values)]
    rises = np.flatnonzero(np.diff(values.astype(int)) > 0)
    return 2 * len(rises) >= _LEAST_SWITCHING * len(values) and len(set(np.diff(rises))) > 2


def _warn_of_lost_inputs(table: Table, chosen: list[str], others: list[str]) -> None:
    """Name the columns that were passed over, yet may well have been meant as inputs."""
    is_designed = table.columns[:2] == ["onset", "trial"] and table.values("onset")[0] == 0
    for name in others:
        values = table.values(name)
        may_be_input = _is_sequence(values) or (is_designed and levels(values) in _BINARY)
        if is_only_bookkeeping(name) and not may_be_input:
            continue
        if pd.isna(values).all():
            problem = None if table.is_bookkeeping(name) else "is empty"
        elif not _tells_more(values, table.cells[chosen]):
            problem = None
        elif len(levels(values)) == 2:
            problem = "switches like an input, but its name suggests timing or bookkeeping"
        else:
            problem = f"switches like an input, but has the values {shown_levels(values)}"
        if problem:
            warn(
                f"{table.path}: column {name!r} {problem}, so the inputs are only "
                f"{listing(chosen)}. Name the inputs with inputs= to settle it."
            )


def _tells_more(values: np.ndarray, inputs: pd.DataFrame) -> bool:
    """Whether a column switches often among a few values, and not just as the inputs do."""
    labels, found = pd.factorize(values)
    if len(found) > max(2, min(_MOST_LEVELS, len(values) // 8)) or (labels < 0).mean() > 0.5:
        return False
    if np.count_nonzero(np.diff(labels)) < max(_LEAST_SWITCHING * len(labels), 4):
        return False
    state = pd.util.hash_pandas_object(inputs, index=False).to_numpy()
    n_labels = pd.Series(labels).groupby(state).nunique()
    # Among many inputs every state is new, so that any column seems to follow from it.
    return bool(n_labels.max() > 1 or len(n_labels) > len(labels) / 2)


def _varies_as_input(table: Table, column: str, graded: bool) -> bool:
    values = table.values(column)
    found = levels(values)
    if len(found) < 2:
        return False
    filled = values[pd.notna(values)]
    # A column that is nearly an input counts, so that a slip in it is reported, not passed over.
    if graded:
        return bool(np.mean(np.isfinite(as_numbers(filled))) >= 0.75)
    if len(found) == 2:
        return not str(found[0]).startswith("[")
    commonest = pd.Series(filled).value_counts(normalize=True).iloc[:2].sum()
    return bool(np.mean((filled == 0) | (filled == 1)) >= 0.75 or commonest >= 0.95)


def read_states(table: Table, columns: Mapping[str, str], rest: Any, graded: bool) -> np.ndarray:
    """Return the states, shape (steps, inputs), from a column per input."""
    rests = _rest_by_input(table, columns, rest)
    states = np.empty((len(table.cells), len(columns)), float if graded else np.int8, order="F")
    for place, (name, column) in enumerate(columns.items()):
        values = table.values(column)
        if (empty := pd.isna(values)).any():
            raise table.error(
                f"Input {column!r} has no value. Fill it in, name the inputs with inputs=, or "
                "keep only the steps with rows=.",
                at=empty.argmax(),
            )
        convert = _graded if graded else _binary
        states[:, place] = convert(table, column, values, rests.get(name))
    return np.ascontiguousarray(states)


def _rest_by_input(table: Table, columns: Mapping[str, str], rest: Any) -> dict[str, float | str]:
    if rest is None:
        return {}
    found = {name: levels(table.values(column)) for name, column in columns.items()}
    if isinstance(rest, Mapping):
        by_key = {key(name): name for name in columns}
        rests = {}
        for name, value in rest.items():
            if key(name) not in by_key:
                raise table.error(
                    f"rest= names {name!r}, not an input. {suggestion(name, columns)}"
                )
            rests[name if name in columns else by_key[key(name)]] = value_of(value)
    else:
        value = value_of(rest)
        # One value for all need not be meant for the columns that are 0/1 already.
        elsewhere = value != 1 and any(value in some for some in found.values())
        rests = {name: value for name in columns if not elsewhere or set(found[name]) - {0, 1}}
    for name, value in rests.items():
        if len(found[name]) == 1 and value != 0 and all(value not in f for f in found.values()):
            warn(
                f"{table.path}: input {name!r} is {shown(found[name][0])} throughout and never "
                f"{shown(value)}, so it is never at rest. Check rest=."
            )
    return rests


def _binary(table: Table, column: str, values: np.ndarray, rest: float | str | None) -> np.ndarray:
    found = levels(values)
    if len(found) > 2:
        pair = pd.Series(values).value_counts().index[:2]
        stray = (~pd.Series(values).isin([0, 1] if {0, 1} <= set(found) else pair)).argmax()
        header = " If it is time, name it with onset=1 (its number)." if table.nameless else ""
        raise table.error(
            f"Input {column!r} is {shown(values[stray])} here, one of {len(found)} values "
            f"({shown_levels(values)}), but an input has two. Correct it, keep only the steps "
            f"with rows=, map the values with code= and states=, or pass graded=True.{header}",
            at=stray,
        )
    if rest is None and not set(found) <= {0, 1}:
        raise table.error(
            f"Column {column!r} holds {shown_levels(values)}. Say which value is rest (state 0), "
            f"as in rest={shown(found[0])}, since a wrong guess would change every B01 slice. "
            "If it is not an input, name the inputs with inputs=."
        )
    if rest is not None and len(found) == 2 and rest not in found:
        raise table.error(
            f"rest={shown(rest)} is not a value of {column!r}, which holds {shown_levels(values)}. "
            "Give one of those; rest= also takes a value per input name."
        )
    return (pd.Series(values) != (rest or 0)).to_numpy()


def _graded(table: Table, column: str, values: np.ndarray, rest: float | str | None) -> np.ndarray:
    numbers = as_numbers(values)
    if (wrong := ~np.isfinite(numbers)).any():
        raise table.error(
            f"Input {column!r} is {shown(values[wrong.argmax()])}, but a graded level must be a "
            "number. Correct it.",
            at=wrong.argmax(),
        )
    if isinstance(rest, str):
        raise table.error(f"rest={rest!r} must be a number for a graded input.")
    return numbers - (rest or 0)


def code_book(states: Mapping[Any, Any], n_inputs: int | None) -> pd.DataFrame:
    """Return the states of each code: a row per code, a column per input."""
    rows = [
        [value_of(level) for level in np.ravel(np.array(row, object))] for row in states.values()
    ]
    width = n_inputs or len(rows[0])
    for code, row in zip(states, rows, strict=True):
        if not row or len(row) != width or any(isinstance(level, str) for level in row):
            raise InputError(
                f"states= must give every code {width or 1} number(s), one per input, but code "
                f"{code!r} has {states[code]!r}."
            )
    book = pd.DataFrame(rows, index=pd.Index(map(value_of, states), dtype=object))
    if book.index.has_duplicates:
        raise InputError(
            f"states= lists the code {shown(book.index[book.index.duplicated()][0])} twice. Letter "
            "case and the spelling of numbers do not tell codes apart."
        )
    return book
