"""One answer to each question. The terminal, the report and results.json are worded from these."""

from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from ...analysis.inference.significance import ALPHA
from ...analysis.kernels.estimate import Estimate
from ...core import signatures as sig
from ...core.errors import listing
from ..participant.results import ConditionResult

NO_RESPONSE = (
    "No response was detected, and the kernels predict nothing: do not read their curves. The "
    "response may be too weak for this recording, or the log may not belong to it."
)
_LONG_STEP, _NEARLY = 0.3, 0.8  # seconds, and a share of the largest value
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
    value: float  # volts; the slice's RMS, corrected for noise, where there is no time
    time: float | None  # seconds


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
    verdicts, estimate = judge(one), one.kernels.estimate
    kernels, peaks = estimate.values[estimate.sensor(sensor)], {}
    for index, (name, verdict) in enumerate(verdicts.inputs.items()):
        is_silent = Answer.NOT_DETECTED in (verdict.answer, verdicts.response)
        first = ((index, 0),)
        if first in estimate.model.columns and not is_silent:
            peaks[name] = _peak(estimate, first, kernels[estimate.model.columns[first]])
    return peaks


def mutual_peak(one: ConditionResult, sensor: str) -> Peak | None:
    """The largest value of the mutual slices of the lowest order, if any was fitted.

    The pooled test finds responses that show at no single time, where the largest value is noise.
    Then the size is the largest RMS of a slice, sqrt(mean(value² - error²)).
    """
    estimate = one.kernels.estimate
    row, columns = estimate.sensor(sensor), estimate.model.columns
    mutual = list(filter(sig.is_mutual, estimate.model.slices))
    terms = [term for term in mutual if len(term) == len(mutual[0])]
    if not terms:
        return None
    if estimate.errors is None or not estimate.with_errors[row]:
        peaks = [_peak(estimate, term, estimate.values[row, columns[term]]) for term in terms]
        return max(peaks, key=lambda peak: abs(peak.value))
    n_tests = estimate.n_points * sum(columns[term].stop - columns[term].start for term in terms)
    errors, peaks, sizes = estimate.deviations.picked([row]), [], []
    for term in terms:
        values = estimate.unshrunk.values[row, columns[term]]
        spread = errors.rows(columns[term]).spread(lambda rows: rows)
        is_clear = np.abs(values) > spread.margin(1 - ALPHA / n_tests)[0]
        if is_clear.any():
            peaks.append(_peak(estimate, term, is_clear * estimate.values[row, columns[term]]))
        power = max(np.mean(values**2 - spread.standard_error[0] ** 2), 0.0)
        sizes.append(Peak(sig.label(term, estimate.model.names), float(np.sqrt(power)), None))
    largest = max(peaks or sizes, key=lambda peak: abs(peak.value))
    return largest if largest.value else None


def _peak(estimate: Estimate, term: sig.Term, values: np.ndarray) -> Peak:
    """From one sensor's slice (steps, points).

    A long step evokes one response as it begins and another as it ends. Where they are nearly
    alike the first is taken, so that noise does not move the latency by a whole step.
    """
    sizes = np.abs(values)
    is_at_onset = estimate.step >= _LONG_STEP and sizes[0].max() >= _NEARLY * sizes.max()
    at = int((sizes[0] if is_at_onset else sizes).argmax())
    name = sig.label(term, estimate.model.names)
    return Peak(name, float(values.flat[at]), at / estimate.info["sfreq"])
