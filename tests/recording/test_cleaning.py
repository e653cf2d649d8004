"""The cleaning chain does what MNE's steps do, and nothing unasked."""

import pickle
import shutil
from types import SimpleNamespace

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import make_raw
from vepkernels.recording.cleaning import clean, cleaning_done, on_disk, samples

NET = [f"E{number}" for number in range(1, 129)]


def noise(n_channels=4, names=None):
    data = 5e-6 * np.random.default_rng(0).standard_normal((n_channels, 2000))
    return make_raw(data - data.mean(axis=1, keepdims=True), 100.0, names)


def test_nothing_is_changed_unasked():
    raw = clean(noise(), bads=["E2"])
    np.testing.assert_array_equal(raw.get_data(), noise().get_data())
    assert raw.info["bads"] == ["E2"]


def test_the_papers_chain_equals_the_steps_by_hand():
    raw = noise(129, [*NET, "VREF"])
    raw[128] = 0
    raw[16] = 40 * raw.get_data([16])
    by_hand = raw.copy().rename_channels({"VREF": "Cz"}).set_montage("GSN-HydroCel-129")
    by_hand.filter(1, 30).info["bads"] = ["E17"]
    by_hand.interpolate_bads().set_eeg_reference("average")
    chain = {"noisy": (50e-6, 0.15), "interpolate": True, "reference": "average"}
    raw = clean(raw, montage="GSN-HydroCel-128", l_freq=1, h_freq=30, **chain)
    np.testing.assert_allclose(raw.get_data(), by_hand.get_data(), rtol=0, atol=1e-15)
    assert raw.info["bads"] == [] and raw.info["custom_ref_applied"]
    assert (raw.info["highpass"], raw.info["lowpass"]) == (1, 30)
    assert cleaning_done(raw.info) == [
        "The data were filtered (zero-phase FIR; high-pass 1 Hz; low-pass 30 Hz).",
        "Sensors beyond 50 µV in more than 15% of their samples were marked bad: E17.",
        "Interpolated: E17.",
        "The EEG was re-referenced to the average of 129 sensors.",
    ]


def test_an_offset_neither_survives_the_filter_nor_counts_as_noise():
    raw = noise().apply_function(lambda row: row + 0.02)
    assert clean(raw.copy(), noisy=(50e-6, 0.15)).info["bads"] == []
    expected = noise().filter(1, None).get_data()
    np.testing.assert_allclose(clean(raw, l_freq=1).get_data(), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "onset", "duration"),
    [
        ("EDGE boundary", 20, 0),
        ("New Segment/", 20, 0.01),
        ("DC Correction/", 20, 0.01),
        ("boundary", 19.995, 7.5),
        ("-99", 19.995, 7.5),
        ("Comment/boundary", 20, 7.5),
        ("epoc", 20, 0),
        ("32766", 20, 0),
        ("New Segment/", 19.99, 0.01),  # a sample early, as in ANT's exports
    ],
)
def test_no_filter_runs_across_a_join(name, onset, duration):
    joined = make_raw(np.hstack([noise().get_data(), noise().get_data() + 0.02]), 100.0)
    joined.annotations.append(onset, duration, name)
    expected = np.tile(noise().filter(1, 30).get_data(), 2)
    joined = clean(joined, l_freq=1, h_freq=30)
    np.testing.assert_allclose(joined.get_data(), expected, rtol=0, atol=1e-12)
    assert list(joined.annotations.description) == [name]


@pytest.mark.parametrize("as_epochs", [False, True])
def test_the_filter_does_not_spread_missing_samples(as_epochs):
    inst = noise()
    inst[1, 500:510] = np.nan
    inst = mne.make_fixed_length_epochs(inst, 10.0, preload=True) if as_epochs else inst
    missing = np.isnan(inst.get_data())
    np.testing.assert_array_equal(np.isnan(clean(inst, h_freq=30).get_data()), missing)


