"""Cross-validation against a slow refit of every fold, and what "auto" makes of it."""

import numpy as np
import pytest

import vepkernels as vk
from benchmarks import model_choice
from benchmarks.uncertainty import Background
from tests.helpers.experiments import random_run
from tests.helpers.systems import KnownSystem, all_signatures, make_raw, paper_stimulus, s_matrix
from vepkernels.core.errors import NoResponseWarning


def noisy(system, stimulus, noise=2e-6, seed=0):
    clean = system.respond(stimulus)
    return clean + noise * np.random.default_rng(seed).standard_normal(clean.shape)


def recorded(responses, stimulus):
    return make_raw(responses, responses.shape[2] / stimulus.step)


def refit_each_trial(responses, stimulus, memory, order, scored):
    """The scores of one sensor's responses (steps, points), leaving out one trial at a time.

    Memories are compared on the same steps, in training too: those that the longest can use.
    """
    matrix = s_matrix(stimulus, all_signatures(2, memory, order), memory)[0]
    kept = scored & np.isfinite(responses).all(axis=1)
    parts = []
    for trial in np.unique(stimulus.trials):
        training, held = kept & (stimulus.trials != trial), kept & (stimulus.trials == trial)
        predicted = matrix[held] @ np.linalg.lstsq(matrix[training], responses[training])[0]
        mean = responses[training].mean(axis=0)
        parts.append([responses[held] - mean, predicted - mean])
    y, p = (np.concatenate(side).ravel() for side in zip(*parts, strict=True))
    return y @ p / np.sqrt((y @ y) * (p @ p)), 1 - ((y - p) ** 2).sum() / (y @ y)


@pytest.mark.parametrize("coding", ["B01", "B1m1"])
@pytest.mark.parametrize("order", [1, 2, None])
def test_scores_equal_those_of_a_refit_for_each_trial(coding, order):
    stimulus = random_run(n_trials=12)
    responses = noisy(KnownSystem(memory=2, order=2), stimulus)
    responses[1, 5::7, 2] = np.nan
    found = vk.cross_validate(
        recorded(responses, stimulus),
        stimulus,
        memory=2 if order is None else [1, 2, 3],
        order=order,
        folds="trials",
        coding=coding,
    )
    table = found.to_data_frame()
    scored = np.arange(len(stimulus)) % 40 >= table["memory"].max() - 1
    assert found.n_steps == scored.sum() and set(table["status"]) == {"scored"}
    for row in table.itertuples():
        sensor = responses[int(row.ch_name[1:]) - 1]
        expected = refit_each_trial(sensor, stimulus, row.memory, order, scored)
        assert (row.r_inputs, row.gain) == pytest.approx(expected, abs=1e-9)


def test_the_ceiling_is_the_score_of_the_true_response():
    stimulus, system = paper_stimulus(passes=6), KnownSystem(order=2)
    responses = noisy(system, stimulus, noise=4e-6)
    found = vk.cross_validate(recorded(responses, stimulus), stimulus, memory=4, order=2)
    centred = [x - x.mean(axis=1, keepdims=True) for x in (responses, system.respond(stimulus))]
    true = [np.corrcoef(y.ravel(), p.ravel())[0, 1] for y, p in zip(*centred, strict=True)]
    assert found.to_data_frame()["ceiling"].tolist() == pytest.approx(true, abs=0.02)


def test_without_repeats_there_is_no_ceiling():
    stimulus = random_run(n_trials=20)
    raw = recorded(noisy(KnownSystem(memory=2, order=1), stimulus), stimulus)
    table = vk.cross_validate(raw, stimulus, memory=12, order=1).to_data_frame()
    assert table["ceiling"].isna().all() and table["r_inputs"].min() > 0.1


@pytest.mark.parametrize(("memory", "order"), [(1, 1), (5, 1), (2, 2), (3, 3)])
def test_auto_fits_the_true_model(memory, order):
    stimulus, system = random_run(n_trials=50), KnownSystem(memory=memory, order=order)
    raw = recorded(noisy(system, stimulus), stimulus)
    kernels = vk.fit_kernels(raw, stimulus, memory="auto", order="auto")
    assert kernels.memory == memory and set(kernels.signatures) == set(system.signatures)


def test_auto_finds_the_model_in_real_noise(shared):
    background = Background(shared / "data/background-eeg/eeglab_data.set")
    verdicts = [model_choice.verdict(background, 2, 2, 10.0, seed) for seed in range(2)]
    assert verdicts == ["right"] * 2


def test_a_shuffled_log_predicts_nothing():
    stimulus = random_run(n_trials=20)
    raw = recorded(noisy(KnownSystem(memory=2, order=2), stimulus), stimulus)
    states = np.random.default_rng(0).permutation(stimulus.states)
    shuffled = vk.Stimulus(states, step=stimulus.step, trials=stimulus.trials)
    assert not vk.cross_validate(raw, stimulus, memory=2).predicts_nothing
    found = vk.cross_validate(raw, shuffled, memory=2)
    assert found.predicts_nothing and found.to_data_frame()["r_inputs"].abs().max() < 0.06
    with pytest.warns(NoResponseWarning):
        vk.fit_kernels(raw, shuffled, memory="auto", order=1)


def test_a_model_that_a_fold_cannot_determine_is_marked_or_refused():
    stimulus = paper_stimulus(passes=1)
    raw = recorded(noisy(KnownSystem(order=1), stimulus), stimulus)
    table = vk.cross_validate(raw, stimulus, memory=4, order=[1, None]).to_data_frame()
    assert table.groupby("n_kernels")["status"].first().to_dict() == {
        9: "scored",
        256: "undetermined",
    }
    with pytest.raises(vk.InputError, match="once a fold is held out"):
        vk.cross_validate(raw, stimulus, memory=4)
