"""From matched triggers to the onset of every step."""

from typing import NamedTuple

import numpy as np

from ...stimulus.stimulus import Stimulus
from ...stimulus.ticks import (
    MILLISECOND,
    ROUNDING,
    possible_tick,
    proven_tick,
    spread,
)
from ...stimulus.timing import SLIP, Clock, fit_lines, parallel_fit
from .matching.choice import Match, same_clock

CRYSTAL = 1e-4  # two free-running clocks can differ by this much
TRIGGER_JITTER = 0.003  # seconds, on top of the rounding to samples
ROUGH = 0.2  # a log with this share of irregular steps keeps no beat
LOCKED = 0.05  # samples (SD): triggers that scatter less show no rounding
MOST_OFF, FEW_OFF = 0.25, 0.02  # shares of triggers off their sample: with jitter, and with drift


class Placing(NamedTuple):
    """All of a log's steps on the recording's clock; meaningless in trials not found."""

    clock: Clock
    residuals: np.ndarray  # (matched triggers,)
    rate: float  # recording seconds per log second; NaN where not measurable
    on_samples: bool


def place(stimulus: Stimulus, match: Match) -> Placing:
    """Fit the onsets. Where the triggers show that steps sit on samples, put them there."""
    several = (np.diff(stimulus.schedule.trial_index[match.steps]) == 0).any()
    return (_from_steps if several else _from_trials)(stimulus, match)


def doubtful_tick(stimulus: Stimulus, match: Match, residuals: np.ndarray) -> float:
    """Return the tick of a log's clock that may have misplaced steps, or 0."""
    stamps, schedule = stimulus.onsets, stimulus.schedule
    within = np.diff(schedule.trial_index) == 0
    if stamps is None or not (tick := possible_tick(stamps, within)):
        return 0.0
    if not proven_tick(stamps, within):
        # The long intervals were taken for dropped frames, which the triggers should bear out.
        if match.reading.sparse:
            punctual = np.abs(residuals).max() < match.recorded.resolution / 2 + MILLISECOND
            borne_out = punctual and same_clock(match).sum() > 2
        else:
            borne_out = not (match.n_lost and len(match.strays))
        slope = parallel_fit(np.arange(len(stamps), dtype=float), stamps, within)[0]
        return 0.0 if borne_out or spread(stamps, within, slope) > ROUNDING * tick else tick
    if not match.reading.sparse:
        return 0.0
    # The stamps must fit the line that was drawn through them, and none that ends far from it.
    joined, tilt = within & ~schedule.clock.irregular[:-1], SLIP / schedule.trial_lengths.max()
    own, *others = (spread(stamps, joined, schedule.clock.step + by) for by in (0, tilt, -tilt))
    return 0.0 if own - 2 * MILLISECOND < tick < min(others) - MILLISECOND else tick


def _from_trials(stimulus: Stimulus, match: Match) -> Placing:
    """Carry the log's onsets over, by one trigger in each trial."""
    log, trials = stimulus.schedule.clock, stimulus.schedule.trial_index
    period = match.recorded.resolution
    times, logged, joined = match.triggers.times, log.onsets[match.steps], same_clock(match)
    rate, fitted, error = parallel_fit(logged, times, joined)
    measured, residuals = np.isfinite(error), times - fitted
    log_error = _stamp_jitter(stimulus) / np.sqrt(len(stimulus) / stimulus.schedule.n_trials)
    # Had the trials begun between samples, the triggers would show their rounding. One in five
    # may still be a sample out, as after a glitch.
    usual = np.abs(residuals) <= np.quantile(np.abs(residuals), 0.8, method="higher")
    usual[np.abs(residuals) < 0.4 * period] = True
    usual_rate, starts, _ = parallel_fit(logged, times, joined, usual)
    locked = np.std((times - starts)[usual]) <= LOCKED * period + 3 * log_error
    if locked:
        rate, starts = usual_rate, np.where(usual, times, starts)
    if np.abs(residuals).max() > period + TRIGGER_JITTER:
        fitted, starts, locked = times, times, True  # the log is the less precise of the two

    own = np.minimum(np.searchsorted(trials[match.steps], trials), len(times) - 1)
    since = rate * (log.onsets - logged[own])
    step, onsets = rate * log.step, fitted[own] + since
    whole, longest = max(round(step / period), 1) * period, np.bincount(trials).max()
    slack = 0.5 * period + min(12 * log_error, SLIP / 2)
    if not measured and stimulus.onsets is not None:
        slack = max(slack, CRYSTAL * longest * whole)
    if locked and abs(step - whole) * longest <= slack and _on_samples(times, period):
        stretch = _stretches(trials, log.irregular)
        first = np.searchsorted(stretch, stretch)
        onsets = np.rint((starts[own] + since * whole / step)[first] / period) * period
        step, onsets = whole, onsets + whole * (np.arange(len(trials)) - first)
    clock = Clock(step, onsets, log.irregular)
    return Placing(clock, residuals, rate if measured else np.nan, _on_samples(onsets, period))


