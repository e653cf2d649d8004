"""Levels, trends, regions and two inputs, from a configuration to its tables and report."""

import pickle
from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vepkernels as vk
from tests.helpers.experiments import periodic_run, random_run, read_tsv, small_system, write_run
from tests.helpers.systems import slice_steps
from vepkernels.app.report import page
from vepkernels.app.report.contrasts import contrasts as contrasts_section

GAPS = {"none": 0, "small": 1, "wide": 4}
N_SUBJECTS = 6


def system_of(gap, gain=1.0):
    """Simulated: the mutual response falls to a half, and input b evokes half of what a does."""
    system = small_system()
    lengths = [slice_steps(signature, 2) for signature in system.signatures]
    slices = dict(
        zip(system.signatures, np.split(system.kernels, np.cumsum(lengths), 1), strict=False)
    )
    for (of_a, of_b), values in slices.items():
        if of_a and of_b:
            values *= 1 - gap / 8
        elif of_b:
            values[:] = slices[of_b, ()] / 2
    system.kernels *= gain
    return system


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gaps")
    for who in range(N_SUBJECTS):
        for name, gap in GAPS.items():
            system = system_of(gap, 1 + who / 3)
            write_run(folder / f"0{who}" / name, system, random_run(who), 2e-7, 10 * who + gap)
        write_run(folder / f"0{who}" / "p", system_of(0, 1 + who / 3), periodic_run(), 2e-7, who)
    return folder


def settings(folder, who="00", **keys):
    def run(stem):
        return {"recording": folder / who / f"{stem}_raw.fif", "log": folder / who / f"{stem}.tsv"}

    conditions = [{"name": name, "level": gap, "runs": run(name)} for name, gap in GAPS.items()]
    conditions[0]["periodic"] = [{"name": "p", "runs": run("p")}]
    return {
        "rois": {"back": ROI},
        "report": {"sensor": "back", "brief": True},
        "model": {"memory": 2, "order": 2},
        "statistics": {"interaction_test": who == "00", "cross_validation": who == "00"},
        "peaks": {"windows": {"P": [0.0, 0.16]}},
        "conditions": conditions,
        "contrasts": [
            {"conditions": list(GAPS), "trend": True},
            {"conditions": ["none", "wide"], "sensor": "back", "window": [0.02, 0.15]},
            {"conditions": "none", "inputs": ["b", "a"], "sensor": "Oz"},
        ],
    } | keys


ROI = ["O1", "Oz"]


@pytest.fixture(scope="module")
def result(folder):
    return vk.run_participant(settings(folder))


def check_tables(trends, sizes, contrasts):
    assert list(contrasts)[:3] == ["first", "second", "response"]  # as they were released
    assert trends.tested.tolist() == ["all sensors", "back"]
    assert trends.ch_name[1] == "back" != trends.ch_name[0]
    assert (trends.p_value < 0.05).all()
    assert ((trends.ratio_lower < 2) & (trends.ratio_upper > 2)).all()
    sizes = sizes.query("ch_name == 'back'")
    assert sizes.level.tolist() == [0, 1, 4]
    assert_allclose(sizes.rms / sizes.rms.iloc[0], 1 - sizes.level / 8, atol=0.08)
    pair, eyes = contrasts.query("coding == 'B01'").itertuples()
    assert (pair.ch_name, pair.start, pair.stop) == ("back", 0.02, 0.15)
    assert 1.5 < pair.ratio_lower < pair.ratio < pair.ratio_upper < 2.6
    assert (eyes.first, eyes.second, eyes.condition) == ("b", "a", "none")
    assert 0.35 < eyes.ratio_lower < eyes.ratio_upper < 0.65
    assert abs(eyes.latency_difference) < 0.003


def test_a_participants_tables(result):
    tables = pickle.loads(pickle.dumps(result)).tables
    check_tables(tables["trends"], tables["trend_sizes"], tables["contrasts"])
    assert any("changes with the level" in line for line in result.findings)
    assert result.notes == []


def test_a_region_is_the_mean_of_its_sensors_and_changes_nothing_else(folder, result):
    plain = vk.run_participant(settings(folder, rois={}, report={}, contrasts=[{"trend": True}]))
    assert result.tests["none"].p_value == plain.tests["none"].p_value
    assert result.tables["trends"].iloc[0].equals(plain.tables["trends"].iloc[0])
    assert_allclose(result.spatial_filter.filters, plain.spatial_filter.filters)
    slices = result.tables["slices"].query("condition == 'none'")
    mean = plain.kernels["none"].to_data_frame(ROI).groupby(["signature", "time"], sort=False).value
    assert_allclose(slices.value, mean.mean())
    measured = result.comparisons["none"]["p"].measured
    assert_allclose(measured.get_data("back")[0], measured.get_data(ROI).mean(axis=0))
    assert "back" in set(result.tables["named_peaks"].ch_name)


def test_a_participants_files(result, tmp_path):
    result.save(tmp_path)
    assert result.notes == []
    section = page.Page("Simulated")
    section.add("Contrasts", contrasts_section(replace(result, contrasts=result.contrasts[1:2])))
    assert "against the level of each condition" in "".join(section.report.html)
    assert len(read_tsv(tmp_path / "trends.tsv")) == 2
    assert "back" not in vk.read_kernels(tmp_path / "none-kernels.h5").ch_names
    assert "back" not in mne.read_evokeds(tmp_path / "none_p-ave.fif")[0].ch_names


def test_without_errors_the_sizes_keep_to_the_window(folder):
    statistics = dict.fromkeys(("errors", "interaction_test", "cross_validation"), False)
    contrasts = [{"trend": True, "sensor": "back", "window": [0.02, 0.1]}]
    found = vk.run_participant(settings(folder, statistics=statistics, contrasts=contrasts))
    wave = found.contrasts[0].sides[1]["mutual"].crop(0.02, 0.1).get_data("back")
    assert found.tables["trend_sizes"].rms[1] == pytest.approx(np.sqrt(np.mean(wave**2)))


def test_a_study(folder):
    keys = settings(folder, "{subject}", out=folder / "out")
    study = vk.run_study(keys, n_jobs=1)
    assert study.failed == {}
    tables = (
        read_tsv(study.out / f"{name}.tsv") for name in ("trends", "trend_sizes", "contrasts")
    )
    check_tables(*tables)
    assert set(read_tsv(study.out / "subjects_measures.tsv").ch_name) == {"back"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"contrasts": [{"conditions": list(GAPS)}]}, "add trend = true"),
        ({"contrasts": [{"inputs": ["a", "c"]}]}, "Unknown input in a contrast"),
        ({"contrasts": [{"inputs": ["a", "b"], "trend": True}]}, "Leave out trend"),
        ({"contrasts": [{"trend": True, "sensor": "bak"}]}, "Did you mean 'back'"),
        ({"contrasts": [{"trend": True, "window": [0.2, 0.1]}]}, "a later stop"),
        ({"contrasts": [{"trend": True, "window": [80, 200]}]}, "in seconds"),
        ({"rois": {"back": ["Oz", "O3"]}}, "Unknown fitted sensor in back"),
        ({"rois": {"back": ROI, "Oz": ROI}}, "another name"),
    ],
)
def test_refusals(folder, keys, message):
    with pytest.raises(vk.InputError, match=message):
        vk.run_participant(settings(folder, **keys))


def test_a_trend_needs_every_level(folder):
    keys = settings(folder)
    del keys["conditions"][1]["level"]
    with pytest.raises(vk.InputError, match="Add it to small"):
        vk.run_participant(keys)
