"""MATLAB files, v5 to v7.3."""

import math
from pathlib import Path
from typing import Any

from ....core.errors import InputError
from ....core.gathering import gathering
from ..table import MAX_CELLS


def load_matlab(path: Path) -> dict[str, Any]:
    import pymatreader  # slow to import, and seldom needed

    try:
        with gathering():  # about objects it cannot convert; they are skipped
            contents = pymatreader.read_mat(path) if _stored_cells(path) <= MAX_CELLS else None
    except Exception as error:  # SciPy, zlib and HDF5 each fail in their own ways
        raise InputError(
            f"{path} cannot be read as a MATLAB file ({error}). It may be cut short; copy it again."
        ) from None
    if contents is None:
        raise InputError(
            f"{path} holds over the limit of {MAX_CELLS:,} values. Save the log's variables alone."
        )
    return contents


def _stored_cells(path: Path) -> int:
    import h5py
    import scipy.io

    if not h5py.is_hdf5(path):
        return sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
    sizes: list[int] = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
    return sum(sizes)
