"""Read the steps' onsets, and divide the steps into trials."""

import numpy as np
import pandas as pd

from ...core.errors import listing, logger, warn
from ..ticks import out_of_order
from . import names
from .cells import as_numbers, shown
from .table import Table

# No step is as long as 4 s in practice, and a frame at 240 Hz is already 4.2 ms.
_LONGEST_STEP = 4.0
_SHORTEST_STEP = 2e-4
# A gap divides trials if it is too long to be a missing step or a few dropped frames.
_GAP_STEPS = 2.5
_GAP_SECONDS = 0.25
_CLOCKS_AGREE = 0.006


def find_clock(table: Table, is_step: np.ndarray, taken: set[str]) -> list[str]:
    """Return the column of onsets, or several if each times its own share of the steps."""
    clocks = [name for name in table.columns if table.is_clock(name) and name not in taken]
    if onsets := list(filter(names.is_onset, clocks)):
        return [table.find(onsets[0])]
    if not clocks:
        _warn_of_unnamed_clock(table, taken)
    times = {name: stamps(table, [name])[is_step] for name in clocks}
    # A clock that is mostly 0 or still is a setting, or was not being logged.
    timed = {name: np.isfinite(t) for name, t in times.items() if _mostly_rises(t)}
    whole = [name for name in timed if timed[name].all()]
    if not whole:
        shared = timed and np.all(np.sum(list(timed.values()), axis=0) == 1)
        # Otherwise the fullest one, so that the row it lacks is reported.
        fallback = [name for name in clocks if names.is_heading(name)][:1]
        return (
            list(timed) if shared else sorted(timed, key=lambda n: -timed[n].sum())[:1] or fallback
        )
    first, *others = sorted(whole, key=lambda name: not names.is_heading(name))
    seconds = {name: times[name] * _seconds_per_unit(table, name, None) for name in whole}
    if apart := [name for name in others if np.ptp(seconds[name] - seconds[first]) > _CLOCKS_AGREE]:
        warn(
            f"{table.path} has several clocks, and {listing(apart)} do(es) not keep pace with "
            f"{first!r}, which is used. Name the one that times the stimulus with onset=."
        )
    return [table.find(first)]


def _warn_of_unnamed_clock(table: Table, taken: set[str]) -> None:
    for name in table.columns:
        if name not in taken and not table.is_bookkeeping(name):
            numbers = as_numbers(table.values(name))
            numbers = numbers[np.isfinite(numbers)]
            if len(numbers) > 3 and np.mean(np.diff(numbers) > 0) > 0.9 and np.any(numbers % 1):
                warn(
                    f"{table.path} is read without times, though column {name!r} rises like a "
                    f"clock. If it is one, pass onset={name!r}."
                )


def _mostly_rises(times: np.ndarray) -> bool:
    known = times[np.isfinite(times)]
    return len(known) == 1 or (len(known) > 1 and bool(np.mean(np.diff(known) > 0) >= 0.5))


def stamps(table: Table, clock: list[str]) -> np.ndarray:
    """Return each row's time in the log's own unit, or NaN."""
    times = np.full(len(table.cells), np.nan)
    for column in clock:
        numbers = as_numbers(table.values(column))
        if np.isnan(numbers).all():
            numbers = _times_of_day(table.cells[column])
        times = np.where(np.isnan(times) & np.isfinite(numbers), numbers, times)
    return times


def _times_of_day(column: pd.Series) -> np.ndarray:
    """Return seconds for ``12:30:01.5``, with or without a date before it."""
    text = column.astype(str).str.strip().str.replace(",", ".")
    text = text.where(text.str.contains(r"\d:\d\d:\d\d", na=False))
    text = text.str.replace(r"^(?=\d+:)", "1970-01-01 ", regex=True)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if dates.notna().any():
        return (dates - dates.min()).dt.total_seconds().to_numpy()
    # Other dates may have the day or the month first, so they go unread and midnight is inferred.
    parts = text.astype("string").str.extract(r"(?i)(\d+):(\d\d):(\d\d(?:\.\d+)?)\s*([ap]m)?\s*$")
    times = parts[[0, 1, 2]].astype(float).to_numpy() @ [3600.0, 60.0, 1.0]
    if (known := np.isfinite(times)).any():
        times[known] = np.unwrap(times[known], period=3600 * (12 if parts[3].notna().any() else 24))
        times -= times[known].min()
    return times


