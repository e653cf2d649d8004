"""Write the native log, as text or for MATLAB."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from ...core.errors import InputError, listing, warn
from ..stimulus import Stimulus
from .names import escaped, is_bookkeeping, key

_MADE_BY = "vepkernels design"
_TELLING_ROWS = 200


def write_stimulus_log(stimulus: Stimulus, path: str | os.PathLike[str]) -> None:
    """Write one row per step, replacing the file: ``.mat``, commas for ``.csv``, or else tabs.

    Numbers keep all their digits. The history is not stored: a log says only what was shown.
    """
    for name in stimulus.names:
        if key(name) in ("onset", "trial", "") or name != " ".join(name.split()):
            raise InputError(f"A log cannot hold an input called {name!r}. Rename the input.")
    timing = {"onset": stimulus.onsets, "trial": stimulus.trials}
    if stimulus.onsets is None and stimulus.step is not None:
        timing["onset"] = stimulus.schedule.clock.onsets
    columns = {name: values for name, values in timing.items() if values is not None}
    if Path(path).suffix.lower() == ".mat":
        # Doubles, since MATLAB's integers saturate: 1 - 2 * uint8(1) is 0.
        numbers = {name: 1.0 * x for name, x in (columns | {"states": stimulus.states}).items()}
        facts = {"names": np.array([stimulus.names], object), "made_by": _MADE_BY}
        numbers |= {"step": stimulus.step or np.nan}
        scipy.io.savemat(
            path, facts | numbers, appendmat=False, oned_as="column", do_compression=True
        )
        return
    if doubtful := [repr(name) for name in stimulus.names if is_bookkeeping(name)]:
        warn(
            f"A column called {listing(doubtful)} may be taken for timing or bookkeeping, unless "
            "the inputs are named whenever this log is read. Other names would avoid that."
        )
    table = pd.concat(
        [pd.DataFrame(columns), pd.DataFrame(stimulus.states, columns=stimulus.names)], axis=1
    )
    table.rename(columns=escaped).to_csv(
        path, sep=_separator(path), index=False, lineterminator="\n"
    )


def is_designed_log(path: Path) -> bool:
    """Whether a file starts as a design does, with planned times where a run's were measured."""
    try:
        if path.suffix.lower() == ".mat":
            found = scipy.io.loadmat(path, variable_names=["made_by", "onset", "trial"])
            is_marked = _MADE_BY in found["made_by"]
        else:
            found = pd.read_csv(path, sep=_separator(path), nrows=_TELLING_ROWS)
            is_marked = list(found)[:2] == ["onset", "trial"] and found["onset"].dtype == float
        onsets = np.ravel(found["onset"])[np.ravel(found["trial"]) == 1]
        return bool(is_marked and np.allclose(onsets, np.linspace(0, onsets[-1], len(onsets)), 0))
    except Exception:  # whatever cannot be read so is not ours
        return False


def _separator(path: str | os.PathLike[str]) -> str:
    return "," if Path(path).suffix.lower() == ".csv" else "\t"
