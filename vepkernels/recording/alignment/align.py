"""Placing a log's steps in a recording."""

from collections.abc import Iterable
from numbers import Real

import mne
import numpy as np
from numpy.typing import ArrayLike

from ...core.errors import InputError, check_choice, listing, logger, warn
from ...stimulus.stimulus import Stimulus, changed, take_steps
from ...stimulus.timing import Clock
from ..annotations import joins, pauses
from ..formats.edf import check_continuous
from .diagnostics import EDGES, MARKS, Alignment
from .edges import choose_edge
from .event_array import triggers_of_events
from .joins import shortened, untimed_steps
from .matching.by_count import measure_step
from .matching.choice import Match, match
from .matching.readings import LOST, VARYING, Recorded, contradictions, dissenters
from .onsets import CRYSTAL, TRIGGER_JITTER, Placing, doubtful_tick
from .triggers import Trigger, Triggers, find_triggers

LONGEST_LATENCY, LONG_TRIAL = 5, 300  # seconds


@mne.verbose
def align(
    raw: mne.io.BaseRaw,
    stimulus: Stimulus,
    *,
    trigger: Trigger | Iterable[Trigger] | None = None,
    events: ArrayLike | None = None,
    mask: int | None = None,
    latency: float = 0.0,
    marks: str = "auto",
    channel: str | None = None,
    per_trial: bool = False,
    edge: str = "auto",
    verbose: bool | str | int | None = None,
) -> Stimulus:
    """Place a log's steps in a recording, by the recording's triggers.

    Offset and drift between the two clocks are fitted, and lost and stray triggers are
    tolerated. Where two pairings fit equally well, neither is chosen. The method is this
    project's own.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is not changed.
    stimulus : Stimulus
        The log, on any clock. It needs no onsets, and no step if every step has a trigger.
    trigger : str | int | list
        An annotation name, a trigger code, or the name of a channel such as a photodiode's;
        or a list of them.
    events : array, shape (events, 3) | None
        MNE's events, in place of the recording's own triggers. Their samples include
        ``raw.first_samp``. All are taken, unless ``trigger`` lists some of their codes.
    mask : int | None
        The bits of a stim channel that hold the code, such as ``0xFF`` for BioSemi.
    latency : float
        Seconds added to the onsets, for a known delay of the display or the amplifier.
    marks : "auto" | "trials" | "cycles" | "steps" | "changes" | str
        What the triggers mark: each trial's first step, the first step of each cycle of a
        repeated code, every step, changes of state, or the onsets of the input named. By default,
        whichever fits.
    channel : str | None
        The channel that holds the trigger codes. By default, the first stim channel with them.
    per_trial : bool
        Ignore the log's times between trials, as when it holds planned rather than true ones.
    edge : "auto" | "rising" | "falling" | "both"
        The edge of a photodiode's or a trigger line's pulses that is the onset. A code rises
        when it appears and falls when it ends. By default, the edge that leaves the level at
        which the line rests between trials.
    verbose : bool | str | int | None
        MNE's logging level.

    Returns
    -------
    Stimulus
        The trials that were found, with onsets in seconds from the first sample of ``raw``'s
        data, and the diagnostics in ``alignment``.

    Examples
    --------
    A log on the stimulus computer's clock, and a recording with a marker at each trial's start:

    >>> import mne
    >>> import numpy as np
    >>> import vepkernels as vk
    >>> log = vk.Stimulus([0, 1, 1, 0], onsets=[100, 100.5, 103, 103.5], trials=[1, 1, 2, 2])
    >>> raw = mne.io.RawArray(np.zeros((1, 800)), mne.create_info(["Oz"], 100, "eeg"))
    >>> raw = raw.set_annotations(mne.Annotations([2, 5], 0, "start"))
    >>> stimulus = vk.align(raw, log, trigger="start")
    >>> stimulus.onsets.round(3).tolist(), stimulus.alignment.marks
    ([2.0, 2.5, 5.0, 5.5], 'trials')
    """
    if not isinstance(stimulus, Stimulus):
        raise InputError(
            f"stimulus must be a Stimulus, not {type(stimulus).__name__}. "
            "Read a log with read_stimulus_log."
        )
    check_choice("marks", marks, ["auto", *MARKS, *stimulus.names])
    check_choice("edge", edge, EDGES)
    check_choice("per_trial", per_trial, [False, True])
    check_latency(latency)
    if events is not None:
        if mask is not None or channel is not None or edge != "auto":
            raise InputError("events= holds the triggers. Leave out mask=, channel= and edge=.")
        options = [triggers_of_events(raw, events, trigger)]
    elif trigger is None:
        raise InputError("Give trigger=, an annotation, code or channel; or MNE's events=.")
    else:
        options = find_triggers(raw, trigger, mask=mask, channel=channel, edge=edge)
    check_continuous(raw)
    triggers, log, found, placing, *_ = choose_edge(
        stimulus, options, lambda each: _match(raw, stimulus, each, marks, per_trial), marks
    )
    codes = _checked_codes(log, found, triggers.names)
    kept = found.found[log.schedule.trial_index]
    untimed = untimed_steps(log, found, placing.clock.onsets)
    kept, history = shortened(log, kept, untimed)
    # Any that stay, at a trial's start or in its middle, are passed over by the fit.
    clock = placing.clock._replace(irregular=placing.clock.irregular | untimed)
    placing = placing._replace(clock=clock)
    aligned = timed(changed(log, history=history), triggers, found, placing, kept, latency, codes)
    if untimed.any():
        _warn_of_joins(log, aligned, untimed)
    _warn_of_doubts(log, aligned, found)
    logger.info("Aligned %d steps. %s", len(aligned), aligned.alignment)
    return aligned


