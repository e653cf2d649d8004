"""The commands fit, run and check, on small simulated files."""

import html
import json
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.experiments import (
    QUICK,
    periodic_run,
    random_run,
    read_tsv,
    small_system,
    snapshot,
    write_run,
)
from tests.helpers.systems import laid_out
from vepkernels.app.cli import main
from vepkernels.app.participant import fitting
from vepkernels.app.report import participant as reporting

ODD_CONDITION = '=1+1 <script>alert("x")</script> $ü$'
ODD_INPUTS = ("<b>left</b>", "@right")
CONFIG = f"""
[cleaning]
montage = "colin27_1020"

[model]
memory = 2
order = 2

[[conditions]]
name = '{ODD_CONDITION}'
runs = [{{ recording = "data/strong_raw.fif", log = "data/strong.tsv" }}]
periodic = [{{ name = "both", runs = {{ recording = "data/p_raw.fif", log = "data/p.tsv" }} }}]

[[conditions]]
name = "weak"
runs = [{{ recording = "data/weak_raw.fif", log = "data/weak.tsv" }}]
periodic = [{{ name = "both", cycle = [[0, 0], [1, 1]] }}]

[[contrasts]]
conditions = ['{ODD_CONDITION}', "weak"]
"""


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    strong, weak = small_system(), small_system()
    weak.kernels /= 5
    write_run(folder / "data/strong", strong, random_run(0, names=ODD_INPUTS), bads=["Fz"])
    write_run(folder / "data/p", strong, periodic_run(ODD_INPUTS), seed=1)
    write_run(folder / "data/weak", weak, random_run(1, names=ODD_INPUTS), seed=2)
    (folder / "config.toml").write_text(CONFIG, encoding="utf-8")
    assert main(["run", str(folder / "config.toml")]) == 0
    return folder / "results"


@pytest.fixture
def files(tmp_path):
    return write_run(tmp_path / "one", small_system(), random_run())


def fit(files, out, *flags):
    return main(["fit", *files, "--memory=2", "--order=2", f"--out={out}", *flags])


def test_run_finds_the_known_kernels_scores_and_ratio(experiment):
    index = json.loads((experiment / "results.json").read_text(encoding="utf-8"))
    kernels = vk.read_kernels(experiment / index["conditions"][ODD_CONDITION]["kernels"])
    assert kernels.info["bads"] == ["Fz"] and kernels.has_errors
    assert small_system().error(kernels)[1:].max() < 0.01
    scores = read_tsv(experiment / "scores.tsv")
    assert len(scores) == 5 and scores["r"].min() > 0.999
    ratios = read_tsv(experiment / "contrasts.tsv").set_index("coding")["ratio"]
    assert ratios["B01"] == pytest.approx(5, rel=0.02)


def test_the_evokeds_and_the_table_hold_the_same_groups(experiment):
    evokeds = mne.read_evokeds(experiment / "weak_both-ave.fif", verbose="error")
    assert [e.comment for e in evokeds] == ["bias", *ODD_INPUTS, "mutual", "all"]
    np.testing.assert_allclose(sum(e.data for e in evokeds[:-1]), evokeds[-1].data, atol=1e-12)
    table = read_tsv(experiment / "waveforms.tsv")
    rows = table.query("condition == 'weak' and coding == 'B01' and group == 'mutual'")
    expected = evokeds[3].get_data(rows["ch_name"].iloc[0])[0]
    np.testing.assert_allclose(rows["value"], expected, atol=1e-12)


def test_names_stay_text_in_the_page_and_the_tables(experiment):
    page = (experiment / "report.html").read_text(encoding="utf-8")
    assert html.escape(ODD_CONDITION) in page
    assert "<script>alert" not in page and "<b>left" not in page
    table = read_tsv(experiment / "amplitudes.tsv")
    assert set(table["condition"]) == {f"'{ODD_CONDITION}", "weak"}
    assert {"<b>left</b>", "'@right"} < set(table["group"])


