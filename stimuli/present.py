"""Present a log with PsychoPy, and log what was shown.

Space starts, and Escape stops early. Not yet run on a real display: see README.md.
"""

import argparse
import math
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from layouts import MODES, SHAPES, make_layout
from outputs import ShownLog, write_analysis
from ports import open_port
from schedule import count_frames, count_mistimed, delimiter, read_log, trigger_codes
from screen import CORNERS, Screen, corrected, level_weights, screen_size

LEAD_IN = 2.0  # seconds between the key and the next trial


class Stopped(Exception):
    """Escape was pressed."""


class Presenter:
    """Shows steps, sends their triggers, and adds each to ``shown``."""

    def __init__(self, screen, send, rate, shown, n_inputs, options):
        from psychopy import core, event

        self.core, self.event = core, event
        self.screen, self.send, self.rate, self.options = screen, send, rate, options
        self.reverses = options.mode == "reversal" and options.layout != "figure"
        self.levels, self.lit = [0] * n_inputs, False
        self.sent_at = None  # when the trigger lines were set, if they still are
        self.shown = shown

    def show(self, steps, codes):
        self.wait_for_key()
        n_trials = 0
        for at, step in enumerate(steps):
            self.show_step(step, codes[at])
            if at + 1 == len(steps) or steps[at + 1].trial != step.trial:
                self.shown.save()
                self.pause(step.n_blank if at + 1 < len(steps) else 1)
                n_trials += 1
                every = self.options.break_every
                if every and n_trials % every == 0 and at + 1 < len(steps):
                    print(f"Break after {n_trials} trial(s). Space goes on.", flush=True)
                    self.wait_for_key()

    def show_step(self, step, code):
        reversed_ = (self.levels[at] != level for at, level in enumerate(step.state))
        self.levels = list(map(int, reversed_)) if self.reverses else step.state
        for frame in range(step.n_frames):
            # A step of one frame has no room for a flash, so the patch changes at each.
            self.lit = frame < step.n_frames // 2 if step.n_frames > 1 else not self.lit
            self.screen.draw(self.levels, self.lit)
            time = self.flip(code if frame == 0 else 0)
            if frame == 0:
                onset = time
            if frame == step.n_frames - 1:  # a step that was cut short is not logged
                self.shown.add(onset, step)
            self.check_keys()

    def pause(self, n_frames):
        for _ in range(n_frames):
            self.draw_pause()
            self.flip(0)
            self.check_keys()

    def draw_pause(self):
        levels = self.levels if self.reverses else [0] * len(self.levels)
        self.screen.draw(levels, self.lit, pausing=True)

    def wait_for_key(self):
        self.draw_pause()
        self.flip(0)
        if self.event.waitKeys(keyList=["space", "escape"]) == ["escape"]:
            raise Stopped
        self.pause(round(LEAD_IN * self.rate))

    def flip(self, code):
        """Show what is drawn, with its trigger. A trigger lasts a frame, or half before another."""
        window = self.screen.window
        if code and self.sent_at is not None:
            self.core.wait(max(self.sent_at + 0.5 / self.rate - self.core.getTime(), 0))
            self.send(0)
        if code or self.sent_at is not None:
            window.callOnFlip(self.send, code)
        time = window.flip()
        self.sent_at = self.core.getTime() if code else None
        return time

    def check_keys(self):
        if self.event.getKeys(keyList=["escape"]):
            raise Stopped


def run(options):
    log = read_log(options.log, ("figure", "background") if options.layout == "figure" else ())
    layout = make_layout(len(log.names), options)
    weights = level_weights(log.levels(), len(log.names), options)
    codes = trigger_codes(log, options.triggers)

    from psychopy import visual

    grey = [float(corrected(0.0, options.gamma))] * 3
    with ExitStack() as opened:
        send = opened.enter_context(open_port(options.port, options.baud))
        window = visual.Window(fullscr=True, screen=options.screen, units="pix", color=grey)
        opened.callback(window.close)
        window.mouseVisible = False
        room = min(screen_size(window))
        if len(layout.rest) > room:
            problem = f"The field needs {len(layout.rest)} pixels; the screen has {room}."
            if options.layout != "figure":
                raise ValueError(f"{problem} Give a smaller --field.")
            print(f"Warning: {problem}")
        rate = options.display_rate or window.getActualFrameRate()
        if rate is None:
            raise ValueError("The display's rate would not settle. Give --display-rate.")
        steps = count_frames(log, rate)
        screen = Screen(window, layout, weights, options)
        with options.out.open("x", newline="", encoding="utf-8") as file:
            shown = ShownLog(file, log.names, delimiter(options.out))
            presenter = Presenter(screen, send, rate, shown, len(log.names), options)
            beside, advice = write_analysis(log, layout, codes, options)
            try:
                presenter.show(steps, codes)
            except Stopped:
                presenter.flip(0)
            finally:  # what was shown is kept, whatever stopped the run
                shown.save()
                file.close()
                if not shown.onsets:
                    for path in (options.out, *beside):
                        path.unlink()
    if not shown.onsets:
        return
    print(f"Showed {len(shown.onsets)} of {len(steps)} steps. Wrote {options.out}")
    print(advice)
    if mistimed := count_mistimed(steps, shown.onsets, rate):
        print(
            f"Warning: {mistimed} step(s) had the wrong length. Check that the display runs at "
            f"{rate:.2f} Hz, waits for its vertical blank, and drops no frames."
        )


