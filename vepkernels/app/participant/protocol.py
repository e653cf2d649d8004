"""What was shown and recorded in a condition, in the numbers that a Methods paragraph gives."""

import hashlib
from typing import TypedDict

import numpy as np

from ...stimulus.stimulus import GradedStimulus
from .loading import RunSummary
from .results import ConditionResult, Results
from .rois import without_rois


class Protocol(TypedDict):
    """Plain values, so that a study can read them back from each subject's index."""

    n_runs: int
    n_trials: int
    n_steps: int
    seconds: float
    sequence: str  # equal for equal states in equal order
    percent_on: list[int]  # of the steps, for each binary input
    n_levels: list[int]  # of each graded input
    sfreqs: list[float]
    n_sensors: int
    n_bad: int
    n_aligned: int  # runs that were aligned to triggers
    edges: list[str]
    latencies: list[float]
    largest_residual: float


def fitted_runs(results: Results, condition: ConditionResult) -> list[RunSummary]:
    """They come before the runs of the periodic responses. An average of subjects has none."""
    counts = {one.name: len(one.runs) for one in results.config.conditions}
    return condition.runs[: counts[condition.name]]


def protocol(results: Results, condition: ConditionResult) -> Protocol | None:
    runs = fitted_runs(results, condition)
    if not runs:
        return None
    kernels = without_rois(results.config, condition.kernels)
    states = np.vstack([run.stimulus.states for run in runs])
    is_graded = isinstance(runs[0].stimulus, GradedStimulus)
    aligned = [run.stimulus.alignment for run in condition.runs if run.stimulus.alignment]
    return Protocol(
        n_runs=len(runs),
        n_trials=sum(int(run.stimulus.schedule.n_trials) for run in runs),
        n_steps=len(states),
        seconds=len(states) * kernels.step,
        sequence=hashlib.sha256(states.tobytes()).hexdigest()[:16],
        percent_on=[] if is_graded else np.rint(100 * states.mean(axis=0)).astype(int).tolist(),
        n_levels=[len(np.unique(levels)) for levels in states.T] if is_graded else [],
        sfreqs=sorted({run.sfreq for run in runs}),
        n_sensors=len(kernels.info.ch_names),
        n_bad=len(kernels.info["bads"]),
        n_aligned=len(aligned),
        edges=sorted({one.edge for one in aligned if one.edge}),
        latencies=sorted({float(one.latency) for one in aligned} - {0}),
        largest_residual=max(
            (float(np.abs(one.residuals).max(initial=0)) for one in aligned), default=0.0
        ),
    )
