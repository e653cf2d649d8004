"""The figure that a report opens on: the response, its mutual part, and that part's map."""

from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ... import viz
from ...analysis.inference.significance import ALPHA
from ...analysis.kernels.reconstruction import Reconstruction
from ...analysis.kernels.waveforms import Waveforms
from ...core import signatures as sig
from ...core.stats.scores import correlation
from ..participant.results import IN_TURN, PULSE, ConditionResult, Response, Results
from . import page
from .findings.numbers import p_text
from .findings.own import how_picked
from .responses import (
    Lens,
    Responses,
    by_response,
    centred,
    extrapolated_groups,
    has_mutual,
    measured_through,
    mutual_lens,
    place_of,
    predicted_through,
    readable,
    shown_name,
    without_bias,
)
from .sections import MOST_STIMULI, Blocks
from .verdicts import Answer, judge

_MOST_ROWS = 6


class Overview(NamedTuple):
    """What `viz.plot_overview` draws, in the order of its arguments."""

    rows: "dict[str, viz.Summary]"
    headings: tuple[str, str]
    clock: str


def overview(results: Results) -> Blocks:
    stimuli, lens = by_response(results), mutual_lens(results)
    drawn = {
        name: summarise(results, responses, results.sensor, lens)
        for name, responses in islice(stimuli.items(), MOST_STIMULI)
    }
    alike = [row for one in drawn.values() for row in one.rows.values()]
    options = {
        shown_name(name): page.figure(
            partial(viz.plot_overview, *one, alike=alike),
            " ".join(_caption(results, name, one, len(stimuli[name]))),
        )
        for name, one in drawn.items()
    }
    yield page.selector("Stimulus", options)


def _caption(results: Results, name: str, drawn: Overview, n_conditions: int) -> Iterable[str]:
    rows = drawn.rows.values()
    if name == PULSE:
        yield "Every input is on for one step, from rest."
    if name == IN_TURN:
        yield "One input is on for a step, and then another, from rest."
    if any(row.part.band is not None for row in rows):
        yield "Bands are pointwise, at 95%."
    yield how_picked(results)
    if not isinstance(mutual_lens(results), str):
        yield "In the best mix of sensors, the inputs' own responses stand out most."
    if any(row.field and viz.has_positions(row.field.info) for row in rows):
        yield "Maps are at the second column's peak."
    if len(rows) < n_conditions:
        yield f"These are {len(rows)} of the {n_conditions} conditions."


def summarise(results: Results, responses: Responses, whole: Lens, mutual: Lens) -> Overview:
    """Each condition's response through one lens, and its mutual group through another.

    Where the stimulus calls on no mutual slice, a slice stands in for the group.
    """
    has_offset = any(centred(one) is not one for one in responses.values())
    shown = [
        (one, centred(responses[one.name])) for one in results.conditions if one.name in responses
    ]
    term, rows, is_at_sensor = _slice_shown(responses), {}, isinstance(whole, str)
    first = readable(shown[0][1])
    is_mutual = term is None or sig.is_mutual(term)
    part = mutual if is_mutual else whole
    # An extrapolated bias can swamp the response. Beside a measurement it has to stay.
    is_swamped = any("all" in extrapolated_groups(readable(one)) for one in responses.values())
    drops_bias = is_swamped and not any(one.measured for one in responses.values())
    for one, response in shown[:_MOST_ROWS]:
        seen, measured = predicted_through(whole, one, response), measured_through(whole, response)
        trace = (without_bias(seen) if drops_bias else seen).waveforms("all").trace()
        r = np.nan if measured is None else correlation(measured[None], trace.values[None])[0]
        rows[one.name] = viz.Summary(
            trace._replace(band=None) if measured is not None else trace,
            measured,
            f"r = {r:.2f}" if np.isfinite(r) else "",
            _part(seen if part is whole else predicted_through(part, one, response), term).trace(),
            _verdict(one, response) if is_at_sensor and is_mutual else "",
            _part(readable(response), term).evoked() if is_at_sensor else None,
            seen.estimate.axis(0),
            seen.estimate.step,
        )
    name = "mutual group" if term is None else f"slice {_part(first, term).name}"
    less = ", less the bias" if drops_bias else ", less its offset" if has_offset else ""
    headings = (
        f"Response {place_of(whole)}{less}",
        f"{first.coding} {name} {place_of(part)}",
    )
    return Overview(rows, headings, "stimulus" if term is None else "slice")


def _slice_shown(responses: Responses) -> sig.Term | None:
    """The first mutual slice, or else the first of any; None if there is a mutual group."""
    if any(map(has_mutual, responses.values())):
        return None
    models = [readable(response).estimate.model for response in responses.values()]
    shared = [term for term in models[0].slices if all(term in one.columns for one in models)]
    # The response to one flash of one input is its first-order slice, so that is shown already.
    is_shown = len(models[0].names) == 1 and all(one.name == PULSE for one in responses.values())
    further = shared[2:] if is_shown else []
    return ([*filter(sig.is_mutual, shared)] or further or shared[1:] or shared)[0]


def _part(predicted: Reconstruction, term: sig.Term | None) -> Waveforms:
    return predicted.waveforms("mutual") if term is None else predicted.estimate.slice(term)


def _verdict(one: ConditionResult, response: Response) -> str:
    verdict, test = judge(one).mutual, response.mutual_test
    if verdict.p_value is not None:
        return f"{verdict.answer}, {p_text(verdict.p_value)}"
    if test:
        shared = "shared" if test.p_value <= ALPHA else "none shared"
        return f"{Answer.CANNOT_TELL if test.doubt else shared}, {p_text(test.p_value)}"
    return verdict.answer if one.runs else ""  # a study's findings hold its subjects' own tests
