"""`vepkernels fit` with no flags, against an expert's flags and on data with nothing to find.

    python -m benchmarks.bare_command DATA accuracy [--more-people FOLDER]
    python -m benchmarks.bare_command DATA alarms [--experiments N]

DATA is the folder of docs/data.md. docs/validation.md describes the method and holds the results.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

import vepkernels as vk
from benchmarks.commands import measure
from benchmarks.uncertainty import Background
from pipelines.gold_data import write_subject
from vepkernels.app.report.verdicts import Answer, judge

EXPERT = "--memory 24 --slice K1 --slice K2.1 --l-freq 3 --h-freq 25"
BAND = 3, 25  # Hz, in which the predictions are scored
RUN_UP = 30  # steps of each held-out trial that are not scored
NEIGHBOURS = ["target", "left", "right", "up", "down"]


class Case(NamedTuple):
    label: str
    recording: Path
    log: pd.DataFrame  # of the inputs, with trial and onset
    n_fitted: int  # the first trials; the others are held out
    sensor: str
    trigger: str = ""


def cases(data: Path, more_people: Path | None) -> Iterator[Case]:
    folder = data / "cvep-continuous"
    log = pd.read_csv(folder / "frames.csv")
    yield Case(
        "Continuous, unfiltered", folder / "recording.vhdr", log, 14, "EEG4", "Stimulus/S  1"
    )
    people = dict.fromkeys(("01", "02"), data / "cvep-gold")
    for subject in ("03", "04", "05") if more_people else ():
        write_subject(subject, more_people)
        people[subject] = more_people
    for subject, folder in people.items():
        log = pd.read_csv(folder / f"sub-{subject}_log.tsv", sep="\t").drop(columns="code")
        yield Case(
            f"Gold codes, person {subject}", folder / f"sub-{subject}-epo.fif", log, 30, "Oz"
        )
    for subject in ("01", "02"):
        log = pd.read_csv(data / f"cvep-grid/sub-{subject}_log.tsv", sep="\t").drop(columns="code")
        recording = data / f"cvep-gold/sub-{subject}-epo.fif"
        five = log[["trial", "onset", *NEIGHBOURS]]
        yield Case(f"Grid of 5 inputs, person {subject}", recording, five, 75, "Oz")
        yield Case(f"Grid of 9 inputs, person {subject}", recording, log, 75, "Oz")


def held_out_r(kernels: vk.Kernels, case: Case, folder: Path) -> float:
    """Between the held-out trials, not averaged, and their reconstructions, both in the band."""
    case.log.to_csv(folder / "whole.csv", index=False)
    stimulus, inst = vk.read_stimulus_log(folder / "whole.csv"), vk.read_recording(case.recording)
    if case.trigger:
        stimulus = vk.align(inst, stimulus, trigger=case.trigger)
    sfreq, samples = inst.info["sfreq"], inst.get_data(case.sensor)
    pairs = []
    for number, trial in enumerate(np.unique(stimulus.trials)[case.n_fitted :], case.n_fitted):
        steps = stimulus.trials == trial
        shown = vk.Stimulus(stimulus.states[steps], names=stimulus.names, history="rest")
        predicted = kernels.reconstruct(shown)["all"].pick(case.sensor)
        rate, n_points = predicted.info["sfreq"], len(predicted.times) // steps.sum()
        onsets = stimulus.onsets[steps] - (0 if case.trigger else stimulus.onsets[steps][0])
        times = (onsets[:, None] + np.arange(n_points) / rate).ravel()
        row = mne.filter.filter_data(
            samples[0] if case.trigger else samples[number, 0], sfreq, *BAND
        )
        measured = np.interp(times, np.arange(len(row)) / sfreq, row)
        both = np.array([measured, mne.filter.filter_data(predicted.data[0], rate, *BAND)])
        pairs.append(both[:, RUN_UP * n_points :])
    return float(np.corrcoef(np.concatenate(pairs, axis=1))[0, 1])


def accuracy(data: Path, more_people: Path | None) -> None:
    print("| Recording | Chosen | r, bare | r, expert | Share | CPU time over the expert's |")
    print("|---|---|---|---|---|---|")
    for case in cases(data, more_people):
        with tempfile.TemporaryDirectory() as name:
            folder, recording = Path(name), case.recording
            case.log[case.log["trial"] <= case.n_fitted].to_csv(folder / "log.csv", index=False)
            if not case.trigger:
                recording = folder / "fitted-epo.fif"
                mne.read_epochs(case.recording)[: case.n_fitted].save(recording)
            command = ["-m", "vepkernels", "fit", str(recording), "log.csv", "--out"]
            flags = EXPERT.split() + (["--trigger", case.trigger] if case.trigger else [])
            times = [
                measure([*command, "bare"], folder),
                measure([*command, "expert", *flags], folder),
            ]
            bare, expert = (
                vk.read_kernels(next(folder.glob(f"{out}/*kernels.h5")))
                for out in ("bare", "expert")
            )
            ours, theirs = (held_out_r(one, case, folder) for one in (bare, expert))
        chosen = f"memory {bare.memory}, {len(bare.signatures) - 1} slices"
        ratios = f"{ours / theirs:.0%} | {times[0].cpu / times[1].cpu:.1f}"
        print(f"| {case.label} | {chosen} | {ours:.3f} | {theirs:.3f} | {ratios} |", flush=True)


def adapting(states: np.ndarray, n_points: int) -> np.ndarray:
    """µV: each input evokes a wave of its own, which its three last steps weaken. They add."""
    times = np.arange(3 * n_points) / n_points
    wave = 30 * np.sin(2.5 * np.pi * times) * times * np.exp(1 - 2 * times)
    drive = np.zeros(len(states) * n_points)
    for column in states.T:
        recent = np.convolve(column, [0, 0.6, 0.3, 0.15])[: len(column)]
        drive[::n_points] += column / (1 + 2 * recent)
    return np.convolve(drive, wave)[: len(drive)]


def simulated(background: Background, folder: Path, seed: int, design: str) -> tuple[Path, Path]:
    rng, n_points = np.random.default_rng(seed), 16
    noise = background.recorded.copy().pick(background.recorded.ch_names[1::2])
    step = n_points / noise.info["sfreq"]
    if design == "the paper's":
        shown = vk.design_stimulus(2, memory=4, step=step, repeats=5)
        states, trials = shown.states, shown.trials
    else:
        states, trials = rng.integers(0, 2, (1400, 2)), np.arange(1400) // 100
    response = adapting(states, n_points) * (design != "no response")
    start = rng.integers(noise.n_times - len(response))
    data = noise.get_data(start=start, stop=start + len(response))
    data += background.on_scalp(response, noise.ch_names)
    mne.io.RawArray(data, noise.info).save(folder / "run_raw.fif", overwrite=True)
    log = pd.DataFrame(states, columns=["a", "b"])
    log.assign(trial=trials, onset=step * np.arange(len(log))).to_csv(
        folder / "log.csv", index=False
    )
    return folder / "run_raw.fif", folder / "log.csv"


def with_idle_input(data: Path, folder: Path, seed: int) -> tuple[Path, Path]:
    """Ten real trials, and beside their code a second input that was never shown."""
    rng, subject = np.random.default_rng(seed), f"sub-0{1 + seed % 2}"
    first = rng.integers(90)
    epochs = mne.read_epochs(data / f"cvep-gold/{subject}-epo.fif")[first : first + 10]
    mne.EpochsArray(epochs.get_data(), epochs.info).save(folder / "run-epo.fif", overwrite=True)
    log = pd.read_csv(data / f"cvep-gold/{subject}_log.tsv", sep="\t").drop(columns="code")
    log = log[log["trial"].between(first + 1, first + 10)]
    log.assign(b=rng.integers(0, 2, len(log))).to_csv(folder / "log.csv", index=False)
    return folder / "run-epo.fif", folder / "log.csv"


def alarms(data: Path, n_experiments: int) -> None:
    background = Background(str(data / "background-eeg/eeglab_data.set"))
    print("| Data | Any response | Response to b | Mutual response | Mutual p ≤ 0.05 |")
    print("|---|---|---|---|---|")
    for design in ("no response", "coin flips", "the paper's", "idle input"):
        counts: Counter[str] = Counter()
        for seed in range(n_experiments):
            with tempfile.TemporaryDirectory() as name:
                if design == "idle input":
                    files = with_idle_input(data, Path(name), seed)
                else:
                    files = simulated(background, Path(name), seed, design)
                result = vk.run_participant(vk.suggest_config(*files))
            verdicts = judge(result.conditions[0])
            answers = verdicts.response, verdicts.inputs["b"].answer, verdicts.mutual.answer
            counts.update(str(at) for at, one in enumerate(answers) if one == Answer.FOUND)
            counts["3"] += (verdicts.mutual.p_value or 1) <= 0.05
        cells = " | ".join(f"{counts[str(at)]} of {n_experiments}" for at in range(4))
        print(f"| {design} | {cells} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("part", choices=["accuracy", "alarms"])
    parser.add_argument("--more-people", type=Path, help="where to fetch persons 03 to 05 to")
    parser.add_argument("--experiments", type=int, default=60)
    asked = parser.parse_args()
    mne.set_log_level("error")
    if asked.part == "accuracy":
        accuracy(asked.data.resolve(), asked.more_people and asked.more_people.resolve())
    else:
        alarms(asked.data, asked.experiments)


if __name__ == "__main__":
    main()
