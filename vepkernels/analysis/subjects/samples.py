"""One waveform of each subject, as the tests across subjects take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias, TypeVar

import mne
import numpy as np

from ...core import signatures as sig
from ...core.errors import InputError, check_choice, warn
from ...recording.steps import SAME_STEP
from ...stimulus.stimulus import Stimulus
from ..inference.contrast import check_comparable
from ..inference.sides import bias_between, inputs_shown_alike
from ..kernels.kernels import Kernels
from ..kernels.reconstruction import Reconstruction
from .grid import estimate_on_grid, evoked_on_grid
from .pooling import check_sensors, made_alike
from .sensors import all_sensors, stacked
from .shared_sequence import ControlSample, telling_steps

Result: TypeAlias = Reconstruction | Kernels | mne.Evoked
_MOST_STEPS_SEARCHED = 1024  # of a long stimulus, for those with a mutual response
KINDS = (Reconstruction, Kernels, mne.Evoked)
T = TypeVar("T", Reconstruction, Kernels, mne.Evoked)


@dataclass(frozen=True, eq=False)
class Sample:
    names: list[str]
    values: np.ndarray  # (subjects, channels, times), NaN where a subject lacks a sensor
    info: mne.Info
    step: float
    controls: ControlSample | None = None  # only of a mutual waveform
    inside: np.ndarray | None = None  # (times,) a window, which alone is tested
    bias: str = ""  # as in `Sides`

    def of(self, names: Sequence[str]) -> Self:
        rows = [self.names.index(name) for name in names]
        controls = self.controls and self.controls.take(rows)
        return replace(self, names=list(names), values=self.values[rows], controls=controls)

    @property
    def tested_times(self) -> np.ndarray:
        return np.ones(self.values.shape[2], bool) if self.inside is None else self.inside


def unshrunk(result: T) -> T:
    """By least squares. Shrinkage grows with noise, so it makes equal responses differ."""
    if isinstance(result, Reconstruction):
        return Reconstruction(result.estimate.unshrunk, result.stimulus)
    if not (isinstance(result, Kernels) and result.method == "regularized"):
        return result
    if result.estimate.unshrunk is result.estimate:
        warn(
            "Regularized kernels shrink more where there is more noise, which can pass for a "
            "difference. Fit them with errors=True, so that their least squares are compared."
        )
        return result
    return replace(result, estimate=result.whole.unshrunk, method="lstsq")


def gather(sides: Sequence[Mapping[str, Any]], group: str, signature: Any) -> list[Sample]:
    """A sample for each side (a condition, or a group of people), all on one grid and Info."""
    results = [one for side in sides for one in side.values()]
    kind = next((k for k in KINDS if all(isinstance(one, k) for one in results)), None)
    if kind is None:
        raise InputError("Give results of one kind: all Reconstructions, Kernels or Evokeds.")
    if (kind is Kernels) != (signature is not None):
        raise InputError(
            "signature names the slice to test, and goes with Kernels alone. Give Kernels with a "
            'signature such as {"left": (0,)}, or Reconstructions with a group.'
        )
    if kind is mne.Evoked:
        waves, step = _on_one_grid(sides)
    else:
        n_points = min(one.estimate.n_points for one in results)
        waves = [_waveforms(side, group, signature, n_points) for side in sides]
        _check_sides([next(iter(side.values())) for side in sides], n_points)
        step = results[0].estimate.step
        if len({len(next(iter(side.values())).times) for side in waves}) > 1:
            raise InputError("The slices differ in length. Fit all kernels with one memory.")
    orders = {1: [""], 2: [" (first)", " (second)"]}.get(len(sides))
    orders = orders or [f" (condition {number + 1})" for number in range(len(sides))]
    infos = {
        f"{name}{order}": wave.info
        for side, order in zip(waves, orders, strict=False)
        for name, wave in side.items()
    }
    check_sensors(infos)
    info = all_sensors(list(infos.values()))
    samples = [_sample(side, info, step) for side in waves]
    weights = [_mutual_weights(next(iter(side.values())), group, signature) for side in sides]
    if not any(one.any() for one in weights):
        return samples
    return [
        replace(sample, controls=ControlSample.of([x.estimate for x in side.values()], own, info))
        for sample, side, own in zip(samples, sides, telling_steps(weights), strict=True)
    ]


def gather_inputs(subjects: Mapping[str, Any], inputs: Any) -> list[Sample]:
    """A sample for each of two inputs: what it evokes by itself."""
    responses = {name: inputs_shown_alike(one, inputs) for name, one in subjects.items()}
    samples = [gather([responses], name, None)[0] for name in inputs]
    fits = [one.estimate for one in responses.values()]
    bias = bias_between(fits, inputs)
    prints = [[fit.controls.fingerprint] for fit in fits if fit.controls]
    if not bias and prints and ControlSample(np.array(prints), None).is_shared:
        bias = "the subjects saw one sequence"
    return [replace(sample, bias=bias) for sample in samples]


def _mutual_weights(result: Result, group: str, signature: Any) -> np.ndarray:
    """(steps, kernels), which make the tested waveform. They are zero unless it is mutual."""
    if isinstance(result, Kernels):
        model = result.estimate.model
        term = model.find(signature)
        rows = np.r_[model.columns[term]]
        return (rows[:, None] == np.arange(model.n_kernels)) & sig.is_mutual(term)
    if isinstance(result, Reconstruction) and group == "mutual":
        model = result.estimate.model
        timeline = result.stimulus.schedule.timeline(model.memory)
        columns = timeline.s_matrix(model, result.coding, slice(_MOST_STEPS_SEARCHED), np.float32)
        return columns * (model.groups == "mutual")
    return np.zeros((1, 1))


def _sample(side: Mapping[str, mne.Evoked], info: mne.Info, step: float) -> Sample:
    waves = side.values()
    values = stacked(info, [wave.info for wave in waves], [wave.data for wave in waves])
    values[~np.isfinite(values).all(axis=2)] = np.nan
    return Sample(list(side), values, info, step)


def _waveforms(
    side: Mapping[str, Any], group: str, signature: Any, n_points: int
) -> dict[str, mne.Evoked]:
    alike = made_alike({name: one.estimate for name, one in side.items()})
    each = {name: estimate_on_grid(one, n_points) for name, one in alike.items()}
    (first, example), *_ = side.items()
    if isinstance(example, Kernels):
        term = example.estimate.model.find(signature)
        return {name: one.slice(term).evoked() for name, one in each.items()}
    check_choice("group", group, example)
    for name, one in side.items():
        if not np.array_equal(one.stimulus.states, example.stimulus.states):
            raise InputError(f"{name} and {first} have different stimuli. Reconstruct one for all.")
    return {name: Reconstruction(one, side[name].stimulus)[group] for name, one in each.items()}


def _check_sides(examples: Sequence[Any], n_points: int) -> None:
    """Conditions may differ in their models and stimuli, but not in coding, step or length."""

    def as_response(one: Any) -> Reconstruction:
        stimulus = one.stimulus if isinstance(one, Reconstruction) else _rest(one)
        return Reconstruction(estimate_on_grid(one.estimate, n_points), stimulus)

    for other in examples[1:]:
        check_comparable(as_response(examples[0]), as_response(other))


def _rest(kernels: Kernels) -> Stimulus:
    return Stimulus(np.zeros((1, len(kernels.names)), int), names=kernels.names)


def _on_one_grid(
    sides: Sequence[Mapping[str, mne.Evoked]],
) -> tuple[list[dict[str, mne.Evoked]], float]:
    """The Evokeds at the lowest rate among them, and their duration."""
    named = [item for side in sides for item in side.items()]
    first, slowest = min(named, key=lambda item: len(item[1].times))
    n_times = len(slowest.times)
    duration = n_times / slowest.info["sfreq"]
    for name, one in named:
        own = len(one.times) / one.info["sfreq"]
        if abs(one.times[0]) * one.info["sfreq"] > 0.5:
            raise InputError(f"{name} starts at {one.times[0]:g} s. Give Evokeds that start at 0.")
        is_same_rate = abs(one.info["sfreq"] / slowest.info["sfreq"] - 1) < 1e-6
        if abs(own / duration - 1) > SAME_STEP or (is_same_rate and len(one.times) != n_times):
            raise InputError(
                f"{name} lasts {own:.4g} s and {first} {duration:.4g} s. Give every subject's "
                "same slice or response."
            )
    return [
        {name: evoked_on_grid(one, n_times, periodic=False) for name, one in side.items()}
        for side in sides
    ], duration
