"""run_participant, and the flags and starting configuration of the commands."""

import json
import os
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.experiments import (
    periodic_run,
    random_run,
    read_tsv,
    small_system,
    snapshot,
    write_run,
)
from vepkernels.app.cli import main
from vepkernels.app.participant.run import run_participant
from vepkernels.app.report import participant as reporting

NO_STATISTICS = dict.fromkeys(("errors", "interaction_test", "cross_validation"), False)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_run(Path("one"), small_system(), random_run(), bads=["Fz"])
    write_run(Path("p"), small_system(), periodic_run(), seed=1)


@pytest.fixture
def _undrawn(monkeypatch):
    monkeypatch.setattr(reporting, "write_report", lambda _, path: path.write_text("report"))


def keys(**others):
    periodic = {"name": "both", "runs": {"recording": Path("p_raw.fif"), "log": "p.tsv"}}
    runs = [{"recording": "one_raw.fif", "log": "one.tsv"}]
    condition = {"name": "<x>", "runs": runs, "periodic": [periodic]}
    return {"model": {"memory": 2, "order": 2}, "conditions": [condition]} | others


def error_of(path):
    return small_system().error(vk.read_kernels(path))[1:].max()


def test_a_dict_is_analysed_in_silence_and_saved_on_request(tmp_path, capfd):
    before = snapshot(tmp_path)
    with mne.use_log_level("info"):
        result = run_participant(keys(report={"brief": True}))
        report, page = result.report(), result._repr_html_()
    assert capfd.readouterr() == ("", "") and snapshot(tmp_path) == before
    assert small_system().error(result.kernels["<x>"])[1:].max() < 0.01
    assert result.tests["<x>"].p_value < 0.05 and not result.validations["<x>"].predicts_nothing
    comparison = result.comparisons["<x>"]["both"]
    assert comparison.to_data_frame()["r"].min() > 0.999
    assert list(result.reconstructions["<x>"]["both"]) == ["bias", "a", "b", "mutual", "all"]
    assert isinstance(report, mne.Report) and "&lt;x&gt;: " in page and "<x>" not in page

    result.save("out")
    assert json.loads(Path("out/results.json").read_text("utf-8"))["findings"] == result.findings
    assert {path.stem for path in Path("out").glob("*.tsv")} == set(result.tables)
    np.testing.assert_allclose(read_tsv("out/scores.tsv")["r"], result.tables["scores"]["r"])
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save("out")


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (3, "path of a TOML configuration, or a dict"),
        (keys(modle={}), "Did you mean 'model'"),
        (keys(model={"memory": 40}), r"give model\.order = 2"),
        (keys(report={"table_picks": "Ozz"}), r'report\.table_picks = "Ozz" is not among'),
    ],
)
def test_slips_are_named_as_keys(config, words):
    with pytest.raises(vk.InputError, match=words):
        run_participant(config)


def test_a_result_can_come_back_from_another_process():
    result = run_participant(keys())
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).tables['scores'].to_csv())"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(result), capture_output=True, check=True
    )
    assert done.stdout.decode().split() == result.tables["scores"].to_csv().split()


def test_a_named_sensor_that_is_bad_gives_way_to_another():
    result = run_participant(keys(report={"sensor": "Fz"}, statistics=NO_STATISTICS))
    assert result.sensor != "Fz" and any("Fz is bad" in note for note in result.notes)


@pytest.mark.usefixtures("_undrawn")
def test_flags_read_a_log_of_codes_and_check_keeps_them_in_a_configuration(capsys):
    log = pd.read_csv("one.tsv", sep="\t")
    raw = mne.io.read_raw("one_raw.fif", preload=True)
    line = np.zeros((1, raw.n_times))
    line[0, np.rint(log["onset"] * raw.info["sfreq"]).astype(int)[1:]] = 4
    info = mne.create_info(["line"], raw.info["sfreq"], "stim")
    raw.add_channels([mne.io.RawArray(line, info)]).save("two_raw.fif")
    coded = pd.DataFrame({"onset": log["onset"] + 70, "trial": log["trial"], "kind": "step"})
    coded["value"] = 1 + log["a"] + 2 * log["b"]
    presses = coded[::7].assign(onset=coded["onset"][::7] + 0.03, kind="press", value=2)
    pd.concat([coded[1:], presses]).sort_values("onset").to_csv("two.csv", index=False)
    flags = "two_raw.fif two.csv --memory 2 --order 2 --rows kind=step --code value --trigger 4"
    flags += " --states 1=0,0 --states 2=1,0 --states 3=0,1 --states 4=1,1 --input a --input b"
    flags += " --channel line --marks steps --no-statistics"
    assert main(["fit", *flags.split(), "--out", "out"]) == 0
    assert error_of("out/two-kernels.h5") < 0.01

    starter = f"lab{os.sep}c.toml"
    assert main(["check", *flags.split(), "--write-config", starter]) == 0
    assert main(["run", starter]) == 0 and error_of("lab/results/two-kernels.h5") < 0.01
    assert main(["check", *flags.split(), "--write-config", starter]) == 1
    assert "replace it with --overwrite." in capsys.readouterr().err


def test_a_starting_configuration_holds_what_was_found_and_offers_valid_keys():
    assert main(["check", "one_raw.fif", "one.tsv", "--write-config", "c.toml"]) == 0
    text = Path("c.toml").read_text("utf-8")
    values = tomllib.loads(text)
    assert values["log"] == {"inputs": ["a", "b"]} and values["cleaning"]["bads"] == ["Fz"]
    assert values["model"] == vk.suggest_config("one_raw.fif", "one.tsv")["model"]
    Path("c.toml").write_text(text.replace("\n# ", "\n"), "utf-8")
    assert main(["check", "c.toml"]) == 0
