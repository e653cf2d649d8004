"""Options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from ...core.errors import InputError

Order = Annotated[int | None, typer.Option(help="The most delays in a slice. Default: no limit.")]
SLICE_HELP = (
    "Slices to fit: a kind (K1, K2.1, K2.2, mutual, mutual.1), a name such as 'a(0) x b(1)', or "
    "delays such as '0,1' or '0;1'. Repeats."
)
Slices = Annotated[list[str] | None, typer.Option("--slice", help=SLICE_HELP)]
Inputs = Annotated[
    list[str] | None, typer.Option("--input", help="An input's name or column. Repeat for more.")
]
Out = Annotated[Path, typer.Option(help="The folder to write to.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Mutual = Annotated[
    float | None,
    typer.Option(help="The mutual size to find, as a share of the first-order one. Default: 0.25."),
]
Power = Annotated[float | None, typer.Option(help="The chance of finding it. Default: 0.8.")]


def option(section: str | None, text: str, *flags: str) -> Any:
    """An option that --help lists under a heading."""
    return typer.Option(*flags, help=text, rich_help_panel=section)


def parse_slices(texts: list[str] | None) -> list[Any] | None:
    """Read --slice options as signatures. Kinds and names stay text."""
    signatures: list[Any] = []
    for text in texts or ():
        if re.fullmatch(r"K[\d.]+|mutual.*|.*\)", text.strip()):
            signatures.append(text.strip())
            continue
        try:
            parts = (part.replace(",", " ").split() for part in text.split(";"))
            signatures.append(tuple(tuple(map(int, delays)) for delays in parts))
        except ValueError:
            raise InputError(
                f"--slice {text!r} is not a signature. Write each input's delays with commas, "
                "and part the inputs with semicolons: '0,1' for one input, '0,1;' or '0;0' for "
                "two. Or give a kind, such as K1 or K2.1."
            ) from None
    return signatures or None
