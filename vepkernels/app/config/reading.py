"""From a TOML file to a validated configuration."""

import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from ...core.errors import InputError
from ...stimulus.text import read_text
from ..wording import flag
from .schema import SECTIONS, Choice, Config, Section

S = TypeVar("S", bound=Section)


def as_config(given: Any, schema: type[S]) -> S:
    """A configuration from its file, or from its keys."""
    if isinstance(given, schema):
        return given
    if isinstance(given, str | PathLike):
        return read_config(Path(given).expanduser(), schema)
    if not isinstance(given, Mapping):
        raise InputError(f"Give the path of a TOML configuration, or a dict, not {given!r}.")
    return validated(given, schema, "the configuration")


def read_config(path: Path, schema: type[S]) -> S:
    """Read a configuration, taking its paths as relative to it."""
    values = read_keys(path)
    if schema is Config and is_study(values):
        raise InputError(
            f"{path} is a study's configuration, and this needs one participant's. Analyse it with "
            "vepkernels study, or name one participant's files in its runs."
        )
    return validated(values, schema, str(path), path.parent, file=path)


def read_keys(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, write decimals with "
            "a point, true and false in lower case, and paths with / rather than \\."
        ) from None


def is_study(values: Mapping[str, Any]) -> bool:
    """Whether the keys of a file are those of a study, and not of one participant."""

    def is_query(value: Any) -> bool:
        if isinstance(value, list):
            return any(map(is_query, value))
        if not isinstance(value, Mapping):
            return False
        keys = {key.strip().lower(): one for key, one in value.items()}
        if "task" in keys or "{subject}" in str(keys.get("recording")):
            return True
        return any(is_query(keys.get(key)) for key in ("conditions", "periodic", "runs"))

    return is_query(values) or any(key.strip().lower() in ("study", "subjects") for key in values)


def one_run(recording: Path, log: Path | None, keys: Mapping[str, Any]) -> dict[str, Any]:
    """The sections of a configuration with one run, from keys. Those that are None are left out."""
    name = re.sub(r"[-_](raw|epo|eeg|meg)$", "", recording.name.split(".")[0]) or "run"
    run = {"recording": str(recording)} | ({"log": str(log)} if log else {})
    values: dict[str, Any] = {"report": {"title": f"Kernels of {recording.name}"}}
    for key, value in keys.items():
        if value is not None:
            section = run if SECTIONS[key] == "runs" else values.setdefault(SECTIONS[key], {})
            section[key] = value
    return values | {"conditions": [{"name": name, "runs": [run]}]}


def validated(
    values: Mapping[str, Any],
    schema: type[S],
    origin: str,
    folder: Path = Path(),
    flags: Collection[str] = (),
    choices: Sequence[Choice] = (),
    file: Path | None = None,
    subject: str | None = None,
) -> S:
    """``flags`` are the keys that the user gave, or could give, as flags.

    A study that is one ``subject``'s alone may name their files outright.
    """
    context = {"folder": folder, "flags": flags, "choices": choices, "file": file}
    context["subject"] = subject
    try:
        return schema.model_validate(values, context=context)
    except ValidationError as error:
        problems: dict[str, list[str]] = {}
        for problem in error.errors():
            message = problem["msg"].removeprefix("Value error, ")
            if problem["type"] == "missing":
                message = "is missing. Add it."
            elif problem["type"] != "value_error":
                message += f", not {problem['input']!r}."
            key = _key(problem["loc"])
            given = [name for name in problem["loc"][1:2] if name in flags]
            problems.setdefault(flag(str(given[0])) if given else key, []).append(message)
        lines = (f"{key}: {' Or: '.join(messages)}" for key, messages in problems.items())
        raise InputError("\n  ".join([f"Please correct {origin}:", *lines])) from None


def check_files(config: Config) -> None:
    """Name every missing file at once, before any work."""
    if missing := [str(path) for path in config.inputs() if not path.exists()]:
        raise FileNotFoundError(
            f"There is no file {', '.join(missing)}. Check the path; in a configuration it is "
            "relative to the configuration's own folder."
        )


def _key(location: tuple[int | str, ...]) -> str:
    """Spell a place in the file, without pydantic's names for the branches of a union."""
    key = ""
    for part in location:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif part.isidentifier() and part not in ("int", "str"):
            key += f".{part}"
    return key.lstrip(".") or "top level"
