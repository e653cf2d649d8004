"""With no log, the recording's own codes give the stimulus."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.timing import assert_same_kernels, errors, make_run

RUN = make_run()
STATES = {1: [0, 0], 2: [1, 0], 3: [0, 1], 4: [1, 1]}


def coded(steps=slice(None)):
    return RUN.raw(RUN.onsets[steps], RUN.codes[steps])


def assert_true_states(stimulus):
    steps = np.searchsorted(RUN.onsets, stimulus.onsets - 1e-6)
    np.testing.assert_allclose(stimulus.onsets, RUN.onsets[steps], rtol=0, atol=1e-9)
    np.testing.assert_array_equal(stimulus.states, RUN.states[steps])


def test_a_code_at_every_step():
    raw = coded()
    stimulus = vk.stimulus_from_events(raw, STATES, names=["figure", "background"])
    assert (stimulus.names, stimulus.step) == (("figure", "background"), pytest.approx(0.02))
    np.testing.assert_array_equal(stimulus.trials, RUN.trials)
    assert_same_kernels(raw, stimulus)


def test_named_annotations_between_samples():
    run = make_run(1 / 59.94, 1000.0, n_inputs=1)
    labels = np.array(["dark", "light"])[run.states[:, 0]]
    raw = make_run(sfreq=1000.0).raw([])
    raw.set_annotations(mne.Annotations(np.round(run.onsets, 3), 0, labels))
    assert errors(vk.stimulus_from_events(raw, {"dark": 0, "light": 1}), run).max() < 1e-4


def test_codes_at_changes_alone():
    raw = coded(RUN.marked("changes"))
    stimulus = vk.stimulus_from_events(raw, STATES, step=0.02)
    assert_true_states(stimulus)
    assert len(stimulus) > 990  # how long a trial's last state held is unknown
    assert_same_kernels(raw, stimulus)
    with pytest.raises(vk.InputError, match="Give step="):
        vk.stimulus_from_events(raw, STATES)
    with pytest.raises(vk.InputError, match="cannot be cyclic"):
        vk.stimulus_from_events(raw, STATES, step=0.02, history="cyclic")


@pytest.mark.parametrize("history", ["unknown", "rest"])
@pytest.mark.parametrize("lost", [[50], [50, 51], range(50, 56)])
def test_a_lost_code_is_never_guessed(lost, history):
    raw = coded(np.delete(np.arange(1000), lost))
    stimulus = vk.stimulus_from_events(raw, STATES, history=history)
    assert len(stimulus) == 1000 - len(lost)
    assert_true_states(stimulus)
    assert_same_kernels(raw, stimulus)


def test_a_lost_first_code_casts_doubt_on_a_known_history():
    with pytest.warns(RuntimeWarning, match="from 199 to 200 steps"):
        vk.stimulus_from_events(coded(slice(1, None)), STATES, history="rest")


def test_stray_codes():
    raw = RUN.raw([*RUN.onsets, 0.3, RUN.onsets[70] + 0.006], [*RUN.codes, 4, 4])
    stimulus = vk.stimulus_from_events(raw, STATES)
    assert_true_states(stimulus)
    assert_same_kernels(raw, stimulus)


def test_a_lost_change_that_shows_gives_a_warning():
    changes = RUN.marked("changes")
    codes = RUN.codes[changes]
    raw = coded(np.delete(changes, 21 + np.argmax(codes[20:-2] == codes[22:])))
    with pytest.warns(RuntimeWarning, match="triggers were lost"):
        stimulus = vk.stimulus_from_events(raw, STATES, step=0.02)
    assert_true_states(stimulus)
    assert_same_kernels(raw, stimulus)


@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        ({1: [0, 0], 2: [1, 0], 3: [0, 1]}, {}, "lists every code"),
        ({1: [0, 0], 2: [1, 0], 3: [0, 1]}, {"step": 0.02}, "lists every code"),
        ({1: [0, 0], 2: [1]}, {}, "Trigger 2 has the state"),
        ({1: 0, 2: -1}, {}, "Trigger 2 has the state"),
        ([1, 2], {}, "each trigger one state"),
        ({7: 0, 8: 1}, {}, "holds the codes 1, 2, 3, 4"),
        (STATES, {"step": 0.033}, "do not keep a step"),
        (STATES, {"step": 0.01}, "do not keep a step"),
        (STATES, {"pause": -1}, "pause must be"),
    ],
)
def test_refusals(states, options, message):
    with pytest.raises(vk.InputError, match=message):
        vk.stimulus_from_events(coded(), states, **options)
