"""Planning, looking at a recording under way, and the exceptions of a study. All simulated."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.experiments import (
    SENSORS,
    quick,
    random_run,
    read_tsv,
    small_system,
    write_run,
)
from vepkernels.app import cli
from vepkernels.app.config.reading import read_config
from vepkernels.app.config.study import StudyConfig
from vepkernels.app.study.discovery import find_visits
from vepkernels.recording.so_far import align_so_far

DESIGN = ["design", "--n-inputs", "2", "--memory", "3", "--step", "0.1"]
PILOT = """
align.trigger = "go"
model = { memory = 3, order = 2 }
[[conditions]]
name = "pilot"
runs = [{ recording = "pilot_raw.fif", log = "log.csv" }]
"""
STUDY = """
model = { memory = 2, order = 2 }
[[conditions]]
name = "flash"
runs = [{ recording = "s{subject}_raw.fif", log = "s{subject}.tsv" }]
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def output(capsys, *arguments, status=0):
    capsys.readouterr()
    assert cli.main(list(arguments)) == status
    return " ".join("".join(capsys.readouterr()).split())


def write_pilot(seconds, sizes=(2.0, 2.0), mutual=0.0, dead=None):
    """The first seconds of a recording, and the log of all its four minutes."""
    log = vk.design_stimulus(["a", "b"], memory=3, step=0.1, repeats=36, subject="01")
    pd.DataFrame(log.states, columns=log.names).assign(onset=log.onsets, trial=log.trials).to_csv(
        "log.csv", index=False
    )
    impulses = np.zeros(round(50 * (log.onsets[-1] + 2)))
    drive = log.states @ sizes + mutual * log.states.prod(axis=1)
    impulses[np.rint(50 * (1 + log.onsets)).astype(int)] = drive
    series = np.convolve(impulses, [0, 0.4, 1, 0.7, -0.2, -0.7, -0.5, -0.2])[: round(50 * seconds)]
    noise = np.random.default_rng(0).standard_normal((6, len(series)))
    data = 1e-6 * (np.outer([0, 0, 0.2, 0.5, 1, 0.5], series) + 1.5 * noise)
    if dead:
        data[SENSORS.index(dead)] = 0
    raw = mne.io.RawArray(data, mne.create_info(SENSORS, 50, "eeg"))
    starts = 1 + log.onsets[log.schedule.trial_starts]
    raw.set_annotations(mne.Annotations(starts[starts < raw.times[-1]], 0, "go"))
    raw.save("pilot_raw.fif", overwrite=True)
    Path("pilot.toml").write_text(PILOT)
    return raw, log


@pytest.mark.parametrize("options", [[], ["--subject", "01"], ["--longest-trial", "4"]])
def test_a_design_fills_its_duration(options, capsys):
    def length(*more):
        output(capsys, *DESIGN, *options, *more, "--out", "log.csv", "--overwrite")
        return pd.read_csv("log.csv").onset.max() + 0.1

    filled = length("--duration", "1.5min")
    count = int(output(capsys, *DESIGN, *options, "--duration", "90").split(" pass(es)")[0][-2:])
    assert filled == length("--repeats", str(count)) <= 90 < length("--repeats", str(count + 1))


def test_a_duration_that_cannot_be_met_is_refused(capsys):
    assert "lasts 6.6 s" in output(capsys, *DESIGN, "--duration", "6", status=1)
    assert "6min" in output(capsys, *DESIGN, "--duration", "long", status=1)
    assert "only one" in output(capsys, *DESIGN, "--duration", "60", "--repeats", "2", status=1)
    periodic = ["design", "--period", "2", "--step", "0.5", "--n-cycles", "10", "--duration", "60"]
    assert "5 trial(s) take 58 s" in output(capsys, *periodic)


def test_the_command_gives_the_plan_of_the_function(capsys):
    raw, log = write_pilot(320)
    asked = ["--mutual", "0.1", "--minutes", "2", "--minutes", "9", "--spread", "0.5"]
    text = output(capsys, "plan", "pilot.toml", *asked, "--table", "p.tsv", "--figure", "p.svg")
    aim = {"mutual": 0.1, "minutes": [2, 9], "spread": 0.5}
    expected = vk.plan(raw, vk.align(raw, log, trigger="go"), memory=3, order=2, **aim)
    assert expected.statement in text
    table = read_tsv("p.tsv").drop(columns="condition")
    np.testing.assert_allclose(table, expected.to_data_frame(), rtol=1e-3)
    assert Path("p.svg").stat().st_size
    assert "--overwrite" in output(capsys, "plan", "pilot.toml", "--table", "p.tsv", status=1)
    assert "such as 0.8" in output(capsys, "plan", "pilot.toml", "--power", "80", status=1)


def test_the_plan_is_for_the_slices_that_are_tested(capsys):
    write_pilot(320)
    keys = 'slices = ["K1"] }\nstatistics = { tested_slices = ["mutual"]'
    needed = []
    for model in ("order = 2", 'order = "auto"', keys):
        Path("pilot.toml").write_text(PILOT.replace("order = 2", model))
        text = output(capsys, "plan", "pilot.toml", "--mutual", "0.1")
        needed.append(float(text.split(" min of stimulation")[0].split()[-1]))
    assert needed[0] / 2 < needed[2] < needed[0] == pytest.approx(needed[1], rel=0.15)


