"""One participant, from a configuration to results that can be read, shown and saved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import pandas as pd
from threadpoolctl import threadpool_limits

from ...analysis.inference.interaction import InteractionTest
from ...analysis.selection.result import CrossValidation
from ...core.errors import InputError, listing, warn
from ..config.reading import as_config, check_files
from ..config.schema import Config
from ..config.starter import starting_config
from ..report.findings.participant import findings
from ..report.findings.summary import remarks, summary_table
from .fitting import Begin
from .notes import noting, surviving
from .outputs import CONFIG, Folder, write_results
from .pipeline import analyse
from .result_tables import all_tables
from .results import Results


@dataclass(repr=False, eq=False)
class ParticipantResult(Results):
    """What `run_participant` found.

    Attributes
    ----------
    kernels : dict
        The `Kernels`, by condition.
    reconstructions, comparisons : dict of dict
        By condition and then by periodic response. Only measured responses have a comparison.
    tests, validations : dict
        The pooled `InteractionTest` and the `CrossValidation`, by condition, where there is one.
    contrasts : list
        One for each contrast, response and coding. Each has ``conditions``, ``response``,
        ``coding``, ``group`` and ``test``, which is a `Contrast` or None.
    spatial_filter : SelfFilter | None
        One for all conditions, where they have mutual slices, errors and several sensors.
    findings : list of str
        The sentences that open the report.
    notes : list of str
        Every warning about the data. Read them before you trust the rest.
    tables : dict of DataFrame
        The tables that `save` writes, by name.
    sensor : str
        The sensor that the findings and figures show.
    """

    inputs: list[Path] = field(default_factory=list)  # which saving must not replace

    @property
    def tests(self) -> dict[str, InteractionTest]:
        return {one.name: one.interaction for one in self.conditions if one.interaction}

    @property
    def validations(self) -> dict[str, CrossValidation]:
        return {one.name: one.validation for one in self.conditions if one.validation}

    @cached_property
    def findings(self) -> list[str]:
        with mne.use_log_level("warning"):
            return findings(self)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        with mne.use_log_level("warning"):
            return all_tables(self)

    def report(self) -> "mne.Report":
        """Draw the report, as an ``mne.Report`` that you can add to and save."""
        from ..report.participant import build_report

        with mne.use_log_level("warning"):
            return build_report(self)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the report, kernels, Evokeds and tables, as ``vepkernels run`` does.

        Parameters
        ----------
        folder : path
            It is made if need be.
        overwrite : bool
            Replace earlier results there. An input, or a file that vepkernels did not write,
            is never replaced.
        """
        if not isinstance(folder, str | PathLike):
            raise InputError(f"save needs the path of a folder, not {folder!r}.")
        target, known = Folder(Path(folder).expanduser()), len(self.notes)
        target.check_free(overwrite, target.planned(self.config), self.inputs)
        for note in _write(self, target, overwrite)["notes"][known:]:
            warn(note)

    def __repr__(self) -> str:
        return f"<ParticipantResult | {listing(self.kernels)}; {len(self.notes)} warning(s)>"

    def _repr_html_(self) -> str:
        title = f"<strong>{escape(self.config.report.title)}</strong>"
        lines = [self.config.report.note, *self.findings, *(f"Warning: {n}" for n in self.notes)]
        items = "".join(f"<li>{escape(line)}</li>" for line in lines if line)
        return f"{title}<ul>{items}</ul><p>Tables: {', '.join(self.tables)}</p>"


def run_participant(config: str | PathLike[str] | Mapping[str, Any]) -> ParticipantResult:
    """Analyse one participant as ``vepkernels run`` does, but print and write nothing.

    Parameters
    ----------
    config : path | dict
        A TOML configuration, or its keys as a dict. The paths in a file are relative to that
        file, and those in a dict to the current folder.

    Returns
    -------
    ParticipantResult
        Warnings about the data are not shown, but gathered in its ``notes``.

    Examples
    --------
    >>> import pandas as pd
    >>> import vepkernels as vk
    >>> shown = vk.design_stimulus(["left", "right"], memory=2, step=0.1, repeats=4)
    >>> system = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100)
    >>> system.record(shown, gain=[1e-5, 5e-6]).save("run_raw.fif", verbose="error")
    [...]
    >>> log = pd.DataFrame(shown.states, columns=shown.names)
    >>> log.assign(onset=shown.onsets, trial=shown.trials).to_csv("log.csv", index=False)
    >>> run = {"recording": "run_raw.fif", "log": "log.csv"}
    >>> result = vk.run_participant(
    ...     {"model": {"memory": 2}, "conditions": [{"name": "flash", "runs": [run]}]}
    ... )
    >>> result.kernels["flash"].names
    ('left', 'right')
    >>> result.save("results")  # doctest: +SKIP
    """
    return _run(as_config(config, Config), lambda stage: None)


def _run(config: Config, begin: Begin) -> ParticipantResult:
    check_files(config)
    try:
        with mne.use_log_level("warning"):
            results = analyse(config, begin)
    except InputError as error:
        raise InputError(config.respelled(str(error))) from None
    results.notes[:] = map(config.shareable, results.notes)
    return ParticipantResult(
        **vars(results), inputs=[path.resolve() for path in config.protected()]
    )


def run_into(
    config: Config, folder: Folder, overwrite: bool, begin: Begin = lambda stage: None, **facts: Any
) -> dict[str, Any]:
    """`run_participant` and `save`, with the folder checked first. Return the results' index."""
    check_files(config)
    folder.check_free(overwrite, folder.planned(config), config.inputs())
    result = _run(config, begin)
    begin("Writing the report")
    return _write(result, folder, overwrite, **facts)


def _write(
    result: ParticipantResult, folder: Folder, overwrite: bool, **facts: Any
) -> dict[str, Any]:
    from ..report.participant import write_report  # loads Matplotlib, so only once it is needed

    writing = folder.writing(overwrite, result.inputs, findings=[], **facts)
    with mne.use_log_level("warning"), writing as (scratch, index):
        with threadpool_limits(1):  # its products are small, and on a busy machine threads wait
            write_results(result, folder, scratch, index)
        if isinstance(result.config, Config) and result.config.choices:
            stimulus = result.conditions[0].runs[0].stimulus
            text = starting_config(result.config, stimulus, [], folder.path)
            (scratch / CONFIG).write_text(text, encoding="utf-8")
            index["choices"] = {one.key: one.reason for one in result.config.choices}
        with surviving(result.notes, "The findings"):
            index["findings"] = result.findings
            index["summary"], index["remarks"] = summary_table(result), remarks(result)
        path = scratch / folder.report.name
        with surviving(result.notes, "The report", path), noting(result.notes, "Report"):
            write_report(result, path)
        result.notes[:] = map(result.config.shareable, result.notes)
    return index
