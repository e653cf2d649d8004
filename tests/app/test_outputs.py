"""The user's files are safe, and ours are whole, private and true to every name."""

import errno
import io
import json
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vepkernels as vk
from tests.helpers.experiments import quick, random_run, small_system, write_run
from vepkernels import atomic
from vepkernels.analysis.kernels.evoked import storable
from vepkernels.app.cli import main
from vepkernels.app.participant import fitting, outputs
from vepkernels.app.participant.outputs import Folder
from vepkernels.app.participant.result_tables import read_table, write_table
from vepkernels.app.report import participant as reporting

CONFIG = """model = { memory = 2, order = 2 }
conditions = [{ name = "x", runs = { recording = "one_raw.fif", log = "one.tsv" } }]
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command, with a stand-in for the report, which is slow to draw."""
    write_run(tmp_path / "one", small_system(), random_run())
    monkeypatch.setattr(reporting, "write_report", lambda _, path: path.write_text("report"))

    def command(*flags, config=CONFIG):
        (tmp_path / "c.toml").write_text(quick(config), encoding="utf-8")
        return main(["run", str(tmp_path / "c.toml"), *flags])

    return command


def contents(folder):
    return {name: (folder / name).read_bytes() for name in atomic.files_below(folder)}


def write(folder, *names, overwrite=True):
    with Folder(folder).writing(overwrite) as (scratch, _):
        for name in names:
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(name)


@pytest.mark.parametrize("name", ["report.html", "results.json", "kept.tsv", "x-kernels.h5"])
def test_a_strangers_file_is_refused_before_the_work(run, tmp_path, capsys, monkeypatch, name):
    monkeypatch.setattr(fitting, "fit_kernels", lambda *_, **__: pytest.fail("fitted"))
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / name).write_text('{"mine": 1}')
    assert run("--overwrite") == 1
    assert f"{name} is not among the files" in capsys.readouterr().err
    assert contents(tmp_path / "results") == {name: b'{"mine": 1}'}


def test_an_input_is_kept_even_where_a_result_once_was(run, tmp_path, capsys):
    assert run() == 0
    log = (tmp_path / "one.tsv").read_bytes()
    (tmp_path / "results/kept.tsv").write_bytes(log)
    (tmp_path / "link.tsv").symlink_to(tmp_path / "results/kept.tsv")
    assert run("--overwrite", config=CONFIG.replace("one.tsv", "link.tsv")) == 1
    assert "is an input" in capsys.readouterr().err
    assert (tmp_path / "link.tsv").read_bytes() == log


