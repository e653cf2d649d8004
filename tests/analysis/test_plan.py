"""Planning from a pilot, against the tests that it predicts. All data here are simulated."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import vepkernels as vk
from tests.helpers.systems import make_raw
from vepkernels.core.errors import NoResponseWarning
from vepkernels.core.stats.power import EFFICIENCY, PooledPower, subjects_needed

STEP, MODEL = 0.1, {"memory": 3, "order": 2}
WAVE = np.array([0, 0.4, 1, 0.7, -0.2, -0.7, -0.5, -0.2, 0, 0])  # two steps


def record(minutes, seed, size=1.0, mutual=0.0, again=0.0):
    """Coin flips, with noise of 1 µV at each sensor and three times as much in common."""
    rng = np.random.default_rng(seed)
    states = rng.integers(2, size=(round(60 * minutes / STEP), 2))
    trials = np.arange(len(states)) // 100
    stimulus = vk.Stimulus(states, step=STEP, trials=trials, names=["a", "b"])
    drive = states.sum(axis=1) + mutual * states.prod(axis=1)
    drive[1:] += again * np.sum(states[1:] * states[:-1], axis=1)
    series = np.convolve(np.kron(drive, np.eye(5)[0]), size * WAVE)[: 5 * len(states)]
    data = np.outer([1, 0.5, 0], series) + rng.standard_normal((3, len(series)))
    data += 3 * rng.standard_normal(len(series))
    return make_raw(1e-6 * data.reshape(3, -1, 5), 5 / STEP), stimulus


@cache
def pilots(**system):
    options = {"mutual": 0.25, "minutes": [1, 2], "spread": 0.5}
    return [vk.plan(*record(1, seed, **system), **MODEL, **options) for seed in range(8)]


def mean_table(plans):
    return sum(one.to_data_frame() for one in plans) / len(plans)


def p_values(minutes, count):
    """Of experiments with the planned response."""
    options = {"method": "pooled", "n_permutations": 100, "rng": 0}
    runs = (record(minutes, 100 + seed, size=1.6, mutual=-0.25) for seed in range(count))
    return np.array([vk.interaction_test(*run, **MODEL, **options).p_value for run in runs])


def test_the_predicted_power_is_that_of_the_test():
    found = np.mean(p_values(2, 40) <= 0.05)
    assert 0.25 < found < 0.85
    assert mean_table(pilots(size=1.6)).power[1] == pytest.approx(found, abs=0.15)


def test_the_interval_holds_what_a_long_pilot_gives():
    long = vk.plan(*record(12, 50, size=1.6), **MODEL).minutes_needed
    short = [one.minutes_needed for one in pilots(size=1.6)]
    assert sum(one.lower < long.value < one.upper for one in short) >= 6
    assert np.median([one.value for one in short]) == pytest.approx(long.value, rel=0.2)
    assert long.upper / long.lower < min(one.upper / one.lower for one in short) < 3


def test_the_size_is_a_share_of_the_b01_slice():
    """A second-order self slice enlarges the first-order one in B1m1, but not in B01."""
    plain, summing = (
        np.median([one.minutes_needed.value for one in pilots(size=1.6, **system)])
        for system in ({}, {"again": 1.0})
    )
    assert summing == pytest.approx(plain, rel=0.3)


def test_the_errors_are_those_of_a_longer_fit():
    slices = [vk.fit_kernels(*record(2, seed), **MODEL)["a(0)"].data for seed in range(20)]
    spread = np.sqrt(np.var(slices, axis=0, ddof=1).mean())
    assert mean_table(pilots(size=1.6)).error_a[1] == pytest.approx(spread, rel=0.12)


def test_the_errors_are_given_where_the_response_is():
    raw, stimulus = record(1, 0, size=4)
    blinks = np.convolve(np.random.default_rng(0).random(raw.n_times) < 0.003, np.hanning(30))
    raw.apply_function(lambda data: data + 1e-4 * blinks[: len(data)], picks=[2])
    assert vk.plan(raw, stimulus, **MODEL).sensor == raw.ch_names[0]


def test_the_table_and_the_statement_agree():
    run = record(1, 0, size=1.6)
    first = vk.plan(*run, **MODEL, power=0.9, minutes=3)
    smallest = first.to_data_frame().smallest.item()
    again = vk.plan(*run, **MODEL, power=0.9, minutes=[0.01, 3], mutual=smallest)
    assert again.to_data_frame().power.tolist() == pytest.approx([0, 0.9])
    assert again.minutes_needed.value == pytest.approx(3)
    assert "pilot of 1.0 min, 3.0 min of stimulation" in again.statement
    assert "90% power" in again.statement and "a(0) × b(0)" in again.statement
    minutes, power = again.plot(show=False).axes[0].lines[0].get_data()
    assert np.interp(3, minutes, power) == pytest.approx(0.9, abs=0.01)


def test_the_subjects_are_enough_for_the_t_test_and_for_the_combined_tests():
    """Each person's size is their mutual slice along the true waveform, through the best filter."""
    weights = np.linalg.solve(np.eye(3) + 9, [1, 0.5, 0])
    sizes = []
    for seed in range(40):
        mutual = vk.fit_kernels(*record(1, seed, 1.6), **MODEL)["a(0) x b(0)"].data[:, :10]
        sizes.append(weights @ mutual @ WAVE / (1.6e-6 * weights @ [1, 0.5, 0] * WAVE @ WAVE))
    for_sizes = subjects_needed(0.25 / np.hypot(np.std(sizes), 2 * 0.25), 0.8)
    varied = vk.plan(*record(4, 0, 1.6), **MODEL, minutes=1, spread=2)
    assert varied.to_data_frame().subjects.item() == pytest.approx(for_sizes, abs=2)
    assert f"{varied.to_data_frame().subjects.item():.0f} subjects of 1.0 min" in varied.statement

    alike = vk.plan(*record(4, 0, 1.6), **MODEL, minutes=0.6, spread=0)
    count = int(alike.to_data_frame().subjects.item())
    studies = np.random.default_rng(0).choice(p_values(0.6, 50), (2000, count))
    assert 0.6 < np.mean(stats.combine_pvalues(studies, axis=1).pvalue <= 0.05) < 0.97


