"""The measures of a condition, tried on empty kernels to find what they would refuse."""

import mne
import numpy as np

from ...analysis.fitting.regression import Regression
from ...analysis.kernels.estimate import Estimate
from ...analysis.kernels.kernels import Kernels
from ...core.errors import warn
from ...recording.sensors import good_sensors
from ...stimulus.stimulus import Stimulus
from ..config.schema import Condition, Config, Run
from .measures import add_measures, add_multifocal, add_regions
from .notes import noting
from .pipeline import stimulus_for
from .results import ConditionResult, Response


def rehearse_measures(
    config: Config, condition: Condition[Run], regression: Regression, cycles: dict[str, Stimulus]
) -> None:
    """Give the warnings that would follow the fit. ``cycles`` are those that were measured."""
    kernels, notes = _empty_kernels(regression), list[str]()
    result = ConditionResult(condition.name, kernels)
    with noting(notes, condition.name):
        if "auto" in (config.model.memory, config.model.order):
            add_regions(config, result)  # the windows depend on the model that the data choose
        else:
            for one in condition.periodic:
                cycle = cycles[one.name] if one.cycle is None else stimulus_for(kernels, one.cycle)
                result.responses.append(Response(one.name, kernels.reconstruct(cycle)))
            add_multifocal(config, result)
            add_measures(config, result)
    for note in notes:
        warn(config.shareable(note))


def _empty_kernels(regression: Regression) -> Kernels:
    data, model = regression.data, regression.model
    estimate = Estimate(
        info=mne.pick_info(data.info, [int(good_sensors(data.info).argmax())], verbose="error"),
        model=model,
        coding=regression.coding,
        step=data.step,
        values=np.zeros((1, model.n_kernels, data.n_points)),
        n_kept=np.array([len(data)]),
        strength=np.zeros(1),
    )
    return Kernels(estimate=estimate, n_steps=len(data), left_out={}, method=None)
