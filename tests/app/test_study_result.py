"""From a study to a paper: the group as a result, its figures, and who is accounted for."""

import re
from xml.etree import ElementTree

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import vepkernels as vk
from tests.helpers.experiments import periodic_run, random_run, read_tsv, small_system, write_run
from vepkernels.app.report import page
from vepkernels.app.report.group import group_outline

COUNTED = ["sub-1", "sub-2", "sub-3"]
CONFIG = """out = "out"
report = { sensor = "Oz", brief = true, figures = "svg" }
model = { memory = 2, order = 2 }
statistics = { errors = false, cross_validation = false, interaction_test = false }
study = { subjects = [1, 2, 3, 4, 5], exclude = [5], subject_figures = false }

[[conditions]]
name = "x"
runs = { recording = "{subject}/run_raw.fif", log = "{subject}/run.tsv" }
periodic = [{ name = "y", runs = { recording = "{subject}/y_raw.fif", log = "{subject}/y.tsv" } }]
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    for number in range(1, 7):
        for name, stimulus in {"run": random_run(), "y": periodic_run()}.items():
            write_run(folder / str(number) / name, small_system(), stimulus, 3e-6, seed=number)
    (folder / "4" / "run.tsv").write_text("not a log")
    (folder / "study.toml").write_text(CONFIG)
    result = vk.run_study(folder / "study.toml", n_jobs=1)
    assert list(result.failed) == ["sub-4"]
    return result


def test_the_group_is_the_mean_of_the_subjects_whether_computed_or_reused(study):
    own = [study.subject(name).reconstructions["x"]["y"]["mutual"].data for name in "123"]
    again = vk.run_study(study.out.parent / "study.toml", n_jobs=1)
    assert "group" in again.reused
    for group in (study.group, again.group):
        assert_allclose(group.reconstructions["x"]["y"]["mutual"].data, np.mean(own, axis=0))
        assert list(group.subject_kernels["x"]) == COUNTED
    assert again.group.findings == study.group.findings
    assert {f"{name}.tsv" for name in again.group.tables} == {
        path.name for path in study.out.glob("*.tsv")
    }
    with pytest.raises(vk.InputError, match="sub-5"):
        study.subject("5")
    with pytest.raises(vk.InputError, match="no group results"):
        vk.run_study(study.out.parent / "study.toml", subjects=["1"], n_jobs=1).group  # noqa: B018


def test_figures_are_of_the_group_alone_and_say_so(study):
    figures = list(study.out.rglob("*.svg"))
    assert {path.parent for path in figures} == {study.out / "figures"}
    opening = ElementTree.parse(min(figures))
    assert "Average of 3 subjects" in {text.text for text in opening.findall(".//{*}text")}
    (figure,) = vk.plot_conditions(study.group, show=False).values()
    assert "average of 3 subjects" in figure.get_suptitle()


def test_the_report_accounts_for_everyone(study):
    report = mne.Report(verbose="error")
    vk.add_to_report(report, study.group)
    subjects, methods = report.html[-3], report.html[-1]
    for name, reason in [("4", "could not be"), ("5", "excluded"), ("6", "not among the listed")]:
        assert f"sub-{name} ({reason}" in methods
        assert re.search(f"sub-{name}</th><td>{reason}", subjects)
    shown = random_run()
    raw = mne.io.read_raw(study.out.parent / "1" / "run_raw.fif", verbose="error")
    for words in (
        "over 3 subjects",
        f"{len(shown):,} steps",
        f"in {len(set(shown.trials))} trials and 1 run, and all had the same sequence",
        f"sampled at {raw.info['sfreq']:g} Hz",
        f"took {len(raw.pick('eeg').ch_names)} sensors",
    ):
        assert words in methods


def test_each_subject_stands_beside_the_average(study, monkeypatch):
    group, figures = study.group, []
    scores = read_tsv(study.out / "subjects_scores.tsv").query("ch_name == 'Oz'")["r"]
    assert f"own r at Oz is {scores.min():.2f} to {scores.max():.2f}" in " ".join(group.findings)
    whole = group.config.report.model_copy(update={"brief": False})
    monkeypatch.setattr(group, "config", group.config.model_copy(update={"report": whole}))
    monkeypatch.setattr(page, "closed", lambda figure: figures.append(figure) or figure)
    page.Page("").add("Each subject", group_outline(group)["Each subject"])
    _, mutual, r = figures[0].axes
    cycle = group.reconstructions["x"]["y"].stimulus
    files = sorted(study.out.glob("sub-*/eeg/*kernels.h5"))
    own = [vk.read_kernels(path).reconstruct(cycle)["mutual"].get_data("Oz")[0] for path in files]
    drawn = [line.get_ydata() for line in mutual.lines]
    assert_allclose(drawn, 1e6 * np.array([*own, np.mean(own, axis=0)]), atol=1e-9)
    assert_allclose(r.lines[0].get_ydata(), scores)
    assert r.lines[1].get_ydata()[0] > scores.max()  # which is why both are shown
