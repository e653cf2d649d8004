"""The results as tidy tables, in volts and seconds."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.kernels.waveforms import tidy_table
from ...analysis.subjects.clusters import ClusterTest
from ...recording.sensors import picked_info
from ..config.schema import Analysis
from .contrasts import contrast_row, trend_sizes
from .results import ConditionResult, Results

MEASURED = "measured response"
# Also text that would read back as missing, or would lose an apostrophe of its own.
_FORMULA = r"'*(?:[=+\-@\t\r]|n/a$)"
_NAMES = ("session", "condition", "response", "group", "ch_name", "input", "first", "second")


def labelled(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """The table behind columns that hold the labels."""
    return pd.concat([pd.DataFrame(labels, table.index), table], axis=1)


def joined(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    given = list(tables)
    parts = [table for table in given if len(table)] or given[:1]  # which keeps the columns
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def scores(results: Results) -> pd.DataFrame:
    return joined(
        labelled(response.comparison.to_data_frame(), condition=one.name, response=response.name)
        for one, response in results.responses()
        if response.comparison
    )


def amplitudes(results: Results, picks: Any = None) -> pd.DataFrame:
    return joined(
        labelled(coded.amplitudes(picks), condition=one.name, response=response.name, coding=coding)
        for one, response in results.responses()
        for coding, coded in response.codings.items()
    )


def contrasts(results: Results) -> pd.DataFrame:
    """A row for each, the trends among them."""
    return joined(contrast_row(results, found) for found in results.contrasts)


def _contrast_tables(results: Results) -> dict[str, pd.DataFrame]:
    if not results.contrasts:
        return {}
    table = contrasts(results)
    is_trend = table["trend"].notna()
    trends = [found for found in results.contrasts if found.levels is not None]
    of_trends = table[is_trend].drop(columns="condition").reset_index(drop=True)
    return {
        "contrasts": table[~is_trend].drop(columns="trend").reset_index(drop=True),
        "trends": labelled(of_trends.drop(columns="trend"), trend=of_trends["trend"]),
        "trend_sizes": joined(trend_sizes(results, found) for found in trends),
    }


def _waveforms(results: Results, picks: Any) -> Iterator[pd.DataFrame]:
    for one, response in results.responses():
        labels = {"condition": one.name, "response": response.name}
        for coded in response.codings.values():
            yield labelled(coded.to_data_frame(picks), **labels)
        if response.measured:
            table = tidy_table(response.measured, **labels, coding=None, group=MEASURED)
            yield table[table["ch_name"].isin(coded["all"].pick(picks).ch_names)]


def _clusters(results: Results) -> Iterator[pd.DataFrame]:
    for one, response in results.responses():
        if test := response.mutual_test:
            coding = next(iter(response.codings))
            labels = {"response": response.name, "coding": coding, "group": "mutual"}
            yield labelled(_with_doubt(test), first=one.name, second=None, **labels)
    for found in results.contrasts:
        if isinstance(found.test, ClusterTest):
            row = contrast_row(results, found).iloc[0]
            labels = row[["first", "second", "response", "coding", "group"]].to_dict()
            kind = row[["tested", "condition", "trend"]].to_dict()
            yield labelled(_with_doubt(found.test), **labels).assign(**kind)


def _with_doubt(test: ClusterTest) -> pd.DataFrame:
    return test.to_data_frame().assign(doubt=test.doubt and test.doubt.cause)


def _named_peaks(one: ConditionResult) -> Iterator[pd.DataFrame]:
    found = {None: one.named_peaks} | {each.name: each.named_peaks for each in one.responses}
    for response, peaks in found.items():
        if peaks:
            yield labelled(peaks.to_data_frame(), response=response, coding=one.kernels.coding)


def _harmonics(one: ConditionResult, picks: Any) -> Iterator[pd.DataFrame]:
    wanted = picked_info(one.kernels.info, picks).ch_names
    for response in one.responses:
        if found := response.harmonics:
            good = set(found.info.ch_names) - set(found.info["bads"])
            if names := [name for name in wanted if name in good]:
                labels = {"response": response.name, "coding": one.kernels.coding}
                yield labelled(found.to_data_frame(names), **labels)


def _inputs(results: Results) -> Iterator[pd.DataFrame]:
    for view in results.input_views:
        table = view.table.assign(snr_of_noise=view.snr_of_noise)
        yield labelled(table, condition=view.condition.name, slice=view.slices.label)


def _rings(results: Results) -> Iterator[pd.DataFrame]:
    for view in results.input_views:
        if view.erg:
            labels = {"ch_name": view.where, "slice": view.slices.label, "unit": view.erg.axis.unit}
            yield labelled(view.erg.table, condition=view.condition.name, **labels)


def _input_contrasts(results: Results) -> Iterator[pd.DataFrame]:
    for found in results.input_contrasts:
        first, second = found.names
        labels = {"within": found.within or None, "slice": found.comparison.slice}
        yield labelled(found.comparison.to_data_frame(), first=first, second=second, **labels)


def _interaction(results: Results, one: ConditionResult, picks: Any) -> pd.DataFrame | None:
    """It is tested at sensors, so a region stands for its members."""
    if not one.interaction:
        return None
    names = picked_info(one.kernels.info, picks).ch_names
    sensors = [member for name in names for member in results.config.rois.get(name, [name])]
    return one.interaction.to_data_frame(list(dict.fromkeys(sensors)))


def _steps_kept(one: ConditionResult) -> pd.DataFrame:
    kernels = one.kernels
    columns = {"ch_name": kernels.info.ch_names, "n_steps": kernels.n_steps}
    bad = np.isin(kernels.info.ch_names, kernels.info["bads"])
    return pd.DataFrame(columns | {"n_kept": kernels.n_kept, "bad": bad})


def planned_tables(config: Analysis) -> list[str]:
    """The tables that a configuration asks for."""
    periodic = [one for condition in config.conditions for one in condition.periodic]
    asked = {
        "peaks": config.multifocal,
        "regions": config.multifocal and config.multifocal.regions,
        "named_peaks": config.peaks,
        "peak_ratios": config.peaks and config.peaks.ratios,
        "inputs": config.multifocal,
        "input_contrasts": config.multifocal and config.contrasts,
        "region_peaks": config.peaks and config.multifocal and config.multifocal.regions,
        "harmonics": periodic,
        "validation": config.statistics.cross_validation,
        "interaction": config.statistics.interaction_test,
        "scores": any(one.runs for one in periodic),
        "contrasts": any(not one.trend for one in config.contrasts),
        "trends": any(one.trend for one in config.contrasts),
        "trend_sizes": any(one.trend for one in config.contrasts),
    }
    return ["slices", "kept", "amplitudes", "waveforms", *filter(asked.get, asked)]


def all_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Every table that has rows, by name."""
    picks = results.config.report.table_picks or results.sensor
    parts: dict[str, list[pd.DataFrame]] = {}
    for one in results.conditions:
        own = {
            "slices": one.kernels.to_data_frame(picks),
            "kept": _steps_kept(one),
            "peaks": one.peaks,
            "regions": one.regions and one.regions.to_data_frame(picks),
            "named_peaks": joined(_named_peaks(one)),
            "peak_ratios": one.peak_ratios,
            "region_peaks": one.region_peaks and one.region_peaks.to_data_frame(),
            "harmonics": joined(_harmonics(one, picks)),
            "validation": one.validation and one.validation.to_data_frame(),
            "interaction": _interaction(results, one, picks),
        }
        for name, table in own.items():
            if table is not None:
                parts.setdefault(name, []).append(labelled(table, condition=one.name))
    tables = {name: joined(own) for name, own in parts.items()} | {
        "scores": scores(results),
        "amplitudes": amplitudes(results),
        **_contrast_tables(results),
        "inputs": joined(_inputs(results)),
        "rings": joined(_rings(results)),
        "input_contrasts": joined(_input_contrasts(results)),
        "clusters": joined(_clusters(results)),
        "waveforms": joined(_waveforms(results, picks)),
    }
    return {name: table for name, table in tables.items() if len(table)}


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    return _replaced(table, rf"^(?={_FORMULA})", "'")


def write_table(table: pd.DataFrame, path: Path) -> None:
    options = {"na_rep": "n/a", "float_format": "%.9g", "encoding": "utf-8"}
    safe = _replaced(as_text(table), r"\r(?!\n)", "\n")  # or it is not quoted, and ends the row
    safe.to_csv(path, sep="\t", index=False, **options)


def read_table(path: Path) -> pd.DataFrame:
    """Read what `write_table` wrote. A name stays text even if it is "01" or "NA"."""
    table = pd.read_csv(
        path, sep="\t", dtype=dict.fromkeys(_NAMES, str), keep_default_na=False, na_values="n/a"
    )
    return _replaced(table, rf"^'(?={_FORMULA})", "")


def _replaced(table: pd.DataFrame, pattern: str, by: str) -> pd.DataFrame:
    def replace(cell: Any) -> Any:
        return re.sub(pattern, by, cell) if isinstance(cell, str) else cell

    table = table.copy(deep=False)
    for name, column in table.items():
        if pd.api.types.is_string_dtype(column.dtype):
            table[name] = column.map({cell: replace(cell) for cell in column.dropna().unique()})
    return table.rename(columns=replace)
