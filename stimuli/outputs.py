"""The files that a run leaves: what was shown, where, and how to analyse it."""

from __future__ import annotations

import csv
import json
import math
from itertools import count
from pathlib import Path

from layouts import Layout
from schedule import Log, Step, escaped

FEW_INPUTS = 4
SAVE_EVERY = 1.0  # seconds


class ShownLog:
    """The steps that were shown. They are saved as the run goes, since it may be ended unasked."""

    def __init__(self, file, names: list[str], separator: str) -> None:
        self.file, self.table = file, csv.writer(file, delimiter=separator)
        self.onsets: list[float] = []
        self.unsaved = [("onset", "trial", *map(escaped, names))]
        self.saved_at = -math.inf

    def add(self, onset: float, step: Step) -> None:
        self.onsets.append(onset)
        self.unsaved.append((f"{onset:.6f}", escaped(step.trial), *step.state))
        if onset - self.saved_at >= SAVE_EVERY:
            self.save()
            self.saved_at = onset

    def save(self) -> None:
        self.table.writerows(self.unsaved)
        self.file.flush()
        self.unsaved.clear()


def write_analysis(log: Log, layout: Layout, codes: list[int], options) -> tuple[list[Path], str]:
    """Write the positions and a configuration, replacing no file. Return them, and their use."""
    for number in count(1):
        stem = options.out.stem + (f"-{number}" if number > 1 else "")
        config = options.out.with_name(f"{stem}.toml")
        positions = options.out.with_name(f"{stem}_positions.tsv")
        if not config.exists() and not positions.exists():
            break
    with positions.open("x", newline="", encoding="utf-8") as file:
        table = csv.writer(file, delimiter="\t")
        table.writerow(["input", "x", "y", "area", "ring"])
        for at, numbers in enumerate(layout.positions().round(4) + 0):
            table.writerow([escaped(log.names[at]), *numbers.tolist(), layout.rings[at]])
    run = _run(log, codes, options)
    if not options.memory and log.is_periodic():
        advice = f"To compare it with kernels, add {config.name} to the end of their configuration."
        name = {"name": options.out.stem}
        sections = {"[[conditions.periodic]]": name, "[[conditions.periodic.runs]]": run}
    else:
        advice = f"To analyse it: vepkernels run {config}"
        sections = {**_analysis(log, layout, positions, options), "[[conditions.runs]]": run}
    lines = [
        "# For `vepkernels run`. Check the recording's name, the latency and any model.",
        f"# Shown with: {_toml(' '.join(options.command))}",
    ]
    for heading, keys in sections.items():
        if keys:
            lines += [f"\n{heading}".rstrip(), *(f"{key} = {_toml(keys[key])}" for key in keys)]
    with config.open("x", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")
    return [positions, config], advice


def _run(log: Log, codes: list[int], options) -> dict:
    by_light = options.photodiode and options.port == "none"
    return {
        "recording": options.recording or f"{options.out.stem}_raw.fif",
        "log": options.out.name,
        "inputs": log.names,
        "onset": "onset",
        "trial": "trial",
        "trigger": options.photodiode_channel if by_light else sorted(set(codes) - {0}),
        "marks": "steps" if by_light else options.triggers,
        "latency": 0.0,
    }


def _analysis(log: Log, layout: Layout, positions: Path, options) -> dict[str, dict]:
    many, graded = len(log.names) > FEW_INPUTS, log.levels() != [0, 1]
    rings = {"regions": "ring", "per_area": True} if max(layout.rings) > 1 else {}
    kind = {"kind": "erg"} if (options.layout, options.mode) == ("hexagons", "flash") else {}
    costly = ("errors", "interaction_test", "cross_validation")
    return {
        "": {"out": f"{options.out.stem}_results"},
        "[model]": {
            "memory": options.memory or "auto",
            "order": options.order or (1 if many else 2),
            "coding": "Volterra" if graded else "B01",
        },
        "[multifocal]": {"positions": positions.name, **rings, **kind} if many else {},
        "[statistics]": dict.fromkeys(costly if many else (), False),
        "[[conditions]]": {"name": options.out.stem},
    }


def _toml(value) -> str:
    return json.dumps(value, ensure_ascii=False)  # TOML reads JSON's strings, numbers and lists
