"""Small simulated experiments on disk, whose true kernels are known."""

import numpy as np
import pandas as pd

import vepkernels as vk
from tests.helpers.systems import KnownSystem, make_raw

SENSORS = ["Fz", "Cz", "Pz", "O1", "Oz", "O2"]
STEP = 0.1
QUICK = """
[statistics]
errors = false
interaction_test = false
cross_validation = false
"""


def quick(config):
    """The text of a configuration without statistics, and with a brief report."""
    others = config if "[report]" in config else f"{config}\n[report]\n"
    return others.replace("[report]", "[report]\nbrief = true") + QUICK


def small_system(seed=0):
    return KnownSystem(memory=2, order=2, n_channels=len(SENSORS), n_points=5, seed=seed)


def random_run(seed=0, n_trials=8, names=("a", "b")):
    states = np.random.default_rng(seed).integers(0, 2, (40 * n_trials, len(names)))
    return vk.Stimulus(states, step=STEP, trials=np.repeat(np.arange(n_trials), 40), names=names)


def periodic_run(names=("a", "b")):
    states = np.tile([[0, 0], [1, 1]], (20, 1))
    return vk.Stimulus(states, step=STEP, trials=np.repeat(np.arange(4), 10), names=names)


def write_run(stem, system, stimulus, noise=1e-8, seed=0, bads=()):
    """Write STEM_raw.fif, and STEM.tsv on the same clock."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    data = system.respond(stimulus)
    data += noise * np.random.default_rng(seed).standard_normal(data.shape)
    raw = make_raw(data, data.shape[2] / STEP, SENSORS)
    raw.info["bads"] = list(bads)
    raw.save(f"{stem}_raw.fif", fmt="double", overwrite=True, verbose="error")
    log = pd.DataFrame({"onset": STEP * np.arange(len(stimulus)), "trial": stimulus.trials})
    log[list(stimulus.names)] = stimulus.states
    log.to_csv(f"{stem}.tsv", sep="\t", index=False)
    return [f"{stem}_raw.fif", f"{stem}.tsv"]


def read_tsv(path):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def snapshot(folder):
    """When each file below a folder was last written."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in files}
