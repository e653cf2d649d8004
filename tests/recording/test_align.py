"""A log's steps land on their true samples, whatever the two clocks do."""

import warnings
from contextlib import nullcontext

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.timing import SYSTEM, assert_same_kernels, errors, make_run
from vepkernels.recording.cleaning import clean
from vepkernels.recording.formats import read_recording
from vepkernels.stimulus.ticks import out_of_order
from vepkernels.stimulus.timing import fit_clock

MARKS = ["trials", "steps", "changes"]


def triggered(run, marks="steps"):
    return run.raw(run.onsets[run.marked(marks)])


@pytest.mark.parametrize("marks", MARKS)
@pytest.mark.parametrize("jitter", [0, 0.002])
def test_a_log_on_its_own_fast_clock(marks, jitter):
    run = make_run(n_trials=10)
    raw = triggered(run, marks)
    aligned = vk.align(raw, run.log(ppm=50, jitter=jitter), trigger=1)
    assert_same_kernels(raw, aligned)
    found = aligned.alignment
    assert found.drift_ppm == pytest.approx(50, abs=5 if jitter else 0.01)
    assert (found.marks, found.n_matched) == (marks, len(run.marked(marks)))
    assert (found.n_lost, found.n_stray, found.n_irregular, found.on_samples) == (0, 0, 0, True)
    assert "ppm" in found.describe()["Clock drift"]


@pytest.mark.parametrize(
    ("clock", "marks"),
    [("no step", "steps")] + [(c, m) for c in ("restarts", "no onsets") for m in MARKS],
)
def test_a_log_without_a_running_clock(clock, marks):
    run = make_run()
    raw = triggered(run, marks)
    assert_same_kernels(raw, vk.align(raw, run.log(clock), trigger=1))


def test_a_log_without_a_step_needs_a_trigger_at_every_step():
    run = make_run()
    with pytest.raises(vk.InputError, match="Give step="):
        vk.align(triggered(run, "trials"), run.log("no step"), trigger=1)


@pytest.mark.parametrize("meas_date", [None, 1.7e9])
@pytest.mark.parametrize("annotated", [False, True])
def test_a_cropped_recording(meas_date, annotated):
    run = make_run()
    raw = triggered(run).set_meas_date(meas_date)
    raw.set_annotations(mne.Annotations(run.onsets, 0, "flip")).crop(tmin=1.0)
    aligned = vk.align(raw, run.log(), trigger="flip" if annotated else 1)
    np.testing.assert_allclose(aligned.onsets, run.onsets - 1, rtol=0, atol=1e-9)
    assert_same_kernels(raw, aligned)


@pytest.mark.parametrize("marks", ["trials", "steps"])
def test_two_runs_joined_with_the_time_between_them_gone(marks):
    run = make_run(n_trials=6)
    raw, cut = triggered(run, marks), round(run.onsets[run.first[3]]) - 0.5
    joined = mne.concatenate_raws([raw.copy().crop(tmax=cut - 0.3), raw.copy().crop(tmin=cut)])
    assert_same_kernels(joined, vk.align(joined, run.log(), trigger=1))


@pytest.mark.parametrize(("rate", "sfreq"), [(59.94, 1000.0), (60.0, 419.1252)])
@pytest.mark.parametrize("marks", MARKS)
def test_steps_between_samples(rate, sfreq, marks):
    run = make_run(1 / rate, sfreq, n_trials=12, n_steps=400)
    run.onsets += 0.37 / sfreq * np.sin(run.trials)
    aligned = vk.align(triggered(run, marks), run.log(jitter=0.001), trigger=1)
    assert errors(aligned, run).max() < 0.4 / sfreq
    assert aligned.step == pytest.approx(1 / rate, rel=2e-5)
    assert not aligned.alignment.on_samples


def test_the_triggers_correct_a_nominal_frame_rate():
    run = make_run(1 / 59.94, 1000.0, n_trials=1, n_steps=4095)
    aligned = vk.align(triggered(run), vk.Stimulus(run.states, step=1 / 60), trigger=1)
    assert errors(aligned, run).max() < 1e-4


