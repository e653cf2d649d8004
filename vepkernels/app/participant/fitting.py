"""The kernels of one condition, and the statistics that read the same recordings."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from math import ceil
from typing import Any

import numpy as np

from ...analysis.components import reliable_components
from ...analysis.fitting.fit import fit_kernels
from ...analysis.inference.each_input import judge_inputs
from ...analysis.inference.interaction import interaction_test
from ...analysis.inference.response import response_test
from ...analysis.kernels.kernels import Kernels
from ...analysis.selection.cross_validate import choose_model, cross_validate
from ...analysis.selection.determined import mutual_slices, warn_of_unfitted_pairs
from ...core import signatures as sig
from ...core.checks import MAX_MEMORY
from ...core.errors import InputError, NoResponseWarning, warn
from ...core.gathering import gathering
from ...core.model import Model
from ..config.schema import Config
from .loading import LoadedRuns
from .modelling import checked_model, fitting_options, model_size, reading_options
from .notes import optional
from .results import ConditionResult

_MEMORIES_COMPARED = 8
_QUICK_KERNELS = 400  # the next order is cross-validated too, while the model is smaller

Begin = Callable[[str], None]


def fit_condition(config: Config, name: str, runs: LoadedRuns, begin: Begin) -> ConditionResult:
    data, asked = (runs.recordings, runs.stimuli), config.statistics
    shared = fitting_options(config)
    scoring: dict[str, Any] = shared | {"coding": config.model.coding, "folds": asked.folds}
    size, validation, test = model_size(config.model, runs.stimuli[0]), None, None
    begin(f"{name}: testing and validating")
    if "auto" in (size["memory"], size["order"]):
        with gathering(NoResponseWarning):  # the verdict weighs all tests, and warns once
            size, validation = choose_model(runs.recordings, runs.stimuli, **size, **scoring)
    model = checked_model(config, runs, size)
    if validation is None and "K1" in (size["slices"] or ()):
        warn_of_unfitted_pairs(runs.stimuli, model)
    tested = _size_to_test(config, runs, size, model) if asked.interaction_test else None
    if tested:
        with optional("interaction test"):
            test = interaction_test(*data, **tested, **shared, method="pooled", rng=asked.seed)
    if asked.cross_validation and validation is None:
        with optional("cross-validation"):
            sizes = size | _neighbours(model, size["slices"])
            validation = cross_validate(*data, **sizes, **scoring)
    # The fit comes after those, since they need the most memory and its errors stay in memory.
    begin(f"{name}: fitting")
    with gathering(NoResponseWarning) as faint:
        kernels = _fit(config, runs, size)
    result = ConditionResult(name, kernels, runs.summaries, [], validation, test)
    result.is_faint = bool(faint)
    if asked.errors or asked.interaction_test or asked.cross_validation:
        options: dict[str, Any] = shared | {"memory": model.memory, "rng": asked.seed}
        result.input_tests = judge_inputs(
            kernels.estimate, partial(response_test, *data, **options)
        )
    if asked.components:
        with optional("reliable components"):
            options = reading_options(config) | {"memory": model.memory}
            result.components = reliable_components(*data, n_components=asked.components, **options)
    return result


def _size_to_test(
    config: Config, runs: LoadedRuns, size: dict[str, Any], model: Model
) -> dict[str, Any] | None:
    """The model of the interaction test. Slices that the data chose would bias its verdict."""
    mutual = config.statistics.tested_slices
    if mutual is None and config.model.order == "auto" and config.model.coding != "Volterra":
        if config.model.slices or config.model.pairs:
            listed = model_size(config.model, runs.stimuli[0])["slices"]
            asked = Model(model.names, MAX_MEMORY, sig.parse_slices(listed, model.names))
            mutual = _signatures(asked.reduced(memory=model.memory), mutual=True)
        else:
            mutual = list(chain(*mutual_slices(runs.stimuli, model.memory)))
    if mutual is None:
        return size if "mutual" in model.groups else None
    slices = [*_signatures(model, mutual=False), *mutual]
    return {"memory": model.memory, "slices": slices} if mutual else None


def _signatures(model: Model, mutual: bool) -> list[sig.Signature]:
    terms = (term for term in model.slices[1:] if sig.is_mutual(term) == mutual)
    return [sig.to_signature(term, len(model.names)) for term in terms]


def _fit(config: Config, runs: LoadedRuns, size: dict[str, Any]) -> Kernels:
    options = size | fitting_options(config)
    options |= config.model.model_dump(include={"tmin", "coding", "method"})

    def fit(errors: bool) -> Kernels:
        return fit_kernels(runs.recordings, runs.stimuli, **options, errors=errors)

    try:
        kernels = fit(config.statistics.errors)
    except InputError as error:
        if not config.statistics.errors:
            raise
        kernels = fit(errors=False)  # raises again unless the errors were the trouble
        warn(f"No error bands. {error}")
    if config.report.personal_data:
        recorded = runs.recordings[0].info
        kernels.info["subject_info"] = recorded["subject_info"]
        kernels.info.set_meas_date(recorded["meas_date"])
    return kernels


def _neighbours(model: Model, slices: Any) -> dict[str, list[int]]:
    """Memories and orders around the fitted ones, to show whether these were enough."""
    memory, order = model.memory, model.order
    memories = np.linspace(1, ceil(1.25 * memory), _MEMORIES_COMPARED).round().astype(int)
    is_small = model.n_kernels * model.n_bits < _QUICK_KERNELS * (order + 1)
    higher = order + (is_small and slices is None)  # listed slices are the same at any higher order
    orders = {*range(1, min(order, 3) + 1), order, min(higher, model.n_bits)}
    return {"memory": sorted({*memories.tolist(), memory}), "order": sorted(orders)}