def _from_steps(stimulus: Stimulus, match: Match) -> Placing:
    """Fit the beat to the triggers themselves, with the log to say where it broke."""
    log, trials = stimulus.schedule.clock, stimulus.schedule.trial_index
    period = match.recorded.resolution
    steps, times = match.steps, match.triggers.times
    # A log too rough to keep a beat says nothing that the triggers do not say better.
    irregular = log.irregular & (log.irregular.mean() < ROUGH)
    joined = np.diff(_stretches(trials, irregular)[steps]) == 0
    if not joined.any():
        joined = np.diff(trials[steps]) == 0
    lines = fit_lines(
        steps.astype(float), times, joined, resolution=period, max_jitter=0.3 * log.step
    )
    for at in np.flatnonzero(lines.uneven):
        irregular[steps[at] : steps[at + 1]] = True

    stretch = _stretches(trials, irregular)
    own = _nearest_of_own(steps, stretch, trials)
    locked = _locked(times, steps, stretch[steps], lines.step, period)
    step, anchors = locked or (lines.step, lines.onsets)
    counted = step * (np.arange(len(trials)) - steps[own])
    logged = (log.onsets - log.onsets[steps[own]]) * step / log.step
    if locked is not None:
        logged = np.rint(logged / period) * period
    onsets = anchors[own] + np.where(stretch == stretch[steps[own]], counted, logged)
    for at in np.flatnonzero(lines.uneven & (np.diff(steps) > 1)):
        start, stop = steps[at : at + 2]
        if onsets[stop] - onsets[stop - 1] < step / 2:
            # Steps were skipped or cut out, none can say which. Spread them, to keep their order.
            onsets[start : stop + 1] = np.linspace(onsets[start], onsets[stop], stop - start + 1)

    if match.reading.marks == "steps" and len(match.strays):
        # A trial's end that lacks its trigger but has a stray near may lie past a dropped frame.
        ends = np.flatnonzero(np.diff(trials, prepend=-1) | np.diff(trials, append=-1))
        ends = ends[(steps[own[ends]] != ends) & match.found[trials[ends]]]
        near = np.searchsorted(match.strays.times, onsets[ends] + [[-1.5 * step], [1.5 * step]])
        irregular[ends[near[0] < near[1]]] = True

    held = same_clock(match) & ~lines.uneven
    timed = held.any() and stimulus.onsets is not None
    rate = parallel_fit(log.onsets[steps], times, held)[0] if timed else np.nan
    residuals = times - (lines.fitted if locked is None else anchors)
    return Placing(Clock(step, onsets, irregular), residuals, rate, locked is not None)


def _locked(
    times: np.ndarray, steps: np.ndarray, stretch: np.ndarray, step: float, period: float
) -> tuple[float, np.ndarray] | None:
    """Return the step and the triggers' true times, if all are whole samples apart."""
    samples = max(round(step / period), 1)
    if not _on_samples(times, period):
        return None
    lag = np.rint(times / period) - samples * steps
    starts = np.flatnonzero(np.diff(stretch, prepend=-1))
    lengths = np.diff(starts, append=len(lag))
    usual = np.repeat(lag[np.lexsort((lag, stretch))][starts + lengths // 2], lengths)
    off = lag != usual
    # Jitter falls anywhere. Drift piles up at the ends of stretches, and so shows in the step.
    creep = abs(step / period - samples) * np.max(steps[starts + lengths - 1] - steps[starts])
    if off.mean() > MOST_OFF or (off.mean() > FEW_OFF and creep > 0.2):
        return None
    return samples * period, (usual + samples * steps) * period


def _on_samples(times: np.ndarray, period: float) -> bool:
    return bool(np.abs(times / period - np.rint(times / period)).max() < 1e-5)


def _stamp_jitter(stimulus: Stimulus) -> float:
    stamps = stimulus.onsets
    return 0.0 if stamps is None else float(np.std(stamps - stimulus.schedule.clock.onsets))


def _stretches(trials: np.ndarray, irregular: np.ndarray) -> np.ndarray:
    """Number the runs of steps that keep one beat."""
    return np.append(0, np.cumsum((np.diff(trials) > 0) | irregular[:-1]))


def _nearest_of_own(steps: np.ndarray, stretch: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """For each step, pick a neighbouring trigger: of its stretch, or else of its trial."""
    before = np.maximum(np.searchsorted(steps, np.arange(len(trials)), side="right") - 1, 0)
    after = np.minimum(before + 1, len(steps) - 1)
    ahead = (stretch[steps[after]] == stretch) | (trials[steps[before]] != trials)
    return np.where(ahead & (stretch[steps[before]] != stretch), after, before)