@pytest.mark.parametrize(("marks", "logged"), [("trials", True), ("steps", True), ("steps", False)])
def test_a_dropped_frame(marks, logged):
    run = make_run()
    unaware = run.log(jitter=0.001)
    run.drop_frame(450, 0.02)
    raw = triggered(run, marks)
    aligned = vk.align(raw, run.log(jitter=0.001) if logged else unaware, trigger=1)
    assert aligned.alignment.n_irregular == 1
    assert assert_same_kernels(raw, aligned).left_out["irregular timing"] == SYSTEM.memory


@pytest.mark.parametrize("marks", ["steps", "changes"])
def test_lost_and_stray_triggers_are_reported(marks):
    run = make_run()
    times = np.delete(run.onsets[run.marked(marks)], [7, 8, 333])
    strays = [0.5, run.onsets[250] + 0.01, run.onsets[-1] + 1]
    raw = run.raw([*times, *strays])
    aligned = vk.align(raw, run.log(), trigger=1)
    assert_same_kernels(raw, aligned)
    assert aligned.alignment.n_lost == 3
    np.testing.assert_allclose(aligned.alignment.stray_times, strays)


@pytest.mark.parametrize("marks", MARKS)
@pytest.mark.parametrize("aborted", [1, 3, 6])
def test_a_trial_that_is_in_the_log_alone(marks, aborted):
    run = make_run(n_trials=6)
    marked = run.marked(marks)
    raw = run.raw(run.onsets[marked[run.trials[marked] != aborted]])
    with pytest.warns(RuntimeWarning, match=rf"trial\(s\) {aborted} .* 200 steps"):
        aligned = vk.align(raw, run.log(), trigger=1)
    assert aligned.alignment.trials_left_out == (aborted,)
    assert errors(aligned, run).max() < 1e-9


@pytest.mark.parametrize(("marks", "n_trials"), [("steps", 1), ("trials", 8)])
@pytest.mark.parametrize("lost", [0, -1])
def test_a_lost_end_among_even_triggers_is_refused(marks, n_trials, lost):
    run = make_run(n_trials=n_trials, even=True)
    raw = run.raw(np.delete(run.onsets[run.marked(marks)], lost))
    with pytest.raises(vk.InputError, match="equally well"):
        vk.align(raw, run.log(), trigger=1)


@pytest.mark.parametrize("apart", [-0.02, 0.02, 0.5])
def test_one_trial_with_two_triggers_is_refused(apart):
    run = make_run(n_trials=1)
    with pytest.raises(vk.InputError):
        vk.align(run.raw(run.onsets[0] + np.array([0, apart])), run.log(), trigger=1)


@pytest.mark.parametrize("trial", [0, 2, 4])
def test_other_trials_tell_a_trigger_from_a_stray_beside_it(trial):
    run = make_run(n_steps=67)
    starts = run.onsets[run.first]
    aligned = vk.align(run.raw([*starts, starts[trial] - 0.016]), run.log(), trigger=1)
    np.testing.assert_allclose(aligned.onsets, run.onsets, rtol=0, atol=1e-9)


def test_even_triggers_are_not_taken_for_some_of_the_steps():
    run = make_run(0.5, 250.0, n_trials=2, seed=2346)
    with pytest.raises(vk.InputError):
        vk.align(run.raw(run.onsets[1:200]), run.log("no onsets"), trigger=1)


def test_a_trial_is_not_hung_over_the_start_of_a_noisy_line():
    run, rng = make_run(1 / 60, 200.0, 1, 30, seed=238), np.random.default_rng(238)
    raw = run.raw(rng.uniform(0, run.onsets[-1], 238), rng.integers(1, 3, 238))
    with pytest.raises(vk.InputError):
        vk.align(raw, run.log(), trigger=[1, 2])


