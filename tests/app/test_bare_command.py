"""`fit` without --memory. All data are simulated, unless a test asks for `shared`."""

import json
import re
import subprocess
import sys
import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from vepkernels.app.cli import main

SFREQ, POINTS, STEP = 200.0, 10, 0.05
SENSORS = ["Fz", "Cz", "Pz", "O1", "Oz", "O2"]
WAVE = np.hanning(3 * POINTS) * np.sin(np.linspace(0, 2 * np.pi, 3 * POINTS))  # of three steps
N_TRIALS, TRIAL = 10, 100


class Experiment:
    """Trials at uneven intervals. The log's clock is 5,000 s ahead of the recording's."""

    def __init__(self, folder, drive=lambda a, b: a + b, states=None, names=("a", "b"), seed=0):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        if states is None:
            states = self.rng.integers(0, 2, (N_TRIALS * TRIAL, len(names)))
        gaps = self.rng.integers(100, 400, N_TRIALS)
        self.starts = 200 + np.cumsum(gaps) + TRIAL * POINTS * np.arange(N_TRIALS)
        self.onsets = (self.starts[:, None] + POINTS * np.arange(TRIAL)).ravel()
        pulses = np.zeros(self.onsets[-1] + 600)
        pulses[self.onsets] = drive(*states.T)
        response = np.convolve(pulses, WAVE)[: len(pulses)]
        self.data = 2e-6 * self.rng.normal(size=(6, len(pulses)))
        self.data += 1e-5 * np.outer([0, 0, 0.3, 0.6, 1, 0.6], response)
        self.log = pd.DataFrame(states, columns=list(names))
        self.log["trial"] = np.repeat(np.arange(N_TRIALS), TRIAL)
        self.log["onset"] = 5000 + self.onsets / SFREQ
        self.markers, self.line = {"start": self.starts}, None

    def files(self):
        raw = mne.io.RawArray(self.data, mne.create_info(SENSORS, SFREQ, "eeg"))
        if self.line is not None:
            info = mne.create_info(["Status"], SFREQ, "stim")
            raw.add_channels([mne.io.RawArray(self.line[None], info)], force_update_info=True)
        for name, samples in self.markers.items():
            raw.annotations.append(np.asarray(samples) / SFREQ, 0, name)
        raw.save(self.folder / "run_raw.fif", fmt="double", overwrite=True)
        self.log.to_csv(self.folder / "log.csv", index=False)
        return [str(self.folder / "run_raw.fif"), str(self.folder / "log.csv")]

    def suggest(self, **keys):
        return vk.suggest_config(*self.files(), **keys)

    def result(self, **keys):
        return vk.run_participant(self.suggest(**keys))


def before(states, steps=1):
    return np.roll(states, steps)


def test_a_dirty_recording_gives_the_true_kernels_and_its_configuration_gives_them_again(
    tmp_path, capsys
):
    one = Experiment(tmp_path, lambda a, b: a + b - a * before(a) - 0.8 * a * b)
    times = np.arange(one.data.shape[1]) / SFREQ
    one.data += 2e-5 * np.sin(2 * np.pi * 50.03 * times) + 2e-4 * np.sin(times / 9) + 0.01
    one.data[0] = 0.0
    one.data[4, one.onsets[250] : one.onsets[270]] = 0.05
    one.data[4, one.onsets[600] :][:20] += 3e-3 * np.hanning(20)
    one.markers["key"] = one.rng.integers(len(times), size=15)
    assert main(["fit", *one.files(), "--out", str(tmp_path / "out"), "--no-statistics"]) == 0
    said = capsys.readouterr()
    written = tomllib.loads((tmp_path / "out/config.toml").read_text("utf-8"))
    assert written["align"] == {"trigger": ["start"]} and not said.err
    assert written["cleaning"] == {"montage": "colin27_1005", "bads": ["Fz"], "drop_held": True}
    assert written["model"]["slices"][:3] == ["K1", "K2.1", "mutual"]
    assert (written["model"]["mains"], written["model"]["drift"]) == (50, 2)
    assert re.search(r"bads +Fz +Fz is flat", said.out)
    assert re.search(r"run +[+-][\d.]+ µV at \d+ ms +[+-][\d.]+ µV at \d+ ms", said.out)
    kernels = vk.read_kernels(tmp_path / "out/run-kernels.h5")
    for name, size in {"a(0)": 1, "b(0)": 1, "a(0,1)": -1, "a(0) x b(0)": -0.8}.items():
        found = 1e5 * kernels[name].get_data("Oz")[0, : len(WAVE)]
        assert np.abs(found - size * WAVE).max() < 0.15

    config = str(tmp_path / "out/config.toml")
    assert main(["run", config, "--out", str(tmp_path / "out"), "--overwrite"]) == 0
    again = vk.read_kernels(tmp_path / "out/run-kernels.h5")
    np.testing.assert_array_equal(again.estimate.values, kernels.estimate.values)
    assert tomllib.loads((tmp_path / "out/config.toml").read_text("utf-8")) == written


