"""The variables of a MATLAB or NumPy file: those that hold one value per step, or codes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....core.errors import InputError, listing, logger, suggestion, warn
from .. import names
from ..table import Table, check_table_size
from .codes import find_labels, show_codes
from .matrix import steps_first
from .request import Request

Variables = dict[str, np.ndarray]

MATLAB, NUMPY = "MATLAB file", "NumPy file"
# Names that say nothing of which input a variable holds.
_ANY_INPUT = re.compile(
    r"(m|stim|stimulus|input|code)?(seq(uence)?|state|stim(ulus|uli)?|input|code|bit|mat(rix)?"
    r"|data|design|arr0|[mvsux])s?"
)


def read_variables(path: Path, contents: dict[str, Any], format: str, request: Request) -> Table:
    inputs, others = request.inputs, request.others
    variables = _short_names(dict(_arrays(contents, "")))
    if labelled := _labelled_states(contents, variables):
        del variables["states"]
        variables.pop("names", None)
        variables |= labelled
    is_timed = any(map(names.is_clock, variables))
    shown = find_labels(variables) if request.shown is None and not is_timed else request.shown
    if shown is not None:
        return show_codes(path, variables, request._replace(shown=shown), int(format == MATLAB))
    asked = [name for name in variables if _is_asked(name, [*inputs, *others])]
    variables = _join_trials(variables, asked)
    timing = [name for name in variables if names.is_clock(name) or names.is_trial(name)]
    holders = [name for name in asked if _is_asked(name, inputs)]
    renamed = bool(inputs) and not holders
    holders = holders or [*labelled]
    binary = [name for name in variables if _could_be_states(variables[name])]
    holders = holders or [name for name in binary if not _is_bookkeeping(name)]
    holders = holders or [name for name in binary if name not in timing]
    holders = holders or [name for name in asked or variables if name not in timing]
    n_steps = _step_count(path, {name: variables[name] for name in holders}, variables)
    columns, aliases = {}, {}
    for name, array in variables.items():
        if name in timing and array.ndim == 1:
            array = _fit_length(path, name, array, n_steps, needed=name in asked or not others)
        if name in holders and n_steps != max(array.shape) > 0.9 * n_steps:
            warn(
                f"{path}: {name} looks like an input, but is left out: it has {max(array.shape)} "
                f"values for {n_steps} steps. Correct it, or name the inputs with inputs=."
            )
        if n_steps not in array.shape or (_is_square(array) and name not in holders):
            continue
        if array.ndim == 1:
            columns[name] = array
            continue
        array = steps_first(array, array.size // n_steps, f"{path}: {name}")
        aliases[name] = [f"{name}{place + 1}" for place in range(array.shape[1])]
        columns.update(zip(aliases[name], array.T, strict=True))
    check_table_size(path, n_steps, len(columns))
    source = {column: name for name, group in aliases.items() for column in group}
    table = Table(
        path,
        pd.DataFrame(columns, index=range(1, n_steps + 1)),
        format,
        row_word="step",
        is_bookkeeping=lambda column: _is_bookkeeping(source.get(column, column)),
        aliases=aliases,
        inputs=tuple(labelled),
    )
    if not any(name in columns for name in timing):
        _warn_of_zero_tail(table)
    return _name_inputs(table, holders, inputs) if renamed else table


def _labelled_states(contents: dict[str, Any], variables: Variables) -> Variables:
    """The columns of ``states`` under their ``names``, as a designed log holds them."""
    labels, states = np.array(contents.get("names", ()), object).ravel(), variables.get("states")
    if states is None or not all(isinstance(label, str) for label in labels):
        return {}
    columns = states.reshape(len(states), -1).T
    columns = columns if len(columns) == len(labels) else columns.T
    return dict(zip(labels, columns, strict=True)) if len(columns) == len(set(labels)) else {}


def _arrays(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the vectors and matrices in a variable, those of structs under dotted names."""
    if isinstance(value, dict):
        # Sorted, since v7.3 keeps no order, and the inputs' order must not depend on the version.
        fields = [field for field in value if isinstance(field, str) and field[:1] != "_"]
        for field in sorted(fields, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(9), f)):
            yield from _arrays(value[field], f"{name}.{field}" if name else field)
        return
    if isinstance(value, list):  # a cell array, or one field of a struct array
        value = [np.nan if isinstance(x, np.ndarray) and not x.size else x for x in value]
    try:
        array = np.squeeze(value)
    except ValueError:  # cells of different sizes
        return
    if array.ndim in (1, 2) and array.size and array.dtype.kind in "biufU":
        yield name, array.astype(object if array.dtype.kind == "U" else array.dtype.name)