def test_the_report_leads_with_the_result_and_ends_with_the_methods(experiment):
    page = (experiment / "report.html").read_text(encoding="utf-8")
    parts = ["a ratio of 5", "Each group in front", "The groups at the response", "Steps fitted"]
    places = [page.index(part) for part in (*parts, "Data were analysed with")]
    assert places == sorted(places)


def test_results_are_replaced_only_when_asked_and_then_wholly(files, tmp_path, capsys):
    out = tmp_path / "out"
    assert fit(files, out) == 0
    assert "no positions for its sensors" in (out / "report.html").read_text(encoding="utf-8")
    (out / "notes.txt").write_text("mine")
    before = snapshot(out)
    assert fit(files, out) == 1
    assert "--overwrite" in capsys.readouterr().err and snapshot(out) == before
    assert fit(files, out, "--overwrite", "--no-statistics") == 0
    assert set(before) - set(snapshot(out)) == {"validation.tsv", "interaction.tsv"}


def test_an_interrupted_run_leaves_the_earlier_results(files, tmp_path, monkeypatch):
    out = tmp_path / "out"
    assert fit(files, out, "--no-statistics") == 0
    before = snapshot(out)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(reporting, "write_report", interrupt)
    assert fit(files, out, "--overwrite", "--no-statistics") != 0
    assert snapshot(out) == before and len(list(out.iterdir())) == len(before)


def test_with_a_shuffled_log_the_report_says_that_nothing_is_predicted(files, tmp_path):
    log = pd.read_csv(files[1], sep="\t")
    log[["a", "b"]] = np.random.default_rng(0).permutation(log[["a", "b"]].to_numpy())
    log.to_csv(files[1], sep="\t", index=False)
    assert fit(files, tmp_path / "out") == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "No response was detected, and the kernels predict nothing" in page
    assert read_tsv(tmp_path / "out/validation.tsv")["r_inputs"].mean() < 0.05


def test_a_better_model_is_named_only_when_there_is_one(files, tmp_path, capsys):
    assert fit(files, tmp_path / "low", "--order=1") == 0
    assert "Memory 2 with order 2 predicts better: r = 1.00" in " ".join(
        capsys.readouterr().out.split()
    )
    assert fit(files, tmp_path / "right") == 0
    assert "better" not in capsys.readouterr().out.split("Report:")[0]


def test_auto_regularized_and_components_from_a_configuration(tmp_path):
    recording, log = write_run(tmp_path / "one", small_system(), random_run(), noise=3e-7)
    (tmp_path / "c.toml").write_text(
        'model = { memory = "auto", order = "auto", method = "regularized" }\n'
        "statistics = { components = 1 }\n"
        'conditions = [{ name = "x", runs = { recording = "one_raw.fif", log = "one.tsv" } }]'
    )
    assert main(["run", str(tmp_path / "c.toml")]) == 0
    kernels = vk.read_kernels(tmp_path / "results/x-kernels.h5")
    run, signatures = (mne.io.read_raw(recording), vk.read_stimulus_log(log)), kernels.signatures
    found = laid_out(kernels, signatures)
    for method, same in (("regularized", True), ("lstsq", False)):
        direct = laid_out(vk.fit_kernels(*run, memory=2, order=2, method=method), signatures)
        assert np.allclose(found, direct, rtol=0, atol=1e-10) == same
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert "through RC1" in page and "a regularized estimator" in page


def test_statistics_that_the_data_cannot_give_are_named_and_skipped(tmp_path, capsys):
    short = vk.Stimulus(random_run().states[:24], step=0.1, names=("a", "b"))
    assert fit(write_run(tmp_path / "one", small_system(), short), tmp_path / "out") == 0
    assert "No interaction test" in capsys.readouterr().err
    assert "No interaction test" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_latency_shifts_a_log_that_is_on_the_recordings_clock(files, tmp_path):
    log = pd.read_csv(files[1], sep="\t")
    log.assign(onset=log["onset"] - 0.04).to_csv(files[1], sep="\t", index=False)
    assert fit(files, tmp_path / "out", "--no-statistics", "--latency=0.04") == 0
    assert small_system().error(vk.read_kernels(tmp_path / "out/one-kernels.h5")).max() < 0.01


