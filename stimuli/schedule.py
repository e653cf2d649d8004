"""From a stimulus log to what each frame shows. Standard library only."""

from __future__ import annotations  # PsychoPy often brings an older Python

import csv
from pathlib import Path
from statistics import median
from typing import NamedTuple

COLUMNS = ("onset", "trial", "figure", "background")


class Step(NamedTuple):
    trial: str
    state: tuple[int, int]  # figure, background
    n_frames: int
    n_blank: int  # grey frames after it, where it ends a trial


def read_schedule(path: Path, display_rate: float) -> list[Step]:
    """Read a log made by ``vepkernels design``, and count its times in frames."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file, delimiter="," if path.suffix.lower() == ".csv" else "\t"))
    try:
        onsets = [float(row["onset"]) for row in rows]
        trials = [row["trial"] for row in rows]
        states = [(int(row["figure"]), int(row["background"])) for row in rows]
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} needs {', '.join(COLUMNS)} filled in on every row.") from None
    if any(value not in (0, 1) for state in states for value in state):
        raise ValueError(f"In {path}, figure and background must be 0 or 1.")
    gaps = [(onsets[i + 1] - onsets[i]) * display_rate for i in range(len(rows) - 1)]
    within = [gap for i, gap in enumerate(gaps) if trials[i] == trials[i + 1]]
    n_frames = _frames_per_step(within, path, display_rate)
    return [
        Step(trials[i], states[i], n_frames, max(round(gap) - n_frames, 0))
        for i, gap in enumerate([*gaps, n_frames])
    ]


def count_mistimed(steps: list[Step], onsets: list[float], display_rate: float) -> int:
    """How many steps began over half a frame early or late after the one before, in a trial."""
    return sum(
        abs((onsets[i] - onsets[i - 1]) * display_rate - steps[i - 1].n_frames) > 0.5
        for i in range(1, len(onsets))
        if steps[i].trial == steps[i - 1].trial
    )


def _frames_per_step(lengths: list[float], path: Path, display_rate: float) -> int:
    if not lengths or max(lengths) - min(lengths) > 0.25:
        raise ValueError(f"The steps of {path} must be evenly spaced within trials.")
    frames = median(lengths)
    if round(frames) < 1 or abs(frames - round(frames)) > min(0.25, 0.02 * frames):
        raise ValueError(
            f"A step of {path} is {frames:.2f} frames at {display_rate:.2f} Hz. Set the display "
            "to another rate, or make the log again with --display-rate."
        )
    return round(frames)
