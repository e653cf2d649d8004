"""Averages, cluster tests and outliers across subjects, against SciPy and MNE."""

import datetime

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vepkernels as vk
from benchmarks import groups
from tests.helpers.experiments import SENSORS, STEP, random_run, small_system
from tests.helpers.systems import make_raw
from vepkernels.analysis.subjects.outliers import find_outliers
from vepkernels.analysis.subjects.sensors import neighbours

CYCLE = vk.Stimulus([[0, 0], [1, 1], [1, 0]], step=STEP, history="cyclic")


def person(seed, gain=1.0, bads=(), drop=(), **model):
    """A shared system times ``gain``, plus one of the person's own."""
    system = small_system(100 + seed)
    system.kernels = gain * small_system().kernels + 0.3 * system.kernels
    stimulus = random_run(n_trials=2)
    raw = make_raw(system.respond(stimulus), 5 / STEP, SENSORS).set_montage("colin27_1020")
    raw.info["bads"] = list(bads)
    return vk.fit_kernels(raw.drop_channels(drop), stimulus, **{"memory": 2, "order": 2} | model)


def test_bands_are_students_intervals_over_the_subjects_who_have_the_sensor(tmp_path):
    people = [person(0, drop=["Fz"]), person(1, bads=["Oz"]), person(2), person(3, bads=["Oz"])]
    vk.average_kernels(people).save(tmp_path / "mean-kernels.h5")
    mean = vk.read_kernels(tmp_path / "mean-kernels.h5").to_coding("B1m1").reconstruct(CYCLE)
    for sensor, who in {"Fz": (1, 2, 3), "Oz": (0, 2), "Pz": (0, 1, 2, 3)}.items():
        each = [people[n].to_coding("B1m1").reconstruct(CYCLE)["mutual"] for n in who]
        expected = stats.ttest_1samp([e.get_data(sensor) for e in each], 0).confidence_interval()
        found = [edge.get_data(sensor) for edge in mean.confidence_band("mutual")]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_a_sensor_of_one_subject_is_bad_in_the_average():
    assert vk.average_kernels([person(0), person(1, bads=["Cz"])]).info["bads"] == ["Cz"]


def test_other_models_are_refused_by_name():
    people = {"odd": person(0, memory=3), "a": person(1), "b": person(2)}
    with pytest.raises(vk.InputError, match=r"odd: B01, memory 3.*rest \(a, b\): B01, memory 2"):
        vk.average_kernels(people)


def test_averages_are_not_contrasted_as_if_their_subjects_were_independent():
    means = [vk.average_kernels([person(n), person(n + 1)]).reconstruct(CYCLE) for n in (0, 2)]
    with pytest.raises(vk.InputError, match="cluster_test"):
        vk.contrast(*means)


def test_with_every_sensor_present_the_test_is_mnes():
    first = [person(n, gain=0.15).reconstruct(CYCLE) for n in range(8)]
    second = [person(n + 20, gain=0).reconstruct(CYCLE) for n in range(8)]
    found = vk.cluster_test(first, second, "all")
    values = np.array(
        [(a["all"].data - b["all"].data).T for a, b in zip(first, second, strict=True)]
    )
    adjacency, _ = mne.channels.find_ch_adjacency(first[0]["all"].info, "eeg")
    t, clusters, p_values, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        values, adjacency=adjacency
    )
    np.testing.assert_allclose(found.statistic.data, t.T)
    assert len(clusters) > 1
    for (times, sensors), p_value in zip(clusters, p_values, strict=True):
        np.testing.assert_allclose(found.p_values[sensors, times], p_value)


