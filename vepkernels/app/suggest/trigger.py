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
from ...stimulus.stimulus import Stimulus
from ..participant.loading import aligning_options, read_log, shares_the_clock
from .draft import Draft

_MOST_TRIED = 16  # single markers or codes of one source, the commonest first
_MASKS = 0xFFFF, 0xFF  # BioSemi keeps its status above the code
_CONVINCING = 3  # matched triggers; fewer fit any log
_LIKE = np.log(1.25)  # between a number of triggers and one that the log calls for
_SAME_TIME = 0.002  # seconds, beyond one sample


class Source(NamedTuple):
    """The annotations, or one channel."""

    whole: list[str]  # the trigger that takes all of it
    counts: Counter  # of each marker or code
    keys: dict[str, Any]  # the mask, if need be


class Candidate(NamedTuple):
    keys: dict[str, Any]  # trigger, and mask if need be
    source: Source
    names: list  # of the source's markers or codes

    @property
    def n_triggers(self) -> int:
        """The number of its triggers; 0 for a photodiode's, which only `align` can count."""
        return sum(self.source.counts[name] for name in self.names)

    def is_part_of(self, reading: "Reading") -> bool:
        """Whether a reading has matched all of these triggers already."""
        whole = reading.candidate
        is_within = whole.source is self.source and set(self.names) <= set(whole.names)
        return is_within and reading.alignment.n_stray < _CONVINCING <= reading.alignment.n_matched


class Reading(NamedTuple):
    candidate: Candidate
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
    readings, refusals = _try_all(raw, log, options, so_far)
    tolerance = _SAME_TIME + 1 / raw.info["sfreq"]
    readings = _distinct(readings, tolerance)
    if not readings:
        _use_own_clock(draft, raw, log, refusals)
        return
    as_logged = [
        one for one in readings if _agree(one.stimulus, log, tolerance, options["latency"])
    ]
    best, *rivals = as_logged or readings
    others = [_spelt(one.candidate.keys) for one in rivals]
    if not as_logged and best.alignment.n_matched < _CONVINCING and _may_share_the_clock(raw, log):
        others.append("trigger=none (the log's onsets count from the first sample)")
    if others:
        raise TwoReadings(
            f"{run.log.name} fits {run.recording.name} in more than one way, and the latencies "
            f"would differ. Say which is right: {listing([_spelt(best.candidate.keys), *others])}."
        )
    marks = MARKS.get(best.alignment.marks, best.alignment.marks)
    reason = f"{best.alignment.n_matched:,} trigger(s) fit {marks} in the log"
    draft.choose("trigger", best.candidate.keys["trigger"], reason)
    if "mask" in best.candidate.keys:
        draft.choose("mask", best.candidate.keys["mask"], "the higher bits hold no code")


def _try_all(
    raw: mne.io.BaseRaw, log: Stimulus, options: dict[str, Any], so_far: bool
) -> tuple[list[Reading], list[str]]:
    """The readings that fit, and why the others do not.

    A refusal takes seconds. So the triggers whose number suits the log come first, and once one
    fits, only such triggers are tried as its rivals.
    """
    place = align_so_far if so_far else align
    n_trials = 1 if so_far else log.schedule.n_trials
    sources = _sources(raw, options["channel"], options["mask"])
    candidates = [one for source in sources for one in _selections(source, n_trials)]
    changes = np.diff(log.states != 0, axis=0)
    expected = [log.schedule.n_trials, len(log), changes.any(axis=1).sum()]
    expected += [*changes.sum(axis=0), *changes.sum(axis=0) / 2, np.any(log.states, axis=1).sum()]

    def misfit(candidate: Candidate) -> float:
        ratios = candidate.n_triggers / np.clip(expected, 1, None)
        return float(np.abs(np.log(ratios)).min()) if candidate.n_triggers else 0.0

    readings: list[Reading] = []
    refusals, is_found = [], False
    for candidate in sorted(candidates, key=lambda one: (misfit(one) > _LIKE, -one.n_triggers)):
        if is_found and misfit(candidate) > _LIKE:
            continue
        if any(candidate.is_part_of(one) for one in readings):
            continue
        try:
            stimulus = place(raw, log, **options | candidate.keys)
        except InputError as error:
            refusals.append(f"With {_spelt(candidate.keys)}: {error}")
            continue
        alignment = stimulus.alignment
        if alignment.n_lost < alignment.n_matched:
            readings.append(Reading(candidate, stimulus, alignment))
            is_found |= alignment.n_matched >= _CONVINCING
            expected.append(candidate.n_triggers)
    return readings, refusals


def _sources(raw: mne.io.BaseRaw, channel: str | None, mask: int | None) -> Iterator[Source]:
    labels = Counter(name for name in raw.annotations.description.tolist() if not is_mark(name))
    if labels and not channel:
        yield Source(list(labels), labels, {})
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if name == channel or (kind == "stim" and not channel and name not in labels):
            yield _of_line(raw, name, mask)
        elif not channel and has_sharp_edges(name):
            yield Source([name], Counter(), {})


def _of_line(raw: mne.io.BaseRaw, name: str, asked: int | None) -> Source:
    """A trigger line without its high bits, where they never rest and the others do."""
    values = np.nan_to_num(raw.get_data([raw.ch_names.index(name)])[0], posinf=0, neginf=0)
    words = np.rint(values[np.flatnonzero(np.diff(values, prepend=np.inf))]).astype(np.int64)
    mask = asked
    for bits in _MASKS if asked is None else ():
        if (words > bits).all() and (words & bits == 0).any():
            mask = bits
            break
    codes = words if mask is None else words & mask
    counts = Counter(code for code in codes[np.diff(codes, prepend=0) != 0].tolist() if code > 0)
    keys = {} if mask == asked else {"mask": mask}
    return Source([name], counts if len(counts) <= MOST_CODES else Counter(), keys)


def _selections(source: Source, n_trials: int) -> Iterator[Candidate]:
    """The markers or codes to try together.

    They are all; all but the commonest; the rare ones, as when each trial has a code of its own;
    and each alone. A part must be common enough to mark half the trials.
    """
    counts = source.counts
    by_count = [name for name, _ in counts.most_common()]
    yield Candidate({"trigger": source.whole, **source.keys}, source, by_count)
    rare = [name for name in by_count if 2 * counts[name] <= counts[by_count[0]]]
    parts = [by_count, by_count[1:], rare, *([name] for name in by_count[:_MOST_TRIED])]
    for at, part in enumerate(parts):
        if at and part not in parts[:at] and 2 * sum(map(counts.__getitem__, part)) >= n_trials:
            yield Candidate({"trigger": part, **source.keys}, source, part)


def _distinct(readings: list[Reading], tolerance: float) -> list[Reading]:
    """The readings that no better one explains or agrees with, the best first."""

    def worth(one: Reading) -> tuple[int, int, int]:
        return (
            one.alignment.n_matched,
            -one.alignment.n_stray,
            -np.size(one.candidate.keys["trigger"]),
        )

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
    first = one.onsets[np.isin(one.trials, shared)]
    second = other.onsets[np.isin(other.trials, shared)]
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
    if refusals and log.step is None:
        raise InputError(refusals[0])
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