def test_a_stray_midway_does_not_make_up_for_a_lost_end():
    run = make_run(1 / 60, 200.0, n_trials=1)
    long = np.flatnonzero(np.diff(run.samples(run.onsets)) == 4)[20]
    with pytest.raises(vk.InputError, match="equally well"):
        vk.align(run.raw([*run.onsets[:-1], run.onsets[long] + 1 / 120]), run.log(), trigger=1)


def test_an_unlogged_drop_before_the_last_step():
    run = make_run(1 / 60, 200.0, n_trials=1, n_steps=30)
    run.drop_frame(28)
    aligned = vk.align(run.raw(run.onsets, run.codes), run.log("no onsets"), trigger=[1, 2, 3, 4])
    assert errors(aligned, run).max() < 0.003


def test_an_unlogged_drop_and_a_lost_trigger_cost_their_trial_alone():
    run = make_run(1 / 60, 1000.0, n_steps=67)
    log = run.log()
    run.drop_frame(43)
    with pytest.warns(RuntimeWarning, match=r"trial\(s\) 1 of"):
        aligned = vk.align(run.raw(np.delete(run.onsets, 7)), log, trigger=1)
    assert errors(aligned, run).max() < 0.001


def test_a_drift_that_few_triggers_cannot_confirm():
    run = make_run(0.1, n_trials=2)
    with pytest.warns(RuntimeWarning, match="cannot confirm"):
        vk.align(run.raw(run.onsets[run.first] + [0, 0.04]), run.log(), trigger=1)


@pytest.mark.parametrize("marks", MARKS)
def test_a_gap_that_the_file_does_not_mark(marks):
    run = make_run(n_trials=8)
    log = run.log()
    run.onsets[run.trials > 4] -= 0.7
    raw = triggered(run, marks)
    with pytest.raises(vk.InputError, match=r"0\.700 s shorter.*per_trial=True"):
        vk.align(raw, log, trigger=1)
    assert_same_kernels(raw, vk.align(raw, log, trigger=1, per_trial=True))


@pytest.mark.parametrize("marks", MARKS)
def test_the_log_of_another_run(marks):
    with pytest.raises(vk.InputError, match=r"(another|same) run"):
        vk.align(triggered(make_run(seed=1), marks), make_run(seed=2).log(), trigger=1)


def test_the_log_of_another_run_with_the_same_timing():
    run, other = make_run(even=True, seed=1), make_run(even=True, seed=2)
    with pytest.raises(vk.InputError, match="codes contradict the log"):
        vk.align(run.raw(run.onsets, run.codes), other.log(), trigger=[1, 2, 3, 4])


def cycles(n_steps=255, cycle=51):
    """Trials that each repeat a code of their own, and the first steps of the cycles."""
    run = make_run(1 / 60, 1000.0, n_trials=6, n_steps=n_steps)
    in_trial = np.arange(len(run.states)) % n_steps
    run.states = run.states[np.arange(len(run.states)) - in_trial + in_trial % cycle]
    return run, np.flatnonzero(in_trial % cycle == 0)


@pytest.mark.parametrize("clock", ["own", "restarts", "no onsets"])
@pytest.mark.parametrize("lost", [[], [7], [10], [29]])
@pytest.mark.filterwarnings("ignore:No triggers could be matched")
def test_a_trigger_at_each_cycle_of_a_code(clock, lost):
    run, marked = cycles()
    aligned = vk.align(run.raw(run.onsets[np.delete(marked, lost)]), run.log(clock), trigger=1)
    assert aligned.alignment.marks == "cycles"
    assert len(aligned.alignment.trials_left_out) <= (0 if clock == "own" else len(lost))
    assert errors(aligned, run).max() < 0.001


@pytest.mark.parametrize("logged", [False, True])
def test_a_frame_dropped_within_a_cycle(logged):
    run, marked = cycles()
    unaware = run.log()
    run.drop_frame(330)
    aligned = vk.align(run.raw(run.onsets[marked]), run.log() if logged else unaware, trigger=1)
    assert (len(aligned), aligned.alignment.n_irregular) == (len(unaware), 1 if logged else 51)
    assert errors(aligned, run).max() < 0.001


