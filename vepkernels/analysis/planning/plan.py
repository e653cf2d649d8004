"""Plan an experiment from a pilot recording."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from math import inf, isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ... import viz
from ...core import signatures as sig
from ...core.checks import MAX_MEMORY, check_positive, generator, whole_number
from ...core.errors import InputError, NoResponseWarning, warn
from ...core.flip_test.p_values import ALPHA
from ...core.flip_test.whiten import binned
from ...core.gathering import gathering
from ...core.model import Model, build_model
from ...core.noise.nuisance import check_nuisance
from ...core.stats.power import MOST_SUBJECTS
from ...core.stats.sizes import Interval
from ...recording.runs import Recording
from ...recording.steps import StepData
from ...stimulus.stimulus import Stimulus
from ..fitting.fit import fit_kernels
from ..fitting.options import checked_runs
from ..kernels.estimate import Estimate
from ..kernels.summary import html_table
from ..selection.candidates import is_auto
from ..selection.cross_validate import choose_model
from ..selection.determined import mutual_slices
from .pilot import LEVEL, Pilot, measure_pilot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MUTUAL, POWER = 0.25, 0.8
OWN_SLICES = ("K1", "K2.1")
_MINUTES = (1, 2, 4, 6, 10, 15, 20, 30, 45, 60)
_BIN_SECONDS = 0.025
_MOST_POWER = 0.999
_LONGEST = 1e6  # minutes, and the largest size


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan:
    """The result of `plan`. Times are minutes of stimulus, and intervals hold 90%.

    Attributes
    ----------
    mutual, power, spread : float
        As they were given.
    minutes : array
        The rows of the table.
    minutes_needed : (value, lower, upper)
        For that power in one person. Infinite where the pilot does not rule out that there is no
        first-order response.
    sensor : str | None
        That with the clearest first-order response, at which the table gives the errors.
    statement : str
        The result and its assumptions, in words.
    """

    mutual: float
    power: float
    spread: float | None
    minutes: np.ndarray
    sensor: str | None
    _pilot: Pilot
    _errors: dict[str, float]  # in the pilot

    @property
    def minutes_needed(self) -> Interval:
        return minutes_needed(self._pilot, self.mutual, self.power)

    def to_data_frame(self) -> pd.DataFrame:
        """One row for each of the ``minutes``.

        ``power``, ``power_lower`` and ``power_upper`` are the chance that the pooled test finds
        the planned response. ``smallest`` is the size that it finds with the power asked for.
        ``error_`` and an input's name is the standard error of its first-order slice, in volts.
        With a ``spread``, ``subjects`` is the number of people for that power.
        """
        pilot = self._pilot
        table = pd.DataFrame({"minutes": self.minutes})
        table[["power", "power_lower", "power_upper"]] = self._powers(self.minutes).T
        energy = pilot.energy.value * pd.Series(pilot.useful(self.minutes))
        table["smallest"] = (pilot.test.energy_for(self.power) / energy) ** 0.5
        for name, error in self._errors.items():
            table[f"error_{name}"] = error * np.sqrt(pilot.minutes / self.minutes)
        if self.spread is not None:
            table["subjects"] = [self._subjects(minutes) for minutes in self.minutes]
        return table

    @property
    def statement(self) -> str:
        pilot, needed = self._pilot, self.minutes_needed
        response = (
            f"a mutual response, {pilot.mutual_slice}, that has the shape and topography of the "
            f"mean first-order B01 slice and {100 * self.mutual:.3g}% of its size"
        )
        if not isfinite(needed.upper):
            return (
                f"A pilot of {rounded(pilot.minutes)} min shows no clear first-order response, so "
                f"it sets no upper limit on the time needed to find {response}."
            )
        text = (
            f"Based on a pilot of {rounded(pilot.minutes)} min, {rounded(needed.value)} min of "
            f"stimulation ({LEVEL:.0%} interval {rounded(needed.lower)} to "
            f"{rounded(needed.upper)}) give the pooled sign-flip test {100 * self.power:.3g}% "
            f"power at the {ALPHA:.0%} level to find, in one person, {response}, assuming that "
            "the noise and the responses stay as in the pilot."
        )
        if self.spread is None:
            return text
        minutes = self.minutes[0] if len(self.minutes) == 1 else needed.value
        count = self._subjects(minutes)
        people = f"{count:.0f}" if isfinite(count) else f"more than {MOST_SUBJECTS:,}"
        return (
            f"{text} If that size varies between people with a standard deviation of "
            f"{100 * self.spread:.3g}% of its mean, {people} subjects of {rounded(minutes)} min "
            "each give at least that power both to Fisher's combination of their tests and to a "
            "two-sided t test of their sizes, measured along each person's first-order response."
        )

    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """The power against the minutes of stimulus, with its interval."""
        needed = self.minutes_needed.value
        marked = [*self.minutes, needed] if isfinite(needed) else self.minutes
        minutes = np.geomspace(min(marked) / 1.5, max(marked) * 1.5, 300)
        title = f"Power to find a mutual slice of {100 * self.mutual:.3g}% of the first-order one"
        powers = self._powers(minutes)
        return viz.plot_power(minutes, powers, LEVEL, (needed, self.power), title, show, axes)

    def _powers(self, minutes: np.ndarray) -> np.ndarray:
        """(3, minutes): the power and its limits."""
        useful = self._pilot.useful(minutes)
        powers = self._pilot.test.at(self.mutual**2 * np.outer(self._pilot.energy, useful))
        return np.where(useful > 0, powers, 0.0)

    def _subjects(self, minutes: float) -> float:
        assert self.spread is not None
        energy = self.mutual**2 * self._pilot.energy.value * self._pilot.useful(minutes)
        return self._pilot.test.subjects(float(energy), self.spread, self.power)

    def __repr__(self) -> str:
        value, lower, upper = map(rounded, self.minutes_needed)
        return (
            f"<Plan | {value} min ({lower} to {upper}) for a power of {self.power:g} at "
            f"mutual={self.mutual:g}>"
        )

    def _repr_html_(self) -> str:
        table = self.to_data_frame().to_html(index=False, float_format="{:.3g}".format)
        return html_table({"Plan": self.statement}) + table


@mne.verbose
def plan(
    inst: Recording | Sequence[Recording],
    stimulus: Stimulus | Sequence[Stimulus],
    *,
    memory: int | str,
    order: int | str | None = None,
    slices: Iterable[Any] | None = None,
    coding: str = "B01",
    mutual: float = MUTUAL,
    minutes: float | Sequence[float] | None = None,
    power: float = POWER,
    spread: float | None = None,
    reject: Mapping[str, float] | None = None,
    reject_share: tuple[float, float] | None = None,
    picks: Any = None,
    drift: int | None = None,
    mains: float | None = None,
    rng: int | np.random.Generator | None = 0,
    verbose: bool | str | None = None,
) -> Plan:
    """Predict from a pilot how long to record, and how many people, to find a mutual response.

    The pilot gives the noise and the first-order response. It need hold no mutual response, and
    need not be long enough for the whole model.

    Parameters
    ----------
    inst, stimulus, memory, order, slices, reject, reject_share, picks, drift, mains
        As in `fit_kernels`: the pilot, and the model that the experiment will be tested with.
        An order of "auto" plans for the mutual slices that the commands then test.
    coding : str
        That of the errors in the table. The power is the same in every binary coding.
    mutual : float
        The size to plan for: a simultaneous mutual slice that is this share of the pilot's mean
        first-order B01 slice, with its shape and topography. Of several pairs of inputs, the
        model's first has it.
    minutes : float | list of float | None
        The times of stimulus to tabulate, with run-up and without pauses. Default: 1 to 60.
    power : float
        The chance of p ≤ 0.05 that is wanted.
    spread : float | None
        The standard deviation of that size between people, as a share of its mean. With it, the
        table has the number of subjects, both for their combined tests and for a t test of size.
    rng : int | numpy.random.Generator | None
        Draws the shifts of the pilot's noise from which the errors are estimated.
    verbose : bool | str | None
        As in MNE.

    Returns
    -------
    Plan

    References
    ----------
    The method is this project's own. The test's statistic is given the distribution of [1]_.

    .. [1] Satterthwaite (1946). An approximate distribution of estimates of variance components.
       Biometrics Bulletin, 2(6), 110-114.

    Examples
    --------
    A simulated pilot. A response of half the size needs four times as long:

    >>> import vepkernels as vk
    >>> stimulus = vk.design_stimulus(2, memory=4, step=0.1, repeats=2)
    >>> wave = [0, 1, 3, 2, 0, -2, -3, -1, 0, 0]
    >>> system = vk.VolterraSystem({((0,), ()): wave, ((), (0,)): wave}, sfreq=100)
    >>> raw = system.record(stimulus, noise=5, rng=0)
    >>> plans = [vk.plan(raw, stimulus, memory=4, order=2, mutual=size) for size in (0.2, 0.1)]
    >>> round(plans[1].minutes_needed.value / plans[0].minutes_needed.value)
    4
    """
    check_aim(mutual, power)
    if spread is not None:
        check_positive("spread", spread, or_zero=True)
    times = _checked_minutes(minutes)
    runs = checked_runs(inst, stimulus, coding)
    if coding == "Volterra":
        raise InputError("A plan is for the interaction test, which needs binary states.")
    terms: dict[str, Any] = check_nuisance(drift, mains)
    reading: dict[str, Any] = {"picks": picks, "reject": reject, "reject_share": reject_share}
    size: dict[str, Any] = {"memory": memory, "order": order}
    size["slices"] = list(slices) if np.iterable(slices) and not isinstance(slices, str) else slices
    if is_auto(memory):
        chosen, _ = choose_model(runs[0], runs[1], **size, coding=coding, **reading, **terms)
        size = size | {"memory": chosen["memory"]} if is_auto(order) else chosen
    model = planned_model(runs[1], **size)
    data = StepData(*runs, memory=model.memory, **reading)
    pilot = measure_pilot(data, model, terms, generator(rng), blind=False)
    if not pilot.energy.lower:
        message = (
            "The pilot shows no clear first-order response, so the plan says little. Check that "
            "the log belongs to this recording and is aligned with it, or record a longer pilot."
        )
        warn(NoResponseWarning(message))
    sensor, errors = _first_order_errors(runs, model, reading | terms | {"coding": coding})
    return Plan(
        mutual=float(mutual),
        power=float(power),
        spread=spread,
        minutes=times,
        sensor=sensor,
        _pilot=pilot,
        _errors=errors,
    )


def planned_model(stimuli: Sequence[Stimulus], memory: int, order: Any, slices: Any) -> Model:
    """The model of the test. Where the data choose the order, it keeps every mutual candidate."""
    names = stimuli[0].names
    if not is_auto(order):
        return build_model(names, memory, order, slices)
    if slices is None:
        slices = [*OWN_SLICES, *chain(*mutual_slices(stimuli, whole_number("memory", memory, 1)))]
    return Model(names, MAX_MEMORY, sig.parse_slices(slices, names)).reduced(memory=memory)


def check_aim(mutual: Any, power: Any) -> None:
    check_positive("mutual", mutual)
    if not 1 / _LONGEST < mutual < _LONGEST:
        raise InputError(f"mutual must be a share, such as 0.25, not {mutual!r}.")
    if not (isinstance(power, Real) and ALPHA < float(power) <= _MOST_POWER):
        raise InputError(
            f"power must be above {ALPHA} and at most {_MOST_POWER}, such as 0.8, not {power!r}."
        )


def minutes_needed(pilot: Pilot, mutual: float, power: float) -> Interval:
    energy = pilot.test.energy_for(power) / mutual**2
    value, upper, lower = (pilot.to_record(energy / rate) if rate else inf for rate in pilot.energy)
    return Interval(value, lower, upper)


def rounded(minutes: float) -> str:
    """To a tenth if it is short: no plan is more exact."""
    return f"{minutes:.1f}" if minutes < 10 else f"{minutes:,.0f}"


def _checked_minutes(minutes: Any) -> np.ndarray:
    if minutes is None:
        return np.array(_MINUTES, float)
    times = list(minutes) if np.iterable(minutes) and not isinstance(minutes, str) else [minutes]
    if not times:
        raise InputError("minutes is empty. Give some, or leave it out.")
    for time in times:
        check_positive("minutes", time)
        if time > _LONGEST:
            raise InputError(f"minutes must be at most {_LONGEST:,.0f}, not {time!r}.")
    return np.array(times, float)


def _first_order_errors(
    runs: Any, model: Model, options: dict[str, Any]
) -> tuple[str | None, dict[str, float]]:
    """The best sensor, and there the RMS standard error of each input's slice (0) in the pilot."""
    terms = {model.names[term[0][0]]: term for term in model.slices if len(term) == 1}
    slices = [sig.to_signature(term, len(model.names)) for term in model.slices[1:]]
    try:
        with gathering():  # its doubts are about the pilot's own kernels, which are not the result
            kernels = fit_kernels(*runs, memory=model.memory, slices=slices, **options, errors=True)
    except InputError as error:
        warn(f"The plan has no errors of the inputs' responses: the pilot is too short. {error}")
        return None, dict.fromkeys(terms, np.nan)
    best = kernels.estimate.picked([_clearest_sensor(kernels.estimate)])
    errors = {name: best.slice(term).spread.standard_error for name, term in terms.items()}
    return best.info.ch_names[0], {name: float(np.mean(e**2) ** 0.5) for name, e in errors.items()}


def _clearest_sensor(estimate: Estimate) -> int:
    """By the changes in the first-order slices, since blinks can make most of their power."""
    estimate = estimate.in_coding("B1m1")
    rows = [row for row, term in enumerate(estimate.model.terms) if len(term) == 1]
    count = int(np.clip(len(rows) * estimate.step / _BIN_SECONDS, 2, len(rows) * estimate.n_points))

    def change(values: np.ndarray) -> np.ndarray:
        """(sensors,) from (sensors, any, kernels, points)."""
        series = binned(np.nan_to_num(values).reshape(*values.shape[:2], -1), count)
        return np.sum(np.diff(series) ** 2, axis=(1, 2))

    noise = change(estimate.deviations.values[:, rows].swapaxes(1, 2))
    return int(np.argmax(change(estimate.values[:, None, rows]) / np.where(noise, noise, np.inf)))