def test_check_describes_the_files_and_writes_nothing(files, tmp_path, capsys):
    before = snapshot(tmp_path)
    assert main(["check", *files, "--memory=2"]) == 0
    said = capsys.readouterr().out
    assert "320 of 100 ms (5 samples) in 8 trial(s)" in said and "model is determined" in said
    assert main(["check", *files, "--memory=5"]) == 1
    assert "--order" in capsys.readouterr().err and snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--memory=40"], "give --order 2"),
        (["--memory=two"], "--memory: Input should be"),
        (["--memory=2", "--sensor=OZ"], "Did you mean 'Oz'"),
        (["--memory=2", "--input=c"], "no column 'c'"),
        (["--memory=2", "--trigger=DIN4"], "DIN4"),
        (["--memory=2", "--slice=x"], "not a signature"),
        (["--memory=2", "--rows=trial"], "--rows 'trial' needs two sides"),
        (["--memory=2", "--code=a"], "as in --code value, --states 1=0,0 --states 2=1,0."),
        (["--memory=2", "--l-freq=-1"], "--l-freq: Input should be greater than 0"),
    ],
)
def test_bad_options_end_in_one_message(files, tmp_path, capsys, flags, words):
    assert main(["fit", *files, f"--out={tmp_path / 'out'}", *flags]) == 1
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_mistyped_group_is_refused_before_any_fit(experiment, capsys, monkeypatch, command):
    monkeypatch.setattr(fitting, "fit_kernels", lambda *_, **__: pytest.fail("fitted"))
    config = experiment.parent / "mistyped.toml"
    config.write_text(f'out = "other"\n{CONFIG}group = "Mutual"', encoding="utf-8")
    assert main([command, str(config)]) == 1
    assert "Did you mean 'mutual'" in " ".join(capsys.readouterr().err.split())


def test_many_inputs_get_a_trace_array_and_a_table_of_peaks(tmp_path):
    names = [f"s{n}" for n in range(12)]
    system = type(small_system())(12, memory=4, order=1, n_channels=6)
    system.kernels[:] = 0
    system.kernels[:, 1 + 4 * np.arange(12), 3] = 1e-6 * np.arange(1, 13)
    write_run(tmp_path / "one", system, random_run(n_trials=20, names=names))
    places = "".join(f"S{n};{n % 4},5;{n // 4}\r\n" for n in range(12))
    (tmp_path / "places.csv").write_text(f"Input;X;Y\r\n{places}", encoding="utf-16")
    (tmp_path / "c.toml").write_text(
        'model = { memory = 4, own_delays = [1], pairs = [["s0", "s1"]] }\n'
        'multifocal = { positions = "places.csv" }\n'
        'conditions = [{ name = "x", runs = { recording = "one_raw.fif", log = "one.tsv" } }]'
        + QUICK
    )
    assert main(["run", str(tmp_path / "c.toml")]) == 0
    assert len(vk.read_kernels(tmp_path / "results/x-kernels.h5").signatures) == 1 + 12 + 12 + 1
    peaks = read_tsv(tmp_path / "results/peaks.tsv").query("ch_name == 'Oz' and delays == '(0,)'")
    np.testing.assert_allclose(peaks["peak"], 1e-6 * np.arange(1, 13), atol=2e-8)
    assert set(peaks["latency"]) == {0.06}


def test_help_loads_no_scientific_library():
    script = (
        "import sys; from vepkernels.app.cli import main; main(['--help']); print(*sys.modules)"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "study" in said and not {"numpy", "mne", "pandas", "pydantic"} & set(said.split())


def test_a_configuration_of_the_first_release_still_runs(tmp_path):
    write_run(tmp_path / "one", small_system(), random_run())
    saved = Path(__file__).parents[1] / "data/config-v1.toml"
    (tmp_path / "c.toml").write_bytes(saved.read_bytes())
    assert main(["run", str(tmp_path / "c.toml")]) == 0
    assert small_system().error(vk.read_kernels(tmp_path / "out/x-kernels.h5"))[1:].max() < 0.01
