"""Read a stimulus log."""

import io
from typing import Any

import mne
import pandas as pd

from ..stimulus import GradedStimulus, Stimulus
from ..text import read_text


@mne.verbose
def read_stimulus_log(
    path: Any,
    *,
    inputs: Any = None,
    rest: Any = None,
    step: Any = None,
    history: str = "unknown",
    onset: Any = None,
    trial: Any = None,
    rows: Any = None,
    code: Any = None,
    states: Any = None,
    time_unit: Any = None,
    graded: bool = False,
    verbose: Any = None,
) -> Stimulus:
    """Read a native log: one row per step, ``onset``, optional ``trial``, a column per input."""
    if any(option is not None for option in (rest, rows, code, states, time_unit)):
        raise NotImplementedError("Only the native table is read so far.")
    text = read_text(path)
    separator = "\t" if "\t" in text.partition("\n")[0] else ","
    table = pd.read_csv(io.StringIO(text), sep=separator, float_precision="round_trip")
    other = ("onset", "trial", "code", "block", "condition", "cycle", "duration", "frame")
    names = list(inputs or [name for name in table if name not in other])
    return (GradedStimulus if graded else Stimulus)(
        table[names].to_numpy(),
        step=step,
        onsets=table.get(onset or "onset"),
        trials=table.get(trial or "trial"),
        names=names,
        history=history,
    )
