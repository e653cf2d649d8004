"""From a stimulus log to what each frame shows."""

from __future__ import annotations  # PsychoPy often brings an older Python

import csv
import io
import math
import re
from collections import Counter
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import NamedTuple

MOST_CODES = 128  # states that get a trigger code each
FORMULA = r"(?='*[=+\-@])"


class Step(NamedTuple):
    trial: str
    state: tuple[float, ...]  # each input's level
    n_frames: int
    n_blank: int  # frames of the pause after it, where it ends a trial


class Log(NamedTuple):
    path: Path
    names: list[str]
    onsets: list[float]
    trials: list[str]
    states: list[tuple[float, ...]]

    def levels(self) -> list[float]:
        """The values that the inputs take, rising; both 0 and 1 if they take no other."""
        seen = {level for state in self.states for level in state}
        return [0, 1] if seen <= {0, 1} else sorted(seen)

    def is_periodic(self) -> bool:
        """Whether every input that changes is a regular wave, which gives no kernels."""
        regular = False
        for at in range(len(self.names)):
            holds = Counter()  # levels with their lengths, other than at a trial's ends
            for _, steps in groupby(range(len(self.trials)), self.trials.__getitem__):
                runs = groupby(self.states[step][at] for step in steps)
                holds.update([(level, len(list(run))) for level, run in runs][1:-1])
            if len(holds) > len({level for level, _ in holds}):
                return False
            regular |= min(holds.values(), default=0) > 1
        return regular


def delimiter(path: Path) -> str:
    return "," if path.suffix.lower() == ".csv" else "\t"


def escaped(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return cell if _number(cell) is not None else re.sub(f"^{FORMULA}", "'", cell)


def read_log(path: Path, preferred: tuple[str, ...] = ()) -> Log:
    """Read a log made by ``vepkernels design``: only the ``preferred`` inputs, if it has them."""
    header, rows = _matlab(path) if path.suffix.lower() == ".mat" else _table(path)
    folded = [name.casefold() for name in header]
    if len(set(header)) < len(header) or len(header) < 3 or not {"onset", "trial"} <= set(folded):
        raise ValueError(f"{path} must start with a row of names: onset, trial and each input.")
    onset, trial = folded.index("onset"), folded.index("trial")
    inputs = [at for at in range(len(header)) if at not in (onset, trial)]
    if preferred and set(preferred) <= set(folded):
        inputs = [folded.index(name) for name in preferred]
    log = Log(path, [header[at] for at in inputs], [], [], [])
    for line, row in rows:
        row += [""] * (len(header) - len(row))
        if len(row) > len(header) or not row[trial]:
            raise ValueError(f"Line {line} of {path} needs a trial, and one cell for each column.")
        time, *state = numbers = [_number(row[at]) for at in (onset, *inputs)]
        if None in numbers:
            at = (onset, *inputs)[numbers.index(None)]
            raise ValueError(
                f"Line {line} of {path} has {row[at]!r} in column {header[at]!r}. Each column but "
                "the trial's needs a number in every row."
            )
        log.onsets.append(time)
        log.trials.append(row[trial])
        log.states.append(tuple(int(level) if level % 1 == 0 else level for level in state))
    return log


def _number(cell: str) -> float | None:
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header and the numbered rows, also as a spreadsheet may have saved them again."""
    data = path.read_bytes()
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    mark = re.search(r'(?i)onset"? *([,;\t])', text)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=mark[1] if mark else delimiter(path)
    )
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"{path} is not a table of text: {error}.") from None
    for _, row in rows:
        while row and not row[-1]:
            row.pop()
    rows = [(line, [re.sub(f"^'{FORMULA}", "", x) for x in row]) for line, row in rows if row]
    return rows[0][1] if rows else [], rows[1:]


def _matlab(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    from scipy import io as matlab  # PsychoPy brings it

    try:
        found = matlab.loadmat(str(path))
        names = [str(name[0]) for name in found["names"].ravel()]
        rows = zip(found["onset"].ravel(), found["trial"].ravel(), found["states"])  # noqa: B905
    except (KeyError, ValueError, matlab.matlab.MatReadError):
        raise ValueError(f"{path} is not a .mat file that vepkernels design wrote.") from None
    cells = ([f"{x:.17g}" for x in (onset, trial, *state)] for onset, trial, state in rows)
    return ["onset", "trial", *names], list(enumerate(cells, 1))


def count_frames(log: Log, display_rate: float) -> list[Step]:
    """Count the log's times in frames."""
    onsets, trials = log.onsets, log.trials
    gaps = [(onsets[i + 1] - onsets[i]) * display_rate for i in range(len(onsets) - 1)]
    within = [gap for i, gap in enumerate(gaps) if trials[i] == trials[i + 1]]
    n_frames = _frames_per_step(within, log.path, display_rate)
    return [
        Step(trials[i], log.states[i], n_frames, max(round(gap) - n_frames, 0))
        for i, gap in enumerate([*gaps, n_frames])
    ]


def trigger_codes(log: Log, marks: str) -> list[int]:
    """The code to send at each step, or 0 for none.

    Where the states are few, a step's code is 1 + a + 2b + 4c + ... for binary inputs a, b, c.
    """
    if marks == "trials":
        return [int(i == 0 or trial != log.trials[i - 1]) for i, trial in enumerate(log.trials)]
    levels = log.levels()
    if len(levels) ** len(log.names) > MOST_CODES:
        return [1] * len(log.states)
    return [
        1 + sum(levels.index(level) * len(levels) ** at for at, level in enumerate(state))
        for state in log.states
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
