"""Joins, pauses and bad spans mean the same in every form that a recording takes."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.timing import assert_same_kernels, make_run
from tests.helpers.vendors import biosemi_status
from vepkernels.recording.annotations import bad_spans, is_mark, joins
from vepkernels.recording.derived import derived

RUN = make_run(n_trials=3)
STIMULUS = vk.Stimulus(RUN.states, onsets=RUN.onsets, trials=RUN.trials)


def trials_of(raw):
    events = np.outer(RUN.samples(RUN.onsets[RUN.first]), [1, 0, 0]) + np.eye(3, dtype=int)[2]
    options = {"baseline": None, "reject_by_annotation": False, "proj": False}
    return mne.Epochs(raw, events, tmin=-0.1, tmax=4.1, **options)


@pytest.mark.parametrize("name", ["edge_left", "boundary on", "99", "epoch", "Stimulus/S  1"])
def test_an_event_is_no_mark(name):
    assert not is_mark(name)


def test_a_removed_stretch_spoils_no_sample_that_remains():
    raw = RUN.raw([]).set_annotations(mne.Annotations(999.5 / RUN.sfreq, 3, "boundary"))
    assert joins(raw).tolist() == [1000] and not len(bad_spans(raw).starts)


def test_biosemis_epoch_bit_marks_a_join():
    status = np.zeros(RUN.n_times)
    status[:50] = status[3000:3050] = 2**16 + 4
    assert joins(RUN.raw_with(status, "Status")).tolist() == [3000]


def test_a_bit_that_toggles_marks_a_join_only_where_the_data_jump():
    raw = RUN.raw_with(biosemi_status(RUN.n_times, [5], 4), "Status")
    raw[:2, 999:] = raw.get_data([0, 1], start=999) + 1e-3
    assert joins(raw).tolist() == [999]


def test_epochs_keep_the_channels_of_marks_that_look_alike():
    onsets = RUN.onsets[RUN.first] + 1
    notes = mne.Annotations(onsets, 0.5, "BAD_x", ch_names=[["E1"], ["E2"], ["E2"]])
    raw = RUN.raw([]).set_annotations(notes)
    epochs = trials_of(raw)
    kept = assert_same_kernels(epochs, STIMULUS).n_kept
    assert kept.tolist() == assert_same_kernels(raw, STIMULUS).n_kept.tolist() == [569, 544]
    assert epochs.annotations == raw.annotations


@pytest.mark.parametrize("cut", [lambda raw: raw, trials_of], ids=["raw", "epochs"])
def test_sums_of_channels_keep_the_marks_of_their_parts(cut):
    raw = RUN.raw([]).crop(0.1)
    onsets = RUN.onsets[RUN.first] + 1
    raw.annotations.append(onsets, 0.5, "BAD_x", ch_names=[["E1"], ["E2"], []])
    raw.set_eeg_reference(projection=True)
    inst = cut(raw)
    summed = derived(inst, mne.create_info(["twice"], RUN.sfreq, "eeg"), [0], np.array([[2.0]]))
    stimulus = vk.Stimulus(RUN.states, onsets=RUN.onsets - 0.1, trials=RUN.trials)
    found, part = (vk.fit_kernels(one, stimulus, memory=3, order=1) for one in (summed, inst))
    assert found.n_kept[0] == part.n_kept[0] == 544
    twice, once = (kernels.get_slice(((0,), ())).data[0] for kernels in (found, part))
    np.testing.assert_allclose(twice, 2 * once, atol=1e-18)


def test_an_epoch_is_not_fitted_beyond_a_join():
    raw, cut = RUN.raw([]), RUN.samples(RUN.onsets[150])
    raw[:, cut : cut + 600] = raw.get_data(start=cut + 33, stop=cut + 633)
    raw.annotations.append(cut / RUN.sfreq, 0.066, "boundary")
    assert assert_same_kernels(trials_of(raw), STIMULUS).left_out["annotated bad"] == 50


def test_marks_that_lose_their_channel_to_a_new_name_are_warned_of():
    raw = RUN.raw([])
    raw.annotations.append(RUN.onsets[50], 0.5, "BAD_x", ch_names=[["E1"]])
    with pytest.warns(RuntimeWarning, match=r"channel\(s\) E1, which these epochs lack"):
        vk.fit_kernels(trials_of(raw).rename_channels({"E1": "Oz"}), STIMULUS, memory=1)
    kept = vk.fit_kernels(trials_of(raw.rename_channels({"E1": "Oz"})), STIMULUS, memory=1).n_kept
    assert kept[1] - kept[0] == 25
