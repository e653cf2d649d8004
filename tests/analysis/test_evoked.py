"""The Evokeds of results, through MNE's everyday methods and its whitening."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vepkernels as vk
from tests.helpers.systems import all_signatures, make_raw, paper_stimulus, s_matrix

pytestmark = pytest.mark.filterwarnings("ignore::vepkernels.core.errors.NoResponseWarning")

NAMES = ["Fz", "C3", "Cz", "C4", "O1", "Oz", "O2"]
CYCLE = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")


def noise(stimulus, names=NAMES, n_points=20):
    data = 1e-5 * np.random.default_rng(0).standard_normal((len(names), len(stimulus), n_points))
    return make_raw(data, n_points / stimulus.step, names)


@pytest.fixture(scope="module", params=["slice", "measured"])
def evoked(request):
    periodic = vk.periodic_stimulus([0, 0, 1, 1], step=0.05, n_cycles=30)
    stimulus = paper_stimulus() if request.param == "slice" else periodic
    raw = noise(stimulus).set_montage("colin27_1020")
    raw.info["bads"] = ["C3"]
    if request.param == "measured":
        return vk.average_cycles(raw, stimulus)
    return vk.fit_kernels(raw, stimulus, memory=4, order=2).get_slice(((0,), ()))


def projecting(evoked):
    return evoked.set_eeg_reference(projection=True)


def with_another_channel(evoked):
    other = mne.EvokedArray(evoked.data[:1], mne.create_info(1, 400, "eeg"))
    return evoked.add_channels([other], force_update_info=True)


def saved(evoked):
    evoked.save("a-ave.fif", overwrite=True)
    return mne.read_evokeds("a-ave.fif", 0)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: projecting(x).apply_proj(),
        lambda x: projecting(x).reconstruct_proj(origin=(0, 0, 0.04)),
        lambda x: x.savgol_filter(40),
        lambda x: x.interpolate_bads(origin=(0, 0, 0.04)),
        lambda x: x.compute_psd(),
        lambda x: x.compute_tfr("morlet", [40.0], n_cycles=2),
        with_another_channel,
        lambda x: saved(projecting(x)),
        lambda x: saved(projecting(x).apply_proj()),
    ],
)
def test_good_sensors_fare_as_in_a_plain_evoked(evoked, change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain = mne.EvokedArray(np.nan_to_num(evoked.data, nan=1e-3), evoked.info)
    ours, theirs = (change(one) for one in (evoked.copy(), plain))
    good = [name for name in theirs.ch_names if name not in theirs.info["bads"]]
    expected = theirs.get_data(good)
    assert np.isfinite(expected).all()
    assert_allclose(ours.get_data(good), expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("picks", [None, "eeg", ["Oz", "C3", "Fz"], "C3"])
def test_a_function_of_all_sensors_gets_the_good_ones(evoked, picks):
    found = evoked.copy().apply_function(lambda x: x - x.mean(axis=0), picks, channel_wise=False)
    rows = np.isin(NAMES, NAMES if picks in (None, "eeg") else picks) & (np.array(NAMES) != "C3")
    expected = evoked.data.copy()
    expected[rows] -= expected[rows].sum(axis=0) / max(rows.sum(), 1)
    assert_allclose(found.data, expected, atol=1e-18)


def test_plots_and_peaks_pass_over_a_bad_sensor(evoked):
    assert len(evoked.plot(spatial_colors=False).axes[0].lines) >= 6
    assert evoked.plot_image().axes[0].images[0].get_array().shape == (6, 80)
    maps = projecting(evoked.copy()).plot_topomap(0.1, proj=True, res=16)
    assert maps.axes[0].images[0].get_array().count()
    with pytest.warns(UserWarning, match="channel C3"):  # which MNE finds to be dead
        assert evoked.compute_psd().plot(spatial_colors=False, amplitude=False).axes[0].lines
    assert evoked.get_peak() == evoked.copy().drop_channels("C3").get_peak()
    assert np.isnan(evoked.data).all(axis=1).tolist() == [name == "C3" for name in NAMES]


def test_a_saved_evoked_keeps_names_in_any_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stimulus = vk.Stimulus([0, 1, 1, 0], step=0.05, names=["фигура"])
    kernels = vk.fit_kernels(noise(stimulus, ["Oz", "後頭"]), stimulus, memory=1)
    read = saved(kernels.get_slice("K1"))
    assert (read.comment, read.ch_names) == ("фигура(0)", ["Oz", "後頭"])


def test_nave_of_a_full_model_that_has_no_room_for_a_gram_matrix():
    """With every state shown once, each B1m1 kernel is a mean over all the steps."""
    states = (np.arange(2**15)[:, None] >> np.arange(15)) & 1
    stimulus = vk.Stimulus(states, step=0.05)
    kernels = vk.fit_kernels(noise(stimulus, ["Oz"], 1), stimulus, memory=1, coding="B1m1")
    assert kernels.get_slice({"input3": "K1"}).nave == 2**15


@pytest.mark.parametrize(("order", "coding"), [(2, "B01"), (2, "B1m1"), (None, "B01")])
def test_nave_is_the_inverse_of_the_variance(order, coding, tmp_path):
    stimulus, signatures = paper_stimulus(), all_signatures(2, 4, order)
    kernels = vk.fit_kernels(noise(stimulus, ["Oz"], 1), stimulus, memory=4, order=order)
    kernels.to_coding(coding).save(tmp_path / "a-kernels.h5")
    kernels = vk.read_kernels(tmp_path / "a-kernels.h5")
    matrix, known = s_matrix(stimulus, signatures, 4, coding)
    covariance = np.linalg.inv(matrix[known].T @ matrix[known])
    first = kernels.get_slice(((0,), ())).nave
    assert first == pytest.approx(1 / covariance.diagonal()[1:5].mean(), rel=0.05)
    steps = s_matrix(CYCLE, signatures, 4, coding)[0]
    whole = kernels.reconstruct(CYCLE)["all"].nave
    assert whole == pytest.approx(1 / np.diag(steps @ covariance @ steps.T).mean(), rel=0.05)


@pytest.mark.filterwarnings("ignore:No average EEG reference")
@pytest.mark.parametrize("n_inputs", [2, 12])
def test_whitened_noise_has_unit_size(n_inputs):
    """Twelve inputs have too many kernels for the exact variance."""
    stimulus = vk.Stimulus(np.random.default_rng(1).integers(2, size=(2500, n_inputs)), step=0.05)
    raw = noise(stimulus, n_points=30)
    cov = mne.make_ad_hoc_cov(raw.info, 1e-5)
    kernels = vk.fit_kernels(raw, stimulus, memory=3, order=2)
    other = vk.fit_kernels(
        make_raw(raw.get_data()[::-1], 600.0, NAMES), stimulus, memory=3, order=2
    )
    cycle = vk.Stimulus(stimulus.states[:9], history="cyclic")
    for one in (kernels, vk.average_kernels([kernels, other])):
        predicted = one.reconstruct(cycle)
        for evoked in (one.get_slice({"input1": (0,)}), predicted["input2"], predicted["mutual"]):
            assert mne.whiten_evoked(evoked, cov).data.std() == pytest.approx(1, abs=0.15)
