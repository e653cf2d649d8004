"""The mutual response: its verdict, its size, and what puts it in doubt."""

from math import comb

from ....analysis.inference.significance import ALPHA
from ....core import signatures as sig
from ....core.errors import InputError, MutualDoubtWarning
from ...participant.results import ConditionResult, Response, Results
from ..responses import (
    by_response,
    extrapolated_groups,
    has_mutual,
    mutual_lens,
    place_of,
    predicted_through,
    shown_name,
    without_bias,
)
from ..verdicts import Answer, judge, mutual_peak
from .numbers import peak_text, size_text
from .significance import evidence, named_p, on_test, verdict_text, where_clearest


def on_interaction(results: Results, one: ConditionResult) -> str:
    sentences = []
    if one.interaction and on_undecided(one):
        sentences.append(f"{on_undecided(one)} The test gives {named_p(one.interaction)}.")
    elif one.interaction:
        sentences.append(on_test(one.interaction) + _on_mutual_size(results, one))
    if one.interaction and on_pairs_tested(results, one):
        sentences.append(on_pairs_tested(results, one))
    for to, test in ((x.name, x.mutual_test) for x in one.responses if x.mutual_test):
        where = where_clearest(test, "the stimulus") if test.p_value <= ALPHA else ""
        sentences.append(f"{verdict_text(test, to)} ({evidence(test)}).{where}")
    return " ".join(sentences)


def mutual_headline(results: Results, one: ConditionResult) -> str:
    if one.interaction:
        said = f"{verdict_text(one.interaction)} ({named_p(one.interaction)})."
        return on_undecided(one) or said + _on_mutual_size(results, one)
    tests = ((x.name, x.mutual_test) for x in _in_order(results, one) if x.mutual_test)
    return next((f"{verdict_text(test, to)} ({named_p(test)})." for to, test in tests), "")


def on_undecided(one: ConditionResult) -> str:
    mutual = judge(one).mutual
    if mutual.answer != Answer.CANNOT_TELL:
        return ""
    return f"Whether there is a mutual response cannot be told, because {mutual.cause}."


def on_pairs_tested(results: Results, one: ConditionResult) -> str:
    asked, names = results.config.statistics.tested_slices, one.kernels.names
    if not (asked and one.interaction):
        return ""
    pairs = {tuple(sig.inputs_of(term)) for term in sig.parse_slices(asked, names)}
    n_pairs = comb(len(names), 2)
    return f"The test took {len(pairs)} of the {n_pairs} pairs." if len(pairs) < n_pairs else ""


def on_unfitted(one: ConditionResult) -> str:
    if judge(one).mutual.answer != Answer.FOUND or "mutual" in one.kernels.estimate.model.groups:
        return ""
    return 'The mutual slices were tested but not fitted. To see them, add "mutual" to the slices.'


def on_ruled_out(results: Results, one: ConditionResult) -> str:
    """Where the test finds nothing: how large the mutual group could still be."""
    response = next(filter(has_mutual, _in_order(results, one)), None)
    test = response and (one.interaction or response.mutual_test)
    if not (response and test and test.p_value > ALPHA and one.kernels.has_errors):
        return ""
    if judge(one).mutual.answer == Answer.CANNOT_TELL:
        return ""
    seen = predicted_through(lens := mutual_lens(results), one, response)
    seen = without_bias(seen) if "all" in extrapolated_groups(seen) else seen
    try:
        upper, whole = seen.amplitude_interval("mutual")[2], seen.amplitude_interval("all")[0]
    except InputError:  # the sensor has no errors
        return ""
    axis = seen.estimate.axis(0)
    return (
        f"For “{shown_name(response.name)}”, a mutual response above {size_text(upper, axis)} RMS "
        f"{place_of(lens)} is ruled out (95% interval). The whole response has "
        f"{size_text(whole, axis)}."
    )


def cautions(one: ConditionResult) -> list[MutualDoubtWarning]:
    """They put a mutual response in doubt, so they say nothing where none was found."""
    is_absent = judge(one).mutual.answer in (Answer.NOT_DETECTED, Answer.CANNOT_TELL)
    return [] if is_absent else one.cautions


def gist(caution: MutualDoubtWarning) -> str:
    return f"Part of the mutual response may be a self response, because {caution.cause}."


def _on_mutual_size(results: Results, one: ConditionResult) -> str:
    peak = mutual_peak(one, results.sensor)
    if peak is None or judge(one).mutual.answer != Answer.FOUND:
        return ""
    if peak.time is None:
        size = f"{peak_text(peak, results)} beyond the noise"
        return f" At {results.sensor} it has no clear peak, but {peak.name} holds {size}."
    return f" At {results.sensor} it reaches {peak_text(peak, results)}, in {peak.name}."


def _in_order(results: Results, one: ConditionResult) -> list[Response]:
    return [each[one.name] for each in by_response(results).values() if one.name in each]
