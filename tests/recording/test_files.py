"""Recordings open whole, or are refused by name."""

import sys

import edfio
import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.timing import assert_same_kernels, make_run
from tests.helpers.vendors import WRITERS, write_edf, write_mff, write_neuroscan
from vepkernels.recording.annotations import bad_spans, joins, pauses
from vepkernels.recording.formats import read_recording, recording_files

RUN = make_run(n_trials=3)
SAMPLES = RUN.samples(RUN.onsets)


def write(vendor, folder):
    return WRITERS[vendor](folder, RUN.eeg(), RUN.sfreq, SAMPLES)[0]


def samples_file(path):
    parts = {".mff": path / "signal1.bin", ".vhdr": path.with_suffix(".eeg")}
    return parts.get(path.suffix, path)


@pytest.mark.parametrize("vendor", WRITERS)
@pytest.mark.parametrize("share", [0, 0.002, 0.5])
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # readers leave damaged files open
def test_a_file_cut_short_is_named(tmp_path, vendor, share):
    path = write(vendor, tmp_path)
    content = samples_file(path).read_bytes()
    samples_file(path).write_bytes(content[: int(share * len(content))])
    # Where a part can be read, it comes with a warning, which is an error here.
    with pytest.raises((vk.InputError, RuntimeWarning), match=path.name):
        read_recording(path)


@pytest.mark.parametrize(
    "name", ["a.vhdr", "a.edf", "a.bdf", "a.set", "a_raw.fif", "a.mff", "a.doc"]
)
@pytest.mark.parametrize(
    "content", [b"", b"onset,figure\n0,1\n" * 99, bytes(range(256)) * 9], ids=len
)
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_an_empty_file_or_another_type_is_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(vk.InputError, match=f"{name} (cannot be read|is empty)"):
        read_recording(tmp_path / name)


def test_wrong_and_missing_paths(tmp_path):
    path = write("brainvision", tmp_path)
    assert read_recording(path.with_suffix(".eeg")).n_times == RUN.n_times
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'run\.vhdr'"):
        read_recording(tmp_path / "rum.vhdr")
    (tmp_path / "log.csv").write_text("onset,figure\n")
    with pytest.raises(vk.InputError, match="looks like a log"):
        read_recording(tmp_path / "log.csv")
    path.with_suffix(".eeg").unlink()
    with pytest.raises(FileNotFoundError, match=r"run\.eeg.*Keep its files together"):
        read_recording(path)


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    path = write("mff", tmp_path)
    for name in [name for name in sys.modules if name.partition(".")[0] == "mffpy"]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(vk.InputError, match=r"mffpy\. Run: pip install 'vepkernels\[egi\]'"):
        read_recording(path)
    monkeypatch.setitem(sys.modules, "curryreader", None)
    (tmp_path / "run.cdt").write_bytes(bytes(99))
    (tmp_path / "run.cdt.dpa").write_text(
        "FileVersion = 804\nSampleTimeUsec = 2000\nSampleFreqHz = 500\n"
    )
    with pytest.raises(vk.InputError, match="Run: pip install curryreader"):
        read_recording(tmp_path / "run.cdt")


def test_epochs_are_opened_as_epochs(tmp_path):
    mne.make_fixed_length_epochs(RUN.raw([]), 2.0).save(tmp_path / "run-epo.fif")
    epochs = read_recording(tmp_path / "run-epo.fif")
    assert isinstance(epochs, mne.BaseEpochs)
    with pytest.raises(vk.InputError, match="Epochs need no alignment"):
        vk.align(epochs, RUN.log(), trigger=1)


@pytest.mark.parametrize("trigger", ["DIN4", 4])
@pytest.mark.parametrize("as_channels", [False, True])
@pytest.mark.parametrize("others", [[("D255", 3), ("DI10", 7)], [("DI10", RUN.n_times - 9)]])
def test_egi_inputs_are_matched_by_name(tmp_path, trigger, as_channels, others):
    path, _ = write_mff(tmp_path, RUN.eeg(), RUN.sfreq, SAMPLES, others=others)
    raw = mne.io.read_raw_egi(path, events_as_annotations=not as_channels)
    aligned = vk.align(raw, RUN.log(), trigger=trigger)
    assert (aligned.alignment.n_matched, aligned.alignment.n_stray) == (600, 0)
    assert_same_kernels(raw, aligned, 1e-6)


