"""The PsychoPy script, against a stand-in for the window, the keys and the trigger port."""

import ast
import os
import runpy
import sys
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import vepkernels as vk
from tests.stimuli.lab import STIMULI, Lab
from vepkernels.app.config.schema import Config
from vepkernels.stimulus.logs.write import write_stimulus_log

PORT = "--port=0x378"
make_textures = runpy.run_path(str(STIMULI / "texture.py"))["make_textures"]


def present(lab, log, out, *more, **modules):
    lab.run([STIMULI / log, out, "--pixels-per-degree=10", PORT, *more], **modules)
    return vk.read_stimulus_log(
        out, graded=True, inputs=out.read_text("utf-8").split()[0].replace("\t", ",").split(",")[2:]
    )


def written(folder, rows, header="onset,trial,a,b", step=1 / 60):
    """A log with a trial for each list of rows."""
    lines = [
        f"{trial + at * step},{trial + 1},{row}"
        for trial, own in enumerate(rows)
        for at, row in enumerate(own)
    ]
    (folder / "log.csv").write_text("\n".join([header, *lines]))
    return folder / "log.csv"


def test_textures():
    plain, gapped = make_textures(20), make_textures(20, gap=0.25)
    y, x = (np.mgrid[:400, :400] - 199.5) / 20
    distance = np.min([np.hypot(x - a, y - b) for a in (-6, 0, 6) for b in (-6, 0, 6)], axis=0)
    disks, rings = distance <= 2, (distance > 2) & (distance <= 2.25)
    assert ndimage.label(disks)[1] == 9
    bars = plain[0, 0][:, 0]
    assert (bars[::2] == bars[1::2]).all() and np.diff(bars[::2]).all()  # 6 minutes of arc
    assert (bars.mean(), np.abs(bars).max()) == pytest.approx((0, 0.9))
    for (figure, background), image in plain.items():
        inside = bars[None, :] if figure else bars[:, None]
        outside = bars[None, ::-1] if background else bars[:, None]  # turned the other way
        np.testing.assert_array_equal(image, np.where(disks, inside, outside))
        np.testing.assert_array_equal(gapped[figure, background], np.where(rings, 0, image))


def test_the_papers_run(tmp_path, capsys):
    lab = Lab(72, size=200)
    shown = present(lab, "m_sequence.csv", tmp_path / "shown.csv")
    assert "Warning" not in capsys.readouterr().out
    planned = vk.read_stimulus_log(STIMULI / "m_sequence.csv")
    np.testing.assert_array_equal(shown.states, planned.states)
    np.testing.assert_array_equal(shown.trials, planned.trials)
    np.testing.assert_allclose(shown.onsets - shown.onsets[0], planned.onsets, atol=1e-5)

    textures = {key: np.rint(127.5 * (image + 1)) for key, image in make_textures(10).items()}
    assert sum(frame is not lab.frames[0] for frame in lab.frames) == 36 * len(shown)
    for at, state in zip(
        np.searchsorted(lab.times, shown.onsets - 1e-4), shown.states, strict=True
    ):
        assert all(frame is lab.frames[at] for frame in lab.frames[at : at + 36])
        assert np.array_equal(lab.frames[at], textures[tuple(state)])
    times, codes = np.transpose(lab.triggers[1:])
    assert codes.tolist() == [1, 0] * 24
    np.testing.assert_allclose(times, (shown.onsets[::67, None] + [0, 1 / 72]).ravel(), atol=1e-5)


def test_a_field_of_an_odd_number_of_pixels_lies_on_the_screens(tmp_path):
    lab = Lab(72, escape_at=150)
    lab.run([STIMULI / "m_sequence.csv", tmp_path / "a.csv", "--pixels-per-degree=10.05", PORT])
    texture = make_textures(10.05)[
        tuple(vk.read_stimulus_log(STIMULI / "m_sequence.csv").states[0])
    ]
    np.testing.assert_array_equal(lab.frames[146][19:220, 19:220], np.rint(127.5 * (texture + 1)))


def test_escape_keeps_the_whole_steps(tmp_path):
    lab = Lab(72, escape_at=1 + 144 + 5 * 36 + 10)  # after the wait and the lead-in
    assert len(present(lab, "periodic_both.csv", tmp_path / "shown.tsv")) == 5
    assert lab.triggers[-1][1] == 0


def test_escape_before_the_first_step_leaves_no_file(tmp_path):
    with pytest.raises(FileNotFoundError):
        present(Lab(72, escape_at=10), "periodic_both.csv", tmp_path / "shown.tsv")
    assert not list(tmp_path.iterdir())


def test_a_dropped_frame_is_logged_and_reported(tmp_path, capsys):
    lab = Lab(72, dropped=[200], escape_at=400)
    shown = present(lab, "periodic_both.csv", tmp_path / "shown.csv")
    assert np.rint(72 * np.diff(shown.onsets[:4])).tolist() == [36, 37, 36]
    assert "1 step(s) had the wrong length" in capsys.readouterr().out


