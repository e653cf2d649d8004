"""The onset is the right edge of a pulse, wherever the line starts and rests."""

import mne
import numpy as np
import pytest
import scipy

import vepkernels as vk
from tests.helpers.timing import errors, make_run

RUN = make_run(1 / 60, 1000.0, n_trials=6, n_steps=120)
LOG, STARTS = RUN.log(), RUN.onsets[RUN.first]
ALL = np.arange(RUN.n_times)


def pulses(times, width):
    line = np.zeros(RUN.n_times)
    line[RUN.samples(np.ravel(times))[:, None] + np.arange(width)] = 1
    return line


def recording(line, kind="misc"):
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(line)) * (kind == "misc")
    return mne.io.RawArray([line + noise], mne.create_info(["line"], RUN.sfreq, kind))


def aligned(line, kind="misc", trigger="line", log=LOG, within=0.001, **options):
    result = vk.align(recording(line, kind), log, trigger=trigger, **options)
    assert len(result) == len(log)
    assert errors(result, RUN).max() < within
    return result.alignment


SHAPES = {
    "flash at each trial": pulses(STARTS, 100),
    "flash at each step": pulses(RUN.onsets, 5),
    "long flash at each step": pulses(RUN.onsets, 13),
    "lit throughout each trial": pulses(STARTS, 2000),
}
ENDS = {"rests": ALL < 0, "starts lit": ALL < 150, "both ends lit": (ALL < 150) | (ALL[-900] < ALL)}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("edge", ["rising", "falling"])
@pytest.mark.parametrize(("kind", "trigger"), [("misc", "line"), ("stim", "line"), ("stim", 4)])
def test_a_line_of_either_polarity_that_starts_anywhere(shape, ends, edge, kind, trigger):
    active = np.maximum(SHAPES[shape], ENDS[ends])
    found = aligned(4 * (active if edge == "rising" else 1 - active), kind, trigger)
    assert found.edge == edge
    assert f"{edge} edge of the triggers, as decided" in found.describe()["Onsets taken at"]


def test_a_screen_that_is_bright_for_most_of_the_recording():
    line = np.append(np.ones(100_000), pulses(STARTS, 100))
    result = vk.align(recording(line), LOG, trigger="line")
    np.testing.assert_allclose(result.onsets, RUN.onsets + 100, rtol=0, atol=0.001)


@pytest.mark.parametrize(("idle", "code"), [(255, 251), (0xFF00, 0xFF04)])
def test_a_port_that_idles_at_another_code_than_zero(idle, code):
    line = np.where(SHAPES["flash at each step"], code, idle)
    aligned(line, "stim", marks="steps")
    aligned(line, "stim", code)
    aligned(line, "stim", 4, mask=4)


@pytest.mark.filterwarnings("ignore:The rising edge")
@pytest.mark.parametrize("grey", [0.2, 0.4, 0.5, 0.6, 0.75])
@pytest.mark.parametrize("shape", ["flash at each trial", "flash at each step"])
def test_a_patch_that_is_grey_between_trials(grey, shape):
    line = np.where(SHAPES["lit throughout each trial"], SHAPES[shape], grey)
    assert aligned(line).edge == "rising"


def test_a_doubtful_edge_is_warned_of_and_the_user_settles_it():
    # An amplifier that blocks steady light answers each edge of a flash with a spike.
    line = pulses(STARTS, 8) - pulses(STARTS + 0.1, 8)
    with pytest.warns(RuntimeWarning, match="a falling edge fits too, 100 ms later"):
        aligned(line)
    assert "as asked" in aligned(line, edge="rising").describe()["Onsets taken at"]
    late = vk.align(recording(line), LOG, trigger="line", edge="falling")
    assert errors(late, RUN) == pytest.approx(0.1, abs=0.001)


def test_a_line_that_does_not_rest_where_the_only_fitting_edge_says():
    line = np.maximum(pulses(np.delete(STARTS, 0), 100), ALL < 1000)  # as many ends as trials
    with pytest.warns(RuntimeWarning, match="does not rest"):
        vk.align(recording(line), RUN.log("no onsets"), trigger="line")


def test_a_patch_that_changes_once_a_trial():
    assert aligned(np.searchsorted(RUN.samples(STARTS), ALL, side="right") % 2).edge == "both"


BURSTS = {
    "CRT, flash of 6 frames": (pulses(STARTS[:, None] + np.arange(6) / 60, 2), 60, "trials"),
    "CRT, patch shows an input": (pulses(RUN.onsets[RUN.states[:, 0] == 1], 2), 60, "input1"),
    "backlight, flash": (pulses(STARTS, 100) * (ALL * 0.24 % 1 < 0.6), 240, "auto"),
    "backlight, each step": (pulses(RUN.onsets, 8) * (ALL * 0.31 % 1 < 0.6), 310, "auto"),
}


