"""The numbers that labs publish, from a participant's or a group's kernels and responses."""

import numpy as np

from ...analysis.measures.multifocal import peak_table
from ...analysis.measures.own_slices import shared_own_delays
from ...analysis.measures.peaks import measure_peaks
from ...analysis.measures.positions import read_positions
from ...analysis.measures.regions import average_regions
from ...analysis.periodic.harmonics import harmonics
from ..config.schema import Analysis
from .notes import optional
from .result_tables import joined, labelled
from .results import ConditionResult, is_multifocal


def add_multifocal(config: Analysis, result: ConditionResult) -> None:
    """The inputs' positions, their largest values, and their averages by region."""
    kernels, asked = result.kernels, config.multifocal
    if not is_multifocal(config, kernels):
        return
    windows = asked.model_dump(include={"signal_window", "noise_window"}) if asked else {}
    tables = []
    for delays in shared_own_delays(kernels.estimate):
        with optional(f"peaks of the slices {delays}"):
            table = peak_table(kernels, delays=delays, **windows)
            tables.append(labelled(table, coding=kernels.coding, delays=str(delays)))
    result.peaks = joined(tables) if tables else None
    if asked and asked.positions:
        result.positions = read_positions(asked.positions, kernels.names)
    add_regions(config, result)


def add_regions(config: Analysis, result: ConditionResult) -> None:
    if (asked := config.multifocal) and asked.regions:
        with optional("averages by region"):
            result.regions = average_regions(
                result.kernels, asked.positions, asked.regions, per_area=asked.per_area
            )


def add_measures(config: Analysis, result: ConditionResult) -> None:
    """The harmonics of each periodic response, and the named peaks."""
    for response in result.responses:
        shown = response.reconstruction.stimulus
        if shown.history == "cyclic" and np.ptp(shown.states, axis=0).any():
            with optional(f"harmonics of {response.name!r}"):
                response.harmonics = harmonics(response.comparison or response.reconstruction)
    if not (asked := config.peaks):
        return
    with optional("named peaks"):
        result.named_peaks = measure_peaks(result.kernels, asked.windows, of=asked.slices)
    if result.named_peaks and asked.ratios:
        with optional("ratios of peaks"):
            each = (result.named_peaks.ratio(x.above, x.below, x.measure) for x in asked.ratios)
            result.peak_ratios = joined(
                labelled(table, coding=result.kernels.coding, measure=one.measure)
                for one, table in zip(asked.ratios, each, strict=True)
            )
    if result.regions:
        with optional("named peaks by region"):
            kinds = [one for one in asked.slices or () if isinstance(one, str)]
            result.region_peaks = measure_peaks(result.regions, asked.windows, of=kinds or None)
    for response in result.responses if asked.groups else ():
        with optional(f"named peaks of {response.name!r}"):
            predicted = response.reconstruction
            response.named_peaks = measure_peaks(predicted, asked.windows, of=asked.groups)
