"""MNE's methods on Kernels, against MNE's own on the recording and a new fit."""

from operator import methodcaller

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vepkernels as vk

SENSORS = ["Fz", "T7", "T8", "Cz", "O1", "O2", "Oz", "Pz"]
STIMULUS = vk.design_stimulus(["a", "b"], memory=4, step=0.1, repeats=2)
CYCLE = vk.Stimulus([[1, 0], [1, 1], [0, 0]], history="cyclic", names=["a", "b"])
ORIGIN = (0, 0, 0.04)


@pytest.fixture(scope="module")
def raw():
    """Simulated: smooth responses in the middle of their slices, largest at Oz. T8 is bad."""
    wave = 5e-6 * np.sin(np.arange(40) / 2) * np.exp(-(((np.arange(40) - 20) / 5) ** 2))
    system = vk.VolterraSystem({((0,), ()): wave, ((0,), (0,)): -wave / 2}, sfreq=100)
    raw = system.record(STIMULUS, gain=[0, 0.1, 0.1, 0.2, 0.6, 0.7, 1, 0.4], noise=1e-6, rng=0)
    raw.rename_channels(dict(zip(raw.ch_names, SENSORS, strict=True)))
    raw.info["bads"] = ["T8"]
    return raw.set_montage("spherical_1020")


def fit(raw, **options):
    return vk.fit_kernels(raw, STIMULUS, memory=4, order=2, errors=True, **options)


@pytest.fixture(scope="module")
def kernels(raw):
    return fit(raw)


def check_same(ours, theirs):
    assert (ours.ch_names, ours.info["bads"]) == (theirs.ch_names, theirs.info["bads"])
    assert ours.info["custom_ref_applied"] == theirs.info["custom_ref_applied"]
    assert [p["active"] for p in ours.info["projs"]] == [p["active"] for p in theirs.info["projs"]]
    assert_allclose(ours.get_data(), theirs.get_data(), atol=1e-15)
    bands = (one.reconstruct(CYCLE).confidence_band("mutual")[1].data for one in (ours, theirs))
    assert_allclose(*bands, atol=1e-11)


@pytest.mark.parametrize(
    "step",
    [
        methodcaller("pick", ["Oz", "T8", "Fz"]),
        methodcaller("pick", "eeg", exclude="bads"),
        methodcaller("drop_channels", ["Cz", "none"], on_missing="ignore"),
        methodcaller("set_eeg_reference"),
        methodcaller("set_eeg_reference", ["Fz", "T7"]),
        methodcaller("set_eeg_reference", {"Oz": ["O1", "O2"]}),
        methodcaller("set_eeg_reference", "average", projection=True),
        methodcaller("interpolate_bads", origin=ORIGIN),
    ],
    ids=repr,
)
def test_a_step_gives_the_kernels_and_errors_of_a_refit(raw, kernels, step, tmp_path):
    before, changed = kernels.get_data(), kernels.copy()
    assert step(changed) is changed
    changed.save(tmp_path / "a-kernels.h5")
    check_same(vk.read_kernels(tmp_path / "a-kernels.h5"), fit(step(raw.copy())))
    assert_array_equal(kernels.get_data(), before)
    assert kernels.info["bads"] == ["T8"]


def test_a_sensor_can_be_marked_bad_after_the_fit(raw, kernels):
    late, early = kernels.copy(), raw.copy()
    for one in (late, early):
        one.info["bads"].append("O1")
        one.interpolate_bads(origin=ORIGIN).set_eeg_reference()
    check_same(late, fit(early))
    assert kernels.info["bads"] == ["T8"]


def test_the_default_sensor_follows_the_reference(kernels):
    row = kernels.copy().set_eeg_reference(["Oz"]).estimate.sensor(None)
    assert SENSORS[row] in ("Fz", "T7")  # the two that differ most from Oz


def test_earlier_results_outlast_a_step(kernels):
    changed = kernels.copy()
    peaks, groups = vk.measure_peaks(changed, {"P1": (0.1, 0.2)}), changed.reconstruct(CYCLE)
    changed.pick("Fz")
    assert groups["all"].ch_names == SENSORS
    assert "Oz" in peaks.plot(show=False).get_suptitle()
    plt.close("all")


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (methodcaller("pick", "T8"), "Only bad sensors"),
        (methodcaller("pick", ["Oz", "none"]), "Cannot pick.*none"),
        (methodcaller("drop_channels", SENSORS), "Cannot pick"),
        (methodcaller("set_eeg_reference", ["T8"]), "reference T8 is bad"),
        (methodcaller("filter", None, 60), "Cannot filter.*Nyquist"),
        (methodcaller("filter", None, 30, pad="none"), "Unknown pad"),
    ],
)
def test_a_refused_step_changes_nothing(kernels, step, message):
    changed = kernels.copy()
    with pytest.raises(vk.InputError, match=message):
        step(changed)
    check_same(changed, kernels)


