"""Time whole commands, from start to finish, beside MNE's regression and an earlier release.

    python benchmarks/commands.py [fit] [check] [demo] [--earlier CHECKOUT] [--rounds N]

The recording is simulated at the paper's size: 128 sensors, 432 Hz, 1,536 steps of half a second,
with blinks. The peer of `fit` only reads it and calls `linear_regression_raw`, and the two answers
are checked to agree first. Each command runs in a process of its own. They take turns, and the
round with the least CPU time counts. CPU time and memory include any process that a command
starts. Needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

PROJECT = Path(__file__).resolve().parents[1]
MODEL = "run_raw.fif run.tsv --trigger DIN4 --history rest --memory 4 --order 2"
COMMANDS = {
    "fit": f"fit {MODEL} --reject 60e-6 --out fitted",
    "check": f"check {MODEL}",
    "demo": "demo",
}

# These run apart as well, since a child's peak of memory starts from its parent's.
SIMULATE = """
import mne, numpy as np, pandas as pd, vepkernels as vk
from vepkernels.simulate.experiment import Participant
sequence = vk.m_sequence(8, extended=True)
states = np.tile(np.column_stack([sequence, np.roll(sequence, 4)]), (6, 1))
person = Participant(sfreq=432.0, rng=0)
raw, shown = person.record(vk.Stimulus(states, step=0.5), coupling=1.0, blinks=True)
raw.set_annotations(mne.Annotations(shown.onsets, 0, "DIN4"))
raw.crop(tmax=shown.onsets[-1] + 0.5, include_tmax=False).save("run_raw.fif")
log = pd.DataFrame(states, columns=["figure", "background"]).assign(onset=shown.onsets + 3418.75)
log.to_csv("run.tsv", sep="\\t", index=False)
"""
PEER = """
import itertools, mne, numpy as np
raw = mne.io.read_raw("run_raw.fif", preload=True)
states = np.loadtxt("run.tsv", skiprows=1, usecols=(0, 1))
bits = {(i, d): np.pad(states[:, i], (d, 0))[: len(states)] for i in (0, 1) for d in range(4)}
terms = [t for n in (1, 2) for t in itertools.combinations(bits, n) if min(d for _, d in t) == 0]
names = {t: str(tuple(tuple(d for i, d in t if i == one) for one in (0, 1))) for t in terms}
covariates = {names[t]: np.prod([bits[bit] for bit in t], axis=0) for t in terms}
ends = {names[t]: 0.5 * (4 - max(d for _, d in t)) - 1 / 432 for t in terms}
events, _ = mne.events_from_annotations(raw, {"DIN4": 1})
slices = mne.stats.linear_regression_raw(
    raw, events, {"((), ())": 1}, 0.0, ends | {"((), ())": 0.5 - 1 / 432}, covariates
)
"""
AGREE = """
import vepkernels as vk
kernels = vk.read_kernels("plain/run-kernels.h5")
assert set(slices) == set(map(str, kernels.signatures))
pairs = [(kernels.get_slice(one).data, slices[str(one)].data) for one in kernels.signatures]
apart = max(abs(ours - theirs).max() / abs(theirs).max() for ours, theirs in pairs)
assert apart < 1e-8, f"The answers differ by {apart:.2g}."
"""


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def measure(arguments: list[str], folder: Path, checkout: Path = PROJECT) -> Cost:
    settings = os.environ | {"MNE_LOGGING_LEVEL": "error", "PYTHONPATH": str(checkout)}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled beforehand
    start, command = time.perf_counter(), [sys.executable, *arguments]
    ended = threading.Event()
    with (
        subprocess.Popen(command, cwd=folder, env=settings, stdout=subprocess.DEVNULL) as process,
        ThreadPoolExecutor(1) as watcher,
    ):
        together = watcher.submit(peak_with_children, process.pid, ended)
        try:
            _, status, usage = os.wait4(process.pid, 0)
            wall = time.perf_counter() - start
        finally:
            ended.set()
    if status:
        sys.exit(f"This failed: {' '.join(arguments)}")
    kilobytes = max(usage.ru_maxrss, together.result())
    return Cost(usage.ru_utime + usage.ru_stime, wall, kilobytes / 1e3)


def peak_with_children(pid: int, ended: threading.Event) -> int:
    """Kilobytes, sampled, since the system keeps only the peak of each process by itself."""
    peak = 0
    while not ended.wait(0.2):
        pages = 0
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError, IndexError):  # the process has ended
                fields = (folder / "stat").read_bytes().rpartition(b")")[2].split()
                parent, resident = int(fields[1]), int(fields[21])
                pages += resident * (pid in (int(folder.name), parent))
        peak = max(peak, pages * os.sysconf("SC_PAGESIZE") // 1024)
    return peak


def ours(command: str) -> list[str]:
    return ["-m", "vepkernels", *command.split()]


def race(name: str, data: Path, earlier: Path | None, n_rounds: int) -> None:
    rivals = {f"`{name}`": (ours(COMMANDS[name]), PROJECT)}
    if earlier:
        rivals[f"`{name}` of the earlier release"] = ours(COMMANDS[name]), earlier.resolve()
    if name == "fit":
        rivals["Reading, and `linear_regression_raw`"] = ["-c", PEER], PROJECT
        measure(ours(f"fit {MODEL} --no-statistics --out plain"), data)
        measure(["-c", PEER + AGREE], data)

    def once(arguments: list[str], checkout: Path) -> Cost:
        with tempfile.TemporaryDirectory() as folder:
            for path in data.glob("run*"):
                Path(folder, path.name).symlink_to(path)
            return measure(arguments, Path(folder), checkout)

    rounds = [[once(*rival) for rival in rivals.values()] for _ in range(n_rounds)]
    costs = list(map(min, zip(*rounds, strict=True)))
    for label, (cpu, wall, megabytes) in zip(rivals, costs, strict=True):
        ratios = f"{costs[0].cpu / cpu:.2f} | {costs[0].wall / wall:.2f}"
        print(f"| {label} | {cpu:.1f} | {wall:.1f} | {megabytes:.0f} | {ratios} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("commands", nargs="*", default=list(COMMANDS), help="default: all three")
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    if unknown := set(asked.commands) - set(COMMANDS):
        parser.error(f"choose from {', '.join(COMMANDS)}, not {', '.join(unknown)}")
    print("| Work | CPU s | Wall s | Peak MB | Ours over it, CPU | Ours over it, wall |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        measure(["-c", SIMULATE], Path(folder))
        for name in asked.commands:
            race(name, Path(folder), asked.earlier, asked.rounds)


if __name__ == "__main__":
    main()
