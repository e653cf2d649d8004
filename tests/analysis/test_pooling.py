"""The pooled tests, the self responses' filter and the intervals, on simulated sensors."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import make_raw, paper_stimulus, s_matrix
from vepkernels.core.stats.sizes import Interval, ratio_interval

STIMULUS = paper_stimulus(3, step=0.1)
CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
MODEL = {"memory": 4, "order": 2}
FIELD = np.array([1, 0.8, 0.3, -0.2, -0.5, -0.6, -0.5, -0.3])
COMMON = np.random.default_rng(0).standard_normal((8, 3))
WAVE = np.sin(np.pi * np.arange(10) / 10)


def record(mutual, seed=0, own=3.0):
    """A response of one field, under noise that mostly has three others."""
    rng = np.random.default_rng(seed)
    both = s_matrix(STIMULUS, [((0,), (0,))], 4)[0][:, 0]
    response = np.outer(own * STIMULUS.states.sum(axis=1) + mutual * both, WAVE).ravel()
    noise = 3 * COMMON @ rng.standard_normal((3, len(response)))
    noise += rng.standard_normal(noise.shape)
    return make_raw(1e-6 * (np.outer(FIELD, response) + noise), 100)


def fitted(mutual, seed=0):
    return vk.fit_kernels(record(mutual, seed), STIMULUS, **MODEL, errors=True)


def pooled(raw, **options):
    return vk.interaction_test(raw, STIMULUS, **MODEL, method="pooled", rng=0, **options)


def test_pooling_finds_what_no_sensor_shows():
    raw = record(0.7)
    test, plain = pooled(raw), vk.interaction_test(raw, STIMULUS, **MODEL, rng=0)
    assert test.p_value <= 0.005
    assert test.pointwise.p_value == plain.p_value > 0.05
    assert (test.method, test.pointwise.method, test.sensors) == ("pooled", "pointwise", [])
    assert "pooled p" in test.plot(show=False).get_suptitle()


def test_units_and_types_do_not_matter():
    raw = record(0.3)
    info = mne.create_info(raw.ch_names, 100, ["eeg"] * 4 + ["mag"] * 4)
    mixed = mne.io.RawArray(raw.get_data() * np.repeat([1, 1e-7], 4)[:, None], info)
    assert 0.002 < pooled(raw).p_value == pytest.approx(pooled(mixed).p_value, abs=0.002)


def test_rejected_steps_and_broken_sensors_at_an_average_reference():
    data = record(1.0).get_data()
    data -= data.mean(axis=0)
    data[0, ::170], data[1, 50::230], data[7] = 1.0, -1.0, 0.0
    with pytest.warns(RuntimeWarning, match="E8 is flat"):
        assert pooled(make_raw(data, 100), reject={"eeg": 1e-3}).p_value <= 0.005


def test_a_fit_to_noise_says_that_no_sensor_responds():
    with pytest.warns(RuntimeWarning, match="No single sensor"):
        vk.fit_kernels(record(0, own=0), STIMULUS, **MODEL)


def test_the_pooled_contrast_finds_what_no_sensor_shows():
    sides = [fitted(size, seed).reconstruct(CYCLE) for seed, size in enumerate([1.5, 0, 0])]
    found = vk.contrast(*sides[:2], method="pooled", rng=0)
    assert found.p_value <= 0.01 < 0.05 < found.pointwise.p_value
    assert vk.contrast(*sides[1:], method="pooled", rng=0).p_value > 0.05


def test_the_filter_has_the_field_and_the_gain_of_theory():
    conditions = [fitted(4), fitted(0, seed=1)]
    found = vk.self_filter(conditions)
    noise = 9 * COMMON @ COMMON.T + np.eye(8)
    best = np.max(FIELD**2 / noise.diagonal())
    assert found.gain == pytest.approx(np.sqrt(FIELD @ np.linalg.solve(noise, FIELD) / best), 0.15)
    np.testing.assert_allclose(found.patterns[0], FIELD, atol=0.1)
    present, absent = (found.apply(one).reconstruct(CYCLE) for one in conditions)
    size = present.amplitude_interval("mutual", level=0.99)
    assert 0 < size.lower < 4e-6 * np.sqrt(np.mean(WAVE**2) / 2) < size.upper
    nothing = absent.amplitude_interval("mutual")
    assert nothing.lower == 0 < nothing.upper < size.lower
    assert vk.contrast(present, absent, rng=0).ratio().upper == np.inf


def test_no_gain_is_claimed_in_noise():
    with pytest.warns(RuntimeWarning, match="No single sensor"):
        kernels = vk.fit_kernels(record(0, own=0), STIMULUS, **MODEL, errors=True)
    assert np.isnan(vk.self_filter(kernels).gain)


def test_the_filter_needs_errors():
    with pytest.raises(vk.InputError, match="errors=True"):
        vk.self_filter(vk.fit_kernels(record(0), STIMULUS, **MODEL))


def test_the_ratio_of_symmetric_intervals_is_fiellers():
    roots = np.sort(np.roots([2**2 - 0.5**2, -2 * 10 * 2, 10**2 - 3**2]))
    assert ratio_interval(Interval(10, 7, 13), Interval(2, 1.5, 2.5)) == pytest.approx((5, *roots))
