"""The command ``plan``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from .options import Mutual, Overwrite, Power


def plan(
    config: Annotated[Path, typer.Argument(help="The TOML configuration of a pilot recording.")],
    mutual: Mutual = None,
    minutes: Annotated[
        list[float] | None, Option(help="Minutes of stimulus. Repeats. Default: 1 to 60.")
    ] = None,
    power: Power = None,
    spread: Annotated[
        float | None, Option(help="The size's SD between people, as a share of its mean.")
    ] = None,
    table: Annotated[Path | None, Option(help="Write the table: .csv or .tsv.")] = None,
    figure: Annotated[Path | None, Option(help="Draw the power: .png, .pdf or .svg.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Predict from a pilot how long to record, and how many people, to find a mutual response."""
    from ..config.reading import read_config
    from ..config.schema import Config
    from .planning import plan_experiment

    asked = {"mutual": mutual, "minutes": minutes or None, "power": power, "spread": spread}
    aim = {name: value for name, value in asked.items() if value is not None}
    plan_experiment(read_config(config, Config), aim, table, figure, overwrite)
