"""The paper's Figures 17 to 19, from a user's own conditions."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import viz
from ...analysis.kernels.reconstruction import Reconstruction
from ...analysis.periodic.comparison import Comparison
from ...core.errors import InputError, check_choice
from ...recording.sensors import good_sensors
from ..participant.results import Response, Results
from .responses import as_response
from .sections import panel_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTHS = 2.5, 20.0  # inches
_MOST_FIGURES = 20  # beyond this Matplotlib warns of its memory


def plot_conditions(
    responses: Results | Mapping[str, Comparison | Reconstruction],
    picks: str | None = None,
    *,
    width: float = 3.5,
    axes: Any = None,
    show: bool = True,
) -> dict[str, "Figure"]:
    """Draw each response as in the paper's Figures 17 to 19, all at one sensor and on one scale.

    Each figure has the stimulus on top, a row for each group, and a column for each coding.

    Parameters
    ----------
    responses : ParticipantResult | dict
        The result of `run_participant` or a `StudyResult`'s ``group``. Or else a `Comparison` or
        `Reconstruction` by title.
    picks : str | None
        The sensor. By default it is the one that the kernels fit best, over all the responses.
    width : float
        In inches. The default, 89 mm, is one column of most journals.
    axes : list | None
        For each response, Matplotlib axes with a row for the stimulus and one for each group,
        and a column for each coding: 6 by 2 for two binary inputs.
    show : bool

    Returns
    -------
    dict
        The figures by title. Saved as SVG or PDF, their text stays editable if Matplotlib's
        ``svg.fonttype`` is "none" or its ``pdf.fonttype`` is 42.

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["left", "right"], memory=2, step=0.1, repeats=4)
    >>> raw = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100).record(stimulus)
    >>> kernels = vk.fit_kernels(raw, stimulus, memory=2)
    >>> cycle = vk.Stimulus([[0, 0], [1, 1]], history="cyclic")
    >>> figures = vk.plot_conditions({"Both": kernels.reconstruct(cycle)}, show=False)
    >>> float(figures["Both"].get_figwidth())
    3.5
    """
    if isinstance(responses, Results):
        picks = responses.sensor if picks is None else picks
        named = {f"{one.name}, {each.name}": each for one, each in responses.responses()}
    else:
        named = _as_responses(responses)
    if not 0 < len(named) <= _MOST_FIGURES:
        raise InputError(f"Give 1 to {_MOST_FIGURES} responses at a time, not {len(named)}.")
    if not (isinstance(width, Real) and _WIDTHS[0] <= width <= _WIDTHS[1]):
        raise InputError(f"width must be {_WIDTHS[0]:g} to {_WIDTHS[1]:g} inches, not {width!r}.")
    if axes is not None and not (
        isinstance(axes, list | tuple | np.ndarray) and len(axes) == len(named)
    ):
        raise InputError(f"axes must list a grid of axes for each of the {len(named)} responses.")
    sensor = _shared_sensor(list(named.values()), picks)
    panels = {name: panel_of(one, sensor, _title(name, one, sensor)) for name, one in named.items()}
    limit, figures = max(panel.limit for panel in panels.values()), {}
    for number, (name, panel) in enumerate(panels.items()):
        grid, is_last = None if axes is None else axes[number], number == len(panels) - 1
        figures[name] = viz.plot_panel(*panel, show and is_last, grid, limit=limit, width=width)
    return figures


def _title(name: str, response: Response, sensor: str) -> str:
    estimate = response.reconstruction.estimate
    if not (estimate.errors and estimate.errors.is_across_subjects):
        return name
    return f"{name} (average of {estimate.errors.kept[estimate.sensor(sensor)].sum():.0f} subjects)"


def _as_responses(given: Any) -> dict[str, Response]:
    if not isinstance(given, Mapping) or not all(
        isinstance(one, Comparison | Reconstruction) for one in given.values()
    ):
        raise InputError(
            "plot_conditions needs the result of run_participant, or a dict of comparisons or "
            'reconstructions, as in {"No Gap": first, "Gap": second}.'
        )
    return {str(name): as_response(one) for name, one in given.items()}


def _shared_sensor(responses: list[Response], asked: str | None) -> str:
    each = []
    for estimate in (one.reconstruction.estimate for one in responses):
        rows = np.flatnonzero(good_sensors(estimate.info))
        each.append({estimate.info.ch_names[row]: estimate.strength[row] for row in rows})
    shared = [name for name in each[0] if all(name in strengths for strengths in each)]
    if not shared:
        raise InputError("No sensor is good in every response. Plot them separately.")
    if asked is None:
        return max(shared, key=lambda name: sum(strengths[name] for strengths in each))
    check_choice("good sensor", asked, shared)
    return asked
