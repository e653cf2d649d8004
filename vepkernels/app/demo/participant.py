"""The recordings, logs and configuration of one simulated participant."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...atomic import check_free, holds, keep_aside, staging
from ...simulate.experiment import COUPLING, CYCLES, INPUTS, STEP, Participant
from ...stimulus.design.stimuli import design_stimulus, periodic_stimulus
from ...stimulus.logs import write_stimulus_log
from ...stimulus.stimulus import Stimulus, changed
from ..commands.console import progress_bar
from ..config.schema import file_stems
from ..participant.outputs import Folder

CONFIG_NAME = "config.toml"
# A copy that was adapted to a real experiment has lost one of these, and is not ours to replace.
_MARKS = ("These data are simulated: dipoles", "data/no-gap_mseq_raw.fif")
_PERIODS = (5, 4)  # steps, of the figure and the background: 0.4 and 0.5 Hz
_LOG_CLOCK_START = 3418.75  # seconds
_LOG_CLOCK_RATE = 1 + 30e-6
_LOG_JITTER = 3e-4  # seconds


def write_demo(folder: Path, full: bool, overwrite: bool) -> Path:
    """Write recordings, logs and a configuration, and return the configuration's path."""
    config = folder / CONFIG_NAME
    is_demo = all(holds(config, mark) for mark in _MARKS)
    check_free(config, overwrite, is_ours=is_demo)
    Folder(folder).check_free(overwrite, [Folder(folder).report.name])
    person = Participant(sfreq=432.0 if full else 108.0, rng=0)
    shared = [*planned_runs(6 if full else 3, 20 if full else 6)]
    runs = [(condition, *run) for condition in COUPLING for run in shared]
    tagged = periodic_stimulus(periods=_PERIODS, step=STEP, names=INPUTS, n_cycles=7, n_trials=4)
    runs.append(("No Gap", "two-frequencies", tagged))
    with (
        staging(folder, overwrite, ours=None if is_demo else ()) as scratch,
        progress_bar(len(runs)) as begin,
    ):
        (scratch / "data").mkdir()
        for condition, name, stimulus in runs:
            begin(f"Simulating {condition}, {name}")
            # The shorter recording is quieter, so that its figures are as clear.
            noise = 3e-6 if full else 2e-6
            raw, shown = person.record(stimulus, COUPLING[condition], noise=noise, blinks=True)
            stem = scratch / "data" / f"{file_stems(COUPLING)[condition]}_{name}"
            _write_run(raw, shown, stem, person.rng)
            del raw
        text = (files(__package__) / CONFIG_NAME).read_bytes()
        (scratch / CONFIG_NAME).write_bytes(text)
        if is_demo and config.read_bytes() != text:
            keep_aside(config)
    return config


def planned_runs(n_passes: int, n_periodic_trials: int) -> Iterator[tuple[str, Stimulus]]:
    """The m-sequence run and the periodic runs of one condition, by file stem."""
    yield "mseq", design_stimulus(INPUTS, memory=4, step=STEP, longest_trial=35, repeats=n_passes)
    for name, stem in file_stems(CYCLES).items():
        options: dict[str, Any] = {"n_cycles": 10, "n_trials": n_periodic_trials}
        yield stem, periodic_stimulus(CYCLES[name], step=STEP, names=INPUTS, **options)


def _write_run(raw: mne.io.BaseRaw, shown: Stimulus, stem: Path, rng: np.random.Generator) -> None:
    raw.save(f"{stem}_raw.fif", verbose="error")
    # The stimulus computer has a clock of its own.
    stamps = _LOG_CLOCK_START + _LOG_CLOCK_RATE * shown.schedule.clock.onsets
    stamps += _LOG_JITTER * rng.standard_normal(len(shown))
    write_stimulus_log(changed(shown, onsets=stamps.round(4)), Path(f"{stem}.tsv"))
