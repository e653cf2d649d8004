"""What ``vepkernels check --so-far`` does: a look at a recording that is still going on.

Nothing here reads the mutual kernels. Whoever stopped once they looked large would find mutual
responses that are not there.
"""

from math import isfinite
from typing import Any

import numpy as np

from ...analysis.inference.response import response_test
from ...analysis.planning.pilot import LEVEL, measure_pilot
from ...analysis.planning.plan import (
    MUTUAL,
    POWER,
    check_aim,
    minutes_needed,
    planned_model,
    rounded,
)
from ...core.errors import InputError, SensorWarning, listing
from ...core.flip_test.p_values import ALPHA
from ...core.gathering import gathering
from ...core.model import steps_covering
from ...core.noise.nuisance import check_nuisance
from ...recording.steps import StepData
from ..config.reading import check_files
from ..config.schema import Config
from ..participant.loading import LoadedRuns, Loader, check_names
from ..participant.modelling import fitting_options, reading_options
from .console import say, say_facts
from .planning import size_to_plan

_MEMORY_SECONDS = 0.4  # where the data were to choose it, which takes too long
_FACTS = ("Steps", "Triggers matched", "Triggers lost", "Irregular steps", "Mains hum")


def check_so_far(config: Config, mutual: float | None, power: float | None) -> None:
    """For each condition, of the runs that exist: the sensors, the responses and the time left."""
    aim = MUTUAL if mutual is None else mutual, POWER if power is None else power
    check_aim(*aim)
    begun = {
        condition.name: [run for run in condition.runs if run.recording.exists()]
        for condition in config.conditions
    }
    if not any(begun.values()):
        check_files(config)
    loader = Loader(config, so_far=True)
    for name, recorded in begun.items():
        if not recorded:
            say([f"{name}: not recorded yet"])
            continue
        try:
            with gathering(SensorWarning):  # they are in the facts
                runs = loader.load(recorded)
            check_names(config, name, runs)
            _say_condition(config, name, runs, aim)
        except InputError as error:
            raise InputError(config.respelled(str(error))) from None


def _say_condition(config: Config, name: str, runs: LoadedRuns, aim: tuple[float, float]) -> None:
    for summary, inst in zip(runs.summaries, runs.recordings, strict=True):
        facts = {key: summary.facts[key] for key in _FACTS if key in summary.facts}
        facts["Sensors to attend to"] = summary.inspection.describe() or "none"
        say_facts(f"{name}: {summary.label}", facts)
        inst.info["bads"] = list({*inst.info["bads"], *summary.inspection.faults})
    size = size_to_plan(config, runs.stimuli[0])
    if size["memory"] == "auto":
        size["memory"] = max(
            2, steps_covering(_MEMORY_SECONDS, runs.stimuli[0].schedule.clock.step)
        )
        size["order"] = size["order"] or "auto"
    seconds = sum(len(one) * one.schedule.clock.step for one in runs.stimuli)
    facts = _responses(config, runs, size["memory"])
    if len(runs.stimuli[0].names) > 1:
        facts["Time"] = _time_left(config, runs, size, aim)
    title = f"{name}: {rounded(seconds / 60)} min of stimulus so far, at memory {size['memory']}"
    say_facts(title, facts)


def _responses(config: Config, runs: LoadedRuns, memory: int) -> dict[str, str]:
    try:
        p_values = response_test(
            runs.recordings, runs.stimuli, memory=memory, **fitting_options(config), rng=0
        )
    except InputError as error:
        return {"Responses": f"cannot be tested. {config.respelled(str(error))}"}
    kinds: dict[str, list[str]] = {"Responding": [], "No response yet": [], "Not shown yet": []}
    for name, p_value in p_values.items():
        if np.isnan(p_value):
            kinds["Not shown yet"].append(name)
        else:
            kind = "Responding" if p_value <= ALPHA else "No response yet"
            kinds[kind].append(f"{name} (p = {p_value:.2g})")
    return {kind: listing(names, most=30) for kind, names in kinds.items() if names}


def _time_left(
    config: Config, runs: LoadedRuns, size: dict[str, Any], aim: tuple[float, float]
) -> str:
    terms = check_nuisance(config.model.drift, config.model.mains)
    try:
        model = planned_model(runs.stimuli, **size)
        reading = reading_options(config)
        data = StepData(runs.recordings, runs.stimuli, memory=model.memory, **reading)
        pilot = measure_pilot(data, model, terms, np.random.default_rng(0), blind=True)
    except InputError as error:
        return f"cannot be told. {config.respelled(str(error))}"
    value, lower, upper = (max(one - pilot.minutes, 0) for one in minutes_needed(pilot, *aim))
    goal = f"for a power of {aim[1]:g} at a mutual size of {aim[0]:g}"
    if not isfinite(upper):
        return "cannot be told until the first-order response is clear"
    if not upper:
        return f"enough {goal}"
    interval = f"{LEVEL:.0%} interval {rounded(lower)} to {rounded(upper)}"
    return f"{rounded(value)} more minutes ({interval}) {goal}"