@pytest.mark.parametrize("burst", BURSTS)
@pytest.mark.parametrize("gain", [1, -1])
def test_a_burst_of_pulses_is_one_trigger(burst, gain):
    line, rate, marks = BURSTS[burst]
    found = aligned(gain * line, within=0.0025, marks=marks)
    assert found.burst_rate == pytest.approx(rate, rel=0.2)


def test_flashes_at_every_frame_are_no_burst():
    """As one burst they would pass for the trial's trigger, a step late."""
    log = vk.Stimulus(RUN.states[:120], onsets=RUN.onsets[:120])
    with pytest.raises(vk.InputError, match="equally well"):
        vk.align(recording(pulses(RUN.onsets[1:120], 3)), log, trigger="line")


def test_lines_that_rest_high_and_stand_for_states():
    lines = [1 - pulses(RUN.onsets[RUN.states[:, 0] == state], 5) for state in (0, 1)]
    raw = mne.io.RawArray(np.array(lines) * 4.9, mne.create_info(["off", "on"], 1000, "misc"))
    result = vk.stimulus_from_events(raw, {"off": 0, "on": 1})
    assert result.alignment.edge == "falling"
    np.testing.assert_allclose(result.onsets, RUN.onsets, rtol=0, atol=0.001)


def test_annotations_have_no_edge():
    raw = recording(0 * ALL).set_annotations(mne.Annotations(STARTS, 0, "go"))
    assert "Onsets taken at" not in vk.align(raw, LOG, trigger="go").alignment.describe()
    with pytest.raises(vk.InputError, match="has no edges"):
        vk.align(raw, LOG, trigger="go", edge="falling")


@pytest.mark.parametrize("kind", ["misc", "stim"])
def test_a_line_that_changes_at_every_step(kind):
    steps = np.searchsorted(RUN.samples(RUN.onsets), ALL, side="right")
    assert aligned(steps % 2, kind, marks="steps").edge == "both"


def test_a_patch_that_changes_at_every_step_and_is_grey_between_trials():
    """The edges of its dark steps alone would fit too, a step late."""
    steps = np.searchsorted(RUN.samples(RUN.onsets), ALL, side="right")
    line = np.where(SHAPES["lit throughout each trial"], steps % 2, 0.5)
    assert aligned(-line, marks="steps").edge == "both"


@pytest.mark.parametrize("kind", ["misc", "stim"])
def test_a_level_at_the_start_or_the_end_is_not_counted_as_a_trial(kind):
    line = np.maximum(SHAPES["flash at each trial"], ENDS["both ends lit"])
    assert aligned(line, kind, log=RUN.log("no onsets")).edge == "rising"


def test_counted_edges_that_could_be_the_ends_of_trials_are_warned_of():
    line = np.maximum(SHAPES["lit throughout each trial"], ALL[-900] < ALL)
    with pytest.warns(RuntimeWarning, match="give edge="):
        vk.align(recording(line), RUN.log("no onsets"), trigger="line")


@pytest.mark.parametrize("frames", [1, 2, 6])
@pytest.mark.parametrize("gain", [1, -1])
def test_a_patch_that_changes_at_every_step_on_a_crt(frames, gain):
    run = make_run(frames / 60, 1000.0, n_trials=2, n_steps=40)
    run.drop_frame(59)
    line = pulses(run.onsets[::2, None] + np.arange(frames) / 60, 4)
    result = vk.align(recording(gain * line), run.log(), trigger="line")
    assert len(result) == 80 and errors(result, run).max() < 0.001
    assert result.alignment.burst_rate == pytest.approx(60, rel=0.02)


def test_a_crts_refreshes_are_not_taken_for_longer_steps():
    run = make_run(1 / 30, 1000.0, n_trials=2, n_steps=60)
    line = pulses(run.onsets[:, None] + [0, 1 / 60], 3)
    with pytest.raises(vk.InputError, match="as a CRT's refresh"):
        vk.align(recording(line), run.log(), trigger="line", marks="steps")


@pytest.mark.parametrize("gain", [1, -1])
def test_lit_pauses_behind_a_high_pass_filter_are_warned_of(gain):
    """The start of each pause keeps the trials' rhythm, and makes the largest pulse."""
    run = make_run(1 / 60, 1000.0, n_trials=3, n_steps=240, even=True)
    starts = run.onsets[run.first]
    light = pulses(starts, 100) + 1 - pulses(starts - 0.3, 4600)
    high_pass = scipy.signal.butter(1, 0.1, "high", fs=run.sfreq)
    raw = recording(gain * scipy.signal.lfilter(*high_pass, light))
    with pytest.warns(RuntimeWarning, match="as many other pulses"):
        vk.align(raw, run.log("restarts"), trigger="line")
