"""What is pooled is alike and counted once, and what is analysed is what MNE would analyse."""

import datetime

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import laid_out, make_raw
from tests.helpers.timing import SYSTEM
from vepkernels.recording.cleaning import clean
from vepkernels.recording.formats import read_recording
from vepkernels.recording.runs import as_runs

STATES = np.random.default_rng(0).integers(0, 2, (200, 2))
STIMULUS = vk.Stimulus(STATES, onsets=3 + 0.05 * np.arange(200))


def recording(seed=0):
    data = 1e-6 * np.random.default_rng(seed).standard_normal((4, 2800))
    data[:, 600:2600] += np.tile(SYSTEM.respond(STIMULUS), (2, 1, 1)).reshape(4, -1)
    return make_raw(data, 200.0)


def fit(*runs, **options):
    return vk.fit_kernels(list(runs), [STIMULUS] * len(runs), memory=3, order=2, **options)


def values(kernels):
    return laid_out(kernels, SYSTEM.signatures)


VERSIONS = {
    "itself": lambda raw: raw,
    "single precision": lambda raw: make_raw(raw.get_data().astype("f4").astype(float), 200.0),
    "same start": lambda raw: make_raw(np.c_[raw[:, :2000][0], recording(1)[:, 2000:][0]], 200.0),
    "rounded": lambda raw: raw.copy().apply_function(lambda row: row.round(7)),
    "filtered": lambda raw: raw.copy().filter(1, 40),
    "resampled": lambda raw: raw.copy().resample(400),
}


@pytest.mark.filterwarnings("ignore:What is pooled was not processed alike")
@pytest.mark.parametrize("version", ["rounded", "filtered", "resampled", "same start"])
def test_a_likeness_is_warned_of_and_nothing_is_left_out(version):
    raw = recording()
    with pytest.warns(RuntimeWarning, match="seem to be from the same recording"):
        assert fit(raw, VERSIONS[version](raw)).n_kept.tolist() == [396] * 4


@pytest.mark.parametrize("version", ["itself", "single precision"])
def test_a_recording_given_twice_counts_once(version):
    raw = recording()
    with pytest.warns(RuntimeWarning, match="run 2 is left out"):
        twice = fit(raw, VERSIONS[version](raw), errors=True)
    once = fit(raw, errors=True)
    assert twice.n_kept.tolist() == once.n_kept.tolist()
    errors = [one.get_standard_error(((0,), ())).data for one in (once, twice)]
    np.testing.assert_array_equal(*errors)


def test_a_recording_and_its_epochs_count_once():
    raw = recording()
    epochs = mne.Epochs(raw, np.array([[600, 0, 1]]), tmin=-0.2, tmax=10.2)
    with pytest.warns(RuntimeWarning, match="run 2 is left out"):
        assert fit(raw, epochs).n_kept.tolist() == [198] * 4


def noise_and_trials(seed, trials):
    """Noise in which the same trial is shown every 5 s, cut down to some of the trials."""
    raw = make_raw(1e-6 * np.random.default_rng(seed).standard_normal((4, 5000)), 200.0)
    onsets = (3 + 5 * np.arange(len(trials))[:, None] + 0.05 * np.arange(50)).ravel()
    states = np.tile(STATES[:50], (len(trials), 1))
    log = vk.Stimulus(states, onsets=onsets, trials=np.repeat(trials, 50))
    return raw.crop(5 * trials[0], 5 * trials[-1] + 6), log


