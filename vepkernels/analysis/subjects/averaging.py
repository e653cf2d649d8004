"""Averages across subjects whose good sensors differ."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import mne
import numpy as np

from ...core.errors import InputError, listing, warn
from ...core.stats.deviations import Deviations
from ...stimulus.stimulus import Stimulus
from ..kernels.controls import Controls, on_one_grid
from ..kernels.estimate import Estimate
from ..kernels.evoked import as_evoked
from ..kernels.kernels import Kernels
from ..kernels.shown import Shown
from ..periodic.measured import mean_cycle
from .pooling import Subjects, by_name, check_sensors, counted_once, made_alike
from .sensors import all_sensors, mean_of_present, stacked


def average_kernels(kernels: Subjects[Kernels]) -> Kernels:
    """Average the kernels of several subjects, each with the same weight.

    Each sensor is averaged over the subjects in whom it is good, and is bad if they are fewer
    than two. The errors of the result, and so the bands of its slices and reconstructions, are
    across subjects: Student's interval around the mean.

    Parameters
    ----------
    kernels : dict | list
        Kernels by subject, with one model, coding and step. Channels of one name must be of one
        type and unit.

    Returns
    -------
    Kernels
        At the lowest sampling rate among the subjects. Its ``info`` has the mean position of
        each sensor, and no subject's own details.

    Notes
    -----
    A subject whose kernels are a copy of another's is left out, with a warning. The treatment of
    missing sensors and of copies is this project's own.

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["left", "right"], memory=2, step=0.1, repeats=4)
    >>> system = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100)
    >>> raws = [system.record(stimulus, noise=0.1, rng=seed) for seed in range(3)]
    >>> mean = vk.average_kernels([vk.fit_kernels(raw, stimulus, memory=2) for raw in raws])
    >>> lower, upper = mean.confidence_band({"left": (0,)})
    >>> bool((lower.data < upper.data).all())
    True
    """
    named = by_name(kernels, Kernels)
    if len(named) < 2:
        raise InputError(f"An average needs two subjects or more, not {len(named)}.")
    return average_distinct(distinct(named))


def average_distinct(named: Mapping[str, Kernels]) -> Kernels:
    """The average of what `distinct` gave."""
    if len(named) < 2:
        warn("Only one recording is left, so the average is that one, and has no errors.")
    mean, values = _mean(named, least=min(2, len(named)))
    return replace(mean, estimate=replace(mean.whole, errors=_across_subjects(values)))


def average_visits(kernels: Mapping[str, Kernels]) -> Kernels:
    """One subject's kernels from several visits, which are not independent subjects."""
    first, *others = (named := distinct(kernels)).values()
    return _mean(named, least=1)[0] if others else first


def distinct(named: Mapping[str, Kernels]) -> dict[str, Kernels]:
    """The subjects, checked to be alike, on one grid and without copies."""
    if len(named) < 2:
        return dict(named)
    wholes = {name: one.whole for name, one in named.items()}
    if len({one.lead for one in wholes.values()}) > 1:  # then only the rest can be averaged
        wholes = {name: one.estimate for name, one in named.items()}
    each = made_alike(wholes)
    check_sensors({name: one.info for name, one in each.items()})
    infos = [one.info for one in each.values()]
    slices = stacked(all_sensors(infos), infos, [one.values[:, 1:] for one in each.values()])
    kept = counted_once(list(each), slices) if slices.size else [True] * len(each)
    return {name: replace(named[name], estimate=each[name]) for name in compress(each, kept)}


def _mean(named: Mapping[str, Kernels], least: int) -> tuple[Kernels, np.ndarray]:
    each = [one.whole for one in named.values()]
    infos = [one.info for one in each]
    info = all_sensors(infos)
    values = stacked(info, infos, [one.values for one in each])
    enough = (~np.isnan(values[:, :, 0, 0])).sum(axis=0) >= least
    if not enough.any():
        raise InputError(f"No sensor is good in two of {listing(named)}. Name the channels alike.")
    info["bads"] = np.array(info.ch_names)[~enough].tolist()
    estimate = replace(
        each[0],
        info=info,
        n_kept=np.nansum(stacked(info, infos, [one.n_kept for one in each]), axis=0).astype(int),
        values=np.where(enough[:, None, None], mean_of_present(values), np.nan),
        strength=np.nansum(stacked(info, infos, [one.strength for one in each]), 0) / len(each),
        errors=None,
        shown=Shown.of_mean([one.shown for one in each]),
        controls=_mean_controls(each, info),
    )
    first, *_ = fits = list(named.values())
    mean = replace(
        first,
        estimate=estimate,
        n_steps=sum(one.n_steps for one in fits),
        left_out=dict(sum((Counter(one.left_out) for one in fits), Counter())),
        method=first.method if len({one.method for one in fits}) == 1 else None,
        nuisance=first.nuisance if all(one.nuisance == first.nuisance for one in fits) else {},
    )
    return mean, values


def _mean_controls(each: Sequence[Estimate], info: mne.Info) -> Controls | None:
    found = [one.controls for one in each if one.controls]
    if len(found) < len(each):
        return None
    fingerprint = np.sum([one.fingerprint for one in found], axis=0)
    mean = Controls(fingerprint / np.linalg.norm(fingerprint).clip(1e-30), found[0].factors, None)
    values = [one.values for one in found if one.values is not None]
    if len(values) < len(each):
        return mean
    together = stacked(info, [one.info for one in each], on_one_grid(values))
    return replace(mean, values=mean_of_present(together))


def average_evokeds(evokeds: Sequence[mne.Evoked]) -> mne.Evoked:
    """The mean at each sensor over the Evokeds in which it is good."""
    return _mean_evoked(evokeds, least=1)[0]


def average_measured(cycles: Sequence[mne.Evoked], cycle: Stimulus) -> mne.Evoked:
    """The mean of the subjects' measured responses to a cycle, with errors across them."""
    mean, values = _mean_evoked(cycles, least=min(2, len(cycles)))
    return mean_cycle(mean, _across_subjects(values[:, :, None]), cycle)


def _mean_evoked(evokeds: Sequence[mne.Evoked], least: int) -> tuple[mne.Evoked, np.ndarray]:
    infos = [evoked.info for evoked in evokeds]
    info = all_sensors(infos)
    values = stacked(info, infos, [evoked.data for evoked in evokeds])
    enough = (~np.isnan(values[:, :, 0])).sum(axis=0) >= least
    info["bads"] = np.array(info.ch_names)[~enough].tolist()
    mean = np.where(enough[:, None], mean_of_present(values), np.nan)
    return as_evoked(mean, info, evokeds[0].comment, len(infos)), values


def _across_subjects(values: np.ndarray) -> Deviations | None:
    """The errors of the mean of (subjects, channels, rows, points)."""
    if len(values) < 2:
        return None
    present = ~np.isnan(values[:, :, 0, 0])
    counts = present.sum(axis=0)
    scale = np.sqrt(np.where(counts > 1, counts * (counts - 1), np.nan))[:, None, None]
    deviations = np.where(present[..., None, None], values - mean_of_present(values), 0) / scale
    return Deviations.of_subjects(deviations.transpose(1, 2, 0, 3), present.T)
