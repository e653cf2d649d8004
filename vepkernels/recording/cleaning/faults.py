"""Dead sensors and stretches. They are sought first, since a filter or a reference hides them."""

from collections import Counter
from dataclasses import replace

import mne
import numpy as np

from ...core.errors import listing
from ..inspection import (
    GLANCE,
    Read,
    held_stretches,
    inspect_sensors,
    is_inspected,
    without_bad_spans,
)
from .channels import sensors
from .samples import Samples


def warn_of_faults(
    probe: mne.io.BaseRaw, samples: Samples, noisy: object, reference: object
) -> None:
    if samples.is_cycle or is_inspected(probe.info):
        return
    read, rows = _good_sensors(probe, samples)
    found = inspect_sensors(read, probe.info, rows, samples.spans(), GLANCE)
    replace(found.left_by_cleaning(False, noisy, reference), silent=()).warn()


def drop_held(probe: mne.io.BaseRaw, samples: Samples) -> list[str]:
    """Turn held samples into NaN, which no fit uses. A sensor that never moves is left as it is."""
    read, rows = _good_sensors(probe, samples)
    if samples.is_cycle or not len(rows):
        return []
    held = held_stretches(read, probe.info, rows, samples.spans())
    lost: Counter[str] = Counter()
    for start, stop, (name,) in zip(*held, strict=True):
        lost[name] += stop - start
    n_samples = np.diff(samples.spans()).sum()
    lost = Counter({name: count for name, count in lost.items() if count < n_samples})
    for start, stop, (name,) in zip(*held, strict=True):
        if name in lost:
            epoch, times = samples.within_epoch(start, stop)
            samples.data[epoch, probe.ch_names.index(name), times] = np.nan
    seconds = (f"{count / probe.info['sfreq']:.1f} s at {name}" for name, count in lost.items())
    return [f"Stretches that held one value were left out: {listing(seconds) or 'none'}."]


def _good_sensors(probe: mne.io.BaseRaw, samples: Samples) -> tuple[Read, np.ndarray]:
    rows = np.flatnonzero(np.isin(probe.ch_names, sensors(probe, good=True)))
    return without_bad_spans(samples.read, probe.info, samples.bad_spans()), rows
