"""Every configuration key. docs/configuration.md describes them."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, NamedTuple, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveFloat,
    PrivateAttr,
    StrictInt,
    ValidationInfo,
    model_validator,
)
from pydantic_core import to_jsonable_python

from ...core.coding import CODINGS
from ...core.errors import check_choice, listing, suggestion
from ...recording.alignment.diagnostics import EDGES
from ...stimulus.stimulus import HISTORIES, RESERVED_NAMES
from ..wording import as_flags, as_keys

_LONGEST_WINDOW = 30  # seconds; a later stop was meant as milliseconds


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if re.search(r"[\x00-\x1f]", str(path)):
        raise ValueError(f"TOML read a \\ in {str(path)!r} as an escape. Write paths with /.")
    # A configuration written on Windows should run elsewhere too.
    return (info.context or {}).get("folder", Path()) / Path(
        str(path).replace("\\", "/")
    ).expanduser()


def _name_or_path(given: str | Path, info: ValidationInfo) -> str | Path:
    path = _beside_the_file(Path(given), info)
    return path if path.is_file() else str(given)


def _one_of(what: str, choices: Iterable[str]) -> AfterValidator:
    def checked(value: str) -> str:
        check_choice(what, value, choices)
        return value

    return AfterValidator(checked)


def _known_method(name: str) -> str:
    from ...analysis.fitting.options import ESTIMATORS  # `check` starts sooner without them

    check_choice("method", name, ESTIMATORS)
    return name


def _auto_or_milliseconds(memory: str) -> str:
    if memory != "auto" and not re.fullmatch(r"[1-9]\d{0,6}(\.\d+)? ?ms", memory):
        raise ValueError(f'Input should be "auto", or a time such as "400ms", not {memory!r}.')
    return memory


def _valid_windows(windows: dict[str, Any]) -> dict[str, Any]:
    from ...analysis.measures.peaks import parse_windows

    parse_windows(windows)
    return windows


def as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
Name = Annotated[str, Field(min_length=1)]
Names = Annotated[list[str], BeforeValidator(as_list)]
Count = Annotated[StrictInt, Field(ge=1)]
Share = Annotated[float, Field(ge=0, lt=1)]


class Choice(NamedTuple):
    """A key that was set for the user. A value of None leaves it off."""

    key: str
    value: Any
    reason: str


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        folded = {str(key).strip().lower(): value for key, value in values.items()}
        if len(folded) < len(values):
            raise ValueError("a key is given twice, in different letter cases. Remove one.")
        for key in folded:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggestion(key, cls.model_fields)}")
        return folded


class LogOptions(Section):
    inputs: Names | None = None
    rename: dict[str, Name] | None = None
    rest: Any = None
    step: PositiveFloat | None = None
    history: Annotated[str, _one_of("history", HISTORIES)] = "unknown"
    onset: str | None = None
    trial: str | None = None
    rows: dict[str, Any] | None = None
    code: str | None = None
    states: dict[str, Annotated[list[float], BeforeValidator(as_list)]] | None = None
    time_unit: str | None = None
    shown: list[StrictInt] | list[list[StrictInt]] | str | None = None
    n_cycles: Count | None = None


class AlignOptions(Section):
    trigger: Annotated[list[StrictInt | str], BeforeValidator(as_list)] | None = None
    mask: int | None = None
    latency: float = 0.0
    marks: str = "auto"
    channel: str | None = None
    per_trial: bool = False
    edge: Annotated[str, _one_of("edge", EDGES)] = "auto"


class RunOptions(LogOptions, AlignOptions):
    """A run may override any key of [log] and [align]."""

    log: RelativePath | None = None
    epochs: Names | None = None
    stream: str | None = None
    data_format: Literal["int16", "int32"] | None = None


class Run(RunOptions):
    """One recording and its log."""

    recording: RelativePath
    bids: bool = False


R = TypeVar("R", bound=RunOptions)


class Periodic(Section, Generic[R]):
    name: Name
    runs: Annotated[list[R], BeforeValidator(as_list)] = []
    cycle: list[list[float]] | None = None
    period: Count | None = None

    @model_validator(mode="after")
    def _runs_or_cycle(self) -> Self:
        if bool(self.runs) == (self.cycle is not None):
            raise ValueError("give either runs (to compare with) or cycle (to predict only).")
        return self


class Condition(Section, Generic[R]):
    name: Name
    level: Annotated[float, Field(strict=True)] | None = None
    runs: Annotated[list[R], BeforeValidator(as_list), Field(min_length=1)]
    periodic: list[Periodic[R]] = []

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        _check_distinct("periodic responses", (periodic.name for periodic in self.periodic))
        return self

    def all_runs(self) -> list[R]:
        return [*self.runs, *(run for periodic in self.periodic for run in periodic.runs)]


# Pydantic lets pickle find a generic class only if it is first used at the top of a module.
_PICKLED = Periodic[Run], Condition[Run]


class Contrast(Section):
    conditions: Annotated[tuple[Name, ...], BeforeValidator(as_list), Field(default_factory=tuple)]
    group: str = "mutual"
    trend: bool = False
    inputs: tuple[Name, Name] | None = None
    sensor: Name | None = None
    window: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        _check_distinct("conditions of a contrast", self.conditions)
        _check_distinct("inputs of a contrast", self.inputs or ())
        if self.inputs and (self.trend or self.group != "mutual"):
            raise ValueError("inputs compares those inputs' own groups. Leave out trend and group.")
        if not (self.inputs or self.trend) and len(self.conditions) != 2:
            raise ValueError(
                "give two conditions. For more, give each a level and add trend = true."
            )
        if self.window and not 0 <= self.window[0] < self.window[1] <= _LONGEST_WINDOW:
            raise ValueError("window must be a start and a later stop, in seconds, as [0.08, 0.2].")
        return self


class Cleaning(Section):
    montage: Annotated[str | Path, AfterValidator(_name_or_path)] | None = None
    bads: Names = []
    drop_held: bool = False
    l_freq: PositiveFloat | None = None
    h_freq: PositiveFloat | None = None
    notch: Annotated[list[PositiveFloat], BeforeValidator(as_list)] | None = None
    noisy: tuple[PositiveFloat, Share] | None = None
    ica: RelativePath | None = None
    interpolate: bool = False
    reference: str | list[str] | None = None

    @property
    def changes_samples(self) -> bool:
        steps = self.l_freq, self.h_freq, self.notch, self.ica, self.interpolate, self.reference
        return any(steps)


class Rejection(Section):
    reject: dict[str, PositiveFloat] | None = None
    reject_share: tuple[PositiveFloat, Share] | None = None


class ModelOptions(Section):
    memory: Count | Annotated[str, AfterValidator(_auto_or_milliseconds)]
    order: Count | Literal["auto"] | None = None
    slices: list[Any] | None = None
    own_delays: list[Count] = []
    pairs: list[tuple[str, str]] = []
    mutual_delays: list[StrictInt] = [0]
    tmin: Annotated[float, Field(le=0)] = 0.0
    coding: Annotated[str, _one_of("coding", CODINGS)] = "B01"
    method: Annotated[str, AfterValidator(_known_method)] = "lstsq"
    picks: str | list[str] | None = None
    drift: Annotated[StrictInt, Field(ge=0)] | None = None
    mains: PositiveFloat | None = None


class Statistics(Section):
    errors: bool = True
    interaction_test: bool = True
    tested_slices: list[Any] | None = None
    cross_validation: bool = True
    folds: Annotated[StrictInt, Field(ge=2)] | Literal["trials"] = 5
    components: Annotated[StrictInt, Field(ge=0)] = 0
    seed: Annotated[StrictInt, Field(ge=0)] = 0


class ReportOptions(Section):
    title: str = "Kernel analysis"
    note: str = ""
    sensor: str | None = None
    brief: bool = False
    table_picks: str | list[str] | None = None
    figures: Literal["svg", "pdf"] | None = None
    personal_data: bool = False


class Multifocal(Section):
    positions: dict[str, tuple[float, float]] | RelativePath | None = None
    signal_window: tuple[float, float] | None = None
    noise_window: tuple[float, float] | None = None
    regions: Name | None = None
    per_area: bool = False
    kind: Annotated[str, _one_of("kind", ("erg", "vep", "other"))] | None = None
    spacing: Annotated[str, _one_of("spacing", ("equal", "true"))] = "equal"
    view: Annotated[str, _one_of("view", ("field", "retinal"))] = "field"
    controls: Names = []

    @model_validator(mode="after")
    def _regions_have_positions(self) -> Self:
        if self.regions and not self.positions:
            raise ValueError("regions need the inputs' positions. Add that key.")
        if self.per_area and not self.regions:
            raise ValueError(
                'per_area needs regions. For each input apart, give regions = "input".'
            )
        return self


class PeakRatio(Section):
    above: tuple[str, str]
    below: tuple[str, str]
    measure: Annotated[str, _one_of("measure", ("amplitude", "peak_to_peak", "latency"))] = (
        "amplitude"
    )


class PeakOptions(Section):
    windows: Annotated[dict[str, Any], AfterValidator(_valid_windows)]
    ratios: list[PeakRatio] = []
    slices: Annotated[list[Any], BeforeValidator(as_list)] | None = None
    groups: Names | None = None


class Analysis(Section, Generic[R]):
    """The keys that `run` and `study` share."""

    out: Annotated[RelativePath, Field(validate_default=True)] = Path("results")
    rois: dict[Name, Annotated[Names, Field(min_length=1)]] = {}
    report: ReportOptions = ReportOptions()
    log: LogOptions = LogOptions()
    align: AlignOptions = AlignOptions()
    cleaning: Cleaning = Cleaning()
    rejection: Rejection = Rejection()
    model: ModelOptions
    statistics: Statistics = Statistics()
    multifocal: Multifocal | None = None
    peaks: PeakOptions | None = None
    conditions: Annotated[list[Condition[R]], Field(min_length=1)]
    contrasts: list[Contrast] = []

    _folder: Path = PrivateAttr()
    _flags: Collection[str] = PrivateAttr()  # the keys that the user knows as flags
    _choices: Sequence[Choice] = PrivateAttr()
    _file: Path | None = PrivateAttr(None)

    def model_post_init(self, context: Any) -> None:
        self._folder = (context or {}).get("folder", Path())
        self._flags = (context or {}).get("flags", ())
        self._choices = (context or {}).get("choices", ())
        self._file = (context or {}).get("file")

    @property
    def choices(self) -> Sequence[Choice]:
        """What the bare command decided. Empty for a configuration that was given whole."""
        return self._choices

    @property
    def folder(self) -> Path:
        """What its paths are relative to."""
        return self._folder

    def inputs(self) -> list[Path]:
        """Every file that it names to be read."""
        return list(dict.fromkeys(_paths(self.model_dump(exclude={"out"}))))

    def protected(self) -> list[Path]:
        """What no result may replace: the inputs, and its own file."""
        return [*self.inputs(), *filter(None, [self._file])]

    def settings(self) -> dict[str, Any]:
        """The keys as JSON holds them, with paths that tell nothing of the user's computer."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: plain(one) for key, one in value.items()}
            if isinstance(value, list | tuple):
                return list(map(plain, value))
            return self._relative(value) if isinstance(value, Path) else value

        return to_jsonable_python(plain(self.model_dump(exclude_none=True)), fallback=str)

    def respelled(self, text: str) -> str:
        """A message that names flags or keys in place of Python's arguments."""
        return as_keys(as_flags(text, self._flags) if self._flags else text, SECTIONS)

    def shareable(self, text: str) -> str:
        """A message respelled, and with relative paths, for a file that others may read."""
        paths = {*self.inputs(), self.out}
        folders = {self.folder} | {p.parent for p in paths if self._relative(p) == p.name}
        starts = {f"{one}{os.sep}" for f in folders for one in (f, f.resolve()) if one.name}
        for start in sorted(starts, key=len, reverse=True):
            text = re.sub(rf"(?<![\w/\\.]){re.escape(start)}", "", text)
        return self.respelled(text)

    def _relative(self, path: Path) -> str:
        """From the configuration's folder; or the name alone, of a file outside it."""
        full, folder = (Path(os.path.normpath(one.absolute())) for one in (path, self.folder))
        return full.relative_to(folder).as_posix() if full.is_relative_to(folder) else full.name

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [condition.name for condition in self.conditions]
        _check_distinct("conditions", names)
        for contrast in self.contrasts:
            for name in contrast.conditions:
                check_choice("condition in a contrast", name, names)
            if contrast.trend:
                self._check_levels(self.conditions_of(contrast))
        return self

    def _check_levels(self, names: tuple[str, ...]) -> None:
        levels = {one.name: one.level for one in self.conditions if one.name in names}
        if lacking := [name for name, level in levels.items() if level is None]:
            raise ValueError(
                f"a trend needs a level in each condition. Add it to {listing(lacking)}."
            )
        if len(set(levels.values())) < 2:
            raise ValueError("a trend needs conditions of two or more different levels.")

    def conditions_of(self, contrast: Contrast) -> tuple[str, ...]:
        """Those that it lists, or else all."""
        return contrast.conditions or tuple(one.name for one in self.conditions)

    def check_groups(self, condition: str, inputs: Iterable[str]) -> None:
        """Refuse a group that a condition lacks. Only its logs name its inputs."""
        groups = [*RESERVED_NAMES, *inputs]
        for contrast in self.contrasts:
            if condition in self.conditions_of(contrast):
                check_choice("group in a contrast", contrast.group, groups)
                for name in contrast.inputs or ():
                    check_choice("input in a contrast", name, groups[len(RESERVED_NAMES) :])
        for group in (self.peaks and self.peaks.groups) or ():
            check_choice("group in [peaks]", group, groups)


class Config(Analysis[Run]):
    """The configuration of `run`."""


# The section of each key that stands for an argument of a function.
SECTIONS = {
    key: section
    for section, kind in {
        "log": LogOptions,
        "align": AlignOptions,
        "cleaning": Cleaning,
        "rejection": Rejection,
        "model": ModelOptions,
        "statistics": Statistics,
        "report": ReportOptions,
        "multifocal": Multifocal,
    }.items()
    for key in kind.model_fields  # type: ignore[attr-defined]
} | {"period": "periodic", "stream": "runs", "data_format": "runs"}


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list):
        for one in value.values() if isinstance(value, dict) else value:
            yield from _paths(one)


def _check_distinct(what: str, names: Iterable[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"two {what} are called {name!r}. Give them different names.")
        seen.add(name)


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each name a stem that is safe on any file system, and differs from the others."""
    stems: dict[str, str] = {}
    for name in names:
        stem = base = re.sub(r"[\W_]+", "-", name.lower())[:40].strip("-") or "unnamed"
        for number in range(2, len(stems) + 2):
            stem = f"{base}-{number}" if stem in stems.values() else stem
        stems[name] = stem
    return stems
