"""Any result, as a section of the caller's own report."""

from collections.abc import Iterable
from functools import partial
from itertools import compress
from typing import Any

import mne
import pandas as pd

from ...analysis.components import Components
from ...analysis.inference.contrast import Contrast
from ...analysis.inference.interaction import InteractionTest
from ...analysis.kernels.kernels import Kernels, kernel_facts
from ...analysis.kernels.reconstruction import Reconstruction
from ...analysis.measures.multifocal import plot_trace_array
from ...analysis.measures.peaks import Peaks
from ...analysis.periodic.comparison import Comparison
from ...analysis.periodic.harmonics import Harmonics
from ...analysis.periodic.measured import CycleAverage
from ...analysis.selection.result import CrossValidation
from ...analysis.self_filter import SelfFilter
from ...analysis.subjects.clusters import ClusterTest
from ...core.errors import InputError
from ...core.signatures import FEW_INPUTS
from ...recording.sensors import good_sensors
from ...stimulus.stimulus import Stimulus
from ...viz.style import Axis
from ..participant.results import Results
from ..study.results import GroupResults
from . import maps, measures, page, quality, sections
from .findings.own import on_gain
from .findings.significance import on_test
from .group import group_outline
from .participant import participant_outline
from .responses import as_response
from .sections import Blocks

_TITLES = {
    Comparison: "Measured and reconstructed",
    InteractionTest: "Is there a mutual response?",
    CrossValidation: "Is the model complete?",
    SelfFilter: "Self filter",
    Components: "Reliable components",
    CycleAverage: "Measured cycle",
    mne.Evoked: "Waveforms",
    pd.DataFrame: "Table",
}
_BEST_FITTED = "{} was picked as the sensor that the kernels fit best."


def add_to_report(
    report: mne.Report, result: Any, *, title: str | None = None, tags: str | Iterable[str] = ()
) -> None:
    """Add a result's section to an MNE report, as the commands' reports show it.

    Parameters
    ----------
    report : mne.Report
    result : object
        Any result of vepkernels, such as `Kernels`, a `Comparison`, a test, a stimulus or a
        table. That of `run_participant`, or a `StudyResult`'s ``group``, adds all the sections of
        its report.
    title : str | None
        By default it names the kind of result. For a participant it precedes each section's own.
    tags : str | list of str
        As in MNE, for the report's filter. The default is "results".

    Examples
    --------
    >>> import mne
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["left", "right"], memory=2, step=0.1, repeats=4)
    >>> raw = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100).record(stimulus)
    >>> report = mne.Report(title="My experiment", verbose="error")
    >>> vk.add_to_report(report, vk.fit_kernels(raw, stimulus, memory=2), tags="kernels")
    >>> report.tags
    ('kernels',)
    """
    if not isinstance(report, mne.Report):
        raise InputError(f"add_to_report needs an mne.Report first, not {type(report).__name__}.")
    if title is not None and not isinstance(title, str):
        raise InputError(f"title must be text, not {title!r}.")
    tags = _checked_tags(tags)
    if isinstance(result, Results):
        outline: Any = group_outline if isinstance(result, GroupResults) else participant_outline
        parts = outline(result).items()
        whole = {f"{title}: {name}" if title else name: blocks for name, blocks in parts}
    elif isinstance(result, pd.DataFrame) or type(result).__module__.startswith("vepkernels."):
        whole = {title or _title(result): _blocks(result)}
    else:
        raise InputError(
            f"{type(result).__name__} is not a result of vepkernels. Give one such as Kernels or "
            "a Comparison; the report's own methods add MNE's objects and figures."
        )
    with mne.use_log_level("warning"):
        sheet = page.Page(report, is_full=not isinstance(result, Results))
        for name, blocks in whole.items():
            sheet.add(name, blocks, tags=tags)


