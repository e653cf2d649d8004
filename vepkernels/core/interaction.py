"""The statistic of the interaction test: how well blocks agree on the mutual kernels.

The self responses and each block's mean are taken out of the data. What is left in block g
adds u_g to the mutual B1m1 kernels. At one sensor and latency, the weighted power of those
kernels under signs s is ``s'Cs``, with ``C[g, h] = u_g . u_h``. Without a mutual response the
blocks agree no better than after flipping.
"""

import numpy as np
from scipy import linalg

from . import signatures as sig
from .model import Model, build_model
from .timeline import Timeline

_RIDGE = 0.01  # keeps kernels that the steps barely determine from drowning the others
_MOST_SELF_KERNELS = 512
_STEPS_PER_SELF_KERNEL = 4


class MutualDesign:
    """The B1m1 columns of the self responses, which are removed, and of the mutual ones."""

    def __init__(self, timeline: Timeline, model: Model) -> None:
        self.own = timeline.s_matrix(_self_model(model, len(timeline)), "B1m1")
        mutual = Model(model.names, model.memory, filter(is_mutual, model.slices))
        by_shift = 1 + np.argsort(mutual.shifts[1:], kind="stable")
        self.mutual = timeline.s_matrix(mutual, "B1m1")[:, by_shift]
        self.shifts = mutual.shifts[by_shift]
        self.n_shifts = int(self.shifts[-1]) + 1
        # High orders are many and mostly empty, so each order counts half as much as the last.
        self.emphasis = 0.5 ** np.array([len(mutual.terms[k]) for k in by_shift])


class Agreement:
    """The statistic for the sensors that kept the same steps, divided into blocks."""

    def __init__(self, design: MutualDesign, kept: np.ndarray, blocks: list[slice]) -> None:
        self.blocks = blocks
        own = self._centred(design.own[kept])
        powers, vectors = np.linalg.eigh(own.T @ own)
        present = powers > 1e-9 * len(own)
        self.own = own @ (vectors[:, present] / np.sqrt(powers[present]))
        mutual = self._cleared(design.mutual[kept])
        gram = mutual.T @ mutual
        self.is_testable = bool(gram.diagonal().max() > 1e-6 * len(own))
        gram[np.diag_indices_from(gram)] += _RIDGE * len(own)
        weights = linalg.cho_solve(linalg.cho_factor(gram), mutual.T)
        norms = np.linalg.norm(weights, axis=1)
        weights *= (np.sqrt(design.emphasis) / np.where(norms > 1e-9, norms, np.inf))[:, None]
        self.weights = np.split(weights, np.flatnonzero(np.diff(design.shifts)) + 1)
        self.chance = [self._chance(weights) for weights in self.weights]

    def pairs(self, responses: np.ndarray) -> np.ndarray:
        """From one sensor's responses (steps, points): (shifts × points, pairs of blocks).

        A row's sum, with the products of the blocks' signs, is the statistic. It has mean 0
        and variance 1 over the signs.
        """
        residuals = self._cleared(responses)
        if np.linalg.norm(residuals) <= 1e-10 * np.linalg.norm(responses):  # only rounding is left
            residuals[:] = 0.0
        upper, rows = np.triu_indices(len(self.blocks), 1), []
        for weights, chance in zip(self.weights, self.chance, strict=True):
            shares = np.stack([residuals[b].T @ weights[:, b].T for b in self.blocks], axis=1)
            products = shares @ shares.mT
            power = np.trace(products, axis1=1, axis2=2)
            rows.append(products[:, *upper] - power[:, None] * chance[upper])
        pairs = np.concatenate(rows)
        norms = np.linalg.norm(pairs, axis=1, keepdims=True)
        return pairs / np.where(norms > 0, norms, np.inf)

    def _chance(self, weights: np.ndarray) -> np.ndarray:
        """The C that noise gives, at trace 1: removing the self responses ties the blocks."""
        overlaps = np.stack([(weights[:, b] @ self.own[b]).ravel() for b in self.blocks])
        expected = np.diag([(weights[:, b] ** 2).sum() for b in self.blocks])
        expected = expected - overlaps @ overlaps.T
        return expected / (np.trace(expected) or 1.0)

    def _centred(self, values: np.ndarray) -> np.ndarray:
        parts = (values[block] for block in self.blocks)
        return np.concatenate([part - part.mean(axis=0) for part in parts if len(part)])

    def _cleared(self, values: np.ndarray) -> np.ndarray:
        centred = self._centred(values)
        return centred - self.own @ (self.own.T @ centred)


def is_mutual(term: sig.Term) -> bool:
    return len(sig.inputs_of(term)) > 1


def _self_model(model: Model, n_steps: int) -> Model:
    """The model's self slices and, as far as the steps afford them, those of higher orders.

    A self response that is left in the data can pass for a mutual one.
    """
    terms = {term for term in model.closed().slices if not is_mutual(term)}
    room = min(_MOST_SELF_KERNELS, n_steps // _STEPS_PER_SELF_KERNEL) // len(model.names)
    order, count, more = 0, 0, model.memory
    while more and count + more <= room:
        order, count = order + 1, count + more
        more = more * (model.memory - order) // (order + 1)
    for term in build_model(["one"], model.memory, order).slices:
        terms |= {tuple((index, delay) for _, delay in term) for index in range(len(model.names))}
    return Model(model.names, model.memory, terms)
