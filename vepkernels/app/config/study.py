"""The keys that a study adds. docs/studies.md describes them."""

from pathlib import Path
from string import Formatter
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from ...analysis.subjects.clusters import MOST_PERMUTATIONS
from ...core.errors import check_choice
from .schema import Analysis, Name, Names, RelativePath, RunOptions, Section, as_list

PLACEHOLDERS = ("subject", "session", "run")
ENTITIES = {"task", "session", "acquisition", "run"}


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
    def _task_or_pattern(self) -> Self:
        if (self.task is None) == (self.recording is None):
            raise ValueError("give either task (in BIDS) or recording (a path with {subject}).")
        if self.recording and "subject" not in placeholders(self.recording):
            raise ValueError("recording must hold {subject} where the paths differ by subject.")
        if self.recording and self.acquisition:
            raise ValueError("acquisition is for BIDS. Write it into the recording's path.")
        known = placeholders(self.recording) if self.recording else set(PLACEHOLDERS)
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


class StudyConfig(Analysis[RunQuery]):
    """The configuration of `study`."""

    out: Annotated[RelativePath, Field(validate_default=True)] = Path("derivatives/vepkernels")
    study: StudyOptions = StudyOptions()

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


def placeholders(pattern: Path) -> set[str]:
    return {name for _, name, _, _ in Formatter().parse(str(pattern)) if name is not None}
