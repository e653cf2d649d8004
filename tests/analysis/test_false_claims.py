"""What keeps the interaction test from claiming a mutual response that is not there."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.systems import make_raw, paper_stimulus, two_taps
from vepkernels.analysis.blocks import distinct_steps
from vepkernels.core.flip_test.p_values import joint_p_value
from vepkernels.core.flip_test.residualize import FlipDesign, Residualizer
from vepkernels.core.flip_test.scores import Scores
from vepkernels.core.model import Model, build_model
from vepkernels.core.noise.nuisance import Nuisance
from vepkernels.core.signatures import is_mutual
from vepkernels.recording.steps import StepData

MODEL = {"memory": 4, "order": 2}
COLLISION = "Part of the mutual response may be a self response"


def additive(stimulus, weights, noise=0.05, seed=0, highpass=0.0):
    """The sum of each input's linear response, with these weights on its delays."""
    drive = np.convolve(stimulus.states.sum(axis=1), weights)[: len(stimulus)]
    responses = np.einsum("c,s,p->csp", [1, 0.5], drive, [0.5, 1, 0.5, 0.2])
    responses += noise * np.random.default_rng(seed).standard_normal(responses.shape)
    raw = make_raw(1e-6 * responses, 4 / stimulus.step)
    if highpass:
        raw.filter(highpass, None, verbose="error")
    return raw


def test_showings_are_matched_across_trials_and_cycles():
    code = two_taps()[:100]
    states = np.vstack([code, code, code[:50], 1 - code, code[10:70]])
    trials = np.repeat([0, 1, 2], [250, 100, 60])
    stimulus = vk.Stimulus(states, step=0.05, trials=trials, history="rest")
    data = StepData(additive(stimulus, [1]), stimulus, memory=4)
    which, first_trial = distinct_steps(data, 4)
    expected = np.r_[np.arange(250) % 100, np.arange(100, 200), np.arange(10, 70)]
    np.testing.assert_array_equal(which, expected)
    np.testing.assert_array_equal(first_trial, np.repeat([0, 1], 100))


