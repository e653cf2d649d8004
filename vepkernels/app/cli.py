"""The ``vepkernels`` command."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from .. import __version__
from ..core.errors import InputError
from .commands import analyse, demo, design, paper, study

app = typer.Typer(
    help="Non-linear kernel analysis of evoked responses to m-sequence stimuli.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    design.design,
    analyse.check,
    analyse.fit,
    analyse.run,
    study.study,
    paper.paper,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vepkernels {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    # Read by Matplotlib and MNE when they load, here and in worker processes.
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("MNE_LOGGING_LEVEL", "warning")
    # Idle BLAS threads spin by default, and starve the other jobs of a shared machine.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # Imports and figures make millions of small objects, which the default scans again and again.
    gc.set_threshold(50_000)


def _print_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Bad input ends in one message and status 1."""
    with warnings.catch_warnings():
        warnings.showwarning = _print_warning
        try:
            app(arguments, prog_name="vepkernels")
        except SystemExit as end:
            return int(end.code or 0)
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
    return 1
