import pickle

import numpy as np
import pytest

import vepkernels as vk


def test_arguments_are_attributes():
    stimulus = vk.Stimulus([[0, 1], [1, 1], [0, 0]], onsets=[2.0, 2.5, 3.0], history="rest")
    assert stimulus.states.tolist() == [[0, 1], [1, 1], [0, 0]]
    assert stimulus.onsets.tolist() == [2.0, 2.5, 3.0]
    assert stimulus.step == pytest.approx(0.5)
    assert (stimulus.names, stimulus.history) == (("input1", "input2"), "rest")


def test_is_immutable_and_owns_its_arrays():
    states = np.array([[0], [1]], np.int8)
    stimulus = vk.Stimulus(states, step=1)
    states[0] = 1
    assert stimulus.states[0, 0] == 0
    with pytest.raises(AttributeError):
        stimulus.step = 2
    with pytest.raises(ValueError, match="read-only"):
        stimulus.states[0] = 1


def test_survives_the_trip_to_a_worker_process():
    stimulus = vk.Stimulus([0, 1, 1], step=0.5, trials=["a", "a", "b"], names=["flash"])
    assert repr(pickle.loads(pickle.dumps(stimulus))) == repr(stimulus)


@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        ([[1], [-1]], {}, "input 1 is -1 at step 2"),
        ([[0], [np.nan]], {}, "nan at step 2"),
        ([], {}, "shape"),
        ([[0, 1], [0]], {}, "steps, inputs"),
        ([0, 1], {"step": 0}, "positive"),
        ([0, 1], {"onsets": [0]}, "one value per step"),
        ([0, 1], {"onsets": [1, 0]}, "must rise"),
        ([0, 1], {"onsets": [0, np.nan]}, "no value at step 2"),
        ([[0, 1]], {"names": ["a", "a"]}, "different names"),
        ([0, 1], {"names": ["mutual"]}, "names a group"),
        ([0, 1], {"history": "cyclical"}, "Did you mean 'cyclic'"),
    ],
)
def test_bad_arguments_are_named(states, options, message):
    with pytest.raises(vk.InputError, match=message):
        vk.Stimulus(states, **options)
