"""The results in plain sentences."""

from collections.abc import Iterator
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.inference.contrast import Contrast
from ...analysis.inference.interaction import InteractionTest
from ...analysis.inference.sides import Sides
from ...analysis.inference.significance import ALPHA
from ...analysis.self_filter import SelfFilter
from ...analysis.subjects.clusters import ClusterTest
from ...core import signatures as sig
from ...core.errors import InputError, MutualDoubtWarning, listing
from ...stimulus.stimulus import RESERVED_NAMES
from ...viz.style import Axis
from ..participant import result_tables
from ..participant.results import ConditionResult, ContrastResult, Response, Results
from .input_findings import input_findings, is_told_by_place
from .responses import (
    by_response,
    extrapolated_groups,
    has_mutual,
    mutual_lens,
    place_of,
    predicted_through,
    readable,
    shown_name,
    without_bias,
)
from .verdicts import NO_RESPONSE, Answer, Peak, judge, mutual_peak, own_peaks

_RESPONSES_NAMED = 3
# In a long recording, a trifling gain in r is still a reliable one.
_NOTABLE_R = 0.03

Test = InteractionTest | Contrast | ClusterTest


def findings(results: Results) -> list[str]:
    """A few sentences for each condition, then one for each contrast, then what was picked."""
    scores, found = result_tables.scores(results), []
    for one in results.conditions:
        sentences = [
            _on_response(results, one),
            on_interaction(results, one),
            on_unfitted(one),
            _on_ruled_out(results, one),
            *map(str, _cautions(one)),
            _on_prediction(one, results.single_sensor),
            on_better_model(one, results.sensor),
            _on_comparison(one, scores, results.sensor),
        ]
        if text := " ".join(filter(None, sentences)):
            found.append(f"{one.name}: {text}")
    found += input_findings(results)
    for contrast, row in _contrasts(results):
        test = on_test(contrast.test) if contrast.test else ""
        found.append(f"{_on_sizes(contrast, row, shown_axis(results))} {test}".strip())
    is_by_place = all(is_told_by_place(results, one) for one in results.conditions)
    if results.config.report.sensor != results.sensor and not is_by_place:
        found.append(how_picked(results))
    return found


def headlines(results: Results) -> list[str]:
    """The findings in a line or two each, for the first screen."""
    conditions, lines = results.conditions, []
    for one in conditions:
        mutual = [_mutual_headline(results, one), on_pairs_tested(results, one)]
        mutual += [on_unfitted(one), _on_ruled_out(results, one)]
        mutual += map(_gist, _cautions(one))
        said = [_on_response(results, one), " ".join(filter(None, mutual))]
        if len(conditions) > 1:
            said = [" ".join(filter(None, said))]
        prefix = f"{one.name}: " if len(conditions) > 1 else ""
        lines += [prefix + text for text in said if text]
    lines += input_findings(results, is_brief=True)
    return [*lines, *contrast_headlines(results), *on_measured(results), *_on_held_out(results)]


def contrast_headlines(results: Results) -> Iterator[str]:
    named = set()
    for contrast, row in _contrasts(results):
        if (contrast.question, contrast.group) not in named:  # the first stimulus, not the best
            named.add((contrast.question, contrast.group))
            yield _contrast_headline(contrast, row)


def how_picked(results: Results) -> str:
    if results.config.report.sensor == results.sensor:
        return f"{results.sensor} was named in the settings."
    return f"{results.sensor} was picked as the sensor that the kernels fit best."


def on_peaks_shown(results: Results) -> str:
    judged = (one for one in results.conditions if not is_told_by_place(results, one))
    if not any(own_peaks(one, results.sensor) for one in judged):
        return ""
    coding = results.conditions[0].kernels.coding
    picked = "" if results.config.report.sensor == results.sensor else ", the best fitted sensor"
    return f"A response is the main peak of the {coding} K1 slice at {results.sensor}{picked}."


def peak_text(peak: Peak, results: Results) -> str:
    if peak.time is None:
        return f"{_size(peak.value, shown_axis(results), 2)} RMS"
    sign = "+" if peak.value > 0 else ""
    return f"{sign}{_size(peak.value, shown_axis(results), 2)} at {1e3 * peak.time:.0f} ms"


def _on_response(results: Results, one: ConditionResult) -> str:
    verdicts, peaks = judge(one), own_peaks(one, results.sensor)
    if verdicts.response == Answer.NOT_DETECTED:
        return NO_RESPONSE
    if is_told_by_place(results, one):
        return ""
    largest = sorted(peaks, key=lambda name: -abs(peaks[name].value))[:_RESPONSES_NAMED]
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


