"""How often "auto" finds the true model, for simulated responses added to real background EEG.

    python -m benchmarks.model_choice EEGLAB_DATA.set [EXPERIMENTS]

docs/validation.md describes the method and holds the results.
"""

import sys
from collections import Counter
from itertools import combinations, product

import mne
import numpy as np

import vepkernels as vk
from benchmarks.uncertainty import SENSORS, SFREQ, Background, respond

POINTS = 16
N_TRIALS, TRIAL_STEPS = 20, 90
MODELS = ((2, 1), (5, 1), (2, 2), (4, 2), (3, 3))


def experiment(
    background: Background, memory: int, order: int, size: float, rng: np.random.Generator
) -> tuple[mne.io.RawArray, vk.Stimulus]:
    """Two random inputs. Each B01 kernel is one sine period with a peak of ``size`` µV at POz."""
    phase = 2 * np.pi * np.arange(POINTS) / POINTS
    factors = list(product(range(2), range(memory)))
    response = {
        chosen: size * np.sin(phase + rng.uniform(0, 2 * np.pi))
        for count in range(1, order + 1)
        for chosen in combinations(factors, count)
    }
    states = rng.integers(0, 2, (N_TRIALS * TRIAL_STEPS, 2))
    noise, n_samples = background.filtered.get_data(SENSORS), len(states) * POINTS
    start = rng.integers(noise.shape[1] - n_samples)
    data = noise[:, start : start + n_samples] + background.on_scalp(
        respond(response, states), SENSORS
    )
    trials = np.arange(len(states)) // TRIAL_STEPS
    raw = mne.io.RawArray(data, mne.create_info(SENSORS, SFREQ, "eeg"))
    return raw, vk.Stimulus(states, step=POINTS / SFREQ, trials=trials)


def verdict(background: Background, memory: int, order: int, size: float, seed: int) -> str:
    run = experiment(background, memory, order, size, np.random.default_rng([memory, order, seed]))
    best = vk.cross_validate(*run, memory="auto", order="auto").best
    if best["memory"] > memory or best["order"] > order:
        return "too large"
    return "right" if best == {"memory": memory, "order": order} else "too small"


def shuffled(background: Background, seed: int) -> tuple[float, bool]:
    """With the log's rows shuffled: held-out r at Oz, and whether that is called nothing."""
    rng = np.random.default_rng(seed)
    raw, shown = experiment(background, 2, 2, 10.0, rng)
    wrong = vk.Stimulus(rng.permutation(shown.states), step=shown.step, trials=shown.trials)
    found = vk.cross_validate(raw, wrong, memory=[1, 2, 3, 4], order=[1, 2])
    row = found.to_data_frame().query("ch_name == 'Oz' and memory == 2 and order == 2")
    return row["r_inputs"].item(), found.predicts_nothing


def main(path: str, n_experiments: str = "40") -> None:
    mne.set_log_level("error")
    background, seeds = Background(path), range(int(n_experiments))
    print(f"Noise at Oz: {1e6 * background.filtered.get_data('Oz').std():.1f} µV")
    for (memory, order), size in product(MODELS, (2.5, 5.0, 10.0)):
        counts = Counter(verdict(background, memory, order, size, seed) for seed in seeds)
        print(f"memory {memory}, order {order}, {size} µV: {dict(counts)}", flush=True)
    r, nothing = np.transpose([shuffled(background, seed) for seed in range(5 * len(seeds))])
    print(f"Shuffled: r {r.mean():.3f} ± {r.std():.3f}; predicts nothing in {nothing.mean():.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
