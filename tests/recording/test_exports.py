"""PowerDiva exports, XDF files and tables of samples, around simulated responses."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import vepkernels as vk
from tests.helpers.exports import (
    SFREQ,
    openbci_text,
    write_diva_session,
    write_diva_trial,
    write_xdf,
)
from vepkernels.recording.formats.stamped import Sampling

RNG = np.random.default_rng


def notes(raw, description):
    """The first sample and the length of each annotation of a kind."""
    chosen = raw.annotations[raw.annotations.description == description]
    spans = np.column_stack([chosen.onset, chosen.duration]) * raw.info["sfreq"]
    return np.rint(spans).astype(int).tolist()


@pytest.fixture
def export(tmp_path):
    """Three trials, whose counts say which they are, shown out of the order of their names."""
    is_ok = np.ones((2, 32), np.uint8)
    is_ok[1, [0, 6]] = 0
    for condition, number in (1, 1), (1, 2), (2, 1):
        counts = np.full((40, 34), 1000 * condition + number)
        flags = {"IsEpochOK": is_ok} if condition == 2 else {}
        write_diva_trial(tmp_path, condition, number, counts, n_epochs=2, **flags)
    write_diva_session(tmp_path, [[], [(2, 1), (1, 1)], [(1, 2)]], 32)
    return tmp_path


def test_an_export_is_read_in_the_order_shown(export):
    raw = vk.read_recording(export)
    assert raw.info["sfreq"] == SFREQ
    np.testing.assert_allclose(raw.get_data()[0, ::40], 6e-9 * np.array([2001, 1001, 1002]))
    assert notes(raw, "c001") == notes(raw, "EDGE boundary") == [[40, 0], [80, 0]]
    assert (notes(raw, "c002"), notes(raw, "BAD_epoch")) == ([[0, 0]], [[20, 20]])
    assert [names for names in raw.annotations.ch_names if names] == [("E1", "E7")]
    assert raw.get_channel_types()[-3:] == ["eeg", "eog", "eog"]
    assert len(raw.get_montage().ch_names) == 32
    assert raw.info["subject_info"] is None
    assert vk.read_recording(export / "Raw_c001_t002.mat").n_times == 120


def test_a_shift_is_added_before_scaling(export):
    shift = np.full((34, 1), 200, np.uint8)
    write_diva_trial(export, 1, 2, np.full((40, 34), 32700), Shift=shift, DataUnitStr="microVolts")
    with pytest.warns(RuntimeWarning, match="Shift is not 0 in Raw_c001_t002"):
        assert vk.read_recording(export).get_data()[0, -1] == pytest.approx(32900 * 6e-15, abs=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Ampl": None}, "lacks Ampl"),
        ({"RawTrial": None}, "lacks the samples"),
        ({"NmbEpochs": 3.0}, "equal epochs"),
        ({"FreqHz": 420.0}, "at 420 Hz"),
        ({"IsEpochOK": np.ones((3, 32))}, "IsEpochOK"),
        ({"inpStates": np.ones((2, 5))}, "inpStates has 5"),
        ({"DataUnitStr": "AmpsPerSqMtr"}, "not a voltage"),
    ],
)
def test_a_wrong_trial_is_named(export, changes, message):
    write_diva_trial(export, 1, 2, np.zeros((40, 34)), **changes)
    with pytest.raises(vk.InputError, match=f"Raw_c001_t002.mat.*{message}"):
        vk.read_recording(export)


def test_a_partial_export(export):
    with pytest.raises(vk.InputError, match="not its own log"):
        vk.read_stimulus_log(export)
    trial = export / "Raw_c001_t001.mat"
    whole = trial.read_bytes()
    for size in 0, 100, 1000, len(whole) - 10:
        trial.write_bytes(whole[:size])
        with pytest.raises(vk.InputError, match=r"Raw_c001_t001\.mat is damaged"):
            vk.read_recording(export)
    trial.unlink()
    with pytest.warns(RuntimeWarning, match="lacks 1 trial.*Raw_c001_t001"):
        assert vk.read_recording(export).n_times == 80


def test_a_sequence_trial_without_its_states_is_named(export):
    write_diva_trial(export, 1, 1, np.zeros((40, 34)), n_epochs=2, inpStates=np.eye(2))
    with pytest.raises(vk.InputError, match=r"Raw_c001_t002\.mat is damaged.*inpStates"):
        vk.read_stimulus_log(export)


def test_a_sequence_export_is_its_own_log_and_its_prelude_is_run_up(tmp_path):
    rng = RNG(0)
    first, second = rng.integers(-900, 900, (2, 20))
    for condition, number in (1, 1), (1, 2), (2, 1):
        states = rng.integers(0, 2, (40, 2))
        pulses = np.kron(states.T, np.eye(1, 10, dtype=int))
        response = (np.convolve(pulses[0], first) + np.convolve(pulses[1], second))[:400]
        response[:30] = 30_000  # the prelude, which is not to be fitted
        sequence = {"inpStates": 1 + states.T.astype(np.uint32), "NmbPreludeEpochs": 3.0}
        counts = np.outer(response * (condition == 1), np.ones(4))
        write_diva_trial(tmp_path, condition, number, counts, n_epochs=40, **sequence)
    write_diva_session(tmp_path, [[(1, 1), (2, 1), (1, 2)]], 2)
    with pytest.raises(vk.InputError, match="several conditions: c001, c002"):
        vk.read_stimulus_log(tmp_path)
    with pytest.raises(vk.InputError, match="Say which value is rest"):
        vk.read_stimulus_log(tmp_path, rows={"condition": "c001"})
    log = vk.read_stimulus_log(tmp_path, inputs=["a", "b"], rows={"condition": "c001"}, rest=1)
    raw = vk.read_recording(tmp_path)
    for stimulus in log, vk.align(raw, log, trigger="c001"):
        kernels = vk.fit_kernels(raw, stimulus, memory=2, order=1)
        assert kernels.n_steps == 2 * 37
        np.testing.assert_allclose(
            kernels.get_slice({"b": (0,)}).data[0], 6e-9 * second, atol=1e-12
        )


def test_an_average_is_a_measured_cycle(export):
    wave = RNG(0).normal(size=(20, 32))
    average = {"Wave": wave, "nT": 20, "nCh": 32, "dTms": 2.5, "nTrl": 12}
    savemat(export / "Axx_c002.mat", average | {"DataUnitStr": "microVolts"})
    measured = vk.read_recording(export / "Axx_c002.mat")
    assert isinstance(measured, mne.Evoked)
    assert (measured.info["sfreq"], measured.nave, measured.ch_names[-1]) == (400, 12, "E32")
    np.testing.assert_allclose(measured.data, 1e-6 * wave.T)


JITTERS = {
    "none": lambda t, rng: t,
    "rounded to 1 ms": lambda t, rng: t.round(3),
    "Gaussian": lambda t, rng: t + rng.normal(0, 0.002, len(t)),
    "late": lambda t, rng: np.maximum.accumulate(t + rng.exponential(0.004, len(t))),
    "packets": lambda t, rng: np.repeat(t[11::12] + rng.exponential(0.005, len(t) // 12), 12),
}


@pytest.mark.parametrize("jitter", JITTERS)
@pytest.mark.parametrize("n_gaps", [0, 1, 6])
def test_lost_packets_are_found_under_jitter(jitter, n_gaps):
    for seed in range(10):
        rng, rate = RNG(seed), 256.03
        lost = rng.choice(np.arange(40, 1240, 60), n_gaps, replace=False)
        numbers = np.delete(np.arange(15_360).reshape(-1, 12), lost, axis=0).ravel()
        stamps = JITTERS[jitter](1e9 + numbers / rate, rng)
        sampling = Sampling(Path("a"), stamps, 256)
        assert sampling.sfreq == pytest.approx(rate, rel=3e-4)
        # A late packet just before a gap cannot be told from a part of that gap.
        found = numbers[1:][np.diff(sampling.places) > 1]
        distances = np.abs(found[:, None] - 12 * (lost + 1))
        assert (distances.min(axis=0, initial=99) <= 12).all()
        assert (distances.min(axis=1, initial=99) <= 24).all()
        assert np.quantile(np.abs(sampling.places - numbers), 0.99) <= 1


def wave(t):
    return np.where((t > 0) & (t < 0.2), 10 * np.sin(np.pi * t / 0.2) ** 4 * np.cos(50 * t), 0)


def test_kernels_from_an_xdf_file_with_two_clocks_and_a_gap(tmp_path):
    """The amplifier runs 400 ppm fast, and the stimulus computer's clock is 5,000 s ahead."""
    rng, design = RNG(0), vk.design_stimulus(2, memory=2, step=0.1, repeats=20)
    times = 100 + np.delete(np.arange(9000), np.s_[3000:3100]) / 250.1
    onsets = 101.0013 + design.onsets
    response = sum(wave(times - onset) for onset in onsets[design.states[:, 1] == 1])
    channels = [{"label": "Oz", "unit": "microvolts"}, {"label": "O1", "unit": "mV"}]
    path = write_xdf(
        tmp_path / "run.xdf",
        {
            "name": "amplifier",
            "type": "EEG",
            "rate": 250,
            "channels": [*channels, {"label": "VEOG"}],
        }
        | {"times": times + rng.normal(0, 0.002, len(times))}
        | {"values": np.outer(response, [1, 1e-3, 1])},
        {"name": "display", "type": "Stimulus", "times": 5000 + onsets, "values": design.states}
        | {"offsets": [(5100 + 5 * n, -5000) for n in range(8)]},
        {"name": "keys", "type": "Markers", "times": [110.0], "values": ["space"]},
    )
    with pytest.warns(RuntimeWarning, match=r"1 gap.*100 lost sample"):
        raw = vk.read_recording(path)
    assert raw.info["sfreq"] == pytest.approx(250.1, abs=0.01)
    assert (notes(raw, "BAD_ACQ_SKIP"), notes(raw, "space")) == ([[3000, 100]], [[2501, 0]])
    assert raw.get_channel_types() == ["eeg", "eeg", "eog"]
    log = vk.read_stimulus_log(path, inputs=["left", "right"])
    np.testing.assert_array_equal(log.states, design.states)
    with pytest.warns(RuntimeWarning, match="stands still"):  # as it has no noise
        found = vk.fit_kernels(raw, vk.align(raw, log, trigger="display"), memory=2)
    right = found.get_slice({"right": (0,)})
    np.testing.assert_allclose(1e6 * right.data[:2], [wave(right.times)] * 2, atol=0.15)


