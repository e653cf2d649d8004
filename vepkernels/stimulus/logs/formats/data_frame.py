"""A pandas DataFrame, which is read as the table that it would save."""

from pathlib import Path

import pandas as pd

from ....core.errors import InputError
from ..table import Table
from .delimited import read_delimited

_NAME = Path("The DataFrame")


def read_data_frame(frame: pd.DataFrame) -> Table:
    if frame.empty or frame.columns.nlevels > 1:
        raise InputError(f"{_NAME} needs at least one row, and one name for each column.")
    has_names = not pd.api.types.is_integer_dtype(frame.columns)
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels and has_names else frame.copy()
    for place, kind in enumerate(frame.dtypes):
        if pd.api.types.is_timedelta64_dtype(kind):
            frame.isetitem(place, frame.iloc[:, place].dt.total_seconds().to_numpy())
    text = frame.to_csv(sep="\t", index=False, header=has_names, lineterminator="\n")
    table = read_delimited(_NAME, text, None if has_names else frame.shape[1])
    if has_names:
        table.cells.index -= 2  # errors then count the rows as iloc does
    return table
