"""What the pooled tests must find: a real non-linearity, and responses among artifacts."""

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.systems import make_raw, paper_stimulus
from vepkernels.analysis.inference.response import response_test

MODEL = {"memory": 4, "order": 2}
CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
STIMULUS = paper_stimulus(2, step=0.1)
POINTS = 8


def record(mutual, seed=0, bursts=0, own=3.0, n_sensors=12):
    """Responses in white noise, with bursts of 300 times that noise."""
    rng, states = np.random.default_rng(seed), STIMULUS.states
    drive = own * states.sum(axis=1) + mutual * states.prod(axis=1)
    data = np.einsum("c,s,p->csp", np.linspace(1, 0, n_sensors), drive, np.hanning(POINTS))
    data += rng.standard_normal(data.shape)
    for start in rng.integers(len(states) - 2, size=bursts):
        data[:, start : start + 2] += 300 * rng.standard_normal((n_sensors, 2, POINTS))
    return make_raw(1e-6 * data, POINTS / STIMULUS.step)


def pooled(raw, stimulus=STIMULUS, **model):
    options = {"method": "pooled", "n_permutations": 200, "rng": 0}
    return vk.interaction_test(raw, stimulus, **model or MODEL, **options).p_value


def test_bursts_neither_hide_a_response_nor_make_one():
    assert pooled(record(0.8, bursts=12)) <= 0.01
    assert sum(pooled(record(0, seed, bursts=12)) <= 0.05 for seed in range(10)) <= 2


def test_bursts_do_not_hide_the_self_responses():
    found = response_test(record(0, bursts=12, own=0.3, n_sensors=40), STIMULUS, memory=4, rng=0)
    assert max(found.values()) <= 0.01


@pytest.mark.filterwarnings("ignore:No single sensor")
def test_bursts_do_not_hide_a_difference():
    first, second = (
        vk.fit_kernels(record(mutual, seed, bursts=2), STIMULUS, **MODEL, errors=True)
        for seed, mutual in enumerate([2, 0])
    )
    sides = first.reconstruct(CYCLE), second.reconstruct(CYCLE)
    test = vk.contrast(*sides, method="pooled", n_permutations=200, rng=0)
    assert test.p_value <= 0.01
    assert test.pointwise.p_value > 0.05


def test_a_response_is_found_beneath_fifty_strong_sources_of_noise():
    raw, rng = record(0.7, n_sensors=70), np.random.default_rng(1)
    sources = 30e-6 * rng.standard_normal((70, 50)) @ rng.standard_normal((50, raw.n_times))
    assert pooled(mne.io.RawArray(raw.get_data() + sources, raw.info, verbose="error")) <= 0.01


def test_dealt_flashes_interact_as_one_input_does_with_itself(shared):
    """Each real flash goes at random to one of two inputs, so the answer is known."""
    folder = shared / "data/cvep-gold"
    epochs = mne.read_epochs(folder / "sub-01-epo.fif", verbose="error")[:40]
    log = pd.read_csv(shared / "data/cvep-grid/sub-01_log.tsv", sep="\t")[: 40 * 630]
    lit, trials = log.target.to_numpy(), log.trial.to_numpy()
    first = np.random.default_rng(0).integers(2, size=len(lit))
    dealt = np.column_stack([lit * first, lit * (1 - first)])
    mutual = [((0,), (1,)), ((1,), (0,))]
    model = {"memory": 24, "slices": [((0,), ()), ((), (0,)), ((0, 1), ()), ((), (0, 1)), *mutual]}

    one, two = (vk.Stimulus(x, step=1 / 60, trials=trials) for x in (lit[:, None], dealt))
    own = vk.fit_kernels(epochs, one, memory=24, slices=[((0,),), ((0, 1),)], picks="Oz")
    kernels = vk.fit_kernels(epochs, two, **model, picks="Oz")
    found = np.mean([kernels.get_slice(signature).data for signature in mutual], axis=0)
    expected = own.get_slice(((0, 1),)).data
    assert np.linalg.norm(found - expected) < 0.2 * np.linalg.norm(expected)

    ten = trials < trials[0] + 10
    assert (
        pooled(epochs[:10], vk.Stimulus(dealt[ten], step=1 / 60, trials=trials[ten]), **model)
        <= 0.005
    )
