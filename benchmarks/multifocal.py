"""Check the multifocal tests on simulated responses added to real background EEG.

    python benchmarks/multifocal.py EEGLAB_DATA.set

The recording is the EEGLAB tutorial's `eeglab_data.set`. docs/validation.md describes the method
and holds the results.
"""

import argparse
import warnings
from collections.abc import Iterator

import mne
import numpy as np
import pandas as pd
from scipy.signal import oaconvolve

import vepkernels as vk

SFREQ, POINTS, MEMORY, AT_ONCE = 128, 2, 29, 20
SENSORS, REFERENCE = ["O1", "Oz", "O2"], "POz"
RINGS = (6, 6, 12, 12, 12, 12)
BUMPS = [(0.075, 0.012, -0.6), (0.105, 0.015, 1.0), (0.16, 0.025, -0.4)]  # latency, width, height
ANGLES = np.concatenate([2 * np.pi * (np.arange(n) + 0.5) / n for n in RINGS])
QUADRANT = (np.cos(ANGLES) < -0.01) & (np.sin(ANGLES) > 0.01)  # upper left: 14 sectors
DELAY = 0.015


def background(path: str) -> np.ndarray:
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error").pick([*SENSORS, REFERENCE])
    data = raw.filter(1, None, verbose="error").get_data()
    return data[:-1] - data[-1]


