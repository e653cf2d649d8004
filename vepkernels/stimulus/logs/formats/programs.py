"""What the tables of PsychoPy, Presentation, E-Prime and BIDS mean."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from .. import names
from ..table import BIDS, Table

PRESENTATION = "Presentation log"
_PRACTICE = re.compile("prac|train(ing)?(?![a-z])|warm_?up", re.IGNORECASE)


def recognise(table: Table) -> Table:
    """Add what is known of the program that wrote a table, if its header shows one."""
    keys = [names.key(column) for column in table.columns]
    # Our own log, whatever its inputs are called.
    if keys[:2] == ["onset", "trial"] and table.cells.iloc[:, 2:].isin([0, 1]).all(axis=None):
        return table
    if {"eventtype", "code", "time", "ttime"} <= set(keys):
        return _presentation(table)
    if "experimentname" in keys or any(key.endswith(".onsettime") for key in keys):
        return as_eprime(table, "E-Prime export")
    if any(re.search(r"^psychopyversion$|^thisrow\.?t$|this(rep|trial)?n$", key) for key in keys):
        return _psychopy(table)
    named_so = table.path.name.lower().endswith("events.tsv")
    if {"onset", "duration"} <= set(keys) and (named_so or {"trialtype", "value"} & set(keys)):
        return _bids(table)
    return table


def as_eprime(table: Table, format: str) -> Table:
    # Procedure[Block], Procedure[Trial]: the bare name means the deepest level, which is last.
    aliases = {column.partition("[")[0]: [column] for column in table.columns if "[" in column}
    lists = [column for column in table.columns if re.match("running|procedure", column.lower())]
    return replace(
        table,
        format=format,
        time_unit="ms",
        has_other_events=True,
        is_clock=lambda column: column.lower().endswith(".onsettime"),
        is_trial=_never,
        is_bookkeeping=_is_attribute,
        aliases=aliases,
        usual_rows={
            column: ~table.cells[column].astype(str).str.match(_PRACTICE, na=False)
            for column in lists
        },
    )


def _psychopy(table: Table) -> Table:
    loops = [column for column in table.columns if names.key(column).endswith("thisn")]
    return replace(
        table,
        format="PsychoPy table",
        time_unit="s",
        has_other_events=True,
        is_clock=lambda column: (
            names.key(column) in ("thisrow.t", "thisrowt") or names.is_clock(column)
        ),
        is_bookkeeping=_is_attribute,
        usual_rows={
            loop: pd.Series(pd.isna(table.values(loop)), table.cells.index)
            for loop in loops
            if _PRACTICE.match(loop)
        },
    )


def _presentation(table: Table) -> Table:
    first = pd.Series(table.values(table.columns[0]))
    table = table.take(~np.logical_or.accumulate(first.isin(["event type", "filename"]).to_numpy()))
    event_type, time, code = map(table.find, ("Event Type", "Time", "Code"))
    types = pd.Series(table.values(event_type), table.cells.index)
    shown = [kind for kind in ("picture", "video", "sound", "nothing") if types.eq(kind).any()]
    return replace(
        table,
        format=PRESENTATION,
        time_unit="0.1ms",
        has_other_events=True,
        is_clock=lambda column: column == time,
        is_trial=_never,
        # A scenario's own stimulus properties are headed figure(num) or side(str).
        is_bookkeeping=lambda column: (
            not column.lower().endswith(("(num)", "(str)")) or names.is_bookkeeping(column)
        ),
        code_columns=(code,),
        usual_rows={event_type: types.isin(shown[:1])},
    )


def _bids(table: Table) -> Table:
    return replace(
        table,
        format=BIDS,
        # A lab's own table may have the same header, so only the file's name vouches for seconds.
        time_unit="s" if "events" in table.path.name.lower() else None,
        has_other_events=True,
        is_bookkeeping=lambda column: (
            names.key(column) in ("value", "stimfile", "hed") or names.is_bookkeeping(column)
        ),
        code_columns=(*table.matches("trial_type"), *table.matches("value")),
    )


def _never(column: str) -> bool:
    """These programs count each screen as a trial, which is not a run of steps."""
    return False


def _is_attribute(column: str) -> bool:
    """Both programs head their own records ``object.attribute``."""
    return "." in column or names.is_bookkeeping(column)
