"""The inputs of a multifocal display, averaged by region."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ...core.errors import InputError, check_choice, listing, warn
from ...core.model import Model
from ...stimulus.logs import names as column_names
from ...stimulus.logs.cells import value_of
from ...stimulus.stimulus import checked_names
from ..kernels.kernels import Kernels, check_kernels
from .own_slices import own_term, shared_own_delays
from .positions import read_positions

_SAME_RING = 0.05  # eccentricities that differ by a smaller share are one
_ON_MERIDIAN = 1e-3  # as a share of the eccentricity
_SIDES = {"hemifield": (["left", "right"],), "quadrant": (["left", "right"], ["lower", "upper"])}


def average_regions(
    kernels: Kernels, positions: Any, by: str = "ring", *, per_area: bool = False
) -> Kernels:
    """Average the inputs' own slices by region of the display.

    Parameters
    ----------
    kernels : Kernels
    positions : path | DataFrame | dict
        A table with the columns ``input``, ``x`` and ``y``, and any of ``area``, ``ring`` and
        labels of your own. The origin is the point of fixation. Or (x, y) by input.
    by : str
        "ring", "quadrant", "hemifield" (left and right), "input", or a column of the table.
        Without a column ``ring``, a ring is the inputs at one eccentricity.
    per_area : bool
        Give the response density: a region's summed response over its summed ``area``.

    Returns
    -------
    Kernels
        Its inputs are the regions, and it keeps the errors. It holds the own slices that every
        input has, so it cannot reconstruct a response or change its coding. The bias is averaged
        as if the whole display were one region.

    Notes
    -----
    These are plain means. Carrying the errors through them is this project's own method.

    Examples
    --------
    >>> import vepkernels as vk
    >>> places = {"a": (1, 1), "b": (-1, 1), "c": (-3, -3), "d": (3, -3)}
    >>> stimulus = vk.design_stimulus(list(places), memory=2, order=1, step=0.1)
    >>> raw = vk.LNSystem([[0.5, 0.3, 0.2]] * 4, k=1, sfreq=100).record(stimulus)
    >>> kernels = vk.fit_kernels(raw, stimulus, memory=2, order=1)
    >>> vk.average_regions(kernels, places, "ring").names
    ('ring 1', 'ring 2')
    """
    check_kernels(kernels, "average_regions")
    estimate = kernels.estimate
    if estimate.regions:
        raise InputError("These are averages by region already. Give the fitted kernels.")
    table = read_positions(positions, kernels.names)
    members = _members(table, by)
    sizes = _areas(table) if per_area else np.ones(len(table))
    model, shared = estimate.model, shared_own_delays(estimate)
    if not shared:
        raise InputError("No own slice is fitted for every input. Fit order=1 or more.")
    slices = [own_term(region, delays) for region in range(len(members)) for delays in shared]
    averaged = Model(checked_names(list(members), len(members)), model.memory, slices)
    weights = scipy.sparse.lil_array((averaged.n_kernels, model.n_kernels))
    weights[0, 0] = 1 / sizes.sum()
    for region, inputs in enumerate(members.values()):
        for delays in shared:
            rows = np.r_[averaged.columns[own_term(region, delays)]]
            for index in inputs:
                weights[rows, np.r_[model.columns[own_term(index, delays)]]] = (
                    1 / sizes[inputs].sum()
                )
    kind, matrix = "density" if per_area else "mean", weights.tocsr()
    mean = estimate.mapped(lambda values: matrix @ values, model=averaged, regions=kind)
    if shown := mean.shown:
        levels = shown.levels[[inputs[0] for inputs in members.values()]]
        mean = replace(mean, shown=replace(shown, levels=levels))
    return replace(kernels, estimate=mean)


def _areas(table: pd.DataFrame) -> np.ndarray:
    areas = table["area"].to_numpy() if "area" in table else np.full(len(table), np.nan)
    if (lacking := ~(np.isfinite(areas) & (areas > 0))).any():
        raise InputError(
            f"A response density needs an area above 0 for {listing(table.index[lacking])}. "
            "Give it in a column area of the positions table."
        )
    return areas


def _members(table: pd.DataFrame, by: str) -> dict[str, np.ndarray]:
    """The inputs of each region, by its name."""
    own = {column_names.key(column): column for column in table if column not in ("x", "y", "area")}
    key = column_names.key(by)
    if key in own:
        values = table[own[key]].map(lambda text: (value_of(text), text))
        # Numbers are named after their column; text is spelt as it first appears.
        spelt = {v: f"{by} {v:g}" if isinstance(v, float) else text for v, text in values[::-1]}
        labels = np.array([spelt[value] if text else "" for value, text in values])
        order = [spelt[v] for v in sorted(v for v in spelt if isinstance(v, float))]
    else:
        check_choice("kind of region", by, ["ring", *_SIDES, "input", *own.values()])
        labels, order = _by_place(table, by)
    if (outside := labels == "").all():
        raise InputError(f"No input lies in any {by}. Check the positions table.")
    if outside.any():
        warn(
            f"{listing(table.index[outside])} lie in no {by}, and are left out. To place them, "
            f"give the positions table a column {by} with a label for each input."
        )
    names = dict.fromkeys([*order, *labels.tolist()])
    return {name: np.flatnonzero(labels == name) for name in names if name and name in labels}


def _by_place(table: pd.DataFrame, by: str) -> tuple[np.ndarray, list[str]]:
    """Each input's region, empty on a border, and the regions in order."""
    if by == "input":
        return table.index.to_numpy(str), []
    places = table[["x", "y"]].to_numpy()
    radii = np.hypot(*places.T)
    if by == "ring":
        rising = np.sort(radii)
        starts = rising[1:][np.diff(rising) > _SAME_RING * rising[1:] + 1e-6 * rising[-1]]
        order = [f"ring {number + 1}" for number in range(len(starts) + 1)]
        return np.array(order)[np.searchsorted(starts, radii, side="right")], order
    sides = _SIDES[by]
    places = places[:, : len(sides)]
    inside = (np.abs(places) > _ON_MERIDIAN * radii[:, None] + 1e-6 * radii.max()).all(axis=1)
    words = [np.array(pair)[(along > 0) * 1] for pair, along in zip(sides, places.T, strict=True)]
    labels = np.where(inside, [" ".join(parts) for parts in zip(*words[::-1], strict=True)], "")
    return labels, sorted(labels.tolist(), key=lambda label: ("lower" in label, label))
