"""Turning figures into pixels, which a second process can do while this one draws the next.

Nothing waits for that process. What it has not delivered when a picture is collected is made here,
with the same result, so it may be slow, fail or never start. It runs this file and none of the
user's code, so a script needs no ``__main__`` guard.
"""

import gc
import io
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import IO, Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image

DPI = 110


def png(drawing: Figure) -> bytes:
    pixels, image = io.BytesIO(), io.BytesIO()
    drawing.savefig(pixels, format="tiff", dpi=DPI)
    # A palette takes under a third of the room. This method keeps rare colours, and white.
    Image.open(pixels).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(image, "png")
    return image.getvalue()


class Pictures:
    """Figures that were ordered as PNG. Collect the last first, as the helper takes the first."""

    def __init__(self) -> None:
        self._ordered: list[Figure | bytes] = []  # each is a figure until its pixels are made
        self._send: Callable[[object], object] | None = None

    def order(self, drawing: Figure) -> Callable[[], bytes]:
        """Return a function that collects the picture."""
        place = len(self._ordered)
        self._ordered.append(drawing if self._send else png(drawing))
        if self._send:
            with suppress(Exception):  # not every figure can be pickled
                self._send((place, drawing))
        return lambda: one if isinstance(one := self._ordered[place], bytes) else png(one)

    @contextmanager
    def helped(self) -> Iterator[None]:
        """Keep a second process at work on the orders."""
        with ExitStack() as ending:
            with suppress(Exception):
                # In a frozen or embedded Python, the executable is some other program.
                if Path(sys.executable or "").name.lower().startswith("python"):
                    self._send = self._start(ending)
            ending.callback(setattr, self, "_send", None)
            yield

    def _start(self, ending: ExitStack) -> Callable[[object], object]:
        env = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        command = [sys.executable, "-P", __file__]
        helper: Any = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=env)
        ending.callback(_close, helper)
        # Pipes block, so each has a thread.
        writer, reader = (ending.enter_context(ThreadPoolExecutor(1)) for _ in range(2))
        ending.callback(helper.kill)
        reader.submit(self._receive, helper.stdout)

        def send(message: object) -> None:
            writer.submit(_write, helper.stdin, pickle.dumps(message))

        style = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
        send((style, font_manager.fontManager.ttflist))
        return send

    def _receive(self, pipe: IO[bytes]) -> None:
        while True:
            place, image = pickle.load(pipe)
            self._ordered[place] = image


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(message)
    pipe.flush()


def _close(helper: Popen[bytes]) -> None:
    with suppress(OSError), helper:  # its pipe may hold an order that it never took
        pass


def _serve(orders: IO[bytes], results: IO[bytes]) -> None:
    """The helper's whole life. It ends when either pipe closes."""
    style, font_manager.fontManager.ttflist = pickle.load(orders)
    matplotlib.rcParams.update(style)
    gc.disable()
    while True:
        place, drawing = pickle.load(orders)
        # A figure that fails or warns is left to the first process, which can tell the user.
        with suppress(Exception), warnings.catch_warnings(record=True, action="always") as said:
            image = png(drawing)
            if not said:
                _write(results, pickle.dumps((place, image)))
        del drawing
        gc.collect(0)


if __name__ == "__main__":
    _serve(sys.stdin.buffer, sys.stdout.buffer)
