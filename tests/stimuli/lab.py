"""A simulated lab around the presenter: a display's clock, a keyboard and a parallel port.

The frames are drawn by a stand-in for PsychoPy, or, where this file runs as a script, by PsychoPy
itself. A virtual screen has no refresh, so the clock is simulated either way.
"""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

STIMULI = Path(__file__).parents[2] / "stimuli"
START = 100.0  # seconds on the stimulus computer's clock


class Lab:
    """Remembers each frame and each trigger. A dropped frame leaves the one before on screen."""

    retina = False  # PsychoPy then gives the window's size in pixels half as wide as it draws

    def __init__(self, rate=60.0, size=240, dropped=(), escape_at=None):
        self.rate, self.size, self.dropped, self.escape_at = rate, size, dropped, escape_at
        self.times, self.frames, self.triggers, self.waits = [], [], [], []
        self.time = self.refreshed = START

    def show(self, frame):
        self.refreshed += (1 + (len(self.frames) in self.dropped)) / self.rate
        self.time = self.refreshed
        same = self.frames and (frame is self.frames[-1] or np.array_equal(frame, self.frames[-1]))
        self.frames.append(self.frames[-1] if same else frame)
        self.times.append(self.time)

    def wait(self, seconds):
        self.time += seconds

    def wait_for_key(self, keyList):
        self.waits.append(len(self.frames))
        self.refreshed += 3
        return ["space"]

    def run(self, arguments, visual=None, **modules):
        port = SimpleNamespace(setData=lambda code: self.triggers.append((self.time, code)))
        psychopy = SimpleNamespace(
            visual=visual or self.stand_in(),
            core=SimpleNamespace(getTime=lambda: self.time, wait=self.wait),
            event=SimpleNamespace(
                waitKeys=self.wait_for_key,
                getKeys=lambda keyList: keyList * (len(self.frames) == self.escape_at),
            ),
            parallel=SimpleNamespace(ParallelPort=lambda address: port),
        )
        vars(psychopy).update(modules)
        installed = sys.modules.setdefault("psychopy", psychopy)
        for name, part in vars(psychopy).items():
            vars(vars(installed).setdefault(name, part)).update(vars(part))
        sys.path.insert(0, str(STIMULI))
        try:
            __import__("present").main([*map(str, arguments)])
        finally:
            sys.path.remove(str(STIMULI))
            for name in ("psychopy", *(path.stem for path in STIMULI.glob("*.py"))):
                sys.modules.pop(name, None)
        return self

    def stand_in(self):
        drawn, waiting, grey, frames = [], [], [], {}

        def flip():
            key = tuple(map(id, drawn))
            if key not in frames:
                canvas = np.full((self.size, self.size), grey[0])
                for values, mask, centre in drawn:
                    corner = (self.size - np.array(values.shape)) / 2 + centre[::-1]
                    assert not (corner % 1).any(), "an image lies between the screen's pixels"
                    bottom, left = corner.astype(int)
                    box = canvas[bottom : bottom + len(values), left : left + values.shape[1]]
                    np.copyto(box, values, where=mask > 0)
                frames[key] = np.rint(127.5 * (canvas + 1)).astype(np.uint8)
            self.show(frames[key])
            for function, code in waiting:
                function(code)
            del drawn[:], waiting[:]
            return self.time

        def window(color, **_):
            grey.extend(color)
            return SimpleNamespace(
                size=np.multiply((self.size, self.size), 2 if self.retina else 1),
                useRetina=self.retina,
                getActualFrameRate=lambda: self.rate,
                callOnFlip=lambda *call: waiting.append(call),
                flip=flip,
                close=lambda: None,
            )

        def picture(_, image, mask=1, pos=(0, 0), **__):
            parts = image, mask, pos
            return SimpleNamespace(draw=lambda: drawn.append(parts))

        nothing = SimpleNamespace(draw=lambda: None)
        return SimpleNamespace(Window=window, ImageStim=picture, Circle=lambda *_, **__: nothing)


def run_with_psychopy(saved, settings, arguments):
    from psychopy import visual

    lab = Lab(**settings)

    class Window(visual.Window):
        def flip(self, *others, **options):
            if getattr(self, "watched", False):
                self.getMovieFrame(buffer="back")
                lab.show(np.array(self.movieFrames.pop())[::-1, :, 1])
            super().flip(*others, **options)
            return lab.time

        def getActualFrameRate(self, *_, **__):
            self.watched = self.mouseVisible is False  # not while PsychoPy opens the window
            return lab.rate

    lab.run(arguments, SimpleNamespace(Window=Window))
    np.savez_compressed(saved, times=lab.times, frames=lab.frames, triggers=lab.triggers)


if __name__ == "__main__":
    run_with_psychopy(sys.argv[1], json.loads(sys.argv[2]), sys.argv[3:])
