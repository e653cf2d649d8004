"""The configuration's ``rois``, as further channels of the kernels."""

from dataclasses import replace

from ...analysis.kernels.kernels import Kernels
from ...analysis.kernels.rois import with_rois
from ...core.errors import listing, warn
from ..config.schema import Analysis


def add_rois(config: Analysis, kernels: Kernels) -> Kernels:
    if not config.rois:
        return kernels
    for name, members in config.rois.items():
        if bad := [one for one in members if one in kernels.info["bads"]]:
            warn(f"Bad sensors are left out of the mean {name}: {listing(bad)}.")
    return replace(kernels, estimate=with_rois(kernels.whole, config.rois))


def without_rois(config: Analysis, kernels: Kernels) -> Kernels:
    """For files and spatial filters, where a mean must not pass for one more sensor."""
    if not config.rois:
        return kernels
    rows = [row for row, name in enumerate(kernels.ch_names) if name not in config.rois]
    return replace(kernels, estimate=kernels.whole.picked(rows))
