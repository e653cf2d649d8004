"""`vepkernels paper`."""

from pathlib import Path

import typer

from .options import Out, Overwrite


def paper(out: Out = Path("vepkernels-paper"), overwrite: Overwrite = False) -> None:
    """Recompute the figures and numbers of Miller, Vildavski & Norcia into one report."""
    from ..paper.report import write_report

    write_report(out / "report.html", overwrite)
    typer.echo(f"Wrote {out / 'report.html'}")
