"""XDF files: one stream of samples, with the markers of the others on its clock."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from ...core.errors import listing, logger, warn
from ...stimulus.logs.formats.xdf import SUFFIXES as SUFFIXES
from ...stimulus.logs.formats.xdf import Stream, choose_stream, load_streams
from ...stimulus.logs.names import key
from ..channel_kinds import (
    EEG,
    OTHER_ELECTRODE,
    OTHER_SENSOR,
    STATUS,
    Kind,
    holds_codes,
    kind_called_eeg,
    kind_named,
)
from .counter import counts_samples
from .stamped import Sampling
from .units import Channel

_FASTEST_MARKERS = 500.0  # Hz; no display is faster
_MOST_LINES = 8  # the bits of a port; a wider stream holds states, not triggers

_Markers = tuple[np.ndarray, list[str]]  # stamps, texts


def read(path: Path, stream: str | None = None) -> mne.io.BaseRaw:
    """Read the stream of this name, or else the only one of EEG."""
    streams = load_streams(path)
    sampled = [one for one in streams if one.rate and not one.is_text]
    likely = [one for one in sampled if key(one.kind) == "eeg"]
    likely = likely or [one for one in sampled if key(one.kind) in ("exg", "erg", "")]
    if stream is None and not likely and len(sampled) == 1:
        stream = sampled[0].name
    eeg = choose_stream(path, sampled, likely, stream, "the recording", "stream={!r}")
    logger.info(f"Reading the stream {eeg} of {path}.")
    channels = _channels(path, eeg)
    counters = (one.values for one in channels if one.kind is STATUS and counts_samples(one.values))
    sampling = Sampling(path, eeg.times, eeg.rate, next(counters, None))
    others = [one for one in streams if one is not eeg]
    return sampling.as_raw(channels, list(_markers(path, others, sampling)))


def _channels(path: Path, stream: Stream) -> list[Channel]:
    labels = [one.get("label", f"E{number}") for number, one in enumerate(stream.channels, 1)]
    counts = Counter(labels)
    names = [name if counts[name] == 1 else f"{name}-{at}" for at, name in enumerate(labels, 1)]
    channels = [
        Channel(name, _kind(about), about.get("unit"), values)
        for name, about, values in zip(names, stream.channels, stream.values.T, strict=True)
    ]
    if any("label" in about for about in stream.channels):
        return channels
    # With no labels, only its values can show that a channel is no electrode.
    status = [one.name for one in channels if one.kind is EEG and _is_status(one.values)]
    if not 0 < len(status) < len(channels):
        return channels
    warn(
        f"{path} does not label its channels. {listing(status)} only count or hardly change, so "
        "they are not taken for EEG. If others are motion sensors, mark those as bad."
    )
    return [one._replace(kind=STATUS) if one.name in status else one for one in channels]


def _kind(channel: dict[str, str]) -> Kind:
    """By the declared type; but many recorders call every channel EEG, so then by the label."""
    declared = channel.get("type", "eeg")
    label = channel.get("label", "")
    if key(declared) in ("eeg", "exg"):
        return kind_called_eeg(label)
    if re.match("ref", key(declared)):
        return OTHER_ELECTRODE
    return kind_named(declared) or kind_named(label) or OTHER_SENSOR


def _is_status(values: np.ndarray) -> bool:
    return len(pd.unique(values)) <= 2 or counts_samples(values)


def _markers(path: Path, streams: list[Stream], sampling: Sampling) -> Iterator[tuple[float, str]]:
    sent = [_own_markers(path, stream) for stream in streams]
    senders = Counter(text for _, texts in sent for text in set(texts))
    for stream, (times, texts) in zip(streams, sent, strict=True):
        if any(senders[text] > 1 for text in set(texts) - {""}):
            texts = [text and f"{stream.name}/{text}" for text in texts]
        found = [(sampling.locate(times), texts)]
        found += [(sampling.locate(times), texts) for times, texts in _switches(path, stream)]
        places = np.concatenate([places for places, _ in found])
        if not places.size:
            logger.info(f"The stream {stream} of {path} holds no markers, and is not read.")
        elif np.isnan(places).all():
            warn(
                f"{path}: no marker of {stream.name!r} falls within the recording, so their "
                "clocks may differ. Check that both streams were recorded together."
            )
        texts = [text for _, texts in found for text in texts]
        yield from ((at, text) for at, text in zip(places, texts, strict=True) if text and at >= 0)


def _own_markers(path: Path, stream: Stream) -> _Markers:
    """A marker's own text or number. Each sample of a stream of states has the stream's name."""
    if stream.is_text:
        return stream.times, ["/".join(row).strip() for row in stream.values]
    is_line, codes = _keeps_its_rate(stream), stream.values[:, 0]
    is_single = len(stream.channels) == 1
    is_marked = "marker" in key(stream.kind) or (
        is_single and not is_line and (not stream.rate or holds_codes(codes))
    )
    is_display = stream.holds_states and (stream.rate <= _FASTEST_MARKERS or not is_line)
    if not (is_marked or is_display):
        return np.empty(0), []
    if not is_single or _is_binary(codes):
        return stream.times, [stream.name] * len(stream.times)
    if is_line:
        return _changes(path, stream, codes, "")
    return stream.times, [f"{code:.12g}" if np.isfinite(code) else "" for code in codes]


def _switches(path: Path, stream: Stream) -> Iterator[_Markers]:
    """The values of trigger lines and of a stream of 0 and 1, under the name of their stream."""
    if stream.is_text or key(stream.kind) == "eeg" or len(stream.channels) > _MOST_LINES:
        return
    is_single = len(stream.channels) == 1
    if not _keeps_its_rate(stream):
        if is_single and _is_binary(stream.values[:, 0]):
            yield stream.times, [f"{stream.name}/{code:.0f}" for code in stream.values[:, 0]]
        return
    if is_single and not _is_binary(stream.values[:, 0]) and _own_markers(path, stream)[1]:
        return
    for number, (about, codes) in enumerate(zip(stream.channels, stream.values.T, strict=True), 1):
        if holds_codes(codes) and 0 < np.mean(codes[1:] != codes[:-1]) < 0.25:
            line = "" if is_single else f"{about.get('label', number)}/"
            yield _changes(path, stream, codes, f"{stream.name}/{line}")


def _changes(path: Path, stream: Stream, codes: np.ndarray, prefix: str) -> _Markers:
    """A line that is sampled evenly marks an event where it changes, unless to rest at 0."""
    rest = pd.Series(codes).mode().min()
    is_new = (np.diff(codes, prepend=0) != 0) & np.isfinite(codes) & ((codes != 0) | (rest != 0))
    times = Sampling(path, stream.times, stream.rate).times()  # its samples too come in packets
    return times[is_new], [f"{prefix}{code:.12g}" for code in codes[is_new]]


def _is_binary(codes: np.ndarray) -> bool:
    return set(np.unique(codes)) == {0, 1}


def _keeps_its_rate(stream: Stream) -> bool:
    """Whether it is sampled evenly. Streams of markers often declare a rate that means nothing."""
    times = stream.times
    span = min(len(times) // 4, round(stream.rate))
    if not span:
        return False
    return bool(abs(np.median(times[span:] - times[:-span]) / span * stream.rate - 1) < 0.3)
