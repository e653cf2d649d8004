"""Check bands, tests and amplitudes on known responses added to real background EEG.

    python benchmarks/uncertainty.py EEGLAB_DATA.set coverage null power contrast ratio

The recording is the EEGLAB tutorial's `eeglab_data.set`, which has nothing to do with any
m-sequence. Each simulated experiment draws a new sequence, order of trials and placement in it.
docs/uncertainty.md describes the method and holds the results.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import mne
import numpy as np
from scipy import signal, stats

import vepkernels as vk

SFREQ = 128
MEMORY = 4
SENSORS = ["FPz", "Fz", "T7", "Cz", "Pz", "O1", "Oz", "O2"]  # for coverage; tests use all 30
FIELD = {"Oz": 1.0, "O1": 0.8, "O2": 0.8, "POz": 0.8, "PO3": 0.6, "PO4": 0.6, "Pz": 0.4}
POLYNOMIALS = ([7, 6, 1], [4, 3, 2], [5, 3, 1], [6, 5, 1], [6, 5, 2], [6, 5, 3], [7, 2, 1])
CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic", names=["figure", "background"])
GROUPS = ("figure", "mutual", "all")

# A response maps factors ((input, delay), ...) to microvolts (points,): B01 kernels at Oz.
Response = dict[tuple[tuple[int, int], ...], np.ndarray]


@dataclass(frozen=True)
class Setting:
    passes: int = 3
    order: int | None = 2
    points: int = 16  # samples per step
    one_trial: bool = False
    filtered: bool = True
    reject: float | None = None  # volts peak to peak
    self_order: int = 2
    self_memory: int = MEMORY
    self_size: float = 20.0  # microvolts
    mutual_size: float = 0.0
    fading: float = 0.0  # the share of the response that is lost by the last trial

    @property
    def model(self) -> dict:
        return {
            "memory": MEMORY,
            "order": self.order,
            "reject": self.reject and {"eeg": self.reject},
        }


SETTINGS = {
    "2 passes": Setting(passes=2),
    "3 passes": Setting(),
    "6 passes": Setting(passes=6),
    "2 passes, steps of 375 ms": Setting(passes=2, points=48),
    "1 pass (4 trials)": Setting(passes=1),
    "3 passes in one long trial": Setting(one_trial=True),
    "3 passes, unfiltered": Setting(filtered=False),
    "3 passes, rejection at 80 µV": Setting(reject=80e-6),
    "Full model, 2 passes": Setting(passes=2, order=None, self_order=4),
    "Full model, 6 passes": Setting(passes=6, order=None, self_order=4),
    "Full model, 3 passes, rejection at 150 µV": Setting(order=None, self_order=4, reject=150e-6),
    "Self responses of order 4, fitted with 2": Setting(self_order=4),
}
NULL_ONLY = {
    "Self responses that fade to half": Setting(fading=0.5),
    "Self responses that outlast the memory": Setting(self_memory=5),
    "The same, five times as strong": Setting(self_memory=5, self_size=100),
}


class Background:
    """The real EEG, as recorded and high-pass filtered at 1 Hz."""

    def __init__(self, path: str) -> None:
        raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error").set_annotations(None)
        self.recorded = raw
        self.filtered = raw.copy().filter(1, None, verbose="error")

    def experiments(
        self, settings: list[Setting], rng: np.random.Generator, sensors: list[str] | None = None
    ) -> Iterator[tuple[mne.io.RawArray, vk.Stimulus]]:
        """One recording per setting, each in a part of the background of its own."""
        raw = self.filtered if settings[0].filtered else self.recorded
        names = sensors or [name for name in raw.ch_names if "EOG" not in name]
        noise = raw.get_data(names)[:, :: rng.choice([-1, 1])]
        parts = np.array_split(noise, len(settings), axis=1)
        for setting, data in zip(settings, parts, strict=True):
            trials = draw_trials(setting, rng)
            length = trials.shape[1] * setting.points
            spare = data.shape[1] - len(trials) * length
            starts = np.sort(rng.integers(spare, size=len(trials)))
            starts += length * np.arange(len(trials))
            response = response_of(setting)
            gains = np.linspace(1, 1 - setting.fading, len(trials))
            for start, states, gain in zip(starts, trials, gains, strict=True):
                data[:, start : start + length] += gain * on_scalp(respond(response, states), names)
            onsets = starts[:, None] + setting.points * np.arange(trials.shape[1])
            yield (
                mne.io.RawArray(data, mne.create_info(names, SFREQ, "eeg"), verbose="error"),
                vk.Stimulus(
                    np.vstack(trials),
                    step=setting.points / SFREQ,
                    onsets=onsets.ravel() / SFREQ,
                    trials=np.repeat(np.arange(len(trials)), trials.shape[1]),
                    names=CYCLE.names,
                ),
            )


def draw_trials(setting: Setting, rng: np.random.Generator) -> np.ndarray:
    """The paper's design (trials, steps, inputs): two taps of an extended order-8 sequence."""
    taps = POLYNOMIALS[rng.integers(len(POLYNOMIALS))]
    sequence = np.append(signal.max_len_seq(8, np.eye(8)[-1], taps=taps)[0], 0)
    cycle = np.column_stack([sequence, np.roll(sequence, MEMORY)])
    length = 256 * setting.passes if setting.one_trial else 64
    starts = rng.integers(256) + rng.permutation(np.arange(0, 256 * setting.passes, length))
    return cycle[(starts[:, None] + np.arange(1 - MEMORY, length)) % 256]


