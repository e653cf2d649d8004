"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from ...core.errors import InputError

Memory = Annotated[int, typer.Option(help="Steps that the response depends on, this one included.")]
Order = Annotated[int | None, typer.Option(help="The most delays in a slice. Default: no limit.")]
Slices = Annotated[
    list[str] | None,
    typer.Option(
        "--slice",
        help="A slice to fit: delays with commas, inputs with semicolons, as in '0,1' or '0;1'. "
        "Repeat for more.",
    ),
]
Inputs = Annotated[
    list[str] | None, typer.Option("--input", help="An input's name or column. Repeat for more.")
]
Step = Annotated[float | None, typer.Option(help="Seconds per step, if the log has no onsets.")]
History = Annotated[str, typer.Option(help="Before each trial: unknown, rest or cyclic.")]
Out = Annotated[Path, typer.Option(help="The folder to write to.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]


def parse_slices(texts: list[str] | None) -> list[tuple[tuple[int, ...], ...]] | None:
    """Read --slice options as signatures."""
    signatures = []
    for text in texts or ():
        try:
            parts = (part.replace(",", " ").split() for part in text.split(";"))
            signatures.append(tuple(tuple(map(int, delays)) for delays in parts))
        except ValueError:
            raise InputError(
                f"--slice {text!r} is not a signature. Write each input's delays with commas, "
                "and part the inputs with semicolons: '0,1' for one input, '0,1;' or '0;0' for two."
            ) from None
    return signatures or None
