"""The results of a study in plain sentences."""

from collections.abc import Iterator, Sequence

from ....analysis.inference.significance import ALPHA
from ....core.errors import listing
from ...study.questions import COVARIATE, GROUPS, KINDS, Question
from ...study.results import GroupResults
from ..group_subjects import on_own_scores, on_who_counts
from .numbers import p_text
from .participant import findings, headlines


def group_findings(results: GroupResults) -> list[str]:
    people = (_on_answers(*family) for family in _families(results))
    return [
        *_on_pooled_tests(results),
        *findings(results),
        *on_own_scores(results),
        *people,
        _on_flags(results),
    ]


def group_headlines(results: GroupResults) -> list[str]:
    """The findings in a line or two each, for the first screen."""
    people = (_headline(*family) for family in _families(results))
    lines = [*_pooled_headline(results), *headlines(results), *on_own_scores(results), *people]
    lines.append(on_who_counts(results, most=4))
    flagged = results.subjects.loc[results.subjects["flags"] != "", "subject"].unique()
    return lines + [f"Flagged, but not removed: {listing(flagged, most=4)}."] * bool(len(flagged))


def _pooled_headline(results: GroupResults) -> Iterator[str]:
    parts: dict[str, list[str]] = {}
    for name, one in results.pooled_tests.items():
        verdict = "no mutual response was detected in"
        if one.doubt:
            verdict = "a mutual response cannot be told from a bias of the sequence in"
        elif one.p_value <= ALPHA:
            verdict = "there is a mutual response in"
        parts.setdefault(verdict, []).append(f"{name} ({p_text(one.p_value)})")
    if said := [f"{verdict} {' and '.join(names)}" for verdict, names in parts.items()]:
        yield f"By the subjects' pooled tests, {'; '.join(said)}."


def _on_pooled_tests(results: GroupResults) -> Iterator[str]:
    for name, one in results.pooled_tests.items():
        verdict = "No mutual response was detected"
        if one.doubt:
            verdict = f"It cannot be told whether the inputs interact, because {one.doubt.cause}"
        elif one.p_value <= ALPHA:
            verdict = "There is a mutual response in at least some subjects"
        yield (
            f"{name}: {verdict} ({p_text(one.p_value)}, their pooled tests combined). "
            f"{one.n_found} of {one.n_tested} subjects reach p ≤ 0.05 alone."
        )


def _families(results: GroupResults) -> Iterator[tuple[list[Question], int]]:
    """The tests of each pair of groups or covariate, and how many they were corrected among."""
    for kind in KINDS:
        family = [one for one in results.questions if one.kind == kind]
        for against in dict.fromkeys(one.against for one in family):
            yield [one for one in family if one.against == against], len(family)


def _best(asked: Sequence[Question]) -> Question:
    """The test with the least p, among those that claim an effect if any does."""
    return min(asked, key=lambda one: (not one.is_found, one.test.p_value))


def _verdict(best: Question) -> str:
    topic = {
        GROUPS: f"difference between {' and '.join(best.names)}",
        COVARIATE: f"correlation with {best.against}",
    }.get(best.kind, "slice that differs from zero")
    if best.corrected_p <= ALPHA and best.test.doubt:
        return f"It cannot be told whether there is a {topic}, because {best.test.doubt.cause}"
    return f"There is a {topic}" if best.corrected_p <= ALPHA else f"No {topic} was detected"


def _headline(asked: Sequence[Question], n_tests: int) -> str:
    best = _best(asked)
    how = f", corrected for {n_tests} tests" * (n_tests > 1)
    return f"{_verdict(best)} ({'least ' * (len(asked) > 1)}{p_text(best.corrected_p)}{how})."


def _on_answers(asked: Sequence[Question], n_tests: int) -> str:
    best = _best(asked)
    found = sum(one.is_found for one in asked)
    share = f", in {found} of {len(asked)} cluster tests" * (found > 0 and len(asked) > 1)
    which = f"The least p of {len(asked)} is for" if len(asked) > 1 else "The test is of"
    p_value = p_text(best.test.p_value)
    if n_tests > 1:
        p_value += f", or {p_text(best.corrected_p)} once corrected for {n_tests} tests"
    where = f"{best.effect.what} in {best.effect.conditions}"
    return f"{_verdict(best)}{share}. {which} {where} ({p_value})."


def _on_flags(results: GroupResults) -> str:
    subjects = results.subjects
    flagged = subjects[subjects["flags"] != ""]
    names = [f"{row.subject} in {row.condition} ({row.flags})" for row in flagged.itertuples()]
    flags = f"Flagged, but not removed: {listing(names)}" if names else "None is flagged"
    return f"{on_who_counts(results)} {flags}."
