"""The results in plain sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.inference.contrast import Contrast
from ...analysis.inference.interaction import InteractionTest
from ...analysis.inference.significance import ALPHA
from ...analysis.self_filter import SelfFilter
from ...analysis.subjects.clusters import ClusterTest
from ...core.errors import InputError, MutualDoubtWarning, listing
from ...viz.style import Axis
from ..participant import result_tables
from ..participant.results import ConditionResult, ContrastResult, Response, Results
from .input_findings import input_findings
from .responses import (
    by_response,
    extrapolated_groups,
    has_mutual,
    mutual_lens,
    place_of,
    predicted_through,
    readable,
    without_bias,
)

_RESPONSES_NAMED = 3
_NOTABLE_R = 0.01  # in a long recording, a trifling gain is still a reliable one

Test = InteractionTest | Contrast | ClusterTest


def findings(results: Results) -> list[str]:
    """A few sentences for each condition, then one for each contrast, then what was picked."""
    scores, found = result_tables.scores(results), []
    for one in results.conditions:
        sentences = [
            _on_interaction(one),
            _on_ruled_out(results, one),
            *map(str, one.cautions),
            _on_prediction(one, results.sensor),
            _on_comparison(one, scores, results.sensor),
        ]
        if text := " ".join(filter(None, sentences)):
            found.append(f"{one.name}: {text}")
    found += input_findings(results)
    for contrast, row in _contrasts(results):
        test = on_test(contrast.test) if contrast.test else ""
        found.append(f"{_on_sizes(row, shown_axis(results))} {test}".strip())
    found += _on_bias(results)
    if results.spatial_filter:
        found.append(on_gain(results.spatial_filter))
    return found + [how_picked(results)] * (results.config.report.sensor != results.sensor)


def headlines(results: Results) -> list[str]:
    """The findings in a line or two each, for the first screen."""
    conditions, lines = results.conditions, []
    for one in conditions:
        said = [
            _mutual_headline(results, one),
            _on_ruled_out(results, one),
            *map(_gist, one.cautions),
        ]
        if one.validation and one.validation.predicts_nothing:
            said.insert(0, "The kernels predict nothing. Do not read their curves as a response.")
        if text := " ".join(filter(None, said)):
            lines.append(f"{one.name}: {text}" if len(conditions) > 1 else text)
    lines += input_findings(results, is_brief=True)
    named = set()
    for contrast, row in _contrasts(results):
        if (contrast.conditions, contrast.group) not in named:  # the first stimulus, not the best
            named.add((contrast.conditions, contrast.group))
            lines.append(_contrast_headline(contrast, row))
    return [*lines, *_accuracy_headlines(results), *_on_bias(results)]


def _on_bias(results: Results) -> Iterator[str]:
    if any(readable(one).estimate.bias_is_extrapolated for _, one in results.responses()):
        yield "The bias, the response at rest, is an extrapolation: no long rest was ever shown."


def how_picked(results: Results) -> str:
    if results.config.report.sensor == results.sensor:
        return f"{results.sensor} was named in the settings."
    return (
        f"{results.sensor} was picked as the sensor that the kernels fit best; no test or measured "
        "periodic response had a say."
    )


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
    seen = predicted_through(lens := mutual_lens(results), one, response)
    seen = without_bias(seen) if "all" in extrapolated_groups(seen) else seen
    try:
        upper, whole = seen.amplitude_interval("mutual")[2], seen.amplitude_interval("all")[0]
    except InputError:  # the sensor has no errors
        return ""
    axis = seen.estimate.axis(0)
    return (
        f"For “{response.name}” {place_of(lens)}, a mutual group above {_size(upper, axis)} RMS is "
        f"ruled out (95% interval). The whole response has {_size(whole, axis)}."
    )


def _size(value: float, axis: Axis) -> str:
    return f"{_rounded(axis.scale * value, 3)} {axis.unit}"


def _rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits, without an exponent."""
    return np.format_float_positional(value, digits, unique=False, fractional=False).rstrip(".")


def _mutual_headline(results: Results, one: ConditionResult) -> str:
    if one.interaction:
        return f"{_verdict(one.interaction)} ({_named_p(one.interaction)})."
    tests = ((x.name, x.mutual_test) for x in _in_order(results, one) if x.mutual_test)
    return next((f"{_verdict(test, to)} ({_named_p(test)})." for to, test in tests), "")


def _verdict(test: Test, mutual_to: str | None = None) -> str:
    """``mutual_to`` names a stimulus whose mutual group was tested across subjects."""
    if isinstance(test, InteractionTest):
        words = "There is a mutual response", "No mutual response was detected"
    elif mutual_to is not None:
        found, absent = (
            "The subjects share a mutual waveform",
            "No shared mutual waveform was detected",
        )
        words = f"{found} for “{mutual_to}”", f"{absent} for “{mutual_to}”"
    else:
        words = "The waveforms differ", "No difference was detected"
    return words[bool(test.p_value > ALPHA)]