def test_a_sensor_is_tested_in_the_subjects_who_have_it():
    each = [person(n, bads=["Oz"] * (n < 3)).reconstruct(CYCLE) for n in range(8)]
    found = vk.cluster_test(each)
    values = np.array([one["mutual"].get_data("Oz")[0] for one in each[3:]])
    varies = values.any(axis=0)
    expected = stats.ttest_1samp(values[:, varies], 0).statistic
    np.testing.assert_allclose(found.statistic.get_data("Oz")[0, varies], expected)
    assert found.p_value < 0.05 and found.to_data_frame()["p_value"].iloc[0] == found.p_value
    assert len(found.plot(show=False).axes) == 3
    _, ax = plt.subplots()
    assert found.plot("Oz", axes=ax, show=False) is ax.figure and ax.lines
    assert "8 subjects" in found._repr_html_()


def test_unpaired_or_too_few_subjects_are_refused():
    each = {name: person(n).reconstruct(CYCLE) for n, name in enumerate("abcde")}
    with pytest.raises(vk.InputError, match="needs 6"):
        vk.cluster_test(each)
    with pytest.raises(vk.InputError, match="z must be in both"):
        vk.cluster_test(each, each | {"z": each["a"]})


def test_inverted_and_huge_subjects_are_flagged_and_no_other():
    people = {f"s{n}": person(n) for n in range(6)}
    people |= {"inverted": person(6, gain=-1), "huge": person(7, gain=1e6)}
    flags = find_outliers(people).set_index("subject")["flags"]
    assert flags[flags != ""].to_dict() == {
        "inverted": "unlike the others",
        "huge": "unusually large",
    }


def test_nobody_is_flagged_for_being_in_the_smaller_group():
    people = {f"s{n}": person(n, gain=-1 if n < 4 else 1) for n in range(11)}
    names = list(people)
    assert (find_outliers(people)["flags"] != "").sum() == 4
    assert not find_outliers(people, [names[:4], names[4:10]])["flags"].any()


SLICE = {"a": (0,), "b": (0,)}


@pytest.fixture(scope="module")
def people():
    """Five with a large response, then nine with a small one."""
    return [person(n, gain=0.5 if n < 5 else 0.1) for n in range(14)]


def slices_of(kernels):
    return np.array([one.get_slice(SLICE).data for one in kernels])


def test_a_slice_is_tested_as_mne_tests_it_from_kernels_or_evokeds(people):
    adjacency, _ = mne.channels.find_ch_adjacency(people[0].info, "eeg")
    t, clusters, p_values, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        slices_of(people[5:]).mT, adjacency=adjacency
    )
    for found in (
        vk.cluster_test(people[5:], signature=SLICE),
        vk.cluster_test([one.get_slice(SLICE) for one in people[5:]]),
    ):
        np.testing.assert_allclose(found.statistic.data, t.T)
        assert len(clusters) > 1
        for (times, sensors), p_value in zip(clusters, p_values, strict=True):
            np.testing.assert_allclose(found.p_values[sensors, times], p_value)


def test_two_groups_have_welchs_t_and_the_clusters_that_mne_finds_by_shuffling(people):
    found = vk.cluster_test(people[:5], people[5:], signature=SLICE, paired=False, rng=0)
    first, second = slices_of(people[:5]), slices_of(people[5:])
    welch = stats.ttest_ind(first, second, equal_var=False)
    np.testing.assert_allclose(found.statistic.data, welch.statistic)
    np.testing.assert_allclose(found.effect.data, first.mean(axis=0) - second.mean(axis=0))

    def z(a, b):
        result = stats.ttest_ind(a, b, equal_var=False)
        return np.sign(result.statistic) * stats.norm.isf(result.pvalue / 2)

    adjacency, _ = mne.channels.find_ch_adjacency(people[0].info, "eeg")
    _, clusters, p_values, _ = mne.stats.spatio_temporal_cluster_test(
        [first.mT, second.mT], stats.norm.isf(0.025), 100, stat_fun=z, adjacency=adjacency, rng=0
    )
    times, sensors = clusters[np.argmin(p_values)]
    assert p_values.min() <= 0.02 and found.p_value <= 0.02
    assert set(zip(*np.nonzero(found.p_values == found.p_value), strict=True)) >= set(
        zip(sensors, times, strict=True)
    )
    assert len(found.plot(names=("x", "y"), show=False).axes[0].collections) >= 2