@pytest.mark.filterwarnings("ignore:What is pooled was not processed alike")
@pytest.mark.parametrize("version", ["itself", "filtered"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_part_of_a_recording_beside_the_whole_is_warned_of(version, order):
    whole, (part, log) = noise_and_trials(0, range(4)), noise_and_trials(0, [2, 3])
    with pytest.warns(RuntimeWarning, match="filtered or cut differently"):
        as_runs(*zip(*[whole, (VERSIONS[version](part), log)][::order], strict=True))
    as_runs(*zip(whole, noise_and_trials(1, [2, 3]), strict=True))


def test_epochs_of_a_filtered_copy_are_warned_of():
    def epochs(raw):
        return mne.Epochs(raw, np.array([[600, 0, 1]]), tmin=0, tmax=3, baseline=None)

    (raw, log), (other, _) = noise_and_trials(0, [0]), noise_and_trials(1, [0])
    with pytest.warns(RuntimeWarning, match="filtered or cut differently"):
        as_runs([raw, epochs(raw.copy().filter(1, 40))], [log, log])
    as_runs([raw, epochs(other.filter(1, 40))], [log, log])


def test_runs_of_real_eeg_with_the_same_hum_and_response_are_not_taken_for_one(shared):
    (path,) = (shared / "data" / "background-eeg").glob("*.set")
    data = read_recording(path).get_data([29, 30])
    common = 1e-3 * np.sin(2 * np.pi * 25 * np.arange(640) / 128)
    common[384:] += 1e-3 * np.random.default_rng(0).standard_normal(256)
    runs = [make_raw(data[:, at : at + 640] + common, 128.0) for at in range(0, 29_000, 1000)]
    assert len(as_runs(runs, [STIMULUS] * len(runs))[0]) == len(runs)


def test_two_logs_may_not_share_steps_of_a_recording(tmp_path):
    raw, halves = recording(), [slice(120), slice(100, None)]
    raw.save(tmp_path / "a_raw.fif")
    logs = [vk.Stimulus(STATES[half], onsets=STIMULUS.onsets[half]) for half in halves]
    for twice in ([raw, raw], [read_recording(tmp_path / "a_raw.fif") for _ in logs]):
        with pytest.raises(vk.InputError, match="share 20 steps"):
            vk.fit_kernels(twice, logs, memory=2)


def test_runs_that_measure_different_things_are_refused():
    other = recording(1).set_channel_types({"E2": "mag"}, on_unit_change="ignore")
    with pytest.raises(vk.InputError, match="E2 is of type eeg in V in run 1 but of type mag"):
        fit(recording(), other)
    assert fit(recording(), other, picks=["E1"]).n_kept.tolist() == [396]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"reference": "average"}, "run 1 is not re-referenced"),
        ({"reference": "E1"}, {"reference": "average"}, "E1 in run 1, the average in run 2"),
        ({"l_freq": 1}, {"l_freq": 2}, "run 2 is filtered above 2 Hz"),
    ],
)
def test_runs_that_were_cleaned_differently_are_named(first, second, message):
    with pytest.warns(RuntimeWarning, match=message):
        fit(clean(recording(), **first), clean(recording(1), **second))


@pytest.mark.parametrize("picks", [None, ["E1", "E3"]])
def test_pending_projectors_are_applied_as_mne_applies_them(tmp_path, picks):
    raw = recording()
    raw.info["bads"] = ["E2"]
    raw.set_eeg_reference(projection=True)
    expected = values(fit(raw.copy().apply_proj(), picks=picks))
    raw[1] = np.nan
    kernels = fit(raw, picks=picks)
    np.testing.assert_allclose(values(kernels), expected, rtol=0, atol=1e-18)
    assert not raw.proj
    written = kernels.get_slice(((0,), ()))
    written.save(tmp_path / "a-ave.fif")
    (back,) = mne.read_evokeds(tmp_path / "a-ave.fif")
    np.testing.assert_allclose(back.get_data(["E1"]), written.get_data(["E1"]), rtol=1e-5)


def test_results_hold_no_personal_data(tmp_path):
    raw = recording().set_meas_date(1e9)
    born = datetime.date(1987, 3, 14)
    raw.info["subject_info"] = {"last_name": "Secret", "his_id": "Secret-1", "birthday": born}
    raw.info["experimenter"] = raw.info["description"] = "Secret"
    raw.info["device_info"] = {"type": "amplifier", "serial": "Secret", "site": "Secret"}
    kernels = fit(raw)
    kernels.save(tmp_path / "a-kernels.h5")
    kernels.get_slice(((0,), ())).save(tmp_path / "a-ave.fif")
    assert not any(b"Secret" in path.read_bytes() for path in tmp_path.iterdir())
    assert kernels.info["meas_date"] is None and kernels.info["subject_info"] is None
    assert raw.info["subject_info"]["birthday"] == born and raw.info["meas_date"]


def test_a_flat_recording_is_named():
    raw = recording().set_channel_types({"E4": "misc"}, on_unit_change="ignore")
    with pytest.warns(RuntimeWarning, match="The recording is flat: no eeg"):
        fit(raw.apply_function(lambda row: 0 * row + 0.01, "eeg"))
    fit(raw, picks="misc")


def test_a_recording_without_eeg_asks_for_picks():
    raw = mne.io.RawArray(recording().get_data(), mne.create_info(4, 200.0, "misc"))
    with pytest.raises(vk.InputError, match=r"no EEG or MEG.*type misc"):
        fit(raw)