def eeg_stream(name="amplifier", times=np.arange(500) / 100):  # noqa: B008
    values = RNG(0).normal(size=(len(times), 2))
    return {"name": name, "type": "EEG", "rate": 100, "times": times, "values": values}


def test_the_choice_of_streams(tmp_path):
    marks = {"type": "Markers", "times": [1.0, 2.0, 3.0], "values": ["a", "b", "a"]}
    streams = eeg_stream("left"), eeg_stream("right"), marks | {"name": "x"}, marks | {"name": "y"}
    path = write_xdf(tmp_path / "two.xdf", *streams)
    with pytest.raises(vk.InputError, match=r"'left' \(EEG, 2 channel.*'right'.*stream='left'"):
        vk.read_recording(path)
    with pytest.raises(vk.InputError, match="Did you mean 'right'"):
        vk.read_recording(path, stream="rihgt")
    assert notes(vk.read_recording(path, stream="right"), "y/a") == [[100, 0], [300, 0]]
    with pytest.raises(vk.InputError, match=r"which stream is the log: 'x'.*'y'"):
        vk.read_stimulus_log(path)
    log = vk.read_stimulus_log(path, rows={"stream": "y"}, rest="a")
    assert log.states.ravel().tolist() == [0, 1, 0]


def test_a_clock_that_is_set_back_makes_a_join(tmp_path):
    marks = {"name": "m", "type": "Markers", "times": [1.0, 4.0, 2.0], "values": ["a", "a", "a"]}
    path = write_xdf(tmp_path / "a.xdf", eeg_stream(times=np.tile(np.arange(500) / 100, 2)), marks)
    with pytest.warns(RuntimeWarning, match="clock reset"):
        raw = vk.read_recording(path)
    assert notes(raw, "EDGE boundary") == [[500, 0]]
    assert notes(raw, "a") == [[100, 0], [400, 0], [700, 0]]


