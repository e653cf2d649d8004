"""Two eyes, two visits, and one person against controls, input by input."""

import numpy as np
import pytest
from scipy import stats

import vepkernels as vk
from tests.helpers import multifocal as mf
from vepkernels.core.stats.likeness import best_lags, likeness
from vepkernels.core.stats.many_inputs import InputNoise, best_channel_test, difference_p_values
from vepkernels.core.stats.sizes import Noisy

pytestmark = pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")

SIGNS = np.where(np.arange(19) % 2, 1.0, -1.0)  # so that a sum over the field shows little
HEALTHY = np.outer([1, 0.5], SIGNS)
LOST, LATE, INVERTED = [3, 4], [7, 8], 12


@pytest.fixture(scope="module")
def eyes():
    gains, delays = HEALTHY.copy(), np.zeros(19)
    gains[:, LOST] *= 0.1
    gains[:, INVERTED] *= -1
    delays[LATE] = 0.005  # a sample and a half
    harmed = mf.fit(gains, 1, errors=True, delays=delays, loudness=0.5)
    return harmed, mf.fit(HEALTHY, 2, errors=True, loudness=0.5)


@pytest.mark.parametrize("options", [{}, {"noise_window": (0.08, 0.16)}, {"derived": True}])
def test_lost_late_and_inverted_inputs_are_marked_and_measured(eyes, options):
    found = vk.compare_inputs(*eyes, rng=0, **options)
    table = found.to_data_frame()
    assert found.differing == tuple(f"input{n + 1}" for n in [*LOST, *LATE, INVERTED])
    assert found.slice == "conventional K1"
    assert (table["ratio_upper"][LOST] < 0.4).all()
    np.testing.assert_allclose(table["ratio"].drop(LOST), 1, atol=0.25)
    np.testing.assert_allclose(table["latency_difference"][LATE], 0.005, atol=0.0008)
    assert np.isnan(table["latency_difference"][INVERTED])


def test_inputs_are_matched_by_name_and_the_figures_mark_them(eyes):
    shown = mf.stimulus()
    backwards = vk.Stimulus(shown.states[:, ::-1], step=shown.step, names=shown.names[::-1])
    options = {"memory": mf.MEMORY, "order": 1, "coding": "conventional"}
    second = vk.fit_kernels(mf.record(HEALTHY, 2, loudness=0.5), backwards, **options)
    found = vk.compare_inputs(eyes[0], second, rng=0)
    assert found.differing == vk.compare_inputs(*eyes).differing
    places = np.column_stack(np.divmod(np.arange(19), 5))
    marked = places[[*LOST, *LATE, INVERTED]]
    boxes = found.plot(places, show=False).axes[0].collections[0].get_paths()
    np.testing.assert_allclose([box.vertices[:4].mean(axis=0) for box in boxes], marked, atol=1e-9)
    outlines = found.plot_field(places, view="retinal", show=False).axes[0].collections[1]
    for outline, place in zip(outlines.get_paths(), marked * [1, -1], strict=True):
        assert outline.contains_point(place)


@pytest.mark.parametrize("errors", [False, True])
def test_two_eyes_of_one_recording_gain_from_the_noise_that_they_share(errors):
    raw = mf.record([np.ones(19), np.where(np.arange(19) == 5, 0.5, 1)], 0, loudness=0.1)
    raw.apply_function(lambda data: data + 5 * mf.noise((1, data.shape[1]), 1), channel_wise=False)
    both = vk.fit_kernels(raw, mf.stimulus(), memory=mf.MEMORY, order=1, errors=errors)
    found = vk.compare_inputs(both.copy().pick("E1"), both.copy().pick("E2"), rng=0)
    assert found.differing == ("input6",)
    assert vk.compare_inputs(both, both).p_value == 1


def drawn_noise(rng, n_inputs, n_blocks, loudness=1.0):
    """Noise of three sensors and ten samples, and what blocks of unequal noise tell of it."""
    mixing = np.array([[1, 0, 0], [1, 0.3, 0], [1, 0, 0.3]])
    blocks = mixing @ rng.standard_normal((n_inputs, n_blocks + 1, 3, 10)).cumsum(axis=3)
    weights = np.append(3.0, np.ones(n_blocks - 1))
    scales = loudness * np.linspace(0.5, 2, n_inputs)
    draws = blocks[:, 1:] * (weights / np.linalg.norm(weights))[:, None, None]
    return scales[:, None, None] * blocks[:, 0], InputNoise(draws, scales, is_centred=False)


