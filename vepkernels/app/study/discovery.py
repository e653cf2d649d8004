"""From a study's configuration to one configuration per visit of each subject."""

import glob
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from string import Formatter
from typing import Any, NamedTuple

from ...core.errors import InputError, check_choice, listing
from ...recording.formats.bids import find_recordings, sidecars
from ..config.reading import validated
from ..config.schema import Config
from ..config.study import ENTITIES, RunQuery, StudyConfig, placeholders
from ..participant.outputs import Folder

# The keys outside the runs that name a file, which may be each subject's own.
_OWN_PATHS = ("cleaning", "montage"), ("cleaning", "ica"), ("multifocal", "positions")


@dataclass(frozen=True)
class Visit:
    """What is analysed in one go. Plain values only, since it is sent to other processes."""

    subject: str
    name: str  # sub-01, or sub-01_ses-2
    folder: Folder
    settings: dict[str, Any]
    missing: list[str]  # the runs that were not found
    home: Path  # the folder of the study's configuration

    @property
    def person(self) -> str:
        """The name without its session."""
        return self.name.partition("_")[0]

    def config(self) -> Config:
        if self.missing:
            missing = "; ".join(self.missing)
            raise InputError(f"No recording matches {missing}. Add it, or exclude this subject.")
        return validated(self.settings, Config, f"the configuration of {self.name}", self.home)


class _Match(NamedTuple):
    subject: str
    session: str | None  # None where the run belongs to every visit of the subject
    files: dict[str, Any]


class _Matches:
    """The files that each query finds, sought once however many subjects share it."""

    def __init__(self, study: StudyConfig) -> None:
        self._root = study.study.bids_root
        self._found: dict[str, list[_Match]] = {}

    def of(self, query: RunQuery, subject: str) -> list[_Match]:
        if query.recording and "subject" not in placeholders(query.recording):
            return self._search(query, {"subject": subject})
        return [match for match in self._all(query) if match.subject == subject]

    def required(self, query: RunQuery) -> list[_Match]:
        if not self._all(query):
            hint = _hint(query, self._root)
            raise InputError(f"No recording matches {_describe(query)}. {hint}")
        return self._all(query)

    def _all(self, query: RunQuery) -> list[_Match]:
        key = repr(query)
        if key not in self._found:
            self._found[key] = self._search(query, {})
        return self._found[key]

    def _search(self, query: RunQuery, known: dict[str, str]) -> list[_Match]:
        found = []
        for labels, files in _by_pattern(query) if query.recording else _in_bids(query, self._root):
            labels |= known
            if query.log:
                files["log"] = Path(str(query.log).format(**labels))
            # A session that the configuration names is a condition, not a visit of its own.
            session = None if query.session else labels.get("session")
            found.append(_Match(labels["subject"], session, files))
        return found


def find_visits(study: StudyConfig, only: Iterable[str] | None = None) -> list[Visit]:
    matches, sessions, exceptions = _found(study)
    left_out = _chosen(study.study.exclude, sessions)
    subjects = [name for name in _chosen(study.study.subjects, sessions) if name not in left_out]
    visits = [
        _visit(exceptions.get(subject, study), matches, subject, session)
        for subject in _chosen(only, subjects)
        for session in sorted(filter(None, sessions[subject])) or [None]  # type: ignore[list-item]
    ]
    if not visits:
        raise InputError("Every subject is excluded. Shorten the list under [study].")
    names = [visit.name.casefold() for visit in visits]
    if twins := [visit.subject for visit in visits if names.count(visit.name.casefold()) > 1]:
        raise InputError(f"The subjects {listing(twins)} would share a folder. Rename them.")
    return visits


def not_chosen(study: StudyConfig) -> dict[str, str]:
    """The subjects who have recordings but whom the configuration leaves out, and how it does."""
    options = study.study
    if options.subjects is None and not options.exclude:
        return {}
    _, found, _ = _found(study)
    listed = _chosen(options.subjects, found)
    reasons = {name: "not among the listed subjects" for name in found if name not in listed}
    reasons |= dict.fromkeys(_chosen(options.exclude, found), "excluded in the configuration")
    return {f"sub-{_label('sub', name)}": reasons[name] for name in sorted(reasons)}


def _found(
    study: StudyConfig,
) -> tuple[_Matches, dict[str, set[str | None]], dict[str, StudyConfig]]:
    """The matches of each query, the sessions of each subject, and the `_exceptions`."""
    matches = _Matches(study)
    general = [match for query in _queries(study) for match in matches.required(query)]
    exceptions = _exceptions(study, matches, {match.subject for match in general})
    found = [match for match in general if match.subject not in exceptions]
    sessions: dict[str, set[str | None]] = {subject: set() for subject in exceptions}
    for subject, own in exceptions.items():
        found += [match for query in _queries(own) for match in matches.of(query, subject)]
    for match in found:
        sessions.setdefault(match.subject, set()).add(match.session)
    return matches, sessions, exceptions