def test_breaks_come_between_trials(tmp_path):
    lab, log = Lab(), written(tmp_path, 4 * [["0,1", "1,0"]])
    shown = present(lab, log, tmp_path / "shown.csv", "--break-every=2")
    assert len(lab.waits) == 2  # before the first trial and the third
    np.testing.assert_allclose(np.diff(shown.onsets[::2]), [1, 1 + 3 + 2 + 1 / 60, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("mode", "luminances"), [("flash", [0, 1 / 3, 2 / 3, 1]), ("onset", [0.75, 0.5, 0.25, 0])]
)
def test_graded_levels_are_linear_in_luminance(mode, luminances, tmp_path):
    lab, log = Lab(), written(tmp_path, [["-0.5", "0.0", "0.5", "1.0"]], "onset,trial,c")
    flags = f"--layout=hemifields --mode={mode} --contrast=1 --gamma=2.2"
    shown = present(lab, log, tmp_path / "shown.csv", *flags.split())
    assert shown.states.ravel().tolist() == [-0.5, 0, 0.5, 1]
    light = (np.array(lab.frames[121:125]) / 255) ** 2.2
    np.testing.assert_allclose(light[:, 125, 135], luminances, atol=0.005)
    np.testing.assert_allclose(light[:, 0, 0], 0.5, atol=0.005)  # the grey around the field
    assert tomllib.loads((tmp_path / "shown.toml").read_text())["model"]["coding"] == "Volterra"


ROWS, CODES = [["0,0", "1,0", "1,0", "0,1", "1,1"]], [1, 2, 2, 3, 4]


def test_the_lines_are_cleared_between_steps_of_one_frame(tmp_path):
    lab = Lab()
    shown = present(lab, written(tmp_path, ROWS), tmp_path / "shown.csv", "--triggers=steps")
    times, codes = np.transpose(lab.triggers[1:])
    assert (codes[::2].tolist(), codes[1::2].any()) == (CODES, False)
    np.testing.assert_allclose(times[:-1], shown.onsets[0] + np.arange(9) / 120, atol=1e-5)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals here")
def test_serial_triggers_on_a_pseudo_terminal(tmp_path):
    pytest.importorskip("serial")
    ours, theirs = os.openpty()
    try:
        port = f"--port=serial:{os.ttyname(theirs)}"
        present(Lab(), written(tmp_path, ROWS), tmp_path / "shown.csv", "--layout=patches", port)
        os.write(theirs, b"end")
        received = b""
        while not received.endswith(b"end"):
            received += os.read(ours, 100)
        assert list(received[:-3]) == [0, 1, 0, 2, 0, 2, 0, 3, 0, 4, 0]
    finally:
        os.close(ours)
        os.close(theirs)


def test_lsl_markers_against_a_stand_in(tmp_path, monkeypatch):
    lab, streams, sent = Lab(), [], []
    outlet = SimpleNamespace(push_sample=lambda sample: sent.append((lab.time, *sample)))
    pylsl = SimpleNamespace(
        StreamInfo=lambda *info: streams.append(info), StreamOutlet=lambda _: outlet
    )
    monkeypatch.setitem(sys.modules, "pylsl", pylsl)
    log = written(tmp_path, ROWS)
    shown = present(lab, log, tmp_path / "shown.csv", "--layout=patches", "--port=lsl:mine")
    assert streams == [("mine", "Markers", 1, 0, "string", "mine")]
    assert [marker for _, marker in sent] == list(map(str, CODES))
    np.testing.assert_allclose([time for time, _ in sent], shown.onsets, atol=1e-5)


def test_files_beside_the_log_are_never_replaced(tmp_path):
    (tmp_path / "shown.toml").write_text("mine")
    flags = "--port=none", "--photodiode=top-right", "--photodiode-pixels=10"
    present(Lab(), written(tmp_path, ROWS), tmp_path / "shown.csv", *flags)
    assert (tmp_path / "shown.toml").read_text() == "mine"
    condition = tomllib.loads((tmp_path / "shown-2.toml").read_text())["conditions"][0]
    assert condition["runs"][0]["trigger"] == "Photodiode"


def test_a_periodic_run_joins_the_configuration_of_the_kernels(tmp_path, capsys):
    present(Lab(72, escape_at=400), "m_sequence.csv", tmp_path / "kernels.csv")
    assert "vepkernels run" in capsys.readouterr().out
    present(Lab(72, escape_at=400), "periodic_figure.csv", tmp_path / "turning.csv")
    assert "add turning.toml to the end" in capsys.readouterr().out
    text = "".join((tmp_path / f"{name}.toml").read_text() for name in ("kernels", "turning"))
    (condition,) = Config.model_validate(tomllib.loads(text)).conditions
    assert [run.log.name for run in condition.all_runs()] == ["kernels.csv", "turning.csv"]
    assert condition.periodic[0].runs[0].trigger == [1]


def test_a_design_for_matlab_is_shown_too(tmp_path):
    planned = vk.Stimulus([[0, 1], [1, 1], [1, 0]], step=0.05, trials=[1] * 3, names=["é", "b"])
    write_stimulus_log(planned, tmp_path / "design.mat")
    shown = present(Lab(), tmp_path / "design.mat", tmp_path / "shown.csv", "--layout=patches")
    assert (shown.names, shown.states.tolist()) == (planned.names, planned.states.tolist())
    assert shown.step == pytest.approx(0.05, rel=1e-4)


def test_the_folder_suits_the_python_of_older_psychopys():
    for path in STIMULI.glob("*.py"):
        ast.parse(path.read_text("utf-8"), feature_version=(3, 8))
        assert "with (" not in path.read_text("utf-8")  # which that parser lets pass


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        (ROWS, "--display-rate=75", "1.25 frames"),
        (ROWS, "--contrast=90", "contrast"),
        (ROWS, "--mode=flash", "--mode is for these layouts"),
        (ROWS, "--layout=dartboard --rings 2 2", "share the log's 2 inputs"),
        (ROWS, "--layout=patches --field=30", "needs 300 pixels"),
        (ROWS, "--layout=patches --pixels-per-degree=900", "limits are 2 to 4096"),
        (ROWS, "--layout=hemifields --gap=25", "smaller than a pixel"),
        (ROWS, "--photodiode=top-left", "would cover the field"),
        ([["0,2", "1,0"]], "--layout=patches", "other levels than 0 and 1"),
        ([["0,1", "1,"]], "", "Line 3 of"),
        ([["0,1", "1,nan"]], "", "Line 3 of"),
    ],
)
def test_refusals(rows, flags, message, tmp_path, capsys):
    lab = Lab()
    with pytest.raises(SystemExit):
        present(lab, written(tmp_path, rows), tmp_path / "shown.csv", *flags.split())
    assert message in capsys.readouterr().err
    assert not lab.frames and not (tmp_path / "shown.csv").exists()