@pytest.mark.parametrize(("n_steps", "cycle"), [(240, 6), (240, 51)])
def test_cycles_with_no_plain_first_step_must_be_named(n_steps, cycle):
    run, marked = cycles(n_steps, cycle)
    raw = run.raw(run.onsets[marked])
    with pytest.raises(vk.InputError, match="marks='cycles'"):
        vk.align(raw, run.log("restarts"), trigger=1)
    assert errors(vk.align(raw, run.log(), trigger=1, marks="cycles"), run).max() < 0.001


@pytest.mark.parametrize("marks", MARKS)
@pytest.mark.parametrize("step", [1 / 60, 1 / 59.94, 0.1])
@pytest.mark.parametrize("dropped", [False, True])
def test_a_log_whose_clock_ticks_64_times_a_second(marks, step, dropped):
    run = make_run(step, 1000.0, n_steps=255)
    if dropped:
        run.drop_frame(400)
    stamps = np.round(np.floor(64 * run.log().onsets) / 64, 3)
    log = vk.Stimulus(run.states, onsets=stamps, trials=run.trials)
    unsure = dropped and marks == "trials" and step == 0.1  # stamps of five phases leave it open
    with pytest.warns(RuntimeWarning, match="times lie on ticks") if unsure else nullcontext():
        aligned = vk.align(triggered(run, marks), log, trigger=1)
    assert errors(aligned, run).max() < (0.004 if unsure else 0.002)
    assert dropped <= aligned.alignment.n_irregular <= 15 * dropped


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_jitter_and_a_lost_trigger_seldom_cost_another_trial():
    run, left_out = make_run(sfreq=1000.0, step=0.01, n_trials=6, n_steps=10), 0
    for seed in range(50):
        times = run.onsets[run.first] + np.random.default_rng(seed).uniform(-0.003, 0.003, 6)
        aligned = vk.align(run.raw(np.delete(times, seed % 6)), run.log(), trigger=1)
        left_out += len(set(aligned.alignment.trials_left_out) - {seed % 6 + 1})
    assert left_out <= 1


def test_the_onsets_of_any_input_can_be_named_in_any_script():
    run = make_run(n_trials=2, n_steps=60, n_inputs=10)
    log = vk.Stimulus(run.states, step=run.step, trials=run.trials, names=[*"abcdefghi", "右"])
    on = run.states[:, 9].reshape(2, -1)
    times = run.onsets[np.diff(on, prepend=0).ravel() > 0]
    raw = run.raw([]).set_annotations(mne.Annotations(times, 0, "de\u0301but"))  # as a Mac spells
    aligned = vk.align(raw, log, trigger="Début", marks="右")
    assert aligned.alignment.marks == "onsets of 右" and errors(aligned, run).max() < 1e-6


def test_latency_is_added_only_when_asked():
    run = make_run()
    raw = triggered(run)
    run.onsets += 0.036
    late = run.raw([]).pick("eeg").add_channels([run.raw(run.onsets - 0.036).pick("stim")])
    assert errors(vk.align(raw, make_run().log(), trigger=1), run) == pytest.approx(0.036)
    assert_same_kernels(late, vk.align(late, make_run().log(), trigger=1, latency=0.036))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"latency": 36}, "in seconds"),
        ({"marks": "step"}, "Did you mean 'steps'"),
        ({"mask": "FF"}, "0xFF"),
        ({"channel": "STY"}, "Did you mean 'STI'"),
        ({"trigger": []}, "at least one"),
        ({"trigger": range(10**12)}, "at most 65,536"),
        ({"latency": 1j}, "in seconds"),
        ({"edge": "rise"}, "Did you mean 'rising'"),
        ({"per_trial": "no"}, "per_trial"),
        ({"marks": "cycles"}, "do not repeat"),
        ({"trigger": 9}, "holds the codes 1"),
    ],
)
def test_bad_options_are_named(options, message):
    run = make_run()
    with pytest.raises(vk.InputError, match=message):
        vk.align(triggered(run), run.log(), **{"trigger": 1} | options)