def test_a_paused_mff_with_events_in_the_gap(tmp_path):
    path, options = write_mff(
        tmp_path, RUN.eeg(), RUN.sfreq, SAMPLES, pause=(SAMPLES[250], SAMPLES[300])
    )
    raw = read_recording(path)
    kernels = assert_same_kernels(raw, vk.align(raw, RUN.log(), **options), 1e-6)
    assert 50 <= kernels.left_out["annotated bad"] <= 51  # MNE marks from half a sample before


def test_a_discontinuous_edf(tmp_path):
    path, options = write_edf(tmp_path, RUN.eeg(), RUN.sfreq, SAMPLES)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(content)
    vk.align(read_recording(path), RUN.log(), **options)  # no gap, so no objection
    for second in range(40, 9, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 2))
    path.write_bytes(content)
    with pytest.raises(vk.InputError, match=r"run\.edf has a gap of 2\.000 s after 10 s"):
        vk.align(mne.io.read_raw(path, verbose="error"), RUN.log(), **options)


def test_the_gaps_of_an_edf_become_pauses(tmp_path):
    path, _ = write_edf(tmp_path, RUN.eeg(), RUN.sfreq, SAMPLES)
    whole, content = read_recording(path).get_data(), path.read_bytes()
    start, n_records = int(content[184:192]), int(content[236:244])
    size = (len(content) - start) // n_records
    header = content[:236].replace(b"EDF+C", b"EDF+D") + b"%-8d" % (n_records - 2)
    path = path.with_name("PAUSED.EDF")  # in capitals, as some amplifiers write it
    path.write_bytes(header + content[244 : start + 3 * size] + content[start + 5 * size :])
    raw = read_recording(path)
    assert pauses(raw).tolist() == [[1500, 2500]]
    np.testing.assert_array_equal(raw.get_data(start=2500), whole[:, 2500:])
    assert (raw.annotations.description == "flip").sum() == ((SAMPLES // 500 - 3) // 2 != 0).sum()
    on_its_clock = vk.Stimulus(RUN.states, onsets=RUN.onsets, trials=RUN.trials)
    assert assert_same_kernels(raw, on_its_clock, 1e-2).left_out["annotated bad"] >= 100


def test_an_edf_in_a_windows_code_page(tmp_path):
    path, _ = write_edf(tmp_path, RUN.eeg(), RUN.sfreq, SAMPLES)
    path.write_bytes(path.read_bytes().replace(b"flip", "flüp".encode("latin1")))
    assert set(read_recording(path).annotations.description) == {"flüp"}


@pytest.mark.parametrize(
    ("unit", "volts"),
    [("uV", 1e-6), ("UV", 1e-6), ("µV", 1e-6), ("microV", 1e-6), ("mv", 1e-3), ("nV", 1e-9)],
)
def test_an_edfs_units_are_honoured(tmp_path, unit, volts):
    wave = np.sin(np.arange(200.0))
    signals = [
        edfio.EdfSignal(wave, 100, label=name, physical_dimension=dimension)
        for name, dimension in {"Oz": "########", "O1": "uV", "Belt": "%"}.items()
    ]
    content = edfio.Edf(signals).to_bytes().replace(b"########", unit.encode().ljust(8))
    (tmp_path / "a.edf").write_bytes(content)
    raw = read_recording(tmp_path / "a.edf")
    np.testing.assert_allclose(raw.get_data() / [[volts], [1e-6], [1]], [wave] * 3, atol=1e-4)
    assert raw.get_channel_types() == ["eeg", "eeg", "misc"]


def test_a_slower_signal_of_an_edf_keeps_its_timing_in_any_piece(tmp_path):
    slow, fast = (np.sin(2 * np.pi * 9 * np.arange(4 * rate) / rate) for rate in (100, 400))
    signals = [
        edfio.EdfSignal(slow, 100, label="Oz", physical_dimension="uV"),
        edfio.EdfSignal(fast, 400, label="Light", physical_dimension="lux"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    piece = read_recording(tmp_path / "a.edf").get_data(["Oz"], 333, 1001)
    np.testing.assert_allclose(1e6 * piece[0], fast[333:1001], atol=1e-3)


@pytest.mark.parametrize("bits", [16, 32])
def test_a_neuroscan_file_with_a_stop_and_a_dc_reset(tmp_path, bits):
    values = np.random.default_rng(0).integers(-50, 50, (900, 2)).astype(f"<i{bits // 8}")
    events = [(4, 0, 101), (0, 0xE0, 300), (0, 0xB0, 500), (0, 0xE0, 900)]
    write_neuroscan(tmp_path / "a.cnt", values, events)
    raw = read_recording(tmp_path / "a.cnt", data_format=f"int{bits}")
    np.testing.assert_allclose(raw.get_data(), 1e-6 * values.T, rtol=1e-6)
    assert joins(raw).tolist() == [300, 500]


def test_mnes_own_filter_respects_the_joins_of_an_opened_file(tmp_path):
    data = np.zeros((2, 3000))
    data[:, 1700:] = 1e-3
    path, _ = WRITERS["brainvision"](tmp_path, data, 100.0, [5])
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.write("Mk9=New Segment,,1701,1,0,20240101101000000000\n")
    filtered = read_recording(path).load_data().filter(None, 10)
    np.testing.assert_allclose(filtered.get_data(), data, atol=1e-9)


def test_opening_prints_nothing(tmp_path, capsys):
    path = write("mff", tmp_path)
    capsys.readouterr()
    read_recording(path).get_data()
    assert capsys.readouterr() == ("", "")


def test_a_bad_interval_of_brainvision_keeps_its_channel(tmp_path):
    path = write("brainvision", tmp_path)
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.write("Mk901=Bad Interval,Userdefined,501,50,2\nMk902=Bad Interval,Amp,901,9,0\n")
    spans = bad_spans(read_recording(path))
    assert [*zip(*spans, strict=True)] == [(500, 550, ("E2",)), (900, 909, ())]


def test_the_files_that_a_recording_points_to(tmp_path):
    header = write("brainvision", tmp_path).rename(tmp_path / "renamed.vhdr")
    names = [file.name for file in recording_files(header)]
    assert names == ["renamed.vhdr", "run.eeg", "run.vmrk"]
    folder = write("mff", tmp_path)
    assert set(recording_files(folder)) == set(folder.iterdir())
    raw = mne.io.RawArray(np.zeros((8, 90_000)), mne.create_info(8, 100.0, "eeg"))
    splits = raw.save(tmp_path / "long_raw.fif", split_size="2MB")
    assert recording_files(splits[0]) == splits and len(splits) > 1
    splits[0].write_bytes(b"damaged")
    assert recording_files(splits[0]) == splits[:1]


def test_refusals_name_the_true_cause(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "run.cnt").write_bytes(b"RIFF" + bytes(99))
    with pytest.raises(vk.InputError, match="Run: pip install antio"):
        read_recording(tmp_path / "run.cnt")
    mne.EvokedArray(np.zeros((2, 9)), mne.create_info(2, 100.0, "eeg")).save(tmp_path / "a-ave.fif")
    with pytest.raises(vk.InputError, match="holds MNE's evoked data"):
        read_recording(tmp_path / "a-ave.fif")
    (tmp_path / "run.xyz").write_bytes(bytes(99))
    with pytest.raises(vk.InputError, match="that of no known format"):
        read_recording(tmp_path / "run.xyz")
    with pytest.raises(vk.InputError, match="stream= does not apply"):
        read_recording(write("edf", tmp_path), stream="EEG")
