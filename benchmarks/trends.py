"""Check trends, named tests and contrasts of two inputs, in one person and in a study.

    python benchmarks/trends.py EEGLAB_DATA.set trend inputs study

Simulated responses are added to real background EEG, the EEGLAB tutorial's, at eight sensors.
docs/validation.md holds the results.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from uncertainty import SENSORS, SFREQ, Background, Setting, outlasting

import vepkernels as vk

POINTS, NAMES = 16, ("left", "right")
LEVELS = [0, 1, 2, 3]
NAMED = {"picks": {"occipital": ["O1", "Oz", "O2"]}, "window": (0.06, 0.2)}
PULSE = vk.Stimulus([[1, 1], [0, 0], [0, 0]], names=NAMES, history="rest")
TIMES = np.arange(3 * POINTS) / SFREQ
N_SUBJECTS = 8


class Person(NamedTuple):
    system: str = "held"  # or one that no short memory holds: "sustained" or "adapting"
    mutual: float = 6.0  # µV at its peak
    right: float = 1.0  # the right input's size, as a share of the left's
    late: float = 0.0  # seconds by which the right input follows
    gain: float = 1.0
    noise: float = 1.0


def wave(late: float = 0.0) -> np.ndarray:
    time = TIMES - late
    return np.exp(-(((time - 0.11) / 0.025) ** 2)) - 0.6 * np.exp(-(((time - 0.17) / 0.035) ** 2))


@cache
def design(subject: int | None) -> vk.Stimulus:
    """Two passes, 64 s in all. None is the paper's sequence, which everyone then shares."""
    options = {"step": POINTS / SFREQ, "longest_trial": 8.5, "repeats": 2, "pause": 0.5}
    label = None if subject is None else str(subject)
    return vk.design_stimulus(NAMES, memory=4, subject=label, **options)


def fitted(
    background: Background, person: Person, stimulus: vk.Stimulus, rng: np.random.Generator
) -> vk.Kernels:
    starts = np.rint(stimulus.onsets * SFREQ).astype(int)
    response = np.zeros(starts[-1] + 2 * len(TIMES))
    for trial in stimulus.schedule.trial_slices:
        left, right = stimulus.states[trial].T.astype(float)
        parts = [(left * right, person.mutual * wave())]
        own = np.zeros(len(left) * POINTS + len(TIMES) - 1)
        if person.system == "held":
            parts += [(left, 10 * wave()), (right, 10 * person.right * wave(person.late))]
        else:
            setting = Setting(points=POINTS, system=person.system)
            own[: len(left) * POINTS] = outlasting(setting, left) + outlasting(setting, right)
        own += sum(np.convolve(np.kron(x, np.eye(POINTS)[0]), kernel) for x, kernel in parts)
        response[starts[trial.start] :][: len(own)] += own
    if person.system == "sustained":
        response = mne.filter.filter_data(response, SFREQ, 0.3, None)
    noise = background.filtered.get_data(SENSORS)[:, :: rng.choice([-1, 1])]
    noise = noise[:, rng.integers(noise.shape[1] - len(response)) :][:, : len(response)]
    data = person.noise * noise + person.gain * background.on_scalp(response, SENSORS)
    raw = mne.io.RawArray(data, mne.create_info(SENSORS, SFREQ, "eeg"))
    return vk.fit_kernels(raw, stimulus, memory=4, order=2, errors=True)


def holds(interval: tuple[float, float, float], truth: float) -> float:
    """NaN where no interval was given."""
    return np.nan if np.isnan(interval[1]) else float(interval[1] <= truth <= interval[2])


def trend(background: Background, person: Person, fall: float, rng: np.random.Generator) -> dict:
    """The mutual response falls by ``fall`` µV from the first level to the last."""
    stimulus = design(int(rng.integers(20)))
    people = (person._replace(mutual=person.mutual - fall * level / 3) for level in LEVELS)
    sides = [fitted(background, one, stimulus, rng).reconstruct(PULSE) for one in people]
    options = {"method": "pooled", "n_permutations": 200, "rng": rng}
    whole = vk.contrast(sides, levels=LEVELS, **options)
    named = vk.contrast(sides, levels=LEVELS, **NAMED, **options)
    found = {
        "all sensors": whole.p_value <= 0.05,
        "pointwise": whole.pointwise.p_value <= 0.05,
        "named": named.p_value <= 0.05,
    }
    if fall:
        in_window = vk.contrast(sides, levels=LEVELS, window=NAMED["window"], **options)
        found["window alone"] = in_window.p_value <= 0.05
        pairs = (vk.contrast(sides[0], other, **options).p_value for other in sides[1:])
        found["three pairs, corrected"] = min(pairs) <= 0.05 / 3
    return found