def test_no_port_driver_and_an_existing_log(tmp_path, capsys):
    log, out = written(tmp_path, ROWS), tmp_path / "shown.csv"
    with pytest.raises(SystemExit):  # as PsychoPy leaves it on Windows without a driver
        present(Lab(), log, out, parallel=SimpleNamespace(ParallelPort=None))
    assert "no parallel port driver" in capsys.readouterr().err
    out.write_text("mine")
    with pytest.raises(SystemExit):
        present(Lab(), log, out)
    assert "exists" in capsys.readouterr().err
    assert out.read_text() == "mine"


def test_the_files_are_whole_while_the_run_is_still_going(tmp_path):
    """What is on the disk at a frame is what a killed process leaves."""
    lab, out, left = Lab(), tmp_path / "shown.csv", {}
    show = lab.show

    def look(frame):
        show(frame)
        if len(lab.frames) == 121 + 200:  # the lead-in, and 200 steps of one long trial
            left.update({path.name: path.read_text() for path in tmp_path.glob("shown*")})

    lab.show = look
    present(lab, written(tmp_path, [["0,1", "1,1", "1,0"] * 100]), out, "--layout=hemifields")
    assert sorted(left) == ["shown.csv", "shown.toml", "shown_positions.tsv"]
    assert left["shown.csv"].endswith("\n") and out.read_text().startswith(left["shown.csv"])
    assert left["shown.csv"].count("\n") >= 200 - 60


def test_a_name_like_a_formula_stays_text_in_every_table(tmp_path):
    log = written(tmp_path, [["0,1", "1,1", "1,0"]], header="onset,trial,'=1+1,@b")
    out = tmp_path / "shown.csv"
    Lab().run([log, out, "--pixels-per-degree=10", PORT, "--layout=hemifields"])
    assert out.read_text().startswith("onset,trial,'=1+1,'@b\n")
    assert "\n'=1+1\t" in (tmp_path / "shown_positions.tsv").read_text()
    names = tomllib.loads(out.with_suffix(".toml").read_text())["conditions"][0]["runs"][0][
        "inputs"
    ]
    assert vk.read_stimulus_log(out, inputs=names).names == ("=1+1", "@b")


def test_a_retina_screen_shows_the_same_with_its_photodiode_patch(tmp_path):
    log, labs = written(tmp_path, [["0,1", "1,1", "1,0"]]), [Lab(size=400), Lab(size=400)]
    labs[1].retina = True
    for at, lab in enumerate(labs):
        present(lab, log, tmp_path / f"{at}.csv", "--layout=hemifields", "--photodiode=top-left")
    np.testing.assert_array_equal(labs[0].frames[-4:], labs[1].frames[-4:])
    assert {frame[-1, 0] for frame in labs[1].frames[-4:]} == {0, 255}