def test_a_damaged_xdf_file(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", eeg_stream(times=np.arange(1000) / 100))
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.warns(RuntimeWarning, match="a.xdf is damaged or cut short"):
        assert vk.read_recording(path).n_times == 500
    path.write_bytes(b"something else")
    with pytest.raises(vk.InputError, match=r"a\.xdf cannot be read as an XDF"):
        vk.read_recording(path)


@pytest.mark.parametrize("header", [True, False])
def test_openbci_counts_its_lost_packets(tmp_path, header):
    """Three packets are lost, and later a whole turn of the counter, which only the times show."""
    rng = RNG(0)
    numbers = np.delete(np.arange(4000), np.r_[700:703, 2000:2256])
    eeg = rng.normal(0, 20, (len(numbers), 4))
    stamps = 1.6e9 + numbers / 250 + rng.exponential(0.002, len(numbers))
    text = openbci_text(numbers % 256, eeg, stamps, 7 * np.isin(numbers, [900, 3000]), header)
    (path := tmp_path / "OpenBCI-RAW.txt").write_text(
        text.replace("\n", "\n,,,\n" if not header else "\n")
    )
    with pytest.warns(RuntimeWarning, match="259 lost sample"):
        raw = vk.read_recording(path)
    assert raw.info["sfreq"] == pytest.approx(250, abs=0.05)
    np.testing.assert_allclose(raw.get_data()[:, numbers], 1e-6 * eeg.T, atol=1e-9)
    assert notes(raw, "BAD_ACQ_SKIP") == [[700, 3], [2000, 256]]
    assert notes(raw, "7") == [[900, 0], [3000, 0]] * header


@pytest.fixture
def muse():
    eeg = RNG(0).normal(0, 20, (600, 3)).round(3)
    table = pd.DataFrame(eeg, columns=["TP9", "AF7", "Right AUX"])
    table.insert(0, "timestamps", (1.5e9 + np.arange(600) / 256).round(3))
    return table.assign(Marker0=2 * np.isin(table.index, [100, 101, 300]))


@pytest.mark.parametrize("saving", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_muse(tmp_path, muse, saving):
    muse.drop(range(200, 212)).to_csv(tmp_path / "muse.csv", index=False, **saving)
    with pytest.warns(RuntimeWarning, match="12 lost sample"):
        raw = vk.read_recording(tmp_path / "muse.csv")
    assert raw.get_channel_types() == ["eeg", "eeg", "misc"]
    assert (notes(raw, "2"), raw.n_times) == ([[100, 0], [300, 0]], 600)
    np.testing.assert_allclose(raw.get_data("AF7")[0, 212:], 1e-6 * muse.AF7[212:])


def test_markers_on_rows_of_their_own_and_times_of_day(tmp_path, muse):
    times = pd.to_datetime(muse.timestamps, unit="s").dt.strftime("%Y-%m-%d %H:%M:%S.%f")
    table = pd.DataFrame({"TimeStamp": times, "RAW_TP9": muse.TP9})
    table.loc[49.5, ["TimeStamp", "Elements"]] = times[50], "/Marker/1"
    table.loc[-1, ["TimeStamp", "Elements"]] = times[0], "/muse/event/connected"
    text = table.sort_index().to_csv(index=False, lineterminator="\n").replace(",\n", "\n")
    (tmp_path / "monitor.csv").write_text(text)
    raw = vk.read_recording(tmp_path / "monitor.csv")
    assert (raw.ch_names, raw.n_times, notes(raw, "/Marker/1")) == (["TP9"], 600, [[50, 0]])


@pytest.mark.parametrize(
    "clock", [1.7e9 + np.arange(600), pd.date_range("2020", periods=600, freq="s")]
)
def test_a_row_a_second_is_not_taken_for_milliseconds(tmp_path, muse, clock):
    muse.assign(timestamps=clock).to_csv(tmp_path / "slow.csv", index=False)
    with pytest.raises(vk.InputError, match="only 1 rows a second"):
        vk.read_recording(tmp_path / "slow.csv")


def test_faulty_tables(tmp_path, muse):
    path = tmp_path / "muse.csv"
    path.write_text(muse.to_csv(index=False)[:-15])
    with pytest.warns(RuntimeWarning, match="muse.csv ends in the middle of a row"):
        assert vk.read_recording(path).n_times == 599
    muse.assign(AF7=muse.AF7.astype(object).mask(muse.index == 400, "oops")).to_csv(
        path, index=False
    )
    with pytest.raises(vk.InputError, match="row 402: Column 'AF7' holds 'oops'"):
        vk.read_recording(path)
    muse.assign(TP9=muse.TP9 > 0, AF7=muse.AF7 > 0).to_csv(path, index=False)
    with pytest.raises(vk.InputError, match="looks like a log"):
        vk.read_recording(path)


def test_a_configuration_compares_an_export_with_its_average(tmp_path):
    design = vk.design_stimulus(["a", "b"], memory=1, step=1, repeats=3, sequence_order=4)
    shape, both = 1000 * np.hanning(20), design.states.prod(axis=1)
    counts = np.outer(np.kron(design.states[:, 0] - 3 * both, shape), np.ones(4)).round()
    write_diva_trial(tmp_path, 1, 1, counts, n_epochs=len(both), inpStates=design.states.T)
    write_diva_session(tmp_path, [[(1, 1)]], 2)
    wave = np.outer(np.kron([0, -2], 6e-3 * shape), np.ones(2))
    average = {"Wave": wave, "dTms": 1e3 / SFREQ, "nTrl": 5, "DataUnitStr": "microVolts"}
    savemat(tmp_path / "Axx_c002.mat", average)
    np.save(tmp_path / "both.npy", [[0, 0], [1, 1]] * 2)
    measured = {"recording": tmp_path / "Axx_c002.mat", "log": tmp_path / "both.npy"}
    condition = {
        "name": "c",
        "runs": [{"recording": tmp_path, "log": tmp_path}],
        "periodic": [{"name": "both", "runs": [measured | {"step": 20 / SFREQ}]}],
    }
    statistics = dict.fromkeys(["errors", "interaction_test", "cross_validation"], False)
    result = vk.run_participant(
        {"model": {"memory": 1}, "statistics": statistics, "conditions": [condition]}
    )
    assert result.comparisons["c"]["both"].to_data_frame().explained_variance.min() > 0.9999
