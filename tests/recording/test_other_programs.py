"""What other programs write beside their samples: gains, states, marks and events."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import vepkernels as vk
from tests.helpers.timing import make_run
from tests.helpers.vendors import WRITERS

RNG = np.random.default_rng


def write_bci2000(path, counts, codes, flag):
    """StimulusCode has 12 bits from bit 7, so it lies across three bytes."""
    rest = (
        "\r\n[ State Vector Definition ]\r\nRunning 1 1 0 0\r\nFlag 1 0 0 1\r\n"
        "StimulusCode 12 0 0 7\r\n[ Parameter Definition ]\r\n"
        "Source:Signal%20Properties float SamplingRate= 0.25kHz 256Hz 0 % // rate\r\n"
        "Source floatlist SourceChGain= 3 0.1 2muV 1e-3mV 1 % % // gains\r\n"
        "Source floatlist SourceChOffset= { a b c } 0 -5 7 0 % %\r\n"
        "Source list ChannelNames= 2 Oz left%20EOG % % %\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 3 StatevectorLen= 4 DataFormat= int32"
    rows = np.zeros(len(codes), [("signal", "<i4", 3), ("states", "<u4")])
    rows["signal"], rows["states"] = counts, 1 + 2 * flag + (codes << 7)
    path.write_bytes((first.format(len(first.format(0) + rest)) + rest).encode() + rows.tobytes())


def test_bci2000_in_volts_with_its_states(tmp_path):
    counts = RNG(0).integers(-99, 99, (1000, 3))
    at = np.arange(1000)
    codes = np.where(at % 50 > 39, np.where(RNG(0).random(20) > 0.5, 4095, 1).repeat(50), 0)
    write_bci2000(tmp_path / "run.dat", counts, codes, at // 500)
    raw = vk.read_recording(tmp_path / "run.dat")
    assert raw.ch_names == ["Oz", "left EOG", "E3", "StimulusCode", "Flag"]
    assert (raw.info["sfreq"], raw.get_channel_types()[1:4]) == (250, ["eog", "eeg", "stim"])
    volts = (counts - [0, -5, 7]) * [1e-7, 2e-6, 1e-6]
    np.testing.assert_allclose(raw.get_data().T, np.c_[volts, codes, at // 500])
    stimulus = vk.stimulus_from_events(raw, {1: 0, 4095: 1})
    np.testing.assert_array_equal(stimulus.states[:, 0], codes[40::50] > 1)
    (tmp_path / "run.dat").write_bytes((tmp_path / "run.dat").read_bytes()[:-5])
    with pytest.warns(RuntimeWarning, match="ends in the middle of a sample"):
        assert vk.read_recording(tmp_path / "run.dat").n_times == 999


@pytest.mark.parametrize("name", ["other.dat", "other.mat"])
def test_a_file_of_another_program_is_not_called_damaged(tmp_path, name):
    savemat(tmp_path / name, {"signal": np.eye(3)}, appendmat=False)
    with pytest.raises(vk.InputError, match="many programs write such files"):
        vk.read_recording(tmp_path / name)


def test_a_suffix_in_capitals_is_named_as_the_cause(tmp_path):
    run = make_run(n_trials=1)
    path = WRITERS["brainvision"](tmp_path, run.eeg(), run.sfreq, run.samples(run.onsets))[0]
    with pytest.raises(vk.InputError, match=r"Rename it to run\.vhdr"):
        vk.read_recording(path.rename(path.with_suffix(".VHDR")))


def test_epochs_marked_in_eeglab_are_left_out_with_their_trials(tmp_path):
    states = RNG(0).integers(0, 2, (6, 20))
    data = np.kron(states, np.arange(1.0, 6))[:, None] * [[1e-6], [2e-6]]
    data[[1, 4]] *= 50
    path = tmp_path / "trials.set"
    mne.EpochsArray(data, mne.create_info(["Oz", "Pz"], 100.0, "eeg")).export(path)
    marks = {"rejmanual": np.eye(6)[1], "icarejkurt": np.eye(6)[4], "gcompreject": np.ones(6)}
    fields = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    savemat(path, fields | {"reject": marks | {"rejjp": []}}, appendmat=False)
    with pytest.warns(RuntimeWarning, match="2 of its 6 epochs.*left out: 2, 5"):
        epochs = vk.read_recording(path)
    log = vk.Stimulus(states.ravel(), step=0.05, trials=np.arange(6).repeat(20), names=["a"])
    found = vk.fit_kernels(epochs, log, memory=1).get_slice({"a": (0,)})
    np.testing.assert_allclose(1e6 * found.data[0], np.arange(1, 6), atol=1e-4)


def test_xdivas_cycles_of_each_trial_are_averaged(tmp_path):
    wave = RNG(0).normal(size=(20, 4, 10))
    fields = {"Wave": wave, "nT": 20, "nCh": 4, "dTms": 2.5, "nTrl": 10, "DataUnitStr": "uV"}
    savemat(tmp_path / "Axx_c001_trials.mat", fields)
    with pytest.warns(RuntimeWarning, match="no SsnHeader"):
        evoked = vk.read_recording(tmp_path / "Axx_c001_trials.mat")
    np.testing.assert_allclose(evoked.data, 1e-6 * wave.mean(axis=2).T)


def test_bids_events_with_a_value_alone_or_a_contrary_sample(tmp_path):
    path, table = tmp_path / "sub-01_task-a_eeg.fif", tmp_path / "sub-01_task-a_events.tsv"
    mne.io.RawArray(np.zeros((1, 3000)), mne.create_info(["Oz"], 500.0, "eeg")).save(path)
    events = pd.DataFrame({"onset": [1.0, 2, 3], "duration": 0, "sample": [501, 1001, 1501]})
    events = events.assign(trial_type=["start", "n/a", "n/a"], value=[1, 7, 8])
    events.to_csv(table, sep="\t", index=False)
    assert list(vk.read_recording(path, bids=True).annotations.description) == ["start", "7", "8"]
    events.assign(onset=events.onset + 0.038).to_csv(table, sep="\t", index=False)
    with pytest.warns(RuntimeWarning, match="disagree by up to 36 ms"):
        vk.read_recording(path, bids=True)


@pytest.mark.parametrize(("rest", "code"), [(0, 4), (-1, 4), (255, 4), (65_280, 65_284)])
def test_codes_of_one_sample_on_a_line_that_rests_anywhere(rest, code):
    line, samples = np.full(2000, rest), np.arange(100, 1900, 25)
    states = RNG(0).integers(0, 2, len(samples))
    line[samples] = code + states
    raw = mne.io.RawArray([line], mne.create_info(["line"], 250.0, "stim"))
    found = vk.stimulus_from_events(raw, {code: 0, code + 1: 1})
    np.testing.assert_array_equal(found.states[:, 0], states)
    np.testing.assert_allclose(found.onsets, samples / 250)


@pytest.mark.parametrize("samples", [1.98, 2.01, 250 / 120, 256 / 120])
def test_a_step_of_about_two_samples(samples):
    onsets = (250.3 + 1500 * np.arange(3)[:, None] + samples * np.arange(400)).ravel() / 250
    markers = mne.Annotations(np.rint(250 * onsets) / 250, 0, RNG(0).choice(["a", "b"], 1200))
    raw = mne.io.RawArray(np.zeros((1, 5000)), mne.create_info(["Oz"], 250.0, "eeg"))
    found = vk.stimulus_from_events(raw.set_annotations(markers), {"a": 0, "b": 1})
    np.testing.assert_allclose(found.onsets, onsets, atol=0.001, rtol=0)
