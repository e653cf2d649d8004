"""What ``vepkernels check`` does with a study: it tries every subject's files, and fits none."""

import sys
from collections import defaultdict

from ...core.errors import InputError, listing
from ...core.gathering import gathering, quiet
from ...recording.steps import SAME_STEP
from ..config.reading import check_files
from ..config.study import StudyConfig
from ..study.discovery import Visit, find_visits
from ..study.people import read_people
from ..study.rehearsal import rehearse_questions
from .checking import Checked, check_conditions
from .console import say


def check_study(study: StudyConfig) -> None:
    """Print a line for each visit. Raise at the end if any would fail."""
    visits = find_visits(study)
    rehearse_questions(study.study, visits, read_people(study.study, visits))
    found = {visit.name: _check_visit(visit) for visit in visits}
    problems = _unlike({name: checked for name, checked in found.items() if checked})
    failed = [name for name, checked in found.items() if not checked]
    if failed:
        problems.append(f"{len(failed)} of {len(visits)} would fail: {listing(failed, most=30)}.")
    if problems:
        raise InputError(" ".join(problems))
    say([f"The study is ready: all {len(visits)} can be analysed."])


def _check_visit(visit: Visit) -> dict[str, Checked]:
    """By condition. Empty if the visit would fail."""
    checked, doubts = {}, list[Warning]()
    try:
        config = visit.config()
        check_files(config)
        with gathering(RuntimeWarning) as doubts, quiet():
            checked = check_conditions(config, silent=True)
    except (InputError, OSError) as error:
        say([f"{visit.name}: would fail. {error}"])
    else:
        steps = (f"{name}, {one.n_steps:,} steps" for name, one in checked.items())
        say([f"{visit.name}: {'; '.join(steps)}"])
    for doubt in dict.fromkeys(map(str, doubts)):
        sys.stdout.flush()
        print(f"Warning: {visit.name}: {config.respelled(doubt)}", file=sys.stderr)
    return checked


def _unlike(visits: dict[str, dict[str, Checked]]) -> list[str]:
    """Where the group would refuse to combine them."""
    problems = []
    for condition in next(iter(visits.values()), ()):
        steps: list[float] = []
        kinds = defaultdict(list)
        for name, checked in visits.items():
            one = checked[condition]
            steps.append(next((s for s in steps if abs(one.step / s - 1) <= SAME_STEP), one.step))
            kinds[f"{one.model} and steps of {1e3 * steps[-1]:.4g} ms"].append(name)
        if len(kinds) > 1:
            each = "; ".join(f"{listing(names)}: {kind}" for kind, names in kinds.items())
            problems.append(
                f"In {condition} the subjects cannot be combined. {each}. Make them alike under "
                "[subjects], or exclude some."
            )
    return problems
