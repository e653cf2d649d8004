"""A group claims a mutual waveform only beyond the bias of a sequence that its subjects share."""

import warnings
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from scipy.signal import lfilter

import vepkernels as vk
from tests.helpers.systems import all_signatures, s_matrix
from vepkernels.analysis.subjects.shared_sequence import doubt_of_any_mutual
from vepkernels.app.report.findings.group import _on_pooled_tests, _pooled_headline
from vepkernels.app.study.results import PooledTests
from vepkernels.core.errors import MutualDoubtWarning

BOTH = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
WAVE = np.array([0.2, 1, -0.6, 0.1])
SYSTEMS = ("mutual", "start", "both outlast", "one outlasts", "tail", "mutual and start")


def design(**options):
    return vk.design_stimulus(2, memory=4, step=0.2, longest_trial=13.4, repeats=2, **options)


def responses(stimulus):
    """(trials, systems, steps), of which only two have a mutual part."""
    a, b = (stimulus.states[:, index].reshape(8, 67).astype(float) for index in (0, 1))
    adapted = [x * lfilter([0, 0.5, 0.5, 0.5, 0.5], 1, x) for x in (a, b)]
    start = np.broadcast_to(30.0 * (np.arange(67) < 7), a.shape)
    tail = lfilter(np.r_[0, np.full(30, 0.5)], 1, a + b)
    parts = [a * b, start, -sum(adapted), -adapted[0], tail, a * b + start]
    return (a + b)[:, None] + np.stack(parts, axis=1)


def fit(stimulus, seed, noise=0.5, **model):
    data = np.kron(responses(stimulus), WAVE)
    data += noise * np.random.default_rng(seed).standard_normal(data.shape)
    epochs = mne.EpochsArray(1e-6 * data, mne.create_info(list(SYSTEMS), 20.0, "eeg"))
    with warnings.catch_warnings(action="ignore"):
        return vk.fit_kernels(epochs, stimulus, **{"memory": 4, "order": 2} | model)


@cache
def study(**model):
    return [fit(design(), seed, **model) for seed in range(8)]


def cluster_test(subjects, system, **options):
    waves = [one.reconstruct(BOTH) for one in subjects]
    return vk.cluster_test(waves, picks=[system], rng=0, **options)


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        ("start", "start of a trial"),
        ("tail", "outlast|mirrors"),
        ("both outlast", "mirrors"),
        ("one outlasts", "unlike the other's"),
    ],
)
def test_a_bias_is_not_claimed(system, cause):
    with pytest.warns(MutualDoubtWarning, match=cause):
        test = cluster_test(study(), system)
    assert test.p_value <= 0.05 and test.verdict == "cannot tell"
    assert "cannot tell" in repr(test) and "cannot tell, because" in test._repr_html_()


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"order": None, "noise": 0.1},
        {"coding": "B1m1"},
        {"drift": 0},
        {"slices": (((0,), (0,)), ((0,), ()), ((), (0,)), ((0, 1, 2), ())), "order": None},
    ],
)
def test_a_true_mutual_response_is_claimed(model):
    assert cluster_test(study(**model), "mutual").verdict == "found"
    slices = vk.cluster_test(study(**model), signature=((0,), (0,)), picks=["mutual"])
    assert slices.verdict == "found"


def test_the_start_of_a_trial_hides_no_mutual_response():
    assert cluster_test(study(), "mutual and start").verdict == "found"


def test_the_controls_are_fitted_beside_the_start_of_a_trial():
    stimulus = design()
    matrix, known = s_matrix(stimulus, all_signatures(2, 4, 2), 4)
    starts = np.tile(np.arange(67), 8)[:, None] == np.arange(3, 10)
    values = responses(stimulus)[:, SYSTEMS.index("tail")].ravel()
    a, b = stimulus.states.T
    dense = np.linalg.lstsq(np.hstack([matrix, starts])[known], values[known])[0]
    column = np.flatnonzero((matrix == (a * b)[:, None]).all(axis=0))[0]
    controls = fit(stimulus, 0, noise=0).copy().pick("tail").estimate.controls
    row = controls.factors.tolist().index([0, 0, 1, 0])
    assert np.allclose(4e6 * controls.values[0, 0, row], dense[column] * WAVE, atol=1e-5)


def test_the_controls_have_the_noise_of_the_real_kernels():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((8, 40, 67 * 4))
    data[:, :20, 100:160] = np.nan
    epochs = mne.EpochsArray(data, mne.create_info(40, 20.0, "eeg"))
    with warnings.catch_warnings(action="ignore"):
        values = vk.fit_kernels(epochs, design(), memory=4, order=2).estimate.controls.values
    for sensors in values[:20], values[20:]:
        spread = sensors.std(axis=(0, 2, 3))
        assert np.allclose(spread[1:].mean(), spread[0], rtol=0.1)
        assert np.allclose(spread, spread[0], rtol=0.2)


