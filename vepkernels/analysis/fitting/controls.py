"""The controls of a fit's mutual kernels.

What the model leaves out lands on mutual kernels by the chance of the sequence. Subjects who saw
one sequence share that bias, so no test across them can take it for noise. The controls show how
large it is likely to be. docs/methods.md has the equations.
"""

from collections.abc import Iterator
from itertools import combinations
from math import ceil

import numpy as np
from scipy import linalg

from ...core import signatures as sig
from ...core.coding import BINARY_CODINGS
from ...core.flip_test.whiten import binned
from ...core.model import Model
from ...core.solvers.base import cholesky
from ...recording.steps import Piece, StepData
from ..aliasing import Collisions
from ..blocks import usable_steps
from ..kernels.controls import FIRST_DECOY, MIRRORS, N_DECOYS, REAL, UNLIKE, Controls
from .regression import Regression

_BINS = 16  # of a step
_START_SECONDS = 2.0  # of each trial, which may hold a response to its start
_MOST_START_STEPS = 128
_MOST_PRODUCTS = 2 * 10**10  # about a second
_MOST_VALUES = 2**24
_LEAST_LEFT = 0.1  # of a decoy's power, outside the model
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly
_MOST_SHIFTS = 60

_PRINTED_KERNELS = 16
_PRINTED_STEPS = 4096
_PRINTED_DELAYS = range(-32, 48)
_PRINTED_PAIRS = 12  # pairs of delays below this


class ControlFit:
    """Gathers the responses while a regression is fitted, so that they are read only once.

    ``lead`` is how many steps of the memory lie ahead. The model must have a mutual slice.
    """

    def __init__(self, regression: Regression, lead: int) -> None:
        self.regression = regression
        self.lead = lead
        data, model = regression.data, regression.model
        self.model = _second_order(model)
        self.tested = np.flatnonzero((self.model.groups == "mutual") & (self.model.shifts >= lead))

        shape = (len(data), data.info["nchan"], min(_BINS, data.n_points))
        n_values = len(data) * (shape[1] * shape[2] + self.model.n_kernels)
        n_products = n_values * (model.n_kernels + (FIRST_DECOY + N_DECOYS) * len(self.tested))
        self.is_affordable = n_values <= _MOST_VALUES and n_products <= _MOST_PRODUCTS
        self.responses = np.empty(shape if self.is_affordable else (0, 0, 0))
        self.keep = np.empty(self.responses.shape[:2], bool)

    def add(self, channels: slice, piece: Piece) -> None:
        if self.is_affordable:
            self.responses[piece.steps, channels] = binned(piece.values, self.responses.shape[2])
            self.keep[piece.steps, channels] = piece.keep

    def of(self, kernels: np.ndarray) -> Controls:
        """From the least-squares kernels (channels, kernels, points), once all pieces are added."""
        terms = [self.model.terms[at] for at in self.tested]
        factors = np.array([sig.shifted(term, -self.lead) for term in terms]).reshape(-1, 4)
        fingerprint = _fingerprint(self.regression.data, terms[:_PRINTED_KERNELS])
        if not self.is_affordable:
            return Controls(fingerprint, factors, None)
        if self.regression.nuisance or not self.keep.all():
            # This takes the drift out, and lets the fit stand in for a step that a sensor lost.
            coarse = binned(np.nan_to_num(kernels), self.responses.shape[2])
            self.regression.subtract(coarse, self.responses, self.keep)
            self.responses += self.regression.predict(coarse)
        values = _control_kernels(self.regression, self.responses, self.model, self.tested)
        if values is not None:
            share_kept = self.keep.sum(axis=0).clip(1) / len(self.keep)
            values[:, MIRRORS:] /= share_kept[:, None, None, None]
            values[np.isnan(kernels[:, 0, 0])] = np.nan
        return Controls(fingerprint, factors, values)


def _second_order(model: Model) -> Model:
    """Without the mutual slices of higher order, which would leave no residual to show a bias."""
    if model.is_closed:
        slices = [term for term in model.slices if len(term) <= 2 or not sig.is_mutual(term)]
    else:
        parts = (part for term in model.slices for n in (1, 2) for part in combinations(term, n))
        slices = list(map(sig.primary, parts))
    return Model(model.names, model.memory, slices)


def _control_kernels(
    regression: Regression, responses: np.ndarray, model: Model, tested: np.ndarray
) -> np.ndarray | None:
    """(channels, sets, kernels, bins), or None if the model is not determined beside the starts.

    The responses R (steps, channels, bins) are overwritten.
    With S the model's columns (steps, kernels) and the starts, W = (S'S)^-1 S' and E = R - S W R:

    real      W R
    mirrors   M E, where M holds the mirror of each self term that equals a tested column
    unlike    (W_a - W_b) R / √2, for the fitted kernels of both inputs next to such a term
    decoys    W E, with E moved along each trial by another share of its length each time

    A kernel that no self term equals has a further decoy in place of the mirrors and the unlike.
    """
    data = regression.data
    coding = "B1m1" if regression.coding in BINARY_CODINGS else regression.coding
    # The starts span a constant, so they stand in for the bias.
    columns = np.hstack([data.timeline.s_matrix(model, coding)[:, 1:], _trial_starts(data)])
    factor, rank = cholesky(np.asfortranarray(columns.T @ columns))
    if rank < columns.shape[1] or len(data) < 2 * rank:
        return None
    basis = linalg.solve_triangular(factor, columns.T, lower=True)  # orthonormal rows
    all_weights = linalg.solve_triangular(factor, basis, lower=True, trans="T")
    weights = all_weights[tested - 1]
    terms = [model.terms[at] for at in tested]
    collisions = Collisions(data, model) if coding == "B1m1" else None
    power = np.sum(weights**2)

    flat = responses.reshape(len(data), -1)
    sets = np.empty((FIRST_DECOY + N_DECOYS, len(tested), flat.shape[1]), np.float32)
    sets[REAL] = weights @ flat
    unlike = {
        row: (all_weights[own - 1] - all_weights[other - 1]) @ flat / np.sqrt(2)
        for row, own, other in (_last_fitted(collisions, terms) if collisions else ())
    }
    flat -= basis.T @ (basis @ flat)
    residuals = flat.astype(np.float32)
    number = MIRRORS
    for moved in _moved_along_trials(data, weights):
        if number == MIRRORS and collisions:
            _put_mirrors(moved, collisions, terms)
        # The fit has taken its part of these weights, so they are given the real ones' noise.
        power_left = np.sum(moved**2) - np.sum((moved @ basis.T) ** 2)
        if power_left < _LEAST_LEFT * power:  # moved by a period of the stimulus, or nearly
            continue
        sets[number] = np.sqrt(power / power_left) * (moved.astype(np.float32) @ residuals)
        number += 1
        if number == len(sets):
            break
    else:
        return None
    for row, difference in unlike.items():
        sets[UNLIKE, row] = difference
    return sets.reshape(*sets.shape[:2], *responses.shape[1:]).transpose(2, 0, 1, 3)