def inputs(background: Background, person: Person, papers: bool, rng: np.random.Generator) -> dict:
    kernels = fitted(background, person, design(None if papers else int(rng.integers(20))), rng)
    options = {"inputs": NAMES[::-1], "method": "pooled", "n_permutations": 200, "rng": rng}
    whole = vk.contrast(kernels, **options)
    named = vk.contrast(kernels, **NAMED, **options)
    tests = {"all sensors": whole, "named": named}
    found = {name: test.p_value <= 0.05 and not test.doubt for name, test in tests.items()}
    return found | {"in doubt": bool(whole.doubt)} | intervals(whole, person)


def intervals(test: vk.Contrast | vk.ClusterTest, person: Person) -> dict:
    lag = holds(test.latency_difference("Oz"), person.late)
    return {
        "ratio held": holds(test.ratio("Oz"), person.right),
        "latency given": not np.isnan(lag),
        "latency held": lag,
    }


def study(background: Background, person: Person, shared: bool, rng: np.random.Generator) -> dict:
    """No trend over three levels, in people whose gains differ by a factor of 1.5 (SD)."""
    each = []
    for subject in rng.permutation(20)[:N_SUBJECTS].tolist():
        own = person._replace(gain=1.5 ** rng.standard_normal())
        stimulus = design(None if shared else subject)
        each.append([fitted(background, own, stimulus, rng) for _ in range(3)])
    sides = [[kernels.reconstruct(PULSE) for kernels in level] for level in zip(*each, strict=True)]
    whole = vk.cluster_test(sides, levels=[0, 1, 3], rng=rng)
    named = vk.cluster_test(sides, levels=[0, 1, 3], **NAMED, rng=rng)
    eyes = vk.cluster_test([own[0] for own in each], inputs=NAMES[::-1], rng=rng)
    return {
        "trend": whole.p_value <= 0.05,
        "named trend": named.p_value <= 0.05,
        "its ratio held": holds(whole.ratio("Oz"), 1.0),
        "inputs": eyes.verdict == "found",
        "in doubt": bool(eyes.doubt),
    } | intervals(eyes, person)


def rows(part: str) -> Iterator[tuple[str, tuple]]:
    nulls = {
        "held": Person(),
        "sustained, high-pass 0.3 Hz": Person("sustained"),
        "adapting": Person("adapting"),
        "adapting, a tenth of the noise": Person("adapting", noise=0.1),
    }
    weaker = Person(right=0.5, late=0.01)
    if part == "trend":
        yield from ((f"No trend, {name}", (one, 0)) for name, one in nulls.items())
        yield "A fall of 4 µV", (Person(), 4)
    elif part == "inputs":
        yield from ((f"Equal inputs, {name}", (one, False)) for name, one in nulls.items())
        yield "The same, in the paper's design", (nulls["adapting, a tenth of the noise"], True)
        yield "Half the size, 10 ms later", (weaker, False)
        yield "The same, a third of the noise", (weaker._replace(noise=1 / 3), False)
    else:
        yield "Half the size, 10 ms later", (weaker, False)
        for name in ("adapting", "adapting, a tenth of the noise"):
            yield f"Equal inputs, {name}", (nulls[name], False)
        yield "The same, one sequence for all", (nulls[name], True)


def main() -> None:
    parts = {"trend": trend, "inputs": inputs, "study": study}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording")
    parser.add_argument("parts", nargs="+", choices=list(parts))
    parser.add_argument("-n", type=int, default=200, help="experiments per row")
    arguments = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    background = Background(arguments.recording)
    for part in arguments.parts:
        print(f"\n{part}, {arguments.n} simulated experiments per row")
        for name, given in rows(part):
            rng = np.random.default_rng(list(name.encode()))
            found = [parts[part](background, *given, rng) for _ in range(arguments.n)]
            shares = (f"{key} {np.nanmean([x[key] for x in found]):.1%}" for key in found[0])
            print("|", " | ".join([name, *shares]), "|", flush=True)


if __name__ == "__main__":
    main()
