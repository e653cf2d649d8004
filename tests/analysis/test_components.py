"""Reliable components of a simulated source whose topography is known."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.experiments import random_run
from tests.helpers.systems import KnownSystem, laid_out, make_raw, paper_stimulus

TOPOGRAPHY = np.array([0.1, -0.3, 0.2, 0.5, 0.8, 1.0, 0.7, 0.0])
STIMULUS = paper_stimulus(passes=6)
SOURCE = KnownSystem(order=1, n_channels=1).respond(STIMULUS)[0]
MIXING = np.random.default_rng(0).standard_normal((8, 8)) + 2 * np.eye(8)
MODEL = {"memory": 4, "order": 1}


def record(source=SOURCE):
    noise = np.tensordot(MIXING, np.random.default_rng(1).standard_normal((8, *source.shape)), 1)
    return make_raw(TOPOGRAPHY[:, None, None] * source + 1e-6 * noise, 100)


def find(raw, **options):
    return vk.reliable_components(raw, STIMULUS, memory=4, **options)


def test_the_first_component_is_the_source_and_the_second_is_noise():
    components = find(record())
    np.testing.assert_allclose(components.patterns[0], TOPOGRAPHY, atol=0.25)
    # The best filter for one source leaves noise of variance 1 / (a' C^-1 a).
    noise = 1e-12 / (TOPOGRAPHY @ np.linalg.solve(MIXING @ MIXING.T, TOPOGRAPHY))
    signal = SOURCE.var(axis=0).mean()
    assert components.reliability == pytest.approx([signal / (signal + noise), 0], abs=0.04)


def test_what_is_locked_to_every_step_is_not_reliable():
    hum = np.tile(2e-5 * np.sin(np.arange(5)), (len(STIMULUS), 1))
    assert np.abs(find(record(hum)).reliability).max() < 0.04


def test_filtering_the_kernels_equals_fitting_the_filtered_recording():
    raw = record()
    components = find(raw)
    after = components.apply(vk.fit_kernels(raw, STIMULUS, **MODEL, errors=True))
    before = vk.fit_kernels(components.apply(raw), STIMULUS, **MODEL, errors=True)
    assert after.info.ch_names == ["RC1", "RC2"]
    np.testing.assert_allclose(*(laid_out(k, k.signatures) for k in (after, before)), atol=1e-15)
    errors = (one.get_standard_error(((0,), ())).data for one in (after, before))
    np.testing.assert_allclose(*errors, rtol=1e-4)


def test_sensors_are_matched_by_name_and_others_stand_in_for_a_bad_one():
    raw = record()
    components = find(raw)
    evoked = mne.EvokedArray(components.patterns[:1].T * 1e-6, raw.info)
    evoked.reorder_channels(raw.ch_names[::-1])
    np.testing.assert_allclose(components.apply(evoked).data[:, 0], [1e-6, 0], atol=1e-15)
    evoked.info["bads"], evoked.data[2] = [evoked.ch_names[2]], np.nan
    np.testing.assert_allclose(components.apply(evoked).data[:, 0], [1e-6, 0], atol=1e-15)
    with pytest.raises(vk.InputError, match="E1"):
        components.apply(evoked.drop_channels("E1"))


def test_a_stimulus_without_repeats_and_too_many_components_are_refused():
    stimulus = random_run()
    with pytest.raises(vk.InputError, match="need repeats"):
        vk.reliable_components(KnownSystem().record(stimulus), stimulus, memory=10)
    with pytest.raises(vk.InputError, match="Lower n_components"):
        find(record().set_eeg_reference(), n_components=8)