def _cautions(one: ConditionResult) -> list[MutualDoubtWarning]:
    """They put a mutual response in doubt, so they say nothing where none was found."""
    is_absent = judge(one).mutual.answer in (Answer.NOT_DETECTED, Answer.CANNOT_TELL)
    return [] if is_absent else one.cautions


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


def on_test(test: Test, clock: str = "the stimulus") -> str:
    """A test's verdict, what it covers, and where the effect is largest."""
    clock = "the slices" if isinstance(test, InteractionTest) else clock
    where = _where(test, clock) if test.p_value <= ALPHA else ""
    return f"{_verdict(test)} ({_evidence(test)}).{where}"


def _contrasts(results: Results) -> Iterator[tuple[ContrastResult, Any]]:
    """Those that can be read, with their rows of the table."""
    rows = result_tables.contrasts(results).itertuples()
    pairs = zip(results.contrasts, rows, strict=True)
    return ((contrast, row) for contrast, row in pairs if contrast.is_readable)


def _in_order(results: Results, one: ConditionResult) -> list[Response]:
    return [each[one.name] for each in by_response(results).values() if one.name in each]


def _gist(caution: MutualDoubtWarning) -> str:
    return f"Part of the mutual response may be a self response, because {caution.cause}."


def _on_ruled_out(results: Results, one: ConditionResult) -> str:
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
        f"For “{shown_name(response.name)}”, a mutual response above {_size(upper, axis)} RMS "
        f"{place_of(lens)} is ruled out (95% interval). The whole response has "
        f"{_size(whole, axis)}."
    )


def _size(value: float, axis: Axis, digits: int = 3) -> str:
    return f"{_rounded(axis.scale * value, digits)} {axis.unit}"


def _rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits, without an exponent."""
    return np.format_float_positional(value, digits, unique=False, fractional=False).rstrip(".")


def _mutual_headline(results: Results, one: ConditionResult) -> str:
    if one.interaction:
        said = f"{_verdict(one.interaction)} ({_named_p(one.interaction)})."
        return on_undecided(one) or said + _on_mutual_size(results, one)
    tests = ((x.name, x.mutual_test) for x in _in_order(results, one) if x.mutual_test)
    return next((f"{_verdict(test, to)} ({_named_p(test)})." for to, test in tests), "")


def _on_mutual_size(results: Results, one: ConditionResult) -> str:
    peak = mutual_peak(one, results.sensor)
    if peak is None or judge(one).mutual.answer != Answer.FOUND:
        return ""
    if peak.time is None:
        size = f"{peak_text(peak, results)} beyond the noise"
        return f" At {results.sensor} it has no clear peak, but {peak.name} holds {size}."
    return f" At {results.sensor} it reaches {peak_text(peak, results)}, in {peak.name}."


def _verdict(test: Test, mutual_to: str | None = None) -> str:
    """``mutual_to`` names a stimulus whose mutual group was tested across subjects."""
    if not isinstance(test, InteractionTest) and test.doubt:
        what = "the waveforms differ"
        if mutual_to is not None:
            what = f"the subjects share a mutual waveform for “{shown_name(mutual_to)}”"
        return f"Whether {what} cannot be told, because {test.doubt.cause}"
    if isinstance(test, InteractionTest):
        words = "There is a mutual response", "No mutual response was detected"
    elif mutual_to is not None:
        found, absent = (
            "The subjects share a mutual waveform",
            "No shared mutual waveform was detected",
        )
        name = shown_name(mutual_to)
        words = f"{found} for “{name}”", f"{absent} for “{name}”"
    elif test.sides and test.sides.levels is not None:
        words = "The waveform changes with the level", "No trend was detected"
    else:
        words = "The waveforms differ", "No difference was detected"
    return words[bool(test.p_value > ALPHA)]


def _named_p(test: Test) -> str:
    return "pooled " * _is_pooled(test) + p_text(test.p_value)


def _is_pooled(test: Test) -> bool:
    return not isinstance(test, ClusterTest) and test.method == "pooled"


def _contrast_headline(contrast: ContrastResult, row: Any) -> str:
    what, link = _what_is_sized(contrast, row)
    sizes = f"{what} is within the noise {link} {row.second if row.first_rms else row.first}."
    if row.ratio > 0:
        times = f"{_rounded(row.ratio)} times as large {link} {row.first} as {link} {row.second}"
        sizes = f"{what} is {times}{_ratio_interval(row)}.{_on_latency(contrast, row)}"
    if not (test := contrast.test):
        return sizes
    return f"{sizes} {_verdict(test)} ({_named_p(test)})."


def _what_is_sized(contrast: ContrastResult, row: Any, coding: str = "") -> tuple[str, str]:
    """The start of a sentence, and the word that goes before each side's name."""
    where = f"at {row.ch_name}"
    if contrast.window:
        where += f" from {1e3 * row.start:g} to {1e3 * row.stop:g} ms"
    if contrast.inputs:
        return f"In {row.condition}, the {coding}response to one step {where}", "for"
    part = "whole response" if row.group == "all" else f"{row.group} response"
    if row.group not in RESERVED_NAMES:
        part = f"response to {row.group}"
    if coding:
        part = f"{coding}{row.group} group"
    return f"For “{shown_name(row.response)}”, the {part} {where}", "in"