def person(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each sector's gain at each sensor, about 1 µV at the best, and its latency."""
    turn = ANGLES + rng.normal(0, 0.4, len(ANGLES))  # the cortex folds differently for each
    gains = np.outer(-np.sin(turn), [0.7, 1, 0.7]) + np.outer(np.cos(turn), [0.7, 0, -0.7])
    sizes = 1e-6 * rng.lognormal(0, 0.15) * rng.lognormal(0, 0.25, (len(ANGLES), 1))
    return sizes * gains, rng.normal(0, 0.004, len(ANGLES))


def respond(stimulus: vk.Stimulus, gains: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """(sensors, samples). A pulse evokes a third less just after another: the model omits that."""
    times = np.arange(0, 0.3, 1 / SFREQ) - delays[:, None]
    waves = sum(size * np.exp(-0.5 * ((times - at) / width) ** 2) for at, width, size in BUMPS)
    drive = np.zeros((len(gains), POINTS * len(stimulus)))
    drive[:, ::POINTS] = (stimulus.states * (1.2 - 0.4 * np.roll(stimulus.states, 1, axis=0))).T
    return gains.T @ oaconvolve(drive, waves, axes=1)[:, : drive.shape[1]]


def fitted(
    stimulus: vk.Stimulus, eyes: list, noise: np.ndarray, rng: np.random.Generator
) -> Iterator[vk.Kernels]:
    """Each eye gets the background from a random start. Many are fitted at once, as sensors."""
    for start in range(0, len(eyes), AT_ONCE):
        data = []
        for gains, delays in eyes[start : start + AT_ONCE]:
            response = respond(stimulus, gains, delays)
            samples = rng.integers(noise.shape[1]) + np.arange(response.shape[1])
            data.append(response + noise.take(samples, axis=1, mode="wrap"))
        names = np.array([[f"{name}-{n}" for name in SENSORS] for n in range(len(data))])
        raw = mne.io.RawArray(
            np.vstack(data), mne.create_info(names.ravel().tolist(), SFREQ, "eeg")
        )
        options = {"memory": MEMORY, "order": 1, "coding": "conventional", "errors": True}
        kernels = vk.fit_kernels(raw, stimulus, **options)
        for own in names.tolist():
            one = kernels.copy().pick(own)
            mne.rename_channels(one.info, dict(zip(own, SENSORS, strict=True)))
            yield one


def harmed(eye: tuple, size: float = 1.0, delay: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    gains, delays = eye
    return gains * np.where(QUADRANT, size, 1)[:, None], delays + delay * QUADRANT


def marks(tables: list[pd.DataFrame], is_harmed: bool, ratio: float, lag: float) -> dict:
    """How often sectors are marked, and how often the intervals hold the truth."""
    marked = np.array([table["p_value"] <= 0.05 for table in tables])
    changed = QUADRANT & is_harmed
    row = {"n": len(tables), "any false mark": marked[:, ~changed].any(axis=1).mean()}
    if is_harmed:
        row["quadrant found"] = marked[:, changed].any(axis=1).mean()
        row["its sectors marked"] = marked[:, changed].mean()
    rows = pd.concat([table[changed] if is_harmed else table for table in tables])
    for name, truth in [("ratio", ratio), ("latency_difference", lag)]:
        known = rows.dropna(subset=f"{name}_lower")
        holds = (known[f"{name}_lower"] <= truth) & (truth <= known[f"{name}_upper"])
        row[f"{name} held"] = holds.mean()
    return row | {"timed": rows["latency_difference"].notna().mean()}


def pairs(stimulus: vk.Stimulus, noise: np.ndarray, n: int, rng: np.random.Generator) -> Iterator:
    people = [person(rng) for _ in range(n)]
    healthy = list(fitted(stimulus, people, noise, rng))
    snr = np.median([vk.peak_table(one, best_channel=True)["snr"] for one in healthy[:10]])
    few = max(n // 5, 1)
    cases = {
        "healthy": (people, 1, 1.0, 0.0),
        "healthy, twice the noise": (people[: n // 2], 2, 1.0, 0.0),
        "quadrant at 10%": ([harmed(one, size=0.1) for one in people[:few]], 1, 0.1, 0.0),
        "quadrant 15 ms late": ([harmed(one, delay=DELAY) for one in people[:few]], 1, 1.0, DELAY),
    }
    for case, (eyes, louder, ratio, lag) in cases.items():
        both = list(zip(fitted(stimulus, eyes, louder * noise, rng), healthy, strict=False))
        windows = {"signal_window": (0.045, 0.15), "noise_window": (0.325, 0.43)}
        for noise_from, options in {"errors": {}, "window": windows}.items():
            found = [vk.compare_inputs(*pair, derived=True, rng=rng, **options) for pair in both]
            row = marks([one.to_data_frame() for one in found], "quadrant" in case, ratio, lag)
            yield {"case": case, "noise from": noise_from, "median SNR": snr} | row


def controls(
    stimulus: vk.Stimulus, noise: np.ndarray, n: int, rng: np.random.Generator
) -> Iterator:
    """Each person is held against 20 controls, drawn from the other healthy people."""
    healthy = list(fitted(stimulus, [person(rng) for _ in range(n)], noise, rng))
    patients = [harmed(person(rng), size=0.1) for _ in range(n // 5)]
    for case, people in {"healthy": healthy, "10%": fitted(stimulus, patients, noise, rng)}.items():
        tables = []
        for number, one in enumerate(people):
            chosen = rng.choice(np.delete(np.arange(n), number), min(20, n - 1), replace=False)
            others = [healthy[index] for index in chosen]
            tables.append(vk.compare_inputs(one, others, derived=True).to_data_frame())
        row = marks(tables, case != "healthy", 1.0 if case == "healthy" else 0.1, 0.0)
        yield {"case": f"{case}, against controls"} | row


def best_channels(
    stimulus: vk.Stimulus, noise: np.ndarray, n: int, rng: np.random.Generator
) -> str:
    blind = [(np.zeros((len(ANGLES), len(SENSORS))), np.zeros(len(ANGLES)))] * n
    each = fitted(stimulus, blind, noise, rng)
    table = pd.concat(vk.peak_table(one, best_channel=True) for one in each)
    shares = [f"p ≤ {level} in {(table['p_value'] <= level).mean():.1%}" for level in (0.05, 0.01)]
    return (
        f"Best channels of {len(table)} sectors without a response: median SNR "
        f"{table['snr'].median():.2f}, stated as {table['snr_of_noise'].mean():.2f}; "
        + ", ".join(shares)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording")
    parser.add_argument("--pairs", type=int, default=100)
    parser.add_argument("--orders", type=int, nargs="+", default=[12, 14])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    noise, rng = background(options.recording), np.random.default_rng(options.seed)
    for order in options.orders:
        size = {"memory": MEMORY, "order": 1, "sequence_order": order}
        stimulus = vk.design_stimulus(len(ANGLES), step=POINTS / SFREQ, **size)
        print(f"\n{len(stimulus) * stimulus.step / 60:.1f} minutes for each eye")
        given = stimulus, noise, options.pairs, rng
        table = pd.DataFrame([*pairs(*given), *controls(*given)])
        print(table.round(3).to_string(index=False))
        print(best_channels(stimulus, noise, 20, rng), flush=True)


if __name__ == "__main__":
    main()
