"""The responses of the report, rounded and packed into a bounded number of bytes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....analysis.kernels.reconstruction import Reconstruction
from ...participant.results import Response
from ..responses import extrapolated_groups, reported_groups
from .stream import Json, Stream, counted, decimals_for, peaks_of, unit_scales

LEVEL = 0.95
_MOST_BYTES = 8_000_000  # the page takes a third more
_MOST_VALUES = 24_000_000  # held at once, here and in the browser
_MOST_LEVELS = 2000  # from zero to a waveform's peak; at least a tenth of them are used
_ROUNDING_ERROR = 1e-9  # of a sensor's peak


class _Row(NamedTuple):
    name: str
    values: np.ndarray  # (sensors, times)
    margins: np.ndarray | None = (
        None  # (2, sensors, times) how far the band reaches below and above
    )
    decimals: np.ndarray | None = None  # (sensors,) once rounded, values count the last of these
    is_measured: bool = False
    is_extrapolated: bool = False


def pack(responses: Sequence[Response]) -> tuple[list[Json], bytes]:
    """The bytes, and for each response where its rows lie in them.

    What does not fit loses its bands, then its end. It is never thinned, which would alias.
    """
    widths, lengths = np.array([_shape(response) for response in responses]).T
    length, bands = int(lengths.max()), bool(2 * widths @ lengths <= _MOST_VALUES)
    while length > 1 and widths @ np.minimum(lengths, length) > _MOST_VALUES:
        length = int(0.9 * length)
    rounded = [_rounded_codings(response, length, bands) for response in responses]
    while True:
        stream = Stream()
        layouts = [_layout(stream, codings, length, bands) for codings in rounded]
        packed = stream.compressed()
        if len(packed) <= _MOST_BYTES or length == 1:
            return layouts, packed
        if not bands:
            length = max(1, int(0.9 * length * _MOST_BYTES / len(packed)))
        bands = False


def _shape(response: Response) -> tuple[int, int]:
    """How many waveforms a response has at most, and their length."""
    predicted = response.reconstruction
    n_sensors, _, n_points = predicted.estimate.values.shape
    n_rows = 1 + len(response.codings) * (1 + len(reported_groups(predicted)))
    return n_rows * n_sensors, len(predicted.stimulus) * n_points


def _rounded_codings(response: Response, length: int, bands: bool) -> dict[str, list[_Row]]:
    info = response.reconstruction.estimate.info
    scales = unit_scales(info)[:, None]
    codings = {}
    for coding, predicted in response.codings.items():
        rows = list(_groups(predicted, length, bands))
        if response.measured:
            measured = np.full_like(rows[0].values, np.nan)
            places = [info.ch_names.index(name) for name in response.measured.ch_names]
            measured[places] = response.measured.data[:, :length]
            rows.append(_Row("measured", measured, is_measured=True))
        largest = np.max([peaks_of(row.values) for row in rows], axis=0)
        codings[coding] = [_rounded(row, scales, largest) for row in rows]
    return codings


def _groups(predicted: Reconstruction, length: int, bands: bool) -> Iterator[_Row]:
    groups = reported_groups(predicted)
    waves = {group: predicted.waveforms(group) for group in groups}
    values = {group: waves[group].evoked().data[:, :length].copy() for group in groups}
    names, unseen = predicted.stimulus.names, extrapolated_groups(predicted)
    for group in groups:
        if group == groups[1] and names[0] not in groups:
            # So that the rows still add up to "all".
            own = values["all"] - values["bias"] - values.get("mutual", 0)
            yield _Row(f"{len(names)} inputs, summed", own, is_extrapolated=names[0] in unseen)
        margins = None
        if bands and predicted.has_errors:
            lower, upper = waves[group].limits(LEVEL)
            margins = np.array([values[group] - lower, upper - values[group]])
        yield _Row(group, values[group], margins, is_extrapolated=group in unseen)


def _rounded(row: _Row, scales: np.ndarray, largest: np.ndarray) -> _Row:
    """Round to a decimal place of the shown unit, so that every printed digit is right."""
    peaks = peaks_of(row.values)
    if row.margins is not None:
        peaks = np.maximum(peaks, peaks_of(np.hstack(list(row.margins))))
    peaks = scales * np.where(peaks > _ROUNDING_ERROR * largest, peaks, largest)
    decimals = decimals_for(peaks, _MOST_LEVELS)
    return row._replace(
        values=counted(scales * row.values, decimals),
        margins=None if row.margins is None else counted(scales * row.margins, decimals),
        decimals=decimals,
    )


def _layout(stream: Stream, codings: dict[str, list[_Row]], length: int, bands: bool) -> Json:
    """Add a response's rows to the stream, and say where they lie."""

    def start(array: np.ndarray | None) -> int | None:
        return None if array is None else stream.add(array[:, :length])

    def add(row: _Row) -> Json:
        below, above = row.margins if bands and row.margins is not None else (None, None)
        return {
            "name": row.name,
            "isMeasured": row.is_measured,
            "isExtrapolated": row.is_extrapolated,
            "values": start(row.values),
            "below": start(below),
            "above": start(above),
            "decimals": start(row.decimals),
        }

    first = next(iter(codings.values()))[0]
    return {
        "nTimes": min(length, first.values.shape[1]),
        "codings": [{"name": k, "rows": list(map(add, rows))} for k, rows in codings.items()],
    }
