"""One answer to each question. The terminal, the report and results.json are worded from these."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from ...analysis.inference.significance import ALPHA
from ...core import signatures as sig
from ...core.errors import listing
from ..participant.results import ConditionResult

NO_RESPONSE = (
    "No response was detected, and the kernels predict nothing: do not read their curves. The "
    "response may be too weak for this recording, or the log may not belong to it."
)
_MUTUAL_ALONE = 0.01  # at which a mutual response counts although no input responds by itself


class Answer(StrEnum):
    FOUND = "found"
    NOT_DETECTED = "not detected"
    CANNOT_TELL = "cannot tell"
    NOT_TESTED = "not tested"


class Verdict(NamedTuple):
    answer: Answer
    p_value: float | None = None
    cause: str = ""  # completes "It cannot be told, because ..."


class Verdicts(NamedTuple):
    response: Answer  # to any input
    inputs: dict[str, Verdict]
    mutual: Verdict

    def as_json(self) -> dict[str, Any]:
        inputs = {name: verdict._asdict() for name, verdict in self.inputs.items()}
        return {"response": self.response, "inputs": inputs, "mutual": self.mutual._asdict()}


class Peak(NamedTuple):
    """A slice's largest value, in the kernels' own coding."""

    name: str
    value: float  # volts
    time: float  # seconds


def judge(one: ConditionResult) -> Verdicts:
    """If any test finds a response, there is one. A mutual one can be ruled out only if two do."""
    p_values = one.input_tests.p_values if one.input_tests else {}
    inputs = {name: _verdict(p_values.get(name, np.nan)) for name in one.kernels.names}
    is_predicted = one.validation is not None and not one.validation.predicts_nothing
    is_mutual = one.interaction is not None and one.interaction.p_value <= _MUTUAL_ALONE
    if is_predicted or is_mutual or _named(inputs, Answer.FOUND):
        response = Answer.FOUND
    elif one.validation or one.is_faint or (one.input_tests and one.input_tests.is_pooled):
        response = Answer.NOT_DETECTED
    else:
        response = Answer.NOT_TESTED
    if len(inputs) == 1 and response == Answer.FOUND and not _named(inputs, Answer.FOUND):
        assert one.validation
        inputs = dict.fromkeys(inputs, Verdict(response, float(one.validation.p_value)))
    return Verdicts(response, inputs, _on_mutual(one, response, inputs))


def _verdict(p_value: float) -> Verdict:
    if np.isnan(p_value):
        return Verdict(Answer.NOT_TESTED)
    return Verdict(Answer.FOUND if p_value <= ALPHA else Answer.NOT_DETECTED, float(p_value))


def _named(inputs: dict[str, Verdict], answer: Answer) -> list[str]:
    return [name for name, verdict in inputs.items() if verdict.answer == answer]


def _on_mutual(one: ConditionResult, response: Answer, inputs: dict[str, Verdict]) -> Verdict:
    if one.interaction is None:
        return Verdict(Answer.NOT_TESTED)
    verdict = _verdict(one.interaction.p_value)
    silent = _named(inputs, Answer.NOT_DETECTED)
    if response == Answer.NOT_DETECTED:
        return Verdict(Answer.CANNOT_TELL, verdict.p_value, "no response was detected at all")
    if verdict.answer == Answer.NOT_DETECTED and len(inputs) - len(silent) < 2:
        cause = f"no response to {listing(silent, most=4)} was detected"
        return Verdict(Answer.CANNOT_TELL, verdict.p_value, cause)
    return verdict


def own_peaks(one: ConditionResult, sensor: str) -> dict[str, Peak]:
    """The main peak of each input's first-order slice, unless the input does not respond."""
    verdicts, model = judge(one), one.kernels.estimate.model
    peaks = {}
    for index, (name, verdict) in enumerate(verdicts.inputs.items()):
        is_silent = Answer.NOT_DETECTED in (verdict.answer, verdicts.response)
        if ((index, 0),) in model.columns and not is_silent:
            peaks[name] = _largest(one, sensor, [((index, 0),)])
    return peaks


def mutual_peak(one: ConditionResult, sensor: str) -> Peak | None:
    """The largest value of the mutual slices of the lowest order, if any was fitted."""
    terms = list(filter(sig.is_mutual, one.kernels.estimate.model.slices))
    lowest = [term for term in terms if len(term) == len(terms[0])]
    return _largest(one, sensor, lowest) if lowest else None


def _largest(one: ConditionResult, sensor: str, terms: Iterable[sig.Term]) -> Peak:
    estimate = one.kernels.estimate
    kernels, peaks = estimate.values[estimate.sensor(sensor)], []
    for term in terms:
        values = kernels[estimate.model.columns[term]].ravel()
        at = int(np.abs(values).argmax())
        name = sig.label(term, one.kernels.names)
        peaks.append(Peak(name, float(values[at]), at / estimate.info["sfreq"]))
    return max(peaks, key=lambda peak: abs(peak.value))
