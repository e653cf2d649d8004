"""A simulated study, as a BIDS data set."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

import mne
import mne_bids
import pandas as pd

from ...atomic import check_free, holds, keep_aside
from ...simulate.experiment import COUPLING, Participant
from ...stimulus.stimulus import Stimulus, changed
from ..commands.console import progress_bar
from .participant import planned_runs

CONFIG_NAME = "study.toml"
_ACQUISITIONS = {"mseq": "mseq", "both-regions": "periodic"}
_N_BAD = 2
_NAME = "Simulated figure/ground study"
_SIMULATED = "These data are simulated"
_DELAYS = {"control": 0.0, "patient": 3 / 108}  # seconds: whole samples at either rate


def write_study(
    folder: Path,
    n_subjects: int,
    overwrite: bool,
    *,
    full: bool = False,
    couplings: Mapping[str, float] = COUPLING,
    every_sensor: int = 1,
) -> Path:
    """Write the subjects, each with gains, latencies and bad sensors of their own."""
    is_demo = holds(folder / "dataset_description.json", _NAME)
    check_free(folder / "dataset_description.json", overwrite, is_ours=is_demo)
    for path in () if is_demo else (*folder.glob("participants.*"), *folder.glob("sub-*")):
        check_free(path, overwrite, is_ours=False)
    check_free(folder / CONFIG_NAME, overwrite, is_ours=holds(folder / CONFIG_NAME, _SIMULATED))
    folder.mkdir(parents=True, exist_ok=True)
    # First, so that a demo that was killed is still known for one.
    mne_bids.make_dataset_description(path=folder, name=_NAME, overwrite=True, verbose="error")
    people = []
    with progress_bar(n_subjects) as begin:
        for number in range(1, n_subjects + 1):
            begin(f"Simulating sub-{number:02}")
            person = Participant(sfreq=432.0 if full else 108.0, variation=1.0, rng=number)
            sensors = person.info.ch_names[::every_sensor]
            bads = person.rng.choice(sensors, _N_BAD, replace=False).tolist()
            cohort = list(_DELAYS)[(number - 1) % len(_DELAYS)]
            for condition, coupling in couplings.items():
                task = condition.lower().replace(" ", "")
                path = mne_bids.BIDSPath(f"{number:02}", task=task, datatype="eeg", root=folder)
                for name, stimulus in planned_runs(6 if full else 2, 20 if full else 4):
                    if name in _ACQUISITIONS:
                        raw, shown = person.record(stimulus, coupling, blinks=True)
                        shown = changed(shown, onsets=shown.schedule.clock.onsets - _DELAYS[cohort])
                        raw.pick(sensors).apply_function(lambda data: 20 * data, bads)
                        raw.info["bads"] = bads
                        _write_run(raw, shown, path.update(acquisition=_ACQUISITIONS[name]))
            people.append((f"sub-{number:02}", cohort, person.rng.integers(20, 60)))
    table = pd.DataFrame(people, columns=["participant_id", "group", "age"])
    table.to_csv(folder / "participants.tsv", sep="\t", index=False)
    config, text = folder / CONFIG_NAME, (files(__package__) / CONFIG_NAME).read_bytes()
    if config.exists() and config.read_bytes() != text:
        keep_aside(config)
    config.write_bytes(text)
    return config


def _write_run(raw: mne.io.BaseRaw, shown: Stimulus, path: mne_bids.BIDSPath) -> None:
    options = {"format": "BrainVision", "allow_preload": True, "overwrite": True}
    mne_bids.write_raw_bids(raw.set_annotations(None), path, **options, verbose="error")
    events = pd.DataFrame({"onset": shown.onsets, "duration": shown.step, "trial": shown.trials})
    events[list(shown.names)] = shown.states
    target = path.copy().update(suffix="events", extension=".tsv")
    events.to_csv(target.fpath, sep="\t", index=False)