def check_latency(latency: float) -> None:
    if not isinstance(latency, Real) or not abs(latency) <= LONGEST_LATENCY:
        raise InputError(
            f"latency must be in seconds, such as 0.036, and within ±{LONGEST_LATENCY}, "
            f"not {latency!r}."
        )


def recorded_in(raw: mne.io.BaseRaw, triggers: Triggers) -> Recorded:
    """Return the triggers with what a matcher needs to know of their recording."""
    period = 1 / raw.info["sfreq"]
    edges = period * np.sort([-0.5, *pauses(raw).ravel(), raw.n_times])
    return Recorded(triggers.times, triggers.kinds, period, edges, period * (joins(raw) - 0.5))


def timed(
    log: Stimulus,
    triggers: Triggers,
    found: Match,
    placing: Placing,
    kept: np.ndarray,
    latency: float,
    codes: tuple,
) -> Stimulus:
    """Return the kept steps at their places in the recording, with the diagnostics."""
    step, period = placing.clock.step, found.recorded.resolution
    clock = Clock(step, placing.clock.onsets[kept] + latency, placing.clock.irregular[kept])
    end = found.recorded.edges[-1] + period / 2
    labels = log.trials[log.schedule.trial_starts]
    alignment = Alignment(
        marks=found.reading.marks,
        drift_ppm=float(1e6 * (1 / placing.rate - 1)),
        trigger_times=found.triggers.times,
        residuals=placing.residuals,
        stray_times=found.strays.times,
        n_lost=found.n_lost,
        trials_left_out=tuple(labels[~found.found].tolist()),
        n_steps_left_out=int(np.sum(~found.found[log.schedule.trial_index])),
        n_untimed=int(np.sum(found.found[log.schedule.trial_index] & ~kept)),
        n_irregular=int(clock.irregular.sum()),
        n_outside=int(np.sum((clock.onsets < -period / 2) | (clock.onsets + step > end))),
        on_samples=placing.on_samples and abs(latency / period - round(latency / period)) < 1e-6,
        latency=float(latency),
        codes=codes,
        edge=triggers.edge,
        edge_asked=triggers.asked,
        burst_rate=triggers.burst_rate,
    )
    trials, index = log.trials[kept], log.schedule.trial_index[kept]
    if ((trials[1:] == trials[:-1]) & (np.diff(index) > 0)).any():
        trials = index + 1  # equal labels would run together once the trial between is gone
    result = take_steps(
        log, kept, alignment=alignment, onsets=clock.onsets, step=step, trials=trials
    )
    # The onsets alone cannot show the doubt about where, between two triggers, a frame dropped.
    result.schedule.clock = clock
    return result


def _match(
    raw: mne.io.BaseRaw, stimulus: Stimulus, triggers: Triggers, marks: str, per_trial: bool
) -> tuple[Stimulus, Match]:
    """Return the log, its step measured if it has no times of its own, and its match."""
    recorded, n_trials = recorded_in(raw, triggers), stimulus.schedule.n_trials
    if stimulus.step is None:
        if marks not in ("auto", "steps") or len(recorded) < max(0.7 * len(stimulus), n_trials + 1):
            raise InputError(
                f"The log does not say how long a step lasts, and the {len(recorded)} trigger(s) "
                f"do not mark each of its {len(stimulus)} steps. Give step= in seconds."
            )
        stimulus = changed(stimulus, step=measure_step(recorded.times, recorded.resolution))
        marks = "steps"
    elif stimulus.onsets is None and marks != "trials" and len(recorded) > 4 * n_trials + 8:
        step = measure_step(recorded.times, recorded.resolution, stimulus.step)
        measured = changed(stimulus, step=step)
        found = match(measured, recorded, marks, per_trial)
        return stimulus if found.reading.sparse else measured, found
    return stimulus, match(stimulus, recorded, marks, per_trial)


