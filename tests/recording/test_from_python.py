"""Triggers that come from Python, and logs that go from it to the presenter."""

import runpy

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vepkernels as vk
from tests.stimuli.lab import STIMULI
from vepkernels.app import cli

DESIGN = vk.design_stimulus(["a", "b"], memory=2, step=0.1, repeats=4, longest_trial=2)
STARTS = DESIGN.schedule.trial_starts


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".mat"])
def test_the_presenter_reads_a_saved_stimulus(suffix, tmp_path):
    path = tmp_path / f"log{suffix}"
    DESIGN.save(str(path))
    shown = runpy.run_path(str(STIMULI / "schedule.py"))["read_log"](path)
    assert shown.names == ["a", "b"]
    assert_array_equal(shown.states, DESIGN.states)
    assert_allclose(shown.onsets, DESIGN.onsets)
    with pytest.raises(FileExistsError):
        DESIGN.save(path)
    vk.Stimulus([0, 1, 1, 0], step=0.5, trials=list("xxyy")).save(path, overwrite=True)
    assert vk.read_stimulus_log(path).schedule.trial_index.tolist() == [0, 0, 1, 1]


def test_a_saved_design_is_that_of_the_command(tmp_path):
    flags = "--input a --input b --memory 2 --step 0.1 --repeats 4 --longest-trial 2"
    assert cli.main(["design", *flags.split(), "--out", str(tmp_path / "command.csv")]) == 0
    DESIGN.save(tmp_path / "script.csv")
    assert (tmp_path / "script.csv").read_bytes() == (tmp_path / "command.csv").read_bytes()


def test_a_stimulus_that_cannot_be_shown_is_not_saved(tmp_path):
    with pytest.raises(vk.InputError, match="how long a step lasts"):
        vk.Stimulus([0, 1]).save(tmp_path / "log.csv")
    with pytest.raises(vk.InputError, match=r"\.csv"):
        DESIGN.save(tmp_path / "log.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def raw():
    info = mne.create_info(["Oz"], 100, "eeg")
    return mne.io.RawArray(np.zeros((1, 4000)), info, first_samp=12345, verbose="error")


def events_of(raw, onsets, codes):
    samples = raw.first_samp + np.rint(100 * (onsets + 3)).astype(int)
    return np.column_stack(np.broadcast_arrays(samples, 0, codes))


def test_events_count_from_the_first_sample_as_in_mne(raw):
    at_trials = events_of(raw, DESIGN.onsets[STARTS], 7)
    at_steps = events_of(raw, DESIGN.onsets, 1 + DESIGN.states @ [1, 2])
    presses = events_of(raw, np.array([0.33, 4.44]), 9)
    for options in (
        {"events": at_trials},
        {"events": at_steps[::-1].tolist()},
        {"events": np.vstack([presses, at_trials]), "trigger": 7},
    ):
        assert_allclose(vk.align(raw, DESIGN, **options).onsets, DESIGN.onsets + 3, atol=1e-9)


def test_wrong_events_are_refused(raw):
    events = events_of(raw, DESIGN.onsets[STARTS], 7)
    for options, message in [
        ({}, "Give trigger="),
        ({"events": events - [raw.first_samp, 0, 0]}, "first_samp"),
        ({"events": events[:, 0]}, r"shape \(events, 3\)"),
        ({"events": (events, {"start": 7})}, "first result"),
        ({"events": events, "trigger": 8}, "Choose from: 7"),
        ({"events": events, "trigger": "start"}, "must be a code"),
        ({"events": events, "mask": 255}, "Leave"),
    ]:
        with pytest.raises(vk.InputError, match=message):
            vk.align(raw, DESIGN, **options)
