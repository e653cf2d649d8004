"""What a pilot recording tells of the evidence that a mutual response would give.

The pilot is filtered as the pooled test filters it, and reduced to one series: its values in the
topography of the self responses. That series gives the first-order slice, and what the slice
leaves gives the noise. Series are (steps, points).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...core import signatures as sig
from ...core.checks import check_size
from ...core.errors import InputError, listing
from ...core.flip_test import whiten
from ...core.flip_test.p_values import LEAST_BLOCKS
from ...core.flip_test.residualize import FlipDesign, Residualizer, null_model
from ...core.flip_test.statistics import kernel_weights
from ...core.model import Model
from ...core.noise import spatial
from ...core.noise.nuisance import Nuisance, Projection
from ...core.stats.power import PooledPower
from ...core.stats.sizes import Interval
from ...core.timeline import Timeline, members
from ...recording.steps import StepData
from ..blocks import shortest_block
from ..fitting.regression import Regression
from ..inference.flipping import flip_blocks
from ..inference.response import spatial_components

LEVEL = 0.9  # of the intervals
_COMPONENTS = 48
_DRAWS = 256
_VALUES_AT_ONCE = 2**21
_STEPS_PER_KERNEL = 2
_MOST_KERNELS = 600  # of a larger model, the B01 slices are too noisy in any pilot
_MOST_ERROR = 0.25  # of the slice's energy, for a larger model to be preferred
_MOST_SPENT, _MANY_STEPS = 0.25, 4096  # the null model takes at most this share, and is then whole
# A standard deviation of the log energy: the noise changes, and the test is only approximated.
_UNFORESEEN = 0.25


@dataclass(frozen=True)
class Pilot:
    """What `measure_pilot` found.

    Attributes
    ----------
    minutes : of stimulus, with the steps that could not be used
    least_minutes : below which the model cannot be fitted, or the test not be run
    spent_minutes : what the test loses to the self kernels that it takes out
    energy : per useful minute, of a mutual slice as large as the mean first-order one
    mutual_slice : the name of that slice
    """

    minutes: float
    least_minutes: float
    spent_minutes: float
    energy: Interval
    test: PooledPower
    mutual_slice: str

    def useful(self, minutes: np.ndarray | float) -> np.ndarray:
        """The minutes that are left as evidence, of a recording of so many."""
        left = minutes - np.minimum(self.spent_minutes, _MOST_SPENT * minutes)
        return np.where(minutes >= self.least_minutes, left, 0.0)

    def to_record(self, useful: float) -> float:
        """The inverse of `useful`."""
        return max(min(useful + self.spent_minutes, useful / (1 - _MOST_SPENT)), self.least_minutes)


def measure_pilot(
    data: StepData, model: Model, terms: dict[str, Any], rng: np.random.Generator, blind: bool
) -> Pilot:
    """``terms`` are ``drift`` and ``mains``. If ``blind``, the mutual kernels have no say.

    The slice is then each input's mean over the states of the others, and not that at their rest.
    """
    planned = _simultaneous_slice(model)
    model = model.closed()
    mutual = Model(model.names, model.memory, filter(sig.is_mutual, model.slices))
    models = _growing_models(model)
    if len(data) < _STEPS_PER_KERNEL * models[0].n_kernels:
        raise InputError(
            f"The pilot has {len(data):,} usable steps, and a plan for this model needs "
            f"{_STEPS_PER_KERNEL * models[0].n_kernels:,}. Record more, or shorten the memory."
        )
    n_bins = whiten.n_bins(data.n_points, data.step)
    check_size(
        len(data) * (mutual.n_kernels + 3 * data.info["nchan"] * n_bins),
        f"A plan for {mutual.n_kernels:,} mutual kernels from {len(data):,} steps",
        "Lower the memory or the order, or give a shorter pilot.",
    )
    blocks, _ = flip_blocks(data, model.memory)
    nuisance = Nuisance.of(data.trial, data.onsets, data.step, **terms, blocks=blocks)
    values, kept = spatial_components(data, nuisance, n_bins, _COMPONENTS)
    smallest = Regression(data, models[0], "B01", kept, nuisance)
    null = null_model(model, len(data))
    design = FlipDesign(
        smallest.timeline, null, mutual, data.trial[kept], blocks[kept], nuisance.take(kept)
    )
    series = _in_self_topography(smallest, values, blocks[kept])
    scoring = _Scoring(design, planned, data.step)
    best = _SliceEnergy(smallest, series, scoring, rng, blind)
    for larger in models[1:]:
        if larger.n_kernels > min(_MOST_KERNELS, len(series) / _STEPS_PER_KERNEL):
            break
        try:
            regression = Regression(data, larger, "B01", kept, nuisance)
        except InputError:  # the pilot does not determine it
            break
        other = _SliceEnergy(regression, series, scoring, rng, blind)
        if other.error > _MOST_ERROR * best.energy:
            break
        best = other
    n_shown = len(data) + data.left_out.total() - data.left_out["outside the recording"]
    minutes = n_shown * data.step / 60
    least_steps = max(model.n_kernels, LEAST_BLOCKS * shortest_block(data, model.memory))
    n_whole = null_model(model, _MANY_STEPS).n_kernels
    return Pilot(
        minutes=minutes,
        least_minutes=minutes * least_steps / len(series),
        spent_minutes=minutes * scoring.lost * max(1, n_whole / null.n_kernels),
        energy=Interval(*(limit / minutes for limit in best.interval())),
        test=_pooled_power(best, scoring, rng),
        mutual_slice=sig.label(planned, model.names),
    )


def _simultaneous_slice(model: Model) -> sig.Term:
    for term in model.slices:
        if len(term) == 2 and sig.is_mutual(term) and not sig.span(term):
            return term
    raise InputError(
        f"The model of {listing(model.names)} has no simultaneous mutual slice to plan for. It "
        "needs two or more inputs, and order=2 or more or a slice with delay 0 of two inputs."
    )


def _growing_models(model: Model) -> list[Model]:
    """Pairs of neighbouring steps, and then each order in turn.

    A B01 slice holds the noise of every kernel that contains it. A short pilot therefore measures
    it far better in a part of the model.
    """
    near = (term for term in model.slices if len(term) <= 2 and sig.span(term) <= 1)
    models = [Model(model.names, model.memory, near)]
    for order in range(2, model.order + 1):
        larger = model.reduced(order=order)
        if larger.n_kernels > models[-1].n_kernels:
            models.append(larger)
    return models


def _in_self_topography(
    regression: Regression, values: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """The series of values (steps, components, points), once they are white.

    Each block is seen through the topography that the other blocks give. One that was learnt from
    the block itself would find a response in noise alone.
    """
    step, model = regression.data.step, regression.model
    follows = np.diff(regression.places, prepend=-2) == 1
    noise = _residuals(regression, values.astype(float))
    # Least squares on these values is close to the test's, which weighs each step by its noise.
    weights = whiten.step_gains(noise)[:, None, None] ** 2
    values = (values + noise * (weights / weights.mean() - 1)).astype(np.float32)
    noise = _residuals(regression, values.astype(float))
    white = whiten.Whitening(noise, follows, step).filtered(values, follows)
    rows = [row for row, term in enumerate(model.terms) if term and not sig.is_mutual(term)]
    columns = regression.timeline.s_matrix(model, "B1m1", dtype=np.float32)[:, rows]
    columns -= columns.mean(axis=0)
    columns *= np.sqrt(kernel_weights([model.terms[row] for row in rows], step))
    moments = np.tensordot(columns, white, (0, 0))
    overall = _strongest(moments)
    series = np.empty(white.shape[::2])
    for steps in members(blocks):
        topography = _strongest(moments - np.tensordot(columns[steps], white[steps], (0, 0)))
        series[steps] = np.copysign(1, topography @ overall) * topography @ white[steps]
    return series


def _strongest(moments: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(spatial.products(moments))[1][:, -1]


def _solved(regression: Regression, values: np.ndarray) -> np.ndarray:
    return regression.solve(values, np.ones(values.shape[:2], bool))


def _residuals(regression: Regression, values: np.ndarray) -> np.ndarray:
    residuals = values.copy()
    regression.subtract(_solved(regression, values), residuals, np.ones(values.shape[:2], bool))
    return residuals


def _noise(regression: Regression, series: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """The mean of the residuals, which are too small, and of held-out ones, which are too large.

    A fit takes most from the very noise that resembles a response, if the stimulus repeats or is
    not white. So no single factor can put that back.
    """
    others = blocks[:, None] != np.unique(blocks)
    kernels = regression.solve(series[:, None] * others[..., None].astype(float), others)
    whole = _solved(regression, series[:, None])
    noise = series[:, None].astype(float)
    for without, steps in zip(kernels, ~others.T, strict=True):
        mean = whole if np.isnan(without).any() else (whole + without) / 2
        noise[steps] -= regression.predict(mean, steps)
    if regression.nuisance:
        regression.nuisance.clear(noise, np.ones(noise.shape[:2], bool))
    return noise[:, 0]


def _noise_draws(noise: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Batches (steps, draws, points) of a series that was shifted in time, round its end."""
    size = int(np.clip(_VALUES_AT_ONCE // noise.size, 1, _DRAWS))
    for start in range(0, _DRAWS, size):
        shifts = rng.integers(noise.size, size=min(size, _DRAWS - start))
        yield np.stack([np.roll(noise, shift) for shift in shifts], axis=1)


class _Scoring:
    """The weighted scores of the tested kernels, from noise and from the planned response.

    Attributes
    ----------
    lost : the share of the planned slice's columns that the test takes for self responses
    """

    def __init__(self, design: FlipDesign, planned: sig.Term, step: float) -> None:
        self.blocks = design.blocks
        columns = design.tested
        lengths = np.linalg.norm(columns, axis=1).clip(1)
        weights = np.sqrt(kernel_weights(design.terms, step)) / lengths
        self._columns = columns * weights[:, None].astype(np.float32)
        rows = [row for row, term in enumerate(design.terms) if sig.primary(term) == planned]
        # The test's columns multiply 1 - 2x, so a product of two states is a quarter of one.
        self._of_slice = self._columns @ columns[rows].T / 4
        whole = Projection(design.nuisance.columns).cleared(columns[rows].T)
        left, _ = Residualizer(design, np.ones(len(whole), bool)).split(whole[..., None])
        self.lost = float(1 - np.sum(left**2) / np.sum(whole**2))

    def of_noise(self, noise: np.ndarray) -> np.ndarray:
        """(draws, kernels, points) from (steps, draws, points)."""
        return np.tensordot(self._columns, noise.astype(np.float32), 1).swapaxes(0, 1)

    def of_slice(self, waveform: np.ndarray) -> np.ndarray:
        """(..., kernels, points) from a B01 slice (..., memory, points)."""
        return self._of_slice @ waveform


class _SliceEnergy:
    """The energy of the mean first-order B01 slice, were it the mutual one, less that of its noise.

    Attributes
    ----------
    scores : (kernels, points) of the slice, noise included
    noise : the series that `_noise` gives
    """

    def __init__(
        self,
        regression: Regression,
        series: np.ndarray,
        scoring: _Scoring,
        rng: np.random.Generator,
        blind: bool,
    ) -> None:
        model = regression.model
        weights = _mean_slice_weights(model, regression.timeline, blind)

        def scores_of(values: np.ndarray) -> np.ndarray:
            return scoring.of_slice(weights @ _solved(regression, values))

        self.scores = scores_of(series[:, None])[0]
        self.noise = _noise(regression, series, scoring.blocks)
        errors = np.concatenate([scores_of(draws) for draws in _noise_draws(self.noise, rng)])
        powers = np.sum(errors**2, axis=(1, 2))
        measured = np.sum(self.scores**2)
        self.energy = max(float(measured - powers.mean()), 0.0)
        # The estimate has the variance E × growth + var|e|², as Q has in `PooledPower`.
        self._floor = powers.var()
        self._growth = 4 * np.var(np.sum(errors * self.scores, axis=(1, 2))) / measured

    @property
    def error(self) -> float:
        return float(np.sqrt(self._floor + self._growth * self.energy))

    def interval(self) -> Interval:
        """Every energy that the estimate does not reject, widened for what no pilot can show."""
        squared = special.ndtri(0.5 + LEVEL / 2) ** 2
        slack = squared * self._growth / 2
        half = np.sqrt(slack**2 + 2 * slack * self.energy + squared * self._floor)
        change = np.expm1(np.sqrt(squared) * _UNFORESEEN)
        below = np.hypot(half - slack, self.energy * change / (1 + change))
        above = np.hypot(half + slack, self.energy * change)
        return Interval(self.energy, max(float(self.energy - below), 0.0), self.energy + above)


def _mean_slice_weights(model: Model, timeline: Timeline, blind: bool) -> np.ndarray:
    """(memory, kernels): from the B01 kernels to the inputs' mean first-order slice."""
    chance_on = timeline.values[:, timeline.places].mean(axis=1)
    weights = np.zeros((model.memory, model.n_kernels))
    for row, term in enumerate(model.terms):
        for index, delay in term:
            others = [other for other, _ in term if other != index]
            if len(term) == 1 or (blind and len(others) == len(term) - 1):
                weights[delay, row] += np.prod(chance_on[others])
    return weights / sum(len(term) == 1 for term in model.slices)


def _pooled_power(found: _SliceEnergy, scoring: _Scoring, rng: np.random.Generator) -> PooledPower:
    powers, along = [], []
    for draws in _noise_draws(found.noise, rng):
        scores = scoring.of_noise(draws).astype(float)
        powers.extend(np.sum(scores**2, axis=(1, 2)))
        along.extend(np.sum(scores * found.scores, axis=(1, 2)))
    growth = 4 * np.var(along) / np.sum(found.scores**2)
    return PooledPower(float(np.mean(powers)), float(np.var(powers)), float(growth))
