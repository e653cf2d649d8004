"""All the figures in one page, below tables of the paper's numbers and ours."""

from pathlib import Path

import mne
import pandas as pd

from ...atomic import holds, staged_file
from ..report import page
from . import boundaries, codings, experiment, noise, slices
from .exhibit import Number

_TITLE = "The paper, recomputed"
_INTRODUCTION = (
    "The figures of Miller, Vildavski & Norcia, “Improved Volterra Kernel Methods with "
    "Applications to the Visual System”, recomputed by vepkernels. Model systems were run sample "
    "by sample, and their responses fitted as any recording would be. Figures 4, 5, 13 and 16 are "
    "diagrams, with nothing to compute.",
    "The paper gives the form of most of its systems but few of their parameters. Each caption "
    "says what we chose, so expect the paper's conclusions and not its exact curves. Responses of "
    "model systems are in arbitrary units, and grey vertical lines are step boundaries.",
)
_SIMULATED = (
    "All data here are simulated. The paper's human recordings are not public, so Figures 17 to "
    "19 show the simulated participant of the demo, and have no row in the tables."
)


def write_report(path: Path, overwrite: bool) -> None:
    is_ours = holds(path, _TITLE)
    with staged_file(path, overwrite, is_ours=is_ours) as scratch, mne.use_log_level("warning"):
        exact, noisy, sections = list(codings.numbers()), list[Number](), {}
        for part in (slices, boundaries, codings, experiment, noise):
            for exhibit in part.exhibits():
                sections[exhibit.title] = page.figure(exhibit.figure, exhibit.caption)
                (noisy if part is noise else exact).extend(exhibit.numbers)
        report = page.Page(_TITLE)
        report.add("About", *map(page.paragraph, _INTRODUCTION), page.notice(_SIMULATED))
        for topic, numbers in {"slices and groups": exact, "noise": noisy}.items():
            table = pd.DataFrame(numbers, columns=["Where", "Quantity", "Paper", "Ours"])
            report.add(f"The paper's numbers and ours: {topic}", page.table(table))
        for title, block in sections.items():
            report.add(title, block)
        report.save(scratch)
