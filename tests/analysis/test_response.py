"""The test of whether each input evokes a response."""

import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import make_raw, paper_stimulus
from vepkernels.analysis.inference.response import response_test


def record(stimulus, drive, seed=0):
    responses = np.einsum("c,s,p->csp", [1, 0.5, 0], drive, [0.5, 1, 0.5, 0.2])
    responses += np.random.default_rng(seed).standard_normal(responses.shape)
    return make_raw(1e-6 * responses, 4 / stimulus.step)


def test_a_silent_input_is_not_credited_with_the_response_of_another():
    stimulus = paper_stimulus(2, step=0.1)
    drive = np.convolve(stimulus.states[:, 0], [20, 10, -5])[: len(stimulus)]
    raws = (record(stimulus, drive, seed) for seed in range(30))
    first, second = np.transpose(
        [[*response_test(raw, stimulus, memory=4, rng=0).values()] for raw in raws]
    )
    assert first.max() <= 0.01
    assert np.sum(second <= 0.05) <= 4
    assert 0.35 < second.mean() < 0.65


def test_a_response_to_each_reversal_is_found_despite_rejected_steps():
    stimulus = paper_stimulus(2, step=0.1)
    raw = record(stimulus, np.abs(np.diff(stimulus.states[:, 1].astype(int), prepend=0)))
    raw.apply_function(lambda samples: samples + (np.arange(len(samples)) % 190 == 0), picks=0)
    found = response_test(raw, stimulus, memory=4, reject={"eeg": 1e-3}, rng=0)
    assert [p <= 0.05 for p in found.values()] == [False, True]


@pytest.mark.parametrize("memory", [1, 3])
def test_one_input_and_one_that_never_changes(memory):
    states = np.random.default_rng(0).integers(2, size=(600, 2)) * [1, 0]
    both, one = (vk.Stimulus(states[:, :n], step=0.1) for n in (2, 1))
    raw = record(one, states[:, 0])
    assert response_test(raw, one, memory=memory, rng=0) == {one.names[0]: 0.005}
    assert np.isnan(response_test(raw, both, memory=memory, rng=0)["input2"])


def test_many_inputs_are_refused_at_once():
    stimulus = vk.Stimulus(np.random.default_rng(0).integers(2, size=(4000, 103)), step=0.02)
    with pytest.raises(vk.InputError, match="each of 103 inputs"):
        response_test(record(stimulus, np.zeros(4000)), stimulus, memory=10)