def test_each_pattern_is_scaled_by_the_variance_that_it_keeps():
    stimulus, rng = paper_stimulus(1), np.random.default_rng(0)
    data = StepData(additive(stimulus, [1]), stimulus, memory=4)
    terms = Nuisance.of(data.trial, data.onsets, data.step, 1, 7.3, blocks=np.arange(256) // 20)
    own, tested = build_model("ab", 4, 1), Model("ab", 4, [((0, 0), (1, 0))])
    blocks, kept = rng.integers(8, size=256), rng.random(256) < 0.9
    design = FlipDesign(data.timeline, own, tested, data.trial, blocks, terms)
    scores = Scores(Residualizer(design, kept), design.tested)
    cleared = np.hstack([design.null, terms.columns.toarray()])[kept]
    clear = np.eye(kept.sum()) - cleared @ np.linalg.pinv(cleared)
    columns, signs = clear @ design.tested.T[kept], rng.choice([-1, 1], 8)
    flipped = clear @ (signs[blocks[kept], None] * columns) / np.linalg.norm(columns, axis=0)
    np.testing.assert_allclose(signs @ scores.covariance @ signs, (flipped**2).sum(0), rtol=1e-4)


def test_joined_statistics_keep_their_level():
    statistics = np.random.default_rng(0).standard_normal((3, 100))
    p_values = [joint_p_value(np.roll(statistics, -first, axis=1)) for first in range(100)]
    assert np.mean(np.less_equal(p_values, 0.05)) == 0.05


def test_a_long_self_response_is_no_interaction_however_often_it_is_shown():
    stimulus, claims = paper_stimulus(6), 0
    for seed in range(12):
        weights = np.random.default_rng(seed).standard_normal(60) * np.linspace(1, 0, 60)
        raw = additive(stimulus, weights, seed=seed)
        test = vk.interaction_test(raw, stimulus, **MODEL, method="pooled", rng=0)
        claims += np.less_equal([test.p_value, test.pointwise.p_value], 0.05)
    assert (claims <= 2).all()


def test_an_input_that_rests_in_some_trials_is_not_blamed_for_them():
    rng, trials = np.random.default_rng(0), np.arange(2400) // 100
    states = rng.integers(2, size=(2400, 2))
    states[trials % 2 == 1, 1] = 0
    stimulus = vk.Stimulus(states, step=0.05, trials=trials)
    responses = states[:, 0] * (1 + trials % 2) + rng.standard_normal(2400)
    raw = make_raw(1e-6 * responses[None], 20)
    assert vk.interaction_test(raw, stimulus, **MODEL, method="pooled", rng=0).p_value > 0.05


def test_far_cells_of_the_real_grid_do_not_interact(shared):
    epochs = mne.read_epochs(shared / "data/cvep-gold/sub-01-epo.fif", verbose="error")
    log = pd.read_csv(shared / "data/cvep-grid/sub-01_log.tsv", sep="\t")
    names = ["target", "far1", "far2", "far3", "far4"]
    stimulus = vk.Stimulus(log[names].to_numpy(), step=1 / 60, trials=log.trial, names=names)
    slices = [{name: delays} for name in names for delays in [(0,), (0, 1)]]
    slices += [{"target": (0,), name: (0,)} for name in names[1:]]
    test = vk.interaction_test(epochs, stimulus, memory=24, slices=slices, method="pooled", rng=0)
    assert min(test.p_value, test.pointwise.p_value) > 0.05


def test_a_short_cycle_is_tested_with_a_warning():
    stimulus = vk.design_stimulus(2, memory=2, step=0.25, repeats=20)
    with pytest.warns(RuntimeWarning, match="repeats after only 1[67] steps"):
        vk.interaction_test(additive(stimulus, [1]), stimulus, memory=2, rng=0)


@pytest.mark.parametrize("analysis", [vk.fit_kernels, vk.interaction_test])
@pytest.mark.parametrize(
    ("weights", "highpass", "independent", "cause"),
    [
        ([1, 0.8, 0.6, 0.4, 0.2], 0, False, "have not died away"),
        ([1, 0.3], 0.5, False, "high-pass at 0.5 Hz"),
        ([1, 0.3], 0, False, None),
        ([1, 0.8, 0.6, 0.4, 0.2], 0, True, None),
    ],
)
def test_collisions_are_warned_of_where_they_matter(
    analysis, weights, highpass, independent, cause
):
    options = {"independent": True, "rng": 0} if independent else {}
    designed = vk.design_stimulus(2, memory=4, step=0.1, repeats=4, **options)
    stimulus = vk.Stimulus(designed.states, step=0.1, trials=designed.trials)
    raw = additive(stimulus, weights, noise=3 if highpass else 0.05, highpass=highpass)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis(raw, stimulus, **MODEL)
    assert [cause in str(one.message) for one in caught] == [True] * bool(cause)
    assert all(COLLISION in str(one.message) and one.filename == __file__ for one in caught)


def test_self_responses_that_outlast_alike_are_allowed_for_and_warned_of():
    """The last weight gives the very same data as a mutual kernel, but for the other input's."""
    stimulus, claims = paper_stimulus(3), 0
    for seed in range(8):
        raw = additive(stimulus, [1, 0.5, 0, 0, 0.5], noise=1, seed=seed)
        with pytest.warns(RuntimeWarning, match=COLLISION):
            claims += (
                vk.interaction_test(raw, stimulus, **MODEL, method="pooled", rng=0).p_value <= 0.05
            )
    assert claims <= 1


def test_a_mutual_response_is_found_beside_self_responses_that_outlast():
    stimulus = paper_stimulus(3)
    raw = additive(stimulus, [1, 0.5, 0, 0, 0.5], noise=1)
    both = np.outer(stimulus.states.prod(axis=1), [0.5, 1, 0.5, 0.2]).ravel()
    raw.apply_function(lambda samples: samples + 2e-6 * both, picks=0)
    with pytest.warns(RuntimeWarning, match=COLLISION):
        assert vk.interaction_test(raw, stimulus, **MODEL, method="pooled", rng=0).p_value < 0.01


@pytest.mark.parametrize("shift", [4, 40])
def test_mutual_kernels_that_continue_a_self_slice_are_told_apart(shift):
    stimulus = vk.Stimulus(two_taps(lag=shift), step=0.1, history="cyclic")
    data = StepData(additive(stimulus, [1]), stimulus, memory=4)
    own, blocks = build_model("ab", 4, 2), np.arange(len(data)) // 20
    tested = Model("ab", 4, filter(is_mutual, own.slices))
    own = Model("ab", 4, set(own.slices) - set(tested.slices))
    terms = Nuisance.of(data.trial, data.onsets, data.step, None, None, blocks=blocks)
    design = FlipDesign(data.timeline, own, tested, data.trial, blocks, terms)
    # With a shift of 4, a(3) b(0) is a(3) a(4): the self term a(2) a(3), a step later.
    assert design.continuing(1)[design.terms.index(((0, 3), (1, 0)))] == (shift == 4)


def reversals(stimulus, delay, signs, noise, seed):
    """Each input's own response to its changes, so many steps after them."""
    changes = np.abs(np.diff(stimulus.states.astype(int), axis=0, prepend=0)) @ signs
    responses = np.einsum("c,s,p->csp", [1, 0.5], np.roll(changes, delay), [0.5, 1, 0.5, 0.2])
    responses += noise * np.random.default_rng(seed).standard_normal(responses.shape)
    return make_raw(1e-6 * responses, 4 / stimulus.step)


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (1, 0), (0, 1)])
@pytest.mark.parametrize("delay", [-1, 3])
def test_a_response_to_reversals_just_outside_the_memory_is_not_mutual(delay, signs):
    stimulus = paper_stimulus(3)
    raw = reversals(stimulus, delay, signs, noise=1, seed=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test = vk.interaction_test(raw, stimulus, **MODEL, method="pooled", rng=0)
    assert test.p_value > 0.05
    assert caught or test.pointwise.p_value > 0.05
    assert all(one.category is vk.MutualDoubtWarning for one in caught)


def self_pairs(stimulus, kernels, noise, seed):
    """The same self kernels for both inputs: a size for each tuple of delays."""
    states = stimulus.states.astype(float)
    drive = sum(
        size * np.prod([np.roll(states, delay, axis=0) for delay in delays], axis=0).sum(axis=1)
        for delays, size in kernels.items()
    )
    responses = np.einsum("c,s,p->csp", [1, 0.5], drive, [0.5, 1, 0.5, 0.2])
    responses += noise * np.random.default_rng(seed).standard_normal(responses.shape)
    return make_raw(1e-6 * responses, 4 / stimulus.step)


@pytest.mark.parametrize(
    ("omitted", "cause"), [((0, 4), "have not died away"), ((-1, 1), "before time 0")]
)
def test_the_mirrors_protect_clean_data_on_both_sides_of_the_memory(omitted, cause):
    stimulus = paper_stimulus(3)
    raw = self_pairs(stimulus, {(0,): 1, omitted: -0.3}, noise=0.03, seed=0)
    with pytest.warns(vk.MutualDoubtWarning, match=cause):
        test = vk.interaction_test(raw, stimulus, **MODEL, method="pooled", rng=0)
    assert test.pointwise.p_value <= 0.05 < test.p_value


@pytest.mark.parametrize(("mirrors_p", "is_claimed"), [(0.04, False), (0.06, True)])
def test_mirrors_are_allowed_for_at_the_level_of_the_test(monkeypatch, mirrors_p, is_claimed):
    monkeypatch.setattr("vepkernels.analysis.inference.pooling.joint_p_value", lambda _: mirrors_p)
    stimulus = paper_stimulus(3)
    changes = np.abs(np.diff(stimulus.states, axis=0, prepend=0))
    twice = (stimulus.states * np.roll(stimulus.states, 4, axis=0)).sum(axis=1)  # outlasts memory 4
    drive = changes.sum(axis=1) + 0.3 * twice
    noise = 0.3 * np.random.default_rng(0).standard_normal((2, len(stimulus), 4))
    raw = make_raw(1e-6 * (drive[:, None] * [0.5, 1, 0.5, 0.2] + noise), 4 / stimulus.step)
    test = vk.interaction_test(raw, stimulus, **MODEL, method="pooled", rng=0)
    assert (test.p_value <= 0.05) == is_claimed
