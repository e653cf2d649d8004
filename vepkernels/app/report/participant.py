"""The report of one participant."""

from pathlib import Path

import mne

from ..participant.results import Results
from . import page, quality
from .findings.mutual import on_interaction
from .findings.participant import findings
from .methods import methods
from .outline import MUTUAL, drawn, outline, write


def participant_outline(results: Results) -> dict[str, page.Block]:
    conditions = results.conditions
    own: dict[str, page.Block] = {
        MUTUAL: [
            quality.interactions(
                {one.name: one.interaction for one in conditions if one.interaction},
                {one.name: on_interaction(results, one) for one in conditions},
            ),
            quality.common_filter(results),
        ],
        "Is the model complete?": quality.completeness(
            {one.name: one.validation for one in conditions if one.validation}
        ),
        "Reliable components": quality.components(results),
        "Timing and data quality": quality.timing_and_data(results),
    }
    return outline(results, findings(results), own, page.paragraph(methods(results)))


def build_report(results: Results) -> "mne.Report":
    return drawn(results, participant_outline(results)).report


def write_report(results: Results, path: Path) -> None:
    write(results, participant_outline(results), path)
