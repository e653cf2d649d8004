"""The keys that a study adds. docs/studies.md describes them."""

from collections.abc import Mapping
from pathlib import Path
from string import Formatter
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictInt, ValidationInfo, model_validator

from ...analysis.subjects.clusters import MOST_PERMUTATIONS
from ...core.errors import InputError, check_choice
from .reading import validated
from .schema import SECTIONS, Analysis, Name, Names, RelativePath, RunOptions, Section, as_list

PLACEHOLDERS = ("subject", "session", "run")
ENTITIES = {"task", "session", "acquisition", "run"}
OFF = "none"  # as a subject's value, it gives a key its default again: TOML has no null
_OF_THE_WHOLE = ("out", "study", "subjects", "contrasts", "rois")


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


Label = Annotated[str, BeforeValidator(_as_text)]
Labels = Annotated[list[Label], BeforeValidator(as_list)]


class RunQuery(RunOptions):
    """The runs of every subject: a BIDS task, or a path with {subject} in it."""

    recording: RelativePath | None = None
    task: Label | None = None
    session: Label | None = None
    acquisition: Label | None = None
    run: Label | None = None

    @model_validator(mode="after")
    def _task_or_pattern(self, info: ValidationInfo) -> Self:
        if (self.task is None) == (self.recording is None):
            raise ValueError("give either task (in BIDS) or recording (a path with {subject}).")
        is_shared = not (info.context or {}).get("subject")
        if self.recording and is_shared and "subject" not in placeholders(self.recording):
            raise ValueError("recording must hold {subject} where the paths differ by subject.")
        if self.recording and self.acquisition:
            raise ValueError("acquisition is for BIDS. Write it into the recording's path.")
        known = placeholders(self.recording) | {"subject"} if self.recording else set(PLACEHOLDERS)
        for name in placeholders(self.log) if self.log else ():
            check_choice("placeholder in log", name, known)
        for name in known:
            check_choice("placeholder in recording", name, PLACEHOLDERS)
        return self


class StudyOptions(Section):
    bids_root: RelativePath | None = None
    subjects: Labels | None = None
    exclude: Labels = Field(default_factory=list)
    subject_figures: bool = True
    n_permutations: Annotated[StrictInt, Field(ge=1, le=MOST_PERMUTATIONS)] = 1024
    participants: RelativePath | None = None
    groups: Name | None = None
    covariates: Names = Field(default_factory=list)
    waveforms: Names = Field(default_factory=lambda: ["all", "mutual"])
    slices: Annotated[list[Any], BeforeValidator(as_list)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _table_for_columns(self) -> Self:
        if self.participants and not (self.groups or self.covariates):
            raise ValueError("name the columns of participants to use, as groups or covariates.")
        if (self.groups or self.covariates) and not (self.participants or self.bids_root):
            raise ValueError("groups and covariates are columns of a table. Give participants.")
        return self


def _tables_by_subject(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise ValueError(
            "it holds a table for each subject that differs, as in [subjects.03]. To choose the "
            "subjects, list them under [study]."
        )
    return value


class StudyConfig(Analysis[RunQuery]):
    """The configuration of `study`."""

    out: Annotated[RelativePath, Field(validate_default=True)] = Path("derivatives/vepkernels")
    study: StudyOptions = StudyOptions()
    subjects: Annotated[dict[Label, dict[str, Any]], BeforeValidator(_tables_by_subject)] = Field(
        default_factory=dict
    )

    def of_subject(self, label: str) -> "StudyConfig":
        """The study with the exceptions under ``[subjects.LABEL]``."""
        values = self.model_dump(exclude_unset=True, exclude={"subjects"})
        origin = f"[subjects.{label}]"
        try:
            for section, keys in self.subjects[label].items():
                _override(values, section.strip().lower(), keys)
        except InputError as error:
            raise InputError(f"Please correct {origin}: {error}") from None
        return validated(values, StudyConfig, origin, self.folder, subject=label)

    def settings(self) -> dict[str, Any]:
        """Each subject's exceptions are given as the whole sections that they lead to."""
        general = super().settings()
        general.pop("subjects")
        exceptions = {}
        for label in self.subjects:
            own = self.of_subject(label).settings()
            exceptions[label] = {key: own[key] for key in own if own[key] != general.get(key)}
        return general | {"subjects": exceptions} if exceptions else general

    @property
    def compares(self) -> bool:
        """Whether conditions or people are set against each other."""
        return bool(self.contrasts or self.study.groups or self.study.covariates)

    @model_validator(mode="after")
    def _root_for_tasks(self) -> Self:
        queries = (query for condition in self.conditions for query in condition.all_runs())
        if self.study.bids_root is None and any(query.task for query in queries):
            raise ValueError("runs that name a task need bids_root, in a [study] section.")
        return self

    @model_validator(mode="after")
    def _one_folder(self) -> Self:
        if "{subject}" in str(self.out):
            raise ValueError("out is the whole study's, and has a folder for each subject in it.")
        return self


def _override(values: dict[str, Any], section: str, keys: Any) -> None:
    """Replace some keys of a section, or of the conditions that are named."""
    if section in _OF_THE_WHOLE:
        raise InputError(f"{section} holds for the whole study, and cannot differ by subject.")
    sections = [name for name in StudyConfig.model_fields if name not in _OF_THE_WHOLE]
    check_choice("section", section, sections)
    if section != "conditions":
        values[section] = _replaced(values.get(section) or {}, keys, section)
        return
    names = [condition["name"] for condition in values[section]]
    for own in as_list(keys):
        if not (isinstance(own, Mapping) and "name" in own):
            raise InputError('give each condition as in { name = "Gap", runs = [...] }.')
        check_choice("condition", own["name"], names)
        at = names.index(own["name"])
        values[section][at] = _replaced(values[section][at], own, section)


def _replaced(general: Mapping[str, Any], own: Any, section: str) -> dict[str, Any]:
    if not isinstance(own, Mapping):
        raise InputError(f"{section} must be a table of keys, not {own!r}.")
    own = {str(key).strip().lower(): value for key, value in own.items()}
    # An unknown key stays, to be refused. A log may well call its state of rest "none".
    off = [key for key in (*general, *SECTIONS) if key != "rest" and str(own.get(key)) == OFF]
    return {key: value for key, value in {**general, **own}.items() if key not in off}


def placeholders(pattern: Path) -> set[str]:
    return {name for _, name, _, _ in Formatter().parse(str(pattern)) if name is not None}