def test_each_group_uses_its_own_subjects_at_a_sensor():
    first = [person(n, bads=["Oz"] * (n < 2) + ["Fz"] * (n < 3)) for n in range(5)]
    second = [person(n, drop=["Oz"] * (n == 5)) for n in range(5, 10)]
    found = vk.cluster_test(first, second, signature=SLICE, paired=False, n_permutations=20)
    a, b = ([k.get_slice(SLICE).get_data("Oz") for k in own] for own in (first[2:], second[1:]))
    expected = stats.ttest_ind(a, b, equal_var=False).statistic
    np.testing.assert_allclose(found.statistic.get_data("Oz"), expected)
    assert found.statistic.info["bads"] == ["Fz"]


def test_a_covariate_gives_pearsons_r_and_goes_by_name(people):
    named = {f"s{n}": one for n, one in enumerate(people)}
    dose = pd.Series([5, 6, 4, 5, 7, 1, 0, 2, 1, 1, 0, 2, 3, 1], named)
    options = {"signature": SLICE, "n_permutations": 100, "rng": 0}
    found = vk.cluster_test(named, covariate=dose[::-1], **options)
    epochs = mne.EpochsArray(slices_of(people), people[0].info)
    by_mne = mne.stats.linear_regression(epochs, np.c_[np.ones(14), dose], ["mean", "dose"])
    np.testing.assert_allclose(found.statistic.data, by_mne["dose"].t_val.data)
    fits = np.apply_along_axis(lambda y: stats.linregress(dose, y)[:3], 0, slices_of(people))
    np.testing.assert_allclose(found.effect.data, fits[0])
    np.testing.assert_allclose(found.correlation.data, fits[2])
    assert found.p_value < 0.05
    unrelated = vk.cluster_test(people, covariate=[0, 1] * 7, **options)
    assert unrelated.p_value > 0.05


@pytest.mark.parametrize(
    ("split", "options", "message"),
    [
        (1, {"paired": False}, "A group of 1"),
        (5, {}, "give paired=False"),
        (5, {"paired": False, "covariate": range(14)}, "no covariate"),
        (None, {"covariate": [1, 2]}, "one number for each of the 14"),
        (None, {"covariate": [3] * 14}, "same in every subject"),
        (None, {"covariate": [np.nan, *range(13)]}, "no number for subject 1"),
        (None, {"signature": None}, "signature names the slice"),
        (None, {"n_permutations": 10**9}, "100,000 at most"),
        (None, {"rng": "a"}, "rng must be"),
    ],
)
def test_bad_questions_are_refused(people, split, options, message):
    sides = [people[:split], people[split:]] if split else [people]
    with pytest.raises(vk.InputError, match=message):
        vk.cluster_test(*sides, **{"signature": SLICE} | options)


def test_a_small_noisy_group_is_not_taken_for_an_effect_as_shuffling_takes_it(shared):
    eeg = groups.Background(shared / "data/background-eeg/eeglab_data.set")
    design = groups.Design((4, 20), noise=3)
    assert stats.binomtest(round(25 * groups.share_found(eeg, design, 25)), 25, 0.05).pvalue > 0.05
    assert groups.share_found(eeg, design, 8, peer=True) > 0.3


