"""The parts of a report that show responses and kernels at one sensor.

Those that take a mapping draw its conditions on one scale.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import Any

import pandas as pd

from ... import viz
from ...analysis.kernels.kernels import Kernels
from ...analysis.kernels.offsets import offsets
from ...analysis.kernels.reconstruction import group_panel
from ...core import signatures as sig
from ...core.signatures import FEW_INPUTS
from ..participant import result_tables
from ..participant.results import PULSE, Response, Results, is_multifocal
from . import page
from .findings.numbers import shown_axis
from .findings.own import on_extrapolation
from .responses import Responses, by_response, by_shown_name, measured_through, reported_groups

Blocks = Iterator[page.Block]

MOST_STIMULI = 8  # that are drawn; the explorer has them all
ONE_SCALE = " Every condition is drawn on this scale."
_MOST_SLICES = 24
_MUTUAL_SLICES = 12
_MOST_OVERLAID = 3
_PANEL_WIDTH = 4.55  # inches, so that two stand side by side


def on_one_scale(plots: Mapping[str, Callable[..., Any]]) -> dict[str, Callable[..., Any]]:
    """The same plots, with shared limits. All are drawn when the first is called."""

    @cache
    def drawn() -> dict[str, Any]:
        figures = {}
        for name, plot in plots.items():
            with suppress(Exception):  # it will fail again in its turn, and be reported
                figures[name] = page.closed(plot(show=False))
        viz.share_scales(list(figures.values()))
        return figures

    def draw(name: str, show: bool) -> Any:
        return drawn().pop(name, None) or plots[name](show=show)

    return {name: partial(draw, name) for name in plots}


def comparisons(results: Results) -> Blocks:
    sensor, stimuli, axis = results.sensor, by_response(results), shown_axis(results)
    if is_many := is_multifocal(results.config, results.conditions[0].kernels):
        stimuli.pop(PULSE, None)  # the trace array says more
    yield panels(dict(islice(stimuli.items(), MOST_STIMULI)), sensor)
    if len(stimuli) > 1:
        yield page.paragraph("The explorer has these groups for every stimulus and sensor.")
    if len(scores := result_tables.scores(results)):
        yield score_table(scores[scores["ch_name"] == sensor], sensor, axis)
    if not is_many:
        yield size_table(result_tables.amplitudes(results, sensor), sensor, axis)


def score_table(scores: pd.DataFrame, sensor: str, axis: "viz.Axis") -> Blocks:
    if not len(scores):
        return
    headings = {"explained_variance": "explained variance", "rmse": f"RMS error ({axis.unit})"}
    headings |= {"split_half_r": "split-half r", "attainable_r": "attainable r"}
    shown = scores.assign(rmse=axis.scale * scores["rmse"]).dropna(axis=1, how="all")
    yield page.paragraph(
        f"Scores at {sensor}."
        + " The attainable r is what the true response would score, given the split-half r of the "
        "measurement." * ("attainable_r" in shown)
    )
    yield page.table(shown.drop(columns="ch_name", errors="ignore").rename(columns=headings), 3)


def size_table(sizes: pd.DataFrame, sensor: str, axis: "viz.Axis") -> page.Block:
    corrected = "corrected_rms" in sizes and sizes["corrected_rms"].notna().all()
    sizes = sizes.assign(size=axis.scale * sizes["corrected_rms" if corrected else "rms"])
    noise = "corrected for noise" if corrected else "noise included"
    text = (
        f"RMS at {sensor} in {axis.unit}, {noise}. In B01 an input's group is what that input "
        "alone would add to the resting response, and the mutual group is what only their "
        "combination adds. B1m1 groups have no such reading."
    )
    labels = [name for name in ("condition", "response", "coding") if name in sizes]
    wide = sizes.pivot_table("size", labels, "group", sort=False).rename_axis(columns=None)
    table = pd.concat([wide.index.to_frame(), wide], axis=1)  # an input may be called "coding"
    return page.folded("The size of each group", [page.paragraph(text), page.table(table)])


def panels(stimuli: Mapping[str, Responses], sensor: str) -> Blocks:
    """The groups of the first response, as in the paper's Figures 17 to 19, and further ones."""

    def figures(responses: Responses) -> Blocks:
        drawn = [_reported_panel(one, sensor, name) for name, one in responses.items()]
        limit, width = max(one.limit for one in drawn), _PANEL_WIDTH if len(drawn) > 1 else None
        for name, panel in zip(responses, drawn, strict=True):
            caption = "Each group in front of the measured response. Their sum is “all”."
            if panel.measured is None:
                caption = "Predicted from the kernels. It was not measured at this sensor."
            drawing = partial(viz.plot_panel, *panel, limit=limit, width=width)
            yield page.figure(drawing, caption, name)

    options = {
        name: page.further(page.row(figures(responses))) if place else page.row(figures(responses))
        for place, (name, responses) in enumerate(stimuli.items())
    }
    yield page.selector("Stimulus", by_shown_name(options))
    first = next(iter(stimuli.values()), {}).values()
    yield map(page.paragraph, dict.fromkeys(filter(None, map(on_extrapolation, first))))