def _chosen(asked: Iterable[str] | None, subjects: Iterable[str]) -> list[str]:
    subjects = sorted(subjects)
    if asked is None:
        return subjects
    labels = [name if name in subjects else name.removeprefix("sub-") for name in asked]
    for label in labels:
        check_choice("subject", label, subjects)
    return list(dict.fromkeys(labels))


def _queries(study: StudyConfig) -> list[RunQuery]:
    return [query for condition in study.conditions for query in condition.all_runs()]


def _exceptions(study: StudyConfig, matches: _Matches, known: set[str]) -> dict[str, StudyConfig]:
    """The study as it is for each subject who has a table under [subjects]."""
    exceptions = {}
    for label in study.subjects:
        own = study.of_subject(label)
        subject = label if label in known else label.removeprefix("sub-")
        if not any(matches.of(query, subject) for query in _queries(own)):
            check_choice("subject in [subjects]", subject, sorted(known))
        if subject in exceptions:
            raise InputError(f"[subjects] has two tables for {subject}. Join them.")
        exceptions[subject] = own
    return exceptions


def _in_bids(query: RunQuery, root: Any) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    for path in find_recordings(root, **query.model_dump(include=ENTITIES)):
        labels = {"subject": path.subject, "session": path.session, "run": path.run}
        events = sidecars(path.fpath).get("events.tsv")
        yield labels, {"recording": path.fpath, "log": events, "bids": True}


def _by_pattern(query: RunQuery) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    wildcards, expression = "", ""
    for text, name, _, _ in Formatter().parse(Path(str(query.recording)).as_posix()):
        wildcards += glob.escape(text) + "*" * bool(name)
        expression += re.escape(text)
        if name:
            expression += f"(?P={name})" if f"<{name}>" in expression else f"(?P<{name}>[^/]+?)"
    fixed = query.model_dump(include={"session", "run"}, exclude_none=True)
    for path in map(Path, sorted(glob.glob(wildcards))):  # noqa: PTH207  (the pattern is absolute)
        match = re.fullmatch(expression, path.as_posix())
        if match and (labels := fixed | match.groupdict()).items() >= fixed.items():
            yield labels, {"recording": path}


def _describe(query: RunQuery) -> str:
    entities = query.model_dump(include={"recording", *ENTITIES}, exclude_none=True)
    return listing(f"{key} {value}" for key, value in entities.items())


def _hint(query: RunQuery, root: Any) -> str:
    if query.recording:
        return "Check the path; it is relative to the configuration's own folder."
    tasks = sorted({str(path.task) for path in find_recordings(root)})
    return f"The tasks in {root} are: {listing(tasks) or 'none'}."


def _visit(study: StudyConfig, matches: _Matches, subject: str, session: str | None) -> Visit:
    labels = {"sub": subject, "ses": session}
    parts = [f"{key}-{_label(key, text)}" for key, text in labels.items() if text]
    name, missing = "_".join(parts), []

    def runs(queries: list[RunQuery]) -> list[dict[str, Any]]:
        found = []
        for query in queries:
            options = query.model_dump(exclude_unset=True, exclude=ENTITIES)
            own = matches.of(query, subject)
            if not (files := [m.files for m in own if m.session in (None, session)]):
                missing.append(_describe(query))
            found += [options | one for one in files]
        return found

    values = study.model_dump(exclude={"study", "subjects", "conditions"})
    values["report"]["title"] += f": {name}"
    for section, key in _OWN_PATHS:
        path = (values[section] or {}).get(key)
        if isinstance(path, Path | str):
            filled = str(path).replace("{subject}", subject).replace("{session}", session or "")
            values[section][key] = filled
    if not study.study.subject_figures:
        values["report"]["figures"] = None
    values["out"] = study.out.joinpath(*parts, "eeg")
    values["conditions"] = [
        {
            "name": condition.name,
            "level": condition.level,
            "runs": runs(condition.runs),
            "periodic": [one.model_dump() | {"runs": runs(one.runs)} for one in condition.periodic],
        }
        for condition in study.conditions
    ]
    return Visit(subject, name, Folder(values["out"], name), values, missing, study.folder)


def _label(key: str, text: str) -> str:
    """Its letters and numbers, and the marks that are the vowels of many scripts."""
    whole = unicodedata.normalize("NFC", text.removeprefix(f"{key}-"))
    return "".join(c for c in whole if unicodedata.category(c)[0] in "LMN") or "unnamed"
