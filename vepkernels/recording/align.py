"""Placing a log's steps in a recording."""

from collections.abc import Iterable

import mne
import numpy as np

from ..core.errors import InputError
from ..stimulus.stimulus import Stimulus
from .alignment import Alignment
from .triggers import Trigger, find_triggers


@mne.verbose
def align(
    raw: mne.io.BaseRaw,
    stimulus: Stimulus,
    *,
    trigger: Trigger | Iterable[Trigger],
    mask: int | None = None,
    latency: float = 0.0,
    verbose: bool | str | int | None = None,
) -> Stimulus:
    """Return the stimulus with its onsets in seconds from the recording's first sample."""
    times = find_triggers(raw, trigger, mask=mask).times
    clock, trial, sfreq = stimulus._clock, stimulus._trial_index, raw.info["sfreq"]
    firsts = np.array([steps.start for steps in stimulus._trial_slices])
    if len(times) not in (len(stimulus), len(firsts)):
        raise InputError(f"{len(times)} triggers fit neither the log's trials nor its steps.")
    marks, marked = ("trials", firsts) if len(times) == len(firsts) else ("steps", slice(None))
    logged, rate = clock.onsets[marked], np.nan
    if stimulus.onsets is not None and len(times) > 1 and (np.diff(logged) > 0).all():
        rate = np.polyfit(logged - logged[0], times, 1)[0]
    step = clock.step * np.nan_to_num(rate, nan=1)
    if abs(step * sfreq - round(step * sfreq)) * np.bincount(trial).max() < 0.5:
        step = round(step * sfreq) / sfreq
    onsets = clock.onsets * step / clock.step
    offsets = np.bincount(trial[marked], times - onsets[marked]) / np.bincount(trial[marked])
    onsets += offsets[trial]
    found = Alignment(marks, 1e6 * (1 / rate - 1), times, times - onsets[marked], times[:0])
    return stimulus._replace(alignment=found, onsets=onsets + latency, step=step)
