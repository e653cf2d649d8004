"""What ``vepkernels plan`` does: a plan for each condition of a pilot."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ... import viz
from ...analysis.planning.plan import OWN_SLICES, Plan, plan
from ...atomic import check_free, staged_file
from ...core.errors import InputError, listing, warn
from ...stimulus.stimulus import Stimulus
from ..config.reading import check_files
from ..config.schema import Config
from ..participant.loading import Loader, check_names
from ..participant.modelling import fitting_options, model_size
from ..participant.notes import noting
from ..participant.result_tables import as_text
from .console import say

_SUFFIXES = {"table": (".csv", ".tsv"), "figure": (".png", ".pdf", ".svg")}


def plan_experiment(
    config: Config, aim: dict[str, Any], table: Path | None, figure: Path | None, overwrite: bool
) -> None:
    """``aim`` holds the arguments of `plan` that the user gave."""
    check_files(config)
    for kind, path in {"table": table, "figure": figure}.items():
        if path and path.suffix.lower() not in _SUFFIXES[kind]:
            raise InputError(f"Cannot write {path}. End it in one of {listing(_SUFFIXES[kind])}.")
        if path:
            check_free(path, overwrite, inputs=config.inputs())
    loader = Loader(config)
    plans = {}
    for condition in config.conditions:
        notes: list[str] = []
        try:
            with noting(notes, condition.name):
                runs = loader.load(condition.runs)
                check_names(config, condition.name, runs)
                options = size_to_plan(config, runs.stimuli[0]) | fitting_options(config)
                options |= {"coding": config.model.coding, "rng": config.statistics.seed}
                found = plan(runs.recordings, runs.stimuli, **options, **aim)
        except InputError as error:
            raise InputError(config.respelled(str(error))) from None
        for note in notes:
            warn(config.respelled(note))
        _say_plan(condition.name, found, runs.recordings[0].info)
        plans[condition.name] = found
    if table:
        _write_table(plans, table, overwrite)
    if figure:
        _write_figure(plans, figure, overwrite)


def size_to_plan(config: Config, stimulus: Stimulus) -> dict[str, Any]:
    """The model that will be tested, which need not be the one that is fitted."""
    size = model_size(config.model, stimulus)
    tested = config.statistics.tested_slices
    return size if tested is None else size | {"order": "auto", "slices": [*OWN_SLICES, *tested]}


def _say_plan(name: str, found: Plan, info: Any) -> None:
    table = found.to_data_frame()
    errors = [column for column in table if column.startswith("error_")]
    lines = [f"smallest: the least mutual size that is found with a power of {found.power:g}"]
    if found.sensor:
        axis = viz.Axis.of(info, info.ch_names.index(found.sensor))
        table[errors] *= axis.scale
        lines.append(f"error: of an input's first-order slice at {found.sensor}, in {axis.unit}")
    else:
        table = table.drop(columns=errors)
    formats: Any = dict.fromkeys(["minutes", "subjects"], "{:g}".format)
    rows = table.replace(np.inf, np.nan).to_string(
        index=False, formatters=formats, float_format="{:.2f}".format, na_rep="-"
    )
    say([name, *(f"  {line}" for line in [*rows.splitlines(), *lines]), ""])
    say([fill(found.statement, 100, break_on_hyphens=False), ""])


def _write_table(plans: dict[str, Plan], path: Path, overwrite: bool) -> None:
    tables = {name: one.to_data_frame() for name, one in plans.items()}
    table = pd.concat(tables, names=["condition"]).reset_index("condition")
    with staged_file(path, overwrite) as scratch:
        separator = "," if path.suffix.lower() == ".csv" else "\t"
        as_text(table).to_csv(scratch, sep=separator, index=False)
    say([f"Wrote {path}"])


def _write_figure(plans: dict[str, Plan], path: Path, overwrite: bool) -> None:
    from ...viz.style import new_figure

    with new_figure(4.2 * len(plans), 3.6, show=False, layout="constrained") as figure:
        row = figure.subplots(1, len(plans), squeeze=False)[0]
        for ax, (name, one) in zip(row, plans.items(), strict=True):
            ax.set_title(name, loc="center")
            one.plot(axes=ax, show=False)
    with staged_file(path, overwrite) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=200)
    say([f"Wrote {path}"])
