"""Reliable components: a few mixtures of the sensors that repeat best from trial to trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import TYPE_CHECKING, Any, TypeVar

import mne
import numpy as np
import pandas as pd

from .. import viz
from ..core.checks import check_size, whole_number
from ..core.errors import InputError, listing, logger
from ..core.model import build_model
from ..core.noise import spatial
from ..core.stats.repeats import ReliableFilters, Repeats
from ..recording.derived import derived
from ..recording.runs import Recording, as_runs
from ..recording.sensors import good_sensors, mark_bad
from ..recording.steps import StepData, centre
from ..stimulus.stimulus import Stimulus
from .blocks import assign_folds, label_histories
from .kernels.kernels import Kernels
from .kernels.summary import html_table
from .periodic.measured import mixed_evoked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Viewable = TypeVar("Viewable", Kernels, mne.Evoked, mne.io.BaseRaw, mne.BaseEpochs)

_FOLDS = 10
_LEAST_TRIALS = 4  # two to hold out and two to learn from; fewer are cut into blocks
_MEMORY_SECONDS = 0.5
_LEAST_REPEATED = 0.25  # of the steps
_LEAST_KEPT = 0.5  # of the steps at a sensor, and of the sensors at a step


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Components:
    """Spatial filters and their topographies, from `reliable_components`.

    Attributes
    ----------
    info : mne.Info
        The sensors. Those that took no part are marked bad.
    names : list of str
        ``RC1``, ``RC2``, ...
    filters : array, shape (components, channels)
        The weights that `apply` gives the sensors. They cancel noise too: do not read them as maps.
    patterns : array, shape (components, channels)
        The topographies, NaN at bad sensors. Each peaks at +1, so a component's waveform is in
        volts at the sensor where it is largest.
    reliability : array, shape (components,)
        The correlation between two single repeats, in trials that the filters were not fitted on.
    """

    info: mne.Info
    filters: np.ndarray
    patterns: np.ndarray
    reliability: np.ndarray
    _white: np.ndarray  # (good sensors, rank) tells how the others stand in for a bad sensor

    @property
    def names(self) -> list[str]:
        return [f"RC{number}" for number in range(1, len(self.filters) + 1)]

    def apply(self, inst: Viewable) -> Viewable:
        """A new Kernels, Evoked, Raw or Epochs with one channel per component.

        Sensors are matched by name and must have the reference that the components were found
        with. Where one is bad in ``inst``, the others stand in for it. Kernels keep their errors.
        """
        if not isinstance(inst, Kernels | mne.Evoked | Recording):
            raise InputError(
                f"Components apply to Kernels, Evoked, Raw or Epochs, not {type(inst).__name__}. "
                "For a reconstruction, apply them to its kernels."
            )
        rows, weights = self._weights(inst)
        kind = self.info.get_channel_types()[0]
        info = mne.create_info(self.names, inst.info["sfreq"], kind)
        info.set_meas_date(inst.info["meas_date"])
        if isinstance(inst, Kernels):
            return replace(inst, estimate=inst.whole.mixed(rows, weights, info))
        with mne.use_log_level("error"):
            if isinstance(inst, mne.Evoked):
                return mixed_evoked(inst, rows, weights, info)
            return derived(inst, info, rows, weights)

    def to_data_frame(self) -> pd.DataFrame:
        """One row per component and good sensor: ``filter``, ``pattern`` and ``reliability``."""
        good = good_sensors(self.info)
        columns = {
            "component": np.repeat(self.names, good.sum()),
            "ch_name": np.tile(np.array(self.info.ch_names)[good], len(self.names)),
            "filter": self.filters[:, good].ravel(),
            "pattern": self.patterns[:, good].ravel(),
            "reliability": np.repeat(self.reliability, good.sum()),
        }
        return pd.DataFrame(columns)

    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """The topographies with their reliabilities: maps, or bars if there are no positions."""
        maps = {
            f"{name}: held-out reliability {r:.2f}": pattern
            for name, r, pattern in zip(self.names, self.reliability, self.patterns, strict=True)
        }
        return viz.plot_sensor_values(maps, self.info, (-1, 1), show, axes)

    def _weights(self, inst: Any) -> tuple[np.ndarray, np.ndarray]:
        """The rows of ``inst`` to mix, and their weights (components, rows)."""
        good = good_sensors(self.info)
        names = np.array(self.info.ch_names)[good]
        if missing := [name for name in names if name not in inst.info.ch_names]:
            raise InputError(
                f"The components need the sensors {listing(missing)}, which these data lack. "
                "Find the components with picks= set to the sensors that both have."
            )
        rows = np.array([inst.info.ch_names.index(name) for name in names])
        known, filters = good_sensors(inst.info)[rows], self.filters[:, good]
        if isinstance(inst, Kernels) and inst.estimate.errors:
            known &= inst.estimate.with_errors[rows]
        if known.all():
            return rows, filters
        if known.mean() < _LEAST_KEPT:
            raise InputError(
                f"Most of the components' sensors are bad here: {listing(names[~known])}. Mark "
                "them as bad before finding the components."
            )
        logger.info(f"Other sensors stand in for {listing(names[~known])} in the components.")
        weights = filters[:, known] + filters[:, ~known] @ spatial.filling_weights(
            self._white, known
        )
        # Each component must still pass its own topography whole, and none of the others.
        return rows[known], np.linalg.solve(weights @ self.patterns[:, good][:, known].T, weights)

    def _repr_html_(self) -> str:
        return html_table({type(self).__name__: repr(self)[1:-1].partition("| ")[2]})

    def __repr__(self) -> str:
        values = listing(f"{r:.2f}" for r in self.reliability)
        return f"<Components | {good_sensors(self.info).sum()} sensors; reliability {values}>"


@mne.verbose
def reliable_components(
    inst: Recording | Sequence[Recording],
    stimulus: Stimulus | Sequence[Stimulus],
    *,
    n_components: int = 2,
    memory: int | None = None,
    reject: Mapping[str, float] | None = None,
    reject_share: tuple[float, float] | None = None,
    picks: Any = None,
    verbose: bool | str | None = None,
) -> Components:
    """Find the spatial filters whose outputs repeat best from trial to trial.

    Steps repeat each other where the inputs agree over the last ``memory`` steps. No model is
    fitted. The mean step is left out, so what is locked to every step, as mains noise can be,
    does not count as reliable.

    Parameters
    ----------
    inst, stimulus, reject, reject_share, picks, verbose
        As in `fit_kernels`, with sensors of one type. Where a sensor rejects a step, the
        others stand in for it.
    n_components : int
    memory : int | None
        Default: the current step and those of the half second before it.

    Returns
    -------
    Components

    References
    ----------
    Reliable components analysis is from [1]_. Taking repeats from the stimulus, step by step,
    is this project's own.

    .. [1] Dmochowski, Greaves & Norcia (2015). Maximally reliable spatial filtering of steady
       state visual evoked potentials. NeuroImage, 109, 63-72.

    Examples
    --------
    The field of a simulated response at three sensors:

    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["flash"], memory=6, step=0.1, repeats=6)
    >>> system = vk.VolterraSystem({(0,): [2, 1]}, sfreq=10)
    >>> raw = system.record(stimulus, gain=[1, 0.5, -0.2], noise=0.05, rng=0)
    >>> vk.reliable_components(raw, stimulus, n_components=1).patterns.round(1).tolist()
    [[1.0, 0.5, -0.2]]
    """
    insts, stimuli = as_runs(inst, stimulus)
    n_components = whole_number("n_components", n_components, 1)
    if memory is None:
        memory = 1 + ceil(0.99 * _MEMORY_SECONDS / stimuli[0].schedule.clock.step)
    memory = build_model(stimuli[0].names, memory, None, []).memory
    data = StepData(
        insts, stimuli, memory=memory, picks=picks, reject=reject, reject_share=reject_share
    )
    if len(kinds := data.info.get_channel_types(unique=True)) > 1:
        raise InputError(f"Components cannot mix {listing(kinds)} channels. Pick one type.")
    labels, fold = _repeats(data, memory)
    values, keep = data.whole()
    centre(values, keep)
    used = _usable_sensors(data.info, values, keep)
    steps = keep[:, used].mean(axis=1) >= _LEAST_KEPT
    if not (used.all() and steps.all()):
        values, keep = values[np.ix_(steps, used)], keep[np.ix_(steps, used)]
    span = spatial.Span.of(values, keep)
    if n_components > (rank := span.filters.shape[1]):
        raise InputError(
            f"The {used.sum()} usable sensor(s) hold {rank} independent signal(s), "
            f"too few for {n_components} components. Lower n_components or pick more sensors."
        )
    spatial.fill_from_covariance(values, keep, span)
    values -= values.mean(axis=0)

    search = ReliableFilters(values, labels[steps], fold[steps], span)
    reliability = search.held_out_reliability(n_components)
    found = search.filters(n_components)
    if found is None or np.isnan(reliability).any():
        raise InputError(
            "Too few repeats are left to find components and check them on other trials. Record "
            "more trials, shorten the memory or relax the rejection."
        )
    covariance = search.covariance()
    fields = np.linalg.solve(found @ covariance @ found.T, found @ covariance)
    peaks = np.take_along_axis(fields, np.abs(fields).argmax(axis=1)[:, None], axis=1)
    filters, patterns = (np.full((n_components, len(used)), value) for value in (0.0, np.nan))
    filters[:, used], patterns[:, used] = found * peaks, fields / peaks
    return Components(
        info=data.info,
        filters=filters,
        patterns=patterns,
        reliability=reliability,
        _white=span.whitener(covariance),
    )


def _repeats(data: StepData, memory: int) -> tuple[np.ndarray, np.ndarray]:
    """Each step's label and fold; a refusal, before any data are read, if too few repeat."""
    if len(data):
        labels, fold = label_histories(data, memory), assign_folds(data, _FOLDS, _LEAST_TRIALS)
        ones = np.ones(len(data))
        n_repeated = Repeats(labels, fold).shared_power(ones[:, None], ones)[2]
        if n_repeated >= _LEAST_REPEATED * len(data):
            check_size(
                3 * len(data) * data.info["nchan"] * data.n_points,
                "Finding components",
                "Pick fewer sensors or resample the recording.",
            )
            return labels, fold
    raise InputError(
        f"Reliable components need repeats, but over memory={memory} steps the stimulus hardly "
        "ever repeats in another trial. Show it at least twice, or shorten the memory."
    )


def _usable_sensors(info: mne.Info, values: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Those that vary and keep enough steps. The others are marked bad in ``info``."""
    enough = keep.sum(axis=0) >= max(1, _LEAST_KEPT * keep.any(axis=1).sum())
    used, names = enough & np.ptp(values, axis=0).any(axis=1), np.array(info.ch_names)
    if not used.any():
        raise InputError(
            "No sensor that varies keeps half of the steps. Check the recording, and that data "
            "and rejection limits are both in volts."
        )
    mark_bad(info, ~enough, "The components leave out {}, where most steps are rejected.")
    info["bads"] = names[~used].tolist()
    return used
