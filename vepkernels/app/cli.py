"""The ``vepkernels`` command."""

import atexit
import ctypes
import gc
import inspect
import io
import os
import platform
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .. import __version__
from ..core.errors import InputError
from .commands import analyse, demo, design, paper, plan, study
from .wording import as_flags

_MOST_HEAPS = -8  # M_ARENA_MAX of malloc.h

app = typer.Typer(
    help="Non-linear kernel analysis of evoked responses to m-sequence stimuli.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    demo.demo,
    design.design,
    plan.plan,
    analyse.check,
    analyse.fit,
    analyse.run,
    study.study,
    paper.paper,
)


class _InSections(TyperCommand):
    """Typer groups options only in Rich's boxes, which would read users' brackets as markup."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            title = getattr(parameter, "rich_help_panel", None) or usual
            sections.setdefault(title, []).extend(filter(None, [parameter.get_help_record(ctx)]))
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


for _command in _COMMANDS:
    app.command(cls=_InSections)(_command)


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
    atexit.register(gc.freeze)  # and once more as Python ends
    # On Linux each thread keeps a heap of its own, and with it some 50 MB that it has freed.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_MOST_HEAPS, 1)


def _complain(kind: str, message: object, arguments: Sequence[str]) -> None:
    """Print a message that names the command's flags in place of Python's arguments."""
    command = next((one for one in _COMMANDS if one.__name__ in arguments[:1]), None)
    flags = inspect.signature(command).parameters if command else ()
    print(f"{kind}: {as_flags(str(message), flags)}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Bad input ends in one message and status 1."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        # Windows writes redirected output in a code page, which lacks most letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _complain("Warning", message, arguments)
        try:
            app(arguments, prog_name="vepkernels")
        except SystemExit as end:
            return int(end.code or 0)
        except (InputError, OSError) as error:
            _complain("Error", error, arguments)
        except MemoryError:
            _complain("Error", "The memory is full. Pick fewer sensors, or a lower order.", ())
    return 1
