"""Errors that coverage in a few runs cannot tell from ones a third too small."""

import numpy as np
import pytest
from scipy import stats

import vepkernels as vk
from tests.helpers.systems import make_raw, paper_stimulus
from vepkernels.analysis.periodic.spectrum import Spectrum
from vepkernels.core.stats.deviations import Spread


def test_the_latency_of_an_average_has_the_error_of_the_peoples_latencies():
    stimulus = vk.Stimulus(np.tile([[0], [1]], (10, 1)), step=0.25)
    latencies = np.random.default_rng(0).normal(0.1, 0.005, 12)
    people = []
    for latency in latencies:
        wave = 1e-6 * np.exp(-0.5 * ((np.arange(1000) / 4000 - latency) / 0.03) ** 2)
        raw = make_raw(np.outer(stimulus.states, wave)[None], 4000)
        people.append(vk.fit_kernels(raw, stimulus, memory=1))
    table = vk.measure_peaks(vk.average_kernels(people), {"P100": (0.05, 0.15)}).to_data_frame()
    assert table["latency_error"].item() == pytest.approx(stats.sem(latencies), rel=0.1)


def test_ellipses_hold_the_truth_as_often_as_they_say():
    samples = np.random.default_rng(0).standard_normal((4000, 6, 2)) @ [[3, 1], [0, 1]]
    means = samples.mean(axis=1)
    about = samples - means[:, None]
    values = means[None] @ [1, 1j]
    spectrum = Spectrum(values, values, about.mT[None] @ about / 30, np.full(values.shape, 5.0))
    distances = np.einsum("ni,nij,nj->n", means, np.linalg.inv(spectrum.phasors().ellipses), means)
    assert np.mean(distances <= 1) == pytest.approx(0.95, abs=0.01)


def test_a_difference_has_welchs_degrees_of_freedom():
    rng = np.random.default_rng(0)
    groups = 3 * rng.standard_normal(5), rng.standard_normal(12)
    spread = Spread.of_sum([Spread(stats.sem(one), np.array(len(one) - 1)) for one in groups])
    lower, upper = stats.ttest_ind(*groups, equal_var=False).confidence_interval()
    assert spread.margin(0.95) == pytest.approx((upper - lower) / 2)


@pytest.mark.filterwarnings("ignore:No single sensor")
@pytest.mark.parametrize("blocks_cut_trials", [False, True])
def test_errors_allow_for_the_noise_that_the_drift_takes(blocks_cut_trials):
    """Each of 400 points is an experiment of its own. Blocks of whole trials lose no noise."""
    rng = np.random.default_rng(0)
    stimulus = paper_stimulus(2, step=0.1)
    if not blocks_cut_trials:
        states = rng.integers(2, size=stimulus.states.shape)
        stimulus = vk.Stimulus(states, step=0.1, trials=stimulus.trials)
    raw = make_raw(1e-6 * rng.standard_normal((1, len(stimulus), 400)), 4000)
    kernels = vk.fit_kernels(raw, stimulus, memory=4, order=1, drift=20, errors=True)
    signature = ((0,), ())
    found, errors = kernels.get_slice(signature).data, kernels.get_standard_error(signature).data
    assert np.mean(errors**2) / np.mean(found**2) == pytest.approx(1, abs=0.1)
