"""Which inputs evoke a response: by the kernels' errors where that is plain, else by flips."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ...core import signatures as sig
from ...core.errors import InputError
from ...core.stats.multiple import holm
from ..kernels.estimate import Estimate

MOST_POOLED = 9  # inputs; for more, the pooled test's least p-value would not survive Holm's rule
_PLAIN = 1e-3  # a pointwise p-value that settles the matter, and adds next to no false alarms
_ROUNDING = 1e-6  # of the largest kernel: errors are kept in single precision


class InputTests(NamedTuple):
    p_values: dict[str, float]  # corrected for the number of inputs; NaN where there is no test
    is_pooled: bool  # if not, a weak response is easily missed


def judge_inputs(estimate: Estimate, pooled: Callable[[], dict[str, float]]) -> InputTests:
    """``pooled`` runs `response_test`, which is spared where every input responds plainly."""
    names = estimate.model.names
    pointwise = holm([_pointwise_p(estimate, index) for index in range(len(names))])
    if len(names) > MOST_POOLED or (pointwise <= _PLAIN).all():
        return InputTests(dict(zip(names, pointwise.tolist(), strict=True)), is_pooled=False)
    try:
        flipped = list(pooled().values())
    except InputError:  # too few blocks, too much work, or graded inputs
        return InputTests(dict(zip(names, pointwise.tolist(), strict=True)), is_pooled=False)
    p_values = np.where(pointwise <= _PLAIN, pointwise, holm(flipped))
    return InputTests(dict(zip(names, p_values.tolist(), strict=True)), is_pooled=True)


def _pointwise_p(estimate: Estimate, index: int) -> float:
    """n · min p over the n sensors and times of an input's K1 and K2.1, with p from Student's t."""
    model = estimate.model
    terms = [
        term
        for term in model.slices
        if sig.inputs_of(term) == [index] and len(term) <= 2 and sig.span(term) <= 1
    ]
    if estimate.errors is None or not terms or not estimate.with_errors.any():
        return np.nan
    known, values = estimate.with_errors, estimate.unshrunk.values
    least_error = _ROUNDING * np.nanmax(np.abs(values[known, 1:])) + np.finfo(float).tiny
    least, n_tests = 1.0, 0
    for term in terms:
        columns = model.columns[term]
        error, dof = estimate.deviations.rows(columns).spread(lambda rows: rows)
        t = np.abs(values[known, columns]) / np.maximum(error[known], least_error)
        least = min(least, 2 * special.stdtr(dof[known, :, 0], -t.max(axis=2)).min())
        n_tests += t.size
    return min(1.0, n_tests * least)
