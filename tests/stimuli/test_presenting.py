"""The PsychoPy script, against a stand-in for the window, the keys and the trigger port."""

import importlib
import sys
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from scipy import ndimage

import vepkernels as vk

STIMULI = Path(__file__).parents[2] / "stimuli"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(STIMULI)
    yield importlib.import_module("present")
    for name in ("present", "schedule", "texture"):
        del sys.modules[name]


class Lab:
    """A 72 Hz display and a port, which remember each frame and each trigger."""

    def __init__(self, monkeypatch, escape_at=None, drop_at=None):
        self.frames, self.triggers, self.waiting, self.drawn = [], [], [], None
        self.time, self.drop_at = 100.0, drop_at
        port = SimpleNamespace(setData=lambda code: self.triggers.append((self.time, code)))
        self.parallel = SimpleNamespace(ParallelPort=lambda address: port)
        self.event = SimpleNamespace(
            waitKeys=lambda keyList: ["space"],
            getKeys=lambda keyList: keyList * (len(self.frames) == escape_at),
        )
        self.visual = SimpleNamespace(
            Window=lambda **_: self,
            Circle=lambda *_, **__: SimpleNamespace(draw=lambda: None),
            ImageStim=lambda _, image, **__: SimpleNamespace(
                draw=lambda: setattr(self, "drawn", image)
            ),
        )
        monkeypatch.setitem(sys.modules, "psychopy", self)

    def getActualFrameRate(self):
        return 72.0

    def callOnFlip(self, function, *arguments):
        self.waiting.append((function, arguments))

    def flip(self):
        self.time += (2 if len(self.frames) == self.drop_at else 1) / 72
        self.frames.append((self.time, self.drawn))
        for function, arguments in self.waiting:
            function(*arguments)
        self.waiting, self.drawn = [], None
        return self.time

    def close(self):
        pass


def present(script, log, out, *more):
    script.main([str(STIMULI / log), str(out), "--pixels-per-degree=10", "--port=0x378", *more])
    return vk.read_stimulus_log(out)


def test_textures(script):
    plain, gapped = script.make_textures(20), script.make_textures(20, gap=0.25)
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


def test_the_log_and_triggers_tell_what_was_on_the_screen(script, monkeypatch, tmp_path, capsys):
    lab = Lab(monkeypatch)
    shown = present(script, "m_sequence.csv", tmp_path / "shown.csv")
    assert "Warning" not in capsys.readouterr().out
    planned = vk.read_stimulus_log(STIMULI / "m_sequence.csv")
    np.testing.assert_array_equal(shown.states, planned.states)
    np.testing.assert_array_equal(shown.trials, planned.trials)
    np.testing.assert_allclose(shown.onsets - shown.onsets[0], planned.onsets, atol=1e-5)

    times, images = zip(*lab.frames, strict=True)
    textures = script.make_textures(10)
    assert sum(image is not None for image in images) == 36 * len(shown)
    for frame, state in zip(np.searchsorted(times, shown.onsets - 1e-4), shown.states, strict=True):
        assert all(image is images[frame] for image in images[frame : frame + 36])
        assert np.array_equal(images[frame], textures[tuple(state)])

    assert [code for _, code in lab.triggers] == [0] + [1, 0] * 24
    line = np.zeros((1, 432 * 860))
    for time, code in lab.triggers:
        line[0, round(432 * (time - 100)) :] = code
    raw = mne.io.RawArray(line, mne.create_info(["STI"], 432, "stim"))
    aligned = vk.align(raw, shown, trigger=1)
    np.testing.assert_allclose(aligned.onsets, shown.onsets - 100, atol=1 / 432)


def test_escape_keeps_the_whole_steps(script, monkeypatch, tmp_path):
    lab = Lab(monkeypatch, escape_at=1 + 144 + 5 * 36 + 10)  # after the wait and the lead-in
    assert len(present(script, "periodic_both.csv", tmp_path / "shown.tsv")) == 5
    assert lab.triggers[-1][1] == 0


def test_a_dropped_frame_is_logged_and_reported(script, monkeypatch, tmp_path, capsys):
    Lab(monkeypatch, drop_at=200)
    shown = present(script, "periodic_both.csv", tmp_path / "shown.csv")
    assert np.rint(72 * np.diff(shown.onsets[:4])).tolist() == [36, 37, 36]
    assert "1 step(s) had the wrong length" in capsys.readouterr().out


def test_refusals(script, monkeypatch, tmp_path, capsys):
    lab, out = Lab(monkeypatch), tmp_path / "shown.csv"

    def refusal(*more):
        with pytest.raises(SystemExit):
            present(script, "m_sequence.csv", out, *more)
        assert not lab.frames
        return capsys.readouterr().err

    assert "37.50 frames" in refusal("--display-rate=75")
    assert "contrast" in refusal("--contrast=90")
    lab.parallel.ParallelPort = None  # as PsychoPy leaves it on Windows without a driver
    assert "no parallel port driver" in refusal()
    out.write_text("mine")
    assert "exists" in refusal()
    assert out.read_text() == "mine"