@pytest.mark.parametrize(
    ("drive", "slices"),
    [
        (lambda a: a, ["K1"]),
        (lambda a: a != before(a), ["K1", "K2.1"]),
        (lambda a: a - a * before(a, 2), ["K1", "K2.1", "K2.2"]),
    ],
)
def test_the_kinds_are_those_of_the_system(tmp_path, drive, slices):
    model = Experiment(tmp_path, drive, names=["flash"]).suggest()["model"]
    assert model["slices"] == slices and len(slices) + 2 <= model["memory"] <= 8


def test_a_key_overrules_its_own_choice_alone(tmp_path):
    one = Experiment(tmp_path)
    one.data[0] = 0.0
    config = one.suggest(bads=["Cz"], reject=None, drift=1, slices=["K1"], order="auto")
    assert config["cleaning"] == {"bads": ["Cz"], "montage": "colin27_1005"}
    assert "rejection" not in config and config["align"]["trigger"] == ["start"]
    assert config["model"]["slices"] == ["K1"] and config["model"]["drift"] == 1
    assert config["statistics"]["tested_slices"][0] == "mutual"
    assert one.suggest(memory="100ms")["model"]["memory"] == "100ms"
    with pytest.raises(vk.InputError, match="Did you mean 'mains'"):
        one.suggest(main=50)


def test_check_writes_the_same_choices(tmp_path):
    one, target = Experiment(tmp_path), tmp_path / "start.toml"
    assert main(["check", *one.files(), "--write-config", str(target), "--montage", "none"]) == 0
    written, config = tomllib.loads(target.read_text("utf-8")), one.suggest(montage=None)
    for section in ("align", "rejection", "model", "statistics"):
        assert written[section] == config[section]
    assert not written["cleaning"]


def test_two_triggers_that_fit_stop_the_command(tmp_path, capsys):
    one = Experiment(tmp_path)
    one.markers["cue"] = one.starts - 60
    assert main(["fit", *one.files(), "--out", str(tmp_path / "out")]) == 1
    said = capsys.readouterr().err
    assert "--trigger start" in said and "--trigger cue" in said
    assert not (tmp_path / "out").exists()
    one.log["onset"] -= 5000  # now the log's own times tell which is meant
    assert one.suggest()["align"]["trigger"] == ["start"]


def test_one_marker_does_not_overrule_a_log_that_may_share_the_clock(tmp_path):
    one = Experiment(tmp_path)
    one.log = one.log[:TRIAL].assign(onset=one.onsets[:TRIAL] / SFREQ)
    one.markers = {"note": [4000]}
    with pytest.raises(vk.InputError, match=r"more than one way.*none"):
        one.suggest()
    assert "align" not in one.suggest(trigger=None)


@pytest.mark.parametrize("kind", ["states", "high bits", "a code each"])
def test_triggers_are_found_however_they_are_coded(tmp_path, kind):
    one = Experiment(tmp_path)
    one.markers, one.line = {}, np.zeros(one.data.shape[1])
    pulses = one.onsets[:, None] + np.arange(3)
    if kind == "states":
        one.line[pulses] = (1 + one.log["a"] + 2 * one.log["b"]).to_numpy()[:, None]
    elif kind == "high bits":
        one.line[pulses[::TRIAL]] = 4
        one.line += 2**20 + 2**22 * (np.arange(len(one.line)) // 777 % 2)
    else:
        one.markers = {f"S {n}": [start] for n, start in enumerate(one.starts, 1)}
        one.markers["key"] = one.rng.integers(len(one.line), size=40)
    raw, log = vk.read_recording(one.files()[0]), vk.read_stimulus_log(one.files()[1])
    placed = vk.align(raw, log, **one.suggest()["align"])
    np.testing.assert_allclose(placed.onsets, one.onsets / SFREQ, atol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: log.assign(a=log["a"].map({0: "left", 1: "right"})), "--rest"),
        (lambda log: log.assign(onset=log["onset"] + log["trial"] ** 2), "No trigger .* fits"),
        (lambda log: log.drop(columns="onset"), "^Error: With --trigger start: .* --step"),
    ],
)
def test_what_cannot_be_decided_is_refused(tmp_path, capsys, spoil, message):
    one = Experiment(tmp_path)
    one.log = spoil(one.log)
    one.markers["start"] = one.starts[:7]
    assert main(["fit", *one.files(), "--out", str(tmp_path / "out")]) == 1
    assert re.search(message, capsys.readouterr().err)


def test_a_run_of_five_steps_is_still_fitted(tmp_path):
    shown = vk.design_stimulus(["flash"], memory=2, step=0.1)
    vk.VolterraSystem({(0,): [1]}, sfreq=100).record(shown, gain=1e-6).save(tmp_path / "a_raw.fif")
    log = pd.DataFrame({"onset": shown.onsets, "flash": shown.states[:, 0]})
    log.to_csv(tmp_path / "a.csv", index=False)
    result = vk.run_participant(vk.suggest_config(tmp_path / "a_raw.fif", tmp_path / "a.csv"))
    assert result.kernels["a"]["K1"].data[0, 0] == pytest.approx(1e-6)


