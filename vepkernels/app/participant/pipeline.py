"""The analysis of one participant: from a configuration to results."""

from typing import Any

import mne
import numpy as np

from ...analysis.kernels.kernels import Kernels
from ...analysis.kernels.rois import evoked_with_rois
from ...analysis.periodic.comparison import compare
from ...analysis.periodic.cycles import average_cycles, find_cycle
from ...analysis.self_filter import self_filter
from ...core import signatures as sig
from ...core.errors import InputError, MutualDoubtWarning, NoResponseWarning, warn
from ...recording.duplicates import baseline_phases
from ...recording.sensors import good_sensors
from ...stimulus.stimulus import GradedStimulus, Stimulus
from ..config.schema import Analysis, Condition, Config, Periodic, Run
from ..report.verdicts import NO_RESPONSE, Answer, judge
from .contrasts import add_test, asked_contrasts
from .fitting import Begin, fit_condition
from .inputs import add_input_contrasts, add_input_views
from .loading import Loader, check_names
from .measures import add_measures, add_multifocal
from .modelling import fitting_options
from .notes import noting, optional
from .results import (
    IN_TURN,
    PULSE,
    ConditionResult,
    Response,
    Results,
    shown_sensor,
)
from .rois import add_rois, without_rois

STAGES_PER_CONDITION = 4


def analyse(config: Config, begin: Begin = lambda stage: None) -> Results:
    """``begin`` is called with the name of each stage."""
    notes: list[str] = []
    loader, conditions = Loader(config), []
    for condition in config.conditions:
        with noting(notes, condition.name) as caught:
            conditions.append(_analyse_condition(config, condition, loader, begin))
        conditions[-1].cautions = [one for one in caught if isinstance(one, MutualDoubtWarning)]
    del loader  # and with it the last recording
    add_pulses(config, conditions)
    with noting(notes, "Report"):
        sensor = shown_sensor(conditions, config.report.sensor)
        results = Results(config, conditions, sensor, [], notes)
        fitted = [without_rois(config, one.kernels) for one in conditions]
        if all(map(_gains_from_a_filter, fitted)):
            with optional("spatial filter"):
                results.spatial_filter = self_filter(fitted)
    add_input_views(results)
    add_input_contrasts(results)
    with noting(notes, "Contrasts"):
        results.contrasts += asked_contrasts(config, conditions)
    for found in results.contrasts:
        if all(side.has_errors for side in found.sides):
            with noting(notes, found.question), optional("test"):
                add_test(config, found)
    return results


def _gains_from_a_filter(kernels: Kernels) -> bool:
    has_mutual = "mutual" in kernels.estimate.model.groups
    return has_mutual and kernels.has_errors and good_sensors(kernels.info).sum() > 1


def _analyse_condition(
    config: Config, condition: Condition[Run], loader: Loader, begin: Begin
) -> ConditionResult:
    begin(f"{condition.name}: reading")
    runs = loader.load(condition.runs)
    check_names(config, condition.name, runs)
    result = fit_condition(config, condition.name, runs, begin)
    if judge(result).response == Answer.NOT_DETECTED:
        warn(NoResponseWarning(NO_RESPONSE))
    result.silence = baseline_phases(runs.recordings[0], runs.stimuli[0])
    del runs
    result.kernels = add_rois(config, result.kernels)
    add_multifocal(config, result)
    begin(f"{condition.name}: periodic responses")
    for periodic in condition.periodic:
        if any(run in condition.runs for run in periodic.runs):
            warn(f"A run of {periodic.name!r} was also fitted, so its scores are too high.")
        try:
            result.responses.append(_respond(config, periodic, result, loader))
        except InputError as error:
            raise InputError(f"{periodic.name}: {error}") from None
    add_measures(config, result)
    return result


def _respond(
    config: Config, periodic: Periodic[Run], result: ConditionResult, loader: Loader
) -> Response:
    kernels = result.kernels
    if periodic.cycle is not None:
        return Response(periodic.name, kernels.reconstruct(stimulus_for(kernels, periodic.cycle)))
    runs = loader.load(periodic.runs, kernels.names)
    result.runs += runs.summaries
    if runs.are_averages:
        measured = mne.combine_evoked(runs.recordings, "nave")
    else:
        options = {"period": periodic.period, "memory": kernels.memory, **fitting_options(config)}
        measured = average_cycles(runs.recordings, runs.stimuli, **options)
    measured = evoked_with_rois(measured, kernels.info, config.rois)
    predicted = kernels.reconstruct(find_cycle(runs.stimuli, periodic.period))
    return Response(periodic.name, predicted, compare(predicted, measured))


def stimulus_for(kernels: Kernels, states: Any, history: str = "cyclic") -> Stimulus:
    kind = GradedStimulus if kernels.coding == "Volterra" else Stimulus
    return kind(states, step=kernels.step, names=kernels.names, history=history)


def add_pulses(config: Analysis, conditions: list[ConditionResult]) -> None:
    """Give a stimulus to the conditions that have none to show, or none to be contrasted on."""
    names = {one.name: {response.name for response in one.responses} for one in conditions}
    lacking = {name for name, responses in names.items() if not responses}
    for chosen in (config.conditions_of(one) for one in config.contrasts if not one.inputs):
        lacking |= set() if set.intersection(*(names[name] for name in chosen)) else set(chosen)
    n_steps = 1 + max(one.kernels.memory for one in conditions)
    for one in conditions:
        if one.name in lacking and PULSE not in names[one.name]:
            states = np.zeros((n_steps, len(one.kernels.names)))
            states[0] = _strongest_levels(one.runs[0].stimulus)
            pulse = stimulus_for(one.kernels, states, "rest")
            if (turns := _in_turn(one, n_steps)) is not None:
                shown = stimulus_for(one.kernels, turns, "rest")
                one.responses.append(Response(IN_TURN, one.kernels.reconstruct(shown)))
            one.responses.append(Response(PULSE, one.kernels.reconstruct(pulse)))


def _in_turn(one: ConditionResult, n_steps: int) -> np.ndarray | None:
    """States that call on the first mutual slice, where a flash of all inputs would not do.

    It would not where the inputs were never on together, or where they meet only after a delay.
    """
    model, states = one.kernels.estimate.model, one.runs[0].stimulus.states
    mutual = list(filter(sig.is_mutual, model.slices))
    is_together = (np.count_nonzero(states, axis=1) > 1).any()
    if len(model.names) == 1 or (is_together and min(map(sig.span, mutual), default=0) == 0):
        return None
    first = min(mutual, key=sig.span, default=((0, 1), (1, 0)))
    turns = np.zeros((n_steps + sig.span(first), len(model.names)))
    levels = _strongest_levels(one.runs[0].stimulus)
    for index, delay in first:
        turns[sig.span(first) - delay, index] = levels[index]
    return turns


def _strongest_levels(stimulus: Stimulus) -> np.ndarray:
    highest, lowest = stimulus.states.max(axis=0), stimulus.states.min(axis=0)
    return np.where(highest >= -lowest, highest, lowest)
