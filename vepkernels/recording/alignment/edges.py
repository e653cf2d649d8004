"""Which edge of a pulse is the onset.

Both edges keep the log's rhythm, so both usually match it, a pulse's width apart. But a line
rests between trials, and the onset is the edge that leaves the level at which it rests.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, listing, warn
from ...stimulus.stimulus import Stimulus
from .lines import SLOWEST_REFRESH
from .matching.choice import Match
from .onsets import Placing, place
from .triggers import Triggers

BESIDE, LEAST_BESIDE = 1.0, 0.05  # seconds before and after a trial in which the line should rest
AT_REST = 0.96  # the share of such a silence that a resting line spends at its level
MOST_STEPS = 0.7  # pulses at this share of the steps mark each step, and are no burst


class Fit(NamedTuple):
    """One way to take triggers from the recording, matched with the log."""

    triggers: Triggers
    log: Stimulus
    found: Match
    placing: Placing
    n_silences: int  # beside the trials
    n_at_rest: int  # of those


def choose_edge(
    stimulus: Stimulus,
    options: list[Triggers],
    match: Callable[[Triggers], tuple[Stimulus, Match]],
    marks: str,
) -> Fit:
    """Match each way to take the triggers, and return the one that the recording supports."""
    most_changes = np.count_nonzero(np.diff(stimulus.states, axis=0), axis=0).max()
    # The changes of a patch that shows an alternating input look like a trigger at every step.
    unsure = marks == "auto" and most_changes > 0.9 * (len(stimulus) - 1) and len(options) > 1
    options = [*options, *_toggled_bursts(options[-1], stimulus)]
    bursts = any(triggers.burst_rate for triggers in options)
    fits: list[Fit] = []
    refusals = []
    for triggers in options:
        complete = any(fit.found.found.all() for fit in fits)
        toggles = triggers.edge == "both" and triggers.line is not None and not triggers.asked
        if (toggles and (complete or unsure)) or (bursts and _misreads_bursts(triggers, stimulus)):
            continue
        for taken in _with_whole_pulses(triggers):
            try:
                log, found = match(taken)
            except InputError as error:
                refusals.append(error)
            else:
                placing = place(log, found)
                fits.append(Fit(taken, log, found, placing, *_rests(taken, log, found, placing)))
                break
    if not fits:
        raise InputError(f"{refusals[0]}{_advice(options, unsure)}") from None
    best = _best(fits)
    if not best.triggers.asked and (doubt := _doubt(best, fits, options)):
        warn(
            f"The {best.triggers.edge} edge of {listing(map(repr, best.triggers.names))} was taken "
            f"as the onset, but {doubt}. Look at the channel, and give edge='rising' or "
            "edge='falling'."
        )
    return best


def _toggled_bursts(triggers: Triggers, stimulus: Stimulus) -> list[Triggers]:
    """Return the changes of a patch whose light comes in pulses, if the signal may be one."""
    if triggers.edge != "both" or (line := triggers.line) is None:
        return []
    refresh = line.refresh()
    # A patch that is lit for every other frame pulses at half the display's rate.
    if (step := stimulus.step) and step < 1 / SLOWEST_REFRESH:
        halved = abs(line.period() / step - 2) < 0.1 and line.width() < step / 2
        refresh = line.period() / 2 if halved else refresh
    if not refresh:
        return []
    times = line.burst_edges(refresh)
    kinds = np.full(len(times), triggers.kinds[0])
    return [triggers._replace(times=times, kinds=kinds, burst_rate=1 / refresh)]


def _with_whole_pulses(triggers: Triggers) -> Iterator[Triggers]:
    """Yield the triggers, and then without the level at which the line starts or ends."""
    yield triggers
    if triggers.line is not None and triggers.edge != "both":
        whole = np.isin(triggers.times, triggers.line.whole_pulses(triggers.edge))
        if whole.any() and not whole.all():
            yield triggers._replace(times=triggers.times[whole], kinds=triggers.kinds[whole])


def _misreads_bursts(triggers: Triggers, stimulus: Stimulus) -> bool:
    """Tell whether a display's own pulses would be taken for steps, or steps for a burst."""
    if triggers.line is None or not (refresh := triggers.line.refresh()):
        return False
    per_step = 1 if stimulus.step is None else stimulus.step / refresh
    if not triggers.burst_rate:
        return per_step > 1.5
    if triggers.edge == "both":
        return False
    n_pulses = len(triggers.line.edges(triggers.edge))
    return abs(per_step - 1) < 0.25 and n_pulses > MOST_STEPS * len(stimulus)