def _reported_panel(response: Response, sensor: str, name: str) -> "viz.Panel":
    panel = panel_of(response, sensor, name)
    groups = reported_groups(response.reconstruction)
    columns = {name: {group: own[group] for group in groups} for name, own in panel.columns.items()}
    return panel._replace(columns=columns)


def panel_of(response: Response, sensor: str, name: str = "") -> "viz.Panel":
    predicted, measured = response.reconstruction, measured_through(sensor, response)
    panel = group_panel(predicted, predicted.estimate.sensor(sensor), measured)
    return panel._replace(title=f"{name}\n{panel.title}") if name else panel


def slices(kernels: Mapping[str, Kernels], sensor: str, every: bool = False) -> Blocks:
    """Galleries, in which a few like conditions lie over each other."""
    galleries = {name: _gallery(one, sensor, every) for name, one in kernels.items()}
    galleries = {name: gallery for name, gallery in galleries.items() if gallery[0]}
    if not galleries:
        return
    limit = max(_limit(kernels[name], *gallery[:2]) for name, gallery in galleries.items())
    alike: dict[tuple[Any, ...], list[str]] = {}
    for name, (traces, *rest) in galleries.items():
        key = (*traces, *rest) if len(galleries) <= _MOST_OVERLAID else (name,)
        alike.setdefault(key, []).append(name)
    options = {}
    for names in alike.values():
        labels, *layout, caption = galleries[names[0]]
        overlaid = {label: {name: galleries[name][0][label] for name in names} for label in labels}
        drawing = partial(viz.plot_gallery, overlaid, *layout, limit=limit)
        options[", ".join(names)] = page.figure(drawing, caption + ONE_SCALE * (len(alike) > 1))
    yield page.selector("Condition", options)


def _limit(kernels: Kernels, traces: "Mapping[str, viz.Trace]", axis: "viz.Axis") -> float:
    is_aside = kernels.estimate.bias_is_extrapolated or offsets(kernels.estimate) is not None
    hidden = "bias" if is_aside and len(traces) > 1 else None
    return viz.trace_limit((trace for name, trace in traces.items() if name != hidden), axis)


def _gallery(kernels: Kernels, sensor: str, every: bool) -> tuple[Any, ...]:
    """Of many inputs, only the mutual slices: the others have a trace array."""
    estimate = kernels.whole.picked([kernels.estimate.sensor(sensor)])
    terms, most, kind = list(estimate.model.slices), _MOST_SLICES, "slices"
    if len(kernels.names) > FEW_INPUTS and not every:
        terms, most, kind = [*filter(sig.is_mutual, terms)], _MUTUAL_SLICES, "mutual slices"
    traces = {sig.label(t, kernels.names): estimate.slice(t).trace() for t in terms[:most]}
    caption = "Time 0 is the onset of the step that completes a signature."
    caption += f" These are {most} of the {len(terms)} {kind}." * (len(terms) > most)
    if estimate.lead:
        caption += " The tinted part before it should hold only noise."
    if "bias" in traces and estimate.bias_is_extrapolated:
        caption += " The bias is an extrapolation, and does not set the scale."
    elif "bias" in traces and offsets(kernels.estimate) is not None:
        caption += " The bias holds the recording's constant offset, and does not set the scale."
    heading = f"{kernels.coding} slices at {sensor}{estimate.shading}"
    return traces, estimate.axis(0), round(kernels.step, 9), heading, caption
