"""
From a pilot to a graded study
==============================

Two regions of a display suppress each other, and less so the wider the gap between them. This
script plans that study from a pilot of one minute, gives each subject sequences of their own, and
tests whether the mutual response changes with the gap. All the recordings are simulated. Run it
with ``python pipelines/graded_study.py``. For your own study, replace ``record``.
"""

import argparse
from math import ceil
from pathlib import Path

import mne
import numpy as np

import vepkernels as vk

INPUTS, STEP, SFREQ = ["figure", "ground"], 0.2, 100
MODEL = {"memory": 3, "order": 2}
GAPS = [0.0, 0.5, 1.0, 2.0]  # degrees
N_SUBJECTS = 8
GAINS = {"Pz": 0.3, "O1": 0.7, "Oz": 1.0, "O2": 0.7}


def record(stimulus: vk.Stimulus, gap: float, person: int) -> mne.io.BaseRaw:
    """A person's suppression is about a quarter of their response, and halves with each degree."""
    size, suppression = np.random.default_rng(person).normal([5e-6, 0.25], [1e-6, 0.05])
    times = np.arange(35) / SFREQ
    wave = np.exp(-(((times - 0.1) / 0.03) ** 2)) - 0.6 * np.exp(-(((times - 0.2) / 0.05) ** 2))
    mutual = -suppression * 0.5**gap * wave
    system = vk.VolterraSystem(
        {((0,), ()): wave, ((), (0,)): wave, ((0,), (0,)): mutual}, sfreq=SFREQ
    )
    gain = size * np.array([*GAINS.values()])
    rng = np.random.default_rng([person, round(10 * gap)])
    raw = system.record(stimulus, gain=gain, noise=4e-6, flash=True, rng=rng)
    raw.rename_channels(dict(zip(raw.ch_names, GAINS, strict=True)))
    return raw.set_montage("colin27_1020")


def main(folder: Path) -> None:
    folder.mkdir(parents=True)

    # Plan to find, in each person, the size that is expected at a gap of one degree.
    pilot = vk.design_stimulus(INPUTS, **MODEL, step=STEP, repeats=5, subject="pilot")
    plan = vk.plan(record(pilot, 0.0, person=0), pilot, **MODEL, mutual=0.125)
    print(plan.statement)
    plan.plot(show=False).savefig(folder / "power.png", dpi=200)
    seconds_per_pass = len(pilot) * STEP / 5
    repeats = ceil(60 * plan.minutes_needed.value / seconds_per_pass)

    # Record and fit everyone at each gap.
    by_gap = [{} for _ in GAPS]
    for number, gap in enumerate(GAPS):
        for person in range(1, N_SUBJECTS + 1):
            design = {"step": STEP, "repeats": repeats, "subject": person, "rng": number}
            stimulus = vk.design_stimulus(INPUTS, **MODEL, **design)
            kernels = vk.fit_kernels(record(stimulus, gap, person), stimulus, **MODEL, errors=True)
            by_gap[number][f"sub-{person:02}"] = kernels

    # One test of the slope, for a slice and at sensors that were chosen beforehand.
    chosen = {"signature": "figure(0) x ground(0)", "picks": {"occipital": ["O1", "Oz", "O2"]}}
    trend = vk.cluster_test(by_gap, levels=GAPS, **chosen, rng=0)
    print(f"A change of the mutual response with the gap: {trend.verdict}, p = {trend.p_value:.2g}")
    figure = trend.plot_sizes(show=False)
    figure.axes[0].set_xlabel("Gap (degrees; simulated)")
    figure.savefig(folder / "trend.png", dpi=200)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    default = Path("vepkernels-graded-study")
    parser.add_argument("folder", nargs="?", type=Path, default=default, help="a new folder")
    mne.set_log_level("warning")
    main(parser.parse_args().folder)
