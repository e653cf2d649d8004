"""Recognise a log's format from its content, and read it into a Table."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....core.errors import InputError
from ...text import checked_file, read_text
from ..table import Table, check_table_size
from . import numpy_files, powerdiva, xdf
from .codes import CODE_MATRIX, show_codes
from .data_frame import read_data_frame
from .delimited import read_delimited
from .eprime import is_eprime_run, read_eprime_run
from .excel import sheet_as_text
from .matlab import load_matlab
from .matrix import matrix_table
from .request import Request
from .variables import MATLAB, NUMPY, read_variables

_OCTAVE = "in Octave's own format. Save it with save('-v7', ...)"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls) or E-Prime's .edat. Export it as text or .xlsx",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\x89HDF": "an HDF5 file, not a stimulus log. Check that it is the right file",
    b"Octave-1-": _OCTAVE,
    b"version https://git-lfs": "only Git LFS's pointer to a file. Fetch it with git lfs pull",
    b"%PDF": "a PDF, not a stimulus log. Check that it is the right file",
}
# Sound files of kinds that are not read, by how they start.
_OTHER_KINDS = {
    rb'\s*(\[\s*)?\{\s*"': "JSON, which is not read. Save it as a table, with a row per step",
    rb"\s*<(?i:\?xml|!doctype|html|table)": "HTML or XML, which is not read. Save it as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, such as PsychoPy's .psydat. Give the CSV file instead",
    rb"\d+\.\d+ \t(EXP|DATA|INFO|WARNING) \t": "PsychoPy's list of messages. Give its CSV file",
}
_RECORDINGS = (".fif", ".edf", ".bdf", ".gdf", ".cnt", ".vhdr", ".vmrk", ".eeg")


def read_table(path: Any, inputs: Sequence[str], others: Sequence[str], **options: Any) -> Table:
    """Read any log. What is asked for helps where a file does not show its own layout."""
    request = Request(inputs, others, **options)
    is_path = isinstance(path, str | os.PathLike)
    if isinstance(path, pd.DataFrame):
        table = read_data_frame(path)
    elif is_path and (folder := powerdiva.export_folder(Path(path).expanduser())):
        table = powerdiva.read_export(folder, request)
    else:
        table = _read_file(checked_file(path), request)
    if table.nameless and request.shown is not None:
        return show_codes(table.path, {"the matrix": table.cells.to_numpy()}, request, 0)
    if table.format != CODE_MATRIX and (request.shown is not None or request.n_cycles is not None):
        raise table.error(
            "shown= and n_cycles= need a matrix of codes, with no header, and the code of each "
            "trial. Leave them out, or give shown= with such a file."
        )
    return table


def _read_file(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(xdf.MARK) or path.name.lower().endswith(xdf.SUFFIXES):
        return xdf.read_state_stream(path, request)
    for mark, what in _UNREADABLE.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {what}.")
    for pattern, what in _OTHER_KINDS.items():
        if re.match(pattern, start):
            raise InputError(f"{path} is {what}.")
    if path.suffix.lower() in _RECORDINGS:
        raise InputError(
            f"{path} is part of a recording, not a log. Check the order of the files. If its "
            "triggers tell the states, leave out the log and give states=."
        )
    if path.suffix.lower() == ".mat" and b"\0" in start[:4]:
        raise InputError(f"{path} is of MATLAB's version 4, or damaged. Save it with '-v7'.")
    if path.suffix.lower() == ".zip" and start.startswith(b"PK") and not numpy_files.is_npz(path):
        raise InputError(f"{path} is a ZIP archive. Unpack it first.")
    if re.match(rb"MATLAB \d\.\d MAT-file", start):
        return read_variables(path, load_matlab(path), MATLAB, request)
    n_columns = len(request.inputs) + len(request.others) if request.inputs else None
    n_columns = n_columns if request.shown is None else None
    is_archive = start.startswith(b"PK\x03\x04")
    if start.startswith(numpy_files.MARK) or (is_archive and numpy_files.is_npz(path)):
        arrays = numpy_files.load_numpy(path, is_archive)
        if not is_archive and arrays["codes"].dtype.kind in "biuf" and arrays["codes"].size:
            return matrix_table(path, np.atleast_2d(arrays["codes"].squeeze()), n_columns)
        return read_variables(path, arrays, NUMPY, request)
    text = sheet_as_text(path) if is_archive else read_text(path)
    check_table_size(path, text.count("\n"), 1)
    if text.startswith("# Created by Octave") and text.count("\n# name:") > 1:
        raise InputError(f"{path} is {_OCTAVE}.")  # one matrix alone reads as a bare one
    if is_eprime_run(text):
        return read_eprime_run(path, text)
    return read_delimited(path, text, n_columns)
