"""Steps that mix sensors, as one matrix that can be applied to a piece of a recording."""

from collections.abc import Iterator
from contextlib import contextmanager

import mne
import numpy as np

from ..core.errors import InputError
from .sensors import pending_projectors


def stand_in(info: mne.Info) -> mne.io.RawArray:
    """A tiny recording that, after any of MNE's linear steps, holds what those steps do."""
    return mne.io.RawArray(np.eye(info["nchan"], info["nchan"] + 1), info, verbose="error")


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Around a step on a stand-in: MNE's refusal becomes an InputError."""
    try:
        with mne.use_log_level("warning"):  # MNE would describe the stand-in
            yield
    except (ValueError, IndexError, RuntimeError) as error:
        raise InputError(f"Cannot {action}: {error}") from error


def mixing_of(probe: mne.io.RawArray) -> tuple[np.ndarray, np.ndarray]:
    """The weights (channels, channels) and offsets (channels, 1) that a stand-in has met."""
    weights, offsets = np.split(probe.get_data(), [-1], axis=1)
    weights -= offsets
    return np.where(np.abs(weights) < 1e-13, 0.0, weights), offsets


def projection(info: mne.Info) -> np.ndarray:
    """(channels, channels) what the pending projectors would do."""
    if not pending_projectors(info):
        return np.eye(info["nchan"])
    return mixing_of(stand_in(info).apply_proj(verbose="error"))[0]


def mix(weights: np.ndarray, data: np.ndarray) -> np.ndarray:
    """``weights @ data``, where a missing sample spoils only the sensors that draw on it."""
    if (known := np.isfinite(data)).all():
        return weights @ data
    spoilt = (weights != 0).astype(np.float32) @ ~known > 0
    return np.where(spoilt, np.nan, weights @ np.where(known, data, 0.0))
