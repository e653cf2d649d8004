"""The parts of a report that map responses. Conditions share the times and the colour scale."""

from collections.abc import Mapping
from functools import partial

import mne
import numpy as np

from ... import viz
from ...viz.head import NO_POSITIONS, placed_sensors
from ...viz.names import brief_names
from ..participant.results import Response
from . import page
from .responses import (
    Responses,
    centred,
    extrapolated_groups,
    has_mutual,
    on_sensors,
    readable,
    reported_groups,
    without_bias,
)
from .sections import ONE_SCALE, Blocks

_N_TIMES = 4
_LESS_BIAS = "all less the bias"
_LEFT_OUT = " The bias is an extrapolation, and is left out with any group that it swamps."


def maps(responses: Responses) -> Blocks:
    placed = {
        n: centred(one)
        for n, one in responses.items()
        if viz.has_positions(readable(one).estimate.info)
    }
    for name in (name for name in responses if name not in placed):
        yield page.paragraph(f"{name}: {NO_POSITIONS}" if name else NO_POSITIONS)
    if not placed:
        return
    rows = {name: _rows(one) for name, one in placed.items()}
    times = viz.peak_times(
        [each.get("all") or each[_LESS_BIAS] for each in rows.values()], _N_TIMES
    )
    every = [evoked for each in rows.values() for evoked in each.values()]
    limit, reach = viz.map_limit(every, times), viz.map_limit(every)
    scores = {name: _scores(one) for name, one in placed.items()}
    span = viz.value_range(np.empty(0), *(r for each in scores.values() for r in each.values()))
    shared = ONE_SCALE * (len(placed) > 1)

    def figures(name: str) -> Blocks:
        response, traces = placed[name], rows[name]
        predicted = readable(response)
        left_out = _LEFT_OUT * predicted.estimate.bias_is_extrapolated
        if response is not responses[name]:
            left_out += " Each sensor's constant offset is left out."
        yield page.figure(
            partial(viz.plot_map_series, traces, times, f"{predicted.coding} groups", limit=limit),
            f"The groups at the response's peaks.{shared}{left_out}",
        )
        if (measured := response.measured) and scores[name]:
            yield page.figure(
                partial(viz.plot_sensor_values, scores[name], measured.info, span),
                f"The fit of reconstructed to measured.{shared}",
                "r",
            )
            whole = predicted["all"]
            traces = {"measured": on_sensors(measured, whole.info), "reconstructed": whole}
        drawing = partial(viz.plot_scalp, traces, limit=reach)
        yield page.further(
            page.figure(drawing, "The waveforms at every sensor, on one scale.", "waveforms")
        )

    yield page.selector("Condition", {name: page.row(figures(name)) for name in placed})


def first_difference(responses: Responses) -> Blocks:
    """Of the first two conditions: in the mutual group, or else in the whole response."""
    pair = dict(list(responses.items())[:2])
    if len(pair) == 2:
        is_mutual = any(map(has_mutual, pair.values()))
        sides, title = (
            {name: readable(centred(one)) for name, one in pair.items()},
            "The reconstruction",
        )
        if not is_mutual and any("all" in extrapolated_groups(one) for one in sides.values()):
            sides, title = (
                {n: without_bias(one) for n, one in sides.items()},
                f"{title} less the bias",
            )
        evokeds = {name: one["mutual" if is_mutual else "all"] for name, one in sides.items()}
        yield difference(evokeds, "The mutual group" if is_mutual else title)


def difference(sides: Mapping[str, mne.Evoked], title: str) -> Blocks:
    """Nothing, unless both conditions have the same times and enough sensors in common."""
    first, second = sides.values()
    if len(first.times) != len(second.times) or not np.allclose(first.times, second.times):
        return
    change = on_sensors(second, first.info)
    change.data = first.data - change.data
    if viz.has_positions(change.info):
        times = viz.peak_times([first, second], _N_TIMES)
        rows = dict(zip(brief_names(sides, 26), (first, second), strict=True))
        yield page.figure(
            partial(viz.plot_map_series, {**rows, " − ".join(rows): change}, times, title),
            "Both conditions and their difference on one scale, where their fields peak.",
            "difference",
        )


def _rows(response: Response) -> dict[str, mne.Evoked]:
    predicted = readable(response)
    unseen, names = extrapolated_groups(predicted), predicted.stimulus.names
    hidden = ("bias", *unseen, *names * (len(names) == 1))  # the explorer has them
    rows = {group: predicted[group] for group in reported_groups(predicted) if group not in hidden}
    if "all" in unseen:
        rows[_LESS_BIAS] = without_bias(predicted)["all"]
    if response.measured and viz.has_positions(response.measured.info):
        rows["measured response"] = response.measured
    return rows


def _scores(response: Response) -> dict[str, np.ndarray]:
    if not response.comparison or not viz.has_positions(info := response.comparison.measured.info):
        return {}
    table = response.comparison.to_data_frame().iloc[placed_sensors(info)]
    table = table.reindex(range(info["nchan"])).rename(columns={"attainable_r": "Attainable r"})
    return {
        name: table[name].to_numpy() for name in ("r", "Attainable r") if table[name].notna().any()
    }
