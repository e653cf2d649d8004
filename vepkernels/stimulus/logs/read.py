"""Read a stimulus log."""

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from ...core.errors import InputError, check_choice, logger
from ..stimulus import HISTORIES, GradedStimulus, Stimulus
from .cells import value_of
from .formats import read_table
from .inputs import code_book, default_inputs, name_matrix_columns, named_inputs, read_states
from .names import SECONDS_PER_UNIT
from .rows import as_list, drop_unused_tail, keep_steps, select_rows, unpack_lists
from .times import find_clock, find_trial_column, read_onsets, read_trials


@mne.verbose
def read_stimulus_log(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    inputs: Sequence[str] | None = None,
    rest: Any = None,
    step: float | None = None,
    history: str = "unknown",
    onset: str | None = None,
    trial: str | None = None,
    rows: Mapping[str, Any] | None = None,
    code: str | None = None,
    states: Mapping[Any, Sequence[float]] | None = None,
    time_unit: str | None = None,
    graded: bool = False,
    shown: Sequence[int] | Sequence[Sequence[int]] | str | None = None,
    n_cycles: int | None = None,
    verbose: bool | str | int | None = None,
) -> Stimulus:
    """Read what the display showed from a log, recognising its format from its content.

    The native log is a table with one row per step: ``onset`` in seconds, an optional
    ``trial``, and a column per input. Excel, PsychoPy, Presentation, E-Prime, BIDS, MATLAB,
    NumPy and XDF files, PowerDiva exports and bare matrices are read too. Names and values match
    in any letter case, and ``"1"`` matches 1 and 1.0.

    Parameters
    ----------
    path : path-like | pandas.DataFrame
        The log. A DataFrame is read like the table that it would save, with any named index.
    inputs : sequence of str | None
        The inputs' columns; or names for the inputs of a bare matrix or of ``code``. Default:
        the two-valued columns that are not timing or bookkeeping. The choice is logged.
    rest : value | dict | None
        The value that is state 0, for all inputs or by input name. Needed for any pair but
        0/1, false/true and off/on. It is subtracted from graded levels.
    step : float | None
        Seconds per step. Default: estimated from the onsets, or None if the log has none.
    history : "unknown" | "rest" | "cyclic"
        What came before each trial's first step. See `Stimulus`.
    onset : str | None
        The column of times. Default: ``onset``, or else the format's own clock.
    trial : str | None
        The column of trial labels. Default: ``trial``, or else long gaps divide the trials.
    rows : dict | None
        For each column, the value or values of the rows to keep. ``"*"`` is any value.
    code : str | None
        One column that holds the state of all inputs. Needs ``states``.
    states : dict | None
        For each code, a 0 or 1 per input. Rows with other codes are skipped if they lie
        between the steps, and refused if they may be steps.
    time_unit : "s" | "ms" | "0.1ms" | "us" | "ns" | "days" | None
        The unit of the times. Default: what the header or the format says, or else seconds,
        unless that makes a step last 4 s or more.
    graded : bool
        Read real-valued levels, and return a `GradedStimulus`.
    shown : sequence of int | str | None
        For a matrix of codes, the code that each trial showed, counted from 0; a list per trial
        if there are several inputs; or the name of the file's variable that holds these.
    n_cycles : int | None
        How many times each trial repeated its code. Default: 1.
    verbose : bool | str | int | None
        How much to log, as in MNE.

    Returns
    -------
    Stimulus
        With onsets in seconds on the log's own clock.

    Examples
    --------
    >>> from pathlib import Path
    >>> import vepkernels as vk
    >>> _ = Path("log.csv").write_text("onset,left,right\\n0,0,1\\n0.5,1,1\\n1,1,0\\n")
    >>> vk.read_stimulus_log("log.csv")
    <Stimulus | 3 steps of 500 ms in 1 trial(s), inputs: left, right; history unknown>
    """
    _check_options(rest, step, history, rows, code, states, time_unit)
    names: Sequence[str] = [] if inputs is None else [str(name) for name in as_list(inputs)]
    parts = [str(name) for name in (onset, trial, code) if name is not None]
    asked = parts[-1:] if code else names
    table = read_table(path, asked, parts, rows=rows, shown=shown, n_cycles=n_cycles)
    table = replace(table, meant_values=_meant_values(rest, rows, states))
    table = drop_unused_tail(select_rows(table, rows or {}), onset)
    table = unpack_lists(table, [code] if code else names)
    taken = set(map(table.find, parts))

    if code is not None and states is not None:
        book = code_book(states, len(names))
        columns = {code: table.find(code)}
        is_step = pd.Series(table.values(columns[code]), dtype=object).isin(book.index).to_numpy()
    else:
        if table.nameless:
            table, names = name_matrix_columns(table, names, taken)
        columns = named_inputs(table, names) if names else default_inputs(table, taken, graded)
        names = list(columns)
        is_step = np.any([pd.notna(table.values(name)) for name in columns.values()], axis=0)
    taken |= set(columns.values())

    clock = [table.find(onset)] if onset is not None else find_clock(table, is_step, taken)
    table = keep_steps(table, is_step, clock, next(iter(columns.values())))
    if code is not None:
        codes = pd.Index(table.values(columns[code]), dtype=object)
        levels = book.to_numpy()[book.index.get_indexer(codes)]
    else:
        levels = read_states(table, columns, rest, graded)
    onsets = read_onsets(table, clock, time_unit, step) if clock else None
    trial = table.find(trial) if trial is not None else find_trial_column(table, taken)
    trials = read_trials(table, trial, onsets)

    try:
        stimulus = (GradedStimulus if graded else Stimulus)(
            levels, step=step, onsets=onsets, trials=trials, names=names or None, history=history
        )
    except InputError as error:
        raise table.error(str(error)) from None
    logger.info(
        f"Read {table.path} ({table.format}; times: {', '.join(clock) or 'none'}; trials: "
        f"{trial or ('by gaps' if clock else 'one')}): {stimulus}"
    )
    return stimulus


def _check_options(
    rest: Any, step: Any, history: Any, rows: Any, code: Any, states: Any, time_unit: Any
) -> None:
    check_choice("history", history, HISTORIES)
    if time_unit is not None:
        check_choice("time_unit", time_unit, SECONDS_PER_UNIT)
    if step is not None and not (isinstance(step, numbers.Real) and 0 < float(step) < np.inf):
        raise InputError(f"step must be a positive number of seconds, not {step!r}.")
    if rows is not None and not isinstance(rows, Mapping):
        raise InputError(f"rows= must map columns to the values to keep, not be {rows!r}.")
    if pd.api.types.is_list_like(rest) and not isinstance(rest, Mapping):
        raise InputError(f"rest= must be one value, or a dict by input name, not {rest!r}.")
    if code is None and states is None:
        return
    if code is None or not isinstance(states, Mapping) or not states:
        raise InputError(
            "Give code= and states= together: a column, and the inputs' states for each of its "
            "values, as in code='value', states={1: [0, 0], 2: [1, 0]}."
        )
    if rest is not None:
        raise InputError("states= already says what is rest. Leave rest= out.")


def _meant_values(rest: Any, rows: Any, states: Any) -> frozenset[float | str]:
    """Return the values that the options name, which therefore are not empty cells."""
    rests = rest.values() if isinstance(rest, Mapping) else [] if rest is None else [rest]
    wanted = [value for values in (rows or {}).values() for value in as_list(values)]
    return frozenset(map(value_of, [*rests, *wanted, *(states or {})]))
