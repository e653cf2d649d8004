"""Each step is paired with its own samples, in Raws and Epochs and at any rate."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import KnownSystem, make_raw, paper_stimulus, s_matrix
from vepkernels.recording.steps import StepData

SYSTEM = KnownSystem(order=2)
STIMULUS = paper_stimulus(passes=2)


def fit(inst, stimulus=STIMULUS, **options):
    return vk.fit_kernels(inst, stimulus, memory=4, order=2, **options)


def assert_exact(kernels):
    assert SYSTEM.error(kernels).max() < 1e-9


def at(onsets, like=STIMULUS):
    return vk.Stimulus(like.states, onsets=onsets, trials=like.trials, history=like.history)


def random_trial(seed, n_steps=300):
    return vk.Stimulus(np.random.default_rng(seed).integers(0, 2, (n_steps, 2)), step=0.05)


@pytest.mark.parametrize("meas_date", [None, 1.7e9])
def test_cropping_and_annotations_agree_on_the_first_sample(meas_date):
    data = np.hstack([np.ones((3, 150)), SYSTEM.respond(STIMULUS).reshape(3, -1)])
    data[:, 650:660] = 1.0
    raw = make_raw(data, 100.0, first_samp=777).set_meas_date(meas_date)
    raw.set_annotations(mne.Annotations(6.5, 0.1, "bad_noise")).crop(tmin=1.0)
    before = raw.get_data()
    kernels = fit(raw, at(0.5 + 0.05 * np.arange(len(STIMULUS))))
    assert_exact(kernels)
    assert kernels.left_out == {"run-up": 24, "annotated bad": 2}
    np.testing.assert_array_equal(raw.get_data(), before)


@pytest.mark.parametrize(("lost_samples", "n_left_out"), [(0, 3), (2, 4)])
def test_no_memory_spans_a_join(lost_samples, n_left_out):
    first, second = random_trial(1), random_trial(2)
    raws = [SYSTEM.record(first), SYSTEM.record(second)]
    raws[0].crop(tmax=raws[0].times[-1 - lost_samples])
    onsets = 0.05 * np.arange(600) - np.repeat([0, lost_samples / 100], 300)
    stimulus = vk.Stimulus(np.vstack([first.states, second.states]), onsets=onsets)
    kernels = fit(mne.concatenate_raws(raws), stimulus)
    assert_exact(kernels)
    assert kernels.left_out["at a join"] == n_left_out


def test_runs_with_different_bad_channels_and_channel_orders():
    stimuli = [random_trial(1), random_trial(2)]
    responses = [SYSTEM.respond(stimulus) for stimulus in stimuli]
    responses[0][0] = responses[1][1] = 1.0
    raws = [make_raw(data, 100.0) for data in responses]
    raws[0].info["bads"], raws[1].info["bads"] = ["E1"], ["E2"]
    raws[1].reorder_channels(["E3", "E1", "E2"])
    kernels = fit(raws, stimuli)
    assert_exact(kernels)
    assert (kernels.n_kept.tolist(), kernels.info["bads"]) == ([297, 297, 594], [])


def test_a_bad_channel_stays_marked_and_holds_no_curve():
    raw = SYSTEM.record(STIMULUS)
    raw.info["bads"] = ["E2"]
    evoked = fit(raw).get_slice(((0,), ()))
    assert evoked.info["bads"] == ["E2"]
    assert np.isnan(evoked.data).any(axis=1).tolist() == [False, True, False]


def test_steps_whose_memory_spans_a_long_step_are_left_out():
    stimulus = random_trial(3)
    data = np.insert(SYSTEM.respond(stimulus).reshape(3, -1), [505, 505], 1.0, axis=1)
    data[:, 500:522] = 1.0
    onsets = 0.05 * np.arange(300) + 0.02 * (np.arange(300) > 100)
    kernels = fit(make_raw(data, 100.0), at(onsets, stimulus))
    assert_exact(kernels)
    assert kernels.left_out == {"run-up": 3, "irregular timing": 4}


def test_onsets_that_are_not_times_in_the_recording():
    raw, times = SYSTEM.record(STIMULUS), 0.05 * np.arange(len(STIMULUS))
    with pytest.raises(vk.InputError, match=r"outside the data.*align"):
        fit(raw, at(times + 34188.75))
    with pytest.raises(vk.InputError, match="clock restart"):
        fit(raw, at(0.05 * (np.arange(len(STIMULUS)) % 67)))
    with pytest.warns(RuntimeWarning, match="20 of 536 steps"):
        assert_exact(fit(raw.crop(tmax=raw.times[-101])))


def epochs_of(n_steps, **options):
    raw = make_raw(np.pad(SYSTEM.respond(STIMULUS).reshape(3, -1), ((0, 0), (20, 20))), 100.0)
    starts = 20 + 5 * np.arange(0, len(STIMULUS), n_steps)
    events = np.column_stack([starts, 0 * starts, 1 + 0 * starts])
    options = {"baseline": None, "tmin": -0.1, "tmax": 0.05 * n_steps} | options
    return mne.Epochs(raw, options.pop("mix", lambda e: e)(events), event_id=1, **options)


@pytest.mark.parametrize("n_steps", [67, 1])
@pytest.mark.parametrize("preload", [True, False])
def test_epochs_pair_with_the_log_through_selection(n_steps, preload):
    def with_responses(events):
        return np.vstack([events, np.add(events[::3], [2, 0, 8])])[
            np.argsort(np.append(events[:, 0], events[::3, 0] + 2))
        ]

    for mix in (np.array, with_responses):
        epochs = (
            epochs_of(n_steps, preload=preload, mix=mix)
            .drop_bad()
            .drop([1, 5] if n_steps == 1 else [1])
        )
        kernels = fit(epochs)
        assert_exact(kernels)
        assert kernels.left_out["in dropped epochs"] == (1 if n_steps == 1 else 64)
        assert epochs.preload == preload


def test_reordered_epochs_still_pair():
    assert_exact(fit(epochs_of(67, preload=True)[[3, 0, 7, 2, 1, 5]]))


def test_epochs_that_do_not_pair_are_refused():
    with pytest.raises(vk.InputError, match="268 epochs, but the stimulus has 8 trials"):
        fit(epochs_of(2, preload=True))


def test_baseline_corrected_steps_give_a_warning():
    with pytest.warns(RuntimeWarning, match="previous step's response"):
        kernels = fit(epochs_of(1, baseline=(None, 0), preload=True))
    assert SYSTEM.error(kernels).max() > 0.01


def smooth_slice(times, number):
    return 1e-6 * np.sin(2 * np.pi * 14 * times + number) * np.exp(-(((times - 0.09) / 0.025) ** 2))


@pytest.mark.parametrize(
    ("sfreq", "rate", "start", "n_points", "as_epochs"),
    [
        (1000.0, 59.94, 0.3, 17, False),
        (1000.0, 59.94, 0.3, 17, True),
        (419.1252, 60.0, 0.3, 7, False),
        (200.0, 60.0, 0.0, 4, False),
        (200.0, 60.0, 0.0, 4, True),
        (240.0, 60.0, 0.3021, 4, False),
    ],
)
def test_fractional_samples_per_step(sfreq, rate, start, n_points, as_epochs):
    states = np.random.default_rng(0).integers(0, 2, 1500)
    onsets = start + np.arange(1500) / rate
    stimulus = vk.Stimulus(states, onsets=onsets, history="rest")
    signatures = [((0,),), ((0, 1),)]
    times = np.arange(int((onsets[-1] + 1 / rate) * sfreq) + 2) / sfreq
    data = np.full(len(times), 0.02)  # a DC offset 20,000 times the response
    for number, signature in enumerate(signatures):
        for onset in onsets[s_matrix(stimulus, [signature], 2)[0][:, 0] == 1]:
            near = slice(*np.searchsorted(times, [onset, onset + 0.2]))
            data[near] += smooth_slice(times[near] - onset, number)
    inst = make_raw(data[None], sfreq)
    if as_epochs:
        inst = mne.EpochsArray(data[None, None], inst.info, tmin=-start)
    kernels = vk.fit_kernels(inst, stimulus, memory=13, slices=signatures)
    assert kernels.info["sfreq"] == pytest.approx(n_points * rate)
    for number, signature in enumerate(signatures):
        found = kernels.get_slice(signature)
        truth = smooth_slice(found.times, number)
        assert np.abs(found.data[0] - truth).max() < 0.001 * np.abs(truth).max()


def test_a_long_file_is_read_once_for_all_batches_of_sensors(tmp_path, monkeypatch):
    raw = SYSTEM.record(STIMULUS)
    raw[0, 500] = np.nan
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    data = StepData(mne.io.read_raw(tmp_path / "a_raw.fif"), STIMULUS, memory=4)
    expected = data.whole()
    for name in ("_STREAMED_BATCH", "_MOST_READINGS", "_IN_MEMORY"):
        monkeypatch.setattr(f"vepkernels.recording.steps.{name}", 1)
    readings, pieces = [], data.pieces
    monkeypatch.setattr(data, "pieces", lambda *channels: readings.append(1) or pieces(*channels))
    batches = data.for_batches(data.whole)
    assert len(batches) > 1 and len(readings) == 1
    for found, whole in zip(zip(*batches, strict=True), expected, strict=True):
        np.testing.assert_array_equal(np.concatenate(found, axis=1), whole)
