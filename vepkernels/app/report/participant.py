"""The report of one participant, which leads with the result."""

from pathlib import Path

from ..results import Results
from . import page, quality, sections
from .explorer import explorer
from .findings import findings
from .methods import methods


def write_report(results: Results, path: Path) -> None:
    report = begin_report(results, findings(results))
    report.add("Is there a mutual response?", *quality.interactions(results))
    report.add("Is the model complete?", *quality.completeness(results))
    report.add("Reliable components", *quality.components(results))
    report.add("Timing and data quality", *quality.timing_and_data(results))
    end_report(report, results, methods(results), path)


def begin_report(results: Results, sentences: list[str]) -> page.Page:
    """The findings and the figures of the responses, as a group's report has them too."""
    options = results.config.report
    report = page.Page(options.title)
    notices = map(page.notice, filter(None, [options.note, *results.notes]))
    report.add("Findings", *notices, page.bullets(sentences))
    report.add("Each input", *sections.inputs(results))
    report.add("Measured and reconstructed", *sections.comparisons(results))
    report.add("Explorer", explorer(results))
    report.add("Groups", *sections.groups(results))
    report.add("Contrasts", *sections.contrasts(results))
    report.add("Maps", *sections.maps(results))
    report.add("Slices", *sections.slices(results))
    return report


def end_report(report: page.Page, results: Results, paragraph: str, path: Path) -> None:
    report.add("Settings and versions", *quality.settings(results))
    report.add("Methods", page.paragraph(paragraph))
    report.save(path)
