"""Sizes, p-values and intervals as text."""

import numpy as np

from ....viz.style import Axis
from ...participant.results import Results
from ..verdicts import Peak


def shown_axis(results: Results) -> Axis:
    estimate = results.conditions[0].kernels.estimate
    return estimate.axis(estimate.sensor(results.sensor))


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def interval_text(numbers: np.ndarray, digits: int) -> str:
    """Of a value, and its lower and upper limits if they are known."""
    value, *limits = (f"{x:.{digits}f}".replace("nan", "–").replace("inf", "∞") for x in numbers)
    return value if np.isnan(numbers[1]) else f"{value} [{', '.join(limits)}]"


def peak_text(peak: Peak, results: Results) -> str:
    if peak.time is None:
        return f"{size_text(peak.value, shown_axis(results), 2)} RMS"
    sign = "+" if peak.value > 0 else ""
    return f"{sign}{size_text(peak.value, shown_axis(results), 2)} at {1e3 * peak.time:.0f} ms"


def size_text(value: float, axis: Axis, digits: int = 3) -> str:
    return f"{rounded(axis.scale * value, digits)} {axis.unit}"


def rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits, without an exponent."""
    return np.format_float_positional(value, digits, unique=False, fractional=False).rstrip(".")
