"""The simulated BIDS study, with fewer sensors than the demo gives it."""

import shutil

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.experiments import QUICK, quick, read_tsv
from vepkernels.app.config.reading import read_config
from vepkernels.app.config.study import StudyConfig
from vepkernels.app.demo.study import write_study
from vepkernels.app.participant.outputs import Folder
from vepkernels.app.study.discovery import find_visits
from vepkernels.app.study.fingerprint import fingerprint
from vepkernels.app.study.group import analyse_group, write_group
from vepkernels.app.study.people import read_people
from vepkernels.app.study.stored import StoredStudy

OCCIPITAL = {"E65", "E73", "E81", "E89"}


def run(folder, **options):
    config = write_study(folder, 6, overwrite=False, every_sensor=8, **options)
    config.write_text(quick(config.read_text()))
    result = vk.run_study(config, n_jobs=1)
    assert result.failed == {}
    return result


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run(tmp_path_factory.mktemp("bids"))


@pytest.fixture
def copy(study, tmp_path):
    ignored = shutil.ignore_patterns("derivatives", "sub-0[3-6]")
    return shutil.copytree(study.out.parents[1], tmp_path / "bids", ignore=ignored)


def test_the_group_test_finds_the_gap_effect_over_occipital_sensors(study):
    clusters = read_tsv(study.out / "clusters.tsv").query("coding == 'B01'")
    assert "doubt" in clusters
    assert clusters["p_value"].iloc[0] <= 0.05 and clusters["peak_sensor"].iloc[0] in OCCIPITAL
    assert "The waveforms differ" in (study.out / "report.html").read_text(encoding="utf-8")


def test_the_whole_group_report_draws_the_tests(study, tmp_path):
    root = shutil.copytree(study.out.parents[1], tmp_path / "bids")
    settings = read_config(root / "study.toml", StudyConfig)
    assert "Is there a mutual response?" not in (study.out / "report.html").read_text("utf-8")
    visits = find_visits(settings)
    settings.report.brief, settings.statistics.interaction_test = False, True
    people = read_people(settings.study, visits)
    write_group(analyse_group(settings, StoredStudy(visits), people, []), Folder(settings.out), "")
    page = (settings.out / "report.html").read_text(encoding="utf-8")
    assert "whether the subjects share a mutual" in page and "No Gap minus Gap" in page
    assert "control minus patient" in page and "is missing" not in page
    assert "Peaks of the slices" in page and "r with age" in page
    clusters = read_tsv(settings.out / "clusters.tsv").query("first == 'No Gap' and second.isna()")
    assert clusters["p_value"].min() <= 0.05 and OCCIPITAL & set(clusters["peak_sensor"])


def test_and_none_in_a_study_simulated_without_it(tmp_path):
    result = run(tmp_path, couplings={"No Gap": 1.0, "Gap": 1.0})
    assert read_tsv(result.out / "contrasts.tsv").query("coding == 'B01'")["p_value"].item() > 0.05


def test_bad_channels_and_positions_come_from_the_sidecars(study):
    root = study.out.parents[1]
    for subject in ("sub-01", "sub-02"):
        channels = read_tsv(root / subject / f"eeg/{subject}_task-gap_acq-mseq_channels.tsv")
        info = vk.read_kernels(study.out / subject / f"eeg/{subject}_desc-gap_kernels.h5").info
        assert set(info["bads"]) == set(channels.query("status == 'bad'")["name"]) != set()
        assert info["chs"][info.ch_names.index("E81")]["loc"][1] < -0.05


def test_a_changed_sidecar_or_data_file_outdates_its_subject_alone(copy):
    def fingerprints():
        visits = find_visits(read_config(copy / "study.toml", StudyConfig))
        return np.array([fingerprint(visit.config()) for visit in visits])

    for ending in ("channels.tsv", "events.tsv", "electrodes.tsv", "eeg.eeg"):
        before = fingerprints()
        next(copy.glob(f"sub-02/eeg/*mseq*{ending}")).touch()
        assert (fingerprints() != before).tolist() == [False, True], ending


def test_artifacts_marked_in_the_events_or_in_the_recording_are_kept(copy):
    (header,) = copy.glob("sub-01/eeg/*task-gap_acq-mseq_eeg.vhdr")
    events = header.with_name(header.name.replace("eeg.vhdr", "events.tsv"))
    bad = pd.DataFrame({"onset": [20.0], "duration": [3.0], "trial_type": ["BAD_talk"]})
    table = pd.concat([read_tsv(events).assign(trial_type="step"), bad]).sort_values("onset")
    table.to_csv(events, sep="\t", index=False, na_rep="n/a")
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as markers:
        markers.write("Mk9=Bad Interval,Userdefined,5401,216,0\n")
    raw = vk.read_recording(header, bids=True)
    assert isinstance(raw, mne.io.BaseRaw)
    spans = [(a["onset"], a["duration"]) for a in raw.annotations if a["description"] != "step"]
    assert spans == [(20, 3), (50, 2)]


def test_two_visits_of_a_subject_count_once(copy):
    for subject, sessions in {"sub-01": "ab", "sub-02": "a"}.items():
        for session in sessions:
            name, target = f"{subject}_ses-{session}", copy / subject / f"ses-{session}/eeg"
            target.mkdir(parents=True)
            for path in (copy / subject / "eeg").iterdir():
                content = path.read_bytes()
                if path.suffix in (".vhdr", ".vmrk"):
                    content = content.replace(subject.encode(), name.encode())
                (target / path.name.replace(subject, name)).write_bytes(content)
        shutil.rmtree(copy / subject / "eeg")
    text = (copy / "study.toml").read_text()
    one_condition = text[: text.index("# Without BIDS")].replace(
        "order = 2", 'order = 2\npicks = ["E81"]'
    )
    (copy / "study.toml").write_text(one_condition + QUICK)
    result = vk.run_study(copy / "study.toml", n_jobs=1)
    assert result.computed == ["sub-01_ses-a", "sub-01_ses-b", "sub-02_ses-a", "group"]

    def mutual(path):
        return vk.read_kernels(path).get_slice(((0,), (0,))).data

    each = [mutual(path) for path in result.out.glob("sub-*/ses-a/eeg/*kernels.h5")]
    np.testing.assert_allclose(mutual(result.out / "no-gap-kernels.h5"), np.mean(each, axis=0))
