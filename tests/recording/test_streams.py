"""Simulated streams and tables: their clocks, counters, channels and markers."""

from pathlib import Path

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.exports import write_xdf
from vepkernels.recording.channel_kinds import EEG, kind_named
from vepkernels.recording.formats import sample_text
from vepkernels.recording.formats.stamped import Sampling

RNG = np.random.default_rng
PATH = Path("run")


def arrivals(taken, packet, poll, rng):
    """Each sample is stamped at the first look at the port after its packet is complete."""
    ready = np.ceil(taken[packet - 1 :: packet] / poll) * poll
    return np.repeat(np.maximum.accumulate(ready + rng.exponential(0.001, len(ready))), packet)


def marked(raw, text):
    onsets = raw.annotations.onset[raw.annotations.description == text]
    return np.rint(onsets * raw.info["sfreq"]).astype(int).tolist()


@pytest.mark.parametrize(("packet", "poll"), [(1, 0.0156), (10, 1e-4), (32, 1e-4), (120, 0.18)])
def test_packets_neither_delay_the_markers_nor_make_gaps(packet, poll):
    taken = np.arange(19_200) / 250.3
    sampling = Sampling(PATH, 900 + arrivals(taken, packet, poll, RNG(0)), 250)
    np.testing.assert_array_equal(sampling.places, np.arange(len(taken)))
    late = sampling.locate(900 + taken[500::500]) - np.arange(500, len(taken), 500)
    assert np.abs(late).max() < (1 if poll < 0.1 else 6)


def test_a_stall_is_no_loss_but_a_lasting_shift_is():
    taken = np.delete(np.arange(30_000), np.s_[20_000:20_050]) / 250
    stamps = arrivals(taken, 10, 1e-4, RNG(0))
    stamps[5000:] = np.maximum(stamps[5000:], stamps[5000] + 6)  # the queue empties at once
    places = Sampling(PATH, stamps, 250).places
    np.testing.assert_array_equal(places, np.rint(250 * taken))


@pytest.mark.parametrize(
    ("rate", "decimals"), [(480, 3), (499.9, 3), (999.9, 3), (2048, 3), (256, 1), (256, 0)]
)
def test_rounded_stamps_make_no_gaps(rate, decimals):
    stamps = (1.7e9 + np.arange(int(30 * rate)) / rate).round(decimals)
    sampling = Sampling(PATH, stamps, None)
    assert sampling.places[-1] == len(stamps) - 1
    assert sampling.sfreq == pytest.approx(rate, rel=5e-5)


def test_a_counter_of_packets_shows_losses_that_the_stamps_cannot():
    """A Ganglion's: one sample numbered 0, then two each for 101 to 200."""
    counter = np.tile(np.append(0, np.arange(101, 201).repeat(2)), 60)
    stamps = arrivals(np.arange(len(counter)) / 200, 1, 0.045, RNG(0))
    kept = np.delete(np.arange(len(counter)), [2010, 4021, 4022, 4023, 4024])
    np.testing.assert_array_equal(Sampling(PATH, stamps[kept], 200, counter[kept]).places, kept)


@pytest.mark.parametrize("fault", ["garbled", "repeated", "restarted"])
def test_a_wrong_counter_invents_no_samples(fault):
    counter = np.arange(10_000.0)
    if fault == "garbled":
        counter[[700, 4000, 4001]] += 77
    else:
        counter[4000:] += -1 if fault == "repeated" else 100
    stamps = arrivals(np.arange(10_000) / 250, 5, 1e-4, RNG(0))
    assert Sampling(PATH, stamps, 250, counter % 256).places[-1] == 9999


def test_with_no_stamps_a_garbled_number_is_still_told_from_a_loss():
    kept = np.delete(np.arange(3000), [2000, 2001])
    counter = kept.astype(float)
    counter[700] += 77
    np.testing.assert_array_equal(Sampling(PATH, None, 250, counter % 256).places, kept)


def test_every_site_of_the_10_5_system_is_an_electrode():
    montage = next(name for name in mne.channels.get_builtin_montages() if name.endswith("_1005"))
    names = mne.channels.make_standard_montage(montage).ch_names
    assert [name for name in names if kind_named(name) is not EEG] == []


