"""The commands ``fit``, ``run`` and ``check``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError, warn
from .flags import draft_from_flags, taking_flags
from .options import Mutual, Out, Overwrite, Power

if TYPE_CHECKING:
    from ..config.schema import Config
    from ..suggest.draft import Draft


@taking_flags
def fit(out: Out, overwrite: Overwrite = False, **flags: Any) -> None:
    """Fit kernels to one recording and its log, and write a report.

    Without --memory, every setting that you leave out is chosen from the files, and written to
    config.toml. To turn one off, give "none", as in --reject none.
    """
    from ..participant.outputs import CONFIG, Folder

    draft = draft_from_flags(flags)
    if flags["memory"] is None:
        folder, config = Folder(out), draft.config()
        folder.check_free(overwrite, [CONFIG, *folder.planned(config)], config.inputs())
        _choose(draft)
    _run_and_report(draft.config(), out, overwrite)


def _choose(draft: "Draft") -> None:
    from ..suggest.config import N_STAGES, complete
    from .console import progress_bar, say_choices

    with progress_bar(N_STAGES) as begin:
        complete(draft, begin)
    say_choices(draft.choices.values())


def run(
    config: Annotated[Path, typer.Argument(help="A TOML configuration.")],
    out: Annotated[Path | None, typer.Option(help="Instead of the configuration's out.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Analyse the conditions and contrasts of one participant's experiment."""
    from ..config.reading import read_config
    from ..config.schema import Config

    settings = read_config(config, Config)
    _run_and_report(settings, out or settings.out, overwrite)


def _run_and_report(config: "Config", out: Path, overwrite: bool) -> None:
    from ..participant.outputs import Folder
    from ..participant.pipeline import STAGES_PER_CONDITION
    from ..participant.run import run_into
    from .console import progress_bar, say_outcome

    folder = Folder(out)
    with progress_bar(STAGES_PER_CONDITION * len(config.conditions) + 1) as begin:
        index = run_into(config, folder, overwrite, begin)
    say_outcome(index, folder.report)


@taking_flags
def check(
    write_config: Annotated[
        Path | None, typer.Option(help="Write a starting configuration to this .toml file.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file.")] = False,
    so_far: Annotated[
        bool, typer.Option("--so-far", help="Judge a recording that is still going on.")
    ] = False,
    mutual: Mutual = None,
    power: Power = None,
    **flags: Any,
) -> None:
    """Check a recording and its log, or a CONFIG.toml in their place, without fitting.

    The configuration may be a study's. With --so-far, it says which sensors need attention,
    whether each input responds, and how many more minutes a mutual response needs.
    """
    from ..config.reading import is_study, read_config, read_keys
    from ..config.schema import Config
    from .checking import check_experiment, check_starter

    if so_far and write_config:
        raise InputError("--write-config does not go with --so-far. Leave one out.")
    if not so_far and (mutual, power) != (None, None):
        raise InputError("--mutual and --power go with --so-far. Add it, or leave them out.")
    if flags["recording"].suffix.lower() == ".toml":
        if write_config:
            raise InputError("--write-config needs a recording, not a configuration.")
        if not so_far and is_study(read_keys(flags["recording"])):
            from ..config.study import StudyConfig
            from .checking_study import check_study

            check_study(read_config(flags["recording"].resolve(), StudyConfig))
            return
        config = read_config(flags["recording"], Config)
    else:
        draft = draft_from_flags(flags)
        if flags["memory"] is None and write_config:
            check_starter(draft.config(), write_config, overwrite)
            _choose(draft)
        elif flags["memory"] is None:
            _look_for_trigger(draft, so_far)
        config = draft.config()
    if so_far:
        from .so_far import check_so_far

        check_so_far(config, mutual, power)
    else:
        check_experiment(config, write_config, overwrite)


def _look_for_trigger(draft: "Draft", so_far: bool) -> None:
    from ..suggest.config import add_trigger
    from ..suggest.trigger import TwoReadings
    from .console import say_choices

    try:
        add_trigger(draft, so_far)
    except TwoReadings as error:
        warn(str(error))  # the rest can still be checked
    say_choices(choice for choice in draft.choices.values() if choice.value is not None)
