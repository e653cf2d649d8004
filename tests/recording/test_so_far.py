"""Placing the start of a log in a recording that is still going on."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from vepkernels.recording.so_far import align_so_far, steps_so_far

SFREQ, STEP = 200, 0.1
LOG = vk.design_stimulus(2, memory=4, step=STEP, repeats=2, longest_trial=7)


def recording(seconds, marks, self_paced=False, lost=()):
    """The recording, and the true onsets of the steps that have ended."""
    trial = LOG.schedule.trial_index
    onsets = 3.2 + LOG.onsets + self_paced * np.cumsum([0, 1.5, 0.2, 3, 1, 2, 0.7, 4])[trial]
    first = LOG.schedule.step_in_trial == 0
    changes = first | np.append(True, np.diff(LOG.states, axis=0).any(axis=1))
    marked = {"steps": first | ~first, "trials": first, "changes": changes}[marks]
    times = np.delete(onsets[marked], lost)
    raw = mne.io.RawArray(np.zeros((1, round(seconds * SFREQ))), mne.create_info(1, SFREQ, "eeg"))
    raw.set_annotations(mne.Annotations(times[times < seconds - 0.01], 0, "go"))
    return raw, onsets[onsets + STEP <= seconds + 1e-6]


@pytest.mark.parametrize("marks", ["steps", "trials", "changes"])
@pytest.mark.parametrize("self_paced", [False, True])
@pytest.mark.parametrize("seconds", [6.05, 11.0, 33.33, 90])
def test_the_steps_so_far_are_placed(marks, self_paced, seconds):
    raw, onsets = recording(seconds, marks, self_paced)
    found = align_so_far(raw, LOG, trigger="go", per_trial=self_paced)
    np.testing.assert_allclose(found.onsets, onsets, atol=1e-3)
    np.testing.assert_array_equal(found.states, LOG.states[: len(onsets)])


@pytest.mark.parametrize("seconds", [28.5, 33.33])
def test_lost_triggers_shift_nothing(seconds):
    raw, onsets = recording(seconds, "steps", lost=[5, 80, 81, 150])
    found = align_so_far(raw, LOG, trigger="go")
    assert len(found) >= len(onsets) - 4
    np.testing.assert_allclose(found.onsets, onsets[: len(found)], atol=1e-3)


def test_the_triggers_of_another_experiment_are_refused():
    raw, _ = recording(30, "steps")
    raw.set_annotations(mne.Annotations(np.arange(1, 29, 0.37), 0, "go"))
    with pytest.raises(vk.InputError, match="trigger"):
        align_so_far(raw, LOG, trigger="go", marks="trials")


def test_epochs_take_the_first_trials_and_a_cut_trial_is_not_cyclic():
    epochs = mne.EpochsArray(np.zeros((3, 1, 1400)), mne.create_info(1, SFREQ, "eeg"))
    assert steps_so_far(epochs, LOG).schedule.n_trials == 3
    cyclic = vk.Stimulus(LOG.states, step=STEP, history="cyclic")
    start = steps_so_far(recording(6, "steps")[0], cyclic)
    assert (len(start), start.history) == (60, "unknown")