def _named_p(test: Test) -> str:
    return "pooled " * _is_pooled(test) + p_text(test.p_value)


def _is_pooled(test: Test) -> bool:
    return not isinstance(test, ClusterTest) and test.method == "pooled"


def _contrast_headline(contrast: ContrastResult, row: Any) -> str:
    what = f"For “{row.response}”, the {row.group} group at {row.ch_name} is"
    sizes = f"{what} within the noise in {row.second if row.first_rms else row.first}."
    if row.ratio > 0:
        times = f"{_rounded(row.ratio)} times as large in {row.first} as in {row.second}"
        sizes = f"{what} {times}{_ratio_interval(row)}."
    if not (test := contrast.test):
        return sizes
    return f"{sizes} {_verdict(test)} ({_named_p(test)})."


def _ratio_interval(row: Any) -> str:
    lower, upper = row.ratio_lower, row.ratio_upper
    if np.isnan(lower):
        return ""
    end = f"to {_rounded(upper)}" if np.isfinite(upper) else "or more"
    return f" (95% interval {_rounded(lower)} {end})"


def _accuracy_headlines(results: Results) -> Iterator[str]:
    scores, sensor = result_tables.scores(results), results.sensor

    def each(values: dict[str, float]) -> str:
        is_named = len(results.conditions) > 1
        return listing(f"{r:.2f}" + f" in {name}" * is_named for name, r in values.items())

    if len(scores) and len(rows := scores[scores["ch_name"] == sensor]):
        by_condition = rows.groupby("condition", sort=False)["r"]
        mean = ", on average over the stimuli" * (len(rows) > by_condition.ngroups)
        values = each(by_condition.mean().to_dict())
        yield f"Reconstructed and measured responses at {sensor} have r = {values}{mean}."
    held_out = {one.name: _held_out(one, sensor) for one in results.conditions}
    if known := {name: row["r_inputs"] for name, row in held_out.items() if row is not None}:
        yield f"Held-out trials, not averaged, are predicted at {sensor} with r = {each(known)}."


def _scored(one: ConditionResult, sensor: str) -> pd.DataFrame:
    assert one.validation
    table = one.validation.to_data_frame()
    return table[(table["ch_name"] == sensor) & (table["status"] == "scored")]


def _held_out(one: ConditionResult, sensor: str) -> pd.Series | None:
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
        return (
            f"The kernels predict nothing: on held-out data they do no better than chance "
            f"({p_text(validation.p_value)}). Do not read their curves as a response; check "
            "that the log belongs to the recording."
        )
    if (fitted := _held_out(one, sensor)) is None:
        return f"The kernels ({size}) could not be scored on held-out data."
    table, (r, ceiling) = _scored(one, sensor), fitted[["r_inputs", "ceiling"]]
    limit = "" if np.isnan(ceiling) else f", where noise allows {ceiling:.2f}"
    sentence = f"The kernels ({size}) predict held-out data at {sensor} with r = {r:.2f}{limit}."
    best, best_r = validation.best, table.loc[table["best"], "r_inputs"].max()
    if best_r >= r + _NOTABLE_R:
        sentence += (
            f" Memory {best['memory']} with order {best['order']} predicts better: "
            f"r = {best_r:.2f}, though it was picked from {len(table)} models by these same data."
        )
    return sentence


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


def _on_interaction(one: ConditionResult) -> str:
    sentences = [on_test(one.interaction)] if one.interaction else []
    for to, test in ((x.name, x.mutual_test) for x in one.responses if x.mutual_test):
        where = _where(test, "the stimulus") if test.p_value <= ALPHA else ""
        sentences.append(f"{_verdict(test, to)} ({_evidence(test)}).{where}")
    return " ".join(sentences)


def _on_sizes(row: Any, axis: Axis) -> str:
    first, second = (_size(rms, axis) for rms in (row.first_rms, row.second_rms))
    noise = "corrected for noise" if row.noise_corrected else "noise included"
    ratio = f", a ratio of {_rounded(row.ratio)}{_ratio_interval(row)}" if row.ratio > 0 else ""
    return (
        f"For “{row.response}”, the {row.coding} {row.group} group at {row.ch_name} measures "
        f"{first} in {row.first} and {second} in {row.second} (RMS, {noise}){ratio}."
    )


def _evidence(test: Test) -> str:
    text = p_text(test.p_value)
    if test.p_value * test.n_permutations < 1.5:
        text += f", the least that {test.n_permutations:,} permutations can give"
    how = "pooled" if _is_pooled(test) else "corrected"
    return f"{text}; {how} over sensors and time"


def _where(test: Test, clock: str) -> str:
    """The peak is picked for being the largest. ``clock`` says what its time is counted in."""
    pointwise = test if isinstance(test, ClusterTest) else test.pointwise
    if pointwise.p_value > ALPHA:
        return f" No single sensor and time shows it ({p_text(pointwise.p_value)}, corrected)."
    sensor, time = pointwise.peak
    return (
        f" Of all sensors and times, it is clearest at {sensor}, {1e3 * time:.0f} ms into {clock}."
    )