def test_epochs_are_filtered_one_by_one():
    epochs = mne.make_fixed_length_epochs(noise(), 10.0, preload=True)
    expected = epochs.copy().apply_baseline((None, None)).filter(1, 30).get_data()
    epochs = clean(epochs, l_freq=1, h_freq=30)
    np.testing.assert_allclose(epochs.get_data(), expected, rtol=0, atol=1e-15)


def test_an_empty_sensor_stays_out_of_the_reference():
    raw = noise()
    raw[2] = np.nan
    with pytest.warns(RuntimeWarning, match="E3 are missing"):
        raw = clean(raw, reference="average")
    np.testing.assert_allclose(raw.get_data([0, 1, 3]).sum(axis=0), 0, atol=1e-18)


@pytest.mark.parametrize(("name", "triggers"), [("Photodiode", []), ("AUX", ["AUX"])])
def test_a_trigger_channel_stays_out_of_the_eeg(name, triggers):
    raw = clean(noise(3, ["O1", "O2", name]), h_freq=30, reference="average", triggers=triggers)
    np.testing.assert_array_equal(raw.get_data([name]), noise(3).get_data([2]))
    np.testing.assert_allclose(raw.get_data("eeg").sum(axis=0), 0, atol=1e-18)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"montage": "GSN-Hydrocell-128"}, "Did you mean 'GSN-HydroCel-128'"),
        ({"montage": "biosemi32"}, "none of the channels"),
        ({"bads": ["e1"]}, "Did you mean 'E1'"),
        ({"l_freq": 30, "h_freq": 1}, "must rise"),
        ({"h_freq": 50}, "50 Hz"),
        ({"l_freq": 1e-9}, "must lie between"),
        ({"l_freq": "1"}, "l_freq must be a number"),
        ({"notch": 49.9}, "notch=49.9"),
        ({"notch": [20, 20.2]}, "Cannot remove 20"),
        ({"notch": True}, "takes a frequency"),
        ({"interpolate": "no"}, "True or False"),
        ({"noisy": 50e-6}, "in volts"),
        ({"ica": 3}, "must be a fitted"),
        ({"montage": 3}, "name or a file"),
        ({"noisy": (50, 0.15)}, "in volts"),
        ({"noisy": (1e-6, 0.15)}, "4 of 4 sensors"),
        ({"bads": ["E1"], "interpolate": True}, "Name a montage"),
        ({"bads": ["E1"], "reference": "E1"}, "reference E1 is bad"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(vk.InputError, match=message):
        clean(noise(), **options)


@pytest.mark.parametrize("dated", [None, 1e9])
@pytest.mark.parametrize("options", [{"bads": ["E1"]}, {"l_freq": 1, "reference": "average"}])
def test_the_result_is_a_copy_with_the_same_annotations(dated, options):
    raw = make_raw(noise().get_data(), 100.0, first_samp=321).set_meas_date(dated)
    raw.set_annotations(mne.Annotations([2, 5], [1, 0], ["BAD_x", "go"], ch_names=[["E2"], []]))
    cleaned = clean(raw, **options)
    assert cleaned.annotations == raw.annotations and cleaned.first_samp == 321
    cleaned[0] = 0
    np.testing.assert_array_equal(raw.get_data(), noise().get_data())
    assert raw.info["bads"] == [] and raw.info["highpass"] == 0


@pytest.fixture
def large(monkeypatch, tmp_path):
    """A file, with its own scale for each channel, that counts as too large for memory."""
    monkeypatch.setattr(samples, "IN_MEMORY", 0)
    monkeypatch.setattr(samples, "AT_ONCE", 700)
    monkeypatch.setattr(on_disk, "_AT_ONCE", 300)
    raw = make_raw(noise().get_data(), 100.0, first_samp=321)
    for power, channel in enumerate(raw.info["chs"]):
        channel["cal"] = 0.5**power
    raw.set_annotations(mne.Annotations(3, 1, "BAD_x")).save(tmp_path / "a_raw.fif", fmt="double")
    return mne.io.read_raw(tmp_path / "a_raw.fif")


@pytest.mark.parametrize(
    "use",
    [
        lambda raw: raw,
        lambda raw: raw.copy().crop(2, 9).pick(["E4", "E2"]).load_data(),
        lambda raw: raw.set_eeg_reference(projection=True).apply_proj(),
        lambda raw: mne.make_fixed_length_epochs(raw, 2.0),
        lambda raw: pickle.loads(pickle.dumps(raw)),
    ],
)
def test_a_large_recording_is_cleaned_alike_in_a_file(large, use):
    expected = large.copy().load_data().filter(1, None).notch_filter(20).set_eeg_reference(["E1"])
    cleaned = clean(large, l_freq=1, notch=20, reference="E1")
    assert not cleaned.preload
    np.testing.assert_allclose(use(cleaned).get_data(), use(expected).get_data(), 0, 1e-15)


def test_a_full_disk_is_named_before_the_work(large, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=9))
    with pytest.raises(vk.InputError, match="set TMPDIR"):
        clean(large, l_freq=1)