def _on_latency(contrast: ContrastResult, row: Any) -> str:
    if not contrast.inputs or np.isnan(row.latency_difference):
        return ""
    times = row.latency_difference, row.latency_difference_lower, row.latency_difference_upper
    value, lower, upper = (f"{1e3 * time:+.1f}".replace("inf", "∞") for time in times)
    return f" Its latency for {row.first} less {row.second} is {value} ms ({lower} to {upper})."


def _ratio_interval(row: Any) -> str:
    lower, upper = row.ratio_lower, row.ratio_upper
    if np.isnan(lower):
        return ""
    end = f"to {_rounded(upper)}" if np.isfinite(upper) else "or more"
    return f" (95% interval {_rounded(lower)} {end})"


def on_measured(results: Results) -> Iterator[str]:
    scores, sensor = result_tables.scores(results), results.sensor
    if len(scores) and len(rows := scores[scores["ch_name"] == sensor]):
        by_condition = rows.groupby("condition", sort=False)["r"]
        mean = ", on average over the stimuli" * (len(rows) > by_condition.ngroups)
        values = _by_condition(results, by_condition.mean().to_dict())
        yield f"Reconstructed and measured responses at {sensor} have r = {values}{mean}."


def _on_held_out(results: Results) -> Iterator[str]:
    sensor = results.single_sensor
    rows = {one.name: held_out(one, sensor) for one in results.conditions}
    known = {name: row["r_inputs"] for name, row in rows.items() if row is not None}
    if known:
        values = _by_condition(results, known)
        yield f"Held-out trials, not averaged, are predicted at {sensor} with r = {values}."


def _by_condition(results: Results, values: dict[str, float]) -> str:
    is_named = len(results.conditions) > 1
    return listing(f"{r:.2f} in {name}" if is_named else f"{r:.2f}" for name, r in values.items())


def _scored(one: ConditionResult, sensor: str) -> pd.DataFrame:
    assert one.validation
    table = one.validation.to_data_frame()
    return table[(table["ch_name"] == sensor) & (table["status"] == "scored")]


def held_out(one: ConditionResult, sensor: str) -> pd.Series | None:
    """The scores of the fitted model, if it has any and predicts something."""
    if one.validation is None or one.validation.predicts_nothing:
        return None
    table, model = _scored(one, sensor), one.kernels.estimate.model
    fitted = table[(table["n_kernels"] == model.n_kernels) & (table["memory"] == model.memory)]
    return fitted.iloc[0] if len(fitted) else None


def shown_axis(results: Results) -> Axis:
    estimate = results.conditions[0].kernels.estimate
    return estimate.axis(estimate.sensor(results.sensor))


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def interval_text(numbers: np.ndarray, digits: int) -> str:
    """Of a value, and its lower and upper limits if they are known."""
    value, *limits = (f"{x:.{digits}f}".replace("nan", "–").replace("inf", "∞") for x in numbers)
    return value if np.isnan(numbers[1]) else f"{value} [{', '.join(limits)}]"


def _on_prediction(one: ConditionResult, sensor: str) -> str:
    model, validation = one.kernels.estimate.model, one.validation
    size = f"memory {model.memory}, order {model.order}"
    if validation is None:
        return f"Kernels of {size} were fitted to {one.kernels.n_steps:,} steps." * bool(one.runs)
    if validation.predicts_nothing:
        is_found = judge(one).response == Answer.FOUND
        return "The response is too weak to predict single trials." if is_found else ""
    if (fitted := held_out(one, sensor)) is None:
        return f"The kernels ({size}) could not be scored on held-out data."
    r, ceiling = fitted[["r_inputs", "ceiling"]]
    limit = "" if np.isnan(ceiling) else f", where noise allows {ceiling:.2f}"
    return f"The kernels ({size}) predict held-out data at {sensor} with r = {r:.2f}{limit}."


