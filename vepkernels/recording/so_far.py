"""The part of a log that a recording holds, where it began with the log and has not ended."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import mne
import numpy as np

from ..core.errors import InputError, warn
from ..core.gathering import gathering
from ..stimulus.stimulus import Stimulus, take_steps
from .alignment.align import align
from .alignment.matching.choice import MOST_LOST
from .alignment.matching.readings import Reading, readings
from .alignment.triggers import find_triggers

_PACE = 1.25  # times too seldom or too often


def align_so_far(raw: mne.io.BaseRaw, stimulus: Stimulus, **options: Any) -> Stimulus:
    """`align`, for the start of the log.

    Among trials of equal length, the triggers cannot tell the first ones from any others. So the
    log is cut to each length that the triggers could stand for, until one fits them.
    """
    fits = []
    for n_steps in dict.fromkeys(_lengths(raw, stimulus, options)):
        with suppress(InputError), gathering() as doubts:
            aligned = align(raw, _start(stimulus, n_steps), **options)
            found = aligned.alignment
            n_odd = found.n_stray + found.n_lost
            # Among so many lengths, some would fit a few of the triggers by chance.
            if not found.trials_left_out and n_odd <= MOST_LOST * found.n_matched:
                fits.append((n_odd, aligned, doubts))
                if not n_odd:
                    break
    if not fits:
        return steps_so_far(raw, align(raw, stimulus, **options))
    _, aligned, doubts = min(fits, key=lambda fit: fit[0])
    for doubt in doubts:
        warn(doubt)
    return steps_so_far(raw, aligned)


def steps_so_far(inst: mne.io.BaseRaw | mne.BaseEpochs, stimulus: Stimulus) -> Stimulus:
    """The steps that have ended, of a stimulus on the recording's clock or in its epochs."""
    schedule = stimulus.schedule
    if isinstance(inst, mne.BaseEpochs):
        n_epochs = sum("IGNORED" not in why for why in inst.drop_log)
        is_one_step = len(inst.times) / inst.info["sfreq"] < 2 * schedule.clock.step
        has_ended = (np.arange(len(stimulus)) if is_one_step else schedule.trial_index) < n_epochs
    else:
        end = (inst.n_times + 0.5) / inst.info["sfreq"]
        has_ended = schedule.clock.onsets + schedule.clock.step <= end
    if not has_ended.any():
        raise InputError(
            "No step of the log lies in the recording yet. If the log has its own clock, name "
            "the recording's triggers with trigger=."
        )
    return _start(stimulus, int(np.flatnonzero(has_ended)[-1]) + 1)


def _lengths(raw: mne.io.BaseRaw, log: Stimulus, options: dict[str, Any]) -> Iterator[int]:
    """Numbers of steps: by counting the triggers, and then by the time that they span."""
    asked = {key: options[key] for key in ("mask", "channel", "edge") if key in options}
    trial_ends = np.cumsum(log.schedule.trial_lengths)
    for triggers in find_triggers(raw, options["trigger"], **asked):
        times, count = triggers.times, len(triggers.times)
        if log.step is None:  # so each step must have a trigger
            yield min(count, len(log))
            continue
        expected = readings(log, options.get("marks", "auto"))
        likely = [reading for reading in expected if _keeps_pace(reading, times)]
        for reading in likely:
            if count < len(reading):  # up to the step of the first trigger that is still to come
                yield int(min(reading.steps[count], trial_ends[reading.trials[count - 1]]))
            else:
                yield len(log)
        if likely:
            onsets = log.schedule.clock.onsets
            n_steps = int(np.sum(onsets - onsets[0] < times[-1] - times[0] + log.step / 2))
            yield n_steps
            yield int(trial_ends[log.schedule.trial_index[n_steps - 1]])


def _keeps_pace(reading: Reading, times: np.ndarray) -> bool:
    """Whether the triggers come about as often as they should. A hopeless match is slow."""
    if reading.sparse:
        if min(len(times), len(reading)) < 2:
            return len(times) <= 1 + len(reading)
        shortest = reading.step * np.diff(reading.steps).min()
        return bool(np.median(np.diff(times)) > shortest / _PACE)
    count = min(len(times), len(reading))
    logged, seen = np.diff(reading.times[:count]), np.diff(times[:count])
    logged, seen = logged[reading.within[: count - 1]], seen[seen < reading.pause]
    return bool(logged.size and seen.size and 1 / _PACE < seen.mean() / logged.mean() < _PACE)


def _start(stimulus: Stimulus, n_steps: int) -> Stimulus:
    if n_steps == len(stimulus):
        return stimulus
    is_cut = stimulus.history == "cyclic" and stimulus.schedule.step_in_trial[n_steps] > 0
    history = "unknown" if is_cut else stimulus.history
    start = take_steps(stimulus, slice(n_steps), alignment=stimulus.alignment, history=history)
    if stimulus.alignment is not None:  # the triggers showed which steps are in doubt
        clock = stimulus.schedule.clock
        start.schedule.clock = clock._replace(
            onsets=clock.onsets[:n_steps], irregular=clock.irregular[:n_steps]
        )
    return start
