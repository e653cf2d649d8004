"""The statistics of the scores, under each pattern of signs.

Without the tested response, a block's scores are as likely to be upside down. With it the blocks
agree, and flipping some of them takes power away. ``signs`` is (patterns, blocks), and its first
row is all +1: the data themselves.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .. import signatures as sig
from ..timeline import stretches
from .residualize import FlipDesign
from .scores import Scores

# The noise of many weak components can drown a response that lies in the strong ones.
_FEWER_COMPONENTS = (16, 6)
_LEAST_VARIANCE = 1e-3  # under some patterns the noise can cancel wholly
_DELAY_SECONDS = 0.25  # a kernel this far back counts a quarter
_VALUES_AT_ONCE = 2**21


def flipped_scores(scores: np.ndarray, covariance: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """z[p, k] = sum_g signs[p, g] scores[k, g] / sqrt(signs[p]' covariance[k] signs[p]).

    scores : (kernels, blocks, points, components)
    covariance : (kernels, blocks, blocks), of those scores in white noise
    """
    signs = signs.astype(np.float32)
    variances = np.vecdot(signs @ covariance, signs).clip(_LEAST_VARIANCE)
    flipped = (signs / np.sqrt(variances)[..., None]) @ scores.reshape(*scores.shape[:2], -1)
    return flipped.reshape(*flipped.shape[:2], *scores.shape[2:]).swapaxes(0, 1)


def kernel_weights(terms: Sequence[sig.Term], step: float) -> np.ndarray:
    """Responses fade with their order, their delay, and the time between the steps that interact.

    The weights decide only which responses are found most easily, and not the false alarms.
    """
    delays = np.array([sig.span(term) for term in terms])
    gaps = np.array([sig.span(sig.primary(term)) for term in terms])
    return _order_weights(terms) / (1 + delays * step / _DELAY_SECONDS) ** 2 / (1 + gaps)


def pooled_statistics(
    scores: np.ndarray,
    covariance: np.ndarray,
    signs: np.ndarray,
    terms: Sequence[sig.Term],
    step: float,
    topography: np.ndarray,
    allowance: np.ndarray | None = None,
) -> np.ndarray:
    """(5, patterns), from the z of `flipped_scores` and the `kernel_weights` w.

    With P = sum_k w[k] z[k]' z[k], which is (components, components), they are:

    - the power of the strongest single kernel, over its mean under all patterns;
    - the power f'Pf in the self ``topography`` f;
    - the power in the strongest topography, which is the largest eigenvalue of P;
    - and that among each of the `_FEWER_COMPONENTS`.

    The ``allowance`` (kernels, points, components) is added to z under every pattern but the first.
    """
    roots = np.sqrt(kernel_weights(terms, step), dtype=np.float32)[:, None, None]
    # Higher orders are so many that some are bound to be like an omitted self term.
    lowest = _order_weights(terms) == _order_weights(terms).max()
    statistics = np.empty((3 + len(_FEWER_COMPONENTS), len(signs)))
    alone = np.empty((len(signs), lowest.sum()))
    size = max(1, _VALUES_AT_ONCE // scores[:, 0].size)
    for start in range(0, len(signs), size):
        some = slice(start, start + size)
        z = flipped_scores(scores, covariance, signs[some])
        if allowance is not None and allowance.any():
            z[0 if start else 1 :] += allowance
        alone[some] = np.einsum("pktc,pktc->pk", z, z)[:, lowest]
        samples = np.multiply(z, roots, order="C").reshape(len(z), -1, z.shape[3])
        power = (samples.mT @ samples).astype(float)
        statistics[1, some] = power @ topography @ topography
        for row, count in enumerate((None, *_FEWER_COMPONENTS), start=2):
            statistics[row, some] = np.linalg.eigvalsh(power[:, :count, :count])[:, -1]
    typical = alone.mean(axis=0)
    statistics[0] = (alone / np.where(typical > 0, typical, 1)).max(axis=1)
    return statistics


class PointwiseStatistic:
    """How well the blocks agree on the tested kernels of one shift, at one sensor and point.

    With the scores u, C[g, h] = sum_k w[k] u[k, g] u[k, h], so that s'Cs is the kernels' power
    under the signs s. White noise gives E = sum_k w[k] V[k], scaled here to a trace of 1. The
    statistic is s'Ds / (sqrt(2) |D| s'Es), where D = C - trace(C) E. Over the patterns it has
    about mean 0 and variance 1.
    """

    def __init__(self, design: FlipDesign, signs: np.ndarray) -> None:
        self.weights = _order_weights(design.terms).astype(np.float32)[:, None, None]
        self.shifts = [kernels for _, kernels in stretches(design.shifts)]
        self.pairs = np.triu_indices(design.n_blocks, 1)
        self.alike = np.prod(signs.T.astype(np.float32)[self.pairs,], axis=0)  # (pairs, patterns)

    def flipped(
        self, scores: Scores, residuals: np.ndarray
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """From residuals (steps, sensors, points): a sensor, a shift, and (points, patterns)."""
        expected = [(self.weights[k] * scores.covariance[k]).sum(axis=0) for k in self.shifts]
        chances = [
            (one[self.pairs] / (np.trace(one) or 1.0)).astype(np.float32) for one in expected
        ]
        scaled = [self.alike / np.maximum(1 + 2 * x @ self.alike, _LEAST_VARIANCE) for x in chances]
        for sensor, values in enumerate(residuals.transpose(1, 0, 2)):
            parts = scores.of(values / (np.abs(values).max() or 1.0)) * np.sqrt(self.weights)
            parts = np.ascontiguousarray(parts.T)
            for shift, kernels in enumerate(self.shifts):
                products = parts[..., kernels] @ parts[..., kernels].mT
                power = np.trace(products, axis1=1, axis2=2)
                excess = products[:, *self.pairs] - power[:, None] * chances[shift]
                norms = np.linalg.norm(excess, axis=1, keepdims=True)
                excess /= np.where(norms > 0, norms, np.inf)
                yield sensor, shift, excess @ scaled[shift]


def _order_weights(terms: Sequence[sig.Term]) -> np.ndarray:
    """High orders are many and mostly empty, so each order counts half as much as the last."""
    return 0.5 ** np.array([len(term) for term in terms])
