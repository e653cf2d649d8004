"""A copy of a recording's samples that cleaning changes in place, in bounded memory."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import mne
import numpy as np

from ..annotations import BadSpans, bad_spans, exact_joins, pauses, spans_in_epochs
from ..sources import loaded
from .on_disk import OnDisk, RawOnDisk

IN_MEMORY = 10**8  # bytes; a larger Raw that is not loaded is copied to a temporary file
AT_ONCE = 2**20  # values


class Samples:
    """The copy, with a Raw or an Evoked seen as a single epoch.

    Attributes
    ----------
    data : (epochs, channels, times)
    stretches : the times between joins and pauses
    is_cycle : whether the last sample is followed by the first
    is_epochs : whether the recording is Epochs, however few
    share_missing : (channels,) the share of samples that are not numbers
    """

    def __init__(self, inst: Any) -> None:
        self.stretches, self.is_cycle = [slice(None)], isinstance(inst, mne.Evoked)
        self.is_epochs = isinstance(inst, mne.BaseEpochs)
        if isinstance(inst, mne.io.BaseRaw):
            self._inst = inst
            shape = 1, inst.info["nchan"], int(inst.n_times)
            fits = inst.preload or 8 * shape[1] * shape[2] <= IN_MEMORY
            self.data: Any = np.empty(shape) if fits else OnDisk(shape)
            edges = np.unique([0, *exact_joins(inst), *pauses(inst).ravel(), inst.n_times])
            self.stretches = [slice(start, stop) for start, stop in pairwise(edges)]
        elif self.is_cycle:
            self._inst = inst.copy()
            self.data = self._inst.data[None]
        else:
            self._inst = loaded(inst)
            self.data = self._inst.get_data(copy=False)
        self.share_missing = np.zeros(inst.info["nchan"])
        for epochs, times in self.pieces():
            if isinstance(inst, mne.io.BaseRaw):
                piece = inst.get_data(start=times.start, stop=times.stop)[None]
                self.data[epochs, :, times] = piece
            else:
                piece = self.data[epochs, :, times]
            self.share_missing += np.count_nonzero(~np.isfinite(piece), axis=(0, 2))
        self.share_missing /= max(self.data.shape[0] * self.data.shape[2], 1)

    def pieces(self) -> Iterator[tuple[slice, slice]]:
        """Epochs and times at which all channels together are small enough to work on."""
        n_epochs, n_channels, n_times = self.data.shape
        length = max(AT_ONCE // n_channels, 1)
        count = max(length // n_times, 1)
        for first in range(0, n_epochs, count):
            for start in range(0, n_times, length):
                yield slice(first, first + count), slice(start, start + length)

    def spans(self) -> np.ndarray:
        """(spans, 2) the unbroken stretches, in the epochs laid end to end."""
        n_epochs, _, n_times = self.data.shape
        within = np.array([times.indices(n_times)[:2] for times in self.stretches])
        return (n_times * np.arange(n_epochs)[:, None, None] + within).reshape(-1, 2)

    def within_epoch(self, start: int, stop: int) -> tuple[slice, slice]:
        """The epoch and the times of samples that lie in one of `spans`."""
        epoch, first = divmod(start, self.data.shape[2])
        return slice(epoch, epoch + 1), slice(first, first + stop - start)

    def read(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        epoch, times = self.within_epoch(start, stop)
        return self.data[epoch, rows, times][0]

    def bad_spans(self) -> BadSpans:
        """In the epochs laid end to end."""
        if self.is_cycle:
            return BadSpans(np.empty(0, int), np.empty(0, int), [])
        return (bad_spans if isinstance(self._inst, mne.io.BaseRaw) else spans_in_epochs)(
            self._inst
        )

    def recording(self, info: mne.Info) -> Any:
        """The samples as they are now, with the annotations that they came with."""
        if not isinstance(self._inst, mne.io.BaseRaw):
            return self._inst
        if isinstance(self.data, OnDisk):
            raw = RawOnDisk(self.data, info, self._inst.first_samp)
        else:
            raw = mne.io.RawArray(self.data[0], info, self._inst.first_samp, verbose="error")
        notes = self._inst.annotations
        # Appending, unlike set_annotations, neither shifts nor crops them.
        raw.annotations.append(
            notes.onset, notes.duration, notes.description, notes.ch_names, extras=notes.extras
        )
        return raw
