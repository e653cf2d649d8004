"""What an analysis found, as the report and the output files take it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import mne
import numpy as np
import pandas as pd

from ...analysis.components import Components
from ...analysis.inference.contrast import Contrast
from ...analysis.inference.each_input import InputTests
from ...analysis.inference.input_comparison import InputComparison
from ...analysis.inference.interaction import InteractionTest
from ...analysis.inference.sides import Sides, ends_of
from ...analysis.kernels.kernels import Kernels
from ...analysis.kernels.reconstruction import Reconstruction, in_codings
from ...analysis.measures.erg import Erg
from ...analysis.measures.own_slices import OwnSlices
from ...analysis.measures.peaks import Peaks
from ...analysis.periodic.comparison import Comparison
from ...analysis.periodic.harmonics import Harmonics
from ...analysis.selection.result import CrossValidation
from ...analysis.self_filter import SelfFilter
from ...analysis.subjects.clusters import ClusterTest
from ...core.coding import SIGNED_CODINGS
from ...core.errors import InputError, MutualDoubtWarning, check_choice, listing, warn
from ...core.signatures import FEW_INPUTS
from ...recording.sensors import good_sensors
from ..config.schema import Analysis
from .loading import RunSummary

PULSE = "one step on"  # the stimulus that is shown where the configuration names none
BEST_CHANNELS = "their best channels"
IN_TURN = "one input after another"  # and beside it, where they were never on together


@dataclass
class Response:
    """The reconstruction of one stimulus, beside its measurement where there is one."""

    name: str
    reconstruction: Reconstruction
    comparison: Comparison | None = None
    mutual_test: ClusterTest | None = None  # in a study
    harmonics: Harmonics | None = None
    named_peaks: Peaks | None = None

    @cached_property
    def codings(self) -> dict[str, Reconstruction]:
        return in_codings(self.reconstruction)

    @property
    def measured(self) -> mne.Evoked | None:
        return self.comparison.measured if self.comparison else None


@dataclass
class ConditionResult:
    name: str
    kernels: Kernels
    runs: list[RunSummary] = field(default_factory=list)
    responses: list[Response] = field(default_factory=list)
    validation: CrossValidation | None = None
    interaction: InteractionTest | None = None
    components: Components | None = None
    input_tests: InputTests | None = None
    is_faint: bool = False  # whether the fit saw no response at any single sensor
    named_peaks: Peaks | None = None
    peak_ratios: pd.DataFrame | None = None
    cautions: list[MutualDoubtWarning] = field(default_factory=list)
    silence: dict[str, str] = field(default_factory=dict)  # by which a study knows a copy
    # Of a multifocal recording:
    positions: pd.DataFrame | None = None
    peaks: pd.DataFrame | None = None
    regions: Kernels | None = None
    region_peaks: Peaks | None = None


@dataclass
class ContrastResult:
    """One group of one response, in one coding, in some conditions. Or two inputs' groups."""

    conditions: tuple[str, ...]  # of each side
    group: str
    response: str
    sides: tuple[Reconstruction, ...]
    test: Contrast | ClusterTest | None = None
    inputs: tuple[str, str] | None = None
    levels: np.ndarray | None = None  # of a trend
    sensor: str | None = None  # a sensor or region that alone is tested
    window: tuple[float, float] | None = None
    compared: Sides | None = None  # for sizes and ratios, which need fewer data than a test
    rows: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)  # a cache, by sensor

    @property
    def coding(self) -> str:
        return self.sides[0].coding

    @property
    def groups(self) -> list[str]:
        return list(self.inputs or [self.group] * len(self.sides))

    @property
    def labels(self) -> tuple[str, ...]:
        return self.inputs or self.conditions

    @property
    def ends(self) -> tuple[int, int]:
        return ends_of(self.levels)

    @property
    def question(self) -> str:
        """A name, which is the same for every response, coding and sensor."""
        text = " against ".join(self.labels)
        if self.levels is not None:
            text = f"Trend over {listing(self.conditions, 4)}"
        if self.inputs:
            text += f" in {self.conditions[0]}"
        if self.window:
            text += f" ({1e3 * self.window[0]:g} to {1e3 * self.window[1]:g} ms)"
        return text

    @property
    def is_readable(self) -> bool:
        """Not if its groups are not what inputs cause, or it sums patches of opposite signs."""
        is_many = len(self.sides[0].estimate.model.names) > FEW_INPUTS
        sums_the_field = is_many and (self.response, self.group) == (PULSE, "all")
        return self.coding not in SIGNED_CODINGS and not sums_the_field


