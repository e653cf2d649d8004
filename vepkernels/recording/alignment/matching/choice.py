"""Choosing the pairing that the evidence supports, or refusing."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....core.errors import InputError
from ....stimulus.stimulus import Stimulus
from .audit import audit
from .by_bursts import by_bursts
from .by_clock import MAX_DRIFT, by_clock
from .by_count import in_order
from .readings import LOST, Reading, Recorded, readings

MOST_LOST = 0.2  # share of the kept trials' triggers; also the share of strays among them
LEAST_GAP = 0.05  # seconds: the clocks slip by less when frames are dropped and not logged
WANDER = 2e-4  # how far the clocks' drift between two trials may be from its usual value
SECOND_FIT = 0.7  # the share of the triggers left over that must fit, to show another clock
CODE_CHANGES = 6  # changes of state in a cycle: fewer make a flicker, which has no first step
PER_TRIAL = "If the log's times do not hold between trials, give per_trial=True."


@dataclass(frozen=True)
class Match:
    """A reading of the log, paired with the recorded triggers."""

    reading: Reading
    recorded: Recorded
    pairs: np.ndarray
    linked: np.ndarray  # (trials - 1,) True where the log's clock holds from a trial to the next
    inside: np.ndarray | bool = True  # which expected triggers the recording could hold
    refusal: str = ""

    @cached_property
    def steps(self) -> np.ndarray:
        return self.reading.steps[self.pairs != LOST]

    @cached_property
    def triggers(self) -> Recorded:
        return self.recorded.take(self.pairs[self.pairs != LOST])

    @cached_property
    def strays(self) -> Recorded:
        return self.recorded.take(~np.isin(np.arange(len(self.recorded)), self.pairs))

    @cached_property
    def found(self) -> np.ndarray:
        """For each trial, whether any trigger is its own."""
        hit = self.reading.trials[self.pairs != LOST]
        return np.bincount(hit, minlength=len(self.linked) + 1) > 0

    @cached_property
    def n_lost(self) -> int:
        due = self.found[self.reading.trials] & ~self.reading.optional & self.inside
        return int(np.sum(due & (self.pairs == LOST)))

    @property
    def rank(self) -> tuple[int, bool]:
        return len(self.steps) - self.n_lost, bool(self.refusal)


def match(stimulus: Stimulus, recorded: Recorded, marks: str, per_trial: bool) -> Match:
    """Find what the triggers mark, and which step each belongs to."""
    options = list(readings(stimulus, marks))
    if marks == "cycles" and not options:
        raise InputError("The log's trials do not repeat a cycle twice or more. Leave out marks=.")
    found = _best(stimulus, options, recorded, per_trial)
    if (
        marks == "auto"
        and found.reading.marks == "cycles"
        and not _fills_trials(stimulus, found.reading)
    ):
        raise InputError(
            "The triggers come once in each cycle of the stimulus, but could mark any step of it. "
            "Give marks='cycles' if they mark the first, counting from each trial's start; or as "
            "marks= the name of the input whose onsets they mark."
        )
    return found


def _fills_trials(stimulus: Stimulus, cycles: Reading) -> bool:
    """Tell whether the trials are whole cycles of a code: no run-up, and no plain flicker."""
    at = cycles.within.argmax()
    start, stop = cycles.steps[at : at + 2]
    n_changes = np.diff(stimulus.states[start : stop + 1], axis=0).any(axis=1).sum()
    spare = np.median(stimulus.schedule.trial_lengths % (stop - start))
    return bool(n_changes >= CODE_CHANGES and spare == 0)


def _best(stimulus: Stimulus, options: list[Reading], recorded: Recorded, per_trial: bool) -> Match:
    matcher = _Matcher(stimulus, recorded, per_trial)
    for reading in options:
        counted = matcher.counted(reading)
        if counted and not counted.refusal:
            return counted
    best = None
    for reading in sorted(options, key=lambda reading: reading.marks != "steps"):
        most = min(len(reading), 2 * len(recorded) - len(reading))
        if best is None or most >= best.rank[0]:
            found = matcher.searched(reading)
            if found and (best is None or found.rank > best.rank):
                best = found
    if best is None:
        raise InputError(_no_match(stimulus, options, recorded, matcher.linked))
    if best.refusal:
        raise InputError(best.refusal)
    return best


class _Matcher:
    """The ways to pair one reading, from the plainest to the most tolerant."""

    def __init__(self, stimulus: Stimulus, recorded: Recorded, per_trial: bool) -> None:
        self.stimulus, self.recorded = stimulus, recorded
        clock = stimulus.schedule.clock
        joins = np.flatnonzero(np.diff(stimulus.schedule.trial_index))
        starts, ends = clock.onsets[np.append(0, joins + 1)], clock.onsets[np.append(joins, -1)]
        self.durations = ends - starts + clock.step
        gaps = starts[1:] - ends[:-1] - clock.step
        self.rising = bool((gaps > -0.5 * clock.step).all())
        self.linked = (gaps > -0.5 * clock.step) & (stimulus.onsets is not None and not per_trial)
        # Onsets that run on without a pause may have been computed rather than measured.
        self.gapless = bool((np.abs(gaps) < 1e-3 * clock.step + 1e-6).all())

    def counted(self, reading: Reading) -> Match | None:
        """Pair in order, where the counts agree."""
        pairs = in_order(reading, self.recorded)
        return None if pairs is None else self._judged(reading, pairs)

    def searched(self, reading: Reading) -> Match | None:
        """Pair by the clocks or burst by burst, where triggers are lost or stray."""
        attempts = [self._clocked] if self.linked.all() else []
        if not reading.sparse:
            # One clock does not hold across a join, so the bursts then say more.
            inner = self.recorded.joins_between(self.recorded.times[0], self.recorded.times[-1])
            attempts.insert(0 if inner.size else len(attempts), self._burst_by_burst)
            if self.rising and not self.linked.all():
                attempts.append(self._clocked)
        refused = None
        for attempt in attempts:
            found = attempt(reading)
            if found and not found.refusal:
                return found
            refused = refused or found
        return self.counted(reading) or refused

    def _clocked(self, reading: Reading) -> Match | None:
        if reading.sparse and len(self.recorded) > 20 * len(reading) + 200:
            return None
        if (result := by_clock(reading, self.recorded)) is None:
            return None
        best, shift = result
        inside = self.recorded.covers(best.predicted)
        pairs = best.pairs if shift else audit(reading, self.recorded, best, inside)
        found = self._judged(reading, pairs, inside, shift)
        # A log that does not time its pauses fits one clock only if it has none.
        return found if found and (self.linked.all() or found.found.all()) else None

    def _burst_by_burst(self, reading: Reading) -> Match | None:
        past_a_lost_cycle = [2 * reading.pause] if reading.marks == "cycles" else []
        for pause in [*reading.pause + reading.step * np.array([0, -2, 6]), *past_a_lost_cycle]:
            pairs = by_bursts(reading, self.recorded, pause)
            if found := self._judged(reading, pairs, ~_cut_out(reading, self.recorded, pairs)):
                return found
        return None

    def _judged(
        self, reading: Reading, pairs: np.ndarray, inside: np.ndarray | bool = True, tie: float = 0
    ) -> Match | None:
        """Return the match with any reason to refuse it, or nothing if it is no match at all."""
        found = Match(reading, self.recorded, pairs, self.linked, inside)
        if not self._plausible(found):
            return None
        refusal = _tie(reading, tie) if tie else self._jump(found)
        if refusal and not tie and self.gapless and found.found.all():
            return replace(found, linked=np.zeros_like(self.linked))
        return replace(found, refusal=refusal) if refusal else found

    def _plausible(self, found: Match) -> bool:
        reading, times = found.reading, found.triggers.times
        n_matched, most_lost = len(times), 1 + MOST_LOST * (len(times) + found.n_lost)
        if not n_matched or (np.diff(times) <= 0).any() or found.n_lost > most_lost:
            return False
        trials = reading.trials[found.pairs != LOST]
        first = np.append(True, np.diff(trials) > 0)
        starts, ends = times[first], times[np.append(first[1:], True)]
        if reading.sparse:
            ends = starts + (1 - MAX_DRIFT) * self.durations[trials] - 0.5 * reading.step
            joins = np.append(self.recorded.joins, np.inf)  # a cut shortens its trial
            ends = np.minimum(ends, joins[np.searchsorted(joins, starts, side="right")])
            if (starts[1:] < ends[:-1] - reading.tolerance(self.recorded)).any():
                return False
        strays = found.strays.times
        among = np.sum(np.searchsorted(strays, ends) - np.searchsorted(strays, starts))
        if among > 3 + (1 if reading.sparse else MOST_LOST) * n_matched:
            return False
        unmarked = np.sum(np.diff(found.steps)[~first[1:]] - 1)
        if reading.sparse:
            unmarked = np.sum(found.found[self.stimulus.schedule.trial_index]) - n_matched
        if reading.marks != "steps" and among > max(unmarked / 2, 1):
            return False  # the strays are the other steps' triggers
        if reading.sparse and n_matched < 3 and len(strays) > 3 * n_matched:
            return False  # among many triggers, some two are the right time apart
        if len(strays) > n_matched < found.found[reading.trials].sum() / 2:
            return False  # a trial's end, hanging over the recording's, meets foreign triggers
        due = np.unique(reading.trials[np.broadcast_to(found.inside, len(reading))])
        if strays.size and not found.found.all():
            # A few trials can line up with foreign triggers by chance.
            needed = max(3 if reading.sparse else 1, 0.5 * len(due))
            return bool(found.found.sum() >= min(needed, len(found.found)))
        return True

    def _jump(self, found: Match) -> str:
        """Say where the time between trials differs between log and recording, if it does."""
        hit, labels = found.pairs != LOST, self.stimulus.trials
        trials, logged = found.reading.trials[hit], found.reading.times[hit]
        times = found.triggers.times
        first = np.flatnonzero(np.append(True, np.diff(trials) > 0))
        held = same_clock(found)[first[1:] - 1]
        if held.any():
            spans, seen = np.diff(logged[first]), np.diff(times[first])
            rate = np.clip(np.median(seen[held] / spans[held]), 1 - MAX_DRIFT, 1 + MAX_DRIFT)
            # Frames that the log missed may or may not delay the next trial.
            pauses = (np.diff(times) - rate * np.diff(logged))[first[1:] - 1]
            slips = np.where(abs(pauses) < abs(seen - rate * spans), pauses, seen - rate * spans)
            limit = LEAST_GAP + 2 * self.recorded.resolution + WANDER * spans
            for at in np.flatnonzero(held & (np.abs(slips) > limit))[:1]:
                before, after = labels[found.steps[first[[at, at + 1]]]]
                return (
                    f"The triggers contradict the log's timing: from trial {before} to trial "
                    f"{after} the recording is {abs(slips[at]):.3f} s "
                    f"{'longer' if slips[at] > 0 else 'shorter'} than the log. The recording has "
                    f"a gap, or the log belongs to another run. {PER_TRIAL}"
                )
        return self._second_clock(found)

    def _second_clock(self, found: Match) -> str:
        """Say so if the trials left over fit the triggers left over, at another offset."""
        missing = found.reading.take(~found.found[found.reading.trials])
        if not self.linked.all() or len(missing) < 2 or len(found.strays) < len(missing) / 2:
            return ""
        result = by_clock(missing, found.strays)
        if result is None or np.sum(result[0].pairs != LOST) < max(2, SECOND_FIT * len(missing)):
            return ""
        at, logged = np.argmax(result[0].pairs != LOST), found.reading.times[found.pairs != LOST]
        lag = np.interp(missing.times[at], logged, found.triggers.times - logged)
        if abs(result[0].predicted[at] - missing.times[at] - lag) < LEAST_GAP:
            return ""
        label = self.stimulus.trials[missing.steps[at]]
        return (
            f"The triggers contradict the log's timing: trial {label} and others fit them only "
            "at another clock offset than the rest. The recording has a gap, or the log belongs "
            f"to another run. Align each part of the recording by itself. {PER_TRIAL}"
        )


def _cut_out(reading: Reading, recorded: Recorded, pairs: np.ndarray) -> np.ndarray:
    """Mark the unpaired triggers of a trial that have a join between their paired neighbours."""
    hit = np.flatnonzero(pairs != LOST)
    parts = np.searchsorted(recorded.joins, recorded.times[pairs[hit]], side="right")
    gone = np.zeros(len(pairs), bool)
    for at in np.flatnonzero((np.diff(parts) > 0) & (np.diff(reading.trials[hit]) == 0)):
        gone[hit[at] + 1 : hit[at + 1]] = True
    return gone


def same_clock(found: Match) -> np.ndarray:
    """Tell for each pair of neighbouring matched triggers whether both clocks ran on."""
    runs = np.append(0, np.cumsum(~found.linked))[found.reading.trials[found.pairs != LOST]]
    parts = np.searchsorted(found.recorded.joins, found.triggers.times, side="right")
    return (np.diff(runs) == 0) & (np.diff(parts) == 0)


def _tie(reading: Reading, shift: float) -> str:
    unit = "trial" if reading.sparse else "step"
    return (
        f"The triggers fit the log equally well in two ways, {shift:.3f} s apart, so the "
        f"{unit}s cannot be placed without guessing. A first or last trigger is missing or "
        "extra among evenly spaced ones. Crop the recording to this run, remove from the log "
        f"the {unit}s that have no trigger, or give another trigger."
    )


def _no_match(
    stimulus: Stimulus, options: list[Reading], recorded: Recorded, linked: np.ndarray
) -> str:
    changes = [len(reading) for reading in options if reading.marks == "changes"]
    counts = f"{len(linked) + 1} trial(s) and {len(stimulus)} steps"
    counts += f", {changes[0]} of them changes" if changes else ""
    remedy = PER_TRIAL if linked.size and linked.all() else ""
    if not linked.all():
        remedy = (
            "The log does not time its trials on one clock, so they can only be counted: crop "
            "the recording to this run, and remove from the log any trial without triggers."
        )
    return (
        f"The {len(recorded)} trigger(s), from {recorded.times[0]:.3f} to "
        f"{recorded.times[-1]:.3f} s, do not fit the timing of the log, which has {counts}. "
        f"Check the trigger, and that log and recording belong to the same run. {remedy}"
    ).strip()
