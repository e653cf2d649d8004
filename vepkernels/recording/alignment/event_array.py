"""Triggers from MNE's events array."""

from collections.abc import Iterable
from typing import Any

import mne
import numpy as np

from ...core.errors import InputError, listing
from .triggers import Trigger, Triggers, check_raw


def triggers_of_events(
    raw: mne.io.BaseRaw, events: Any, trigger: Trigger | Iterable[Trigger] | None
) -> Triggers:
    """The events with the codes of ``trigger``, or else all of them."""
    check_raw(raw)
    samples, codes = _checked(events)
    wanted = np.unique(codes) if trigger is None else _codes(trigger)
    chosen = np.isin(codes, wanted)
    if not chosen.any():
        held = listing(np.unique(codes), most=12)
        raise InputError(f"No event has the code {listing(wanted)}. Choose from: {held}.")
    samples, first = np.unique(samples[chosen] - raw.first_samp, return_index=True)
    if samples[0] < 0 or samples[-1] >= raw.n_times:
        raise InputError(
            f"The events lie at samples {samples[0] + raw.first_samp} to "
            f"{samples[-1] + raw.first_samp}, but the recording holds {raw.first_samp} to "
            f"{raw.last_samp}. As in MNE they include raw.first_samp. If you cropped or resampled "
            "the recording, find the events again."
        )
    kinds = np.searchsorted(wanted, codes[chosen][first])
    return Triggers(samples / raw.info["sfreq"], kinds, tuple(map(str, wanted)))


def _checked(events: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        array = np.asarray(events, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    is_whole = np.isfinite(array).all() and np.array_equal(array, np.rint(array))
    if array.ndim != 2 or array.shape[1] != 3 or not len(array) or not is_whole:
        raise InputError(
            "events must be whole numbers of shape (events, 3), as from mne.find_events, with at "
            "least one row. Of mne.events_from_annotations, give the first result."
        )
    return array[:, 0].astype(np.int64), array[:, 2].astype(np.int64)


def _codes(trigger: Any) -> np.ndarray:
    listed = [trigger] if isinstance(trigger, str) or not np.iterable(trigger) else trigger
    try:
        return np.unique([int(str(code)) for code in listed])
    except ValueError:
        raise InputError(
            f"With events, trigger must be a code or a list of codes, not {trigger!r}."
        ) from None
