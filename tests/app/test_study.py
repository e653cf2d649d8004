"""Studies by path pattern: resuming, failures, processes and clusters."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest

import vepkernels as vk
from tests.helpers.experiments import quick, random_run, small_system, snapshot, write_run
from tests.helpers.systems import make_raw
from vepkernels.app.cli import main
from vepkernels.app.config.reading import read_config, validated
from vepkernels.app.config.schema import Config
from vepkernels.app.config.study import StudyConfig
from vepkernels.app.study import workers
from vepkernels.app.study.discovery import find_visits
from vepkernels.app.study.fingerprint import code_digest, fingerprint

STUDY = [sys.executable, "-m", "vepkernels", "study"]
SUBJECTS = ["sub-anna", "sub-ben", "sub-cleo"]
CONFIG = quick("""out = "out"
[model]
memory = 2
order = 2

[[conditions]]
name = "x"
runs = { recording = "{subject}/run{run}_raw.fif", log = "{subject}/run{run}.tsv" }
""")


def write_study(folder):
    for number, name in enumerate(SUBJECTS):
        for run in range(1 + (number == 0)):
            stem = folder / name.removeprefix("sub-") / f"run{run}"
            write_run(stem, small_system(number), random_run(run), bads=["Fz"] * (number == 1))
    (folder / "study.toml").write_text(CONFIG)
    return folder / "study.toml"


@pytest.fixture
def config(tmp_path):
    return write_study(tmp_path)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return vk.run_study(write_study(tmp_path_factory.mktemp("serial")), n_jobs=1)


def assert_same(result, expected):
    assert result.failed == {} and snapshot(result.out).keys() == snapshot(expected.out).keys()
    pd.testing.assert_frame_equal(result.to_data_frame(), expected.to_data_frame(), atol=1e-15)
    for path in expected.out.rglob("*kernels.h5"):
        found = vk.read_kernels(result.out / path.relative_to(expected.out)).to_data_frame()
        pd.testing.assert_frame_equal(found, vk.read_kernels(path).to_data_frame(), atol=1e-17)


def test_each_subject_gets_derivatives_and_the_group_their_mean(serial):
    assert serial.computed == [*SUBJECTS, "group"]
    anna = vk.read_kernels(serial.out / "sub-anna/eeg/sub-anna_desc-x_kernels.h5")
    assert anna.n_steps == 2 * 8 * 39 and small_system(0).error(anna).max() < 0.01
    mean = small_system(0)
    mean.kernels = np.mean([small_system(n).kernels for n in range(3)], axis=0)
    mean.kernels[0] = np.mean([small_system(n).kernels[0] for n in (0, 2)], axis=0)
    assert mean.error(vk.read_kernels(serial.out / "x-kernels.h5")).max() < 0.01
    table = serial.to_data_frame()
    assert not table.duplicated(["subject", "condition", "coding", "group", "ch_name"]).any()
    assert table.groupby("subject")["ch_name"].nunique().tolist() == [6, 5, 6]


def test_only_what_changed_is_recomputed(config):
    out = vk.run_study(config, n_jobs=1).out
    before = snapshot(out)
    assert vk.run_study(config, n_jobs=1).computed == []
    (config.parent / "ben/run0.tsv").touch()
    assert vk.run_study(config, n_jobs=1).computed == ["sub-ben", "group"]
    rewritten = {name for name, time in snapshot(out).items() if time != before[name]}
    assert {name.split("/")[0] for name in rewritten if "/" in name} == {"sub-ben"}
    assert "report.html" in rewritten

    config.write_text(f'{CONFIG}[study]\nexclude = ["sub-cleo"]')
    assert vk.run_study(config, n_jobs=1).computed == ["group"]
    (out / "sub-anna/eeg/sub-anna_report.html").unlink()
    assert vk.run_study(config, subjects=["anna", "ben"], n_jobs=1).computed == ["sub-anna"]
    config.write_text(CONFIG.replace("order = 2", "order = 1"))
    assert vk.run_study(config, subjects="ben", n_jobs=1).computed == ["sub-ben"]


def test_each_subject_has_an_ica_of_their_own(config):
    config.write_text('cleaning.ica = "{subject}/eyes-ica.fif"\n' + CONFIG)
    visits = find_visits(read_config(config, StudyConfig))
    found = [visit.settings["cleaning"]["ica"] for visit in visits]
    assert found == [str(config.parent / visit.subject / "eyes-ica.fif") for visit in visits]


def test_any_change_of_the_code_makes_results_out_of_date(config, monkeypatch, tmp_path):
    assert vk.run_study(config, subjects="ben", n_jobs=1).computed == ["sub-ben"]
    monkeypatch.setattr("vepkernels.app.study.fingerprint.code_digest", lambda: "later")
    assert vk.run_study(config, subjects="ben", n_jobs=1).computed == ["sub-ben"]
    (source := tmp_path / "package/core/a.py").parent.mkdir(parents=True)
    digests = []
    for text in (b"a = 1\n", b"a = 1\r\n", b"a = 2\n"):
        source.write_bytes(text)
        digests.append(code_digest.__wrapped__(tmp_path / "package"))
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    ("memory", "asked", "message"),
    [
        ("2", 'slices = ["K2.2"]', "was not fitted"),
        ('"auto"', "slices = [{ figur = [0] }]", "figur"),
        ("2", 'waveforms = ["mutal"]', "Did you mean 'mutual'"),
        ("2", 'slices = ["K1", "K2.1"]', "at least 8 cluster tests"),
    ],
)
def test_a_slip_in_the_groups_tests_is_refused_before_any_subject(
    config, monkeypatch, memory, asked, message
):
    monkeypatch.setattr("vepkernels.app.study.rehearsal.MOST_QUESTIONS", 7)
    (config.parent / "people.csv").write_text("id,age\nanna,20\nben,30\ncleo,35\n")
    people = '[study]\nparticipants = "people.csv"\ncovariates = ["age"]\n'
    config.write_text(CONFIG.replace("memory = 2", f"memory = {memory}") + people + asked)
    with pytest.raises(vk.InputError, match=message):
        vk.run_study(config, n_jobs=1)
    assert not (config.parent / "out").exists()


def test_a_broken_file_is_reported_at_the_end_and_stops_no_other(config, capsys):
    recording = config.parent / "anna/run1_raw.fif"
    recording.write_bytes(recording.read_bytes()[:300])
    assert main(["study", str(config), "--jobs=1"]) == 1
    said = capsys.readouterr()
    assert "Computed: sub-ben, sub-cleo, group" in said.out
    assert said.err.splitlines()[-1].startswith("Error: sub-anna:") and "run1_raw.fif" in said.err
    page = (config.parent / "out/report.html").read_text(encoding="utf-8")
    assert "sub-anna is left out of the group" in page and "over 2 subjects" in page
    assert str(config.parent) not in page + (config.parent / "out/results.json").read_text("utf-8")


def test_a_failure_does_not_tell_where_recordings_outside_the_studys_folder_lie(config):
    (config.parent / "anna/run1_raw.fif").write_bytes(b"damaged")
    elsewhere = config.parent / "analysis/study.toml"
    elsewhere.parent.mkdir()
    elsewhere.write_text(CONFIG.replace('"{subject}', f'"{config.parent.as_posix()}/{{subject}}'))
    result = vk.run_study(elsewhere, n_jobs=1)
    for text in ((result.out / "results.json").read_text("utf-8"), result._repr_html_()):
        assert "run1_raw.fif" in text and config.parent.name not in text


def test_a_subject_at_another_rate_joins_the_group_at_the_lower_one(config):
    other = type(small_system())(memory=2, order=2, n_channels=6, n_points=8)
    write_run(config.parent / "cleo/run0", other, random_run())
    result = vk.run_study(config, n_jobs=1)
    assert result.computed == [*SUBJECTS, "group"]
    assert vk.read_kernels(result.out / "x-kernels.h5").info["sfreq"] == pytest.approx(50)
    assert "sub-cleo were brought to the lowest, 50 Hz" in result._repr_html_()


def test_a_recording_filed_under_two_subjects_counts_once(config, serial):
    shutil.copytree(config.parent / "cleo", config.parent / "dora")
    result = vk.run_study(config, n_jobs=1)
    assert "sub-dora has the same data as sub-cleo" in result._repr_html_()
    pd.testing.assert_frame_equal(result.to_data_frame(), serial.to_data_frame(), atol=1e-15)
    found, expected = (vk.read_kernels(r.out / "x-kernels.h5") for r in (result, serial))
    pd.testing.assert_frame_equal(found.to_data_frame(), expected.to_data_frame(), atol=1e-17)


def test_a_filtered_copy_under_another_name_is_warned_of_and_kept(config):
    for seed, name in enumerate(["anna", "ben", "cleo"]):
        path = config.parent / name / "run0_raw.fif"
        raw = make_raw(1e-6 * np.random.default_rng(seed % 2).standard_normal((2, 7000)), 200.0)
        (raw.filter(1, 40) if seed == 2 else raw).save(path, overwrite=True)
        log = pd.read_csv(path.with_name("run0.tsv"), sep="\t")
        log.assign(onset=log.onset + 2.5).to_csv(path.with_name("run0.tsv"), sep="\t", index=False)
    (config.parent / "anna/run1_raw.fif").unlink()
    (config.parent / "anna/run1.tsv").unlink()
    result = vk.run_study(config, n_jobs=1)
    assert "look alike in sub-cleo and sub-anna" in result._repr_html_()
    assert set(result.to_data_frame()["subject"]) == {"sub-anna", "sub-ben", "sub-cleo"}


def test_damaged_results_and_a_killed_runs_scratch_are_noticed(config):
    out = vk.run_study(config, n_jobs=1).out
    kernels = out / "sub-ben/eeg/sub-ben_desc-x_kernels.h5"
    kernels.write_bytes(kernels.read_bytes()[::-1])
    (out / "subjects.tsv").write_text("")
    (scratch := out / "sub-anna/eeg/.unfinished-abcdefgh").mkdir()
    with pytest.warns(RuntimeWarning, match="kept as changed-1-"):
        assert vk.run_study(config, n_jobs=1).computed == ["sub-ben", "group"]
    assert not scratch.exists() and kernels.with_name(f"changed-1-{kernels.name}").exists()


@pytest.mark.parametrize("size", [10, 3 * 10**7])
def test_a_data_file_that_a_header_names_is_watched_by_content(tmp_path, size):
    raw = make_raw(np.zeros((1, 10)), 100)
    mne.export.export_raw(tmp_path / "original.vhdr", raw, verbose="error")
    header, data = (
        (tmp_path / "original.vhdr").rename(tmp_path / "s.vhdr"),
        tmp_path / "original.eeg",
    )
    run = {"name": "x", "runs": [{"recording": header}]}
    settings = validated({"model": {"memory": 2}, "conditions": [run]}, Config, "")
    seen = set()
    for byte in b"aba":
        data.write_bytes(bytes(size // 2) + bytes([byte]) * (size // 2))
        os.utime(data, (0, 0))
        seen.add(fingerprint(settings))
    assert len(seen) == 2


@pytest.mark.parametrize("name", ["subjects.tsv", "group_tests.tsv", "x-kernels.h5"])
def test_a_users_file_is_never_replaced_and_stops_the_study_before_its_work(config, name):
    (out := config.parent / "out").mkdir()
    (out / name).write_text("mine")
    with pytest.raises(FileExistsError, match=name):
        vk.run_study(config, n_jobs=1, overwrite=True)
    assert [path.read_text() for path in out.iterdir()] == ["mine"]


def test_the_results_of_another_command_are_not_replaced_unasked(config):
    (config.parent / "out").mkdir()
    (config.parent / "out/report.html").write_text("mine")
    with pytest.raises(FileExistsError):
        vk.run_study(config, n_jobs=1)
    with pytest.raises(vk.InputError, match="Did you mean 'anna'"):
        vk.run_study(config, subjects=["ana"])


def test_subjects_keep_their_names_in_any_script(config):
    for old, new in {"anna": "राम", "ben": "रम", "cleo": "Zoe\u0308 B"}.items():
        (config.parent / old).rename(config.parent / new)
    names = {visit.name for visit in find_visits(read_config(config, StudyConfig))}
    assert names == {"sub-राम", "sub-रम", "sub-ZoëB"}


def test_joblib_gives_the_same(config, serial):
    assert_same(vk.run_study(config, n_jobs=2), serial)


def test_a_visit_that_kills_its_process_stops_no_other(config, monkeypatch):
    def fatal(visit, fingerprint):
        from vepkernels.app.study.workers import analyse_visit  # the worker's own is unpatched

        return os._exit(1) if visit.name == "sub-anna" else analyse_visit(visit, fingerprint)

    monkeypatch.setattr(workers, "analyse_visit", fatal)
    result = vk.run_study(config, n_jobs=2)
    assert result.computed == ["sub-ben", "sub-cleo", "group"]
    assert "process died" in result.failed["sub-anna"]


@pytest.fixture
def slow_config(config):
    """Whole reports take long enough to write that a kill finds one unfinished."""
    config.write_text(CONFIG.replace("brief = true", ""))
    return config


def soon(find, seconds=120):
    """Return what ``find`` does, as soon as that is anything."""
    for _ in range(100 * seconds):
        if found := find():
            return found
        time.sleep(0.01)
    raise TimeoutError


def wait_for_writing(out):
    return soon(lambda: next(out.glob("sub-*/eeg/.unfinished-*"), None))


@pytest.mark.usefixtures("slow_config")
def test_a_killed_run_leaves_nothing_half_written_or_running_and_carries_on(config, serial):
    out = config.parent / "out"
    psutil = pytest.importorskip("psutil")
    with subprocess.Popen([*STUDY, config, "--jobs=2"]) as process:
        scratch = wait_for_writing(out)
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()

    def has_ended(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    assert len(children) >= 2 and soon(lambda: all(map(has_ended, children)), seconds=20)
    assert list(scratch.parent.iterdir()) == [scratch]
    config.write_text(CONFIG)
    assert_same(vk.run_study(config, n_jobs=1), serial)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.usefixtures("slow_config")
def test_a_dask_cluster_gives_the_same_when_a_worker_is_killed(config, serial):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, silence_logs=50, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            wait_for_writing(config.parent / "out")
            killed.append(next(name for name, tasks in client.processing().items() if tasks))
            os.kill(pids[killed[0]], getattr(signal, "SIGKILL", signal.SIGTERM))

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        result = vk.run_study(config, client=client)
        killer.join()
        assert killed[0] not in client.run(os.getpid)
        assert_same(result, serial)


def test_the_manuals_three_commands_run_a_study_on_a_cluster(config, serial, tmp_path):
    pytest.importorskip("distributed")
    written = tmp_path / "scheduler.json"
    with ExitStack() as running:

        def dask(*words):
            command = [sys.executable, "-m", "dask", *words, "--host=127.0.0.1", "--no-dashboard"]
            process = running.enter_context(subprocess.Popen(command, cwd=tmp_path))
            running.callback(process.kill)

        def address():
            with suppress(OSError, ValueError):
                return json.loads(written.read_text())["address"]

        local = "--dashboard-address=127.0.0.1:0"
        dask("scheduler", "--port=0", local, f"--scheduler-file={written}")
        dask("worker", soon(address), "--nthreads=1", "--no-nanny", local)
        subprocess.run([*STUDY, config, "--scheduler", address()], check=True, timeout=300)
    found = (vk.read_kernels(out / "x-kernels.h5") for out in (tmp_path / "out", serial.out))
    pd.testing.assert_frame_equal(*(one.to_data_frame() for one in found), atol=1e-17)


def test_a_worker_with_other_code_computes_nothing():
    pytest.importorskip("distributed")
    [(name, problem)] = workers._unless_begun(None, "older", (SimpleNamespace(name="a"), ""), "")
    assert name == "a" and "another vepkernels" in problem


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_visit_that_kills_its_dask_worker_fails_no_other(monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")

    def fatal(visit, fingerprint):
        if visit.name == "guilty":
            (tmp_path / str(os.getpid())).touch()
            time.sleep(0.3)  # until the others wait on this worker too
            os._exit(1)
        time.sleep(0.5)
        return visit.name, ""

    monkeypatch.setattr(workers, "analyse_visit", fatal)
    jobs = [(SimpleNamespace(name=name), "") for name in ("guilty", "innocent")]
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with (
        # Left to this, Dask would give up the worker while it restarts.
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "0.2s"}),
        distributed.LocalCluster(n_workers=1, silence_logs=50, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        outcomes = dict(workers.on_cluster(jobs, client))
    assert outcomes["innocent"] == "" and "process died" in outcomes["guilty"]
    assert len(list(tmp_path.iterdir())) == 2  # Dask alone would let it kill four workers


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_cluster_without_workers_is_waited_for_neither_in_silence_nor_for_ever(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_LOOK_EVERY", 0.01)
    monkeypatch.setattr(workers, "_LOOKS_TO_STOP", 20)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        distributed.Client(cluster) as client,
        pytest.warns(RuntimeWarning, match="has no worker"),
        pytest.raises(vk.InputError, match="no worker for an hour"),
    ):
        list(workers.on_cluster([(SimpleNamespace(name="a"), "")], client))
