"""Each subject's peaks and harmonics, at the same sensors, as one tidy table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from ...analysis.kernels.kernels import Kernels
from ...analysis.kernels.rois import evoked_with_rois
from ...analysis.periodic.comparison import compare
from ...analysis.subjects.sensors import named_as
from ...core.gathering import gathering
from ...recording.sensors import good_sensors
from ..config.study import StudyConfig
from ..participant.measures import add_measures
from ..participant.result_tables import joined, labelled
from ..participant.results import ConditionResult, Response

PEAK, HARMONIC = "peak", "harmonic"
COLUMNS = (
    *("subject", "condition", "response", "coding", "waveform", "ch_name", "measure", "name"),
    *("amplitude", "latency", "peak_to_peak", "at_edge"),
    *("frequency", "kind", "phase", "real", "imaginary"),
)


def subject_measures(
    study: StudyConfig,
    mean: ConditionResult,
    kernels: Mapping[str, Kernels],
    measured: Mapping[str, Mapping[str, mne.Evoked]],
    sensors: list[str],
) -> pd.DataFrame:
    """``measured`` is by response and subject. A subject has no row at a sensor that was bad."""
    tables = []
    for subject, own in kernels.items():
        names = named_as(mean.kernels.info, own.info.ch_names)
        rows = np.flatnonzero(good_sensors(own.info) & np.isin(names, sensors))
        if not len(rows):
            continue
        one = ConditionResult(mean.name, replace(own, estimate=own.estimate.picked(rows)))
        for response in mean.responses:
            predicted = one.kernels.reconstruct(response.reconstruction.stimulus)
            cycle = measured[response.name].get(subject)
            cycle = cycle and evoked_with_rois(cycle, own.info, study.rois)
            good = set(cycle.ch_names) - set(cycle.info["bads"]) if cycle else set()
            comparison = compare(predicted, cycle) if good & {*one.kernels.info.ch_names} else None
            one.responses.append(Response(response.name, predicted, comparison))
        with gathering(RuntimeWarning):
            add_measures(study, one)  # whose warnings the subject's own report holds
        labels = {"subject": subject, "condition": mean.name, "coding": own.coding}
        spelling = {"ch_name": dict(zip(own.info.ch_names, names, strict=True))}
        tables += [labelled(table.replace(spelling), **labels) for table in _tables(one)]
    return joined(tables).reindex(columns=COLUMNS)


def _tables(one: ConditionResult) -> Iterator[pd.DataFrame]:
    peaks = {None: one.named_peaks} | {each.name: each.named_peaks for each in one.responses}
    for response, found in peaks.items():
        if found:
            table = found.to_data_frame().rename(columns={"peak": "name"})
            yield labelled(table, response=response, measure=PEAK)
    for each in one.responses:
        if each.harmonics:
            table = each.harmonics.to_data_frame().rename(
                columns={"term": "name", "group": "waveform"}
            )
            yield labelled(table, response=each.name, measure=HARMONIC)
