"""A join hides how much time passed, so each side of it needs a trigger of its own."""

import warnings

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.timing import SYSTEM, assert_same_kernels, make_run
from vepkernels.stimulus.stimulus import with_inputs

CYCLE = 40


def repeating():
    """Five trials of five cycles of a code, and the first steps of the cycles."""
    run = make_run()
    run.states = np.tile(run.states[:CYCLE], (len(run.states) // CYCLE, 1))
    return run, np.arange(0, len(run.states), CYCLE)


def cut(raw, start, seconds):
    before = raw.copy().crop(tmax=start, include_tmax=False)
    return mne.concatenate_raws([before, raw.copy().crop(tmin=start + seconds)])


def n_fitted(raw, aligned):
    return assert_same_kernels(raw, aligned).n_kept.max()


@pytest.mark.parametrize("clock", ["own", "no onsets"])
@pytest.mark.parametrize("seconds", [0.01, 0.66, 2.9])  # the last outlasts the pause that follows
def test_a_trials_one_trigger_times_no_step_after_a_cut(clock, seconds):
    run = make_run()
    raw = cut(run.raw(run.onsets[run.first]), run.onsets[250], seconds)
    with pytest.warns(RuntimeWarning, match=r"trial\(s\) 2. No trigger times the 150 steps"):
        aligned = vk.align(raw, run.log(clock), trigger=1)
    assert aligned.alignment.n_untimed == 150
    assert n_fitted(raw, aligned) == 850 - 5 * (SYSTEM.memory - 1)


def test_a_join_that_loses_no_time_costs_no_trial():
    run = make_run()
    raw = cut(run.raw(run.onsets[run.first]), run.onsets[250], 0)
    assert n_fitted(raw, vk.align(raw, run.log(), trigger=1)) > 980


@pytest.mark.parametrize("clock", ["own", "no onsets"])
@pytest.mark.parametrize("marks", ["steps", "changes"])
@pytest.mark.parametrize("seconds", [0.04, 0.666, 2.0])  # whole steps leave the beat unbroken
def test_triggers_within_a_cut_trial_are_counted_from_its_two_ends(clock, marks, seconds):
    run = make_run()
    raw = cut(run.raw(run.onsets[run.marked(marks)]), run.onsets[250] + 0.004, seconds)
    aligned = vk.align(raw, run.log(clock), trigger=1)
    assert aligned.alignment.n_lost == 0
    assert n_fitted(raw, aligned) > 980 - seconds / run.step


def test_a_cut_of_whole_steps_at_a_trials_start_does_not_shift_it():
    run = make_run()
    raw = cut(run.raw(run.onsets), run.onsets[800] - 0.004, 0.04)
    with warnings.catch_warnings(action="ignore"):
        assert n_fitted(raw, vk.align(raw, run.log(), trigger=1)) > 780


@pytest.mark.parametrize(("at", "history", "length"), [(290, "cyclic", 80), (220, "unknown", 20)])
def test_a_cyclic_trial_keeps_whole_cycles_or_is_no_longer_cyclic(at, history, length):
    run, _ = repeating()
    log = vk.Stimulus(run.states, step=run.step, trials=run.trials, history="cyclic")
    raw = cut(run.raw(run.onsets[run.first]), run.onsets[at], 0.5)
    with pytest.warns(RuntimeWarning, match="cut or paused"):
        aligned = vk.align(raw, log, trigger=1)
    assert aligned.history == history
    assert aligned.schedule.trial_lengths.tolist() == [200, length, 200, 200, 200]


@pytest.mark.parametrize("clock", ["own", "no onsets"])
@pytest.mark.parametrize("cycle", [5, 7, 8])  # the first, a middle and the last that is timed
@pytest.mark.parametrize("frames", [1, 2])
def test_a_short_cycle_costs_that_cycle_alone(clock, cycle, frames):
    run, marked = repeating()
    log = run.log(clock)
    run.onsets[marked[cycle + 1] : 400] -= frames * run.step
    aligned = vk.align(run.raw(run.onsets[marked]), log, trigger=1)
    irregular = aligned.schedule.clock.irregular
    assert np.flatnonzero(irregular).tolist() == list(range(marked[cycle], marked[cycle + 1]))
    np.testing.assert_allclose(aligned.onsets[~irregular], run.onsets[~irregular], atol=1e-9)
    # Another order of the inputs must not lift the doubt.
    swapped = with_inputs(aligned, aligned.names[::-1])
    np.testing.assert_array_equal(swapped.schedule.clock.irregular, irregular)
