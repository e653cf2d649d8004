"""How two conditions or inputs differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....stimulus.stimulus import RESERVED_NAMES
from ....viz.style import Axis
from ...participant import result_tables
from ...participant.results import ContrastResult, Results
from ..responses import (
    shown_name,
)
from .numbers import rounded, size_text
from .significance import named_p, verdict_text


def contrast_headlines(results: Results) -> Iterator[str]:
    named = set()
    for contrast, row in readable_contrasts(results):
        if (contrast.question, contrast.group) not in named:  # the first stimulus, not the best
            named.add((contrast.question, contrast.group))
            yield _contrast_headline(contrast, row)


def readable_contrasts(results: Results) -> Iterator[tuple[ContrastResult, Any]]:
    """Those that can be read, with their rows of the table."""
    rows = result_tables.contrasts(results).itertuples()
    pairs = zip(results.contrasts, rows, strict=True)
    return ((contrast, row) for contrast, row in pairs if contrast.is_readable)


def on_sizes(contrast: ContrastResult, row: Any, axis: Axis) -> str:
    first, second = (size_text(rms, axis) for rms in (row.first_rms, row.second_rms))
    noise = "corrected for noise" if row.noise_corrected else "noise included"
    ratio = f", a ratio of {rounded(row.ratio)}{_ratio_interval(row)}" if row.ratio > 0 else ""
    what, link = _what_is_sized(contrast, row, f"{row.coding} ")
    return (
        f"{what} measures {first} {link} {row.first} and {second} {link} {row.second} "
        f"(RMS, {noise}){ratio}.{_on_latency(contrast, row)}"
    )


def _contrast_headline(contrast: ContrastResult, row: Any) -> str:
    what, link = _what_is_sized(contrast, row)
    sizes = f"{what} is within the noise {link} {row.second if row.first_rms else row.first}."
    if row.ratio > 0:
        times = f"{rounded(row.ratio)} times as large {link} {row.first} as {link} {row.second}"
        sizes = f"{what} is {times}{_ratio_interval(row)}.{_on_latency(contrast, row)}"
    if not (test := contrast.test):
        return sizes
    return f"{sizes} {verdict_text(test)} ({named_p(test)})."


def _what_is_sized(contrast: ContrastResult, row: Any, coding: str = "") -> tuple[str, str]:
    """The start of a sentence, and the word that goes before each side's name."""
    where = f"at {row.ch_name}"
    if contrast.window:
        where += f" from {1e3 * row.start:g} to {1e3 * row.stop:g} ms"
    if contrast.inputs:
        return f"In {row.condition}, the {coding}response to one step {where}", "for"
    part = "whole response" if row.group == "all" else f"{row.group} response"
    if row.group not in RESERVED_NAMES:
        part = f"response to {row.group}"
    if coding:
        part = f"{coding}{row.group} group"
    return f"For “{shown_name(row.response)}”, the {part} {where}", "in"


def _on_latency(contrast: ContrastResult, row: Any) -> str:
    if not contrast.inputs or np.isnan(row.latency_difference):
        return ""
    times = row.latency_difference, row.latency_difference_lower, row.latency_difference_upper
    value, lower, upper = (f"{1e3 * time:+.1f}".replace("inf", "∞") for time in times)
    return f" Its latency for {row.first} less {row.second} is {value} ms ({lower} to {upper})."


def _ratio_interval(row: Any) -> str:
    lower, upper = row.ratio_lower, row.ratio_upper
    if np.isnan(lower):
        return ""
    end = f"to {rounded(upper)}" if np.isfinite(upper) else "or more"
    return f" (95% interval {rounded(lower)} {end})"
