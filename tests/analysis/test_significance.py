"""The interaction test and contrasts, on simulated responses in white noise."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import KnownSystem, make_raw, paper_stimulus, s_matrix, two_taps
from vepkernels.core.flip_test.p_values import corrected_p_values, sign_patterns

CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
MODEL = {"memory": 4, "order": 2}
PLACED = ["Fz", "Oz", "Cz", "Pz", "O1", "O2", "T7", "T8"]


def record(stimulus, mutual=0.0, seed=0, own=30.0, shape=(4, 5)):
    """Self responses of every order; the mutual one is at E2, 2 points into the second step."""
    rng = np.random.default_rng(seed)
    responses = 1e-6 * rng.standard_normal((shape[0], len(stimulus), shape[1]))
    for index in range(2):
        alone = vk.Stimulus(stimulus.states[:, [index]], trials=stimulus.trials)
        responses += own * KnownSystem(1, 4, None, *shape, seed=index).respond(alone)
    responses[1, :, 2] += 1e-6 * mutual * s_matrix(stimulus, [((0,), (0,))], 4)[0][:, 1]
    return make_raw(responses, shape[1] / stimulus.step)


def condition(stimulus=None, mutual=0.0, seed=0, **options):
    stimulus = stimulus or paper_stimulus(3)
    raw = record(stimulus, mutual, seed, own=0.3)
    return vk.fit_kernels(raw, stimulus, **MODEL, errors=True, **options)


def test_every_sign_pattern_is_used_where_they_are_few():
    signs = sign_patterns(6, 1000, None)
    assert len(np.unique(np.vstack([signs, -signs]), axis=0)) == 2 * len(signs) == 64
    assert (signs[0] == 1).all()
    p_values = corrected_p_values(np.array([4, 2.5, 0, np.nan]), np.array([4.0, 1, 2, 3]))
    np.testing.assert_array_equal(p_values, [0.25, 0.5, 1, np.nan])


@pytest.mark.parametrize(
    "stimulus",
    [paper_stimulus(2), vk.Stimulus(np.tile(two_taps(), (2, 1)), step=0.05)],
    ids=["trials", "one long trial"],
)
def test_an_interaction_is_found_where_and_when_it_is(stimulus):
    raw = record(stimulus, mutual=3)
    before = raw.get_data()
    test = vk.interaction_test(raw, stimulus, **MODEL, rng=0)
    assert test.p_value <= 0.002
    assert test.sensors == ["E2"]
    assert test.peak == ("E2", pytest.approx(0.07))
    found = test.to_data_frame().query("p_value <= 0.05")
    assert (found.ch_name.tolist(), found.time.tolist()) == (["E2"], [pytest.approx(0.07)])
    assert "clearest at E2, 70 ms" in repr(test)
    np.testing.assert_array_equal(raw.get_data(), before)


def test_self_responses_that_the_model_omits_change_nothing():
    stimulus = paper_stimulus(2)
    without, strong = (
        vk.interaction_test(record(stimulus, own=own), stimulus, **MODEL, rng=0) for own in (0, 100)
    )
    np.testing.assert_allclose(strong.statistic.data, without.statistic.data, atol=1e-4)
    assert strong.p_value == without.p_value > 0.05


def test_rounding_is_no_interaction():
    stimulus = paper_stimulus(2)
    noise_free = record(stimulus).get_data() - record(stimulus, own=0).get_data()
    raw = make_raw(noise_free.astype(np.float32), 100)
    assert vk.interaction_test(raw, stimulus, **MODEL, rng=0).p_value == 1


def test_one_pass_does_not_favour_small_p_values():
    # Here removing the self responses ties the blocks most. Unheeded, that gives a mean of 0.35.
    stimulus = paper_stimulus(1, step=0.125)
    raws = (record(stimulus, seed=seed, own=0, shape=(2, 64)) for seed in range(80))
    options = MODEL | {"n_permutations": 100, "rng": np.random.default_rng(0)}
    assert 0.44 < np.mean([vk.interaction_test(r, stimulus, **options).p_value for r in raws]) < 0.6


def test_in_a_large_model_sensors_give_up_each_others_few_lost_steps(monkeypatch):
    stimulus = paper_stimulus(2)
    apart, everywhere = (record(stimulus, mutual=3, own=1).get_data() for _ in range(2))
    apart[0, 302], apart[1, 902], everywhere[:, [302, 902]] = 1.0, 1.0, 1.0
    apart[2, 1000:2000:50] = everywhere[2, 1000:2000:50] = 1.0  # too many to ask of the others

    def statistic(data):
        raw = make_raw(data, 5 / stimulus.step)
        return vk.interaction_test(raw, stimulus, **MODEL, reject={"eeg": 1e-3}).statistic.data

    expected, alone = statistic(everywhere), statistic(apart)
    monkeypatch.setattr("vepkernels.analysis.inference.flipping._QUICK_FIT", 0)
    shared = statistic(apart)
    np.testing.assert_allclose(shared[[0, 1, 3]], expected[[0, 1, 3]], atol=1e-4)
    np.testing.assert_allclose(shared[2], alone[2], atol=1e-4)
    assert not np.allclose(shared[3], alone[3], atol=1e-3)


def test_bad_flat_and_rejected_sensors():
    stimulus = paper_stimulus(2)
    data = record(stimulus, mutual=3, own=1).get_data()
    data[1, 300:900:50], data[2], data[3, ::3] = 1.0, 0.0, 1.0
    raw = make_raw(data, 100)
    raw.info["bads"] = ["E1"]
    faulty = pytest.warns(RuntimeWarning, match="E3 is flat, E4 is clipped")
    with faulty, pytest.warns(RuntimeWarning, match="left at E4 to test"):
        test = vk.interaction_test(raw, stimulus, **MODEL, reject={"eeg": 1e-3}, rng=0)
    assert test.sensors == ["E2"]
    assert np.isnan(test.p_values).all(axis=1).tolist() == [True, False, False, True]
    assert test.p_values[2].min() > 0.5
    assert raw.info["bads"] == ["E1"]


@pytest.mark.parametrize(
    ("stimulus", "options", "message"),
    [
        (paper_stimulus(2), {"order": 1}, "no mutual slice"),
        (paper_stimulus(2), {"n_permutations": 10}, "20 or more"),
        (paper_stimulus(2), {"reject": {"eeg": 1e-12}}, "No good sensor"),
        (paper_stimulus(1, step=0.01), {}, "only 4 trial"),
    ],
)
def test_what_cannot_be_tested_is_refused(stimulus, options, message):
    with pytest.raises(vk.InputError, match=message):
        vk.interaction_test(record(stimulus), stimulus, **MODEL | options)


def test_a_difference_is_found_where_and_when_it_is():
    first, second = condition(mutual=5).reconstruct(CYCLE), condition(seed=1).reconstruct(CYCLE)
    found = vk.contrast(first, second, rng=0)
    assert found.p_value <= 0.005
    assert found.peak == ("E2", pytest.approx(0.02))
    np.testing.assert_allclose(found.difference.data, first["mutual"].data - second["mutual"].data)
    errors = np.hypot(*(side.get_standard_error("mutual").data for side in (first, second)))
    np.testing.assert_allclose(found.to_data_frame().standard_error, errors.ravel(), rtol=1e-5)
    lower, upper = found.confidence_band(0.999)
    assert lower.data[1, 2] < 5e-6 < upper.data[1, 2]
    assert vk.contrast(first, second, "input1", rng=0).p_value > 0.05


def test_two_reconstructions_of_one_fit_share_their_noise():
    kernels = condition()
    shifted = vk.Stimulus(CYCLE.states[::-1], history="cyclic")
    same = vk.contrast(kernels.reconstruct(CYCLE), kernels.reconstruct(shifted), "bias", rng=0)
    assert same.p_value == 1
    assert not same.to_data_frame().standard_error.any()


def test_sensors_pair_by_name():
    first = condition(mutual=5).reconstruct(CYCLE)
    second = condition(seed=1, picks=["E3", "E2"]).reconstruct(CYCLE)
    found = vk.contrast(first, second, rng=0)
    assert found.difference.ch_names == ["E2", "E3"]
    expected = first["mutual"].data[1] - second["mutual"].get_data("E2")[0]
    np.testing.assert_allclose(found.difference.data[0], expected)


def test_unlike_conditions_are_refused():
    kernels = condition()
    plain = vk.fit_kernels(record(paper_stimulus(2)), paper_stimulus(2), **MODEL)
    for other, message in [
        (kernels, "two reconstructions"),
        (plain.reconstruct(CYCLE), "errors=True"),
        (vk.average_kernels([kernels, condition(seed=1)]).reconstruct(CYCLE), "cluster_test"),
        (kernels.to_coding("B1m1").reconstruct(CYCLE), "one coding"),
        (kernels.reconstruct(vk.Stimulus([[1, 1]])), "equally long"),
    ]:
        with pytest.raises(vk.InputError, match=message):
            vk.contrast(kernels.reconstruct(CYCLE), other)


@pytest.mark.parametrize("placed", [False, True])
def test_plots_mark_what_was_found(placed):
    stimulus = paper_stimulus(2)
    raw = record(stimulus, mutual=3, shape=(8, 5))
    if placed:
        mne.rename_channels(raw.info, dict(zip(raw.ch_names, PLACED, strict=True)))
        raw.set_montage("colin27_1020")
    test = vk.interaction_test(raw, stimulus, **MODEL, rng=0)
    figure = test.plot(show=False)
    marked = np.isfinite(figure.axes[1].images[1].get_array().filled(np.nan))
    assert np.argwhere(marked).tolist() == [[1, 7]]
    assert len(figure.axes) == 3 + placed


def test_the_contrast_plot_names_the_conditions():
    sides = [condition(mutual=5).reconstruct(CYCLE), condition(seed=1).reconstruct(CYCLE)]
    ax = vk.contrast(*sides, rng=0).plot(names=("_near", "$far$"), show=False).axes[1]
    assert ax.get_legend().get_texts()[0].get_text() == "_near − $far$"
    assert ax.lines[1].get_xdata().tolist() == [pytest.approx(20)]
