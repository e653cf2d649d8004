"""The parts of a report that say how far to trust it."""

import json
import platform
from collections.abc import Mapping
from functools import partial
from importlib.metadata import version
from itertools import islice

import numpy as np

from ... import __version__, viz
from ...analysis.components import Components
from ...analysis.inference.interaction import InteractionTest
from ...analysis.kernels.kernels import Kernels, kernel_facts
from ...analysis.selection.result import CrossValidation
from ...analysis.self_filter import SelfFilter
from ...recording.sensors import good_sensors
from ...stimulus.stimulus import Stimulus
from ...viz.head import NO_POSITIONS
from ..participant.results import ConditionResult, Results
from ..wording import spelt_choice
from . import page
from .findings.own import on_gain
from .overview import summarise
from .responses import by_response
from .sections import Blocks, on_one_scale

_LIBRARIES = ("mne", "numpy", "scipy", "pandas", "matplotlib")
_COMPONENTS_DRAWN = 3
_NOTABLE_RESIDUAL = 0.25e-3  # seconds


def interactions(tests: Mapping[str, InteractionTest], verdicts: Mapping[str, str]) -> Blocks:
    plots = on_one_scale({name: test.pointwise.plot for name, test in tests.items()})
    caption = (
        "The pointwise test: where and when the blocks agree on a mutual response. The statistic "
        "is no amplitude, and time runs from the step that completes a slice's signature."
    )
    options = {
        name: [page.paragraph(verdicts[name]), page.figure(plot, caption)]
        for name, plot in plots.items()
    }
    yield page.selector("Condition", options)


def common_filter(results: Results) -> Blocks:
    if common := results.spatial_filter:
        text = (
            "The self filter is the mixture of sensors in which the inputs' own responses stand "
            "out best. The mutual slices had no say in it, and every condition has the same one. "
            f"{on_gain(common)} A mutual response with another field than this passes only in "
            "part, but the test and the maps still see it."
        )
        yield page.beside(page.paragraph(text), pattern(common))


def pattern(common: SelfFilter) -> page.Block:
    field = {"The field of the self responses": common.patterns[0]}
    return page.figure(
        partial(viz.plot_sensor_values, field, common.info, (-1, 1)),
        "The self filter gives the response at the sensor where this field is 1.",
        "self filter",
    )


def completeness(validations: Mapping[str, CrossValidation]) -> Blocks:
    options = {
        name: page.figure(
            plot,
            f"Least squares, cross-validated over {validations[name].n_folds} folds, at the "
            "sensors that were predicted best. A model is complete where more memory or order no "
            "longer helps and the ceiling is reached.",
        )
        for name, plot in on_one_scale({n: one.plot for n, one in validations.items()}).items()
    }
    yield page.selector("Condition", options)


def components(results: Results) -> Blocks:
    if not (found := {one.name: one.components for one in results.conditions if one.components}):
        return
    yield topographies(found)
    source, first = next(iter(found.items()))
    options, stimuli = {}, by_response(results)
    for stimulus, responses in islice(stimuli.items(), 1):
        for row, name in enumerate(first.names[:_COMPONENTS_DRAWN]):
            caption = f"The response to “{stimulus}” through {name}"
            caption += f" of {source}, the same filter in every row." if len(responses) > 1 else "."
            drawn = summarise(results, responses, (first, row), (first, row))
            options[name] = page.figure(partial(viz.plot_overview, *drawn), caption)
    yield page.selector("Component", options)


def topographies(found: Mapping[str, Components]) -> page.Block:
    caption = "The most reliable components."
    return page.selector(
        "Condition", {n: page.figure(one.plot, caption) for n, one in found.items()}
    )


def timing_and_data(results: Results) -> Blocks:
    if not any(viz.has_positions(one.kernels.info) for one in results.conditions):
        yield page.paragraph(NO_POSITIONS)
    yield steps_kept({one.name: one.kernels for one in results.conditions})
    yield page.selector("Condition", {one.name: _runs(one) for one in results.conditions})


def steps_kept(kernels: Mapping[str, Kernels]) -> Blocks:
    """Nothing, unless some good sensor lost a step."""
    info = next(iter(kernels.values())).info
    shares = {}
    for name, one in kernels.items():
        share = np.where(good_sensors(one.info), 100 * one.n_kept / one.n_steps, np.nan)
        by_name = dict(zip(one.info.ch_names, share, strict=True))
        label = f"{name}: steps kept (%)" if name else "Steps kept (%)"
        shares[label] = np.array([by_name.get(sensor, np.nan) for sensor in info.ch_names])
    if any((share < 100).any() for share in shares.values()):
        drawing = partial(viz.plot_sensor_values, shares, info, None)
        yield page.figure(
            drawing, "The share of the fitted steps that each good sensor kept.", "steps kept"
        )


def _runs(one: ConditionResult) -> Blocks:
    yield page.facts(kernel_facts(one.kernels))
    labels = [run.label for run in one.runs]
    if len(set(labels)) < len(labels):
        labels = [f"{number}. {label}" for number, label in enumerate(labels, 1)]
    yield residuals({label: run.stimulus for label, run in zip(labels, one.runs, strict=True)})
    options = {
        label: page.facts(run.facts | {"Cleaning": " ".join(run.cleaning) or "none"})
        for label, run in zip(labels, one.runs, strict=True)
    }
    yield page.folded("Each run's files, cleaning and triggers", page.selector("Run", options))


def residuals(stimuli: Mapping[str, Stimulus]) -> Blocks:
    alignments = {name: one.alignment for name, one in stimuli.items()}
    if runs := {name: (a.trigger_times, a.residuals) for name, a in alignments.items() if a}:
        caption = "Each trigger's time less the fitted time of its step."
        drawing = page.figure(partial(viz.plot_residuals, runs), caption)
        is_flat = all(np.abs(errors).max() < _NOTABLE_RESIDUAL for _, errors in runs.values())
        yield page.further(drawing) if is_flat else drawing


def settings(results: Results) -> Blocks:
    versions = {"vepkernels": __version__, "Python": platform.python_version()}
    yield page.facts(versions | {name: version(name) for name in _LIBRARIES})
    if choices := results.config.choices:
        yield page.paragraph("These settings were chosen from the files.")
        yield page.facts({one.key: f"{spelt_choice(one.value)}: {one.reason}" for one in choices})
    values = results.settings()
    yield page.folded("Settings", page.code(json.dumps(values, indent=2, ensure_ascii=False)))
