"""A whole study, recomputing only what is out of date."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ... import __version__
from ...atomic import holds, staged_file
from ...core.errors import InputError, check_choice, listing
from ...core.gathering import quiet
from ..commands.console import progress_bar
from ..config.reading import as_config, validated
from ..config.study import StudyConfig
from ..participant.notes import noting
from ..participant.outputs import Folder
from ..participant.result_tables import read_table
from ..participant.run import ParticipantResult, run_participant
from . import workers
from .discovery import Visit, find_visits, not_chosen
from .fingerprint import digest, fingerprint, is_current
from .group import GROUP_TABLES, analyse_group, write_group
from .people import People, read_people
from .rehearsal import rehearse_questions
from .results import GroupResults
from .stored import StoredStudy

GROUP = "group"
_DESCRIPTION = "dataset_description.json"


@dataclass
class _Group:
    """What the group's results are made from, so that reused ones can be made when asked for."""

    study: StudyConfig
    stored: StoredStudy
    people: People
    notes: list[str]

    @cached_property
    def results(self) -> GroupResults:
        with quiet():
            return analyse_group(self.study, self.stored, self.people, list(self.notes))

    def fingerprint(self) -> str:
        visits = {name: index.get("fingerprint") for name, index in self.stored.indexes.items()}
        columns = self.people.cohorts.to_dict(), self.people.covariates.to_dict()
        settings = self.study.model_dump(mode="json")
        return digest(settings, visits, columns, self.notes, self.stored.left_out)


@dataclass
class StudyResult:
    """What `run_study` did. Names are ``sub-01``, ``sub-01_ses-2`` or ``group``.

    Attributes
    ----------
    out : Path
        The folder of derivatives.
    computed, reused : list of str
        What was analysed now, and what was up to date.
    failed : dict
        The cause, by name.
    group : object
        The average of the subjects, which `plot_conditions` and `add_to_report` take. Like a
        `ParticipantResult` it has ``kernels``, ``reconstructions``, ``comparisons``,
        ``contrasts``, ``findings``, ``notes``, ``tables``, ``sensor`` and ``report()``. Its
        ``subject_kernels`` are those that were averaged, by condition and then by subject.
    """

    out: Path
    computed: list[str] = field(default_factory=list)
    reused: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    _visits: list[Visit] = field(default_factory=list, repr=False, compare=False)
    _group: _Group | None = field(default=None, repr=False, compare=False)

    @property
    def group(self) -> GroupResults:
        """Unless this run made it, it is made when first asked for, from the subjects' files."""
        self._check_group()
        assert self._group
        return self._group.results

    def subject(self, name: str) -> ParticipantResult:
        """One subject's whole result, which is computed again from the recordings.

        Parameters
        ----------
        name : str
            With or without ``sub-``. Of several visits, name one, as in ``sub-01_ses-2``.

        Returns
        -------
        ParticipantResult
        """
        visits = {visit.name: visit for visit in self._visits}
        name = f"sub-{str(name).removeprefix('sub-')}"
        check_choice("subject", name, visits)
        config: Any = visits[name].config()  # already checked, which the public signature hides
        return run_participant(config)

    def _check_group(self) -> None:
        if GROUP in self.failed:
            raise InputError(f"There are no group results. {self.failed[GROUP]}")
        if GROUP not in (*self.computed, *self.reused):
            raise InputError("There are no group results. Run the study with two subjects or more.")

    def to_data_frame(self) -> pd.DataFrame:
        """The amplitudes by subject, condition, response, coding, group and sensor."""
        self._check_group()
        return read_table(self.out / "subjects_amplitudes.tsv")

    def _repr_html_(self) -> str:
        """Without paths, since it may go into a report for others."""
        done = {"Computed": self.computed, "Up to date": self.reused, "Failed": list(self.failed)}
        lines = [f"{what}: {listing(names, most=30)}" for what, names in done.items() if names]
        if GROUP in (*self.computed, *self.reused):
            index = Folder(self.out).read_index()
            lines += [
                *index.get("findings", ()),
                *(f"Warning: {n}" for n in index.get("notes", ())),
            ]
        items = "".join(f"<li>{escape(line)}</li>" for line in lines)
        return f"<strong>Study in {escape(self.out.name)}</strong><ul>{items}</ul>"