def _short_names(variables: Variables) -> Variables:
    """Call a struct's field by its own name where no other variable shares it."""
    fields = [_field(name) for name in variables]
    return {
        field if fields.count(field) == 1 else name: array
        for field, (name, array) in zip(fields, variables.items(), strict=True)
    }


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _is_asked(name: str, asked: Sequence[str]) -> bool:
    """Whether the user named a variable, or a numbered column of it."""
    keys = [names.key(one) for one in asked]
    return names.key(name) in keys + [key.rstrip("0123456789") for key in keys]


def _is_square(array: np.ndarray) -> bool:
    return array.ndim == 2 and array.shape[0] == array.shape[1]


def _is_bookkeeping(name: str) -> bool:
    return names.is_bookkeeping(_field(name))


def _could_be_states(array: np.ndarray) -> bool:
    # Two values make a pair such as a screen's size; a third level may be a preallocated 0.
    found = pd.unique(array.ravel())
    few = len(found[pd.notna(found) & (found != 0)]) <= 2
    return few and array.size > 4


def _join_trials(variables: Variables, asked: list[str]) -> Variables:
    """Where times are a matrix of trials by steps, lay the trials end to end."""
    clocks = [name for name in variables if names.is_clock(name)]
    clocks = [name for name in clocks if name in asked] or clocks
    if not clocks or any(variables[name].ndim == 1 for name in clocks):
        return variables
    times = variables[clocks[0]]
    if times.dtype.kind == "O":
        return variables
    steps_across = _steps_run_across(np.nan_to_num(times.astype(float)))
    n_trials, n_steps = times.shape if steps_across else times.shape[::-1]
    joined = {
        name: array.ravel("C" if steps_across else "F")
        for name, array in variables.items()
        if array.shape == times.shape
    }
    if len(joined) == 1:
        return variables
    return {"trial": np.repeat(np.arange(1, n_trials + 1), n_steps)} | joined


def _steps_run_across(times: np.ndarray) -> bool:
    for across, matrix in (True, times), (False, times.T):
        if np.all(np.diff(matrix[matrix != 0]) > 0):
            return across
    # The clock restarts, so that all trials have much the same times.
    return bool(np.median(np.diff(times, axis=1)) > np.median(np.diff(times, axis=0)))


def _step_count(path: Path, holders: Variables, variables: Variables) -> int:
    if not holders:
        raise InputError(
            f"{path} holds no vector or matrix of states. Save plain arrays: objects such as "
            "MATLAB's tables cannot be read, so use writetable for those."
        )
    lengths = {max(array.shape) for array in holders.values()}
    clocked = lengths & {len(array) for name, array in variables.items() if names.is_clock(name)}
    if len(clocked or lengths) > 1:
        sizes = listing(f"{name} {array.shape}" for name, array in holders.items())
        raise InputError(
            f"{path}: The states could be in variables of different lengths: {sizes}. "
            "Name those of one length with inputs=."
        )
    return (clocked or lengths).pop()


def _fit_length(path: Path, name: str, array: np.ndarray, n_steps: int, needed: bool) -> np.ndarray:
    """Cut a vector of times or trials to the states' length, if only unused room is lost."""
    if array.dtype.kind != "O" and not np.nan_to_num(array[n_steps:]).any():
        array = array[:n_steps]
    if len(array) != n_steps and needed and names.is_clock(name) and len(array) > n_steps / 2:
        raise InputError(
            f"{path}: {name} has {len(array)} times, but there are {n_steps} steps. Save one time "
            "per step, or name another variable with onset=."
        )
    return array


def _warn_of_zero_tail(table: Table) -> None:
    used = np.flatnonzero((table.cells != 0).any(axis=1))
    # No sequence in use rests this long, and without times nothing else can tell.
    if used.size and (tail := len(table.cells) - 1 - used[-1]) > 32:
        warn(
            f"{table.path} ends in {tail} steps of zeros, which are read as rest. If they are "
            "preallocated and were never shown, remove them or save the steps' times too."
        )


def _name_inputs(table: Table, holders: list[str], inputs: Sequence[str]) -> Table:
    """Give the user's names to the columns of the only matrix of states."""
    if len(holders) > 1 or len(table.matches(holders[0])) != len(inputs):
        hint = suggestion(inputs[0], [*table.aliases, *table.columns])
        raise table.error(f"There is no variable {inputs[0]!r}. {hint}")
    taking = f"{table.path}: taking {listing(inputs)} from the variable {holders[0]}"
    if _ANY_INPUT.fullmatch(names.key(_field(holders[0]))):
        logger.info(f"{taking}.")
    else:
        warn(f"{taking}, since none has that name. If that is right, name it in inputs=.")
    renaming = dict(zip(table.matches(holders[0]), inputs, strict=True))
    return replace(table, cells=table.cells.rename(columns=renaming))