def _trial_starts(data: StepData) -> np.ndarray:
    """A column for each of the first steps of a trial, and one for all the later steps."""
    usual_length = np.median(np.bincount(data.trial)[np.unique(data.trial)])
    n_steps = min(ceil(_START_SECONDS / data.step), _MOST_START_STEPS, int(usual_length / 3))
    _, column = np.unique(data.step_in_trial.clip(max=n_steps), return_inverse=True)
    return np.eye(column.max() + 1)[column]


def _moved_along_trials(data: StepData, weights: np.ndarray) -> Iterator[np.ndarray]:
    """Weights (kernels, steps), turned round each trial by one share of its length after another.

    It depends on the trial alone, so it is the same in subjects who lost other steps or trials.
    """
    lengths = np.concatenate([one.schedule.trial_lengths for one in data.stimuli])
    firsts = (np.cumsum(lengths) - lengths)[data.trial]
    length = lengths[data.trial]
    whole = np.zeros((len(weights), lengths.sum()))
    whole[:, firsts + data.step_in_trial] = weights
    for number in range(1, _MOST_SHIFTS + 1):
        shift = np.rint(number * _GOLDEN % 1 * length).astype(int)
        yield whole[:, firsts + (data.step_in_trial + shift) % length]


def _put_mirrors(weights: np.ndarray, collisions: Collisions, terms: list[sig.Term]) -> None:
    """Replace, in place, the weights of each kernel that has mirrors by theirs."""
    mirrors = collisions.mirrors()
    for row, term in enumerate(terms):
        found = mirrors.columns[[twin == term for twin in mirrors.stand_for]]
        if found.any():
            weights[row] = found[0] / np.count_nonzero(found[0])


def _last_fitted(collisions: Collisions, terms: list[sig.Term]) -> Iterator[tuple[int, int, int]]:
    """For the self terms that end past the memory and equal one of the ``terms``.

    Yields that term's position, and those of both inputs' fitted kernels that end with the
    memory instead. Where these two differ, one input's mirror cannot speak for the other input.
    """
    model = collisions.model
    position = {term: at for at, term in enumerate(model.terms)}
    for own, mutual in collisions.pairs:
        *earlier, last = (delay for _, delay in own)
        if last < model.memory or mutual not in terms:
            continue
        delays = (*earlier, model.memory - 1)
        twins = [tuple((index, delay) for delay in delays) for index in sig.inputs_of(mutual)]
        if all(twin in position for twin in twins):
            yield terms.index(mutual), position[twins[0]], position[twins[1]]


def _fingerprint(data: StepData, terms: list[sig.Term]) -> np.ndarray:
    """The products of some mutual columns with omitted self terms and with the starts of trials.

    It has a length of 1. Two stimuli whose fingerprints agree give the same bias, even if their
    trials come in another order or start elsewhere in the sequence.
    """
    states = np.concatenate([one.states for one in data.stimuli])
    steps = usable_steps(data)[:_PRINTED_STEPS]
    step_in_trial = data.step_in_trial[:_PRINTED_STEPS]
    lengths = np.concatenate([one.schedule.trial_lengths for one in data.stimuli])
    length = lengths[data.trial[:_PRINTED_STEPS]]

    def delayed(index: int, delays: range) -> np.ndarray:
        """(delays, steps) about the input's mean, and 0 outside the trial."""
        levels = (states[:, index] - states[:, index].mean()).astype(np.float32)
        back = np.array(delays)[:, None]
        inside = (step_in_trial >= back) & (step_in_trial - back < length)
        return inside * levels.take(steps - back, mode="clip")

    mutual = np.zeros((_PRINTED_KERNELS, len(steps)), np.float32)
    for row, term in enumerate(terms):
        mutual[row] = np.prod([delayed(i, range(delay, delay + 1))[0] for i, delay in term], axis=0)
    omitted = [step_in_trial == np.arange(_PRINTED_PAIRS)[:, None]]
    for index in sig.inputs_of(terms[0]):
        near = delayed(index, range(_PRINTED_PAIRS))
        omitted.append(delayed(index, _PRINTED_DELAYS))
        omitted.append(np.array([one * other for one, other in combinations(near, 2)]))
    columns = np.vstack(omitted, dtype=np.float32)
    columns /= np.linalg.norm(columns, axis=1, keepdims=True).clip(1e-30)
    products = (mutual @ columns.T).ravel()
    return products / max(float(np.linalg.norm(products)), 1e-30)