def test_an_amplifiers_own_channels_stay_out_of_the_eeg_and_the_average(tmp_path):
    eeg, at = RNG(0).normal(0, 10, (4, 1280)), np.arange(1280)
    rows = dict(zip(["O1", "O2", "X1", "Photodiode"], eeg, strict=True))
    rows |= {"COUNTER": at % 129, "CQ_O1": at // 640, "INTERPOLATED": 0 * at}
    options = {"physical_dimension": "uV", "physical_range": (-200, 200)}
    signals = [edfio.EdfSignal(1.0 * x, 128, label=name, **options) for name, x in rows.items()]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    raw = vk.read_recording(tmp_path / "a.edf")
    assert raw.copy().pick("data").ch_names == ["O1", "O2", "X1"]
    found = vk.clean(raw, reference="average").get_data("O1")[0]
    np.testing.assert_allclose(1e6 * found, (eeg[0] - eeg[1]) / 2, atol=0.02)


def amplifier(values, channels=()):
    times = 100 + np.arange(len(values)) / 250
    stream = {"name": "amp", "type": "EEG", "rate": 250, "times": times, "values": values}
    return stream | {"channels": channels}


NOISE = RNG(0).normal(0, 10, (2500, 3))


def test_every_electrode_of_a_stream_is_read_in_volts(tmp_path):
    kinds = {"Oz": "EEG", "M1": "Ref", "OD": "ERG", "TRG": "EEG"}
    channels = [{"label": name, "type": kind, "unit": "uV"} for name, kind in kinds.items()]
    values = np.c_[NOISE, np.arange(2500) // 1000]
    raw = vk.read_recording(write_xdf(tmp_path / "a.xdf", amplifier(values, channels)))
    assert raw.get_channel_types() == ["eeg", "misc", "misc", "stim"]
    np.testing.assert_allclose(raw.get_data().T, values * [1e-6, 1e-6, 1e-6, 1])


@pytest.mark.parametrize(("unit", "size", "said"), [("uV", 1e-6, "small"), ("V", 1, "large")])
def test_a_unit_that_no_eeg_fits_brings_a_warning(tmp_path, unit, size, said):
    path = write_xdf(tmp_path / "a.xdf", amplifier(size * NOISE, [{"unit": unit}] * 3))
    with pytest.warns(RuntimeWarning, match=f"too {said}"):
        vk.read_recording(path)


def test_an_unlabelled_counter_is_no_eeg_and_counts_the_losses(tmp_path):
    stream = amplifier(np.c_[NOISE, np.full(2500, 66), np.arange(2500)])
    stream["times"] = arrivals(stream["times"], 50, 0.03, RNG(0))
    stream |= {key: np.delete(stream[key], 1200, axis=0) for key in ("times", "values")}
    with pytest.warns(RuntimeWarning, match="E4, E5 only count|1 lost sample") as said:
        raw = vk.read_recording(write_xdf(tmp_path / "a.xdf", stream))
    assert (len(said), raw.get_channel_types().count("eeg")) == (2, 3)
    assert marked(raw, "BAD_ACQ_SKIP") == [1200]


def test_one_trigger_times_the_steps_after_a_counted_loss(tmp_path):
    states, shape = RNG(0).integers(0, 2, 180), np.hanning(12)
    signal = np.pad(np.kron(states, shape), (100, 240)) + 1e-3 * NOISE[:, 0]
    table = pd.DataFrame({"time": np.arange(2500) / 250, "Oz": signal, "counter": range(2500)})
    table["Marker"] = 5 * (table.index == 100)
    with pytest.warns(RuntimeWarning, match="2 gap.*4 lost sample"):
        raw = read(table.drop([402, 403, 1500, 1501]), tmp_path)
    log = vk.Stimulus(states, step=12 / 250, names=["a"])
    kernels = vk.fit_kernels(raw, vk.align(raw, log, trigger=5), memory=1)
    assert kernels.n_steps == 178
    np.testing.assert_allclose(1e6 * kernels.get_slice({"a": (0,)}).data[0], shape, atol=0.01)


STARTS = [300, 700, 1100, 1500, 1900]
LINE = np.isin(np.arange(2500) // 10, np.divide(STARTS, 10)).astype(float)
CUES = 100 + np.divide(STARTS, 250)


@pytest.mark.parametrize(
    ("cues", "text"),
    [
        ({"rate": 10_000, "times": CUES, "values": [7] * 5}, "7"),
        ({"times": np.c_[CUES, CUES + 1].ravel(), "values": [1, 0] * 5}, "cues/1"),
        ({"type": "AUX", "values": LINE}, "cues/1"),
        ({"type": "AUX", "values": 9 * LINE * (1 + (np.arange(2500) > 2000))}, "9"),
        ({"type": "AUX", "values": np.c_[0 * LINE, LINE]}, "cues/2/1"),
        ({"values": 255 - 255 * LINE}, "0"),
    ],
)
def test_markers_of_any_stream(tmp_path, cues, text):
    if "times" not in cues:
        cues = cues | {
            "rate": 250,
            "times": arrivals(100 + np.arange(2500) / 250, 25, 1e-5, RNG(0)),
        }
    streams = amplifier(NOISE), {"name": "cues", "type": "Markers"} | cues
    assert marked(vk.read_recording(write_xdf(tmp_path / "a.xdf", *streams)), text) == STARTS


@pytest.fixture
def table():
    table = pd.DataFrame(NOISE.round(3), columns=["Oz", "POO1 (mV)", "OI1h"])
    return table.assign(time=np.arange(2500) / 250)


def read(table, folder):
    table.to_csv(folder / "a.csv", index=False)
    return vk.read_recording(folder / "a.csv")


def test_no_column_is_lost_unsaid(tmp_path, table):
    light = np.where(table.index == 305, np.nan, 900 * LINE)
    with pytest.warns(RuntimeWarning, match="the names left are not those of electrodes"):
        raw = read(table.assign(photodiode=light, left_uV=NOISE[:, 0]), tmp_path)
    assert raw.get_channel_types() == ["eeg"] * 3 + ["misc"] * 2
    wanted = [1e-3 * table["POO1 (mV)"], 900 * LINE, 1e-6 * NOISE[:, 0]]
    np.testing.assert_allclose(raw.get_data(["POO1", "photodiode", "left"]), wanted)


def test_an_erg_alone_is_the_data(tmp_path, table):
    raw = read(table.set_axis(["ERG OD", "ERG OS", "VEOG", "time"], axis=1), tmp_path)
    assert raw.get_channel_types() == ["eeg", "eeg", "eog"]


@pytest.mark.parametrize(
    ("column", "cell", "text"),
    [("MarkerValueInt", "7", "7"), ("Event Id", "32779:7", "7"), ("cue", "go", "cue/go")],
)
def test_markers_under_other_names(tmp_path, table, column, cell, text):
    is_start = table.index.isin(STARTS)
    table[column] = np.where(is_start, cell, "")
    if column == "MarkerValueInt":  # Emotiv also numbers its markers, and one of those is 7
        table["MarkerIndex"] = np.where(table.index == 50, 7, np.nan)
    assert marked(read(table, tmp_path), text) == STARTS


@pytest.mark.parametrize(("piece", "ending"), [(10**7, "\n"), (9000, "\r\n"), (20_000, "\r")])
def test_a_table_is_the_same_in_any_pieces(tmp_path, table, monkeypatch, piece, ending):
    """It has times of day, a held word, and a field of markers that the header does not name."""
    monkeypatch.setattr(sample_text, "_PIECE", piece)
    times = pd.Timestamp("2020-01-01 23:59:55") + pd.to_timedelta(table.time, unit="s")
    table = table.assign(time=times.dt.strftime("%d.%m.%Y %H:%M:%S.%f"), Label="rest")
    table.loc[900:, "Label"] = "look"
    text = table[:200].to_csv(index=False, lineterminator=ending)
    later = table.assign(code=2 * LINE)[200:]
    text += later.to_csv(index=False, header=False, lineterminator=ending)
    (tmp_path / "a.csv").write_bytes(text.encode())
    raw = vk.read_recording(tmp_path / "a.csv")
    assert raw.info["sfreq"] == 250
    np.testing.assert_allclose(raw.get_data("Oz")[0], 1e-6 * table.Oz)
    assert (marked(raw, "2"), marked(raw, "look")) == (STARTS, [900])
    (tmp_path / "a.csv").write_bytes((text + f"1,oops,3,{table.time[0]},a,0{ending}").encode())
    with pytest.raises(vk.InputError, match=r"row 2502: Column 'POO1 \(mV\)' holds 'oops'"):
        vk.read_recording(tmp_path / "a.csv")


def test_decimal_commas_between_commas_are_not_taken_for_markers(tmp_path, table):
    (tmp_path / "a.csv").write_text(table.to_csv(index=False).replace(",5.004\n", ",5,004\n"))
    with pytest.raises(vk.InputError, match="row 1253: There are more fields"):
        vk.read_recording(tmp_path / "a.csv")


def test_brainflows_file_has_no_header(tmp_path):
    rows, at = np.zeros((2500, 24)), np.arange(2500)
    rows[:, 1:9] = RNG(0).normal(0, 10, (2500, 8))
    rows[:, [0, 22, 23]] = np.c_[at % 256, 1.7e9 + at / 250, 3 * LINE]
    np.savetxt(tmp_path / "a.csv", rows, "%.6f", "\t")
    with pytest.warns(RuntimeWarning, match="BrainFlow's file of an OpenBCI Cyton"):
        raw = vk.read_recording(tmp_path / "a.csv")
    np.testing.assert_allclose(1e6 * raw.get_data().T, rows[:, 1:9], atol=1e-5)
    assert marked(raw, "3") == STARTS


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (["Oz", "O1", "O2", "Pz"], "no column of times"),
        (["OD", "OS", "skin", "time"], "named like an electrode: OD, OS, skin"),
        (False, "no header"),
    ],
)
def test_a_table_of_samples_is_told_what_it_lacks(tmp_path, table, name, header, cause):
    table.to_csv(tmp_path / name, index=False, header=header)
    with pytest.raises(vk.InputError, match=cause):
        vk.read_recording(tmp_path / name)


def test_a_table_over_the_limit_is_refused_for_its_size(tmp_path, table, monkeypatch):
    monkeypatch.setattr("vepkernels.stimulus.text.MAX_BYTES", 1000)
    with pytest.raises(vk.InputError, match="over the limit"):
        read(table, tmp_path)
