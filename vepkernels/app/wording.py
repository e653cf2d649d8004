"""Messages speak of Python's arguments. A command's user knows them as flags or as keys."""

import ast
import json
import re
import shlex
from collections.abc import Callable, Collection, Mapping
from typing import Any

from ..core.errors import listing

_VALUE = r"\{[^{}]*\}|\[[^\[\]]*\]|'[^']*'|\"[^\"]*\"|[\w.+-]*\w"
_ARGUMENT = re.compile(rf"(?<![^\s(])([a-z_]+)=({_VALUE})?")
_SUBJECT = re.compile(r"(?:^|(?<=: ))[a-z_]+(?= must be )")
_SINGULAR = {"inputs": "input", "slices": "slice", "bads": "bad"}
_SINGULAR |= {"own_delays": "own_delay", "pairs": "pair", "mutual_delays": "mutual_delay"}
_WITHOUT_ERRORS = "leave out errors=True"  # the commands fit errors unless told not to
_GRADED = "pass graded=True", "give coding='Volterra'"  # for them, the coding decides this


def flag(name: str) -> str:
    return "--" + _SINGULAR.get(name, name).replace("_", "-")


def as_flags(text: str, names: Collection[str]) -> str:
    """``order=2`` becomes ``--order 2``, for the arguments in ``names``."""

    def spell(name: str, value: Any) -> str:
        words = [] if value is None or value is True else _flag_values(name, value)
        return " ".join(f"{flag(name)} {shlex.quote(word)}" for word in words) or flag(name)

    return _respelled(text.replace(_WITHOUT_ERRORS, "give --no-statistics"), names, spell)


def as_keys(text: str, sections: Mapping[str, str]) -> str:
    """``order=2`` becomes ``model.order = 2``, for the keys whose sections are given."""

    def spell(name: str, value: Any) -> str:
        return f"{sections[name]}.{name}" + ("" if value is None else f" = {as_toml(value)}")

    return _respelled(text.replace(_WITHOUT_ERRORS, "set errors=False"), sections, spell)


def spelt_choice(value: Any) -> str:
    """A chosen value, short enough for a line."""
    if isinstance(value, Mapping):
        return spelt_choice(list(value.values()))
    if isinstance(value, list):
        items = list(map(spelt_choice, value))
        n_fitting = sum(len(", ".join(items[: count + 1])) <= 32 for count in range(len(items)))
        return listing(items, most=max(n_fitting, 1))
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value is None else "yes" if value is True else str(value)


def as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_toml_key(str(key))} = {as_toml(one)}" for key, one in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else as_toml(key)


def _respelled(text: str, names: Collection[str], spell: Callable[[str, Any], str]) -> str:
    def replace(match: re.Match[str]) -> str:
        name, written = match.groups()
        if name not in names:
            return match[0]
        try:
            is_literal = written and not written.startswith("0x")
            return spell(name, ast.literal_eval(written)) if is_literal else _bare(match, spell)
        except (ValueError, SyntaxError, TypeError):
            return _bare(match, spell)

    text = text.replace(*_GRADED) if "coding" in names else text
    return _ARGUMENT.sub(replace, _SUBJECT.sub(lambda m: m[0] + "=" * (m[0] in names), text))


def _bare(match: re.Match[str], spell: Callable[[str, Any], str]) -> str:
    """The name respelled, and its value as it was written."""
    name, written = match.groups()
    spelled = spell(name, None)
    return f"{spelled}{' ' if spelled.startswith('-') else ' = '}{written}" if written else spelled


def _flag_values(name: str, value: Any) -> list[str]:
    """One word for each time that the flag is given."""
    if isinstance(value, dict):
        return [f"{key}={_with_commas(one)}" for key, one in value.items()]
    if name == "slices":
        return [one if isinstance(one, str) else ";".join(map(_with_commas, one)) for one in value]
    return list(map(str, value)) if isinstance(value, list) else [str(value)]


def _with_commas(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
