"""Standard errors, bands and amplitudes, against textbook formulas and simulated noise."""

import numpy as np
import pytest
from scipy import linalg, stats

import vepkernels as vk
from tests.helpers.systems import (
    KnownSystem,
    all_signatures,
    make_raw,
    paper_stimulus,
    s_matrix,
    two_taps,
)
from vepkernels.analysis.fitting import standard_errors as errors_module
from vepkernels.analysis.fitting.options import ESTIMATORS
from vepkernels.analysis.fitting.regression import Regression
from vepkernels.core import checks

MUTUAL = ((0,), (0,))
CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
SIGNATURES = all_signatures(2, 4, 2)


def noisy(stimulus, n_channels=3, n_points=5, order=2, noise=1e-6):
    system = KnownSystem(order=order, n_channels=n_channels, n_points=n_points)
    responses = system.respond(stimulus)
    return system, responses + noise * np.random.default_rng(1).standard_normal(responses.shape)


def fit(responses, stimulus, order=2, bads=(), **options):
    raw = make_raw(responses, responses.shape[2] / stimulus.step)
    raw.info["bads"] = list(bads)
    return vk.fit_kernels(raw, stimulus, memory=4, order=order, errors=True, **options)


def standard_errors(kernels):
    return np.hstack([kernels.get_standard_error(signature).data for signature in SIGNATURES])


def covered(band, truth):
    return (band[0].data <= truth) & (truth <= band[1].data)


def cr2_covariance(matrix, response, trials):
    """Bell and McCaffrey's estimator, as it is printed."""
    bread = np.linalg.inv(matrix.T @ matrix)
    residuals = response - matrix @ bread @ matrix.T @ response
    meat = 0
    for trial in np.unique(trials):
        rows = matrix[trials == trial]
        root = linalg.sqrtm(np.linalg.inv(np.eye(len(rows)) - rows @ bread @ rows.T)).real
        score = rows.T @ root @ residuals[trials == trial]
        meat += np.outer(score, score)
    return bread @ meat @ bread


