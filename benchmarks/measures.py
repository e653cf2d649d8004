"""Check the errors of peaks and harmonics on known responses added to real background EEG.

    python benchmarks/measures.py EEGLAB_DATA.set

The recording is the EEGLAB tutorial's `eeglab_data.set`. docs/validation.md describes the method
and holds the results.
"""

import argparse
import warnings

import mne
import numpy as np
import pandas as pd
from scipy import stats

import vepkernels as vk

STEP, N_STEPS, N_TRIALS, N_PEOPLE = 1 / 16, 1200, 12, 12
SENSORS = ["Fz", "T7", "Cz", "Pz", "O1", "O2"]
WINDOWS = {"N70": (0.045, 0.095), "P100": (0.08, 0.135)}
BUMPS = [(0.07, 0.012, -0.6), (0.103, 0.016, 1.0), (0.16, 0.025, -0.4)]  # latency, width, height
LATENCY_SPREAD, SIZE_SPREAD = 0.006, 0.3  # standard deviations between people


def background(path: str, sfreq: float = 128) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error").pick(SENSORS)
    return raw.filter(1, None, verbose="error").resample(sfreq, verbose="error")


def wave(times: np.ndarray, spread: float = 0.0) -> np.ndarray:
    """A response of about 1 µV, or its mean over people whose latencies spread."""
    return 1e-6 * sum(
        height * width * np.sqrt(2 * np.pi) * stats.norm.pdf(times, at, np.hypot(width, spread))
        for at, width, height in BUMPS
    )


def slice_times(noise: mne.io.BaseRaw) -> np.ndarray:
    return np.arange(0, 4 * STEP, 1 / noise.info["sfreq"])