def test_the_distributions_are_the_known_ones():
    assert [subjects_needed(d, 0.8) for d in (0.2, 0.5, 0.8, 0)] == [199, 34, 15, np.inf]
    white = PooledPower(null_mean=30, null_variance=60, growth=4)
    energy = white.energy_for(0.8) * EFFICIENCY
    assert stats.ncx2.sf(stats.chi2.isf(0.05, 30), 30, energy) == pytest.approx(0.8, abs=0.01)
    assert white.at(0) == pytest.approx(0.05)


def test_noise_alone_promises_nothing():
    with pytest.warns(NoResponseWarning, match="no clear first-order response") as caught:
        plans = pilots(size=0.0)
    assert len(caught) >= 7
    assert mean_table(plans).power.max() < 0.08
    assert "no upper limit" in plans[0].statement
    plans[0].plot(show=False)


def test_a_pilot_need_not_determine_the_model():
    with pytest.warns(RuntimeWarning, match="no errors of the inputs"):
        table = vk.plan(*record(0.5, 0, size=6), memory=5, minutes=[1, 10]).to_data_frame()
    assert table.error_a.isna().all()
    assert table.power[0] == 0  # 600 steps cannot determine 1,024 kernels
    assert table.power[1] > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1}, "no simultaneous mutual slice"),
        ({"mutual": 0}, "mutual must be"),
        ({"power": 80}, "such as 0.8"),
        ({"minutes": []}, "empty"),
        ({"minutes": [1, -2]}, "minutes must be"),
        ({"spread": "wide"}, "spread must be"),
        ({"memory": 40}, "Record more"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(vk.InputError, match=message):
        vk.plan(*record(0.5, 0), **MODEL | options)