def test_a_recording_under_way_is_judged(capsys):
    write_pilot(70, sizes=(4.0, 0.0), dead="Cz")
    assert "Error" in output(capsys, "check", "pilot.toml", status=1)
    for given in (["pilot.toml"], ["pilot_raw.fif", "log.csv"]):
        text = output(capsys, "check", *given, "--so-far")
        assert "Sensors to attend to Cz is flat" in text
        assert re.search(r"Responding a \(p = 0.0\d+\) No response yet b", text)
        assert "0.9 min of stimulus so far" in text


def test_the_time_left_is_the_plans_and_tells_nothing_of_the_mutual_response(capsys):
    raw, log = write_pilot(70)
    start = align_so_far(raw, log, trigger="go")
    whole = vk.plan(raw, start, memory=3, order=2, mutual=0.1)
    text = output(capsys, "check", "pilot.toml", "--so-far", "--mutual", "0.1")
    left = float(text.split(" more minutes")[0].split()[-1])
    assert left + 0.9 == pytest.approx(whole.minutes_needed.value, rel=0.25)
    assert "Time enough" in output(capsys, "check", "pilot.toml", "--so-far", "--mutual", "1")
    # This mutual response leaves the mean response to each input as it was.
    write_pilot(70, sizes=(1.5, 1.5), mutual=1.0)
    text = output(capsys, "check", "pilot.toml", "--so-far", "--mutual", "0.1")
    assert float(text.split(" more minutes")[0].split()[-1]) == pytest.approx(left, rel=0.15)
    assert text.count("p = ") == 2


def write_study(exceptions="", subjects=("01", "02", "03")):
    for number, subject in enumerate(subjects):
        write_run(Path(f"s{subject}"), small_system(), random_run(number), seed=number)
    Path("study.toml").write_text(quick(STUDY) + exceptions)
    return Path("study.toml").resolve()


def configs(path):
    return {one.subject: one.config() for one in find_visits(read_config(path, StudyConfig))}


def test_one_subject_can_have_other_keys_and_files():
    path = write_study(
        """
        [cleaning]
        h_freq = 20
        ica = "ica/{subject}-ica.fif"
        montage = "{subject}.sfp"
        [subjects.sub-02]
        Cleaning = { bads = ["Cz"], ica = "none" }
        [subjects.04]
        conditions = [{ name = "flash", runs = [{ recording = "odd.fif", log = "s01.tsv" }] }]
        """
    )
    for name in ("odd.fif", "03.sfp"):
        Path(name).touch()
    found = configs(path)
    assert [one.cleaning.bads for one in found.values()] == [[], ["Cz"], [], []]
    assert (found["02"].cleaning.h_freq, found["02"].cleaning.ica) == (20, None)
    assert found["03"].cleaning.ica == path.parent / "ica/03-ica.fif"
    assert found["03"].cleaning.montage == path.parent / "03.sfp"
    assert found["04"].conditions[0].runs[0].recording.name == "odd.fif"
    assert str(path.parent) not in str(read_config(path, StudyConfig).settings())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('3.cleaning.bads = ["Cz"]', r"subject in \[subjects\] '3'. Did you mean '03'"),
        ('03.cleaning.bad = ["Cz"]', r"(?s)subjects.03.*Did you mean 'bads'"),
        ('03.cleaning.icaa = "none"', "Did you mean 'ica'"),
        ('03.clean.bads = ["Cz"]', "Did you mean 'cleaning'"),
        ('03.out = "other"', "cannot differ by subject"),
        ("03.cleaning = 3", "table of keys"),
        ('03.conditions = [{ name = "flush" }]', "Did you mean 'flash'"),
    ],
)
def test_a_slip_in_an_exception_is_refused(line, message):
    with pytest.raises(vk.InputError, match=message):
        configs(write_study(f"[subjects]\n{line}", subjects=["03"]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_renamed_inputs_are_averaged_by_their_new_names():
    path = write_study(
        """
        [log]
        rename = { a = "weak", b = "fellow" }
        [subjects.02]
        log.rename = { a = "fellow", b = "weak" }
        """,
        subjects=("01", "02"),
    )
    log = read_tsv("s02.tsv")  # so the system's first input is this subject's b
    log.assign(a=log.b, b=log.a).to_csv("s02.tsv", sep="\t", index=False)
    result = vk.run_study(path, n_jobs=1)
    assert not result.failed
    assert "02 had settings of their own for log.rename" in (result.out / "report.html").read_text()
    (average,) = map(vk.read_kernels, result.out.glob("*.h5"))
    stimulus = random_run(0)
    first = vk.fit_kernels(mne.io.read_raw("s01_raw.fif"), stimulus, memory=2, order=2)
    assert average.names == ("fellow", "weak")
    for new, old in {"weak(0)": "a(0)", "fellow(0) x weak(1)": "a(1) x b(0)"}.items():
        np.testing.assert_allclose(average[new].data, first[old].data, atol=2e-8)


def test_check_tries_every_subject_of_a_study(capsys):
    write_study()
    assert "all 3 can be analysed" in output(capsys, "check", "study.toml")
    assert "vepkernels study" in output(capsys, "run", "study.toml", status=1)
    write_study('[subjects]\n02.cleaning.bads = ["T7"]\n04.log.rename.a = "c"', ["03", "04", "05"])
    Path("s01.tsv").unlink()
    text = output(capsys, "check", "study.toml", status=1)
    assert "sub-01: would fail. There is no file" in text
    assert "sub-03: flash, 312 steps" in text
    assert "2 of 5 would fail: sub-01, sub-02" in text
    assert "sub-04: the inputs c, b" in text
    assert not Path("derivatives").exists()