def test_only_mutual_waveforms_are_held_to_the_controls():
    assert cluster_test(study(), "start", group="input1").verdict == "found"


def test_subjects_share_a_sequence_in_any_order_of_trials():
    states = design().states.reshape(8, 67, 2)
    orders = (np.random.default_rng(seed).permutation(8) for seed in range(8))
    shuffled = [vk.Stimulus(np.vstack(states[x]), step=0.2, trials=design().trials) for x in orders]
    with pytest.warns(MutualDoubtWarning, match="one sequence"):
        cluster_test([fit(one, seed) for seed, one in enumerate(shuffled)], "both outlast")


def test_sequences_of_their_own_need_no_control():
    own = [fit(design(subject=seed), seed).estimate for seed in range(8)]
    for each, is_doubted in (own, False), ([one.estimate for one in study()], True):
        bare = [replace(one, controls=replace(one.controls, values=None)) for one in each]
        assert bool(doubt_of_any_mutual(bare)) == is_doubted


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_claim_of_any_mutual_response(system):
    doubt = doubt_of_any_mutual([one.copy().pick(system).estimate for one in study()])
    assert (doubt is None) == ("mutual" in system)


def test_conditions_and_groups_that_differ_in_their_bias():
    def waves(system):
        return [one.copy().pick(system).estimate for one in study()]

    def as_one_sensor(system):
        info = mne.create_info(["Oz"], 20.0, "eeg")
        kernels = (replace(study()[0], estimate=replace(one, info=info)) for one in waves(system))
        return [one.reconstruct(BOTH) for one in kernels]

    both, one = map(as_one_sensor, ("both outlast", "start"))
    for paired in True, False:
        with pytest.warns(MutualDoubtWarning):
            assert vk.cluster_test(both, one, paired=paired, rng=0).verdict == "cannot tell"
    plain = as_one_sensor("mutual and start")
    assert vk.cluster_test(plain, one, rng=0).verdict == "found"


def test_the_controls_follow_files_references_and_averages(tmp_path):
    def referenced(seed):
        study()[seed].save(tmp_path / f"{seed}-kernels.h5")
        return vk.read_kernels(tmp_path / f"{seed}-kernels.h5").set_eeg_reference(["start"])

    subjects = [referenced(seed) for seed in range(8)]
    assert cluster_test(subjects, "mutual and start").verdict == "found"
    values = [one.estimate.controls.values for one in study()]
    assert np.allclose(subjects[0].estimate.controls.values, values[0] - values[0][1], atol=1e-12)
    mean = vk.average_kernels(study()).estimate.controls.values
    assert np.allclose(mean, np.mean(values, axis=0), atol=1e-12)


def test_kernels_of_an_earlier_release_cannot_tell():
    old = [replace(one, estimate=replace(one.estimate, controls=None)) for one in study()]
    with pytest.warns(MutualDoubtWarning, match="do not record which sequence"):
        assert cluster_test(old, "mutual").verdict == "cannot tell"


def test_mutual_phasors_of_filtered_data_come_with_a_warning():
    raw = mne.io.RawArray(
        np.random.default_rng(0).normal(size=(1, 2144)), mne.create_info(1, 20.0, "eeg")
    )
    stimulus = vk.Stimulus(design().states, step=0.2, trials=design().trials)
    with warnings.catch_warnings(action="ignore"):
        plain, filtered = (
            vk.harmonics(vk.fit_kernels(one, stimulus, memory=4, order=2).reconstruct(BOTH))
            for one in (raw, raw.copy().filter(1, None))
        )
    plain.get_data("mutual"), filtered.get_data("all")
    with pytest.warns(MutualDoubtWarning, match="high-pass at 1 Hz"):
        filtered.get_data("mutual")


def test_a_study_cannot_tell_by_the_combined_tests_either():
    def said(system):
        pooled = PooledTests.of([0.01] * 8, (one.copy().pick(system) for one in study()))
        results = SimpleNamespace(pooled_tests={"a": pooled})
        return " ".join([*_pooled_headline(results), *_on_pooled_tests(results)])

    assert said("both outlast").count("cannot be told") == 2
    assert said("mutual").lower().count("there is a mutual response") == 2


def test_a_sequence_that_repeats_within_a_trial_has_controls():
    states = np.tile(np.random.default_rng(0).integers(0, 2, (30, 2)), (20, 1))
    data = np.random.default_rng(1).standard_normal((1, 600))
    raw = mne.io.RawArray(data, mne.create_info(1, 10.0, "eeg"))
    with warnings.catch_warnings(action="ignore"):
        kernels = vk.fit_kernels(raw, vk.Stimulus(states, step=0.1), memory=2, order=2)
    assert kernels.estimate.controls.values.all()
