"""The clock fit against simulated stamps whose true onsets are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vepkernels import InputError
from vepkernels.stimulus.timing import fit_clock


def true_onsets(step, n_steps=2000, n_trials=1, dropped=(), frame=1 / 60, start=34188.75):
    trial = np.arange(n_steps) * n_trials // n_steps
    onsets = start + step * np.arange(n_steps) + 1.2345 * trial
    for at in dropped:
        onsets[at + 1 :] += frame
    return onsets, trial


def irregular(clock):
    return np.flatnonzero(clock.irregular).tolist()


STAMPS = {
    "exact": lambda onsets, rng: onsets,
    "milliseconds": lambda onsets, rng: np.round(onsets, 3),
    "uniform 1 ms": lambda onsets, rng: onsets + rng.uniform(-1e-3, 1e-3, len(onsets)),
    "uniform 2 ms": lambda onsets, rng: onsets + rng.uniform(-2e-3, 2e-3, len(onsets)),
    "normal 2 ms": lambda onsets, rng: onsets + rng.normal(0, 2e-3, len(onsets)),
    "128 Hz": lambda onsets, rng: np.round(onsets * 128) / 128,
    "250 Hz": lambda onsets, rng: np.round(onsets * 250) / 250,
}


@pytest.mark.parametrize("start", [0, 34188.75, 1.7e9])
@pytest.mark.parametrize("step", [1 / 240, 1 / 59.94, 0.5])
def test_regular_onsets_come_back_untouched(step, start):
    onsets, trial = true_onsets(step, n_trials=4, start=start)
    clock = fit_clock(onsets, trial)
    assert np.array_equal(clock.onsets, onsets)
    assert clock.step == pytest.approx(step, rel=1e-8)
    assert not irregular(clock)
    assert start > 1e9 or fit_clock(onsets, trial, step).step == step


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("step", [1 / 60, 1 / 59.94, 0.1001, 0.5005])
@pytest.mark.parametrize("dropped", [[], [700, 1301]])
def test_jitter_is_removed_and_dropped_frames_are_found(step, stamps, dropped):
    onsets, trial = true_onsets(step, n_trials=4, dropped=dropped)
    clock = fit_clock(STAMPS[stamps](onsets, np.random.default_rng(1)), trial)
    assert set(dropped) <= set(irregular(clock))
    assert len(irregular(clock)) <= (5 if stamps == "128 Hz" else 3) * len(dropped)
    assert np.abs(clock.onsets - onsets)[~clock.irregular].max() < 6e-4
    again = fit_clock(clock.onsets, trial, clock.step)
    assert np.array_equal(again.onsets, clock.onsets)
    assert irregular(again) == dropped


@given(
    rate=st.sampled_from([60, 75, 120, 144, 240]),
    frames=st.sampled_from([1, 2, 30]),
    jitter=st.sampled_from([0, 0.0005, 0.001, 0.002]),
    seed=st.integers(0, 2**32),
)
def test_every_step_called_regular_is_where_it_was_shown(rate, frames, jitter, seed):
    rng = np.random.default_rng(seed)
    dropped = 100 + 300 * np.arange(3) + rng.integers(0, 100, 3)
    onsets, trial = true_onsets(frames / rate, 1000, dropped=dropped, frame=1 / rate)
    clock = fit_clock(onsets + rng.uniform(-jitter, jitter, 1000), trial)
    assert clock.irregular[dropped].all()
    assert clock.irregular.sum() <= (3 if jitter < 0.06 / rate else 60)
    assert np.abs(clock.onsets - onsets)[~clock.irregular].max() < 1e-9 + jitter / 2


@pytest.mark.parametrize("stamps", ["exact", "milliseconds", "uniform 2 ms"])
def test_a_late_frame_spoils_two_steps_and_moves_no_other(stamps):
    onsets, trial = true_onsets(0.5)
    onsets[900] += 1 / 60
    clock = fit_clock(STAMPS[stamps](onsets, np.random.default_rng(2)), trial)
    assert irregular(clock) == [899, 900]
    assert np.abs(np.delete(clock.onsets - onsets, 900)).max() < 2e-4


@pytest.mark.parametrize("at", [0, 1, 4, 5])
def test_a_drop_in_a_very_short_trial(at):
    onsets, trial = true_onsets(0.1, 7, dropped=[at])
    clock = fit_clock(onsets, trial)
    assert irregular(clock) == [at]
    assert clock.step == pytest.approx(0.1)


@pytest.mark.parametrize(("step", "spread"), [(0.5, 0.2), (0.5, 0.01), (1 / 60, 0.005)])
def test_uneven_steps_are_not_made_into_a_grid(step, spread):
    onsets = np.cumsum(step + np.random.default_rng(3).uniform(-spread, spread, 500))
    clock = fit_clock(onsets, np.zeros(500, int))
    assert np.array_equal(clock.onsets, onsets)
    assert clock.irregular.mean() > 0.6


def test_a_trial_at_another_pace_is_irregular():
    onsets = np.concatenate([0.1 * np.arange(300), 40 + 0.2 * np.arange(100)])
    clock = fit_clock(onsets, np.repeat([0, 1], [300, 100]))
    assert clock.step == pytest.approx(0.1)
    assert irregular(clock) == list(range(300, 399))


def test_a_clock_that_bends_over_an_hour_is_followed():
    onsets = np.arange(216_000) / 60
    onsets += 0.01 * np.sin(onsets / 600)
    clock = fit_clock(np.round(onsets, 3), np.zeros(len(onsets), int))
    assert not irregular(clock)
    assert np.abs(clock.onsets - onsets).max() < 0.002


def test_the_onsets_win_over_a_nominal_step_but_not_over_a_wrong_one():
    onsets, trial = true_onsets(1 / 59.94)
    assert fit_clock(np.round(onsets, 3), trial, 1 / 60).step == pytest.approx(1 / 59.94, rel=1e-5)
    with pytest.raises(InputError, match=r"given as 33\.3333 ms, but the onsets are 16\.68"):
        fit_clock(onsets, trial, 1 / 30)
    with pytest.raises(InputError, match="in seconds"):
        fit_clock(1e3 * onsets, trial, 1 / 60)


def test_real_jitter_holds_no_dropped_frame(shared):
    log = np.loadtxt(shared / "data/cvep-continuous/frames.csv", delimiter=",", skiprows=1)
    clock = fit_clock(log[:, 1], log[:, 0].astype(int))
    assert not irregular(clock)
    assert clock.step == pytest.approx(1 / 60, rel=5e-5)
