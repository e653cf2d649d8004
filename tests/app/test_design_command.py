"""``vepkernels design``, as it is typed."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from vepkernels.app.cli import main
from vepkernels.stimulus.design import reach

STIMULI = Path(__file__).parents[2] / "stimuli"


@pytest.fixture
def design(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder; return what it printed, on one line."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MNE_LOGGING_LEVEL", "warning")

    def run(options, status=0):
        returned = main(["design", *shlex.split(options)])
        printed = " ".join("".join(capsys.readouterr()).split())
        assert returned == status, printed
        return printed

    return run


def test_the_ready_made_logs_are_what_their_commands_make(design):
    for line in (STIMULI / "README.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("vepkernels design ") and "plan.csv" not in line:  # only an example
            design(line.removeprefix("vepkernels design "))
    kept = {path.name: path.read_text() for path in STIMULI.glob("*.?sv")}
    assert len(kept) == 3
    assert {path.name: path.read_text() for path in Path().iterdir()} == kept


@pytest.mark.parametrize(
    ("model", "making", "reading", "in_python"),
    [
        ("--memory 3", "--longest-trial 5 --repeats 2", "", {"longest_trial": 5, "repeats": 2}),
        (
            "--memory 3",
            "--independent --rng 3 --repeats 2",
            "",
            {"independent": True, "rng": 3, "repeats": 2},
        ),
        ("--memory 3", "--polynomial 7,1,0", "", {"polynomial": (7, 1, 0)}),
        ("--memory 3 --order 2", "--packets", "", {"order": 2, "packets": True}),
        (
            "--memory 3 --order 2",
            "--levels 0,1,2,4",
            "--graded",
            {"order": 2, "levels": [0, 1, 2, 4]},
        ),
        (
            "--memory 3 --own-delay 1 --pair input1,input2",
            "",
            "",
            {"slices": vk.select_slices(2, own_delays=[1], pairs=[("input1", "input2")])},
        ),
    ],
)
def test_a_written_log_is_judged_as_it_was_designed(design, model, making, reading, in_python):
    made = design(f"--n-inputs 2 --step 0.25 {model} {making} --out log.tsv --table made.csv")
    judged = design(f"--log log.tsv {model} {reading} --table judged.csv")
    assert "Determined yes" in made
    assert made[made.index("Inputs ") : made.index("Wrote")] in judged
    pd.testing.assert_frame_equal(pd.read_csv("made.csv"), pd.read_csv("judged.csv"))
    expected = vk.design_stimulus(2, memory=3, step=0.25, **in_python)
    written = vk.read_stimulus_log("log.tsv", graded=bool(reading))
    np.testing.assert_array_equal(written.states, expected.states)
    np.testing.assert_allclose(written.onsets, expected.onsets)


def test_a_log_with_its_own_columns_and_values(design):
    sides = np.take(["left", "right"], vk.m_sequence(5, extended=True))
    table = pd.DataFrame({"when": 250 * np.arange(64), "part": np.arange(64) // 32})
    table.assign(side=np.tile(sides, 2)).to_csv("own.csv", index=False)
    printed = design(
        "--log own.csv --input side --rest left --onset when --time-unit ms --trial part "
        "--history cyclic --memory 5 --noise 16"
    )
    assert "16 s: 2 trial(s), 64 steps of 250 ms, 64 of them fitted" in printed
    assert "bias 11.3 2.00" in printed  # 16 over the roots of 2 and of 64


def test_an_undetermined_model_fails_and_writes_nothing(design):
    log = shlex.quote(str(STIMULI / "m_sequence.csv"))
    printed = design(f"--log {log} --memory 5 --order 2 --table noise.csv", status=1)
    assert "Determined NO" in printed
    assert "supports is 4. At 5, slice ((), (0,)) collides with ((0,), ())" in printed
    assert not list(Path().iterdir())


def test_a_file_is_replaced_only_on_request(design):
    for log in "log.csv", "log.mat":
        files = f"--n-inputs 1 --step 1 --out {log} --table {log}.tsv"
        design(f"--memory 3 {files}")
        assert "--overwrite" in design(f"--memory 2 {files}", status=1)
        assert len(vk.read_stimulus_log(log)) == 10
        design(f"--memory 2 {files} --overwrite")
        assert len(vk.read_stimulus_log(log)) == 5


def test_an_input_or_a_users_own_file_is_never_replaced(design):
    presented = "onset,trial,a\n0.0,1,0\n1.001,1,1\n2.0,1,1\n"
    for name in "run.csv", "run.mat":
        Path(name).write_text(presented)
    for target in "--out run.csv", "--table run.csv", "--out run.mat":
        printed = design(f"--n-inputs 1 --memory 2 --step 1 {target} --overwrite", status=1)
        assert "never replaced" in printed
    assert "is an input" in design("--log run.csv --memory 1 --table run.csv --overwrite", status=1)
    assert {path.read_text() for path in Path().iterdir()} == {presented}


def test_names_stay_text_in_the_table(design):
    design("--input =1+1 --input 左 --memory 2 --step 0.1 --table t.csv")
    assert {"'=1+1", "左"} <= set(pd.read_csv("t.csv").group)


def test_two_frequencies(design):
    printed = design("--period 5 --period 4 --step 0.05 --n-cycles 3 --out two.csv")
    assert "f1 = 4 Hz (input1) f2 = 5 Hz (input2)" in printed
    assert len(vk.read_stimulus_log("two.csv")) == 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--memory 2 --step 1", "Give --input"),
        ("--n-inputs 1 --memory 2", "Give --step"),
        ("--n-inputs 1 --memory 2 --step 1 --out log.xlsx", ".csv or .tsv"),
        ("--n-inputs 1 --memory 2 --step 1 --out a.csv --table a.csv", "same file"),
        ("--n-inputs 1 --memory 2 --step 1 --history rest", "--history cannot be used"),
        ("--n-inputs 1 --memory 2 --step 1 --polynomial x4", "--polynomial needs numbers"),
        ("--n-inputs 2 --memory 2 --step 1 --mutual-delay 1", "needs a --pair"),
        ("--cycle '0,0 1' --step 1 --n-cycles 2", "one value per input"),
        ("--cycle '0 1' --step 1 --n-cycles 2 --memory 3", "--memory cannot be used"),
        ("--n-inputs 1 --memory 2 --step 1 --n-subjects 2 --out a.csv", "Each subject needs"),
        ("--n-inputs 1 --memory 2 --step 1 --out {subject}.csv", "Give --subject"),
        ("--n-inputs 1 --memory 2 --step 1 --subject 1 --subject sub-1", "named twice"),
        ("--n-inputs 1 --memory 2 --step 1 --subject 1 --n-subjects 2", "--n-subjects cannot"),
        ("--cycle '0 1' --step 1 --n-cycles 2 --subject 1", "--subject cannot be used"),
        ("--log missing.csv --memory 2", "missing.csv"),
    ],
)
def test_refusals(design, options, message):
    assert message in design(options, status=1)
    assert not list(Path().iterdir())


def test_the_logs_of_many_subjects(design):
    options = "--n-inputs 2 --memory 3 --step 0.5 --repeats 2 --out sub-{subject}/log.csv"
    design(f"{options} --subject sub-02")
    assert "exists" in design(f"{options} --n-subjects 3", status=1)
    assert not Path("sub-01").exists()
    design(f"{options} --n-subjects 3 --overwrite")
    for label in "01", "02", "03":
        expected = vk.design_stimulus(2, memory=3, step=0.5, repeats=2, subject=label)
        assert np.array_equal(vk.read_stimulus_log(f"sub-{label}/log.csv").states, expected.states)


def test_a_design_that_is_too_slow_to_judge_is_still_written(design, monkeypatch):
    monkeypatch.setattr(reach, "_MOST_PRODUCTS", 10**5)
    options = "--n-inputs 6 --memory 8 --own-delay 1 --step 0.1 --repeats 2 --independent"
    assert "Wrote" not in design(f"{options} --table noise.csv", status=1)
    with warnings.catch_warnings(action="always"):
        assert "its noise is not judged" in design(f"{options} --out log.csv")
    assert "is too slow" in design("--log log.csv --memory 8 --own-delay 1", status=1)