def run_study(
    config: str | PathLike[str] | Mapping[str, Any],
    *,
    subjects: Iterable[str] | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> StudyResult:
    """Analyse every subject of a study and then the group, as ``vepkernels study`` does.

    Parameters
    ----------
    config : path | dict
        The study's TOML configuration, or its keys as a dict.
    subjects : list of str | None
        Analyse only these, and not the group.
    n_jobs : int | None
        Subjects at a time, each in a process. Default: one per core.
    client : distributed.Client | None
        Run on this Dask cluster instead. Its workers must see the files at the same paths.
    overwrite : bool
        Recompute everything, and replace results that another command left in the folder. A file
        that vepkernels did not write is never replaced.

    Returns
    -------
    StudyResult
        A subject that fails stops no other and raises nothing: look at ``failed``.

    Examples
    --------
    >>> import pandas as pd
    >>> import vepkernels as vk
    >>> shown = vk.design_stimulus(["left", "right"], memory=2, step=0.1, repeats=4)
    >>> log = pd.DataFrame(shown.states, columns=shown.names)
    >>> log.assign(onset=shown.onsets, trial=shown.trials).to_csv("log.csv", index=False)
    >>> system = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100)
    >>> for number in (1, 2, 3):
    ...     raw = system.record(shown, gain=[1e-5], noise=1e-7, rng=number)
    ...     _ = raw.save(f"s{number}_raw.fif", verbose="error")
    >>> run = {"recording": "s{subject}_raw.fif", "log": "log.csv"}
    >>> config = {"model": {"memory": 2}, "conditions": [{"name": "flash", "runs": [run]}]}
    >>> vk.run_study(config, n_jobs=1).computed  # doctest: +SKIP
    ['sub-1', 'sub-2', 'sub-3', 'group']
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}.")
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a distributed.Client, not {client!r}.")
    study, notes = _read(config), list[str]()
    visits = find_visits(study, _labels(subjects))
    with noting(notes, "Subjects"):
        people = read_people(study.study, visits) if subjects is None else None
    if people is not None:
        rehearse_questions(study.study, visits, people)
    _claim(study, overwrite)
    result, fingerprints = StudyResult(study.out, _visits=visits), {}
    for visit in visits:
        try:
            fingerprints[visit.name] = fingerprint(visit.config())
        except (InputError, OSError) as error:
            result.failed[visit.name] = str(error)
    jobs = []
    for visit in (visit for visit in visits if visit.name in fingerprints):
        if not overwrite and is_current(visit.folder, fingerprints[visit.name]):
            result.reused.append(visit.name)
        else:
            jobs.append((visit, fingerprints[visit.name]))
    with progress_bar(len(jobs) + 1) as begin:
        begin(f"Analysing {len(jobs)} of {len(visits)}")
        for name, problem in (
            workers.on_cluster(jobs, client) if client else workers.locally(jobs, n_jobs)
        ):
            if problem:
                result.failed[name] = problem
            else:
                result.computed.append(name)
            begin(f"Finished {name}")
        result.computed.sort()
        if people is not None:
            failed = [visit for visit in visits if visit.name in result.failed]
            notes += [_left_out(visit, result.failed[visit.name]) for visit in failed]
            whole = [visit for visit in visits if visit.name not in result.failed]
            left_out = not_chosen(study) | dict.fromkeys(result.failed, "could not be analysed")
            group = _Group(study, StoredStudy(whole, left_out), people, notes)
            _update_group(group, result, overwrite)
            result = replace(result, _group=group)
    return result


def _read(config: Any) -> StudyConfig:
    """With absolute paths, as other processes have other current folders."""
    if isinstance(config, Mapping):
        return validated(config, StudyConfig, "the configuration", Path.cwd())
    is_path = isinstance(config, str | PathLike)
    return as_config(Path(config).expanduser().resolve() if is_path else config, StudyConfig)


def _labels(subjects: Any) -> list[str] | None:
    if subjects is None:
        return None
    several = isinstance(subjects, Iterable) and not isinstance(subjects, str)
    if labels := list(map(str, subjects if several else [subjects])):
        return labels
    raise InputError("subjects is empty. Name some, or leave it out to analyse all.")


def _left_out(visit: Visit, cause: str) -> str:
    with suppress(InputError):  # only its own configuration knows the paths that were found
        cause = visit.config().shareable(cause)
    return f"{visit.name} is left out of the group. {cause}"


def _update_group(group: _Group, result: StudyResult, overwrite: bool) -> None:
    study = group.study
    folder = Folder(study.out)
    expected = group.fingerprint()
    if not overwrite and is_current(folder, expected):
        result.reused.append(GROUP)
        return
    try:
        with quiet():
            write_group(group.results, folder, expected)
        result.computed.append(GROUP)
    except (InputError, OSError) as error:
        stale = f" {folder.report} is from an earlier run." * folder.report.exists()
        result.failed[GROUP] = f"{study.respelled(str(error))}{stale}"


def _claim(study: StudyConfig, overwrite: bool) -> None:
    """Mark the folder as a study's own, whose outdated results may be replaced unasked."""
    path, folder = study.out / _DESCRIPTION, Folder(study.out)
    if path.exists() and not holds(path, '"Name": "vepkernels"'):
        raise InputError(f"{study.out} is another data set. Give 'out' a folder of its own.")
    names = [*folder.planned(study), *(f"{name}.tsv" for name in GROUP_TABLES)]
    folder.check_free(overwrite or path.exists(), names, study.inputs())
    earlier = {}
    with suppress(OSError, ValueError):  # the user may have added authors or a licence
        earlier = dict(json.loads(path.read_text(encoding="utf-8")))
    description = {"BIDSVersion": "1.10.0", "DatasetType": "derivative"} | earlier
    description["Name"] = study.report.title
    description["GeneratedBy"] = [{"Name": "vepkernels", "Version": __version__}]
    if description != earlier:
        # The jobs of an array may all be here at once, and one of them writing it is enough.
        with suppress(FileNotFoundError), staged_file(path, overwrite=True) as scratch:
            scratch.write_text(json.dumps(description, indent=1), encoding="utf-8")
