"""Count the claims of a mutual response in studies whose subjects do or do not share a sequence.

    python benchmarks/shared_sequence.py EEGLAB_DATA.set --studies 60

Each of 16 simulated subjects is a system's response, times a gain of their own, plus the EEGLAB
tutorial's real background EEG from a random place, in a random direction and with a random sign.
docs/validation.md describes the systems and holds the results.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import mne
import numpy as np
from scipy import signal

import vepkernels as vk
from vepkernels.app.study.results import PooledTests

SFREQ = 128
N_SUBJECTS = 16
FIELD = {"Oz": 1.0, "O1": 0.8, "POz": 0.8, "Pz": 0.4}
CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
TWO_FREQUENCIES = vk.Stimulus(
    vk.periodic_stimulus(periods=[5, 4], step=0.15, n_cycles=1).states, history="cyclic"
)
DESIGNS = {
    "The paper's": lambda subject: {},
    "independent=True": lambda subject: {"independent": True},
    "A seed each": lambda subject: {"independent": True, "rng": subject},
    "subject=": lambda subject: {"subject": subject},
}


@dataclass(frozen=True)
class System:
    """Sizes are microvolts at Oz."""

    sustained: bool = False
    adapting: tuple[float, float] = (0, 0)  # how strongly each input's gain falls
    own: float = 10.0
    start: float = 0.0
    mutual: float = 0.0
    highpass: float | None = None  # hertz, of a filter that the response passes through too


SYSTEMS = {
    "Within the memory": System(),
    "Sustained, high-pass": System(sustained=True, highpass=0.3),
    "Adapting": System(adapting=(2, 2)),
    "One input adapts": System(adapting=(2, 0)),
    "One input adapts, 30 µV": System(adapting=(2, 0), own=30),
    "Trial's start": System(start=20),
    "Mutual, 1 µV": System(mutual=1),
    "Mutual, 2 µV": System(mutual=2),
    "Mutual, 4 µV": System(mutual=4),
    "Mutual, 4 µV, with all three": System(True, (2, 2), start=20, mutual=4, highpass=0.3),
}


def bump(times: np.ndarray, at: float, width: float) -> np.ndarray:
    return np.exp(-(((times - at) / width) ** 2))


def respond(system: System, stimulus: vk.Stimulus, n_samples: int) -> np.ndarray:
    onsets = np.rint(stimulus.onsets * SFREQ).astype(int)
    times = np.arange(2 * SFREQ) / SFREQ
    wave = bump(times, 0.1, 0.025) - 0.7 * bump(times, 0.17, 0.04)

    def pulses(heights: np.ndarray) -> np.ndarray:
        return np.bincount(onsets, heights, n_samples)

    def convolved(series: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        return signal.oaconvolve(series, kernel)[:n_samples]

    response = system.mutual * convolved(pulses(stimulus.states.prod(axis=1)), wave)
    for states, strength in zip(stimulus.states.T, system.adapting, strict=True):
        shown = convolved(pulses(states), np.ones(round(stimulus.step * SFREQ)))
        kept = np.exp(-1 / SFREQ)  # the gain follows the last second
        gain = 1 / (1 + strength * signal.lfilter([0, 1 - kept], [1, -kept], shown))
        gain *= 1 + strength / 2
        if system.sustained:
            response += system.own * signal.lfilter([0.15], [1, -0.85], gain * shown)
        else:
            response += system.own * convolved(gain * pulses(states), wave)
    is_first = np.diff(stimulus.trials, prepend=0) != 0
    onset = bump(times, 0.12, 0.04) - bump(times, 0.22, 0.06)
    onset += 0.8 * bump(times, 0.45, 0.2) - 0.5 * bump(times, 1, 0.4)
    response += system.start * convolved(pulses(is_first), onset)
    if system.highpass:
        response = mne.filter.filter_data(response, SFREQ, system.highpass, None)
    return response


def read_background(path: str) -> np.ndarray:
    raw = mne.io.read_raw_eeglab(path, preload=True)
    raw.drop_channels(["EOG1", "EOG2"]).set_eeg_reference().filter(0.3, None)
    return raw.get_data(list(FIELD))


@lru_cache(maxsize=1)
def experiment(n_points: int, systems: tuple[str, ...], **design) -> tuple[vk.Stimulus, np.ndarray]:
    step = n_points / SFREQ
    stimulus = vk.design_stimulus(
        2, memory=4, step=step, longest_trial=67 * step, repeats=6, **design
    )
    n_samples = round((stimulus.onsets[-1] + 2) * SFREQ)
    return stimulus, np.array([respond(SYSTEMS[name], stimulus, n_samples) for name in systems])


def record(
    background: np.ndarray, design: dict, options: argparse.Namespace, rng: np.random.Generator
) -> tuple[mne.io.RawArray, vk.Stimulus]:
    """Every system has its own copy of the sensors, so that one fit serves them all."""
    stimulus, responses = experiment(options.points, options.system, **design)
    n_samples = responses.shape[1]
    there_and_back = np.hstack([background, background[:, ::-1]])
    first = rng.integers(there_and_back.shape[1])
    noise = rng.choice([-1, 1]) * there_and_back.take(first + np.arange(n_samples), 1, mode="wrap")
    field = 1e-6 * rng.lognormal(0, 0.3) * np.array(list(FIELD.values()))
    data = [noise + np.outer(field, response) for response in responses]
    names = [name for system in options.system for name in sensors_of(system)]
    return mne.io.RawArray(np.vstack(data), mne.create_info(names, SFREQ, "eeg")), stimulus


def sensors_of(system: str) -> list[str]:
    return [f"{sensor} {list(SYSTEMS).index(system)}" for sensor in FIELD]


def study(runs: list[tuple], options: argparse.Namespace, seed: int) -> Iterator[tuple[str, str]]:
    """Yield each system with each thing that the study says of it."""
    model = {"memory": 4, "order": options.order or None}
    subjects = [vk.fit_kernels(*run, **model) for run in runs]
    responses = [one.reconstruct(CYCLE) for one in subjects]
    spectra = [vk.harmonics(one.reconstruct(TWO_FREQUENCIES)) for one in subjects]
    phasors = np.array([one.get_data("mutual")[:, one.terms.index("f2-f1")] for one in spectra])
    for system in options.system:
        picks = sensors_of(system)
        test = vk.cluster_test(responses, picks=picks, n_permutations=200, rng=seed)
        said = {"cluster p": test.p_value <= 0.05, "cluster found": test.verdict == "found"}
        at_oz = phasors[:, subjects[0].ch_names.index(picks[0])]
        said["phasor p"] = vk.phasor_test(at_oz, method="hotelling").p_value <= 0.05
        if options.fisher:
            asked = {"picks": picks, "method": "pooled", "n_permutations": 200, "rng": seed}
            p_values = [vk.interaction_test(*run, **model, **asked).p_value for run in runs]
            pooled = PooledTests.of(p_values, (one.copy().pick(picks) for one in subjects))
            said["Fisher p"] = pooled.p_value <= 0.05
            said["Fisher found"] = said["Fisher p"] and not pooled.doubt
        yield from ((system, what) for what, is_so in said.items() if is_so)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording")
    parser.add_argument("--studies", type=int, default=60)
    parser.add_argument("--points", type=int, default=19, help="samples per step, at 128 Hz")
    parser.add_argument("--order", type=int, default=2, help="0 for the full model")
    parser.add_argument("--design", action="append", choices=DESIGNS)
    parser.add_argument("--system", action="append", choices=SYSTEMS)
    parser.add_argument("--fisher", action="store_true", help="also combine the subjects' tests")
    options = parser.parse_args()
    options.system = tuple(options.system or SYSTEMS)
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    background = read_background(options.recording)
    columns = ["cluster p", "cluster found", "phasor p"]
    if options.fisher:
        columns += ["Fisher p", "Fisher found"]
    for name in options.design or DESIGNS:
        counts: Counter[tuple[str, str]] = Counter()
        for seed in range(options.studies):
            rng = np.random.default_rng(seed)
            designs = map(DESIGNS[name], range(N_SUBJECTS * seed, N_SUBJECTS * (seed + 1)))
            runs = [record(background, design, options, rng) for design in designs]
            counts.update(study(runs, options, seed))
        print(f"{name}, of {options.studies} studies: {', '.join(columns)}")
        for system in options.system:
            print(f"  {system:30}", *(f"{counts[system, one]:3}" for one in columns), flush=True)


if __name__ == "__main__":
    main()