def smooth_person(seed, sfreq):
    """A linear response that is smooth in time, and known at any rate."""
    stimulus = random_run(n_trials=1)
    times = np.arange(round(2 * STEP * sfreq)) / sfreq
    wave = (1 + seed / 10) * 1e-6 * np.exp(-0.5 * ((times - 0.1) / 0.025) ** 2)
    pulses = np.kron(stimulus.states[:, 0], np.arange(len(times) // 2) == 0)
    data = np.convolve(pulses, wave)[: len(pulses)] + 1e-3
    hum = np.convolve(pulses, wave * np.cos(2 * np.pi * 90 * times))[: len(pulses)]
    raw = make_raw((data + hum * (sfreq > 200))[None], sfreq)
    return vk.fit_kernels(raw, stimulus, memory=2, order=1), wave


def test_other_rates_come_to_the_slowest_without_aliasing():
    each = [smooth_person(n, sfreq) for n, sfreq in enumerate([250, 100, 1000, 360, 100, 500])]
    kernels, slow = [one for one, _ in each], each[1][1] / 1.1
    mean = vk.average_kernels(kernels)
    assert mean.info["sfreq"] == pytest.approx(100)
    np.testing.assert_allclose(mean.get_slice({"a": (0,)}).data[0], 1.25 * slow, atol=5e-9)
    np.testing.assert_allclose(mean.get_slice({}).data, 1e-3, atol=1e-12)
    for found in (
        vk.cluster_test(kernels, signature={"a": (0,)}),
        vk.cluster_test([one.get_slice({"a": (0,)}) for one in kernels]),
    ):
        np.testing.assert_allclose(found.effect.data[0], 1.25 * slow, atol=5e-9)


def recorded(seed, change=lambda raw: raw, **options):
    stimulus = random_run(n_trials=2)
    data = small_system().respond(stimulus)
    data += 1e-6 * np.random.default_rng(seed).standard_normal(data.shape)
    raw = make_raw(data, 5 / STEP, SENSORS).set_montage("colin27_1020")
    return vk.fit_kernels(change(raw), stimulus, memory=2, order=2, **options)


def test_one_recording_counts_once():
    people = {name: recorded(n) for n, name in enumerate("abc")}
    alone = vk.average_kernels(people).get_standard_error(SLICE).data
    with pytest.warns(RuntimeWarning, match="copy has the same data as b"):
        mean = vk.average_kernels(people | {"copy": recorded(1)})
    np.testing.assert_array_equal(mean.get_standard_error(SLICE).data, alone)
    with pytest.warns(RuntimeWarning, match="second group has the same data as c of the first"):
        second = [people["c"], *map(recorded, range(3, 6))]
        assert vk.cluster_test(people, second, signature=SLICE, paired=False).n_subjects == 6


def test_copies_of_one_recording_give_it_without_errors():
    one = recorded(0)
    with pytest.warns(RuntimeWarning, match="same data|Only one recording"):
        mean = vk.average_kernels([one, one])
    np.testing.assert_array_equal(mean.get_slice(SLICE).data, one.get_slice(SLICE).data)
    assert not mean.has_errors


def test_a_subject_who_is_only_like_another_is_kept():
    each = [recorded(n) for n in range(5)]
    each.append(recorded(0, lambda raw: raw.apply_function(lambda row: row.round(8))))
    with pytest.warns(RuntimeWarning, match="subject 6 is far more like subject 1"):
        assert vk.cluster_test(each, signature=SLICE).n_subjects == 6


@pytest.mark.parametrize(("usual", "other"), [("Oz", "OZ"), ("Oz", "EEG Oz-REF"), ("T7", "T3")])
def test_one_electrode_under_two_names_is_one_sensor(usual, other):
    def subjects(names):
        return [
            recorded(n, lambda raw, name=name: raw.rename_channels({"Oz": name}))
            for n, name in enumerate(names)
        ]

    alike, mixed = subjects([usual] * 6), subjects([other] * 2 + [usual] * 4)
    with pytest.warns(RuntimeWarning, match=f"takes {other} for {usual}"):
        mean, test = vk.average_kernels(mixed), vk.cluster_test(mixed, signature=SLICE, rng=0)
    assert mean.ch_names == alike[0].ch_names
    np.testing.assert_array_equal(mean.get_data(), vk.average_kernels(alike).get_data())
    expected = vk.cluster_test(alike, signature=SLICE, rng=0)
    np.testing.assert_array_equal(test.statistic.data, expected.statistic.data)


def test_two_names_side_by_side_stay_two_sensors():
    def renamed(raw):
        return raw.rename_channels({next(n for n in raw.ch_names if n != "Oz"): "OZ"})

    each = [recorded(n, renamed) for n in range(2)]
    assert vk.average_kernels(each).ch_names == each[0].ch_names


def test_regularized_groups_are_compared_by_least_squares():
    """Shrinkage grows with noise, and would set a noisier group apart."""

    def effect(**options):
        each = [recorded(n, picks=["Oz"], **options) for n in range(6)]
        return vk.cluster_test(each[:3], each[3:], signature=SLICE, paired=False).effect.data

    np.testing.assert_allclose(effect(method="regularized", errors=True), effect(), atol=1e-12)
    with pytest.warns(RuntimeWarning, match="shrink more where there is more noise"):
        effect(method="regularized")


def test_subjects_of_another_channel_type_or_reference_are_named():
    density = recorded(1, lambda raw: raw.set_channel_types({"Oz": "ecog"}))
    with pytest.raises(vk.InputError, match="odd"):
        vk.average_kernels({"usual": recorded(0), "odd": density})
    with pytest.raises(vk.InputError, match="subject 6"):
        vk.cluster_test([*map(recorded, range(2, 7)), density], signature=SLICE)
    with pytest.warns(RuntimeWarning, match="reference"):
        vk.average_kernels([recorded(0), recorded(1, lambda raw: raw.set_eeg_reference())])


def test_the_group_has_mean_positions_and_no_ones_details(tmp_path):
    def personal(raw):
        raw.set_meas_date(datetime.datetime(2024, 5, 1, tzinfo=datetime.UTC))
        places = {
            name: 1.1 * at for name, at in raw.get_montage().get_positions()["ch_pos"].items()
        }
        shape = np.random.default_rng(0).normal(size=(20, 3)) / 10
        raw.set_montage(mne.channels.make_dig_montage(places, hsp=shape, coord_frame="head"))
        raw.info["subject_info"], raw.info["description"] = {"last_name": "Doe"}, "Doe's notes"
        return raw

    usual = recorded(1)
    vk.average_kernels([recorded(0, personal), usual]).save(tmp_path / "mean-kernels.h5")
    assert b"Doe" not in (tmp_path / "mean-kernels.h5").read_bytes()
    info = vk.read_kernels(tmp_path / "mean-kernels.h5").info
    positions, expected = (one.get_montage().get_positions() for one in (info, usual.info))
    assert info["meas_date"] is None and positions["hsp"] is None
    np.testing.assert_allclose(positions["ch_pos"]["Oz"], 1.05 * expected["ch_pos"]["Oz"])


def placed(kinds, places):
    info = mne.create_info(len(places), 100.0, kinds)
    for channel, place in zip(info["chs"], places, strict=True):
        channel["loc"][:3] = place
    return info


def test_every_type_has_neighbours_among_its_own():
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    expected = mne.channels.find_ch_adjacency(info, "eeg")[0].toarray()
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    kinds = np.repeat(["csd", "mag", "grad", "grad"], 32).tolist()
    found = neighbours(placed(kinds, np.tile(places, (4, 1)))).toarray()
    linked = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]]
    np.testing.assert_array_equal(found, np.kron(linked, expected))


@pytest.mark.parametrize("kind", ["seeg", "eeg"])
def test_contacts_on_a_line_are_neighbours_of_the_next(kind):
    found = neighbours(placed(kind, [(0, 0.005 * n, 0.08) for n in range(6)])).toarray()
    np.testing.assert_array_equal(found, np.abs(np.subtract.outer(range(6), range(6))) <= 1)