def experiment(
    noise: mne.io.BaseRaw, start: int, states: np.ndarray, response: np.ndarray
) -> tuple[mne.io.RawArray, vk.Stimulus]:
    """Equal trials in the noise, which wraps around. Only the first input evokes the response."""
    drive = np.kron(states[:, 0], np.eye(len(response) // 4)[0])
    data = noise.get_data().take(start + np.arange(len(drive)), axis=1, mode="wrap")
    data += np.convolve(drive, response)[: len(drive)]
    info = mne.create_info(SENSORS, noise.info["sfreq"], "eeg")
    trials = np.arange(len(states)) * N_TRIALS // len(states)
    stimulus = vk.Stimulus(states, step=STEP, trials=trials)
    return mne.io.RawArray(data, info, verbose="error"), stimulus


def fit(raw: mne.io.RawArray, stimulus: vk.Stimulus, order: int, errors: bool = True) -> vk.Kernels:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No single sensor shows a response")
        return vk.fit_kernels(raw, stimulus, memory=4, order=order, errors=errors, verbose="error")


def scored(kernels: vk.Kernels, times: np.ndarray, truth: np.ndarray) -> pd.DataFrame:
    """By sensor, whether the intervals of the P100 hold the values of a true waveform."""
    table = vk.measure_peaks(kernels, WINDOWS).to_data_frame().query("peak == 'P100'")
    true = {
        "amplitude": truth.max(),
        "latency": times[truth.argmax()],
        "peak_to_peak": truth.max() - truth[times < 0.1].min(),
    }
    held = {k: table[f"{k}_lower"].le(x) & table[f"{k}_upper"].ge(x) for k, x in true.items()}
    held["latency"] = held["latency"].astype(float).mask(table["at_edge"])
    held["on the edge"] = table["at_edge"]
    held["true amplitude / error"] = true["amplitude"] / table["amplitude_error"]
    held["measured / true amplitude"] = table["amplitude"] / true["amplitude"]
    return pd.DataFrame(held)


def one_person(noise: mne.io.BaseRaw, size: float, n_runs: int) -> pd.Series:
    """How often the intervals across blocks hold a P100 of ``size`` microvolts."""
    rng, fine, tables = np.random.default_rng(1), np.arange(0, 0.135, 1e-5), []
    for _ in range(n_runs):
        delay = rng.uniform(-0.5, 0.5) / noise.info["sfreq"]  # no peak sits on a sample by design
        response = size * wave(slice_times(noise) - delay)
        states = rng.integers(2, size=(N_STEPS, 1))
        kernels = fit(*experiment(noise, rng.integers(noise.n_times), states, response), order=1)
        tables.append(scored(kernels, fine, size * wave(fine - delay)))
    return pd.concat(tables).mean()


def people(noise: mne.io.BaseRaw, size: float, n_runs: int) -> pd.Series:
    """The same across people who differ, beside the jackknife that leaves out one at a time."""
    rng, fine, tables = np.random.default_rng(1), np.arange(0, 0.135, 1e-5), []
    times, length = slice_times(noise), noise.n_times // N_PEOPLE
    n_steps = int(length / noise.info["sfreq"] / STEP)
    for _ in range(n_runs):
        delay, first, each = rng.uniform(-0.5, 0.5) / noise.info["sfreq"], rng.integers(length), []
        for start in first + length * np.arange(N_PEOPLE):
            own = wave(times - rng.normal(delay, LATENCY_SPREAD)) * rng.normal(1, SIZE_SPREAD)
            states = rng.integers(2, size=(n_steps, 1))
            each.append(fit(*experiment(noise, start, states, size * own), order=1, errors=False))
        truth = size * wave(fine - delay, LATENCY_SPREAD)
        table = scored(vk.average_kernels(each), fine, truth)
        waves = np.array([one.get_slice("K1").data for one in each])
        table["latency, leaving out one"] = held_leaving_out_one(waves, times, fine[truth.argmax()])
        tables.append(table)
    return pd.concat(tables).mean()


def held_leaving_out_one(waves: np.ndarray, times: np.ndarray, latency: float) -> np.ndarray:
    within = (WINDOWS["P100"][0] <= times) & (times <= WINDOWS["P100"][1])
    waves, n = waves[..., within], len(waves)
    whole = times[within][waves.sum(axis=0).argmax(axis=-1)]
    others = times[within][(waves.sum(axis=0) - waves).argmax(axis=-1)]
    error = np.sqrt((n - 1) * others.var(axis=0) + times[1] ** 2 / 12)
    return np.abs(whole - latency) <= stats.t.ppf(0.975, n - 1) * error


def harmonic_errors(noise: mne.io.BaseRaw, size: float, n_runs: int) -> pd.DataFrame:
    """False alarms at absent intermodulation terms, and the coverage of present harmonics."""
    rng, tables = np.random.default_rng(1), []
    response = size * wave(slice_times(noise))
    periodic = vk.periodic_stimulus(periods=[5, 4], step=STEP, n_cycles=N_STEPS // 20).states
    cycle = vk.Stimulus(periodic[:20], history="cyclic")
    for _ in range(n_runs):
        starts, states = rng.integers(noise.n_times, size=2), rng.integers(2, size=(N_STEPS, 2))
        kernels = fit(*experiment(noise, starts[0], states, response), order=2)
        recording = experiment(noise, starts[1], periodic, response)
        measured = vk.average_cycles(*recording, memory=4, verbose="error")
        comparison = vk.compare(kernels.reconstruct(cycle), measured)
        tables.append(vk.harmonics(comparison).to_data_frame())
    table = pd.concat(tables, ignore_index=True).query("group in ('all', 'measured')")
    absent = table.query("kind == 'mutual'")
    present = table[table["term"].str.fullmatch(r"[1-9]?f1")]
    drive = np.kron(periodic[:20, 0], np.eye(len(response) // 4)[0])
    spectrum = np.fft.rfft(drive) * np.fft.rfft(response, len(drive)) * 2 / len(drive)
    true = spectrum[np.rint(present["frequency"] * 20 * STEP).astype(int)]
    misses = {
        "amplitude": (present["amplitude"] - abs(true)) / present["standard_error"],
        "phase": np.angle(np.exp(1j * present["phase"]) * true.conj()) / present["phase_error"],
    }
    reach = stats.t.ppf(0.975, N_TRIALS - 1)
    shares = {"false alarms": absent["p_value"] <= 0.05}
    usual = present.groupby(["group", "ch_name", "term"])["standard_error"].transform("mean")
    for least, most in ((1, 3), (3, np.inf)):
        chosen = (abs(true) / usual).between(least, most)
        label = f"{least} to {most} errors high"
        shares |= {f"{name}, {label}": x[chosen].abs() <= reach for name, x in misses.items()}
    return pd.DataFrame({name: x.groupby(table["group"]).mean() for name, x in shares.items()}).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording")
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    for sfreq in (128, 512):
        eeg = background(arguments.recording, sfreq)
        for study, sizes in ((one_person, (1, 2, 4, 8, 20)), (people, (2, 8))):
            shares = {f"{size} µV": study(eeg, size, arguments.runs) for size in sizes}
            print(f"Peaks: {study.__name__}, {sfreq} Hz\n{pd.DataFrame(shares).round(3)}\n")
    table = harmonic_errors(background(arguments.recording), 16, arguments.runs)
    print(f"Harmonics\n{table.round(3)}")
