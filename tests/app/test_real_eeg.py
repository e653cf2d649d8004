"""The commands on other people's recordings, against figures that were found independently."""

import shutil
from pathlib import Path

import pytest

import vepkernels as vk
from tests.helpers.experiments import quick, read_tsv
from vepkernels.app.cli import main

PIPELINES = Path(__file__).parents[2] / "pipelines"


def test_the_gold_pipeline_predicts_the_held_out_codes(shared, tmp_path):
    shutil.copytree(shared / "data/cvep-gold", tmp_path / "data", copy_function=shutil.copyfile)
    (tmp_path / "data").chmod(0o755)
    (tmp_path / "study.toml").write_text(quick((PIPELINES / "gold_codes.toml").read_text()))
    assert vk.run_study(tmp_path / "study.toml", n_jobs=1).failed == {}
    scores = read_tsv(tmp_path / "results/subjects_scores.tsv").query("ch_name == 'Oz'")
    assert len(scores) == 2 * 8
    assert scores.groupby("subject")["r"].mean().tolist() == pytest.approx([0.725, 0.470], abs=3e-3)


def test_fit_on_gold_codes_shows_an_occipital_sensor_and_maps(shared, tmp_path, capsys):
    files = [str(shared / "data/cvep-gold" / name) for name in ("sub-01-epo.fif", "sub-01_log.tsv")]
    model = ["--memory=24", "--slice=0", "--slice=0,1"]
    assert main(["fit", *files, *model, f"--out={tmp_path}"]) == 0
    assert set(read_tsv(tmp_path / "slices.tsv")["ch_name"]) < {"O1", "POz", "Oz", "Iz", "O2"}
    assert "The groups at the response" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert main(["check", *files, *model, "--slice=0,2"]) == 1
    assert "((0, 2),)" in capsys.readouterr().err


def test_the_continuous_recording_is_predicted_one_trial_at_a_time(shared, tmp_path):
    folder = shared / "data/cvep-continuous"
    (header,) = folder.glob("*.vhdr")
    (tmp_path / "c.toml").write_text(
        f"""
        align.trigger = "Stimulus/S  1"
        cleaning = {{ l_freq = 3, h_freq = 25 }}
        model = {{ memory = 24, slices = [[0], [0, 1]] }}
        statistics.folds = "trials"

        [[conditions]]
        name = "speller"
        runs = {{ recording = '{header}', log = '{folder / "frames.csv"}' }}
        """
    )
    assert main(["run", str(tmp_path / "c.toml")]) == 0
    table = read_tsv(tmp_path / "results/validation.tsv")
    (r,) = table.query("ch_name == 'EEG4' and memory == 24 and order == 2")["r"]
    assert 0.24 <= r < 0.27