def response_of(setting: Setting) -> Response:
    """Self kernels that halve with each delay and order, and one mutual slice two steps long."""
    phase = 2 * np.pi * (np.arange(setting.points) + 0.5) / setting.points
    response: Response = {}
    for order in range(1, setting.self_order + 1):
        for delays in combinations(range(setting.self_memory), order):
            size = setting.self_size * (-0.5) ** (max(delays) + order - 1)
            for index in range(2):
                wave = np.sin(phase + index + sum(delays))
                response[tuple((index, delay) for delay in delays)] = size * wave
    for delay, size in enumerate(setting.mutual_size * np.array([-1, 0.5])):
        response[(0, delay), (1, delay)] = size * np.sin(phase / 2) ** 2
    return response


def respond(response: Response, states: np.ndarray) -> np.ndarray:
    """Microvolts at Oz, with the states taken as a cycle."""
    steps = np.arange(len(states))
    products = [
        reduce(np.multiply, (states[(steps - delay) % len(steps), i] for i, delay in factors))
        for factors in response
    ]
    return (np.transpose(products) @ np.array(list(response.values()))).ravel()


def on_scalp(microvolts: np.ndarray, names: list[str]) -> np.ndarray:
    return 1e-6 * np.outer([FIELD.get(name, 0.1) for name in names], microvolts)


def true_group(setting: Setting, group: str, names: list[str]) -> np.ndarray:
    inputs = {"figure": [{0}], "mutual": [{0, 1}], "all": [{0}, {1}, {0, 1}]}[group]
    response = {f: wave for f, wave in response_of(setting).items() if set(dict(f)) in inputs}
    return on_scalp(respond(response, CYCLE.states), names)


def seeded(settings: object) -> np.random.Generator:
    """Every row gets experiments of its own, the same on each run."""
    return np.random.default_rng(list(repr(settings).encode()))


def coverage(background: Background, setting: Setting, n: int) -> dict[str, float]:
    """The share of sensors, times and experiments at which each 95% band holds the truth."""
    setting, rng = replace(setting, mutual_size=5.0), seeded(setting)
    # A group has no true value to cover if the model omits part of it, or if it holds the bias
    # and so the offset of an unfiltered electrode.
    groups = GROUPS if setting.filtered else ("figure", "mutual")
    if setting.self_order > (setting.order or MEMORY):
        groups = ("mutual",)
    held: dict[str, list[np.ndarray]] = {name: [] for name in (*groups, "slice")}
    signature = ((0,), (0,))
    kernels = [response_of(setting).get(((0, d), (1, d)), 0.0) for d in range(MEMORY)]
    true_slice = on_scalp(np.concatenate(np.broadcast_arrays(*kernels)), SENSORS)
    truths = {group: true_group(setting, group, SENSORS) for group in groups}
    for _ in range(n):
        (run,) = background.experiments([setting], rng, SENSORS)
        fitted = vk.fit_kernels(*run, errors=True, **setting.model)
        bands = {group: fitted.reconstruct(CYCLE).confidence_band(group) for group in groups}
        for name, (lower, upper) in (bands | {"slice": fitted.confidence_band(signature)}).items():
            truth = truths.get(name, true_slice)
            inside = (lower.data <= truth) & (truth <= upper.data)
            held[name].append(inside[np.isfinite(lower.data)])
    return {name: float(np.concatenate(parts).mean()) for name, parts in held.items()}