def test_a_sensor_that_cannot_be_interpolated_stays_bad(kernels):
    changed = kernels.copy()
    changed.info["chs"][2]["loc"][:] = np.nan
    with pytest.warns(RuntimeWarning, match="T8 cannot be interpolated"):
        changed.interpolate_bads(origin=ORIGIN, on_bad_position="ignore")
    check_same(changed, kernels)


def test_get_data_holds_each_slice(kernels):
    data = kernels.get_data(["Oz", "Cz"], units="uV", tmin=0.05)
    for row, signature in zip(data, kernels.signatures, strict=True):
        expected = 1e6 * kernels[signature].get_data(["Oz", "Cz"])[:, 5:]
        assert_allclose(row[:, : expected.shape[1]], expected)
        assert np.isnan(row[:, expected.shape[1] :]).all()
    assert not np.iterable(kernels)


@pytest.mark.parametrize("options", [{}, {"method": "iir"}], ids=str)
def test_a_low_pass_comes_close_to_a_refit(raw, kernels, options):
    ours = kernels.copy().filter(None, 12, **options)
    theirs = fit(raw.copy().filter(None, 12, **options))
    assert ours.info["lowpass"] == 12
    for name in ("a(0)", "a(0) x b(0)", "bias"):
        assert_allclose(ours[name].data, theirs[name].data, atol=2e-7)
    assert np.nanmax(np.abs(kernels["a(0)"].data - theirs["a(0)"].data)) > 3e-7
    errors = [np.nanmean(one.get_standard_error("a(0)").data) for one in (ours, theirs, kernels)]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
    assert errors[0] < 0.6 * errors[2]


def test_a_filter_is_that_of_mne_on_each_slice(kernels):
    ours = kernels.copy().filter(None, 30, ["Oz", "T8"], 21, h_trans_bandwidth=19, pad="edge")
    theirs = kernels["a(0)"].filter(None, 30, ["Oz"], 21, h_trans_bandwidth=19)
    assert_allclose(ours["a(0)"].data, theirs.data, atol=1e-18)


def test_a_filter_that_outlasts_the_slices_warns(kernels):
    changed = kernels.copy()
    with pytest.warns(RuntimeWarning, match="past their ends"):
        changed.filter(7, 8, method="iir")
    assert np.nanmax(np.abs(changed["bias"].data.mean(axis=1))) < 1e-15


@pytest.mark.parametrize("picks", [["O1", "Oz"], [name for name in SENSORS if name != "T8"]])
def test_plots_overlay_a_list_of_sensors(kernels, picks):
    groups = kernels.reconstruct(CYCLE)
    for figure, ax, evoked in [
        (kernels.plot(picks, slices=["a(0)"], show=False), 0, kernels["a(0)"]),
        (groups.plot(picks, show=False), -2, groups["all"]),
    ]:
        drawn = [line.get_ydata() for line in figure.axes[ax].lines]
        assert_allclose(drawn, 1e6 * evoked.get_data(picks))
        assert [text.get_text() for text in figure.legends[0].get_texts()] == picks
    plt.close("all")


def test_other_plots_give_a_figure_for_each_sensor(kernels):
    figures = vk.harmonics(kernels.reconstruct(CYCLE)).plot(["Fz", "Oz"], show=False)
    assert [figure.get_suptitle()[:15] for figure in figures] == [
        "Harmonics at Fz",
        "Harmonics at Oz",
    ]
    assert figures[0].axes[0].get_ylim() == figures[1].axes[0].get_ylim()
    plt.close("all")


@pytest.mark.filterwarnings('ignore:converting "nave"')
def test_the_writer_of_mne_stores_a_nave_of_at_least_one(raw, tmp_path):
    noisy = vk.fit_kernels(raw, STIMULUS, memory=4)["a(0,1,2,3) x b(0,1,2,3)"].copy()
    assert 0 < noisy.nave < 0.5
    mne.write_evokeds(tmp_path / "a-ave.fif", [noisy])
    assert mne.read_evokeds(tmp_path / "a-ave.fif")[0].nave == 1
