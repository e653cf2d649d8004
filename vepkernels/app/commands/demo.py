"""The command ``demo``."""

from pathlib import Path
from typing import Annotated

import typer

from .analyse import run
from .options import Out, Overwrite


def demo(
    out: Out = Path("vepkernels-demo"),
    full: Annotated[
        bool, typer.Option("--full", help="As long as the paper's recordings.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a figure/ground experiment, then analyse it as `run` would."""
    from ..demo import write_demo

    run(write_demo(out, full, overwrite), overwrite=overwrite)