def unrepeated(n_trials=8, length=67):
    states = np.random.default_rng(0).integers(2, size=(n_trials * length, 2))
    return vk.Stimulus(states, step=0.05, trials=np.arange(len(states)) // length)


@pytest.mark.parametrize("coding", ["B01", "B1m1"])
def test_errors_are_the_cr2_sandwich_of_each_sensors_kept_steps(coding):
    stimulus = unrepeated()
    _, responses = noisy(stimulus, n_channels=2, n_points=1)
    responses[1, 40:400:7] = np.nan
    kernels = fit(responses, stimulus, coding=coding)
    matrix, known = s_matrix(stimulus, SIGNATURES, 4, coding)
    cycle = s_matrix(CYCLE, SIGNATURES, 4, coding)[0]
    of_cycle = kernels.reconstruct(CYCLE).get_standard_error("all").data
    for row, response in enumerate(responses[..., 0]):
        kept = known & np.isfinite(response)
        covariance = cr2_covariance(matrix[kept], response[kept], stimulus.trials[kept])
        np.testing.assert_allclose(standard_errors(kernels)[row] ** 2, np.diag(covariance), 1e-4)
        np.testing.assert_allclose(of_cycle[row] ** 2, np.diag(cycle @ covariance @ cycle.T), 1e-4)


def test_every_showing_of_a_stretch_is_in_one_block():
    stimulus = paper_stimulus(3)
    _, responses = noisy(stimulus, n_channels=1, n_points=1)
    matrix, known = s_matrix(stimulus, SIGNATURES, 4)
    fifths = np.searchsorted(np.arange(1, 5) * 64 // 5, np.arange(64), side="right")
    stretches = np.tile((5 * np.arange(4)[:, None] + fifths).ravel(), 3)
    covariance = cr2_covariance(matrix[known], responses[0, known, 0], stretches)
    found = standard_errors(fit(responses, stimulus))[0]
    np.testing.assert_allclose(found[1:] ** 2, np.diag(covariance)[1:], 1e-4)


@pytest.mark.parametrize("n_kept", [10, 3])
def test_whole_passes_of_the_full_model_give_students_interval_of_their_own_fits(n_kept):
    states = np.tile(two_taps(), (10, 1))
    stimulus = vk.Stimulus(states, step=0.05, trials=np.arange(2560) // 256, history="cyclic")
    _, responses = noisy(stimulus, n_channels=1)
    responses[:, 256 * n_kept :] = np.nan
    matrix = s_matrix(stimulus, all_signatures(2, 4, None), 4)[0][:256]
    each = np.linalg.pinv(matrix) @ responses[0].reshape(10, 256, 5)[:n_kept]
    each = each[:, 1:5].reshape(n_kept, -1)
    margin = stats.t.ppf(0.95, n_kept - 1) * stats.sem(each)
    lower, upper = fit(responses, stimulus, None).confidence_band(((0,), ()), level=0.9)
    np.testing.assert_allclose((upper.data + lower.data)[0] / 2, each.mean(axis=0))
    # The degrees of freedom are found by simulation, to within a few percent.
    np.testing.assert_allclose((upper.data - lower.data)[0] / 2, margin, rtol=0.03)


def test_the_band_of_the_mean_step_allows_for_each_trials_offset():
    stimulus, rng = paper_stimulus(2), np.random.default_rng(0)
    responses = np.repeat(rng.standard_normal((1, 8, 800)), 67, axis=1)
    responses += 30 * KnownSystem(order=1, n_channels=1, n_points=800).respond(stimulus) / 1e-6
    truth = 30e6 * KnownSystem(order=1, n_channels=1, n_points=800).kernels[0]
    bias = truth[0] + truth[1:].sum(axis=0) / 2
    band = fit(responses, stimulus, coding="B1m1").confidence_band(((), ()))
    assert 0.92 < covered(band, bias).mean() < 0.98


@pytest.mark.parametrize("terms", [{}, {"drift": 1}])
def test_a_large_model_gets_the_same_errors_without_its_matrix(monkeypatch, terms):
    stimulus = unrepeated(16, 100)
    _, responses = noisy(stimulus, n_channels=2)
    responses[1, 40:900:7] = np.nan
    exact = standard_errors(fit(responses, stimulus, **terms))
    monkeypatch.setattr(errors_module, "_SMALL_MATRIX", 0)
    streamed = standard_errors(fit(responses, stimulus, **terms))
    np.testing.assert_allclose(streamed, exact, rtol=0.15)
    assert streamed.mean() / exact.mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("passes", "order"), [(1, 2), (2, 2), (2, None), (3, None)])
def test_bands_cover_where_each_trial_shows_a_quarter_of_the_states(passes, order):
    stimulus = paper_stimulus(passes, step=0.5)
    system, responses = noisy(stimulus, n_channels=2, n_points=600, order=order)
    band = fit(responses, stimulus, order).reconstruct(CYCLE).confidence_band("all")
    assert 0.93 < covered(band, system.respond(CYCLE).reshape(2, -1)).mean() < 0.98


def test_a_state_that_only_one_trial_kept_still_counts():
    stimulus = paper_stimulus(2, step=0.5)
    _, responses = noisy(stimulus, n_channels=1, n_points=1500, order=None)
    at_rest = np.flatnonzero(s_matrix(stimulus, all_signatures(2, 4, 1), 4)[0].sum(axis=1) == 1)
    responses[:, at_rest[at_rest % 67 >= 3][0]] = np.nan  # the B01 bias is then a single step
    errors = fit(responses, stimulus, None).get_standard_error(((), ())).data
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1e-6, rel=0.1)


def test_a_drift_widens_the_band_of_one_long_trial():
    stimulus = vk.Stimulus(np.tile(two_taps(), (3, 1)), step=0.5, history="cyclic")
    white = np.random.default_rng(0).standard_normal((1, 768 + 9, 800))
    slow = np.lib.stride_tricks.sliding_window_view(white, 10, axis=1).mean(axis=-1)
    with pytest.warns(RuntimeWarning, match="No single sensor"):
        kernels = fit(slow, stimulus, coding="B1m1")
    # Errors from white residuals would be a third as large, and cover half of the time.
    assert 0.92 < covered(kernels.confidence_band(((), ())), 0).mean() < 0.97


@pytest.mark.parametrize(("coding", "other"), [("B01", "B1m1"), ("B1m1", "B01")])
def test_converted_errors_are_those_of_a_fit_in_that_coding(coding, other):
    stimulus = paper_stimulus(2)
    _, responses = noisy(stimulus)
    converted = fit(responses, stimulus, coding=coding).to_coding(other)
    direct = fit(responses, stimulus, coding=other)
    np.testing.assert_allclose(standard_errors(converted), standard_errors(direct), rtol=1e-4)
    limits = [kernels.confidence_band(MUTUAL)[1].data for kernels in (converted, direct)]
    np.testing.assert_allclose(*limits, atol=1e-11)


def test_a_long_reconstruction_has_the_errors_of_its_steps():
    stimulus = paper_stimulus(2)
    kernels = fit(noisy(stimulus)[1], stimulus)
    long = vk.Stimulus(np.tile(CYCLE.states, (75, 1)), history="cyclic")
    short, whole = (kernels.reconstruct(s).confidence_band("mutual")[0].data for s in (CYCLE, long))
    np.testing.assert_allclose(whole, np.tile(short, 75), atol=1e-15)


def test_bad_and_poorly_kept_sensors_have_no_errors():
    stimulus = paper_stimulus(2)
    _, responses = noisy(stimulus, order=None)
    responses[2, 4 * 67 :] = np.nan
    with pytest.warns(RuntimeWarning, match="left at E3 to give errors"):
        kernels = fit(responses, stimulus, None, bads=["E1"])
    assert np.isfinite(standard_errors(kernels)).all(axis=1).tolist() == [False, True, False]
    assert np.isfinite(kernels.get_slice(MUTUAL).data[2]).all()
    pooled = kernels.reconstruct(CYCLE).amplitudes(pooled=True)
    assert pooled.notna().all(axis=None)


@pytest.mark.parametrize(
    ("stimulus", "order"),
    [(paper_stimulus(1), None), (vk.Stimulus(two_taps(), step=0.005, history="cyclic"), 2)],
    ids=["every state once", "a second of data"],
)
def test_data_that_cannot_give_errors_say_so(stimulus, order):
    with pytest.raises(vk.InputError, match=r"cannot give errors.*Record another pass"):
        fit(noisy(stimulus)[1], stimulus, order)


def test_too_large_a_model_is_refused_before_the_fit(monkeypatch):
    monkeypatch.setattr(checks, "MAX_BYTES", 500_000)
    monkeypatch.setattr(Regression, "fit", None)
    stimulus = paper_stimulus(2)
    with pytest.raises(vk.InputError, match="Errors for 37 kernels on 512 steps"):
        fit(noisy(stimulus)[1], stimulus)


def test_bands_need_errors_and_a_level():
    stimulus = paper_stimulus(2)
    system, responses = noisy(stimulus)
    plain = vk.fit_kernels(system.record(stimulus), stimulus, memory=4, order=2)
    with pytest.raises(vk.InputError, match="errors=True"):
        plain.reconstruct(CYCLE).confidence_band("mutual")
    assert list(plain.reconstruct(CYCLE).amplitudes()) == ["group", "ch_name", "rms"]
    with pytest.raises(vk.InputError, match="between 0 and 1"):
        fit(responses, stimulus).confidence_band(MUTUAL, level=95)


def test_the_corrected_amplitude_is_that_of_the_truth():
    stimulus = paper_stimulus(3)
    system, responses = noisy(stimulus, n_channels=4, n_points=400, noise=15e-6)
    table = fit(responses, stimulus).reconstruct(CYCLE).amplitudes(pooled=True).set_index("group")
    truth = np.sqrt(np.mean(system.respond(CYCLE) ** 2))
    assert table.rms["all"] > 1.15 * truth
    assert table.corrected_rms["all"] == pytest.approx(truth, rel=0.04)


def test_shrunken_kernels_have_the_bands_and_corrected_amplitudes_of_least_squares(
    tmp_path, monkeypatch
):
    stimulus = paper_stimulus(2)
    _, responses = noisy(stimulus)
    plain = fit(responses, stimulus)
    halving = (lambda data, model: None, lambda regression, kernels: kernels / 2)
    monkeypatch.setitem(ESTIMATORS, "regularized", halving)
    fit(responses, stimulus, method="regularized").save(tmp_path / "kernels.h5")
    shrunk = vk.read_kernels(tmp_path / "kernels.h5")
    ours, theirs = (kernels.to_coding("B1m1").reconstruct(CYCLE) for kernels in (shrunk, plain))
    np.testing.assert_allclose(*(r.confidence_band("mutual")[0].data for r in (ours, theirs)))
    np.testing.assert_allclose(*(k.confidence_band(MUTUAL)[0].data for k in (shrunk, plain)))
    np.testing.assert_allclose(ours.amplitudes().rms, theirs.amplitudes().rms / 2)
    np.testing.assert_allclose(*(r.amplitudes().corrected_power for r in (ours, theirs)))
    assert (plain.method, shrunk.method) == ("lstsq", "regularized")
    assert "bands of least squares" in ours.plot(show=False).get_suptitle()


def test_tables_and_plots_show_the_errors():
    stimulus = paper_stimulus(2)
    kernels = fit(noisy(stimulus)[1], stimulus, bads=["E1"])
    table = kernels.reconstruct(CYCLE).to_data_frame(["E3", "E1"]).query("group == 'mutual'")
    expected = kernels.reconstruct(CYCLE).get_standard_error("mutual").data[2]
    np.testing.assert_array_equal(table.standard_error, expected)
    (ax,) = kernels.plot("E2", slices=[MUTUAL], show=False).axes
    shaded = ax.collections[0].get_paths()[0].vertices[:, 1]
    limits = [1e6 * limit.data[1] for limit in kernels.confidence_band(MUTUAL)]
    np.testing.assert_allclose(np.unique(shaded), np.unique(limits))
