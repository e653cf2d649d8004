"""Who is in a study's averages, who is not, and each subject's response beside the average."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from ... import viz
from ...analysis.kernels.kernels import Kernels
from ...analysis.kernels.offsets import without_offset
from ...analysis.kernels.reconstruction import Reconstruction, extrapolated_groups
from ...core.errors import listing
from ..participant.results import Response
from ..study.results import GroupResults
from . import page
from .protocol import span
from .responses import Responses, by_response, by_shown_name, centred, has_mutual, if_good, readable
from .sections import MOST_STIMULI, Blocks


def average_label(results: GroupResults) -> str:
    return f"Average of {span(map(len, results.subject_kernels.values()), 'subject')}"


def on_who_counts(results: GroupResults, most: int = 40) -> str:
    """Every subject who was found is either counted or named here."""
    text = f"The averages are over {results.n_subjects} subjects."
    by_reason: dict[str, list[str]] = {}
    for name, reason in results.left_out.items():
        by_reason.setdefault(reason, []).append(name)
    parts = [f"{listing(names, most)} ({reason})" for reason, names in by_reason.items()]
    return f"{text} Left out: {'; '.join(parts)}." if parts else text


def own_scores(results: GroupResults) -> pd.Series:
    """Each subject's r at the report's sensor, by condition, response and subject."""
    scores = results.own_tables["scores"]
    if not len(scores):
        return pd.Series(dtype=float)
    at_sensor = scores[scores["ch_name"] == results.sensor]
    return at_sensor.groupby(["condition", "response", "subject"])["r"].mean().dropna()


def on_own_scores(results: GroupResults) -> Iterator[str]:
    scores = own_scores(results)
    if len(scores):
        means = scores.groupby("subject").mean()
        over = ", on average over their responses" if len(scores) > len(means) else ""
        yield (
            "The average has less noise than any subject, which raises its r. Their own r at "
            f"{results.sensor} is {span(means, style='.2f')}{over}."
        )


def each_subject(results: GroupResults) -> Blocks:
    options: dict[str, page.Block] = {}
    for name, responses in islice(by_response(results).items(), MOST_STIMULI):
        figure = _figure(results, name, responses)
        options[name] = page.further(figure) if options else figure
    yield page.selector("Stimulus", by_shown_name(options))


def _figure(results: GroupResults, stimulus: str, responses: Responses) -> Blocks:
    scores = own_scores(results)
    groups = ["all", "mutual"] if any(map(has_mutual, responses.values())) else ["all"]
    # Each subject's extrapolated bias would swamp their response.
    drops_bias = any("all" in extrapolated_groups(readable(one)) for one in responses.values())
    rows = {}
    for condition, response in responses.items():
        mean = readable(centred(response))
        own = [
            _predicted(kernels, results.sensor, mean)
            for kernels in results.subject_kernels[condition].values()
            if if_good(results.sensor, kernels.info)
        ]
        row = mean.estimate.sensor(results.sensor)
        r = scores.get((condition, stimulus))
        rows[condition] = viz.Subjects(
            np.array([_curves(one, 0, groups, drops_bias) for one in own]),
            _curves(mean, row, groups, drops_bias),
            np.array([] if r is None else r),
            _average_score(response, results.sensor),
            mean.estimate.axis(row),
            mean.estimate.step,
        )
    whole = "Reconstructed, less the bias" if drops_bias else "Reconstructed response"
    headings = [f"{whole}, at {results.sensor}", f"{mean.coding} mutual group"][: len(groups)]
    caption = "Thin lines are single subjects, and the thick one is their average."
    if any(centred(one) is not one for one in responses.values()):
        caption += " Constant offsets are left out."
    if any(len(one.r) for one in rows.values()):
        caption += " Each r is between a reconstructed and a measured response."
    yield page.figure(partial(viz.plot_each_subject, rows, headings), caption)


def _predicted(kernels: Kernels, sensor: str, like: Reconstruction) -> Reconstruction:
    fitted = kernels.reconstruct(like.stimulus).estimate
    estimate = without_offset(fitted).at(sensor).in_coding(like.coding)
    return Reconstruction(estimate, like.stimulus)


def _curves(predicted: Reconstruction, row: int, groups: list[str], drops_bias: bool) -> np.ndarray:
    """(groups, times), of which the first is the whole response."""
    curves = np.array([predicted.waveforms(group).values[row].ravel() for group in groups])
    if drops_bias:
        curves[0] -= predicted.waveforms("bias").values[row].ravel()
    return curves


def _average_score(response: Response, sensor: str) -> float:
    if response.comparison is None:
        return np.nan
    return response.comparison.to_data_frame().set_index("ch_name")["r"].get(sensor, np.nan)
