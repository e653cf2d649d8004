"""What ``[[contrasts]]`` asks for: the sides of each contrast, its test and its rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.inference.contrast import Contrast, fitted_sides
from ...analysis.inference.sides import Sides, inputs_shown_alike, within_window
from ...analysis.kernels.reconstruction import Reconstruction, at_sensors
from ...core.coding import SIGNED_CODINGS
from ...core.errors import InputError, warn
from ...core.stats.likeness import UNKNOWN, Likeness
from ...core.stats.sizes import Interval
from ..config.schema import Analysis
from ..config.schema import Contrast as Asked
from .results import PULSE, ConditionResult, ContrastResult, Results

EVERY_SENSOR = "all sensors"
_PERMUTATIONS = 1000


def asked_contrasts(
    config: Analysis, conditions: list[ConditionResult]
) -> Iterator[ContrastResult]:
    """Each at the sensor that it names. Or else over all sensors, and at each region alone."""
    by_name = {one.name: one for one in conditions}
    for asked in config.contrasts:
        chosen = [by_name[name] for name in config.conditions_of(asked)]
        places = [asked.sensor] if asked.sensor else [None, *config.rois]
        for found in _of_inputs(asked, chosen) if asked.inputs else _of_conditions(asked, chosen):
            if asked.trend:
                levels = {one.name: one.level for one in config.conditions}
                found.levels = np.array([levels[name] for name in found.conditions], float)
            if not _holds_window(found, asked.window):
                continue
            for place in places[:1] if found.coding in SIGNED_CODINGS else places:
                yield replace(found, sensor=place, window=asked.window, rows={})


def _holds_window(found: ContrastResult, window: tuple[float, float] | None) -> bool:
    side = found.sides[0]
    try:
        within_window(
            window, len(side.stimulus) * side.estimate.n_points, side.estimate.info["sfreq"]
        )
    except InputError as error:
        warn(f"{found.question} is left out for “{found.response}”. {error}")
        return False
    return True


def _of_conditions(asked: Asked, chosen: list[ConditionResult]) -> Iterator[ContrastResult]:
    """For every response that all the conditions have. A pair is contrasted in both codings."""
    names = tuple(one.name for one in chosen)
    responses = [{response.name: response for response in one.responses} for one in chosen]
    for name in responses[0]:
        if all(name in own for own in responses):
            codings = list(zip(*(own[name].codings.values() for own in responses), strict=True))
            for sides in codings[:1] if asked.trend else codings:
                if any(is_nonzero(side, asked.group) for side in sides):
                    yield ContrastResult(names, asked.group, name, sides)


def _of_inputs(asked: Asked, chosen: list[ConditionResult]) -> Iterator[ContrastResult]:
    assert asked.inputs
    for one in chosen:
        pulse = inputs_shown_alike(one.kernels, asked.inputs)
        names = one.name, one.name
        yield ContrastResult(names, asked.inputs[0], PULSE, (pulse, pulse), inputs=asked.inputs)


def is_nonzero(reconstruction: Reconstruction, group: str) -> bool:
    """While an input rests, the B01 mutual group is zero by definition."""
    return bool(np.nan_to_num(reconstruction[group].data).any())


def picks_of(config: Analysis, found: ContrastResult) -> Any:
    """Where it is tested, as `contrast` and `cluster_test` take that."""
    if found.sensor in config.rois:
        return {found.sensor: config.rois[found.sensor]}
    return found.sensor


def add_test(config: Analysis, found: ContrastResult) -> None:
    """Test it in one participant."""
    sides = list(found.sides)
    if config.rois:  # their means are taken anew, over the sensors that every condition has
        sides = [at_sensors(side, _rows_of_sensors(config, side)) for side in sides]
    picks = picks_of(config, found)
    found.compared = fitted_sides(sides, found.groups, found.levels, picks, found.window)
    found.test = Contrast(found.compared, "pooled", _PERMUTATIONS, config.statistics.seed)


def _rows_of_sensors(config: Analysis, side: Reconstruction) -> list[int]:
    return [row for row, name in enumerate(side.estimate.info.ch_names) if name not in config.rois]


def measured_at(results: Results, found: ContrastResult) -> str:
    """The sensor or region whose sizes stand beside the test."""
    return found.sensor or results.single_sensor


def sides_at(found: ContrastResult, sensor: str) -> Sides | None:
    """What gives its sizes with intervals, if that sensor has errors on every side."""
    sides = found.test.sides if found.test else found.compared
    is_held = sides and sensor in sides.info.ch_names and sensor not in sides.info["bads"]
    return sides if is_held else None


def contrast_row(results: Results, found: ContrastResult) -> pd.DataFrame:
    sensor = measured_at(results, found)
    if sensor not in found.rows:
        found.rows[sensor] = pd.DataFrame([_row(found, sensor)])
    return found.rows[sensor]


def _row(found: ContrastResult, sensor: str) -> dict[str, Any]:
    first, second = found.ends
    measures, is_corrected = _measures(found, sensor)
    start, stop = found.window or (np.nan, np.nan)
    test = found.test
    row = {
        "first": found.labels[first],
        "second": found.labels[second],
        "response": found.response,
        "coding": found.coding,
        "group": None if found.inputs else found.group,
        "ch_name": sensor,
        "first_rms": measures.first_size.value,
        "second_rms": measures.second_size.value,
        "ratio": measures.ratio.value if measures.second_size.value else np.nan,
        "noise_corrected": is_corrected,
        "p_value": test.p_value if test else np.nan,
        "ratio_lower": measures.ratio.lower,
        "ratio_upper": measures.ratio.upper,
        "pointwise_p_value": test.pointwise.p_value if isinstance(test, Contrast) else np.nan,
    }
    row |= {name: value for name, value in measures.columns().items() if name not in row}
    return row | {
        "tested": found.sensor or EVERY_SENSOR,
        "start": start,
        "stop": stop,
        "condition": found.conditions[0] if found.inputs else None,
        "trend": None if found.levels is None else ", ".join(found.conditions),
    }


def _measures(found: ContrastResult, sensor: str) -> tuple[Likeness, bool]:
    """And whether the sizes are corrected for noise."""
    if sides := sides_at(found, sensor):
        try:
            return sides.likeness(sensor), True
        except InputError:  # too few subjects have the sensor
            pass
    first, second = plain_sizes(found, sensor)[list(found.ends)]
    ratio = first / second if second else np.nan
    values = (Interval(value, np.nan, np.nan) for value in (first, second, ratio))
    return Likeness(*values, UNKNOWN), False  # type: ignore[call-arg]


def plain_sizes(found: ContrastResult, sensor: str) -> np.ndarray:
    """(sides,) each root mean square in the window, with its noise."""
    sizes = []
    for side, group in zip(found.sides, found.groups, strict=True):
        wave = side[group].get_data([sensor])[0]
        inside = within_window(found.window, len(wave), side.estimate.info["sfreq"])
        sizes.append(np.sqrt(np.mean(wave[inside] ** 2)))
    return np.array(sizes)


def trend_sizes(results: Results, found: ContrastResult) -> pd.DataFrame:
    """A row for each condition. Without errors the sizes include noise, and have no limits."""
    sensor = measured_at(results, found)
    row = contrast_row(results, found).iloc[0]
    sides = sides_at(found, sensor)
    if sides and row["noise_corrected"]:
        sizes = sides.sizes(sensor, 0.95)
    else:
        sizes = np.outer(plain_sizes(found, sensor), [1, np.nan, np.nan])
    labels = ["trend", "response", "coding", "group", "ch_name", "start", "stop", "noise_corrected"]
    columns = dict(zip(("rms", "lower", "upper"), sizes.T, strict=True))
    each = {"condition": found.conditions, "level": found.levels}
    return pd.DataFrame(row[labels].to_dict() | each | columns)
