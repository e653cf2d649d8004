"""What the terminal shows: a small table, and the few sentences that it cannot hold."""

from ...participant.results import ConditionResult, Results
from ..verdicts import Answer, judge, mutual_peak, own_peaks
from .accuracy import held_out, on_better_model, on_measured
from .contrasts import contrast_headlines
from .inputs import input_findings, is_told_by_place
from .mutual import on_pairs_tested, on_undecided, on_unfitted
from .numbers import p_text, peak_text
from .own import on_peaks_shown

_INPUTS_APART = 3  # more are counted, and share a column


def summary_table(results: Results) -> list[list[str]]:
    """The headings, and a row for each condition."""
    rows = [_row(results, one) for one in results.conditions]
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    if len(headings) == 1:  # the conditions' names alone say nothing
        return []
    return [headings, *([row.get(heading, "") for heading in headings] for row in rows)]


def remarks(results: Results) -> list[str]:
    lines = [on_peaks_shown(results)]
    for one in results.conditions:
        said = [on_undecided(one), on_unfitted(one), on_pairs_tested(results, one)]
        said.append(on_better_model(one, results.sensor))
        lines += [f"{one.name}: {text}" for text in said if text]
    lines += input_findings(results, is_brief=True)
    return [*filter(None, lines), *contrast_headlines(results), *on_measured(results)]


def _row(results: Results, one: ConditionResult) -> dict[str, str]:
    verdicts, peaks = judge(one), own_peaks(one, results.sensor)
    row = [("Condition", one.name)]
    if len(verdicts.inputs) <= _INPUTS_APART:
        for name, verdict in verdicts.inputs.items():
            text = peak_text(peaks[name], results) if name in peaks else str(verdict.answer)
            if verdicts.response == Answer.NOT_DETECTED:
                text = Answer.NOT_DETECTED
            row.append((f"Response to {name}", text))
    elif not is_told_by_place(results, one):
        row.append(("Responses", f"{len(peaks)} of {len(verdicts.inputs)} inputs"))
        if peaks:
            name = max(peaks, key=lambda name: abs(peaks[name].value))
            row.append(("Largest", f"{name}: {peak_text(peaks[name], results)}"))
    mutual = verdicts.mutual
    if mutual.p_value is not None:
        peak = mutual_peak(one, results.sensor) if mutual.answer == Answer.FOUND else None
        text = peak_text(peak, results) if peak else mutual.answer
        row.append(("Mutual response", f"{text}, {p_text(mutual.p_value)}"))
    scores = held_out(one, results.single_sensor)
    if scores is not None:
        row.append(("Held-out r", f"{scores['r_inputs']:.2f}"))
    return dict(row)
