"""A configuration of one run, to which choices are added."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..config.reading import one_run, validated
from ..config.schema import Choice, Config


@dataclass
class Draft:
    recording: Path
    log: Path | None
    given: dict[str, Any]  # the user's own keys. None rules a choice out
    flags: Collection[str] = ()  # the keys that the user knows as flags
    choices: dict[str, Choice] = field(default_factory=dict)

    def choose(self, key: str, value: Any, reason: str) -> None:
        """Set a key, unless the user has. A value of None leaves it off."""
        if key not in self.given:
            self.choices[key] = Choice(key, value, reason)

    def values(self) -> dict[str, Any]:
        chosen = {key: choice.value for key, choice in self.choices.items()}
        return one_run(self.recording, self.log, {"memory": "auto"} | chosen | self.given)

    def config(self) -> Config:
        choices = list(self.choices.values())
        return validated(self.values(), Config, "the options", flags=self.flags, choices=choices)
