"""The coding of multifocal systems, against cross-correlation and a dense fit."""

import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import (
    all_signatures,
    dense_fit,
    extended_sequence,
    laid_out,
    make_raw,
    two_taps,
)

STEP, POINTS = 0.02, 2


def fit(responses, stimulus, **options):
    raw = make_raw(responses[None], POINTS / STEP)
    return vk.fit_kernels(raw, stimulus, coding="conventional", **options)


def adapting(flashes):
    """(steps, points): a flash evokes less just after another, and rings for two steps."""
    drive = flashes * (1 - 0.6 * np.roll(flashes, 1))
    return np.outer(drive, [1.0, 3.0]) + np.outer(np.roll(drive, 1), [-2.0, 0.5])


@pytest.mark.parametrize("size", [{}, {"order": 2}, {"slices": [((0,),), ((0, 1),)]}])
def test_slices_are_cross_correlations_and_half_a_difference(size):
    flashes = extended_sequence(7)
    responses, signs = adapting(flashes), 2 * flashes - 1
    stimulus = vk.Stimulus(flashes[:, None], step=STEP, history="cyclic")
    kernels = fit(responses, stimulus, memory=4, **size)
    for name, product, n_lags in [("K1", signs, 4), ("K2.1", signs * np.roll(signs, 1), 3)]:
        correlation = [np.roll(product, lag) @ responses / len(signs) for lag in range(n_lags)]
        found = kernels.get_slice(name).data[0]
        np.testing.assert_allclose(found, np.ravel(correlation), atol=1e-12)
    difference = responses[flashes == 1].mean(axis=0) - responses[flashes == 0].mean(axis=0)
    np.testing.assert_allclose(kernels.get_slice("K1").data[0, :POINTS], difference / 2)


@pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")
@pytest.mark.parametrize("is_random", [False, True])
@pytest.mark.parametrize("signatures", [all_signatures(2, 2), [((), ()), ((0, 1), (0,))]])
def test_every_route_gives_the_dense_fit(is_random, signatures):
    rng = np.random.default_rng(0)
    stimulus = vk.Stimulus(rng.integers(2, size=(256, 2)) if is_random else two_taps(), step=STEP)
    responses = rng.standard_normal((256, POINTS))
    inverted = vk.Stimulus(1 - stimulus.states, step=STEP)  # its 1 - 2x is our 2x - 1
    expected = dense_fit(responses[None], inverted, signatures, 2, "B1m1")
    kernels = fit(responses, stimulus, memory=2, slices=signatures)
    np.testing.assert_allclose(laid_out(kernels, signatures), expected, atol=1e-12)
    whole = kernels.reconstruct(stimulus)["all"].data
    for coding in ("B01", "B1m1"):
        other = kernels.to_coding(coding)
        np.testing.assert_allclose(other.reconstruct(stimulus)["all"].data, whole, atol=1e-12)
        back = other.to_coding("conventional")
        np.testing.assert_allclose(laid_out(back, signatures), expected, atol=1e-12)


@pytest.mark.parametrize("method", ["lstsq", "regularized"])
def test_errors_and_files_follow_b1m1_by_signs(method, tmp_path):
    stimulus = vk.design_stimulus(1, memory=4, order=2, step=STEP, repeats=40)
    noise = np.random.default_rng(0).standard_normal((len(stimulus), POINTS))
    raw = make_raw((adapting(stimulus.states[:, 0]) + noise)[None], POINTS / STEP)
    options = {"memory": 4, "order": 2, "errors": True, "method": method}
    vk.fit_kernels(raw, stimulus, coding="conventional", **options).save(tmp_path / "a-kernels.h5")
    ours = vk.read_kernels(tmp_path / "a-kernels.h5")
    b1m1 = vk.fit_kernels(raw, stimulus, coding="B1m1", **options)
    assert ours.coding == "conventional"
    for name, sign in [("K1", -1), ("K2.1", 1)]:
        np.testing.assert_allclose(ours.get_slice(name).data, sign * b1m1.get_slice(name).data)
        errors = [one.get_standard_error(name).data for one in (ours, b1m1)]
        np.testing.assert_allclose(*errors, rtol=1e-4)
    assert "conventional" in str(vk.assess_design(stimulus, memory=4, order=2, coding=ours.coding))


def test_each_slice_has_its_own_windows_and_their_ratio_an_interval():
    """A drive x (1 - 0.6 x') has the K1 0.35 w - 0.15 w', and the K2.1 -0.15 w."""
    stimulus = vk.design_stimulus(1, memory=6, order=2, step=STEP, sequence_order=10)
    flashes = stimulus.states[:, 0]
    drive = flashes * (1 - 0.6 * np.roll(flashes, 1))
    shared = np.random.default_rng(0).standard_normal((200, len(flashes), 1))
    responses = np.outer(drive, [0, 1.0, 0, 0]) + 0.3 * shared  # a sensor for each repetition
    options = {"memory": 2, "coding": "conventional", "errors": True}
    kernels = vk.fit_kernels(make_raw(responses, 4 / STEP), stimulus, **options)
    peaks = vk.measure_peaks(kernels, {"K1": {"P1": (0, 0.015)}, "K2.1": {"N1": (0, 0.01)}})
    table = peaks.ratio(("K2.1", "N1"), ("K1", "P1"))
    truth = -0.15 / 0.35
    assert table["ratio"].mean() == pytest.approx(truth, abs=0.01)
    is_held = (table["ratio_lower"] <= truth) & (truth <= table["ratio_upper"])
    assert 0.91 <= is_held.mean() <= 0.99
    assert "conventional" in repr(peaks) and len(peaks.plot(show=False).axes) == 2
    with pytest.raises(vk.InputError, match="Unknown peak 'P1'"):
        peaks.ratio(("K2.1", "P1"), ("K1", "P1"))
