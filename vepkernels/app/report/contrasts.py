"""The part of a report that sets two conditions against each other."""

from functools import partial

from ... import viz
from ...analysis.inference.contrast import Contrast
from ...analysis.kernels.reconstruction import at_sensors
from ..participant import result_tables
from ..participant.results import ContrastResult, Results
from . import maps, page
from .findings import interval_text, p_text, shown_axis
from .responses import if_good, shown_name
from .sections import Blocks


def contrasts(results: Results) -> Blocks:
    if not any(one.is_readable for one in results.contrasts):
        return
    options, named = {}, set()
    for found in (one for one in results.contrasts if one.is_readable):
        what = f"{found.group} group of “{shown_name(found.response)}”"
        label = f"{' against '.join(found.conditions)}: {what}"
        figures, asked = _figures(found, results.sensor), (found.conditions, found.group)
        options[label] = page.further(figures) if asked in named else page.row(figures)
        named.add(asked)
    yield page.selector("Contrast", options)
    yield _table(results)


def _table(results: Results) -> Blocks:
    axis, table = shown_axis(results), result_tables.contrasts(results)
    shown = table[["first", "second", "response", "coding", "group"]].copy()
    for side in ("first", "second"):
        shown[f"RMS of {side} ({axis.unit})"] = axis.scale * table[f"{side}_rms"]
    ratios = table[["ratio", "ratio_lower", "ratio_upper"]]
    shown["ratio"] = [interval_text(row, 2) for row in ratios.to_numpy()]
    shown["any difference"] = table["p_value"].map(p_text, na_action="ignore")
    noise = (
        "corrected for noise"
        if table["noise_corrected"].all()
        else "noise included unless both conditions have errors"
    )
    brackets = " Brackets hold 95% intervals." * bool(ratios["ratio_lower"].notna().any())
    yield page.paragraph(
        f"Sizes at {results.sensor}, {noise}.{brackets} Each test is over all sensors and times, "
        "and is not corrected for the number of rows."
    )
    yield page.table(shown)


def _figures(found: ContrastResult, sensor: str) -> Blocks:
    test, what = (
        found.test,
        f"The {found.coding} {found.group} group of “{shown_name(found.response)}”",
    )
    tested = if_good(sensor, test.statistic.info) if test else None
    picked = f" {sensor} was not tested, so this is the clearest sensor." * (tested is None)
    if isinstance(test, Contrast):
        drawing = partial(test.plot, tested, names=found.conditions)
        yield page.figure(drawing, f"{what} in both conditions.{picked}")
    else:
        sides = [at_sensors(side, [side.estimate.sensor(sensor)]) for side in found.sides]
        curves = (side.waveforms(found.group).trace() for side in sides)
        traces, first = dict(zip(found.conditions, curves, strict=True)), sides[0].estimate
        content = {found.group: traces}, first.axis(0), first.step, f"At {sensor}{first.shading}"
        yield page.figure(partial(viz.plot_gallery, *content, clock="stimulus"), f"{what}.")
        if test:
            caption = f"{what}: {' minus '.join(found.conditions)}.{picked}"
            yield page.figure(partial(test.plot, tested), caption)
    evokeds = (side[found.group] for side in found.sides)
    yield maps.difference(dict(zip(found.conditions, evokeds, strict=True)), what)
