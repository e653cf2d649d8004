"""Is a waveform there, does it differ between conditions or groups, or follow a covariate?"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
import scipy

from ... import viz
from ...core.checks import check_size, generator, whole_number
from ...core.errors import DoubtWarning, InputError, MutualDoubtWarning, check_choice, listing, warn
from ...core.stats.deviations import Spread
from ..inference.sides import Compared, Sides, conditions_and_levels
from ..inference.significance import ALPHA
from ..kernels.evoked import as_evoked
from ..kernels.summary import html_table
from ..kernels.waveforms import Waveforms
from . import designs
from .comparing import effect_within, narrowed, paired_up, sides_of
from .designs import LEAST_AT_A_SENSOR, Design, Fit
from .pooling import Subjects, by_name, counted_once
from .samples import KINDS, Result, Sample, gather, gather_inputs, unshrunk
from .sensors import neighbours
from .shared_sequence import find_doubt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...viz.clusters import ClusterPanel

FOUND, NOT_DETECTED, CANNOT_TELL = "found", "not detected", "cannot tell"
LEAST_SUBJECTS = 6  # with fewer, no pattern of signs is rare enough for p ≤ 0.05
MOST_PERMUTATIONS = 100_000
_FREEDOM_STEPS = 16  # Welch's degrees of freedom are not whole


class ClusterTest(Compared):
    """The result of `cluster_test`.

    A cluster's p-value says that there is an effect. It does not vouch for the cluster's edges.

    Attributes
    ----------
    p_value : float
        Of the heaviest cluster, corrected over sensors and time; 1 if there is none.
    verdict : "found" | "not detected" | "cannot tell"
        "cannot tell" if p ≤ 0.05 for an effect that may be a bias of the sequence.
    doubt : RuntimeWarning | None
        Why it cannot tell. The same warning was given.
    statistic : mne.Evoked
        t across subjects: Student's, or Welch's between two groups.
    effect : mne.Evoked
        The mean, the mean of first minus second, or the slope per unit of level or covariate.
    correlation : mne.Evoked | None
        Pearson's r with the covariate, if there is one.
    p_values : array, shape (channels, times)
        That of the cluster to which a point belongs; 1 outside any.
    sensors : list of str
        Those in a cluster with p ≤ 0.05, the heaviest first.
    peak : (str, float)
        The sensor and the time, in seconds, of the largest effect in any cluster with p ≤ 0.05,
        or else in the heaviest.
    n_subjects, n_permutations : int
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        covariate: np.ndarray | None,
        n_permutations: int,
        rng: Any,
        sides: Sides | None = None,
    ) -> None:
        """One sample is tested against zero or along the covariate, and two against each other."""
        self.sides = sides
        self._is_trend = sides is not None and sides.levels is not None
        inside = samples[0].tested_times
        self._sizes = [len(sample.names) for sample in samples]
        self.n_subjects, self._step = sum(self._sizes), samples[0].step
        design, info = _design(samples, covariate), samples[0].info.copy()
        info["bads"] = np.array(info.ch_names)[~design.tested].tolist()
        fit = design.fit(design.residuals)
        self._effect = _waveforms("effect", info, self.n_subjects, fit)
        self._means = [_mean_of(sample, info) for sample in samples if len(samples) > 1]
        self.effect, self.correlation = self._effect.evoked(), None
        self.statistic = as_evoked(_by_sensor(fit.t, info), info, "t")
        if covariate is not None:
            r = fit.t / np.sqrt(fit.t**2 + fit.freedom)
            self.correlation = as_evoked(_by_sensor(r, info), info, "r")

        self._clusters, self.n_permutations = _find_clusters(
            design, info, inside, n_permutations, rng
        )
        self.p_values = np.ones(self.statistic.data.shape)
        for points, p_value in self._clusters:
            self.p_values[points] = p_value
        self.p_value = float(self.p_values.min())
        self._size = np.abs(fit.effect.T) / _noise_of_type(fit, info)[:, None]
        weights = np.where(self.p_values <= ALPHA, self._size, 0).sum(axis=1)
        self.sensors = [info.ch_names[row] for row in np.argsort(-weights) if weights[row]]
        # Not the heaviest cluster's: that may be the broad, weak opposite pole of the field.
        tested = design.tested[:, None] & inside
        self.peak = self._peak(np.nonzero((self.p_values <= max(ALPHA, self.p_value)) & tested))
        self.verdict = FOUND if self.p_value <= ALPHA else NOT_DETECTED
        self.doubt: DoubtWarning | None = None
        if self.verdict == FOUND:
            self.doubt = mutual_doubt(samples, covariate)
            if sides and covariate is None:
                self.doubt = self.doubt or sides.doubt(self.peak[0])
        if self.doubt:
            self.verdict = CANNOT_TELL
            warn(self.doubt)

    def to_data_frame(self) -> pd.DataFrame:
        """One row per cluster with p ≤ 0.05, or else the heaviest. Times are in seconds."""
        shown = [one for one in self._clusters if one[1] <= ALPHA] or self._clusters[:1]
        names, times = np.array(self.statistic.ch_names), self.statistic.times
        rows = [
            (
                p_value,
                int(np.sign(self.statistic.data[points][0])),
                times[points[1].min()],
                times[points[1].max()],
                *self._peak(points),
                " ".join(names[np.unique(points[0])]),
            )
            for points, p_value in shown
        ]
        columns = ["p_value", "sign", "start", "stop", "peak_sensor", "peak_time", "sensors"]
        return pd.DataFrame(rows, columns=columns)

    def plot(
        self,
        picks: str | None = None,
        *,
        names: Sequence[str] = ("first", "second"),
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """The effect at one sensor, by default the peak's, beside a map of where the clusters lie.

        Two groups are each drawn with their own band, under their ``names``. ``axes`` is one
        Matplotlib axes for the waveform, or two for the map as well.
        """
        name = picks or self.peak[0]
        title = (
            f"{self._question} at {name}{'' if picks else ', where it is largest'}, with "
            "pointwise 95% bands"
        )
        heading = f"Heaviest cluster: p = {self.p_value:.2g} ({self.n_permutations:,} sign flips)"
        if self.doubt:
            heading += ", but cannot tell it from a bias"
        return viz.plot_clusters({heading: self.panel(name, names)}, title, show, axes)

    def panel(self, sensor: str, names: Sequence[str] = ("first", "second")) -> "ClusterPanel":
        """What `plot` draws, for a figure of several tests on one scale."""
        from ...viz.clusters import ClusterPanel

        info = self.statistic.info
        check_choice("tested sensor", sensor, [n for n in info.ch_names if n not in info["bads"]])
        row = info.ch_names.index(sensor)
        if self._means and len(set(names)) != 2:
            raise InputError(f"names must be two different names, not {names!r}.")
        traces = {
            f"{name} (n = {mean.nave})": mean.trace(row)
            for name, mean in zip(names, self._means, strict=False)
        } or {"": self._effect.trace(row)}
        per = "" if self.correlation is None and not self._is_trend else " per unit"
        return ClusterPanel(self.effect, self.p_values <= ALPHA, row, traces, self._step, per)

    @property
    def _question(self) -> str:
        if self._means:
            return "Groups of {} and {} subjects".format(*self._sizes)
        what = "Slope on the level in" if self._is_trend else "Mean of"
        if self.correlation is not None:
            what = "Slope on the covariate in"
        return f"{what} {self.n_subjects} subjects"

    def _peak(self, points: tuple[np.ndarray, ...]) -> tuple[str, float]:
        at = np.argmax(self._size[points])
        return self.statistic.ch_names[points[0][at]], float(self.statistic.times[points[1][at]])

    def __repr__(self) -> str:
        where = f"at {listing(self.sensors, most=4)}" if self.sensors else "no cluster reaches 0.05"
        if self.doubt:
            where += "; cannot tell it from a bias"
        sizes = " against ".join(map(str, self._sizes))
        return f"<ClusterTest | {sizes} subjects, p = {self.p_value:.2g}; {where}>"

    def _repr_html_(self) -> str:
        facts = {
            "Tested": self._question,
            "Heaviest cluster": f"p = {self.p_value:.2g}, corrected over sensors and time",
            "Verdict": f"cannot tell, because {self.doubt.cause}" if self.doubt else self.verdict,
            "Sensors in clusters with p ≤ 0.05": listing(self.sensors) or "none",
            "Sign flips": f"{self.n_permutations:,}",
        }
        return html_table(facts)


def cluster_test(
    first: Subjects[Result] | Sequence[Subjects[Result]],
    second: Subjects[Result] | None = None,
    group: str = "mutual",
    *,
    signature: Any = None,
    levels: Sequence[float] | None = None,
    inputs: tuple[str, str] | None = None,
    picks: Any = None,
    window: tuple[float, float] | None = None,
    paired: bool = True,
    covariate: Mapping[str, float] | Sequence[float] | None = None,
    n_permutations: int = 1024,
    rng: int | np.random.Generator | None = None,
) -> ClusterTest:
    """A two-sided cluster test across subjects, through ``mne.stats``.

    Points with a two-sided p below 0.05 form clusters [1]_ over time and neighbouring sensors of
    one type (over time alone where there are no positions). Each sensor uses the subjects in whom
    it is good. Subjects are brought to the lowest sampling rate among them.

    Parameters
    ----------
    first : dict | list
        Each subject's Reconstruction of one stimulus, Kernels, or Evoked that starts at time 0.
        Alone, it is tested against zero.
    second : dict | list | None
        The same in another condition, or in another group of people. The effect is first minus
        second.
    group : str
        The group of a Reconstruction to test.
    signature : signature | None
        The slice of Kernels to test.
    levels, inputs, picks, window
        As in `contrast`. With ``levels``, ``first`` lists the subjects' results for each
        condition, and each subject's slope is tested.
    paired : bool
        Whether ``second`` holds the same subjects. If not, the groups are compared by Welch's t,
        and may differ in size and in noise.
    covariate : dict | list | None
        A number for each subject, such as their age. The test is then of its correlation with
        ``first``, or with the paired difference.
    n_permutations : int
        At most, up to 100,000; where there are fewer patterns of signs, all are used.
    rng : int | numpy.random.Generator | None

    Returns
    -------
    ClusterTest

    Notes
    -----
    The null distribution comes from flipping the signs of subjects. For two groups and for a
    covariate they are flipped about their common mean, which, unlike shuffling them, does not take
    a difference in noise for an effect. Weighing that mean by each group's precision is this
    project's own. The test needs six subjects, and three in each group.

    Subjects who saw one sequence share a bias in their mutual kernels. A mutual waveform of theirs
    is claimed only if it exceeds the controls that `fit_kernels` keeps. Otherwise the verdict is
    "cannot tell", with a warning. Evokeds carry no controls, so give Reconstructions or Kernels.

    Regularization shrinks noisy subjects more. So give regularized results with their errors:
    differences and covariates are then tested on the least squares that those hold.

    References
    ----------
    .. [1] Maris & Oostenveld (2007). Nonparametric statistical testing of EEG- and MEG-data.
       Journal of Neuroscience Methods, 164, 177-190.

    Examples
    --------
    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(["left", "right"], memory=2, step=0.1, repeats=4)
    >>> system = vk.LNSystem([[0.5, 0.3, 0.2]] * 2, k=0.5, sfreq=100)
    >>> def person(gain, seed):
    ...     raw = system.record(stimulus, gain=[gain], noise=0.05, rng=seed)
    ...     return vk.fit_kernels(raw, stimulus, memory=2)
    >>> controls = [person(1.0, seed) for seed in range(5)]
    >>> patients = [person(0.5, seed) for seed in range(5, 9)]
    >>> test = vk.cluster_test(controls, patients, signature={"left": (0,)}, paired=False)
    >>> test.p_value < 0.05
    True
    """
    if not isinstance(paired, bool | np.bool_):
        raise InputError(f"paired must be True or False, not {paired!r}.")
    if not paired and (second is None or covariate is not None):
        raise InputError("paired=False compares two groups. Give second, and no covariate.")
    given, numbered = [first] if second is None else [first, second], None
    if levels is not None:
        given, numbered = conditions_and_levels(first, second, levels)
    if inputs is not None and (len(given) > 1 or signature is not None):
        raise InputError(
            "inputs are compared in one condition. Give first alone, and no signature."
        )
    sides = [by_name(side, KINDS) for side in given]
    shared = set.intersection(*map(set, sides))
    if paired and (unpaired := set().union(*sides) - shared):
        every = "both conditions, or in neither" if len(sides) == 2 else "every condition"
        raise InputError(
            f"{listing(sorted(map(str, unpaired)))} must be in {every}. "
            "To compare two groups of people, give paired=False."
        )
    _check_sizes([len(side) for side in (sides[:1] if paired else sides)])
    numbers = None if covariate is None else _numbers(covariate, list(sides[0]))
    if len(sides) > 1 or covariate is not None or inputs is not None:
        sides = [{name: unshrunk(one) for name, one in side.items()} for side in sides]
    samples = gather(sides, group, signature) if inputs is None else gather_inputs(sides[0], inputs)
    if paired:
        samples = paired_up(samples)
        kept = counted_once(samples[0].names, effect_within(samples, numbered).values)
        samples = [one.of(list(compress(one.names, kept))) for one in samples]
        numbers = None if numbers is None else numbers[kept]
    else:
        samples = _apart(*samples)
    samples = [narrowed(one, picks, window) for one in samples]
    tested = [effect_within(samples, numbered)] if paired else samples
    compared = sides_of(samples, numbered, is_paired=paired, is_picked=picks is not None)
    return ClusterTest(tested, numbers, n_permutations, rng, compared)


def mutual_doubt(
    samples: Sequence[Sample], covariate: np.ndarray | None = None
) -> MutualDoubtWarning | None:
    """Why an effect may be a bias of the subjects' sequence; None if it is not, or not mutual."""

    def fit(values: list[np.ndarray]) -> Fit:
        pairs = zip(samples, values, strict=True)
        design = _design([replace(sample, values=own) for sample, own in pairs], covariate)
        return design.fit(design.residuals)

    controls = [sample.controls for sample in samples if sample.controls]
    return find_doubt(controls, fit) if controls else None


def _apart(first: Sample, second: Sample) -> list[Sample]:
    names = [f"{n} of the first group" for n in first.names]
    names += [f"{n} of the second group" for n in second.names]
    kept = counted_once(names, np.concatenate([first.values, second.values]))
    parts = zip((first, second), np.split(kept, [len(first.names)]), strict=True)
    return [sample.of(list(compress(sample.names, own))) for sample, own in parts]


def _numbers(covariate: Any, names: list[str]) -> np.ndarray:
    # A table's column goes by its labels, unless these are only the numbers of its rows.
    if isinstance(covariate, pd.Series) and not isinstance(covariate.index, pd.RangeIndex):
        covariate = covariate.to_dict()
    if isinstance(covariate, Mapping):
        covariate = [covariate.get(name, np.nan) for name in names]
    try:
        numbers = np.array(covariate, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (len(names),):
        raise InputError(f"covariate must hold one number for each of the {len(names)} subjects.")
    if lacking := list(compress(names, ~np.isfinite(numbers))):
        raise InputError(f"covariate has no number for {listing(lacking)}. Leave those out.")
    return numbers


def _check_sizes(sizes: Sequence[int]) -> None:
    if len(sizes) > 1 and min(sizes) < LEAST_AT_A_SENSOR:
        raise InputError(
            f"A group of {min(sizes)} is too small to tell its noise. The test needs "
            f"{LEAST_AT_A_SENSOR} subjects in each."
        )
    if sum(sizes) < LEAST_SUBJECTS:
        raise InputError(
            f"With {sum(sizes)} subjects the p-value cannot reach 0.05. The test needs "
            f"{LEAST_SUBJECTS}."
        )


def _design(samples: Sequence[Sample], covariate: np.ndarray | None) -> Design:
    _check_sizes([len(sample.names) for sample in samples])
    n_values = sum(sample.values.size for sample in samples)
    check_size(8 * n_values, "The cluster test", "Test a shorter stimulus, or fewer sensors.")
    values = np.concatenate([sample.values for sample in samples]).transpose(0, 2, 1)
    if len(samples) > 1:
        design = designs.between_groups(values, len(samples[0].names))
    elif covariate is None:
        design = designs.against_zero(values)
    elif np.ptp(covariate) == 0:
        raise InputError("The covariate is the same in every subject. Give one that varies.")
    else:
        design = designs.along_covariate(values, covariate)
    if not design.tested.any():
        raise InputError("No sensor is good in enough of the subjects. Name the channels alike.")
    return design


def _find_clusters(
    design: Design, info: mne.Info, inside: np.ndarray, n_permutations: int, rng: Any
) -> tuple[list[tuple[tuple[np.ndarray, ...], float]], int]:
    """Each cluster's (rows, samples) and p-value, the heaviest first, and the number of flips."""
    if whole_number("n_permutations", n_permutations, 1) > MOST_PERMUTATIONS:
        raise InputError(f"n_permutations may be {MOST_PERMUTATIONS:,} at most. Ask for fewer.")
    rng, shape = generator(rng), design.residuals.shape
    # Each point has its own degrees of freedom, and so its own threshold.
    freedoms = 1 + np.arange(_FREEDOM_STEPS * shape[0]) / _FREEDOM_STEPS
    critical = scipy.special.stdtrit(freedoms, 1 - ALPHA / 2)

    def t_over_critical(flipped: np.ndarray) -> np.ndarray:
        fit = design.fit(flipped.reshape(shape))
        scaled = fit.t / critical[np.rint(_FREEDOM_STEPS * (fit.freedom - 1)).astype(int)]
        return (scaled * inside[:, None]).ravel()

    if (np.abs(t_over_critical(design.residuals)) <= 1).all():  # MNE would warn, with no p-value
        return [], min(n_permutations, 2 ** (shape[0] - 1))
    scaled, clusters, p_values, null = mne.stats.spatio_temporal_cluster_1samp_test(
        design.residuals,
        threshold=1.0,
        n_permutations=n_permutations,
        stat_fun=t_over_critical,
        adjacency=neighbours(info),
        buffer_size=None,
        rng=rng,
        verbose="error",
    )
    masses = np.array([abs(scaled[cluster].sum()) for cluster in clusters])
    return [(clusters[at][::-1], p_values[at]) for at in np.argsort(-masses)], len(null)


def _by_sensor(values: np.ndarray, info: mne.Info) -> np.ndarray:
    """(channels, times), NaN at the sensors that were not tested."""
    return np.where(np.isin(info.ch_names, info["bads"]), np.nan, values).T


def _waveforms(name: str, info: mne.Info, n_subjects: int, fit: Fit) -> Waveforms:
    effect, error, freedom = (_by_sensor(part, info)[:, None] for part in np.broadcast_arrays(*fit))
    return Waveforms(name, info, n_subjects, effect, partial(Spread, error, freedom))


def _mean_of(sample: Sample, info: mne.Info) -> Waveforms:
    design = designs.against_zero(sample.values.transpose(0, 2, 1))
    return _waveforms("mean", info, len(sample.names), design.fit(design.residuals))


def _noise_of_type(fit: Fit, info: mne.Info) -> np.ndarray:
    """(channels,) a yardstick for each type, since volts and teslas cannot be ranked."""
    power = pd.Series(np.mean(fit.error**2, axis=0)).groupby(info.get_channel_types())
    return np.sqrt(power.transform("mean").replace(0, 1).to_numpy())