def test_a_folder_of_the_first_release_is_replaced_and_only_its_files(tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    for path in (out / "a.tsv", out / "old.tsv", out / "mine.tsv", tmp_path / "above.tsv"):
        path.write_text("before")
    files = ["a.tsv", "old.tsv", "../above.tsv", str(tmp_path / "above.tsv")]
    index = {"program": "vepkernels", "version": "0.1.0", "files": files}
    (out / "results.json").write_text(json.dumps(index))
    (out / ".unfinished-ab_d1234").mkdir()
    write(out, "a.tsv", "figures/a.svg")
    assert {p.name for p in out.iterdir()} == {"a.tsv", "figures", "mine.tsv", "results.json"}
    assert (out / "a.tsv").read_text() == "a.tsv" and (tmp_path / "above.tsv").exists()
    write(out, "a.tsv")
    assert not (out / "figures").exists()


@pytest.mark.parametrize("n_moves", range(6))
def test_a_run_killed_while_its_files_move_can_be_repeated(tmp_path, monkeypatch, n_moves):
    write(tmp_path, "a", "old")
    moves, replace = iter(range(n_moves)), Path.replace
    with monkeypatch.context() as patch:
        patch.setattr(
            Path,
            "replace",
            lambda a, b: (a != b and next(moves, None) is None and sys.exit()) or replace(a, b),
        )
        patch.setattr(atomic.shutil, "rmtree", lambda *_, **__: None)
        with pytest.raises(SystemExit):
            write(tmp_path, "a", "b")
    assert Folder(tmp_path).is_intact() == (n_moves == 0)
    write(tmp_path, "b")
    assert {path.name for path in tmp_path.iterdir()} == {"b", "results.json"}


@pytest.mark.parametrize("name", ["a.tsv", "edited.tsv", "outdated.tsv", "results.json"])
@pytest.mark.parametrize("opened", ["before the work", "at the last moment"])
def test_an_open_table_leaves_the_earlier_results_whole(tmp_path, monkeypatch, name, opened):
    def as_windows(source, target):
        if tmp_path / name in (source, target) and (source != target or "before" in opened):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    write(tmp_path, "a.tsv", "b.tsv", "edited.tsv", "outdated.tsv")
    (tmp_path / "edited.tsv").write_text("an edit")
    before, replace = contents(tmp_path), Path.replace
    monkeypatch.setattr(Path, "replace", as_windows)
    with pytest.raises(PermissionError, match=f"{name} is open in another program"):
        write(tmp_path, "a.tsv", "edited.tsv", "new.tsv")
    assert contents(tmp_path) == before
    if "before" in opened:
        with pytest.raises(PermissionError):
            Folder(tmp_path).check_free(True, [name])


def test_results_are_made_in_a_folder_as_open_to_colleagues_as_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with atomic.scratch_for(tmp_path / "a") as scratch:
        assert scratch.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_damage_is_noticed_and_a_cut_index_still_tells_what_is_ours(tmp_path):
    write(tmp_path, "a")
    folder = Folder(tmp_path)
    (tmp_path / "a").write_text("b")
    assert not folder.is_intact()
    folder.index.write_text(folder.index.read_text()[:-40])
    write(tmp_path, "a")
    assert folder.is_intact()


def test_writers_of_different_files_leave_each_others_scratch(tmp_path):
    with atomic.staged_file(tmp_path / "a", False) as first:
        first.write_text("a")
        with atomic.staged_file(tmp_path / "b", False) as second:
            second.write_text("b")
    assert contents(tmp_path) == {"a": b"a", "b": b"b"}


def test_a_full_disk_gives_one_message_and_leaves_the_earlier_results(
    run, tmp_path, capsys, monkeypatch
):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert run() == 0
    before = contents(tmp_path / "results")
    monkeypatch.setattr(outputs, "write_table", fill)
    assert run("--overwrite") == 1
    assert "Error: There is no room for the results in" in capsys.readouterr().err
    assert contents(tmp_path / "results") == before


@pytest.mark.parametrize(
    ("module", "name", "status"),
    [(reporting, "write_report", 1), (outputs, "storable", 0), (outputs, "all_tables", 0)],
)
def test_no_later_failure_costs_the_kernels(
    run, tmp_path, capsys, monkeypatch, module, name, status
):
    monkeypatch.setattr(module, name, lambda *_: 1 / 0)
    assert run() == status
    assert "could not be written (ZeroDivisionError" in capsys.readouterr().err
    assert small_system().error(vk.read_kernels(tmp_path / "results/x-kernels.h5")).max() < 0.01


def test_the_demo_does_not_replace_a_configuration_of_the_users(tmp_path, capsys):
    (tmp_path / "config.toml").write_text(CONFIG)
    assert main(["demo", f"--out={tmp_path}", "--overwrite"]) == 1
    assert contents(tmp_path) == {"config.toml": CONFIG.encode()}


def test_paths_in_the_results_tell_nothing_of_the_computer(run, tmp_path, tmp_path_factory):
    far = tmp_path_factory.mktemp("jane")
    write_run(far / "one", small_system(), random_run())
    assert run(config=CONFIG.replace("one.tsv", f"{far.as_posix()}/one.tsv")) == 0
    index = Folder(tmp_path / "results").read_index()
    assert index["settings"]["out"] == "results"
    assert index["settings"]["conditions"][0]["runs"][0]["log"] == "one.tsv"
    assert not any(str(far.parent).encode() in x for x in contents(tmp_path / "results").values())


@pytest.mark.parametrize("is_asked", [False, True])
def test_personal_data_are_kept_only_when_asked(run, tmp_path, is_asked):
    raw = mne.io.read_raw(tmp_path / "one_raw.fif", preload=True).set_meas_date(1e9)
    raw.info["subject_info"] = {"his_id": "MRN-4471", "last_name": "Testperson"}
    raw.save(tmp_path / "one_raw.fif", overwrite=True)
    assert run(config=CONFIG + "[report]\npersonal_data = true\n" * is_asked) == 0
    files = contents(tmp_path / "results")
    for word in (b"MRN-4471", b"Testperson"):
        holding = {Path(name).suffix for name, held in files.items() if word in held}
        assert holding == ({".h5", ".fif"} if is_asked else set())
    info = vk.read_kernels(tmp_path / "results/x-kernels.h5").info
    assert info["meas_date"] == (raw.info["meas_date"] if is_asked else None)


def test_any_name_comes_back_from_a_fif_file(tmp_path):
    names = ["é", "Réf′", "枕", "枕叶电极一二三", "枕叶电极一二四", "a&amp;é", "Oz"]  # noqa: RUF001
    data = np.random.default_rng(0).normal(size=(len(names), 5))
    evoked = mne.EvokedArray(data, mne.create_info(names, 100.0, "eeg"), comment="фон 😀 &lt;")
    evoked.info["bads"], evoked.data[2] = ["枕"], np.nan
    mne.write_evokeds(tmp_path / "a-ave.fif", storable(evoked))
    (back,) = mne.read_evokeds(tmp_path / "a-ave.fif")
    assert (back.ch_names, back.comment, back.info["bads"]) == (names, evoked.comment, ["枕"])
    np.testing.assert_allclose(back.data, evoked.data, rtol=1e-6)


TRICKY = ["n/a", "NA", "01", "'=1", "+45 deg", "-", '"a', "a\tb", "a\nb", "a\r\nb", " a ", "'"]
NAMES = st.sampled_from(TRICKY) | st.text(
    st.characters(exclude_categories=["Cs", "Cc"]), min_size=1
)


@given(st.lists(NAMES, min_size=1, max_size=8))
def test_any_name_comes_back_from_a_table_and_is_no_formula(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.tsv"
    write_table(pd.DataFrame({"condition": names, "value": -1.0}), path)
    assert read_table(path).to_dict("list") == {"condition": names, "value": [-1.0] * len(names)}
    cells = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)["condition"]
    assert not cells.str.startswith(("=", "+", "-", "@")).any()


def test_a_console_without_the_letters_gets_their_codes(run, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert run(config=CONFIG.replace('"x"', '"图é"')) == 0
    assert "\n\\u56feé " in console.buffer.getvalue().decode("cp1252")


def test_a_result_that_was_edited_is_kept_whether_replaced_or_outdated(tmp_path):
    for number in (1, 2):
        write(tmp_path, "a.tsv", "figures/b.svg", "c.tsv")
        for name in ("a.tsv", "figures/b.svg"):
            (tmp_path / name).write_text(f"edit {number}")
        with pytest.warns(RuntimeWarning, match=f"has changed.*kept as changed-{number}-"):
            write(tmp_path, "a.tsv")
    found = contents(tmp_path)
    assert found.pop("results.json") and found.pop("a.tsv") == b"a.tsv"
    names = ("changed-{}-a.tsv", "figures/changed-{}-b.svg")
    assert found == {name.format(n): f"edit {n}".encode() for name in names for n in (1, 2)}


def test_two_runs_in_one_folder_leave_each_others_scratch(tmp_path):
    with Folder(tmp_path).writing(True) as (scratch, _):
        (scratch / "slow").write_text("slow")
        write(tmp_path, "quick")
    assert Folder(tmp_path).is_intact() and set(contents(tmp_path)) == {"slow", "results.json"}


def test_the_paper_does_not_replace_another_report(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert main(["paper", f"--out={tmp_path}", "--overwrite"]) == 1
    assert contents(tmp_path) == {"report.html": b"mine"}
