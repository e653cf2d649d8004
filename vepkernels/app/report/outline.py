"""What the reports of a participant and of a group share. They open on the result."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from ... import viz
from ..participant.results import Results
from . import inputs, maps, measures, page, quality, sections
from .contrasts import contrasts
from .explorer import explorer
from .findings.participant import headlines as usual_headlines
from .overview import overview
from .responses import by_response, shown_name
from .verdicts import NO_RESPONSE

FIGURES = "figures"
MUTUAL = "Is there a mutual response?"
_IN_BRIEF = {"Findings", "Explorer", "Subjects", "Settings and versions", "Methods"}
_TAGS = {  # for MNE's filter; every other section is among the "results"
    "Is the model complete?": "checks",
    "Timing and data quality": "checks",
    "Subjects": "checks",
    "Settings and versions": "methods",
    "Methods": "methods",
}
_WARNINGS_SHOWN = 2  # more would push the result off the first screen


def outline(
    results: Results,
    findings: Sequence[str],
    own: Mapping[str, page.Block],
    methods: page.Block,
    headlines: Sequence[str] | None = None,
) -> dict[str, page.Block]:
    """The sections by title, with the further ones of ``own``. Nothing is drawn yet.

    ``headlines`` replace the usual short findings beside the opening figure.
    """
    kernels = {one.name: one.kernels for one in results.conditions}
    is_measured = any(response.measured for _, response in results.responses())
    whole: dict[str, page.Block] = {
        "Findings": _opening(results, findings, headlines),
        MUTUAL: "",  # its place, if ``own`` has it
        # Those by input may be of one person, so they are never stamped as a study's average.
        "Contrasts": [page.stamped("", inputs.contrasts(results)), contrasts(results)],
        "Each input": inputs.each_input(results),
        "Measured and reconstructed" if is_measured else "Response by group": sections.comparisons(
            results
        ),
        "Explorer": _explorer(results),
        "Maps": _maps(results),
        "Slices": sections.slices(kernels, results.sensor),
        "Peaks": measures.peaks(results),
        "Harmonics": measures.harmonics(results),
        **own,
        "Settings and versions": quality.settings(results),
        "Methods": methods,
    }
    is_brief = results.config.report.brief
    return {title: one for title, one in whole.items() if title in _IN_BRIEF or not is_brief}


def write(results: Results, whole: Mapping[str, page.Block], path: Path) -> None:
    """Write the page, and beside it the figures if the configuration asks for them."""
    options = results.config.report
    figures = (path.parent / FIGURES, options.figures) if options.figures else None
    drawn(results, whole, figures).save(path)


def drawn(
    results: Results, whole: Mapping[str, page.Block], figures: tuple[Path, str] | None = None
) -> page.Page:
    options = results.config.report
    report = page.Page(options.title, figures, is_full=bool(options.figures))
    with threadpool_limits(1):  # its matrices are small
        for title, block in whole.items():
            report.add(title, block, tags=[_TAGS.get(title, "results")])
    return report


def _opening(
    results: Results, findings: Sequence[str], headlines: Sequence[str] | None
) -> sections.Blocks:
    options = results.config.report
    if options.note:
        yield page.notice(options.note)
    words = _words(results, headlines)
    yield words if options.brief and not options.figures else page.beside(_picture(results), words)
    yield page.folded("The findings in full", page.bullets(findings), is_open=options.brief)


def _picture(results: Results) -> sections.Blocks:
    """Of a multifocal recording whose mutual response was not tested, the result is by input."""
    conditions = results.conditions
    is_placed = all(one.positions is not None and not one.interaction for one in conditions)
    if is_placed and results.input_views:
        yield inputs.opening(results)
    else:
        yield overview(results)


def _words(results: Results, headlines: Sequence[str] | None) -> sections.Blocks:
    yield page.bullets(usual_headlines(results) if headlines is None else headlines)
    cautions = (str(caution) for one in results.conditions for caution in one.cautions)
    said = (NO_RESPONSE, *cautions)
    notices = [page.notice(note) for note in results.notes if not note.endswith(said)]
    yield notices[:_WARNINGS_SHOWN]
    rest = notices[_WARNINGS_SHOWN:]
    yield page.folded(f"{len(rest)} more warning{'s' * (len(rest) > 1)}", rest)


def _explorer(results: Results) -> sections.Blocks:
    yield explorer(results)


def _maps(results: Results) -> sections.Blocks:
    if not any(viz.has_positions(one.kernels.info) for one in results.conditions):
        return
    if stimuli := by_response(results):
        name, responses = next(iter(stimuli.items()))
        blocks = [
            maps.maps(responses),
            "" if results.contrasts else maps.first_difference(responses),
        ]
        yield page.selector("Stimulus", {shown_name(name): blocks})
