"""The pooled statistics of the mutual kernels, less what omitted self terms could explain."""

import numpy as np

from ...core import signatures as sig
from ...core.flip_test.p_values import ALPHA, joint_p_value
from ...core.flip_test.residualize import FlipDesign, Residualizer
from ...core.flip_test.statistics import flipped_scores, kernel_weights, pooled_statistics
from ...core.flip_test.whiten import WhiteResiduals, refit
from ...core.model import Model
from ...core.noise import spatial
from ...recording.steps import StepData
from ..aliasing import Collisions, Mirrors, warn_of_next_kernel
from .flipping import Flips

_CLEARLY = 0.01  # a p-value
_REFITS = 3


def pool_evidence(
    data: StepData, model: Model, design: FlipDesign, flips: Flips, signs: np.ndarray
) -> tuple[np.ndarray, sig.Term | None]:
    """The statistics (some, patterns), and the clearest mirror if the mirrors clearly respond.

    The last statistic is the pointwise maximum, which catches a response at a single sensor. It
    makes no allowance for omitted self terms, so it is left out once there is a sign of them.
    """
    if not flips.residuals.any():
        return np.array([flips.maxima, flips.maxima]), None
    white = _white_residuals(data, design, flips)
    scores, covariance = white.tested_scores()
    collisions = Collisions(data, model)
    allowance, responding, mirrors_p = _allowance(collisions.mirrors(), white, signs)

    suspects = collisions.next_kernels()
    left_out = [row for row, term in enumerate(design.terms) if term in suspects]
    suspect = None
    if 0 < len(left_out) < len(design.terms):
        powers = _powers(scores[left_out], covariance[left_out], white, signs)
        if joint_p_value(powers) <= _CLEARLY:
            suspect = design.terms[left_out[np.argmax(powers[:, 0])]]
        scores[left_out] = allowance[left_out] = 0

    statistics = pooled_statistics(
        scores, covariance, signs, design.terms, data.step, white.topography, allowance
    )
    if not responding and not suspect:
        return np.vstack([statistics, flips.maxima]), None
    if suspect and not responding and joint_p_value(statistics) > ALPHA:
        warn_of_next_kernel(model, suspects[suspect], suspect)
    return statistics, responding if mirrors_p <= _CLEARLY else None


def _white_residuals(data: StepData, design: FlipDesign, flips: Flips) -> WhiteResiduals:
    """Of the sensors that have any noise, each filled in by the others where it lost a step."""
    used = flips.residuals.any(axis=(0, 2))
    kept = np.asarray(flips.keep[:, used].any(axis=1))
    where = np.ix_(kept, used)
    residuals = flips.residuals if kept.all() and used.all() else flips.residuals[where]
    first_order = flips.null_kernels[np.ix_(design.first_order, used)]
    residualizer = Residualizer(design, kept)
    keep = flips.keep[where]
    if not keep.all():
        span = spatial.Span.of(residuals, keep)
        spatial.fill_from_covariance(residuals, keep, span)
        # Each sensor's fit has an error of its own, which the filled steps lack. Which steps are
        # lost depends on the stimulus, so that gap would look mutual until the fits agree.
        for _ in range(_REFITS):
            refit(residualizer, residuals, first_order)
            spatial.fill(residuals, keep, span.whitener(spatial.products(residuals)))
    follows = np.diff(data.places[kept], prepend=-2) == 1
    return WhiteResiduals(residualizer, residuals, first_order, follows, data.step)


def _allowance(
    mirrors: Mirrors, white: WhiteResiduals, signs: np.ndarray
) -> tuple[np.ndarray, sig.Term | None, float]:
    """What each tested kernel's mirrors hold (kernels, points, components); the clearest; their p.

    Allowing for a mirror doubles a kernel's noise, so this is 0 unless the mirrors respond. A
    stricter level than ALPHA would miss mirrors whose twins are large enough to pass as mutual.
    """
    terms = white.residualizer.design.terms
    allowance = np.zeros((len(terms), *white.shape), np.float32)
    if not mirrors.terms:
        return allowance, None, 1.0
    scores, covariance = white.scores(mirrors.columns, np.ones(len(mirrors.terms), bool))
    powers = _powers(scores, covariance, white, signs)
    weights = [kernel_weights([term], white.step)[0] if term else 1 for term in mirrors.stand_for]
    relative = powers / powers.mean(axis=1, keepdims=True).clip(np.finfo(np.float32).tiny)
    p_value = joint_p_value(np.array([weights @ powers, relative.max(axis=0)]))
    if p_value > ALPHA:
        return allowance, None, p_value
    for term, blocks in zip(mirrors.stand_for, scores, strict=True):
        if term:
            allowance[terms.index(term)] += blocks.sum(axis=0)
    return allowance, mirrors.terms[np.argmax(relative[:, 0])], p_value


def _powers(
    scores: np.ndarray, covariance: np.ndarray, white: WhiteResiduals, signs: np.ndarray
) -> np.ndarray:
    """(kernels, patterns) in the self topography."""
    z = flipped_scores(scores @ white.topography, covariance, signs)
    return np.vecdot(z, z).T
