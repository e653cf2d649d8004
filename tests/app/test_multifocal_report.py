"""Many inputs from a configuration: each eye of an ERG, two VEPs, and a study's controls."""

import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers import multifocal as mf
from tests.helpers.experiments import read_tsv

OFF = {"cross_validation": False, "interaction_test": False}


def configuration(folder, conditions, positions, **keys):
    shown = mf.stimulus()
    log = pd.DataFrame(shown.states, columns=shown.names).assign(onset=shown.onsets)
    log.to_csv(folder / "log.csv", index=False)
    positions.to_csv(folder / "positions.csv", index=False)
    multifocal = {"positions": str(folder / "positions.csv"), **keys.pop("multifocal", {})}
    runs = {
        name: {"recording": str(folder / f), "log": str(folder / "log.csv")}
        for name, f in conditions.items()
    }
    return {
        "model": {"memory": mf.MEMORY, "order": 1},
        "multifocal": multifocal,
        "statistics": OFF | {"errors": False},
        "conditions": [{"name": name, "runs": run} for name, run in runs.items()],
        **keys,
    }


def test_each_eye_of_an_erg_has_its_findings_rings_and_figures(tmp_path):
    table = mf.presented("hexagons", 19)
    densities = np.array([0.08, 0.04, 0.02])
    healthy = (table["area"] * densities[table["ring"] - 1]).to_numpy()
    gains = [healthy, healthy * (table["ring"] > 1)]
    mf.record(gains, 0, loudness=0.3, names=["OD", "OS"]).save(tmp_path / "a_raw.fif")
    result = vk.run_participant(configuration(tmp_path, {"a": "a_raw.fif"}, table, statistics=OFF))
    said = " ".join(result.findings)
    assert "At OD, all 19 inputs respond (conventional K1)" in said
    assert "At OS, 18 of 19 inputs respond" in said and "noise for input1." in said
    assert "Larger in OD: input1." in said and "no medical device" in said
    rings = result.tables["rings"].query("ch_name == 'OD'")
    assert set(rings["unit"]) == {"nV/deg²"}
    np.testing.assert_allclose(rings["P1_amplitude"], 1e9 * np.ptp(mf.wave()) / 2 * densities, 0.03)
    np.testing.assert_allclose(rings[["N1_ms", "P1_ms", "N2_ms"]], [[16.7, 30, 46.7]] * 3, 0.01)
    assert (rings["ring_ratio_lower"] <= [1.001, 2, 4]).all()
    assert (rings["ring_ratio_upper"] >= [0.999, 2, 4]).all()
    assert (rings["ring_ratio_upper"] < 1.1 * rings["ring_ratio_lower"]).all()
    result.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.count('alt="From N1 to P1."') == 2 and "is missing" not in page


def test_a_loss_of_opposite_signs_is_found_though_its_sum_is_zero(tmp_path):
    signs = np.outer([1, 0.5], np.where(np.arange(19) % 2, 1.0, -1.0))
    for seed, (name, size) in enumerate({"left": 0.1, "right": 1}.items()):
        gains = signs * np.where(np.isin(np.arange(19), [2, 3]), size, 1)
        mf.record(gains, seed, loudness=0.5).save(tmp_path / f"{name}_raw.fif")
    keys = {
        "contrasts": [{"conditions": ["left", "right"], "group": "all"}],
        "multifocal": {"kind": "vep"},
        "peaks": {
            "windows": {"K1": {"N1": [0.005, 0.025], "P1": [0.02, 0.04]}},
            "ratios": [{"above": ["K1", "N1"], "below": ["K1", "P1"]}],
        },
        "statistics": OFF,
    }
    files = {name: f"{name}_raw.fif" for name in ("left", "right")}
    result = vk.run_participant(
        configuration(tmp_path, files, mf.presented("hexagons", 19), **keys)
    )
    said = " ".join(result.findings)
    assert "2 of 19 inputs differ. Smaller in left: input3, input4." in said
    assert "No difference was detected" not in said and "at their best channels" in said.lower()
    ratios = result.tables["peak_ratios"].query("below == 'P1 of input2(0)' and ch_name == 'E1'")
    np.testing.assert_allclose(ratios["ratio"], -0.5, atol=0.12)


@pytest.mark.filterwarnings("ignore:.*no input can be marked")
def test_a_study_holds_each_other_subject_against_its_controls(tmp_path):
    subjects = {f"c{n}": 1 + 0.05 * n for n in range(5)} | {"p": 0.55}
    for seed, (name, size) in enumerate(subjects.items()):
        mf.record(np.full(19, size), seed, loudness=0.1).save(tmp_path / f"{name}_raw.fif")
    keys = {"multifocal": {"controls": "c*"}, "report": {"brief": True}, "out": str(tmp_path / "o")}
    files = {"a": "{subject}_raw.fif"}
    vk.run_study(configuration(tmp_path, files, mf.presented("hexagons", 19), **keys), n_jobs=1)
    (path,) = (tmp_path / "o").rglob("*input_contrasts.tsv")
    table = read_tsv(path)
    assert set(table["second"]) == {"5 controls"} and len(table) == 19
    np.testing.assert_allclose(table["ratio"], 0.5, atol=0.04)