def test_the_slices_that_are_tested_do_not_depend_on_the_mutual_response(tmp_path):
    additive = Experiment(tmp_path).suggest()
    delayed = Experiment(tmp_path, lambda a, b: a + b - a * before(b, 2)).suggest()
    assert additive["statistics"] == delayed["statistics"]
    assert "mutual.2" in delayed["model"]["slices"]
    assert vk.run_participant(delayed).tests["run"].p_value <= 0.01


def test_inputs_that_never_meet_are_shown_in_turn(tmp_path):
    codes = np.random.default_rng(1).integers(0, 3, N_TRIALS * TRIAL)
    states = np.column_stack([codes == 1, codes == 2]).astype(int)
    one = Experiment(tmp_path, lambda a, b: a + b - a * before(b) - b * before(a), states)
    result = one.result()
    assert result.config.statistics.tested_slices[0] == "mutual.1"
    shown = next(iter(result.reconstructions["run"].values()))
    assert shown.stimulus.states.sum(axis=1).max() == 1
    assert np.abs(shown["mutual"].data).max() == pytest.approx(1e-5 * WAVE.max(), rel=0.2)


def verdicts(result, folder):
    result.config.report.brief = True
    result.save(folder / "out")
    index = json.loads((folder / "out/results.json").read_text("utf-8"))
    return index["conditions"]["run"]["verdicts"], " ".join(index["findings"])


def test_a_silent_input_does_not_read_as_no_interaction(tmp_path):
    found, text = verdicts(Experiment(tmp_path, lambda a, b: a).result(), tmp_path)
    assert [one["answer"] for one in found["inputs"].values()] == ["found", "not detected"]
    assert (found["response"], found["mutual"]["answer"]) == ("found", "cannot tell")
    assert "No response to b" in text
    assert "ruled out" not in text and "No mutual response" not in text


def test_nothing_is_ruled_out_or_measured_where_nothing_responds(tmp_path):
    result = Experiment(tmp_path, lambda a, b: 0 * a).result()
    found, text = verdicts(result, tmp_path)
    assert (found["response"], found["mutual"]["answer"]) == ("not detected", "cannot tell")
    assert "µV" not in text and sum("predict nothing" in note for note in result.notes) == 1


def test_a_response_that_only_the_pooled_test_finds_is_not_called_nothing(tmp_path):
    one = Experiment(tmp_path, lambda a, b: 0.03 * (a + b))
    result = one.result(memory=10, slices=["K1", "K2.1", "K2.2"])
    found, text = verdicts(result, tmp_path)
    assert result.validations["run"].predicts_nothing and found["response"] == "found"
    assert "too weak to predict single trials" in text and not result.notes


def test_the_size_of_a_faint_mutual_response_is_not_a_peak_of_noise(tmp_path):
    result = Experiment(tmp_path, lambda a, b: a + b - 0.06 * a * b).result()
    size = re.search(r"no clear peak, but .* holds ([\d.]+) µV RMS", result.findings[0])
    assert float(size[1]) < 0.6 * np.abs(WAVE).max()  # the true peak, which noise would double


def test_an_unfitted_pair_that_lands_on_the_first_order_slice_is_placed(tmp_path):
    code = np.resize(vk.m_sequence(4), N_TRIALS * TRIAL)
    lag = next(
        d for d in range(15) if np.array_equal((code ^ before(code))[20:], before(code, d)[20:])
    )
    one = Experiment(tmp_path, lambda a: a, code[:, None], ["flash"])
    notes = one.result(memory=lag + 1, slices=["K1"], drift=None).notes
    assert f"flash(0,1) in flash(0), shifted by +{50 * lag} ms" in " ".join(notes)
    assert not Experiment(tmp_path, lambda a: a, names=["flash"]).result(slices=["K1"]).notes


def test_redirected_output_shows_progress_and_help_has_sections():
    script = (
        "import time; from vepkernels.app.commands import console\n"
        "console.PROGRESS_SECONDS = 0.01\n"
        "with console.progress_bar(2) as begin: begin('fitting'); time.sleep(0.3)\n"
        "from vepkernels.app.cli import main; main(['fit', '--help'])"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "stage 1 of 2, fitting" in said.stderr
    assert re.search(r"\nTriggers:\n +--trigger", said.stdout)


def test_real_unfiltered_eeg_gives_an_experts_kernels(shared):
    files = (
        shared / "data/cvep-continuous/recording.vhdr",
        shared / "data/cvep-continuous/frames.csv",
    )
    config = vk.suggest_config(*files)
    assert (config["model"]["mains"], config["model"]["slices"]) == (50, ["K1", "K2.1"])
    result = vk.run_participant(config)
    raw = vk.read_recording(files[0])
    shown = vk.align(raw, vk.read_stimulus_log(files[1]), trigger=1)
    expert = vk.fit_kernels(
        vk.clean(raw, l_freq=3, h_freq=25), shown, memory=24, slices=["K1", "K2.1"]
    )
    ours = result.kernels["recording"]["K2.1"].get_data("EEG4")[0]
    assert np.corrcoef(ours, expert["K2.1"].get_data("EEG4")[0, : len(ours)])[0, 1] > 0.85
    assert "At EEG4, the main peak" in result.findings[0] and not result.notes
