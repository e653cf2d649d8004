"""Present a log as the figure/ground texture with PsychoPy, and log what was shown.

Space starts, and Escape stops early. Not yet run on a real display: see README.md.
"""

import argparse
import csv
from contextlib import closing
from pathlib import Path

from schedule import COLUMNS, count_mistimed, read_schedule
from texture import make_textures

TRIGGER = 1  # sent for one frame at the first step of each trial
LEAD_IN = 2.0  # seconds of grey before the first trial


def present(window, images, fixation, steps, send_trigger, wants_to_stop, shown):
    """Show the steps, appending to ``shown`` a row for each, with the time of its first flip."""
    trial = None
    for step in steps:
        for frame in range(step.n_frames + step.n_blank):
            if frame < step.n_frames:
                images[step.state].draw()
            fixation.draw()
            starts_trial = step.trial != trial
            if starts_trial:
                window.callOnFlip(send_trigger, TRIGGER)
            time = window.flip()
            if starts_trial:
                window.callOnFlip(send_trigger, 0)
                trial = step.trial
            if frame == 0:
                onset = time
            if frame == step.n_frames - 1:  # a step that was cut short is not logged
                shown.append((f"{onset:.6f}", step.trial, *step.state))
            if wants_to_stop():
                return


def run(options):
    from psychopy import event, visual

    textures = make_textures(options.pixels_per_degree, options.gap, options.contrast)
    send_trigger = open_port(options.port)
    with closing(visual.Window(fullscr=True, screen=options.screen, units="pix")) as window:
        window.mouseVisible = False
        rate = options.display_rate or window.getActualFrameRate()
        if rate is None:
            raise ValueError("The display's rate would not settle. Give --display-rate.")
        steps = read_schedule(options.log, rate)
        images = {
            state: visual.ImageStim(window, image=image, size=image.shape, interpolate=False)
            for state, image in textures.items()
        }
        radius = 0.1 * options.pixels_per_degree
        fixation = visual.Circle(window, radius=radius, fillColor="red", lineColor="red")
        fixation.draw()
        window.flip()
        if event.waitKeys(keyList=["space", "escape"]) == ["escape"]:
            return
        for _ in range(round(LEAD_IN * rate)):
            fixation.draw()
            window.flip()
        shown = []
        with options.out.open("x", newline="", encoding="utf-8") as file:
            try:
                escape = lambda: event.getKeys(keyList=["escape"])  # noqa: E731
                present(window, images, fixation, steps, send_trigger, escape, shown)
                window.flip()
            finally:  # what was shown is kept, whatever stopped the run
                delimiter = "," if options.out.suffix.lower() == ".csv" else "\t"
                csv.writer(file, delimiter=delimiter).writerows([COLUMNS, *shown])
    print(f"Showed {len(shown)} of {len(steps)} steps. Wrote {options.out}")
    if mistimed := count_mistimed(steps, [float(row[0]) for row in shown], rate):
        print(
            f"Warning: {mistimed} step(s) had the wrong length. Check that the display runs at "
            f"{rate:.2f} Hz, waits for its vertical blank, and drops no frames."
        )


def open_port(address):
    """Return a function that sets the trigger lines. Change this for other hardware."""
    if address == "none":
        return lambda code: None
    from psychopy import parallel

    try:
        port = parallel.ParallelPort(int(address, 16) if address[:2].lower() == "0x" else address)
        port.setData(0)
    except (TypeError, NotImplementedError):  # PsychoPy without a driver, and on a Mac
        raise OSError("PsychoPy found no parallel port driver. See open_port.") from None
    return port.setData


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("log", type=Path, help="a log with the inputs figure and background")
    add("out", type=Path, help="the log to write, with the times of the flips")
    add("--pixels-per-degree", type=float, required=True, help="at the viewing distance")
    add("--port", required=True, help="parallel port for triggers: 0x378, /dev/parport0 or none")
    add("--gap", type=float, default=0.0, help="degrees of grey around the disks")
    add("--contrast", type=float, default=0.9, help="of the bars (default: 0.9)")
    add("--display-rate", type=float, help="frames per second (default: measured)")
    add("--screen", type=int, default=0, help="which screen (default: 0)")
    options = parser.parse_args(arguments)
    if options.out.exists():
        parser.error(f"{options.out} exists. Choose another name.")
    try:
        run(options)
    except (ValueError, OSError) as error:
        parser.exit(1, f"Error: {error}\n")


if __name__ == "__main__":
    main()