@dataclass
class InputView:
    """The inputs of one condition in one eye, at one sensor, or at their best channels."""

    condition: ConditionResult
    where: str  # the sensor's name, or BEST_CHANNELS
    slices: OwnSlices  # the clearest
    samples: slice  # the signal window
    table: pd.DataFrame  # by input: ch_name, and if they were tested snr, p_value and responds
    snr_of_noise: float
    erg: Erg | None = None

    @property
    def is_tested(self) -> bool:
        return "responds" in self.table

    @property
    def silent(self) -> np.ndarray:
        """(inputs,) True where the test found no response."""
        return ~self.table.get("responds", pd.Series(True, self.table.index)).to_numpy()


@dataclass
class InputContrast:
    """Two eyes or two conditions, or one subject and the controls, input by input."""

    names: tuple[str, str]
    within: str  # the condition or the eye that both sides share, if that needs saying
    comparison: InputComparison
    positions: pd.DataFrame | None
    has_controls: bool = False


@dataclass
class Results:
    config: Analysis
    conditions: list[ConditionResult]
    sensor: str  # the one that the report shows
    contrasts: list[ContrastResult] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    spatial_filter: SelfFilter | None = None  # one for all conditions
    input_views: list[InputView] = field(default_factory=list)
    input_contrasts: list[InputContrast] = field(default_factory=list)

    @property
    def kernels(self) -> dict[str, Kernels]:
        return {one.name: one.kernels for one in self.conditions}

    @property
    def reconstructions(self) -> dict[str, dict[str, Reconstruction]]:
        return {
            one.name: {each.name: each.reconstruction for each in one.responses}
            for one in self.conditions
        }

    @property
    def comparisons(self) -> dict[str, dict[str, Comparison]]:
        return {
            one.name: {each.name: each.comparison for each in one.responses if each.comparison}
            for one in self.conditions
        }

    @property
    def single_sensor(self) -> str:
        """The report's, unless that is a region. Tests over all sensors leave the regions out."""
        is_region = self.sensor in self.config.rois
        return shown_sensor(self.conditions, None) if is_region else self.sensor

    def settings(self) -> dict[str, Any]:
        return self.config.settings()

    def responses(self) -> Iterator[tuple[ConditionResult, Response]]:
        for condition in self.conditions:
            for response in condition.responses:
                yield condition, response


def is_multifocal(config: Analysis, kernels: Kernels) -> bool:
    return config.multifocal is not None or len(kernels.names) > FEW_INPUTS


def shown_sensor(conditions: list[ConditionResult], asked: str | None) -> str:
    """The sensor asked for, or the one fitted best: never the one that scores best."""
    strengths: dict[str, list[float]] = {}
    for kernels in (condition.kernels for condition in conditions):
        if asked is not None:
            check_choice("sensor", asked, kernels.info.ch_names)
        for row in np.flatnonzero(good_sensors(kernels.info)):
            strengths.setdefault(kernels.info.ch_names[row], []).append(
                kernels.estimate.strength[row]
            )
    shared = {name: sum(all_) for name, all_ in strengths.items() if len(all_) == len(conditions)}
    if not shared:
        raise InputError("No sensor is good in every condition. Analyse them separately.")
    best = max(shared, key=shared.__getitem__)
    if asked is None or asked in shared:
        return asked or best
    warn(f"The sensor {asked} is bad, so the one that the kernels fit best is shown: {best}.")
    return best
