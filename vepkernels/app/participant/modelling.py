"""From the [model] section to the arguments of a fit."""

from typing import Any

from ...core.errors import InputError
from ...core.model import Model, build_model, steps_covering
from ...recording.sensors import picked_info
from ...recording.steps import StepData
from ...stimulus.design.slices import select_slices
from ...stimulus.stimulus import Stimulus
from ..config.schema import Config, ModelOptions
from .loading import LoadedRuns

MAX_TABLE_ROWS = 10**7


def model_size(options: ModelOptions, stimulus: Stimulus) -> dict[str, Any]:
    """``memory``, ``order`` and ``slices``, with the memory in steps and the pairs spelled out."""
    slices = options.slices
    if options.own_delays or options.pairs:
        kinds = options.model_dump(include={"own_delays", "pairs", "mutual_delays"})
        slices = [*select_slices(stimulus.names, **kinds), *(slices or ())]
    memory = options.memory
    if isinstance(memory, str) and memory.endswith("ms"):
        memory = steps_covering(float(memory[:-2]) / 1e3, stimulus.schedule.clock.step)
    return {"memory": memory, "order": options.order, "slices": slices}


def reading_options(config: Config) -> dict[str, Any]:
    """Which sensors and steps are read, alike for the fit and for every statistic."""
    return {"picks": config.model.picks, **config.rejection.model_dump()}


def fitting_options(config: Config) -> dict[str, Any]:
    """Those, and the nuisance terms that are set aside."""
    return reading_options(config) | config.model.model_dump(include={"drift", "mains"})


def checked_model(config: Config, runs: LoadedRuns, size: dict[str, Any]) -> Model:
    """The model of that size, unless it is too large for the estimator or for the tables."""
    options = config.model
    model = build_model(runs.stimuli[0].names, **size, powers=options.coding == "Volterra")
    if options.method != "lstsq":
        from ...analysis.fitting.options import ESTIMATORS  # `check` starts sooner without them

        data = StepData(runs.recordings, runs.stimuli, memory=model.memory, picks=options.picks)
        check_size, _ = ESTIMATORS[options.method]
        check_size(data, model)
    _check_table_size(config, runs, model)
    return model


def _check_table_size(config: Config, runs: LoadedRuns, model: Model) -> None:
    if not (picks := config.report.table_picks):
        return
    info, step = runs.recordings[0].info, runs.stimuli[0].schedule.clock.step
    fitted = picked_info(info, config.model.picks)
    if config.rois:
        from ...analysis.kernels.rois import beside_sensors  # `check` starts sooner without it

        _, fitted = beside_sensors(fitted, config.rois)
    n_sensors = picked_info(fitted, picks)["nchan"]
    n_rows = round(n_sensors * model.n_kernels * step * info["sfreq"])
    if n_rows > MAX_TABLE_ROWS:
        raise InputError(
            f"The table of slices would have {n_rows:,} rows; the limit is {MAX_TABLE_ROWS:,}. "
            "Name fewer sensors in table_picks=. The kernel file holds them all."
        )
