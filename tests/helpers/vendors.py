"""Writers for each vendor's format, through the vendors' own libraries rather than MNE.

Each takes data (channels, samples) in volts and the samples of the triggers, and returns the
file to open and how its trigger is given to ``align``.
"""

import struct
from datetime import UTC, datetime, timedelta

import edfio
import eeglabio.raw
import mffpy.writer
import mne
import numpy as np
import pybv

START = datetime(2024, 5, 6, 7, 8, 9, tzinfo=UTC)


def channel_names(data):
    return [f"E{number + 1}" for number in range(len(data))]


def write_fif(folder, data, sfreq, samples):
    line = np.zeros((1, data.shape[1]))
    line[0, samples] = 4
    info = mne.create_info([*channel_names(data), "STI 014"], sfreq, ["eeg"] * len(data) + ["stim"])
    mne.io.RawArray(np.vstack([data, line]), info, first_samp=1234).save(folder / "run_raw.fif")
    return folder / "run_raw.fif", {"trigger": 4}


def write_brainvision(folder, data, sfreq, samples):
    events = np.column_stack([samples, np.full(len(samples), 4)])
    names = channel_names(data)
    pybv.write_brainvision(
        data=data, sfreq=sfreq, ch_names=names, fname_base="run", folder_out=folder, events=events
    )
    return folder / "run.vhdr", {"trigger": "Stimulus/S  4"}


def _signals(kind, data, sfreq):
    rows = np.pad(1e6 * data, [(0, 0), (0, -data.shape[1] % round(sfreq))])
    return [
        kind(row, sfreq, label=name, physical_dimension="uV", physical_range=(-50, 50))
        for name, row in zip(channel_names(data), rows, strict=True)
    ]


def write_edf(folder, data, sfreq, samples):
    notes = [edfio.EdfAnnotation(sample / sfreq, None, "flip") for sample in samples]
    edfio.Edf(_signals(edfio.EdfSignal, data, sfreq), annotations=notes).write(folder / "run.edf")
    return folder / "run.edf", {"trigger": "flip"}


def write_bdf(folder, data, sfreq, samples):
    signals = _signals(edfio.BdfSignal, data, sfreq)
    status = biosemi_status(len(signals[0].data), samples, 4)
    limits = (-(2**23), 2**23 - 1)
    signals.append(edfio.BdfSignal(status * 1.0, sfreq, label="Status", physical_range=limits))
    edfio.Bdf(signals).write(folder / "run.bdf")
    return folder / "run.bdf", {"trigger": 4, "mask": 0xFF}


def biosemi_status(n_samples, samples, code, width=3):
    """Status words with idle high bits, and bit 16 toggling as it does at each new epoch."""
    words = 0x18FF00 + 0x10000 * (np.arange(n_samples) // 333 % 2)
    for offset in range(width):
        words[np.asarray(samples) + offset] |= code
    return words


def write_neuroscan(path, values, events):
    """Counts (times, 2) of 1 µV at 100 Hz. An event is (code, keypad, sample)."""
    header = bytearray(900 + 2 * 75)
    struct.pack_into("<H4xH", header, 370, 2, 100)
    struct.pack_into("<i", header, 864, len(values))
    struct.pack_into("<i", header, 886, len(header) + values.nbytes)
    for at, name in ((900, b"O1"), (975, b"O2")):
        struct.pack_into("<10s49xf8xf", header, at, name, 204.8, 1.0)
    listed = b"".join(
        struct.pack("<HxBi11x", code, keypad, len(header) + values[:at].nbytes)
        for code, keypad, at in events
    )
    path.write_bytes(header + values.tobytes() + struct.pack("<Bii", 2, len(listed), 0) + listed)


def write_eeglab(folder, data, sfreq, samples):
    notes = [["4"] * len(samples), np.asarray(samples) / sfreq, np.zeros(len(samples))]
    eeglabio.raw.export_set(
        str(folder / "run.set"), data, sfreq, channel_names(data), annotations=notes
    )
    return folder / "run.set", {"trigger": 4}


def write_mff(folder, data, sfreq, samples, pause=None, others=(("D255", 3), ("DI10", 7))):
    """A 128-channel net with a flat VREF. ``pause`` is a span of samples that is not recorded."""
    values = np.zeros((129, data.shape[1]), np.float32)
    values[: len(data)] = 1e6 * data
    signal = mffpy.writer.BinWriter(round(sfreq))
    start, stop = pause or (data.shape[1], None)
    signal.add_block(np.ascontiguousarray(values[:, :start]))
    if pause:
        signal.add_block(
            np.ascontiguousarray(values[:, stop:]), round(1e6 * (stop - start) / sfreq)
        )
    events = [
        {"beginTime": START + timedelta(seconds=sample / sfreq), "duration": 1000, "code": code}
        for code, sample in [*others, *(("DIN4", int(sample)) for sample in samples)]
    ]
    writer = mffpy.writer.Writer(str(folder / "run.mff"))
    writer.addxml("fileInfo", recordTime=START)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 128 1.0")
    writer.addbin(signal)
    writer.addxml("eventTrack", "Events_DIN.xml", name="DIN", trackType="STIM", events=events)
    writer.write()
    return folder / "run.mff", {"trigger": "DIN4"}


WRITERS = {
    "fif": write_fif,
    "brainvision": write_brainvision,
    "edf": write_edf,
    "bdf": write_bdf,
    "eeglab": write_eeglab,
    "mff": write_mff,
}