def _checked_codes(log: Stimulus, found: Match, names: tuple[str, ...]) -> tuple:
    """Refuse codes that contradict the log, and return the state that each stands for."""
    trials = log.schedule.trial_index[found.steps]
    later = np.append(False, np.diff(trials) == 0)
    # A code kept for the starts of trials says nothing of their state.
    judged = np.isin(found.triggers.kinds, found.triggers.kinds[later])
    triggers, steps = found.triggers.take(judged), found.steps[judged]
    if len(np.unique(triggers.kinds)) < 2:
        return ()
    states = found.reading.states[found.pairs != LOST][judged]
    wrong = contradictions(states, triggers.kinds)
    varying = np.mean(np.diff(triggers.kinds) != 0) >= VARYING
    if not triggers.codes_inform and not (varying and wrong.mean() < 0.1):
        return ()
    if wrong.any():
        at = np.argmax(wrong)
        raise InputError(
            f"The trigger codes contradict the log at {wrong.sum()} of {len(wrong)} triggers, "
            f"first at step {steps[at] + 1} ({triggers.times[at]:.3f} s), where code "
            f"{names[triggers.kinds[at]]} meets the state {log.states[steps[at]].tolist()}. "
            "Check that log and recording belong to the same run."
        )
    if dissenters(triggers.kinds, states).any():
        return ()
    kinds, first = np.unique(triggers.kinds, return_index=True)
    shown = map(tuple, log.states[steps[first]].tolist())
    return tuple(zip([names[kind] for kind in kinds], shown, strict=True))


def _warn_of_joins(log: Stimulus, aligned: Stimulus, untimed: np.ndarray) -> None:
    message = (
        f"The recording was cut or paused within trial(s) {listing(np.unique(log.trials[untimed]))}"
        f". No trigger times the {untimed.sum()} steps beyond the join(s), so they are left out. "
        "To keep such steps, mark artifacts as BAD instead of cutting them out."
    )
    if aligned.history != log.history:
        message += " A trial without its end cannot be cyclic, so the history is now 'unknown'."
    warn(message)


def _warn_of_doubts(log: Stimulus, aligned: Stimulus, found: Match) -> None:
    alignment = aligned.alignment
    if alignment.trials_left_out:
        warn(
            f"No triggers could be matched to trial(s) {listing(alignment.trials_left_out)} of "
            f"the log, so their {alignment.n_steps_left_out} steps are left out."
        )
    if tick := doubtful_tick(log, found, alignment.residuals):
        warn(
            f"The log's times lie on ticks {1e3 * tick:.1f} ms apart, as those of a coarse clock "
            "do. The triggers cannot tell its ticks from dropped frames, so steps may be misplaced "
            "by up to a tick. If no frame was dropped, leave the onsets out of the log, and give "
            "the display's measured step as step=."
        )
    if not found.reading.sparse:
        return
    worst = np.abs(alignment.residuals).max()
    if worst > found.recorded.resolution + TRIGGER_JITTER:
        warn(
            f"Trial triggers are up to {1e3 * worst:.1f} ms from where the log puts them, so each "
            "trial starts at its trigger. If frames were dropped and not logged, the steps after "
            "them are misplaced; a trigger at every step would show it."
        )
    moved = 1e-6 * abs(alignment.drift_ppm) * np.ptp(alignment.trigger_times)
    unusual = abs(alignment.drift_ppm) > 3e6 * CRYSTAL
    if alignment.n_matched < 4 and unusual and moved > found.recorded.resolution + TRIGGER_JITTER:
        warn(
            f"The clocks would differ by {alignment.drift_ppm:+.0f} ppm, which is unusual, and "
            f"{alignment.n_matched} triggers cannot confirm it. One of them may be a stray."
        )
    longest = aligned.schedule.clock.step * aligned.schedule.trial_lengths.max()
    if np.isnan(alignment.drift_ppm) and longest > LONG_TRIAL:
        warn(
            f"One trigger cannot show clock drift, which over a trial of {longest:.0f} s can reach "
            f"{1e3 * CRYSTAL * longest:.0f} ms. A trigger at every step would remove the doubt."
        )