def on_better_model(one: ConditionResult, sensor: str) -> str:
    fitted = held_out(one, sensor)
    if fitted is None or one.validation is None:
        return ""
    table, best = _scored(one, sensor), one.validation.best
    best_r = table.loc[table["best"], "r_inputs"].max()
    if not best_r >= fitted["r_inputs"] + _NOTABLE_R:
        return ""
    kinds = " + ".join(best.get("slices", ())) or f"order {best['order']}"
    return (
        f"Memory {best['memory']} with {kinds} predicts better: r = {best_r:.2f}, though it was "
        f"picked from {len(table)} models by these same data."
    )


def _on_comparison(one: ConditionResult, scores: pd.DataFrame, sensor: str) -> str:
    rows = scores.query("condition == @one.name and ch_name == @sensor") if len(scores) else scores
    if not len(rows):
        return ""
    if len(rows) > _RESPONSES_NAMED:
        mean = rows[["r", "attainable_r"]].mean()
        which = f"a mean {_r_text(*mean)} over {len(rows)} stimuli"
    else:
        parts = (f"{_r_text(x.r, x.attainable_r)} for “{x.response}”" for x in rows.itertuples())
        which = listing(parts)
    where = f"at {sensor}" if one.runs else f"at {sensor}, each averaged over the subjects,"
    return f"Reconstructed and measured periodic responses {where} correlate with {which}."


def _r_text(r: float, attainable: float) -> str:
    return f"r = {r:.3f}" + ("" if np.isnan(attainable) else f" (attainable {attainable:.3f})")


def on_interaction(results: Results, one: ConditionResult) -> str:
    sentences = []
    if one.interaction and on_undecided(one):
        sentences.append(f"{on_undecided(one)} The test gives {_named_p(one.interaction)}.")
    elif one.interaction:
        sentences.append(on_test(one.interaction) + _on_mutual_size(results, one))
    if one.interaction and on_pairs_tested(results, one):
        sentences.append(on_pairs_tested(results, one))
    for to, test in ((x.name, x.mutual_test) for x in one.responses if x.mutual_test):
        where = _where(test, "the stimulus") if test.p_value <= ALPHA else ""
        sentences.append(f"{_verdict(test, to)} ({_evidence(test)}).{where}")
    return " ".join(sentences)


def _on_sizes(contrast: ContrastResult, row: Any, axis: Axis) -> str:
    first, second = (_size(rms, axis) for rms in (row.first_rms, row.second_rms))
    noise = "corrected for noise" if row.noise_corrected else "noise included"
    ratio = f", a ratio of {_rounded(row.ratio)}{_ratio_interval(row)}" if row.ratio > 0 else ""
    what, link = _what_is_sized(contrast, row, f"{row.coding} ")
    return (
        f"{what} measures {first} {link} {row.first} and {second} {link} {row.second} "
        f"(RMS, {noise}){ratio}.{_on_latency(contrast, row)}"
    )


def _evidence(test: Test) -> str:
    text = p_text(test.p_value)
    if test.p_value * test.n_permutations < 1.5:
        text += f", the least that {test.n_permutations:,} permutations can give"
    how = "pooled" if _is_pooled(test) else "corrected"
    if sides := _if_named_beforehand(test):
        return f"{text}; tested {sides.scope} alone"
    return f"{text}; {how} over sensors and time"


def _if_named_beforehand(test: Test) -> Sides | None:
    sides = None if isinstance(test, InteractionTest) else test.sides
    return sides if sides and (sides.is_picked or sides.when) else None


def _where(test: Test, clock: str) -> str:
    """The peak is picked for being the largest. ``clock`` says what its time is counted in."""
    pointwise = test if isinstance(test, ClusterTest) else test.pointwise
    if pointwise.p_value > ALPHA:
        return f" No single sensor and time shows it ({p_text(pointwise.p_value)}, corrected)."
    sensor, time = pointwise.peak
    among = "those tested" if _if_named_beforehand(test) else "all sensors and times"
    return f" Of {among}, it is clearest at {sensor}, {1e3 * time:.0f} ms into {clock}."