def interactions_found(background: Background, setting: Setting, n: int) -> int:
    rng, found = seeded(setting), 0
    for _ in range(n):
        (run,) = background.experiments([setting], rng)
        test = vk.interaction_test(*run, **setting.model, n_permutations=200, rng=rng)
        found += test.p_value <= 0.05
    return found


def reconstructions(
    background: Background, settings: list[Setting], n: int, sensors: list[str] | None = None
) -> Iterator[list[vk.Reconstruction]]:
    """For each experiment, the response to the cycle in each condition."""
    rng = seeded(settings)
    for _ in range(n):
        runs = zip(background.experiments(settings, rng, sensors), settings, strict=True)
        yield [
            vk.fit_kernels(*run, errors=True, **setting.model).reconstruct(CYCLE)
            for run, setting in runs
        ]


def differences_found(background: Background, settings: list[Setting], n: int) -> int:
    pairs = enumerate(reconstructions(background, settings, n))
    return sum(vk.contrast(*pair, rng=seed).p_value <= 0.05 for seed, pair in pairs)


def ratios(background: Background, setting: Setting, n: int) -> tuple[float, float]:
    """Plain and corrected ratios at Oz of mutual responses that truly differ by a factor of 7."""
    settings = [setting, replace(setting, mutual_size=setting.mutual_size / 7)]
    tables = [
        [side.amplitudes().set_index("group").loc["mutual"] for side in pair]
        for pair in reconstructions(background, settings, n, ["Oz"])
    ]
    powers = np.mean([[(row.rms**2, row.corrected_power) for row in pair] for pair in tables], 0)
    return tuple(np.sqrt(powers[0] / powers[1]))


def rate(found: int, n: int) -> str:
    low, high = stats.binomtest(found, n).proportion_ci()
    return f"{found / n:.1%} ({100 * low:.1f} to {100 * high:.1f})"


def results(background: Background, part: str, n: int) -> Iterator[tuple[str, ...]]:
    if part == "coverage":
        for name, setting in SETTINGS.items():
            shares = coverage(background, setting, n)
            yield name, *(f"{key} {share:.1%}" for key, share in shares.items())
    elif part == "null":
        counts = []
        for name, setting in SETTINGS.items():
            counts.append(interactions_found(background, setting, n))
            yield name, rate(counts[-1], n)
        yield "All of these", rate(sum(counts), n * len(counts))
        for name, setting in NULL_ONLY.items():
            yield name, rate(interactions_found(background, setting, n), n)
    elif part == "power":
        for size in (4, 8, 12, 16):
            settings = (Setting(passes=passes, mutual_size=size) for passes in (2, 3, 6))
            yield (
                f"{size} µV",
                *(f"{interactions_found(background, s, n) / n:.0%}" for s in settings),
            )
    elif part == "contrast":
        same = Setting(mutual_size=10)
        for name, settings in {
            "No difference, 3 passes each": [same, same],
            "No difference, 3 passes against 1": [same, replace(same, passes=1)],
            "No difference, full model": [replace(same, order=None)] * 2,
            **{f"{d} µV more": [replace(same, mutual_size=10 + d), same] for d in (20, 40)},
        }.items():
            yield name, rate(differences_found(background, settings, n), n)
    elif part == "ratio":
        for size in (35, 70):
            plain, corrected = ratios(background, Setting(mutual_size=size), n)
            yield f"{size} µV against {size // 7}", f"{plain:.1f}", f"{corrected:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording")
    parser.add_argument(
        "parts", nargs="+", choices=["coverage", "null", "power", "contrast", "ratio"]
    )
    parser.add_argument("-n", type=int, default=200, help="experiments per row")
    arguments = parser.parse_args()
    mne.set_log_level("error")
    # Rejection may leave a sensor too few steps. Its NaN bands are not counted.
    warnings.filterwarnings("ignore", "Too few")
    background = Background(arguments.recording)
    for part in arguments.parts:
        print(f"\n{part}, {arguments.n} simulated experiments per row")
        for row in results(background, part, arguments.n):
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
