"""The regularized estimator: what it must leave alone, and short runs of its benchmark."""

import numpy as np
import pytest

import vepkernels as vk
from benchmarks import regularized
from tests.helpers.experiments import random_run
from tests.helpers.systems import KnownSystem, laid_out, make_raw

MODEL = {"memory": 3, "order": 2, "method": "regularized"}


@pytest.fixture(scope="module")
def experiment():
    """A smooth first-order response with one topography, in noise that the sensors share."""
    rng, stimulus = np.random.default_rng(0), random_run(n_trials=12)
    system = KnownSystem(memory=3, order=2, n_channels=8, n_points=16)
    wave = 1e-6 * np.sin(np.linspace(0, 3 * np.pi, 48)) * np.hanning(48)
    system.kernels[:] = 0
    system.kernels[:, 1:4] = np.linspace(0.2, 2, 8)[:, None, None] * wave.reshape(3, 16)
    clean = system.respond(stimulus)
    noise = np.tensordot(rng.standard_normal((8, 8)), rng.standard_normal(clean.shape), 1)
    return system, stimulus, clean + 1e-6 * noise


def slices(responses, stimulus, **options):
    kernels = vk.fit_kernels(make_raw(responses, 160), stimulus, **MODEL | options)
    return laid_out(kernels, kernels.signatures)


def test_it_is_closer_to_the_truth_with_and_without_rejected_steps(experiment):
    system, stimulus, responses = experiment
    truth = slices(system.respond(stimulus), stimulus, method="lstsq")
    spoilt = np.where(np.random.default_rng(1).random((8, 480, 1)) < 0.1, np.nan, responses)
    for data in (responses, spoilt):
        plain = np.linalg.norm(slices(data, stimulus, method="lstsq") - truth)
        assert np.linalg.norm(slices(data, stimulus) - truth) < plain / 3


@pytest.mark.parametrize("terms", [{}, {"drift": 1, "mains": 13}])
def test_small_parts_from_a_disk_give_the_same(experiment, monkeypatch, terms):
    _, stimulus, responses = experiment
    spoilt = np.where(np.random.default_rng(1).random((8, 480, 1)) < 0.03, np.nan, responses)
    spoilt[:, 50:70] = np.nan
    expected = slices(spoilt, stimulus, **terms)
    monkeypatch.setattr("vepkernels.recording.steps._IN_MEMORY", 0)
    monkeypatch.setattr("vepkernels.core.noise.held._AT_ONCE", 1000)  # seven steps, or one sensor
    found = slices(spoilt, stimulus, **terms)
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def test_without_noise_nothing_is_shrunk():
    stimulus, system = random_run(), KnownSystem(memory=3, order=2)
    assert system.error(vk.fit_kernels(system.record(stimulus), stimulus, **MODEL)).max() < 1e-4


def test_units_and_the_order_of_sensors_do_not_matter(experiment):
    _, stimulus, responses = experiment
    expected = slices(responses, stimulus)
    found = slices(1e-3 * responses[::-1], stimulus)[::-1] * 1e3
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_an_average_reference_is_kept(experiment):
    _, stimulus, responses = experiment
    found = slices(responses - responses.mean(axis=0), stimulus)
    assert np.abs(found.mean(axis=0)).max() < 1e-9 * np.abs(found).max()


def test_bands_are_those_of_least_squares(experiment):
    _, stimulus, responses = experiment
    raw = make_raw(responses, 160)
    shrunk, plain = (
        vk.fit_kernels(raw, stimulus, **MODEL | {"method": method}, errors=True)
        for method in ("regularized", "lstsq")
    )
    bands = [[edge.data for edge in one.confidence_band(((0,), ()))] for one in (shrunk, plain)]
    np.testing.assert_allclose(*bands, atol=1e-12)


@pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")
def test_held_out_scores_are_those_of_fits_that_never_saw_the_trial(experiment):
    _, stimulus, responses = experiment
    trials, states = np.arange(480) // 160, stimulus.states

    def part(steps):
        return vk.Stimulus(states[steps], step=0.1, trials=trials[steps], history="rest")

    whole = make_raw(responses, 160), part(slice(None))
    table = vk.cross_validate(*whole, **MODEL, folds="trials").to_data_frame()
    missed = total = 0
    for held in trials == np.arange(3)[:, None]:
        training, measured = responses[:, ~held], responses[:, held]
        kernels = vk.fit_kernels(make_raw(training, 160), part(~held), **MODEL)
        predicted = kernels.reconstruct(part(held))["all"].data.reshape(measured.shape)
        missed += ((measured - predicted) ** 2).sum(axis=(1, 2))
        total += ((measured - training.mean(axis=1, keepdims=True)) ** 2).sum(axis=(1, 2))
    np.testing.assert_allclose(table["gain"], 1 - missed / total, atol=1e-4)


def test_too_few_steps_to_learn_the_noise_are_refused():
    stimulus = vk.Stimulus(random_run().states[:14], step=0.1)
    raw = KnownSystem(memory=2, order=1).record(stimulus)
    with pytest.raises(vk.InputError, match="learns the noise"):
        vk.fit_kernels(raw, stimulus, memory=2, order=1, method="regularized")


def test_ten_gold_trials_do_as_well_as_twenty_by_least_squares(shared):
    """On the two people that the estimator was tuned on, so this only guards against a loss."""
    people = map(regularized.GoldPerson, sorted((shared / "data/cvep-gold").glob("*_log.tsv")))
    gains = [one.mean_score(10, "regularized") - one.mean_score(20, "lstsq") for one in people]
    assert len(gains) == 2 and np.mean(gains) > 0


def test_two_passes_of_the_demo_do_as_well_as_six_by_least_squares():
    shrunk = regularized.mutual_error("No Gap", 2, "regularized", seed=0)
    plain = regularized.mutual_error("No Gap", 6, "lstsq", seed=0)
    assert shrunk["RMS error"] <= plain["RMS error"]
    assert shrunk["RMS error"] < shrunk["true RMS"] / 2  # zero would also beat least squares
