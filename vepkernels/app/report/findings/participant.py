"""One participant's findings, in full and in brief."""

from ...participant import result_tables
from ...participant.results import Results
from .accuracy import on_better_model, on_comparison, on_held_out, on_measured, on_prediction
from .contrasts import contrast_headlines, on_sizes, readable_contrasts
from .inputs import input_findings, is_told_by_place
from .mutual import (
    cautions,
    gist,
    mutual_headline,
    on_interaction,
    on_pairs_tested,
    on_ruled_out,
    on_unfitted,
)
from .numbers import shown_axis
from .own import how_picked, on_response
from .significance import on_test


def findings(results: Results) -> list[str]:
    """A few sentences for each condition, then one for each contrast, then what was picked."""
    scores, found = result_tables.scores(results), []
    for one in results.conditions:
        sentences = [
            on_response(results, one),
            on_interaction(results, one),
            on_unfitted(one),
            on_ruled_out(results, one),
            *map(str, cautions(one)),
            on_prediction(one, results.single_sensor),
            on_better_model(one, results.sensor),
            on_comparison(one, scores, results.sensor),
        ]
        if text := " ".join(filter(None, sentences)):
            found.append(f"{one.name}: {text}")
    found += input_findings(results)
    for contrast, row in readable_contrasts(results):
        test = on_test(contrast.test) if contrast.test else ""
        found.append(f"{on_sizes(contrast, row, shown_axis(results))} {test}".strip())
    is_by_place = all(is_told_by_place(results, one) for one in results.conditions)
    if results.config.report.sensor != results.sensor and not is_by_place:
        found.append(how_picked(results))
    return found


def headlines(results: Results) -> list[str]:
    """The findings in a line or two each, for the first screen."""
    conditions, lines = results.conditions, []
    for one in conditions:
        mutual = [mutual_headline(results, one), on_pairs_tested(results, one)]
        mutual += [on_unfitted(one), on_ruled_out(results, one)]
        mutual += map(gist, cautions(one))
        said = [on_response(results, one), " ".join(filter(None, mutual))]
        if len(conditions) > 1:
            said = [" ".join(filter(None, said))]
        prefix = f"{one.name}: " if len(conditions) > 1 else ""
        lines += [prefix + text for text in said if text]
    lines += input_findings(results, is_brief=True)
    return [*lines, *contrast_headlines(results), *on_measured(results), *on_held_out(results)]
