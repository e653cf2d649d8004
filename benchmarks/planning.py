"""Check the power that `plan` predicts from one minute against the power that the test has.

    python benchmarks/planning.py EEGLAB_DATA.set GOLD_FOLDER --people 03 04 05

Simulated responses are added to real EEG, which has nothing to do with their stimulus: that of
the EEGLAB tutorial ("eeglab"), and of the five people of `pipelines/gold_data.py`. The test's
efficiency in `core/stats/power.py` was fitted on eeglab, 01 and 02, and is scored on the others.
One more setting keeps those people's real responses and stimulus, and adds only the mutual one.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import signal

import vepkernels as vk
from vepkernels.stimulus.stimulus import take_steps

sys.path.insert(0, str(Path(__file__).parents[1] / "pipelines"))
import gold_data
import grid

TRIAL = 10.5  # seconds: the Gold recordings come in such pieces
MINUTES = (1.5, 3.0)
MUTUAL = 0.25
N_SEQUENCES = 6
REAL = "16.7 ms, memory 20, real responses to Gold codes"
REAL_MODEL = {"memory": 20, "slices": ["K1", "K2.1", "mutual"]}
FIELD = {"Oz": 1.0, "O1": 0.7, "O2": 0.7, "POz": 0.6, "Iz": 0.6, "PO3": 0.4, "PO4": 0.4, "Pz": 0.2}


@dataclass(frozen=True)
class Setting:
    step: float
    memory: int
    order: int | None
    own_sequences: bool = True

    @property
    def model(self) -> dict:
        return {"memory": self.memory, "order": self.order}


SETTINGS = {
    "125 ms, memory 4, order 2": Setting(0.125, 4, 2),
    "500 ms, memory 2, full": Setting(0.5, 2, None),
    "62.5 ms, memory 7, order 2": Setting(0.0625, 7, 2),
    "125 ms, memory 4, full, the paper's sequence": Setting(0.125, 4, None, own_sequences=False),
}


def read_noise(person: str, eeglab: Path, gold: Path) -> mne.BaseEpochs:
    if person != "eeglab":
        return gold_data.load_subject(person, gold)[0]
    raw = mne.io.read_raw_eeglab(eeglab, preload=True).set_annotations(None)
    raw.pick([name for name in raw.ch_names if "EOG" not in name]).filter(1, None)
    return mne.make_fixed_length_epochs(raw, TRIAL, preload=True)


@cache
def stimulus_of(setting: Setting, minutes: float, number: int) -> vk.Stimulus:
    """The whole trials that come nearest to that time."""
    options = {"step": setting.step, "longest_trial": TRIAL, **setting.model}
    if setting.own_sequences:
        options |= {"subject": number, "sequence_order": 8}
    repeats = int(np.ceil(60 * minutes / (255 * setting.step)))
    stimulus = vk.design_stimulus(2, repeats=repeats, **options)
    ends = np.cumsum(stimulus.schedule.trial_lengths)
    return take_steps(stimulus, slice(ends[np.abs(ends * setting.step - 60 * minutes).argmin()]))


def record(
    noise: mne.BaseEpochs, pieces: np.ndarray, stimulus: vk.Stimulus, size: float, mutual: float
) -> mne.EpochsArray:
    """Each input evokes a wave that peaks at ``size`` volts, and is smaller just after itself."""
    sfreq = noise.info["sfreq"]
    times = np.arange(round(0.3 * sfreq)) / sfreq
    wave = np.exp(-(((times - 0.1) / 0.025) ** 2)) - 0.7 * np.exp(-(((times - 0.17) / 0.04) ** 2))
    field = [FIELD.get(name, 0.0) for name in noise.ch_names]
    data = noise.get_data(copy=False)[pieces]
    for trial, steps in zip(data, stimulus.schedule.trial_slices, strict=True):
        states = stimulus.states[steps]
        drive = states.sum(axis=1) - mutual * states.prod(axis=1)
        drive[1:] -= 0.2 * np.sum(states[1:] * states[:-1], axis=1)
        impulses = np.zeros(trial.shape[1])
        impulses[np.arange(len(states)) * round(stimulus.step * sfreq)] = drive
        trial += size * np.outer(field, np.convolve(impulses, wave)[: len(impulses)])
    return mne.EpochsArray(data, noise.info)


def pilot_plan(
    noise: mne.BaseEpochs, setting: Setting, size: float, rng: np.random.Generator
) -> vk.Plan:
    """From one unbroken minute, with no mutual response."""
    stimulus = stimulus_of(setting, 1.0, rng.integers(N_SEQUENCES))
    n_trials = stimulus.schedule.n_trials
    pieces = rng.integers(len(noise) - n_trials) + np.arange(n_trials)
    minutes = [len(stimulus_of(setting, one, 0)) * setting.step / 60 for one in MINUTES]
    pilot = record(noise, pieces, stimulus, size, 0.0)
    return vk.plan(pilot, stimulus, **setting.model, mutual=MUTUAL, minutes=minutes)


def is_found(
    noise: mne.BaseEpochs, setting: Setting, minutes: float, size: float, rng: np.random.Generator
) -> bool:
    stimulus = stimulus_of(setting, minutes, rng.integers(N_SEQUENCES))
    pieces = np.resize(rng.permutation(len(noise)), stimulus.schedule.n_trials)
    epochs = record(noise, pieces, stimulus, size, MUTUAL)
    options = {"method": "pooled", "n_permutations": 200, "rng": rng}
    return vk.interaction_test(epochs, stimulus, **setting.model, **options).p_value <= 0.05


def telling_size(noise: mne.BaseEpochs, setting: Setting, rng: np.random.Generator) -> float:
    """One at which the power is far from 0 and 1, where any prediction would be right."""
    size = 5e-6
    for _ in range(3):
        size *= np.sqrt(pilot_plan(noise, setting, size, rng).minutes_needed.value / MINUTES[-1])
    return size


def check(noise: mne.BaseEpochs, setting: Setting, n_runs: int, n_pilots: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    size = telling_size(noise, setting, rng)
    measured = [
        np.mean([is_found(noise, setting, minutes, size, rng) for _ in range(n_runs)])
        for minutes in MINUTES
    ]
    return compared(lambda: pilot_plan(noise, setting, size, rng), n_pilots, measured)


def check_real(person: grid.Person, n_runs: int, n_pilots: int) -> pd.DataFrame:
    """The inputs are the fixated cell and its right neighbour."""
    rng, cells = np.random.default_rng(0), grid.neighbours()[:, [1]]
    trials = np.flatnonzero(cells[person.codes - 1, 0])

    def run(chosen: np.ndarray, mutual: np.ndarray | None = None) -> tuple:
        states = np.array([person.states(code, cells) for code in person.codes[chosen]])
        data = person.epochs.get_data(copy=False)[chosen]
        if mutual is not None:
            impulses = np.kron(states.prod(axis=2), [1, 0, 0, 0])[:, None]
            data += signal.fftconvolve(impulses, mutual[None], axes=2)[..., : data.shape[2]]
        labels = np.repeat(np.arange(len(chosen)), states.shape[1])
        stimulus = vk.Stimulus(np.vstack(states), step=1 / 60, trials=labels, names=["a", "b"])
        return mne.EpochsArray(data, person.epochs.info), stimulus

    kernels = vk.fit_kernels(*run(trials), **REAL_MODEL)
    whole = vk.plan(*run(trials), **REAL_MODEL, mutual=MUTUAL)
    share = MUTUAL * np.sqrt(whole.minutes_needed.value / MINUTES[-1])
    planned = share * (kernels["a(0)"].data + kernels["b(0)"].data) / 2
    counts = [round(60 * minutes / TRIAL) for minutes in MINUTES]

    def is_found_in(count: int, sign: int) -> bool:
        data = run(rng.permutation(trials)[:count], sign * planned)
        options = {"method": "pooled", "n_permutations": 200, "rng": rng}
        return vk.interaction_test(*data, **REAL_MODEL, **options).p_value <= 0.05

    def plan() -> vk.Plan:
        pilot = trials[rng.integers(len(trials) - 6) + np.arange(6)]
        minutes = np.multiply(counts, TRIAL / 60)
        return vk.plan(*run(pilot), **REAL_MODEL, mutual=share, minutes=minutes)

    # Either sign, since a small real mutual response would add to one and take from the other.
    measured = [np.mean([is_found_in(n, (-1) ** i) for i in range(n_runs)]) for n in counts]
    return compared(plan, n_pilots, measured)


def compared(plan: Callable[[], vk.Plan], n_pilots: int, measured: list[float]) -> pd.DataFrame:
    start = time.process_time()
    table = pd.concat(plan().to_data_frame().assign(measured=measured) for _ in range(n_pilots))
    return table.assign(
        error=(table.power - table.measured).abs(),
        held=table.measured.between(table.power_lower, table.power_upper),
        seconds=(time.process_time() - start) / n_pilots,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("eeglab", type=Path)
    parser.add_argument("gold", type=Path)
    parser.add_argument("--people", nargs="+", default=["03", "04", "05"])
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--pilots", type=int, default=8)
    given = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    tables, gold, counts = [], given.gold, (given.runs, given.pilots)
    for person in given.people:
        noise = read_noise(person, given.eeglab, gold)
        found = {name: check(noise, one, *counts) for name, one in SETTINGS.items()}
        if person != "eeglab":
            found[REAL] = check_real(grid.Person(*gold_data.load_subject(person, gold)), *counts)
        tables += [table.assign(person=person, setting=name) for name, table in found.items()]
    table = pd.concat(tables)
    columns = ["measured", "power", "error", "held", "seconds"]
    for by in ("person", "setting"):
        print(table.groupby(by)[columns].mean().round(2).to_string())
    print(table[columns].mean().round(3))


if __name__ == "__main__":
    main()
