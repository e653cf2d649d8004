"""A configuration to start from: the flags that were given, and what the files showed."""

import os
from pathlib import Path
from typing import Any

from ...stimulus.stimulus import Stimulus
from ..wording import as_toml
from .schema import Config

_HEAD = "# Written by vepkernels. Paths are relative to this file. Units are V, s and Hz."
# Keys that most users come to want, which are written as comments unless they are set.
_OFFERS: dict[str, dict[str, tuple[Any, str]]] = {
    "report": {"sensor": ("Oz", "one of yours; for a paper, name it beforehand")},
    "log": {},
    "align": {"latency": (0.008, "a known delay of the display")},
    "cleaning": {
        "montage": ("colin27_1020", "if the recording has no sensor positions"),
        "reference": ("average", "or a list of channels"),
    },
    "rejection": {"reject": ({"eeg": 100e-6}, "peak to peak; drops a step at that sensor alone")},
    "model": {"order": (2, "the most delays in a slice")},
    "statistics": {},
}


def starting_config(config: Config, stimulus: Stimulus, bads: list[str], folder: Path) -> str:
    """The text for a file in ``folder``, of a configuration with one run."""
    values = config.model_dump(exclude_defaults=True)
    values.setdefault("log", {})["inputs"] = list(stimulus.names)
    if bads:
        values.setdefault("cleaning", {})["bads"] = bads
    if config.model.memory == "auto" and not (config.model.order or config.model.slices):
        values["model"]["order"] = "auto"
    # A reason may quote a sensor's name, in which a line break would end the comment.
    reasons = {one.key: " ".join(one.reason.split()) for one in config.choices}
    lines = [_HEAD, "", 'out = "results"']
    for section, offers in _OFFERS.items():
        given = _plain(values.get(section, {}), folder)
        if "slices" in given:
            offers = {}
        own = []
        for key, value in given.items():
            comment = f"  # {reasons[key]}" if key in reasons else ""
            own.append(f"{key} = {as_toml(value)}{comment}")
        own += [
            f"# {key} = {as_toml(value)}  # {why}"
            for key, (value, why) in offers.items()
            if key not in given
        ]
        lines += ["", f"[{section}]", *own] if own else []
    (condition,) = _plain(values["conditions"], folder)
    lines += ["", "[[conditions]]", *(f"{k} = {as_toml(v)}" for k, v in condition.items())]
    cycle = [[level] * len(stimulus.names) for level in (0, 1)]
    offer = as_toml([{"name": "on and off", "cycle": cycle}])
    return "\n".join([*lines, f"# periodic = {offer}  # a response to predict", ""])


def _plain(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        return {key: _plain(one, folder) for key, one in value.items()}
    if isinstance(value, list):
        return [_plain(one, folder) for one in value]
    if not isinstance(value, Path):
        return value
    try:
        return Path(
            os.path.relpath(value.parent.resolve() / value.name, folder.resolve())
        ).as_posix()
    except ValueError:  # on another drive
        return value.resolve().as_posix()
