"""Each input's own response, and the sensor at which it is shown."""

import numpy as np

from ....analysis.self_filter import SelfFilter
from ....core.errors import listing
from ...participant.results import ConditionResult, Response, Results
from ..responses import (
    extrapolated_groups,
    readable,
)
from ..verdicts import NO_RESPONSE, Answer, judge, own_peaks
from .inputs import is_told_by_place
from .numbers import peak_text

_PEAKS_NAMED = 3


def on_response(results: Results, one: ConditionResult) -> str:
    verdicts, peaks = judge(one), own_peaks(one, results.sensor)
    if verdicts.response == Answer.NOT_DETECTED:
        return NO_RESPONSE
    if is_told_by_place(results, one):
        return ""
    largest = sorted(peaks, key=lambda name: -abs(peaks[name].value))[:_PEAKS_NAMED]
    parts = [f"{peak_text(peaks[name], results)} for {name}" for name in peaks if name in largest]
    sentences = []
    if parts:
        what = "largest peaks" if len(peaks) > len(parts) else "main peak"
        verb = "are" if len(peaks) > len(parts) else "is"
        sentences.append(
            f"At {results.sensor}, the {what} ({one.kernels.coding} K1) {verb} {listing(parts)}."
        )
    silent = [name for name, each in verdicts.inputs.items() if each.answer == Answer.NOT_DETECTED]
    if len(silent) == len(verdicts.inputs):
        sentences.append("There is a response, but it is too weak to say to which input.")
    elif silent:
        sentences.append(f"No response to {listing(silent)} was detected.")
    return " ".join(sentences)


def on_peaks_shown(results: Results) -> str:
    judged = (one for one in results.conditions if not is_told_by_place(results, one))
    if not any(own_peaks(one, results.sensor) for one in judged):
        return ""
    coding = results.conditions[0].kernels.coding
    picked = "" if results.config.report.sensor == results.sensor else ", the best fitted sensor"
    return f"A response is the main peak of the {coding} K1 slice at {results.sensor}{picked}."


def how_picked(results: Results) -> str:
    if results.config.report.sensor == results.sensor:
        return f"{results.sensor} was named in the settings."
    return f"{results.sensor} was picked as the sensor that the kernels fit best."


def on_extrapolation(response: Response) -> str:
    if not (groups := extrapolated_groups(predicted := readable(response))):
        return ""
    text = (
        f"The {predicted.coding} bias is an extrapolation: it is the response to a whole memory of "
        "rest, which the fitted stimulus never showed."
    )
    if "all" in groups:
        return f"{text} This stimulus rests, so that error swamps “all”. Read the other groups."
    return text + (
        " The inputs' groups carry the opposite error, so read neither as a response. Their sum "
        "is not affected."
    ) * (len(groups) > 1)


def on_gain(common: SelfFilter) -> str:
    if np.isnan(common.gain):
        return "The self responses are too weak to tell what the self filter gains."
    return (
        f"Through the self filter, the self responses' signal-to-noise ratio is {common.gain:.1f} "
        f"times that at {common.best_sensor}, the sensor where it is highest."
    )
