"""How much recording method="regularized" saves, and what it does to amplitudes.

    python benchmarks/regularized.py gold FOLDER
    python benchmarks/regularized.py demo

FOLDER holds sub-NN-epo.fif and sub-NN_log.tsv, as pipelines/gold_codes.py writes them into its
data folder. docs/regularized.md describes the method and holds the results.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import vepkernels as vk
from vepkernels.simulate import experiment

METHODS = ("lstsq", "regularized")
OCCIPITAL = ["O1", "POz", "Oz", "Iz", "O2"]
FRAMES_PER_CYCLE = 126


class GoldPerson:
    """Real EEG: codes 1-12 to fit on, and the measured periodic responses to codes 13-20."""

    def __init__(self, log_path: Path) -> None:
        self.epochs = mne.read_epochs(str(log_path).replace("_log.tsv", "-epo.fif"))
        log = pd.read_csv(log_path, sep="\t")
        self.flashes = log["flash"].to_numpy().reshape(len(self.epochs), -1)
        codes = log.groupby("trial")["code"].first().to_numpy()
        self.training = np.flatnonzero(codes <= 12)
        cycles = self.epochs.get_data(OCCIPITAL).reshape(len(codes), len(OCCIPITAL), 5, -1)
        self.held_out = [
            (
                self.flashes[codes == code][0, :FRAMES_PER_CYCLE, None],
                cycles[codes == code, :, 1:].mean(axis=(0, 2)),
            )
            for code in range(13, 21)
        ]

    def score(self, trials: np.ndarray, method: str) -> float:
        """The mean r over held-out codes and occipital sensors, after fitting on some trials."""
        labels = np.repeat(trials, self.flashes.shape[1])
        stimulus = vk.Stimulus(self.flashes[trials].reshape(-1, 1), step=1 / 60, trials=labels)
        model = {"memory": 24, "slices": [((0,),), ((0, 1),)], "method": method}
        kernels = vk.fit_kernels(self.epochs[trials], stimulus, **model)
        scores = []
        for cycle, measured in self.held_out:
            predicted = kernels.reconstruct(vk.Stimulus(cycle, history="cyclic"))["all"]
            pairs = zip(predicted.get_data(OCCIPITAL), measured, strict=True)
            scores += [np.corrcoef(*pair)[0, 1] for pair in pairs]
        return float(np.mean(scores))

    def mean_score(self, n_trials: int, method: str) -> float:
        """Over disjoint sets of consecutive training trials."""
        return np.mean([self.score(some, method) for some in self.training.reshape(-1, n_trials)])


def gold(folder: str) -> pd.DataFrame:
    people = {path.name[:6]: GoldPerson(path) for path in sorted(Path(folder).glob("*_log.tsv"))}
    table = pd.DataFrame(
        {
            (method, n_trials): {
                name: one.mean_score(n_trials, method) for name, one in people.items()
            }
            for method in METHODS
            for n_trials in (10, 20, 30, 60)
        }
    )
    return table.T.assign(mean=table.mean())


def mutual_error(condition: str, passes: int, method: str, seed: int) -> dict[str, float]:
    """The simulated demo's mutual response to both regions, with the full memory-4 model."""
    person, coupling = experiment.Participant(rng=seed), experiment.COUPLING[condition]
    shown = vk.design_stimulus(
        experiment.INPUTS, memory=4, step=experiment.STEP, longest_trial=35, repeats=passes
    )
    kernels = vk.fit_kernels(*person.record(shown, coupling), memory=4, method=method)
    cycle = vk.Stimulus([[0, 0], [1, 1]], names=experiment.INPUTS, history="cyclic")
    found = kernels.reconstruct(cycle)["mutual"].data
    # The truth needs no kernels: both regions, less each alone, plus neither.
    both, first, second, neither = (
        person.periodic_response(cycle.states * inputs, coupling)
        for inputs in ([1, 1], [1, 0], [0, 1], [0, 0])
    )
    truth = both - first - second + neither
    return {
        "true RMS": 1e6 * np.sqrt(np.mean(truth**2)),
        "RMS error": 1e6 * np.sqrt(np.mean((found - truth) ** 2)),
        "size kept": np.sum(found * truth) / np.sum(truth**2),
    }


def demo(n_seeds: str = "5") -> pd.DataFrame:
    rows = {
        (condition, method, passes, seed): mutual_error(condition, passes, method, seed)
        for condition in experiment.COUPLING
        for method in METHODS
        for passes in (2, 6)
        for seed in range(100, 100 + int(n_seeds))
    }
    return pd.DataFrame(rows).T.groupby(level=[0, 1, 2], sort=False).mean()


if __name__ == "__main__":
    mne.set_log_level("error")
    print({"gold": gold, "demo": demo}[sys.argv[1]](*sys.argv[2:]).round(3))
