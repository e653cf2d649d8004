"""Trends, two inputs, named sensors and windows, in simulated people."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import vepkernels as vk
from vepkernels.core.errors import DoubtWarning

SENSORS, FIELD = ["O1", "Oz", "O2", "Cz"], [0.8, 1, 0.8, 0]
OCCIPITAL = {"occipital": SENSORS[:3]}
LEVELS = [0, 1, 2, 6]
PULSE = vk.Stimulus([[1, 1], [0, 0]], names=["left", "right"], history="rest")
TIMES = np.arange(40) / 200


def bump(latency):
    return 1e-6 * np.exp(-(((TIMES - latency) / 0.015) ** 2))


def fitted(seed, mutual=0.0, gain=1.0, noise=3e-7, bads=(), late=0.0, right=1.0, copied=False):
    """Left evokes a bump at 80 ms, right one of its own size and latency, and both a third."""
    rng = np.random.default_rng(seed)
    states = rng.integers(2, size=(480, 2))
    if copied:
        states[:, 1] = np.roll(states[:, 0], 2)
    drives = [*states.T, states.prod(axis=1)]
    waves = [bump(0.08), right * bump(0.08 + late), mutual * bump(0.12)]
    signal = sum(
        np.convolve(np.kron(x, np.eye(20)[0]), w) for x, w in zip(drives, waves, strict=True)
    )
    data = gain * np.outer(FIELD, signal) + noise * rng.standard_normal((4, len(signal)))
    raw = mne.io.RawArray(data, mne.create_info(SENSORS, 200, "eeg"), verbose="error")
    raw.info["bads"] = list(bads)
    stimulus = vk.Stimulus(states, step=0.1, trials=np.arange(480) // 40, names=PULSE.names)
    return vk.fit_kernels(raw, stimulus, memory=2, slices=SLICES, errors=True)


SLICES = ["left(0)", "right(0)", "left(0) x right(0)"]
GAINS = [0.5, 0.7, 0.9, 1, 1.1, 1.4, 2]


@pytest.fixture(scope="module")
def people():
    """By level and person. The mutual response falls from 1 to 0.4. One lacks O1 at one level."""
    bads = {(1, 0): ["O1"]}
    return [
        [
            fitted([1, level, who], 1 - level / 10, gain, bads=bads.get((level, who), ()))
            .reconstruct(PULSE)
            for who, gain in enumerate(GAINS)
        ]
        for level in LEVELS
    ]  # fmt: skip


def test_a_trend_across_subjects_is_the_t_of_their_slopes(people):
    test = vk.cluster_test(people, levels=LEVELS, picks=OCCIPITAL, window=(0.1, 0.15), rng=0)
    values = np.array([[one["mutual"].data for one in each] for each in people])
    means = values[:, :, :3].mean(axis=2)
    means[:, 0] = values[:, 0, 1:3].mean(axis=1)  # without O1, at every level
    slopes = np.polyfit(LEVELS, means.reshape(4, -1), 1)[0].reshape(7, -1)
    assert test.statistic.ch_names == ["occipital"]
    assert_allclose(test.statistic.data[0], stats.ttest_1samp(slopes, 0).statistic)
    assert test.p_value < 0.05
    assert (test.p_values[0, (TIMES < 0.1) | (TIMES > 0.15)] == 1).all()
    sizes = test.sizes()
    truth = np.sqrt(np.mean(bump(0.12)[20:31] ** 2)) * np.mean(GAINS) * np.mean(FIELD[:3])
    assert_allclose(sizes.rms, truth * (1 - sizes.level / 10), rtol=0.1)
    (line,) = test.plot_sizes(show=False).axes[0].lines
    assert_allclose(line.get_xydata(), np.column_stack([LEVELS, 1e6 * sizes.rms]))


def test_a_window_leaves_out_an_effect_elsewhere(people):
    assert vk.cluster_test(people, levels=LEVELS, window=(0, 0.06), rng=0).p_value > 0.05


def test_peoples_gains_cancel_in_the_ratio_of_a_study(people):
    value, lower, upper = vk.cluster_test(people[0], people[3], rng=0).ratio("Oz")
    assert 2 < lower < 2.5 < upper < 3.2
    assert value == pytest.approx(2.5, rel=0.1)
    apart = vk.cluster_test(people[0][1:], people[3][1:], paired=False, rng=0).ratio("Oz")
    assert apart.upper / apart.lower > 2


def test_two_inputs_across_subjects():
    each = [fitted([2, who], gain=gain, late=0.007, right=0.5) for who, gain in enumerate(GAINS)]
    test = vk.cluster_test(each, inputs=("right", "left"), picks="Oz", rng=0)
    assert test.p_value < 0.05
    ratio, lag = test.ratio(), test.latency_difference()
    assert 0.4 < ratio.lower < 0.5 < ratio.upper < 0.6
    assert 0.005 < lag.lower < 0.007 < lag.upper < 0.009


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [0, 1, 2]}, "one number for each of the 4"),
        ({"levels": [1, 1, 1, 1]}, "all the same"),
        ({"levels": LEVELS, "window": (100, 150)}, "in seconds"),
        ({"levels": LEVELS, "window": (0.15, 0.1)}, "must hold a sample"),
        ({"levels": LEVELS, "picks": {"back": ["O1", "O3"]}}, "Unknown fitted sensor in back"),
        ({"levels": LEVELS, "picks": {"Oz": ["O1", "O2"]}}, "another name"),
        ({"levels": LEVELS, "inputs": ("left", "right")}, "one condition"),
    ],
)
def test_refusals(people, options, message):
    with pytest.raises(vk.InputError, match=message):
        vk.cluster_test(people, **options)


@pytest.fixture(scope="module")
def person(people):
    return [each[0] for each in people]


def test_a_trend_in_one_person_is_the_slope_with_its_errors(person):
    test = vk.contrast(person, levels=LEVELS, method="pooled", rng=0)
    values = np.array([one["mutual"].data[1:] for one in person])  # O1 is bad at one level
    slopes = np.polyfit(LEVELS, values.reshape(4, -1), 1)[0]
    weights = np.polyfit(LEVELS, np.eye(4), 1)[0]
    errors = np.array([one.get_standard_error("mutual").data[1:] for one in person])
    table = test.to_data_frame()
    assert_allclose(table.difference, slopes, atol=1e-18)
    assert_allclose(table.standard_error, np.sqrt(weights**2 @ errors.reshape(4, -1) ** 2), 1e-5)
    assert (test.p_value, test.n_blocks) == (0.001, 48)
    assert test.ratio("Oz").lower < 2.5 < test.ratio("Oz").upper
    drawn = test.plot("Oz", show=False).axes[1].lines[0].get_ydata()
    assert_allclose(drawn, 6e6 * test.difference.data[0])


def test_a_trend_over_two_levels_is_their_contrast(person):
    pair = vk.contrast(person[2], person[0], method="pooled", rng=0)
    trend = vk.contrast([person[2], person[0]], levels=[7, 3], method="pooled", rng=0)
    assert_allclose(trend.p_values, pair.p_values)
    assert trend.p_value == pair.p_value


def test_a_mean_takes_the_sensors_that_every_condition_has(person):
    test = vk.contrast(person[0], person[1], picks=OCCIPITAL, rng=0)
    expected = (person[0]["mutual"].data - person[1]["mutual"].data)[1:3].mean(axis=0)
    assert test.difference.ch_names == ["occipital"]
    assert_allclose(test.difference.data[0], expected)


@pytest.mark.parametrize("method", ["pointwise", "pooled"])
def test_a_named_test_pays_nothing_for_the_rest(person, method):
    def least(**options):
        return vk.contrast(person[0], person[3], method=method, rng=0, **options)

    assert least(window=(0, 0.07)).p_value > 0.05
    whole, named = least(), least(picks="Oz", window=(0.1, 0.195))
    assert named.p_value < 0.05
    assert (named.p_values[0, 20:] <= whole.p_values[1, 20:]).all()
    assert named.p_values[0, 20:].mean() < whole.p_values[1, 20:].mean()


def test_two_inputs_in_one_person():
    kernels = fitted(3, mutual=1, late=0.007, right=0.5)
    test = vk.contrast(kernels.to_coding("B1m1"), inputs=("right", "left"), picks="Oz", rng=0)
    assert_allclose(
        test.difference.data[0], (kernels["right(0)"].data - kernels["left(0)"].data)[1]
    )
    ratio, lag = test.ratio(), test.latency_difference()
    assert 0.4 < ratio.lower < 0.5 < ratio.upper < 0.6
    assert 0.005 < lag.lower < 0.007 < lag.upper < 0.009
    in_turn = kernels.reconstruct(vk.Stimulus([[1, 0], [0, 1]], history="cyclic"))
    with pytest.raises(vk.InputError, match="differ in this stimulus"):
        vk.contrast(in_turn, inputs=("left", "right"))


def test_a_small_difference_between_copies_of_one_sequence_is_in_doubt(tmp_path):
    """What left evoked two steps on would be taken for right's."""
    inputs = {"inputs": ("left", "right"), "rng": 0}
    fitted(4, right=0.8, copied=True).save(tmp_path / "a-kernels.h5")
    with pytest.warns(DoubtWarning, match="repeats the other's"):
        vk.contrast(vk.read_kernels(tmp_path / "a-kernels.h5"), method="pooled", **inputs)
    each = [fitted([5, who], right=0.8, copied=True) for who in range(7)]
    with pytest.warns(DoubtWarning):
        assert vk.cluster_test(each, **inputs).verdict == "cannot tell"
    for kernels in (fitted(4, right=0.8), fitted(4, right=0.4, copied=True)):
        test = vk.contrast(kernels, method="pooled", **inputs)
        assert test.p_value < 0.05 and test.doubt is None
