"""A spoilt step is dropped at the spoilt sensors alone."""

import mne
import numpy as np
import pytest

import vepkernels as vk
from tests.helpers.systems import KnownSystem, make_raw, paper_stimulus

SYSTEM = KnownSystem(order=2, n_channels=5, n_points=50)
STIMULUS = paper_stimulus(passes=2, step=0.5)
NAMES = ["Fp1", "Fp2", "O1", "Oz", "O2"]
FITTED = np.arange(len(STIMULUS)) % 67 >= 3
BLINKED = np.flatnonzero(np.random.default_rng(0).random(len(STIMULUS)) < 0.2)


def fit(raw, **options):
    return vk.fit_kernels(raw, STIMULUS, memory=4, order=2, **options)


def with_blinks(blink=None):
    data = SYSTEM.respond(STIMULUS)
    data[:2, BLINKED, 10:40] += 500e-6 * np.hanning(30) if blink is None else blink
    return make_raw(data, 100.0, NAMES)


def assert_frontal_steps_dropped(kernels):
    assert SYSTEM.error(kernels).max() < 1e-9
    assert kernels.n_kept.tolist() == [512 - FITTED[BLINKED].sum()] * 2 + [512] * 3


@pytest.mark.parametrize("rule", [{"reject": {"eeg": 100e-6}}, {"reject_share": (50e-6, 0.15)}])
def test_blinks_by_amplitude(rule):
    assert SYSTEM.error(fit(with_blinks()))[0] > 1
    assert_frontal_steps_dropped(fit(with_blinks(), **rule))


def test_the_share_rule_lets_a_brief_spike_pass():
    raw = with_blinks(np.where(np.arange(30) < 7, 500e-6, 0))
    assert fit(raw, reject_share=(50e-6, 0.15)).n_kept.tolist() == [512] * 5


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("reject", [None, {"eeg": 100e-6}])
def test_samples_that_are_not_numbers(value, reject):
    assert_frontal_steps_dropped(fit(with_blinks(value), reject=reject))


@pytest.mark.parametrize("as_epochs", [False, True])
def test_annotations_for_named_sensors(as_epochs):
    named = [NAMES[:2]] * len(BLINKED)
    inst = with_blinks().set_annotations(
        mne.Annotations(0.5 * BLINKED + 0.1, 0.3, "BAD_blink", ch_names=named)
    )
    if as_epochs:
        inst = mne.make_fixed_length_epochs(inst, 33.5, preload=True, reject_by_annotation=False)
    assert_frontal_steps_dropped(fit(inst))


def test_annotations_for_all_sensors():
    raw = with_blinks().set_annotations(mne.Annotations(0.5 * BLINKED + 0.1, 0.3, "BAD_ACQ_SKIP"))
    kernels = fit(raw)
    assert SYSTEM.error(kernels).max() < 1e-9
    assert kernels.left_out["annotated bad"] == FITTED[BLINKED].sum()


def test_steps_of_one_frame_are_judged_in_a_longer_window():
    system = KnownSystem(n_inputs=1, order=1, n_channels=2, n_points=4)
    stimulus = vk.Stimulus(np.random.default_rng(1).integers(0, 2, 2000), step=1 / 60)
    data = system.respond(stimulus).reshape(2, -1)
    data[0, 4000:4096] += 500e-6 * np.hanning(96)  # under 60 µV within any one frame
    kernels = vk.fit_kernels(
        make_raw(data, 240), stimulus, memory=4, order=1, reject={"eeg": 100e-6}
    )
    assert system.error(kernels).max() < 1e-9
    assert kernels.n_kept[1] == 1997
    assert 24 <= 1997 - kernels.n_kept[0] <= 40


def test_a_sensor_that_cannot_support_the_model_is_marked_bad():
    data = SYSTEM.respond(STIMULUS)
    data[0, 20:, 0] = 1e-3
    raw = make_raw(data, 100.0, NAMES).set_montage("colin27_1020")
    clipped = pytest.warns(RuntimeWarning, match="Fp1 is clipped")
    with clipped, pytest.warns(RuntimeWarning, match="Too few steps are left at Fp1"):
        kernels = fit(raw, reject={"eeg": 100e-6})
    assert (kernels.info["bads"], raw.info["bads"]) == (["Fp1"], [])
    assert SYSTEM.error(kernels)[1:].max() < 1e-9
    figure = kernels.reconstruct(vk.Stimulus([[0, 0], [1, 1]])).plot_topomap()
    assert np.isfinite(figure.axes[0].images[0].get_array().filled(np.nan)).any()


def test_microvolts_stored_as_volts_even_beside_a_flat_reference():
    data = 1e6 * SYSTEM.respond(STIMULUS)
    data[0] = 0
    refusal = pytest.raises(vk.InputError, match="microvolts stored as volts")
    with pytest.warns(RuntimeWarning, match="E1 is flat"), refusal:
        fit(make_raw(data, 100.0), reject={"eeg": 100e-6})


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"reject": {"EEG": 1e-4}}, "Did you mean 'eeg'"),
        ({"reject": 1e-4}, "must be a dict"),
        ({"reject": {"eeg": -1}}, "positive"),
        ({"reject_share": (50e-6, 15)}, "share of samples below 1"),
    ],
)
def test_bad_rules_are_refused(rule, message):
    with pytest.raises(vk.InputError, match=message):
        fit(with_blinks(), **rule)
