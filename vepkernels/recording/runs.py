"""Runs: recordings, each with its stimulus, that are analysed together."""

from typing import Any, TypeAlias

import mne
import numpy as np

from ..core.errors import InputError, listing, warn
from ..stimulus.stimulus import Stimulus, with_inputs
from .duplicates import RunSamples, is_repeated
from .sensors import pending_projectors

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs


def as_runs(inst: Any, stimulus: Any) -> tuple[list[Recording], list[Stimulus]]:
    """One recording and one stimulus per run, their inputs in the same order. None is repeated."""
    insts = list(inst) if isinstance(inst, list | tuple) else [inst]
    stimuli = list(stimulus) if isinstance(stimulus, list | tuple) else [stimulus]
    if not insts or not all(isinstance(one, Recording) for one in insts):
        raise InputError("Give the recording as an MNE Raw or Epochs, or a list of them.")
    if len(stimuli) != len(insts) or not all(isinstance(one, Stimulus) for one in stimuli):
        raise InputError(f"Give one Stimulus for each of the {len(insts)} recording(s).")
    stimuli = [with_inputs(one, stimuli[0].names) for one in stimuli]
    runs: list[RunSamples] = []
    for number, pair in enumerate(zip(insts, stimuli, strict=True), 1):
        run = RunSamples(number, *pair)
        if not any(is_repeated(run, earlier) for earlier in runs):
            runs.append(run)
    if len(runs) > 1:
        _check_references(runs)
    return [run.inst for run in runs], [run.stimulus for run in runs]


def _check_references(runs: list[RunSamples]) -> None:
    """An Info does not say which reference was set, but the samples show some."""
    seen: dict[str, int] = {}
    for run in runs:
        info = run.inst.info
        names = np.array(info.ch_names)[mne.pick_types(info, eeg=True)].tolist()
        if len(names) < 3 or pending_projectors(info) or not info["custom_ref_applied"]:
            continue
        if (data := run.glimpse(names)).any():
            flat = listing(np.array(names)[~data.any(axis=1)])
            is_average = np.abs(data.sum(axis=0)).max() < 1e-4 * np.abs(data).max()
            seen.setdefault("the average" if is_average else flat, run.number)
    if len(known := [f"{to} in run {number}" for to, number in seen.items() if to]) > 1:
        warn(f"The EEG reference differs: {listing(known)}. Give every run the same one.")
