"""Filtering each unbroken stretch of a recording on its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
import scipy

from ...core.checks import check_positive
from ...core.errors import InputError, listing, warn
from .channels import as_list
from .samples import AT_ONCE, Samples

LOWEST_EDGE = 1e-6  # of the sampling rate; the filter then has 3.3 million taps
_NOTCH_SECONDS = 6.6  # the length of MNE's notch filter


class Band(NamedTuple):
    l_freq: float | None
    h_freq: float | None
    notch: list[float]

    @classmethod
    def checked(cls, sfreq: float, l_freq: Any, h_freq: Any, notch: Any) -> "Band | None":
        """None where there is nothing to filter."""
        l_freq = None if isinstance(l_freq, int | float) and l_freq == 0 else l_freq
        notch = as_list(notch)
        given = [("l_freq", l_freq), ("h_freq", h_freq), *(("notch", one) for one in notch)]
        for name, value in (given := [pair for pair in given if pair[1] is not None]):
            if isinstance(value, bool):
                raise InputError(f"{name} takes a frequency in Hz, not {value}.")
            check_positive(name, value)
            room = 0.5 + value / 400 if name == "notch" else 0
            least, most = LOWEST_EDGE * sfreq + room, sfreq / 2 - room
            if not least <= value < most:
                raise InputError(
                    f"Cannot filter at {name}={value:g} Hz. At a sampling rate of {sfreq:g} Hz it "
                    f"must lie between {least:.3g} and {most:.5g} Hz."
                )
        if l_freq and h_freq and l_freq >= h_freq:
            raise InputError(
                f"Cannot filter from l_freq={l_freq} to h_freq={h_freq} Hz. They must rise."
            )
        return cls(l_freq, h_freq, sorted({*map(float, filter(None, notch))})) if given else None


def apply(band: Band, probe: mne.io.RawArray, samples: Samples, rows: Sequence[int]) -> list[str]:
    """Filter some channels in place, note it in the stand-in's Info, and say what was done."""
    sfreq, (n_epochs, _, n_times) = probe.info["sfreq"], samples.data.shape
    n_notch_taps = round(_NOTCH_SECONDS * sfreq) if band.notch else 0
    taps = np.ones(1)
    if band.l_freq or band.h_freq:
        taps = mne.filter.create_filter(None, sfreq, *band[:2], verbose="error")
        # MNE's public way to note a band in an Info is to filter.
        iir = {"method": "iir", "iir_params": {"order": 1, "ftype": "butter", "output": "sos"}}
        probe.info = probe.copy().filter(*band[:2], rows, **iir, verbose="error").info
    n_taps = max(n_notch_taps, len(taps))
    lengths = [len(range(n_times)[times]) for times in samples.stretches]
    if not samples.is_cycle and sum(n for n in lengths if n < n_taps) > n_times / 2:
        warn(
            f"The filter lasts {n_taps / sfreq:.3g} s, longer than most unbroken stretches of the "
            "recording, so it distorts them. Raise l_freq=, or filter before cutting epochs."
        )
    pad = "edge" if samples.is_epochs else "reflect_limited"  # as MNE pads Epochs and Raw
    for times, length in zip(samples.stretches, lengths, strict=True):
        n_around = 2 * n_notch_taps // length + 1 if samples.is_cycle else 0
        width = max(4 * AT_ONCE // (n_epochs * length * (2 * n_around + 1)), 1)
        for first in range(0, len(rows), width):
            some = rows[first : first + width]
            values = samples.data[:, some, times]
            if n_around:
                values = np.tile(values, 2 * n_around + 1)
            flat = values.reshape(-1, values.shape[-1])
            values = _filtered(band, taps, flat, sfreq, pad, samples.is_cycle)
            values = values[:, n_around * length :][:, :length]
            samples.data[:, some, times] = values.reshape(n_epochs, len(some), length)
    return [_sentence(band, probe, rows)]


def _filtered(
    band: Band, taps: np.ndarray, rows: np.ndarray, sfreq: float, pad: str, is_cycle: bool
) -> np.ndarray:
    missing = ~np.isfinite(rows)
    for at in np.flatnonzero(missing.any(axis=1)):
        _bridge(rows[at], missing[at])
    if band.l_freq:
        # A FIR high-pass leaves a thousandth of a DC offset, which can dwarf the EEG.
        rows -= rows.mean(axis=1, keepdims=True)
    options = {"copy": False, "pad": pad, "verbose": "error"}
    if is_cycle:
        rows = _around_cycle(taps, rows)
    elif len(taps) > 4 * rows.shape[1]:
        rows = _by_middle_taps(taps, rows, pad)
    elif band.l_freq or band.h_freq:
        rows = mne.filter.filter_data(rows, sfreq, band.l_freq, band.h_freq, **options)
    if band.notch:
        try:
            rows = mne.filter.notch_filter(rows, sfreq, band.notch, **options)
        except ValueError as error:
            raise InputError(f"Cannot remove {listing(band.notch)} Hz: {error}") from error
    rows[missing] = np.nan
    return rows


def _around_cycle(taps: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Filter rows that repeat for ever, by wrapping the taps around one cycle."""
    n_times = rows.shape[1]
    wrapped = np.bincount((np.arange(len(taps)) - len(taps) // 2) % n_times, taps, n_times)
    return np.fft.irfft(np.fft.rfft(rows) * np.fft.rfft(wrapped), n_times)


def _by_middle_taps(taps: np.ndarray, rows: np.ndarray, pad: str) -> np.ndarray:
    """What MNE gives for a filter much longer than the rows, in a time that their length sets.

    MNE pads n samples by n - 1 on each side, so no tap beyond 2n from the middle meets a sample.
    """
    n_times, middle = rows.shape[1], len(taps) // 2
    taps = taps[middle - 2 * n_times : middle + 2 * n_times + 1]
    mode: Any = {"mode": "edge"} if pad == "edge" else {"mode": "reflect", "reflect_type": "odd"}
    padded = np.pad(rows, [(0, 0), (n_times - 1, n_times - 1)], **mode)
    start = 3 * n_times - 1
    return scipy.signal.fftconvolve(padded, taps[None], axes=1)[:, start : start + n_times]


def _bridge(values: np.ndarray, missing: np.ndarray) -> None:
    """Fill missing samples with straight lines, so that a filter does not spread them."""
    known = np.flatnonzero(~missing)
    values[missing] = np.interp(np.flatnonzero(missing), known, values[known]) if len(known) else 0


def _sentence(band: Band, probe: mne.io.RawArray, rows: Sequence[int]) -> str:
    edges: dict[str, Any] = {"high-pass": [band.l_freq], "low-pass": [band.h_freq]}
    edges["notch"] = band.notch
    parts = [f"{kind} {listing(f'{f:g}' for f in at)} Hz" for kind, at in edges.items() if any(at)]
    kinds = enumerate(probe.get_channel_types())
    spared = [probe.ch_names[at] for at, kind in kinds if at not in rows and kind != "stim"]
    but = f", except {listing(spared)}" if spared else ""
    return f"The data were filtered (zero-phase FIR; {'; '.join(parts)}){but}."
