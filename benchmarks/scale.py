"""How time and memory grow with the recording, on simulated data.

    python benchmarks/scale.py [streamed] [steps]

Needs Linux and 3 GB of temporary disk space.
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import vepkernels as vk

RNG = np.random.default_rng(0)
mne.set_log_level("error")

# Run in processes of their own, so that each peak of memory is theirs alone.
WRITE = """
import mne, numpy as np
from vepkernels import m_sequence
data = np.random.default_rng(0).standard_normal((128, 1536 * 216))
data += np.tile(m_sequence(8, extended=True), 6).repeat(216)
mne.io.RawArray(1e-6 * data, mne.create_info(128, 432.0, "eeg")).save("1_raw.fif")
long = mne.concatenate_raws([mne.io.read_raw("1_raw.fif") for _ in range(10)])
long.set_annotations(None).save("10_raw.fif")
"""
FIT = """
import sys, time, mne, numpy as np
from vepkernels import InputError, Stimulus, fit_kernels, m_sequence
sequence, size = m_sequence(8, extended=True), int(sys.argv[1])
states = np.tile(np.column_stack([sequence, np.roll(sequence, 4)]), (6 * size, 1))
raw, start = mne.io.read_raw(f"{size}_raw.fif"), time.perf_counter()
stimulus = Stimulus(states, step=0.5, history="cyclic")
try:
    fit_kernels(raw, stimulus, memory=4, order=2, method=sys.argv[2])
    print(f"{time.perf_counter() - start:.1f} s")
except InputError as error:
    print(error)
"""


def measure(arguments: list[str], folder: str) -> tuple[float, float, str]:
    """The seconds, peak megabytes and output of a Python process."""
    start, quiet = time.perf_counter(), os.environ | {"MNE_LOGGING_LEVEL": "error"}
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, cwd=folder, env=quiet, stdout=subprocess.PIPE) as process:
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 1e3, output


def streamed(folder: str) -> None:
    measure(["-c", WRITE], folder)
    for method, size in product(("lstsq", "regularized"), ("1", "10")):
        _, peak, outcome = measure(["-W", "ignore", "-c", FIT, size, method], folder)
        print(f"{method}, {size} times the paper's, from disk: {peak:.0f} MB, {outcome.strip()}")


def steps(folder: str) -> None:
    small, large = (time_stages(n_steps, Path(folder)) for n_steps in (100_000, 1_000_000))
    for stage in small:
        print(
            f"{stage}: {small[stage]:.2f} s for 100,000 steps, {large[stage]:.2f} s for a million"
            f" ({large[stage] / small[stage]:.1f} times)"
        )


def time_stages(n_steps: int, folder: Path) -> dict[str, float]:
    """A 59.94 Hz display recorded at 500 Hz, a trigger per step, and a log with its own clock."""
    trials, states = np.arange(n_steps) // 2000, RNG.integers(0, 2, n_steps)
    onsets = 1 + np.arange(n_steps) / 59.94 + np.cumsum(RNG.uniform(1, 3, n_steps // 2000))[trials]
    logged = 34188.75 + onsets * (1 + 50e-6) + RNG.normal(0, 3e-4, n_steps)
    table = pd.DataFrame({"onset": logged, "trial": trials, "flash": states})
    table.to_csv(folder / "log.csv", index=False)
    data = np.zeros((2, round(500 * (onsets[-1] + 1))))
    samples = np.ceil(500 * onsets).astype(int)
    data[0] = 1e-6 * RNG.standard_normal(data.shape[1])
    data[0, samples + 50] += 1e-6 * states
    data[1, samples] = data[1, samples + 1] = 1
    raw = mne.io.RawArray(data, mne.create_info(["Oz", "STI"], 500.0, ["eeg", "stim"]))
    seconds = {}

    def timed(stage, work):
        for _ in range(2):  # the first call also imports
            start = time.perf_counter()
            result = work()
            seconds[stage] = time.perf_counter() - start
        return result

    log = timed("Reading the log", lambda: vk.read_stimulus_log(folder / "log.csv"))
    stimulus = timed("Aligning", lambda: vk.align(raw, log, trigger=1))
    if np.abs(stimulus.onsets - onsets).max() > 0.003:
        sys.exit("The aligned onsets are not the true ones.")
    timed("Interpolating and fitting", lambda: vk.fit_kernels(raw, stimulus, memory=12, order=1))
    return seconds


if __name__ == "__main__":
    # A child's peak starts from its parent's, so the case that makes this process large is last.
    for case in (streamed, steps):
        if case.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as folder:
                case(folder)
