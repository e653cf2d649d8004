"""Plots of one sensor, for a list of sensors."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from ... import viz
from ...core.errors import InputError


def is_list(picks: Any) -> bool:
    return isinstance(picks, list | tuple | np.ndarray)


def sensor_names(picks: Any) -> list[Any]:
    """A plot's ``picks`` as a list, in which None stands for the default sensor."""
    if not is_list(picks):
        return [picks]
    if not len(picks):
        raise InputError("picks is empty. Name the sensors to draw, or leave it out.")
    return list(picks)


def for_each_sensor(plot: Callable[..., Any]) -> Callable[..., Any]:
    """Let a plot take several sensors as ``picks``, and then give a figure each, on one scale."""
    signature = inspect.signature(plot)

    @wraps(plot)
    def plot_each(*args: Any, **options: Any) -> Any:
        given = signature.bind(*args, **options).arguments
        names = sensor_names(given.get("picks"))
        if len(names) == 1:
            return plot(**given | {"picks": names[0]})
        if given.get("axes") is not None:
            raise InputError("This plot needs a figure for each sensor. With axes=, pick one.")
        figures = [plot(**given | {"picks": name, "show": False}) for name in names]
        viz.share_scales(figures)
        viz.show_figures(given.get("show", True))
        return figures

    return plot_each
