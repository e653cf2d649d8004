"""Samples in a temporary file, of which only the part in use takes memory."""

import math
import mmap
import os
import shutil
import tempfile
import weakref
from typing import Any

import mne
import numpy as np

from ...core.errors import InputError

_AT_ONCE = 2**15  # samples


class OnDisk:
    """An array of doubles. Each access maps the file anew, so no page stays in the process."""

    def __init__(self, shape: tuple[int, ...], work: str = "Cleaning this recording") -> None:
        self.shape, size, folder = shape, 8 * math.prod(shape), tempfile.gettempdir()
        if size > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"{work} needs {size / 1e9:.1f} GB in {folder}, which has "
                f"{free / 1e9:.1f} GB free. Make room, or set TMPDIR to a folder on another disk."
            )
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # a disk that fills up under a mapping kills the process
            os.posix_fallocate(self._file.fileno(), 0, size)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._mapped()[index]

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        self._mapped()[index] = values

    def __deepcopy__(self, memo: dict) -> "OnDisk":
        return self  # copies of a Raw share their file, as they do with any other format

    def __reduce__(self) -> tuple:
        return np.asarray, (self[:],)

    def _mapped(self) -> np.ndarray:
        return np.frombuffer(mmap.mmap(self._file.fileno(), 0)).reshape(self.shape)


class RawOnDisk(mne.io.BaseRaw):
    """A Raw that reads samples (1, channels, times) on demand.

    The documentation of `mne.io.BaseRaw` asks subclasses for ``_read_segment_file``, and gives
    them ``raw_extras`` for it. A RawArray on a mapped file would be loaded whole by each copy.
    """

    def __init__(self, samples: OnDisk, info: mne.Info, first_samp: int) -> None:
        last_samp = first_samp + samples.shape[2] - 1
        scales = np.array([[ch["cal"] * ch["range"]] for ch in info["chs"]])
        extras = {"samples": samples, "first": first_samp, "scales": scales}
        super().__init__(
            info, False, [first_samp], [last_samp], raw_extras=[extras], verbose="error"
        )

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        extras = self._raw_extras[fi]
        first, last = start - extras["first"], stop - extras["first"]
        for at in range(first, last, _AT_ONCE):  # or loading it would take twice the memory
            values = extras["samples"][0, idx, at : min(at + _AT_ONCE, last)]
            if mult is not None:  # it expects a file's own numbers, but these are in their units
                values = mult @ (values / extras["scales"][idx])
            data[:, at - first :][:, :_AT_ONCE] = values