def _rests(triggers: Triggers, log: Stimulus, found: Match, placing: Placing) -> tuple[int, int]:
    """Count the silences beside the trials, and those spent at the level that the edge leaves."""
    onsets, first = placing.clock.onsets, log.schedule.trial_starts
    starts = onsets[first][found.found]
    ends = onsets[first + log.schedule.trial_lengths - 1][found.found] + placing.clock.step
    before = np.maximum(starts - BESIDE, np.append(0, ends[:-1]))
    after = np.minimum(ends + BESIDE, np.append(starts[1:], found.recorded.edges[-1]))
    spans = np.array([np.append(before, ends), np.append(starts, after)])
    spans = spans[:, spans[1] - spans[0] >= LEAST_BESIDE]
    if triggers.line is None or triggers.edge == "both":
        return spans.shape[1], spans.shape[1]
    high = triggers.line.share_high(*spans)
    return len(high), int(np.sum((high if triggers.edge == "falling" else 1 - high) >= AT_REST))


def _best(fits: list[Fit]) -> Fit:
    def support(fit: Fit) -> tuple[int, bool, int]:
        return int(fit.found.found.sum()), not fit.found.reading.sparse, fit.n_at_rest

    # A pulse starts before it ends, so of equals the earliest is the likeliest.
    leaders = [each for each in fits if support(each) == max(map(support, fits))]
    earliest = min(leaders, key=lambda each: _later(each, leaders[0]))
    return min(
        (each for each in leaders if not _later(each, earliest)),
        key=lambda each: each.found.n_lost + len(each.found.strays),
    )


def _doubt(best: Fit, fits: list[Fit], options: list[Triggers]) -> str:
    """Say what speaks against the best fit's edge, if anything does."""
    sparse = best.found.reading.sparse
    peers = [each for each in fits if each is not best and each.found.reading.sparse == sparse]
    for rival in peers:
        if (apart := _later(rival, best)) and rival.n_at_rest >= best.n_at_rest:
            side = "later" if apart > 0 else "earlier"
            return f"a {rival.triggers.edge} edge fits too, {1e3 * abs(apart):.0f} ms {side}"
    if best.triggers.edge == "both":
        return ""
    # A signal that decays, as behind a high-pass filter, shows other edges at other thresholds.
    n_pulses = [
        len(each.times)
        for each in options
        if each.edge != "both" and bool(each.burst_rate) == bool(best.triggers.burst_rate)
    ]
    if sparse and max(n_pulses) >= 2 * len(best.triggers.times):
        return "the signal has as many other pulses, which may be the trials' starts"
    if any(not _later(each, best) for each in peers):
        return ""
    if 2 * best.n_at_rest <= best.n_silences > 0:
        return "the line does not rest between trials at the level that this edge leaves"
    # Any few edges pass for the trials' starts, if they are counted or the trials evenly spaced.
    alone = sparse and all(each.triggers.edge == best.triggers.edge for each in peers)
    if alone and best.triggers.line and best.triggers.line.may_rest_at_either_level():
        return "the line stays long at both levels, so the trials' ends may have been taken"
    return ""


def _later(one: Fit, other: Fit) -> float:
    """Return the seconds by which one puts the steps later, or 0 if the two agree."""
    common = (one.found.found & other.found.found)[one.log.schedule.trial_index]
    if one is other or not common.any():
        return 0.0
    apart = float(np.median((one.placing.clock.onsets - other.placing.clock.onsets)[common]))
    return apart if abs(apart) > max(0.9 * one.found.recorded.resolution, 0.002) else 0.0


def _advice(options: list[Triggers], alternates: bool) -> str:
    if alternates:
        return " If the photodiode's patch shows an input, give that input's name as marks=."
    for triggers in options:
        if triggers.burst_rate:
            return (
                f" The channel pulses at {triggers.burst_rate:.0f} Hz, as a CRT's refresh or a "
                "backlight does, but its bursts do not fit either: check the photodiode's signal."
            )
    return ""