@pytest.mark.parametrize(
    ("n_inputs", "n_blocks", "n_pairs"), [(30, 1, 60), (30, 8, 30), (3, 8, 250)]
)
def test_equal_responses_in_unequal_noise_give_few_small_p_values(n_inputs, n_blocks, n_pairs):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(n_pairs):
        response = rng.standard_normal((n_inputs, 3, 1)) * np.hanning(10)
        (a, first), (b, second) = (drawn_noise(rng, n_inputs, n_blocks, x) for x in (1, 3))
        p_values += [*difference_p_values(np.array([response + a, response + b]), [first, second])]
    assert 0.02 < np.mean(np.array(p_values) <= 0.05) < 0.06


def test_the_best_channel_of_noise_is_seldom_called_a_response():
    rng, p_values, medians = np.random.default_rng(0), [], []
    for _ in range(15):
        values, draws = rng.standard_normal((2, 100, 1, 6, 10))
        found, median = best_channel_test(values[:, 0], InputNoise(draws, np.ones(100), False))
        p_values += [*found]
        medians.append(median)
    assert 0.03 < np.mean(np.array(p_values) <= 0.05) < 0.065
    of_six = stats.chi2.ppf(0.5 ** (1 / 6), 10) / 10
    assert np.mean(medians) == pytest.approx(np.sqrt(of_six), rel=0.02)


def test_a_derived_channel_is_best_where_it_cancels_noise_or_adds_opposite_signs():
    gains = np.array([[1.0] * 19, [0.0] * 9 + [-1.0] * 10])
    gains[:, 0] = 0
    kernels = mf.fit(gains, 0)
    table = vk.peak_table(kernels, best_channel=True)
    assert set(table["ch_name"][9:]) == {"E1 − E2"}
    assert table["p_value"][0] > 0.05 and (table["p_value"][1:] < 0.01).all()
    difference = np.subtract(*kernels["input19(0)"].data)
    assert table["rms"][18] == pytest.approx(np.sqrt(np.mean(difference[:24] ** 2)))
    line = vk.plot_trace_array(kernels, picks="best", show=False).axes[0].collections[-1]
    assert np.corrcoef(line.get_segments()[18][:, 1], difference)[0, 1] == pytest.approx(1)


def test_intervals_hold_the_true_ratio_and_lag():
    rng, held = np.random.default_rng(0), []
    truth = 0.5 * mf.wave(0.004)[:24], mf.wave()[:24]
    assert best_lags(*truth, mf.SFREQ) == pytest.approx(0.004, abs=1e-4)
    for _ in range(200):
        noises = 6e-8 * rng.standard_normal((2, 33, 24))
        sides = [
            Noisy(x + n[0], n[1:] / np.sqrt(32), 32) for x, n in zip(truth, noises, strict=True)
        ]
        found = likeness(*sides, mf.SFREQ, rng)
        pairs = (found.ratio, 0.5), (found.latency_difference, 0.004)
        held.append([one.lower <= value <= one.upper for one, value in pairs])
    np.testing.assert_allclose(np.mean(held, axis=0), 0.95, atol=0.04)


def test_a_person_is_held_against_the_spread_of_controls():
    sizes = np.random.default_rng(0).lognormal(0, 0.2, (21, 19))
    sizes[0, 4] = 0.1
    everybody = mf.fit(sizes * SIGNS, 0, loudness=0.1)  # a sensor for each
    person, healthy, *controls = (everybody.copy().pick(name) for name in everybody.ch_names)
    found = vk.compare_inputs(person, controls)
    assert found.differing == ("input5",) and found.p_value == pytest.approx(1 / 20)
    expected = sizes[0] / stats.gmean(sizes[2:])
    np.testing.assert_allclose(found.to_data_frame()["ratio"], expected, atol=0.05)
    assert not vk.compare_inputs(healthy, controls).differing
    with pytest.warns(RuntimeWarning, match="no input can be marked"):
        assert not vk.compare_inputs(person, controls[:10]).differing
    with pytest.warns(RuntimeWarning, match="times the noise"):
        vk.compare_inputs(mf.fit(SIGNS, 1), controls)


def test_what_cannot_be_compared_is_refused(eyes):
    cases = {
        "different inputs": mf.fit(np.ones((2, 7)), 0),
        "coding": eyes[1].to_coding("B01"),
        "is an average": vk.average_kernels(eyes),
        "No good sensor": mf.fit(HEALTHY, 0, names=["a", "b"]),
        "too few": [eyes[1]],
    }
    for words, second in cases.items():
        with pytest.raises(vk.InputError, match=words):
            vk.compare_inputs(eyes[0], second)
