"""Which responses a report shows, and through which sensor or spatial filter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import mne
import numpy as np

from ...analysis.components import Components
from ...analysis.kernels.offsets import at_level_of, without_offset
from ...analysis.kernels.reconstruction import Reconstruction, at_sensors, drawn_groups
from ...analysis.kernels.reconstruction import extrapolated_groups as extrapolated_groups
from ...analysis.periodic.comparison import Comparison
from ...analysis.self_filter import SelfFilter
from ...core.errors import InputError
from ...recording.sensors import good_sensors
from ..participant.results import PULSE, ConditionResult, Response, Results

Option = TypeVar("Option")
Responses = Mapping[str, Response]  # to one stimulus, by condition
Lens = str | tuple[Components, int]  # a sensor, or one spatial filter


def by_response(results: Results) -> dict[str, dict[str, Response]]:
    """By stimulus, then condition. The first stimulus is one that shows most, not the best fit."""
    found: dict[str, dict[str, Response]] = {}
    for condition, response in results.responses():
        found.setdefault(response.name, {})[condition.name] = response

    def worth(name: str) -> tuple[bool, int, bool]:
        each = found[name].values()
        return any(map(has_mutual, each)), len(each), any(one.comparison for one in each)

    return {name: found[name] for name in sorted(found, key=worth, reverse=True)}


def shown_name(stimulus: str) -> str:
    """What readers see for a stimulus. The output files keep the key."""
    return "all inputs on for one step" if stimulus == PULSE else stimulus


def shown_group(group: str) -> str:
    return "whole response" if group == "all" else f"{group} group"


def by_shown_name(options: Mapping[str, Option]) -> dict[str, Option]:
    return {shown_name(stimulus): option for stimulus, option in options.items()}


def readable(response: Response) -> Reconstruction:
    """The reconstruction in the coding whose groups are what the inputs cause: never B1m1."""
    return next(iter(response.codings.values()))


def has_mutual(response: Response) -> bool:
    predicted = readable(response)
    return bool(np.nan_to_num(predicted.waveforms("mutual").values).any())


def reported_groups(predicted: Reconstruction) -> list[str]:
    """A model without mutual slices has no mutual row: its zeros would pass for a finding."""
    is_fitted = "mutual" in predicted.estimate.model.groups
    return [group for group in drawn_groups(predicted) if is_fitted or group != "mutual"]


def without_bias(predicted: Reconstruction) -> Reconstruction:
    is_kept = np.arange(predicted.estimate.model.n_kernels)[:, None] > 0
    estimate = predicted.estimate.mapped(lambda kernels: is_kept * kernels)
    return Reconstruction(estimate, predicted.stimulus)


@dataclass
class _Centred(Response):
    moved: mne.Evoked | None = None

    @property
    def measured(self) -> mne.Evoked | None:
        return self.moved


def centred(response: Response) -> Response:
    """To be drawn: without a constant offset that would flatten it, or else itself."""
    fitted = response.reconstruction
    estimate = without_offset(fitted.estimate)
    if estimate is fitted.estimate:
        return response
    predicted = Reconstruction(estimate, fitted.stimulus)
    moved = None
    if response.measured:
        moved = response.measured.copy()
        moved.data = at_level_of(moved.data, on_sensors(predicted["all"], moved.info).data)
    return _Centred(response.name, predicted, response.comparison, moved=moved)


def as_response(result: Comparison | Reconstruction) -> Response:
    if isinstance(result, Comparison):
        return Response("", result.reconstruction, result)
    return Response("", result)


def mutual_lens(results: Results) -> Lens:
    """The self filter, unless it mixes another type of sensor than the report's, in other units."""
    common, info = results.spatial_filter, results.conditions[0].kernels.info
    if common and common.info.get_channel_types(unique=True) == info.get_channel_types(
        [results.sensor]
    ):
        return common, 0
    return results.sensor


def predicted_through(lens: Lens, one: ConditionResult, response: Response) -> Reconstruction:
    predicted = readable(response)
    if isinstance(lens, str):
        return at_sensors(predicted, [predicted.estimate.sensor(lens)])
    components, row = lens
    kernels = components.apply(one.kernels).to_coding(predicted.coding)
    mixed = without_offset(kernels.estimate) if isinstance(response, _Centred) else kernels.estimate
    return at_sensors(Reconstruction(mixed, predicted.stimulus), [row])


def measured_through(lens: Lens, response: Response) -> np.ndarray | None:
    if (measured := response.measured) is None:
        return None
    if isinstance(lens, str):
        return measured.data[measured.ch_names.index(lens)] if lens in measured.ch_names else None
    try:
        return lens[0].apply(on_sensors(measured, readable(response).estimate.info)).data[lens[1]]
    except InputError:  # too few of the filter's sensors were measured
        return None


def place_of(lens: Lens) -> str:
    if isinstance(lens, str):
        return f"at {lens}"
    components, row = lens
    if isinstance(components, SelfFilter):
        return "in the best mix of sensors"
    return f"through {components.names[row]}"


def if_good(sensor: str, info: mne.Info) -> str | None:
    return sensor if sensor in info.ch_names and sensor not in info["bads"] else None


def on_sensors(evoked: mne.Evoked, info: mne.Info) -> mne.Evoked:
    """The Evoked with the sensors of ``info``. Those that it lacks are bad, and NaN."""
    good = dict(zip(evoked.ch_names, good_sensors(evoked.info), strict=True))
    data = np.full((info["nchan"], len(evoked.times)), np.nan)
    known = [name for name in info.ch_names if good.get(name)]
    data[np.isin(info.ch_names, known)] = evoked.data[list(map(evoked.ch_names.index, known))]
    whole = mne.EvokedArray(data, info, verbose="error")
    whole.info["bads"] = [n for n in info.ch_names if n in info["bads"] or not good.get(n)]
    return whole
