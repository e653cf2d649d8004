"""Check the gaps of streamed recordings against the phase of the mains' hum in them.

    python benchmarks/streams.py HERTZ FILE...

The hum keeps its phase for seconds, so a sample that is lost or invented makes it jump. Jumps are
counted in the recording as it is read, and in its samples laid end to end with nothing filled in.
"""

import sys
import warnings

import numpy as np
import scipy

import vepkernels as vk
from vepkernels.recording.annotations import pauses

JUMP = 0.7  # radians; one sample at 250 Hz is about 1.3


def count_jumps(changes: np.ndarray, sfreq: float, hertz: float) -> int:
    """``changes`` (sensors, samples) are first differences, which hold no offset."""
    width = round(sfreq / 2)
    turned = changes * np.exp(-2j * np.pi * hertz * np.arange(changes.shape[1]) / sfreq)
    hum = scipy.ndimage.uniform_filter1d(turned, width)[:, width:-width]
    hum = hum[np.median(np.abs(hum), axis=1).argmax()]
    turns = np.angle(hum[width:] * hum[:-width].conj())
    turns -= np.median(turns)  # the mains are seldom exactly at their nominal frequency
    return scipy.ndimage.label(scipy.ndimage.maximum_filter1d(np.abs(turns), width) > JUMP)[1]


def main(hertz: float, paths: list[str]) -> None:
    print("gaps\tfilled samples\tjumps as read\tjumps with nothing filled\tfile")
    for path in paths:
        with warnings.catch_warnings(action="ignore"):
            raw = vk.read_recording(path)
        data, gaps = raw.get_data("eeg"), pauses(raw)
        changes = np.diff(data, prepend=data[:, :1])
        is_real = np.ones(raw.n_times, bool)
        for start, stop in gaps:
            is_real[start:stop] = False
            changes[:, start : stop + 1] = 0
        jumps = [count_jumps(x, raw.info["sfreq"], hertz) for x in (changes, changes[:, is_real])]
        print(len(gaps), np.sum(~is_real), *jumps, path, sep="\t")


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