def test_bad_spans_of_the_reference_are_named():
    raw = noise().set_annotations(mne.Annotations([2], [1], ["BAD_x"], ch_names=[["E2"]]))
    assert clean(raw, reference="E1").annotations == raw.annotations
    with pytest.warns(RuntimeWarning, match="reference E2 has bad spans"):
        clean(raw, reference=np.array(["E1", "E2"]))


def test_a_cycle_is_filtered_as_the_periodic_signal_that_it_is():
    slow, fast = np.sin(2 * np.pi * np.outer([4, 40], np.arange(50) / 100) + 1)
    cycle = mne.EvokedArray([slow + fast], mne.create_info(1, 100.0, "eeg"))
    np.testing.assert_allclose(clean(cycle, l_freq=1, h_freq=20).data[0], slow, atol=0.01)


@pytest.mark.parametrize(
    ("name", "kind"), [("ERG", "misc"), ("ERG1", "eeg"), ("VEOG", "eog"), ("Photo", "misc")]
)
def test_what_is_analysed_is_filtered(name, kind):
    info = mne.create_info(["Oz", name], 100.0, ["eeg", kind])
    raw = mne.io.RawArray(noise(1).get_data()[[0, 0]], info)
    picks = [name] if name == "Photo" else None
    np.testing.assert_array_equal(*clean(raw, h_freq=20, picks=picks).get_data())
    with pytest.warns(RuntimeWarning, match=f"{name} is analysed but not filtered"):
        clean(raw, h_freq=20, picks=[name], triggers=[name])


def test_the_average_is_that_of_the_scalp():
    others = ["ECG", "EOG left", "hEOG", "EMG chin", "GSR1", "Erg1", "Resp", "EXG1"]
    others += ["BIP12", "POL DC01", "Ergo-Left"]
    cleaned = clean(noise(14, ["O1", "Temporal", "AF3", *others]), reference="average")
    scalp = noise(3).get_data()
    np.testing.assert_allclose(cleaned.get_data()[:3], scalp - scalp.mean(axis=0), atol=1e-18)
    assert "without EXG1" in cleaning_done(cleaned.info)[-1]


def test_a_sensor_is_unmarked_only_if_it_was_repaired():
    raw = noise(7, ["O1", "O2", "Oz", "Pz", "Cz", "grid", "lost"])
    raw.set_channel_types({"grid": "ecog"}).set_montage("biosemi64", on_missing="ignore")
    raw.info["chs"][5]["loc"][:3] = 0.01
    raw[2] = np.nan
    with pytest.warns(RuntimeWarning, match="grid, lost cannot be interpolated"):
        cleaned = clean(raw, bads=["Oz", "grid", "lost"], interpolate=True)
    assert cleaned.info["bads"] == ["grid", "lost"] and np.isfinite(cleaned.get_data()).all()


