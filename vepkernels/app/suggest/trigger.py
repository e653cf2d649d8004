"""Which of a recording's triggers places the log."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import mne
import numpy as np

from ...core.errors import InputError, listing
from ...recording.alignment.align import align
from ...recording.alignment.diagnostics import MARKS, Alignment
from ...recording.alignment.triggers import MOST_CODES
from ...recording.annotations import is_mark
from ...recording.channel_kinds import has_sharp_edges
from ...recording.runs import Recording
from ...recording.so_far import align_so_far
from ...stimulus.stimulus import Stimulus, take_steps
from ..participant.loading import aligning_options, read_log, shares_the_clock
from .draft import Draft

_MOST_TRIED = 16  # single markers or codes of one source, the commonest first
_MASKS = None, 0xFFFF, 0xFF  # BioSemi keeps its status above the code
_CONVINCING = 3  # matched triggers; fewer fit any log
_SAME_TIME = 0.002  # seconds, beyond one sample


class Reading(NamedTuple):
    keys: dict[str, Any]  # trigger, and mask if need be
    stimulus: Stimulus
    alignment: Alignment


class TwoReadings(InputError):
    """The files can be joined in more than one way."""


def choose_trigger(draft: Draft, raw: Recording, so_far: bool = False) -> None:
    """``so_far`` says that the recording may end before its log."""
    config = draft.config()
    (run,) = config.conditions[0].runs
    if "trigger" in draft.given or run.log is None or not isinstance(raw, mne.io.BaseRaw):
        return
    if shares_the_clock(run.log):
        draft.choose("trigger", None, "this kind of log is on the recording's own clock")
        return
    log, options = read_log(config, run), aligning_options(config, run)
    readings, refusals = [], []
    place = align_so_far if so_far else align
    for keys in _candidates(raw, options["channel"], options["mask"]):
        try:
            stimulus = place(raw, log, **options | keys)
        except InputError as error:
            refusals.append(f"With {_spelt(keys)}: {error}")
            continue
        if stimulus.alignment.n_lost < stimulus.alignment.n_matched:
            readings.append(Reading(keys, stimulus, stimulus.alignment))
    tolerance = _SAME_TIME + 1 / raw.info["sfreq"]
    readings = _distinct(readings, tolerance)
    if not readings:
        _use_own_clock(draft, raw, take_steps(log, slice(1)) if so_far else log, refusals)
        return
    as_logged = [
        one for one in readings if _agree(one.stimulus, log, tolerance, options["latency"])
    ]
    best, *rivals = as_logged or readings
    others = [_spelt(one.keys) for one in rivals]
    if not as_logged and best.alignment.n_matched < _CONVINCING and _may_share_the_clock(raw, log):
        others.append("trigger=none (the log's onsets count from the first sample)")
    if others:
        raise TwoReadings(
            f"{run.log.name} fits {run.recording.name} in more than one way, and the latencies "
            f"would differ. Say which is right: {listing([_spelt(best.keys), *others])}."
        )
    marks = MARKS.get(best.alignment.marks, best.alignment.marks)
    reason = f"{best.alignment.n_matched:,} trigger(s) fit {marks} in the log"
    draft.choose("trigger", best.keys["trigger"], reason)
    if "mask" in best.keys:
        draft.choose("mask", best.keys["mask"], "the higher bits hold no code")


def _candidates(raw: mne.io.BaseRaw, channel: str | None, mask: int | None) -> Iterator[dict]:
    """Keys for `align`. Each source of triggers is tried whole, and then code by code."""
    labels = Counter(name for name in raw.annotations.description.tolist() if not is_mark(name))
    for names in _selections(Counter() if channel else labels):
        yield {"trigger": names}
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if name == channel or (kind == "stim" and not channel and name not in labels):
            yield from _of_line(raw, name, mask)
        elif not channel and has_sharp_edges(name):
            yield {"trigger": [name]}


def _of_line(raw: mne.io.BaseRaw, name: str, asked: int | None) -> Iterator[dict]:
    values = np.nan_to_num(raw.get_data([raw.ch_names.index(name)])[0], posinf=0, neginf=0)
    words = np.rint(values[np.flatnonzero(np.diff(values, prepend=np.inf))]).astype(np.int64)
    tried: list[np.ndarray] = []
    for mask in _MASKS if asked is None else [asked]:
        codes = words if mask is None else words & mask
        if any(np.array_equal(codes, earlier) for earlier in tried):
            continue
        tried.append(codes)
        masking = {} if mask == asked else {"mask": mask}
        yield {"trigger": [name], **masking}
        counts = Counter(
            code for code in codes[np.diff(codes, prepend=0) != 0].tolist() if code > 0
        )
        if 1 < len(counts) <= MOST_CODES:
            for some in _selections(counts)[1:]:
                yield {"trigger": some, **masking}


def _selections(counts: Counter) -> list[list]:
    """All the markers; the rare ones, as when each trial has a code of its own; each alone."""
    by_count = [name for name, _ in counts.most_common()]
    rare = [name for name in by_count if 2 * counts[name] <= counts[by_count[0]]]
    selections = [by_count, by_count[1:], rare, *([name] for name in by_count[:_MOST_TRIED])]
    return [one for at, one in enumerate(selections) if one and one not in selections[:at]]


def _distinct(readings: list[Reading], tolerance: float) -> list[Reading]:
    """The readings that no better one explains or agrees with, the best first."""

    def worth(one: Reading) -> tuple[int, int, int]:
        return one.alignment.n_matched, -one.alignment.n_stray, -np.size(one.keys["trigger"])

    def n_placed(one: Reading) -> int:
        return len(one.stimulus) - one.alignment.n_outside

    # One that loses most of the log does not rival one that places it.
    most = max(map(n_placed, readings), default=0)
    kept: list[Reading] = []
    for one in sorted(readings, key=worth, reverse=True):
        if 2 * n_placed(one) <= most:
            continue
        if not any(_is_explained(one, better, tolerance) for better in kept):
            kept.append(one)
    return kept


def _is_explained(one: Reading, better: Reading, tolerance: float) -> bool:
    times, more = one.alignment.trigger_times, better.alignment.trigger_times
    if len(times) < len(more) and np.isin(times, more).all():
        return True
    is_chance = len(times) < _CONVINCING <= len(more)
    return is_chance or _agree(one.stimulus, better.stimulus, tolerance)


def _agree(one: Stimulus, other: Stimulus, tolerance: float, latency: float = 0.0) -> bool:
    """Whether the steps that both hold begin at the same times."""
    if one.onsets is None or other.onsets is None:
        return False
    shared = np.intersect1d(one.trials, other.trials)
    first, second = (each.onsets[np.isin(each.trials, shared)] for each in (one, other))
    if not len(first) or len(first) != len(second):
        return False
    return bool(np.median(np.abs(first - second - latency)) <= tolerance)


def _lies_inside(raw: mne.io.BaseRaw, log: Stimulus) -> bool:
    clock = log.schedule.clock
    return bool(clock.onsets.min() >= 0 and clock.onsets.max() < raw.times[-1] + clock.step)


def _may_share_the_clock(raw: mne.io.BaseRaw, log: Stimulus) -> bool:
    """A log that starts at 0 counts from its own first step."""
    return log.onsets is not None and log.onsets[0] > 0 and _lies_inside(raw, log)


def _use_own_clock(draft: Draft, raw: mne.io.BaseRaw, log: Stimulus, refusals: list[str]) -> None:
    if refusals and (log.onsets is None or not _lies_inside(raw, log)):
        raise InputError(
            "No trigger of the recording fits the log. Check that the two belong together, or "
            f"name one with trigger=. {refusals[0]}"
        )
    found = "none fits the log" if refusals else "the recording has none"
    draft.choose("trigger", None, f"{found}, so the log's onsets count from the first sample")


def _spelt(keys: dict[str, Any]) -> str:
    mask = f" mask=0x{keys['mask']:X}" if "mask" in keys else ""
    return f"trigger={keys['trigger']!r}{mask}"
