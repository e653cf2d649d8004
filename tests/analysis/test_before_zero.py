"""Slices from before time 0, against a plain regression on the steps ahead."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vepkernels as vk
from vepkernels.core.errors import EarlyResponseWarning

STATES = np.random.default_rng(0).integers(2, size=(800, 2))
TRIALS = np.arange(800) // 100
STIMULUS = vk.Stimulus(STATES, step=0.1, trials=TRIALS, names=["a", "b"])
CYCLE = vk.Stimulus([[1, 0], [1, 1], [0, 0]], history="cyclic", names=["a", "b"])
WAVE = 1e-6 * np.sin(np.arange(1, 11) / 2)


def record(stimulus=STIMULUS, noise=2e-7, rng=0):
    """Simulated: a evokes WAVE, or half of it along with b. One trial runs on into the next."""
    a, b = stimulus.states.T
    onsets = np.kron(a - a * b / 2, [1, 0, 0, 0, 0])
    data = np.outer([1, 0.5], np.convolve(onsets, WAVE))
    data += noise * np.random.default_rng(rng).standard_normal(data.shape)
    return mne.io.RawArray(data, mne.create_info(["Oz", "Cz"], 50, "eeg"), verbose="error")


def fit(raw, stimulus=STIMULUS, **options):
    return vk.fit_kernels(raw, stimulus, **{"memory": 2, "order": 2, "tmin": -0.14} | options)


@pytest.fixture(scope="module")
def kernels():
    return fit(record(), errors=True)


@pytest.mark.parametrize("coding", ["B01", "B1m1"])
def test_the_slices_are_those_of_a_plain_regression(kernels, coding):
    coded = kernels.to_coding(coding)
    levels = STATES if coding == "B01" else 1 - 2 * STATES
    steps = np.array([t for t in range(800) if 1 <= t % 100 < 98])
    columns, owners = [np.ones(len(steps))], [0]
    for number, signature in enumerate(coded.signatures[1:], 1):
        factors = [(index, delay) for index, delays in enumerate(signature) for delay in delays]
        for shift in range(-2, 2 - max(delay for _, delay in factors)):
            columns.append(np.prod([levels[steps - d - shift, i] for i, d in factors], axis=0))
            owners.append(number)
    responses = record().get_data()[0, :4000].reshape(800, 5)[steps]
    expected = np.linalg.lstsq(np.transpose(columns), responses)[0]
    assert coded.left_out == {"run-up": 8, "run-out": 16}
    assert (coded.memory, coded.tmin) == (2, pytest.approx(-0.14))
    for number, signature in enumerate(coded.signatures):
        wave = expected[np.equal(owners, number)].ravel()[3 if number else 0 :]
        first = 0 if number else 7
        assert_allclose(coded[signature].data[0], wave, atol=1e-15)
        assert_allclose(coded.get_data()[number, 0, first : first + len(wave)], wave, atol=1e-15)
        for evoked in (coded[signature], *coded.confidence_band(signature)):
            assert evoked.times[0] == pytest.approx(-0.14 if number else 0)


def test_the_part_before_zero_is_as_large_as_its_errors(kernels):
    table = kernels.to_data_frame().query("time < 0")
    assert np.std(table.value / table.standard_error) == pytest.approx(1.15, abs=0.2)  # t(7)


def test_predictions_pay_nothing_for_it(kernels):
    plain = fit(record(), tmin=0, errors=True).reconstruct(CYCLE)
    ours, other = (kernels.to_coding(one).reconstruct(CYCLE) for one in ("B01", "B1m1"))
    assert_allclose(ours["all"].data, other["all"].data, atol=1e-15)
    error = plain.get_standard_error("mutual").data.mean()
    assert np.std(ours["mutual"].data - plain["mutual"].data) < 0.3 * error
    assert ours.get_standard_error("mutual").data.mean() == pytest.approx(error, rel=0.1)


def test_it_follows_each_step_and_an_average(kernels):
    name = kernels.ch_names[1]
    changed = kernels.copy().set_eeg_reference([name])
    refit = fit(record().set_eeg_reference([name]), errors=True)
    assert_allclose(changed.get_data(), refit.get_data(), atol=1e-15)
    assert_allclose(*(one.get_standard_error("a(0)").data for one in (changed, refit)), atol=1e-12)
    other = fit(record(rng=1))
    mean = vk.average_kernels([kernels, other])
    assert_allclose(mean.get_data(), (kernels.get_data() + other.get_data()) / 2)
    assert vk.average_kernels([kernels, fit(record(rng=1), tmin=0)])["a(0)"].times[0] == 0


def test_peaks_and_plots_keep_their_times(kernels):
    peaks = vk.measure_peaks(kernels, {"P1": (0.0, 0.1)}, of=[{"a": (0,)}]).to_data_frame()
    _, latency = kernels["a(0)"].pick("Oz").get_peak(tmin=0, tmax=0.1, mode="pos")
    assert peaks.latency[0] == pytest.approx(latency)
    (line,) = kernels.plot(slices=["a(0)"], show=False).axes[0].lines
    assert_allclose(line.get_xdata(), 1e3 * kernels["a(0)"].times, atol=1e-9)
    plt.close("all")


@pytest.mark.parametrize("options", [{}, {"errors": True}, {"method": "regularized"}], ids=str)
def test_late_onsets_show_and_warn(options):
    late = vk.Stimulus(np.roll(STATES, 1, axis=0), step=0.1, trials=TRIALS, names=["a", "b"])
    with pytest.warns(EarlyResponseWarning, match=r"slice a\(0\) .* at -60 ms"):
        found = fit(record(), late, tmin=-0.1, **options)
    assert_allclose(found["a(0)"].data[0, :10], WAVE, atol=1.5e-7)


@pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")
def test_noise_alone_does_not_warn():
    for seed in range(10):
        fit(record(noise=1e-4, rng=seed), errors=seed % 2 == 0)


def test_a_design_says_how_far_it_can():
    """Input b is input a four steps on, so memory and lead must stay within four."""
    states = vk.design_stimulus(2, memory=4, step=0.1).states
    stimulus = vk.Stimulus(states, step=0.1, names=["a", "b"])
    raw = record(stimulus)
    for tmin in (-0.3, -100):
        with pytest.raises(vk.InputError, match=r"back to tmin=-0\.2, which is 2 step"):
            fit(raw, stimulus, tmin=tmin)
    assert fit(raw, stimulus, tmin=-0.2).tmin == pytest.approx(-0.2)
    with pytest.raises(vk.InputError, match="nothing before time 0"):
        fit(raw, stimulus, memory=4)


@pytest.mark.parametrize("tmin", [0.1, np.nan, "-0.1", None])
def test_a_wrong_tmin_is_refused(tmin):
    with pytest.raises(vk.InputError, match="tmin must be"):
        fit(record(), tmin=tmin)


def test_real_eeg_warns_only_when_its_log_is_late(shared):
    epochs = mne.read_epochs(shared / "data/cvep-gold/sub-02-epo.fif").pick("Oz")
    log = vk.read_stimulus_log(shared / "data/cvep-gold/sub-02_log.tsv")
    model = {"memory": 24, "slices": ["K1", "K2.1"], "tmin": -0.1}
    vk.fit_kernels(epochs, log, **model)
    late = np.roll(log.states.reshape(len(epochs), -1), 6, axis=1).ravel()  # by 100 ms
    with pytest.warns(EarlyResponseWarning):
        vk.fit_kernels(epochs, vk.Stimulus(late, step=log.step, trials=log.trials), **model)
