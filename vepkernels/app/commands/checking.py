"""What ``vepkernels check`` does: everything before the fit."""

from pathlib import Path
from typing import NamedTuple

from ...analysis.fitting.regression import Regression
from ...atomic import check_free, staged_file
from ...core.errors import InputError, listing
from ...core.noise.nuisance import check_nuisance
from ...recording.runs import as_runs
from ...stimulus.stimulus import Stimulus
from ...viz.head import NO_POSITIONS, has_positions
from ..config.reading import check_files
from ..config.schema import Condition, Config, Run
from ..config.starter import starting_config
from ..participant.loading import LoadedRuns, Loader, check_names
from ..participant.modelling import checked_model, model_size, reading_options
from .console import say, say_facts


class Checked(NamedTuple):
    """What a condition would be fitted from."""

    stimulus: Stimulus  # of its first run, as are the bad sensors
    bads: list[str]
    model: str  # in words
    step: float
    n_steps: int


def check_experiment(config: Config, starter: Path | None = None, overwrite: bool = False) -> None:
    """Print what the files hold and how they align. Raise at the first thing that would fail.

    ``starter`` is where to write a configuration of what was found.
    """
    check_files(config)
    if starter:
        check_starter(config, starter, overwrite)
    *_, last = check_conditions(config).values()
    if starter:
        text = starting_config(config, last.stimulus, last.bads, starter.parent)
        with staged_file(starter, overwrite) as scratch:
            scratch.write_text(text, encoding="utf-8")
        say([f"Wrote {starter}. Look it over, then: vepkernels run {starter}"])


def check_starter(config: Config, starter: Path, overwrite: bool) -> None:
    if starter.suffix.lower() != ".toml":
        raise InputError(f"{starter} is not a name for a configuration. End it in .toml.")
    check_free(starter, overwrite, inputs=config.inputs())


def check_conditions(config: Config, silent: bool = False) -> dict[str, Checked]:
    loader = Loader(config, cleaned=False)
    try:
        return {one.name: _check_condition(loader, one, silent) for one in config.conditions}
    except InputError as error:
        raise InputError(config.respelled(str(error))) from None


def _check_condition(loader: Loader, condition: Condition[Run], silent: bool) -> Checked:
    config = loader.config
    runs = loader.load(condition.runs)
    check_names(config, condition.name, runs)
    if not silent:
        _say_runs(condition.name, runs)
    regression, cycles = _check_model(config, runs), {}
    if not silent:
        _say_model(config, regression)
    for periodic in condition.periodic:
        if periodic.runs:
            from ...analysis.periodic.cycles import find_cycle  # slow to import

            repeated = loader.load(periodic.runs, runs.stimuli[0].names)
            if not silent:
                _say_runs(f"{condition.name}, {periodic.name}", repeated)
            cycles[periodic.name] = find_cycle(repeated.stimuli, periodic.period)
            if not silent:
                say([f"  The cycle has {len(cycles[periodic.name])} steps."])
    if config.peaks or config.multifocal:
        from ..participant.rehearsal import rehearse_measures  # slow to import

        rehearse_measures(config, condition, regression, cycles)
    model, data = regression.model, regression.data
    words = f"the inputs {listing(model.names, most=len(model.names))}"
    if "auto" not in (config.model.memory, config.model.order):
        words += f", memory {model.memory}, {model.n_kernels:,} {regression.coding} kernels"
    return Checked(runs.stimuli[0], runs.recordings[0].info["bads"], words, data.step, len(data))


def _say_runs(name: str, runs: LoadedRuns) -> None:
    for summary in runs.summaries:
        say_facts(f"{name}: {summary.label}", summary.facts)


def _check_model(config: Config, runs: LoadedRuns) -> Regression:
    options = config.model
    is_open = "auto" in (options.memory, options.order)
    size = model_size(options, runs.stimuli[0])
    # Where the data are to choose the model, the smallest candidate must be determined.
    smallest = {
        "memory": 1 if options.memory == "auto" else size["memory"],
        "order": 1,
        "slices": None,
    }
    size = smallest if is_open else size
    checked_model(config, runs, size)
    terms = check_nuisance(options.drift, options.mains)
    given = runs.recordings, runs.stimuli
    regression = Regression.of(
        as_runs(*given), options.coding, size, reading_options(config), **terms
    )
    if options.tmin:
        from ...analysis.fitting.before_zero import looking_ahead  # slow to import

        looking_ahead(regression, options.tmin, as_runs(*given), reading_options(config), terms)
    return regression


def _say_model(config: Config, regression: Regression) -> None:
    is_open = "auto" in (config.model.memory, config.model.order)
    model, data = regression.model, regression.data
    left_out = listing(f"{count:,} {cause}" for cause, count in data.left_out.items())
    say(
        [
            f"  The {'smallest ' * is_open}model is determined: memory {model.memory}, order "
            f"{model.order}, {model.n_kernels:,} kernels from {len(data):,} steps "
            f"(left out: {left_out or 'none'}).",
            *([] if has_positions(data.info) else [f"  {NO_POSITIONS}"]),
        ]
    )
