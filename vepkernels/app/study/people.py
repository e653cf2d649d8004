"""The group and the covariates of each subject, from participants.tsv or the user's own table."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing, warn
from ...stimulus.logs.cells import is_missing, value_of
from ...stimulus.logs.formats import read_table
from ...stimulus.logs.table import Table
from ...stimulus.text import checked_file
from ..config.study import StudyOptions
from .discovery import Visit

COHORT = "cohort"  # in tables, where "group" is already a part of a response
MOST_COHORTS = 6
_LABELS = ("participant_id", "subject", "participant", "subject_id", "id")
_MISSING_CODE = re.compile(r"-1|-9|-?(99+|888+|777+)")
_FAR, _FAR_FOR_A_CODE = 3, 0.5  # from the other values of a covariate, in units of their range


@dataclass(frozen=True)
class People:
    """Both are indexed by subject, and hold NaN where the table does not say."""

    cohorts: pd.Series
    covariates: pd.DataFrame
    path: Path | None = None

    def by_cohort(self, subjects: Iterable[str]) -> dict[str, list[str]]:
        """Some subjects under the names of their groups, in alphabetical order."""
        own = self.cohorts[list(subjects)].dropna()
        return {name: list(own.index[own == name]) for name in sorted(set(own), key=str.casefold)}

    def beside(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table by subject, with these columns after the subject's."""
        added = self.covariates.rename(columns={n: f"{n}_covariate" for n in (*table, COHORT)})
        if self.cohorts.notna().any():
            added.insert(0, COHORT, self.cohorts)
        added = added.reindex(table["subject"]).set_axis(table.index)
        after = table.columns.get_loc("subject") + 1
        return pd.concat([table.iloc[:, :after], added, table.iloc[:, after:]], axis=1)


def read_people(options: StudyOptions, visits: Iterable[Visit]) -> People:
    """Read the columns that the study names. If it names none, no table is opened."""
    labels = {visit.person: visit.subject for visit in visits}
    nobody = pd.Series(np.nan, list(labels), object)
    if not (options.groups or options.covariates):
        return People(nobody, pd.DataFrame(index=nobody.index))
    path = options.participants or (options.bids_root or Path()) / "participants.tsv"
    wanted = [*filter(None, [options.groups]), *options.covariates]
    table = read_table(checked_file(path), (), wanted)
    rows = _rows(table, labels)
    columns = {name: _numbers(table, name, rows) for name in options.covariates}
    people = People(
        _cohorts(table, options.groups, rows).reindex(nobody.index) if options.groups else nobody,
        pd.DataFrame(columns, nobody.index),
        path,
    )
    columns = ({options.groups: people.cohorts} if options.groups else {}) | dict(people.covariates)
    for name, column in columns.items():
        if lacking := list(column.index[column.isna()]):
            warn(
                f"{path.name} gives no {name} for {listing(lacking)}, so its tests leave them out."
            )
    return people


def _rows(table: Table, labels: dict[str, str]) -> dict[str, int]:
    """The row of each subject who has one."""
    column = next((table.find(name) for name in _LABELS if table.matches(name)), None)
    if column is None:
        raise table.error("No column names the subjects. Call one participant_id.")
    keys = [_key(cell) for cell in table.cells[column]]
    rows: dict[str, int] = {}
    for subject, label in labels.items():
        found = [row for row, key in enumerate(keys) if key in (_key(label), _key(subject))]
        if len(found) > 1:
            raise table.error(f"{subject} has more than one row. Keep one.", found[1])
        if twins := [other for other, row in rows.items() if row in found]:
            raise table.error(f"This could be {twins[0]} or {subject}. Rename one.", found[0])
        if found:
            rows[subject] = found[0]
    if not rows:
        raise table.error(
            f"Its {column} ({listing(table.cells[column], most=3)}) names none of the subjects "
            f"({listing(labels, most=3)}). Write their labels there."
        )
    return rows


def _key(label: Any) -> float | str:
    """One spelling for sub-01, 01 and 1, as a spreadsheet drops the zero."""
    return value_of(str(label).strip().lstrip("'").casefold().removeprefix("sub-"))


def _cells(table: Table, name: str, rows: dict[str, int]) -> dict[str, Any]:
    column = table.cells[table.find(name)]
    cells = {subject: column.iloc[row] for subject, row in rows.items()}
    return {subject: cell for subject, cell in cells.items() if not is_missing(cell)}


def _cohorts(table: Table, name: str, rows: dict[str, int]) -> pd.Series:
    spellings: dict[float | str, str] = {}
    cohorts = {}
    for subject, cell in _cells(table, name, rows).items():
        text = f"{cell:g}" if isinstance(cell, float) else " ".join(str(cell).split())
        cohorts[subject] = spellings.setdefault(value_of(cell), text)
    if not 2 <= len(spellings) <= MOST_COHORTS:
        raise table.error(
            f"The column {name} puts the subjects into {len(spellings)} group(s) "
            f"({listing(spellings.values()) or 'none'}), and 2 to {MOST_COHORTS} can be compared. "
            "Name another column as groups; a measure such as age goes under covariates."
        )
    return pd.Series(cohorts, dtype=object)


def _numbers(table: Table, name: str, rows: dict[str, int]) -> pd.Series:
    numbers = {}
    for subject, cell in _cells(table, name, rows).items():
        numbers[subject] = value = value_of(cell)
        if isinstance(value, str):
            raise table.error(
                f"The covariate {name} must be a number or n/a, not {str(cell)!r}. A column of "
                "labels goes under groups.",
                rows[subject],
            )
    if len(set(numbers.values())) < 2:
        raise InputError(f"{table.path}: {name} does not vary. Remove it from the covariates.")
    covariate = pd.Series(numbers, dtype=float)
    _warn_of_codes(table, name, covariate)
    return covariate


def _warn_of_codes(table: Table, name: str, covariate: pd.Series) -> None:
    """Name a value so far from the rest that it would decide a correlation alone."""
    for value in covariate.min(), covariate.max():
        rest = covariate[covariate != value]
        if len(rest) < max(4, len(covariate) / 2) or rest.nunique() < 3:
            continue
        distance = (rest - value).abs().min() / (rest.max() - rest.min())
        if distance > (_FAR_FOR_A_CODE if _MISSING_CODE.fullmatch(f"{value:g}") else _FAR):
            warn(
                f"{table.path.name} gives {listing(covariate.index[covariate == value])} the "
                f"{name} {value:g}, and the others {rest.min():g} to {rest.max():g}. That value "
                "will sway its tests. If it stands for a missing one, write n/a instead."
            )