def test_a_real_recording_on_two_clocks(shared):
    folder = shared / "data" / "cvep-continuous"
    raw = read_recording(folder / "recording.vhdr")
    log = vk.read_stimulus_log(folder / "frames.csv")
    aligned = vk.align(raw, log, trigger="Stimulus/S  1")
    found = aligned.alignment
    assert (found.n_matched, found.n_lost, found.n_stray, found.n_irregular) == (20, 0, 0, 0)
    assert np.abs(found.residuals).max() < 1 / raw.info["sfreq"]

    raw = clean(raw, l_freq=3, h_freq=25)
    model = {"memory": 24, "slices": [((0,),), ((0, 1),)], "picks": ["EEG4"], "folds": "trials"}
    assert vk.cross_validate(raw, aligned, **model).to_data_frame()["r"].item() >= 0.24


def test_equal_stamps_are_in_order_only_on_a_clock_slower_than_the_steps():
    run = make_run(1 / 119.88, 1000.0, n_trials=2, n_steps=255)
    stamps, within = np.floor(64 * run.log().onsets) / 64, np.diff(run.trials) == 0
    assert (np.diff(stamps) == 0).any() and not out_of_order(stamps, within).size
    clock = fit_clock(stamps, run.trials)
    assert clock.step == pytest.approx(run.step, rel=3e-4) and not clock.irregular.any()
    repeated_rows = np.array([0, 1, 1, 2, 3, 3, 4, 5, 5, 6, 7, 8, 9]) / 2
    assert out_of_order(repeated_rows, np.ones(12, bool)).tolist() == [2, 5, 8]
    assert len(out_of_order(np.repeat(np.arange(200) / 32, 2), np.ones(399, bool))) == 200


@pytest.mark.parametrize("rate", [60, 64])
@pytest.mark.parametrize("copies", [2, 3])
def test_repeated_rows_are_no_fast_display(rate, copies):
    stamps = np.repeat(np.arange(63) / rate, copies)
    assert len(out_of_order(stamps, np.ones(len(stamps) - 1, bool))) == 63 * (copies - 1)
    few = np.sort(np.append(np.arange(200), [20, 70, 90, 150])) / rate
    assert len(out_of_order(few, np.ones(203, bool))) == 4


def ticking(run, tick):
    stamps = tick * np.floor(run.log().onsets / tick)
    return vk.Stimulus(run.states, onsets=stamps, trials=run.trials)


@pytest.mark.parametrize("tick", [1 / 60, 1 / 100])
@pytest.mark.parametrize("rate", [75, 85, 144])
def test_other_coarse_clocks(tick, rate):
    run = make_run(1 / rate, 1000.0, n_trials=3, n_steps=255)
    aligned = vk.align(triggered(run, "steps"), ticking(run, tick), trigger=1)
    assert errors(aligned, run).max() < 0.001 and not aligned.alignment.n_irregular


@pytest.mark.parametrize(
    ("step", "tick"), [(30 / 59.94, 1 / 64), (30 / 60.02, 1 / 64), (6 / 59.94, 1 / 60)]
)
def test_a_coarse_clock_that_cannot_place_a_trials_steps_is_warned_of(step, tick):
    run = make_run(step, 1000.0, n_trials=1, n_steps=200 if step < 0.5 else 63)
    run.onsets += 0.008
    with pytest.warns(RuntimeWarning, match="times lie on ticks"):
        vk.align(triggered(run, "trials"), ticking(run, tick), trigger=1)


def test_a_coarse_clock_does_not_pull_the_step_to_whole_samples():
    run = make_run(6 / 59.94, 1000.0, n_trials=2, n_steps=63)
    with warnings.catch_warnings(action="ignore"):
        aligned = vk.align(triggered(run, "trials"), ticking(run, 1 / 64), trigger=1)
    assert errors(aligned, run).max() < 0.003
