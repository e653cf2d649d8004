"""The part of a report that sets conditions, or two inputs, against each other."""

from functools import partial

import pandas as pd

from ... import viz
from ...analysis.inference.contrast import Contrast
from ...analysis.kernels.reconstruction import at_sensors
from ..participant import result_tables
from ..participant.contrasts import measured_at, trend_sizes
from ..participant.results import ContrastResult, Results
from . import maps, page
from .findings.numbers import interval_text, p_text, shown_axis
from .responses import if_good, shown_group, shown_name
from .sections import Blocks


def contrasts(results: Results) -> Blocks:
    if not any(one.is_readable for one in results.contrasts):
        return
    options = {}
    first_response: dict[tuple[str, str], str] = {}
    for found in (one for one in results.contrasts if one.is_readable):
        label = found.question
        if not found.inputs:
            label += f": {shown_group(found.group)} of “{shown_name(found.response)}”"
        if found.sensor:
            label += f", tested at {found.sensor}"
        figures = _figures(results, found)
        first = first_response.setdefault((found.question, found.group), found.response)
        options[label] = page.row(figures) if found.response == first else page.further(figures)
    yield page.selector("Contrast", options)
    yield _table(results)


def _table(results: Results) -> Blocks:
    axis, table = shown_axis(results), result_tables.contrasts(results)
    shown = table[["first", "second", "response", "coding", "group"]].fillna("–")
    shown["response"] = shown["response"].map(shown_name)
    sensors = table["ch_name"].unique()
    if table["condition"].notna().any():
        shown.insert(2, "in", table["condition"].fillna("–"))
    if len(sensors) > 1:
        shown["at"] = table["ch_name"]
    for side in ("first", "second"):
        shown[f"RMS of {side} ({axis.unit})"] = axis.scale * table[f"{side}_rms"]
    shown["ratio"] = _intervals(table, "ratio", 1, 2)
    if table["condition"].notna().any():
        shown["first is later by (ms)"] = _intervals(table, "latency_difference", 1e3, 1)
    is_named = any(one.sensor or one.window for one in results.contrasts)
    if is_named:
        shown["tested"] = list(map(_tested, results.contrasts))
    has_trend = table["trend"].notna()
    p_values = table["p_value"].map(p_text, na_action="ignore")
    heading = "any trend" if has_trend.all() else "any difference"
    if has_trend.any() and not has_trend.all():
        p_values = p_values.fillna("–")
        p_values = p_values.mask(has_trend, "trend, " + p_values)
    shown[heading] = p_values
    noise = (
        "corrected for noise"
        if table["noise_corrected"].all()
        else "noise included unless both conditions have errors"
    )
    sentences = [f"Sizes at {sensors[0]}, {noise}." if len(sensors) == 1 else f"Sizes are {noise}."]
    if table["ratio_lower"].notna().any():
        sentences.append("Brackets hold 95% intervals.")
    if has_trend.any():
        sentences.append("Of a trend, first is the lowest level and second the highest.")
    scope = "the sensors and times in its row" if is_named else "all sensors and times"
    sentences.append(f"Each test is over {scope}, and is not corrected for the number of rows.")
    yield page.paragraph(" ".join(sentences))
    yield page.table(shown)


def _intervals(table: pd.DataFrame, name: str, scale: float, digits: int) -> list[str]:
    rows = scale * table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float)
    return [interval_text(row, digits) for row in rows]


def _tested(found: ContrastResult) -> str:
    where = found.sensor or "all sensors"
    if not found.window:
        return where
    return f"{where}, {1e3 * found.window[0]:g} to {1e3 * found.window[1]:g} ms"


def _figures(results: Results, found: ContrastResult) -> Blocks:
    what = f"The {found.coding} {shown_group(found.group)} of “{shown_name(found.response)}”"
    if found.inputs:
        what = f"Each input's {found.coding} response to one step in {found.conditions[0]}"
    if found.levels is not None:
        yield _sizes(results, found, what)
    yield _waveforms(found, measured_at(results, found), what)
    ends = {found.labels[at]: found.sides[at][found.groups[at]] for at in found.ends}
    if not found.sensor:
        yield maps.difference(ends, what)


def _sizes(results: Results, found: ContrastResult, what: str) -> page.Block:
    table, sensor = trend_sizes(results, found), measured_at(results, found)
    is_corrected = table["noise_corrected"].all()
    title = f"Size at {sensor}, {'with 95% intervals' if is_corrected else 'noise included'}"
    if found.window:
        title += f", from {1e3 * found.window[0]:g} to {1e3 * found.window[1]:g} ms"
    estimate = found.sides[0].estimate
    sizes, axis = (
        table[["rms", "lower", "upper"]].to_numpy(),
        estimate.axis(estimate.sensor(sensor)),
    )
    drawing = partial(viz.plot_sizes, found.levels, sizes, axis, title)
    return page.figure(drawing, f"{what}, against the level of each condition.")


def _waveforms(found: ContrastResult, sensor: str, what: str) -> Blocks:
    test = found.test
    tested = if_good(sensor, test.statistic.info) if test else None
    picked = "" if tested else f" {sensor} was not tested, so this is the clearest sensor."
    if isinstance(test, Contrast):
        yield page.figure(partial(test.plot, tested, names=found.labels), f"{what}.{picked}")
        return
    sides = [at_sensors(side, [side.estimate.sensor(sensor)]) for side in found.sides]
    curves = (
        side.waveforms(group).trace() for side, group in zip(sides, found.groups, strict=True)
    )
    traces, first = dict(zip(found.labels, curves, strict=True)), sides[0].estimate
    heading = "" if found.inputs else found.group
    content = {heading: traces}, first.axis(0), first.step, f"At {sensor}{first.shading}"
    yield page.figure(partial(viz.plot_gallery, *content, clock="stimulus"), f"{what}.")
    if test:
        effect = " minus ".join(found.labels) if found.levels is None else "its slope on the level"
        yield page.figure(partial(test.plot, tested), f"{what}: {effect}.{picked}")
