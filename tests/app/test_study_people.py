"""Groups of people and covariates in a study, and its table of measures by subject."""

import json
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import vepkernels as vk
from tests.helpers.experiments import (
    STEP,
    periodic_run,
    random_run,
    read_tsv,
    small_system,
    write_run,
)
from vepkernels.app.config.reading import read_config
from vepkernels.app.config.study import StudyConfig, StudyOptions
from vepkernels.app.report.findings.group import group_findings
from vepkernels.app.study import questions
from vepkernels.app.study.discovery import find_visits
from vepkernels.app.study.group import analyse_group
from vepkernels.app.study.people import read_people
from vepkernels.app.study.questions import holm
from vepkernels.app.study.results import PooledTests
from vepkernels.app.study.stored import StoredStudy

GAINS = [1.0, 0.3, 1.1, 0.35, 0.9, 0.25, 1.05, 0.4]
CONFIG = """out = "out"
report = { sensor = "Oz", brief = true }
model = { memory = 2, order = 2 }
statistics = { errors = false, cross_validation = false }
peaks = { windows = { P50 = [0.0, 0.16] }, groups = "mutual" }

[study]
participants = "people.csv"
groups = "diagnosis"
covariates = ["dose", "shoe"]
waveforms = "mutual"
slices = [{ a = [0] }]

[[conditions]]
name = "x"
runs = { recording = "{subject}/run_raw.fif", log = "{subject}/run.tsv" }
periodic = [{ name = "y", runs = { recording = "{subject}/y_raw.fif", log = "{subject}/y.tsv" } }]
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("people"), ["subject,diagnosis,dose,shoe"]
    for number, gain in enumerate(GAINS):
        system = small_system()
        system.kernels *= gain
        for name, stimulus in {"run": random_run(), "y": periodic_run()}.items():
            write_run(folder / f"0{number}" / name, system, stimulus, 3e-7, seed=number)
        rows.append(f"{number},{'control' if gain > 0.5 else 'patient'},{gain},{number // 2}")
    (folder / "people.csv").write_text("\n".join(rows))
    (folder / "study.toml").write_text(CONFIG)
    result = vk.run_study(folder / "study.toml", n_jobs=1)
    assert result.failed == {}
    return result


def stored(study):
    return [vk.read_kernels(path) for path in sorted(study.out.glob("sub-*/eeg/*kernels.h5"))]


def test_the_study_finds_the_difference_and_the_dose_but_not_the_shoe(study):
    table = read_tsv(study.out / "group_tests.tsv").query("response == 'y'")
    p_values = table.groupby("against")["test_p_value"].first()
    assert p_values["control minus patient"] <= 0.05 and p_values["dose"] <= 0.05 < p_values["shoe"]
    cycle = vk.Stimulus([[0, 0], [1, 1]], step=STEP, history="cyclic")
    each = [one.reconstruct(cycle) for one in stored(study)]
    expected = vk.cluster_test(each[::2], each[1::2], paired=False).to_data_frame()
    found = table.query("test == 'groups'")
    assert (
        found[["sign", "peak_sensor"]].values.tolist()
        == expected[["sign", "peak_sensor"]].values.tolist()
    )


def test_the_findings_lead_with_the_pooled_test(study):
    findings = json.loads((study.out / "results.json").read_text("utf-8"))["findings"]
    assert "There is a mutual response" in findings[0] and "8 of 8" in findings[0]
    assert any("There is a difference between control and patient" in one for one in findings)
    assert any("No correlation with shoe" in one for one in findings)
    subjects = read_tsv(study.out / "subjects.tsv")
    assert (subjects["interaction_p"] <= 0.05).all() and subjects["dose"].tolist() == GAINS


def test_the_table_of_measures_holds_each_subjects_own(study):
    table = read_tsv(study.out / "subjects_measures.tsv")
    assert not table.duplicated(["subject", "response", "waveform", "ch_name", "name"]).any()
    assert table.groupby("subject")["cohort"].first().tolist() == ["control", "patient"] * 4
    cycle = vk.Stimulus([[0, 0], [1, 1]], step=STEP, history="cyclic")
    waves = np.array([k.reconstruct(cycle)["mutual"].get_data("Oz")[0] for k in stored(study)])
    mutual = table.query("waveform == 'mutual'")
    first = mutual[np.isclose(mutual["frequency"], 0.5 / STEP)]
    expected = 2 * np.fft.rfft(waves)[:, 1] / waves.shape[1]
    np.testing.assert_allclose(first["real"] + 1j * first["imaginary"], expected, rtol=1e-6)
    assert len(mutual.query("name == 'P50'")) == len(GAINS)

    group = read_tsv(study.out / "harmonics.tsv").query("ch_name == 'Oz'")
    for waveform in ("mutual", "measured"):
        own = table[(table["waveform"] == waveform) & np.isclose(table["frequency"], 0.5 / STEP)]
        mean = group[(group["group"] == waveform) & np.isclose(group["frequency"], 0.5 / STEP)]
        assert mean["real"].item() == pytest.approx(own["real"].mean(), rel=1e-4)
        values = (own["real"] + 1j * own["imaginary"]).to_numpy()
        along = (values * np.exp(-1j * np.angle(values.mean()))).real
        assert mean["standard_error"].item() == pytest.approx(stats.sem(along), rel=1e-3)


def test_the_groups_peaks_have_errors_across_the_subjects(study):
    peak = read_tsv(study.out / "named_peaks.tsv").query("ch_name == 'Oz' and response.isna()")
    waves = np.array([k.get_slice({"a": (0,)}).get_data("Oz")[0] for k in stored(study)])
    at_peak = waves[:, round(peak["latency"].iloc[0] * 5 / STEP)]
    assert peak["amplitude"].iloc[0] == pytest.approx(at_peak.mean(), rel=1e-6)
    assert peak["amplitude_error"].iloc[0] == pytest.approx(stats.sem(at_peak), rel=0.1)


def test_weak_evidence_in_every_subject_adds_up():
    p_values = [0.06, 0.1, 0.2, 0.08, 0.15, 0.3]
    expected = stats.chi2.sf(-2 * np.log(p_values).sum(), 12)
    assert PooledTests.of(p_values, [])[:3] == (pytest.approx(expected), 0, 6) and expected < 0.05


def regrouped(study, **changes):
    """The group's level again, with other keys in [study], and its subjects' stored results."""
    settings = read_config(study.out.parent / "study.toml", StudyConfig)
    settings.study = settings.study.model_copy(update=changes)
    visits = find_visits(settings)
    return settings, StoredStudy(visits), read_people(settings.study, visits), []


def test_the_subjects_doubts_and_tests_that_cannot_succeed_are_said(study):
    settings, subjects, *rest = regrouped(study, n_permutations=20, covariates=[])
    for name in ("sub-01", "sub-05"):
        subjects.indexes[name]["conditions"]["x"]["cautions"] = [f"It may be false: {name}."]
        subjects.indexes[name]["conditions"]["x"]["doubts"] = ["they collide"]
    results = analyse_group(settings, subjects, *rest)
    assert any("In 2 of 8 subjects, it may be false" in one for one in group_findings(results))
    assert any("none of the 2 tests (control minus patient) can" in one for one in results.notes)


def test_too_many_tests_are_refused(study, monkeypatch):
    monkeypatch.setattr(questions, "MOST_QUESTIONS", 6)
    with pytest.raises(vk.InputError, match="asks for 7 cluster tests"):
        analyse_group(*regrouped(study, n_permutations=2))


def test_holms_correction_by_hand():
    np.testing.assert_allclose(holm([0.04, 0.01, 0.5, 0.03]), [0.09, 0.04, 0.5, 0.09])


def people_from(tmp_path, text):
    (tmp_path / "people.csv").write_text(text, encoding="utf-8")
    options = StudyOptions(participants=tmp_path / "people.csv", groups="group", covariates="age")
    labels = ("01", "02", "03")
    return read_people(options, [SimpleNamespace(person=f"sub-{n}", subject=n) for n in labels])


@pytest.mark.parametrize(
    "text",
    [
        "participant_id\tgroup\tage\tnote\nsub-01\tPatient\t20.5\tx\nsub-02\tb\t31\nsub-03\tPatient\t4\n",
        "\ufeffID;Group;Age\r\n1;Patient;20,5\r\n3;patient ;4\r\n2;b;31\r\n9;c;old\r\n",
    ],
)
def test_tables_as_people_save_them_give_the_same(tmp_path, text):
    people = people_from(tmp_path, text)
    assert people.by_cohort(people.cohorts.index) == {
        "b": ["sub-02"],
        "Patient": ["sub-01", "sub-03"],
    }
    assert people.covariates["age"].tolist() == [20.5, 31, 4]


def test_a_subject_without_a_value_is_named(tmp_path):
    with pytest.warns(RuntimeWarning, match="gives no age for sub-02"):
        people_from(tmp_path, "id,group,age\n01,a,3\n02,b,n/a\n03,a,5\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,group,age\n01,a,3\n02,b,89+\n03,a,5\n", "row 3: The covariate age must be a number"),
        ("id,group,age\n01,a,3\n02,b,4\n1,b,5\n", "row 4: sub-01 has more than one row"),
        ("id,group,age\n01,a,3\n02,a,4\n03,a,5\n", r"into 1 group\(s\)"),
        ("id,group,ages\n01,a,3\n02,b,4\n03,a,5\n", "Did you mean 'ages'"),
        ("name,group,age\n01,a,3\n02,b,4\n", "No column names the subjects"),
        ("id,group,age\nx,a,3\ny,b,4\n", "names none of the subjects"),
    ],
)
def test_a_bad_table_is_refused_with_its_row(tmp_path, text, message):
    with pytest.raises(vk.InputError, match=message):
        people_from(tmp_path, text)


@pytest.mark.parametrize("first", [999, -1, 52])
def test_a_code_for_a_missing_covariate_is_named(tmp_path, first):
    ages = [first, 23, 29, 35, 41, 47]
    rows = "".join(f"{number},{age}\n" for number, age in enumerate(ages))
    (tmp_path / "people.csv").write_text("id,age\n" + rows)
    options = StudyOptions(participants=tmp_path / "people.csv", covariates="age")
    visits = [SimpleNamespace(person=f"sub-{n}", subject=str(n)) for n in range(6)]
    said = pytest.warns(RuntimeWarning, match=f"sub-0 the age {first}, and the others 23 to 47")
    with nullcontext() if first == 52 else said:
        assert read_people(options, visits).covariates["age"].tolist() == ages


def test_two_columns_of_labels_are_refused_for_that(tmp_path):
    with pytest.raises(vk.InputError, match="Two columns are called 'participant_id'"):
        people_from(tmp_path, "participant_id,participant_id,group,age\n01,K,a,2-3\n02,L,b,30\n")