def within(least, most, kind=float):
    def number(text):
        if not least <= kind(text) <= most:
            raise argparse.ArgumentTypeError(f"{text} is not from {least:g} to {most:g}")
        return kind(text)

    return number


def make_parser():
    parser = argparse.ArgumentParser(description=__doc__)
    whole = within(1, math.inf, int)
    add = parser.add_argument
    add("log", type=Path, help="a log written by vepkernels design")
    add("out", type=Path, help="the log to write, with the times of the flips")

    add = parser.add_argument_group("display").add_argument
    add("--pixels-per-degree", type=within(1, 1000), required=True, help="at the viewing distance")
    add("--display-rate", type=within(1, 2000), help="frames per second (default: measured)")
    add("--screen", type=int, default=0, help="which screen (default: 0)")
    add("--gamma", type=within(0.5, 5), default=1.0, help="to correct for (default: 1, none)")
    add("--break-every", type=whole, metavar="TRIALS", help="wait for Space this often")

    add = parser.add_argument_group("layout (lengths in degrees)").add_argument
    add("--layout", choices=["figure", *SHAPES], default="figure", help="(default: figure)")
    add("--mode", choices=list(MODES), help="what a 1 does to a region (default: reversal)")
    add("--contrast", type=within(0.001, 1), default=0.9, help="(default: 0.9)")
    add("--field", type=within(0.1, 180), help="its width (default: 20)")
    add("--gap", type=within(0, 180), help="of grey around the disks, or between two regions")
    add("--check", type=within(0.01, 180), help="side, in patches and hemifields (default: 1)")
    add("--rings", type=whole, nargs="+", metavar="SECTORS", help="in each ring of a dartboard")
    add("--doubling", type=within(0.1, 1e6), help="eccentricity at which regions are twice as deep")

    add = parser.add_argument_group("timing").add_argument
    add("--port", required=True, help="0x378, /dev/parport0, serial:COM3, lsl or none")
    add("--baud", type=whole, default=115200, help="of a serial port (default: 115200)")
    add("--triggers", choices=["steps", "trials"], help="(default: steps; trials for the figure)")
    add("--photodiode", choices=list(CORNERS), help="where to show a patch that marks each step")
    add("--photodiode-pixels", type=within(1, 1000, int), default=50, help="its side (default: 50)")

    add = parser.add_argument_group("for the configuration that is written").add_argument
    add("--recording", help="its file, beside the log (default: OUT_raw.fif)")
    add("--memory", type=whole, help="as in the design (default: chosen from the data)")
    add("--order", type=whole, help="as in the design (default: 2; 1 for more than four inputs)")
    add("--photodiode-channel", default="Photodiode", help="the trigger if --port is none")
    return parser


# The options that only some layouts have: their defaults, and those layouts.
LAYOUT_OPTIONS = {
    "mode": ("reversal", SHAPES),
    "field": (20.0, SHAPES),
    "gap": (0.0, ("figure", "patches", "hemifields")),
    "check": (1.0, ("patches", "hemifields")),
    "rings": (None, ("dartboard",)),
    "doubling": (None, ("dartboard", "hexagons")),
}


def main(arguments=None):
    parser = make_parser()
    arguments = sys.argv[1:] if arguments is None else arguments
    options = parser.parse_args(arguments)
    options.command = [word for word in arguments if Path(word) not in (options.log, options.out)]
    options.triggers = options.triggers or ("trials" if options.layout == "figure" else "steps")
    for name, (default, layouts) in LAYOUT_OPTIONS.items():
        if getattr(options, name) is None:
            setattr(options, name, default)
        elif options.layout not in layouts:
            parser.error(f"--{name} is for these layouts: {', '.join(layouts)}.")
    if options.out.exists():
        parser.error(f"{options.out} exists. Choose another name.")
    try:
        run(options)
    except ImportError as error:
        parser.exit(1, f"Error: {error}. This needs PsychoPy, and pylsl for --port lsl.\n")
    except (ValueError, OSError) as error:
        parser.exit(1, f"Error: {error}\n")


if __name__ == "__main__":
    with suppress(AttributeError):  # an editor's console
        sys.stdout.reconfigure(errors="backslashreplace")  # that of Windows lacks most scripts
    main()
