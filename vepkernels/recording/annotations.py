"""What a recording's annotations say about its samples.

A *join* is a place where time passed between two neighbouring samples. A *pause* is a span that
was filled in because nothing was recorded. A *bad span* was recorded, but is not to be used.
"""

import re
from copy import copy
from typing import Any, NamedTuple

import mne
import numpy as np

from ..core.errors import listing, warn

PAUSE = "BAD_ACQ_SKIP"
# A join's duration, if any, is that of the data that were removed, so it covers no samples.
_JOINS = (
    "(.*/)?((bad|edge)[ _])?boundary",  # MNE and EEGLAB, also after an export
    "edge",
    r"-99(\.0)?",  # ERPLAB's code for a boundary
    "(new segment|dc correction)(/.*)?",  # BrainVision
    "epoc",  # EGI's simple binary files
    "32766",  # GDF's code for a new segment
)
# An export to BrainVision turns every annotation into a comment.
_JOIN = re.compile(f"(comment/)?({'|'.join(_JOINS)})$", re.IGNORECASE)
_PAUSE = re.compile(f"(comment/)?{PAUSE}", re.IGNORECASE)
_BAD = re.compile(f"(?!{_JOIN.pattern})(comment/)?bad", re.IGNORECASE)
_NEW_EPOCH = 2**16  # rises in BioSemi's Status channel when saving resumes
_BEFORE = 200  # samples, among whose changes a jump must stand out threefold


class BadSpans(NamedTuple):
    starts: np.ndarray  # samples
    stops: np.ndarray
    channels: list[tuple[str, ...]]  # an empty tuple stands for every sensor


def annotation_times(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the annotations' onsets in seconds from the first sample of the data."""
    sfreq = raw.info["sfreq"]
    samples = (raw.annotations.onset - raw.first_time) * sfreq
    # Files keep onsets to the microsecond, or as float32 (FIF): put them back on their samples.
    stored_to = 2e-6 + np.spacing(np.float32(raw.annotations.onset)).astype(float)
    off = np.abs(samples - np.rint(samples))
    on_samples = off <= np.maximum(0.05, np.minimum(stored_to * sfreq, 0.5))
    return np.where(on_samples, np.rint(samples), samples) / sfreq


def joins(raw: mne.io.BaseRaw) -> np.ndarray:
    """(joins,) the first sample after each."""
    return np.union1d(_spans(raw, _JOIN).starts, _biosemi_joins(raw)).astype(int)


def exact_joins(raw: mne.io.BaseRaw) -> np.ndarray:
    """The joins within the data, each moved by a sample if that is where the data jump.

    Some exports mark the last sample before a join. To a filter that is as bad as no mark.
    """
    inner = [at for at in joins(raw) if 0 < at < raw.n_times]
    return np.unique([_jump_near(raw, at) or at for at in inner]).astype(int)


def pauses(raw: mne.io.BaseRaw) -> np.ndarray:
    """(pauses, 2) the first sample of each, and the first after it."""
    return np.column_stack(_spans(raw, _PAUSE)[:2])


def bad_spans(raw: mne.io.BaseRaw) -> BadSpans:
    """The spans that are not to be fitted, pauses included."""
    return _spans(raw, _BAD)


def mark_joins(raw: mne.io.BaseRaw, samples: Any) -> mne.io.BaseRaw:
    """Annotate joins before these samples, as MNE does where it concatenates recordings."""
    for name in ("BAD boundary", "EDGE boundary"):
        new = np.setdiff1d(samples, _spans(raw, re.compile(name)).starts)
        raw.annotations.append(raw.first_time + new / raw.info["sfreq"], 0, name)
    return raw


def is_bad(description: str) -> bool:
    return bool(_BAD.match(description))


def is_mark(description: str) -> bool:
    """Whether an annotation is a join, a pause or a bad span, rather than an event."""
    return is_bad(description) or bool(_JOIN.match(description))


def spans_in_epochs(epochs: mne.BaseEpochs) -> BadSpans:
    """The bad spans of epochs laid end to end. Beyond a join, an epoch's times mean nothing."""
    notes, length = epochs.annotations, len(epochs.times)
    marks: Any = notes[np.flatnonzero([*map(is_mark, notes.description)])] if notes else ()
    if not len(marks):
        return BadSpans(np.empty(0, int), np.empty(0, int), [])
    # MNE hands each epoch its annotations without their channels, so they go by number.
    numbers = np.arange(len(marks)).astype(str)
    covered = np.where([*map(is_bad, marks.description)], marks.duration, 0)
    epochs = copy(epochs)  # shares the samples
    epochs.set_annotations(mne.Annotations(marks.onset, covered, numbers), verbose="error")
    spans, channels = [], []
    for index, found in enumerate(epochs.get_annotations_per_epoch()):
        for onset, duration, number in found:
            times = np.array([onset, onset + duration]) - epochs.times[0]
            start, stop = _nearest(times * epochs.info["sfreq"])
            if not is_bad(marks.description[int(number)]):
                start, stop = (start, length) if onset > 0 else (0, start)
                if not stop:
                    continue
            spans.append(index * length + np.clip([start, stop], 0, [length - 1, length]))
            channels.append(marks.ch_names[int(number)])
    if unknown := sorted({name for names in channels for name in names} - set(epochs.ch_names)):
        warn(
            f"Bad spans name the channel(s) {listing(unknown)}, which these epochs lack. If you "
            "dropped them, all is well. If you renamed them, MNE kept the old names in the "
            "annotations, and those spans are fitted: rename channels before cutting epochs."
        )
    starts, stops = np.array(spans, int).reshape(-1, 2).T
    return BadSpans(starts, stops, channels)


def _biosemi_joins(raw: mne.io.BaseRaw) -> np.ndarray:
    if "Status" not in raw.ch_names or raw.get_channel_types(["Status"]) != ["stim"]:
        return np.empty(0, int)
    high = np.nan_to_num(raw.get_data(["Status"])[0]).astype(int) & _NEW_EPOCH > 0
    rises = np.flatnonzero(high[1:] & ~high[:-1]) + 1
    if high.mean() < 0.25:
        return rises
    # A bit that is high so often may serve something else: believe it only where the data jump.
    return np.array([at for at in rises if _jump_near(raw, int(at))], int)


def _jump_near(raw: mne.io.BaseRaw, at: int) -> int | None:
    """The sample, this one or a neighbour, to which the data jump."""
    rows = [row for row, kind in enumerate(raw.get_channel_types()) if kind != "stim"] or None
    start = max(at - _BEFORE, 0)
    # The median, since an open input can swing further than all the others together.
    changes = np.median(np.nan_to_num(abs(np.diff(raw.get_data(rows, start, at + 2)))), 0)
    before, near = np.split(changes, [max(at - start - 2, 0)])
    stands_out = near.max() > 3 * before.max(initial=0)
    return start + len(before) + int(near.argmax()) + 1 if stands_out and len(before) else None


def _nearest(samples: np.ndarray) -> np.ndarray:
    return np.floor(samples + 0.501).astype(int)  # EEGLAB and EGI mark halfway between samples


def _spans(raw: mne.io.BaseRaw, kind: re.Pattern[str]) -> BadSpans:
    notes, onsets = raw.annotations, annotation_times(raw)
    names, name_of = np.unique(notes.description, return_inverse=True)
    chosen = np.array([bool(kind.match(name)) for name in names], bool)[name_of]
    times = np.array([onsets, onsets + notes.duration])[:, chosen]
    starts, stops = _nearest(raw.info["sfreq"] * times).clip(0, raw.n_times)
    return BadSpans(starts, stops, list(notes.ch_names[chosen]))