def test_an_electrode_listed_without_a_position_does_not_stop_interpolation():
    places = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
    raws = [noise(33, [*places, "M1"]) for _ in range(2)]
    for raw, more in zip(raws, [{}, {"M1": np.full(3, np.nan)}], strict=True):
        montage = mne.channels.make_dig_montage(places | more, coord_frame="head")
        raw.set_montage(montage, on_missing="ignore", verbose="error")
    expected, found = (clean(raw, bads="Oz", interpolate=True).get_data() for raw in raws)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-15)


def test_a_sensor_is_not_noisy_for_spans_that_are_marked_bad():
    raw = noise()
    raw[0, :600] = 1e3 * raw.get_data([0], stop=600)
    assert clean(raw, noisy=(50e-6, 0.15)).info["bads"] == ["E1"]
    raw.annotations.append(0, 6, "BAD_movement")
    assert clean(raw, noisy=(50e-6, 0.15)).info["bads"] == []


@pytest.mark.parametrize("reference", [None, "average"])
def test_a_saved_ica_acts_as_in_mne(tmp_path, reference):
    raw = noise(5).apply_function(lambda row: row**3 * 1e10 + 1e-6)
    fitted_on = clean(raw, l_freq=1, reference=reference)
    ica = mne.preprocessing.ICA(3, method="infomax", rng=0, max_iter=5).fit(fitted_on)
    with pytest.warns(RuntimeWarning, match="removes nothing"):
        clean(raw, ica=ica, reference=reference)
    ica.exclude = [1]
    ica.save(tmp_path / "a-ica.fif")
    expected = ica.apply(clean(raw, reference=reference)).get_data()
    cleaned = clean(raw, ica=tmp_path / "a-ica.fif", reference=reference)
    np.testing.assert_allclose(cleaned.get_data(), expected, rtol=0, atol=1e-12)
    with pytest.raises(vk.InputError, match="fitted on E5, which the recording lacks"):
        clean(noise(), ica=ica)
    ica.exclude = [3]
    with pytest.raises(vk.InputError, match="numbered 0 to 2"):
        clean(raw, ica=ica)


def test_a_pending_projector_comes_before_the_reference():
    raw = noise()
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1))
    expected = raw.copy().apply_proj().set_eeg_reference(["E1"]).get_data()
    np.testing.assert_allclose(clean(raw, reference="E1").get_data(), expected, atol=1e-18)


@pytest.mark.filterwarnings("ignore:The data has not been high-pass filtered")
@pytest.mark.parametrize("interpolated_first", [False, True])
def test_an_interpolated_sensor_does_not_escape_the_ica(interpolated_first):
    raw = noise(32, NET[:32]).set_montage("GSN-HydroCel-128")
    raw.info["bads"] = ["E9"]
    fitted_on = clean(raw, interpolate=interpolated_first, reference="average")
    ica = mne.preprocessing.ICA(3, method="infomax", rng=0, max_iter=2).fit(fitted_on)
    ica.exclude = [0]
    expected = ica.apply(fitted_on)
    if not interpolated_first:
        expected.interpolate_bads().set_eeg_reference("average")
    cleaned = clean(raw, ica=ica, interpolate=True, reference="average")
    np.testing.assert_allclose(cleaned.get_data(), expected.get_data(), rtol=0, atol=1e-15)
    if not interpolated_first:
        raw.info["bads"] = []
        with pytest.warns(RuntimeWarning, match="fitted without E9"):
            clean(raw, ica=ica, reference="average")


@pytest.mark.filterwarnings("ignore:The filter lasts", "ignore:filter_length")
@pytest.mark.parametrize("l_freq", [2, 0.01])  # the second filter is far longer than the data
@pytest.mark.parametrize("n_epochs", [0, 1, 2])
def test_any_number_of_epochs_is_filtered_as_mne_does(n_epochs, l_freq):
    inst = noise()
    if n_epochs:
        inst = mne.EpochsArray(np.stack([inst.get_data()] * n_epochs), inst.info)
    expected = inst.copy().filter(l_freq, 30).get_data()
    found = clean(inst, l_freq=l_freq, h_freq=30).get_data()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-15)