def _seconds_per_unit(table: Table, column: str, unit: str | None) -> float:
    return names.SECONDS_PER_UNIT[unit or names.unit_of(column) or table.time_unit or "s"]


def read_onsets(table: Table, clock: list[str], unit: str | None, step: float | None) -> np.ndarray:
    """Return the onset of each step in seconds."""
    times = stamps(table, clock)
    if (lacking := np.isnan(times)).any():
        value = table.values(clock[0])[lacking.argmax()]
        raise table.error(
            f"Column {clock[0]!r} holds {'nothing' if pd.isna(value) else shown(value)}, not a "
            "time. Correct it, keep only the steps with rows=, or name the times with onset=.",
            at=lacking.argmax(),
        )
    onsets = times / (1 / _seconds_per_unit(table, clock[0], unit))
    typical = _typical_interval(onsets)
    if typical is None:
        return onsets
    agrees = step is not None and 0.8 < typical / step < 1.25
    stated = unit or names.unit_of(clock[0]) or table.time_unit
    if not agrees and (typical < _SHORTEST_STEP or (typical >= _LONGEST_STEP and not stated)):
        raise table.error(
            f"Column {clock[0]!r} would make the steps {typical:.6g} s long, so its unit is in "
            f"doubt. Give time_unit= as one of: {listing(names.SECONDS_PER_UNIT)}."
        )
    if step is not None and not agrees:
        warn(
            f"{table.path}: step={step:g} s, but the onsets are {typical:.6g} s apart. "
            "Check step= and time_unit=."
        )
    return onsets


def _typical_interval(onsets: np.ndarray) -> float | None:
    intervals = np.diff(onsets)
    forward = intervals[intervals > 0]
    if not forward.size:
        return None
    # A coarse clock gives several steps one stamp, so its tick is shared among them.
    return float(np.quantile(forward, 0.5, method="lower") * np.mean(intervals[intervals >= 0] > 0))


def find_trial_column(table: Table, taken: set[str]) -> str | None:
    for column in table.columns:
        if table.is_trial(column) and column not in taken:
            values = table.values(column)
            if pd.isna(values).all():
                continue
            if len(values) == 1 or (values[1:] == values[:-1]).any():
                return table.find(column)
            logger.info(f"Column {column!r} changes on every row, so it counts steps, not trials.")
    return None


def read_trials(table: Table, column: str | None, onsets: np.ndarray | None) -> np.ndarray | None:
    """Return each step's trial: from a column, or else from the gaps between onsets."""
    if column is not None:
        trials = _labels(table, column)
    elif onsets is not None:
        trials = _trials_between_gaps(onsets)
    else:
        return None
    if onsets is not None:
        backwards = out_of_order(onsets, trials[1:] == trials[:-1])
        if backwards.size:
            at = backwards[0]
            raise table.error(
                f"This step is at {onsets[at]:.10g} s, not after the one before it "
                f"({onsets[at - 1]:.10g} s). Keep one row per step, in order (see rows=); or, if "
                "the clock restarts here, name the column of trials with trial=.",
                at=at,
            )
    return trials


def _labels(table: Table, column: str) -> np.ndarray:
    values = table.values(column)
    if (empty := pd.isna(values)).any():
        raise table.error(
            f"Column {column!r} gives no trial. Label every step, or keep only the steps with "
            "rows=.",
            at=empty.argmax(),
        )
    numbers = as_numbers(values)
    if not np.isfinite(numbers).all():
        return table.cells[column].astype(str).str.strip().to_numpy(dtype=str)
    whole = np.all((numbers % 1 == 0) & (np.abs(numbers) < 2**53))
    return numbers.astype(int) if whole else numbers


def _trials_between_gaps(onsets: np.ndarray) -> np.ndarray:
    typical = _typical_interval(onsets)
    if typical is None:
        return np.ones(len(onsets), int)
    intervals = np.diff(onsets)
    gap = intervals > max(_GAP_STEPS * typical, typical + _GAP_SECONDS)
    # Only a return to the start is a restart. Any other step back is a row out of order.
    restart = (intervals < 0) & (np.abs(onsets[1:] - onsets[0]) < typical / 2)
    return np.append(1, 1 + np.cumsum(gap | restart))