def _checked_tags(tags: Any) -> tuple[str, ...]:
    listed = tuple(tags) if isinstance(tags, Iterable) and not isinstance(tags, str) else (tags,)
    if not all(isinstance(tag, str) and not set(tag) & set(" \"'\n") for tag in listed):
        raise InputError(f"tags must be words without spaces or quotes, not {tags!r}.")
    return listed or ("results",)


def _title(result: Any) -> str:
    known = (name for kind, name in _TITLES.items() if isinstance(result, kind))
    words = "".join(f" {c.lower()}" if c.isupper() else c for c in type(result).__name__)
    return next(known, words.strip().capitalize())


def _blocks(result: Any) -> Blocks:
    match result:
        case Kernels():
            yield from _kernels(result)
        case Reconstruction() | Comparison():
            yield from _response(result)
        case InteractionTest():
            yield quality.interactions({"": result}, {"": on_test(result)})
        case Contrast() | ClusterTest():
            yield page.paragraph(on_test(result, "the waveform"))
            yield page.figure(result.plot, "At the sensor that was picked for the clearest effect.")
        case CrossValidation():
            yield quality.completeness({"": result})
        case SelfFilter():
            yield [page.paragraph(on_gain(result)), quality.pattern(result)]
        case Components():
            yield quality.topographies({"": result})
        case Harmonics():
            sensor = _largest(result.to_data_frame())
            yield page.paragraph(f"{sensor} was picked as the sensor with the largest term.")
            yield measures.spectra({"": result}, sensor)
        case Peaks():
            sensor = _largest(result.to_data_frame())
            yield page.paragraph(f"{sensor} was picked as the sensor with the largest peak.")
            yield measures.named_peaks({"": result}, sensor, _axis(result.info, sensor))
        case mne.Evoked():
            picks = list(compress(result.ch_names, good_sensors(result.info)))
            yield page.figure(
                partial(result.plot, picks), f"{result.comment}, at each good sensor."
            )
        case Stimulus():
            yield _summary(result)
            yield quality.residuals({"": result})
        case pd.DataFrame():
            yield page.table(result, digits=None)
        case _:
            yield _summary(result)
            yield page.figure(result.plot, _title(result)) if hasattr(result, "plot") else ""


def _kernels(kernels: Kernels) -> Blocks:
    sensor = kernels.info.ch_names[kernels.estimate.sensor(None)]
    yield page.facts(kernel_facts(kernels))
    yield page.paragraph(_BEST_FITTED.format(sensor))
    if len(kernels.names) > FEW_INPUTS:
        yield page.figure(partial(plot_trace_array, kernels, None, sensor), "Positive is up.")
    yield sections.slices({"": kernels}, sensor)
    yield quality.steps_kept({"": kernels})


def _response(result: Reconstruction | Comparison) -> Blocks:
    response = as_response(result)
    estimate, measured = response.reconstruction.estimate, response.measured
    sensor = estimate.info.ch_names[estimate.sensor(None, measured.ch_names if measured else None)]
    axis = _axis(estimate.info, sensor)
    yield page.paragraph(_BEST_FITTED.format(sensor))
    if response.comparison:
        scores = response.comparison.to_data_frame()
        yield sections.score_table(scores[scores["ch_name"] == sensor], sensor, axis)
    yield sections.panels({"": {"": response}}, sensor)
    sizes = (one.amplitudes(sensor).assign(coding=name) for name, one in response.codings.items())
    yield sections.size_table(pd.concat(sizes, ignore_index=True), sensor, axis)
    yield maps.maps({"": response})


def _summary(result: Any) -> str:
    """What a notebook shows of it."""
    as_html = getattr(result, "_repr_html_", None)
    return as_html() if as_html else page.paragraph(repr(result))


def _largest(table: pd.DataFrame) -> str:
    return table["ch_name"].iloc[table["amplitude"].abs().argmax()]


def _axis(info: mne.Info, sensor: str) -> Axis:
    return Axis.of(info, info.ch_names.index(sensor))
