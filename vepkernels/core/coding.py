"""The codings of binary states, and the exact conversion of kernels between them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .errors import InputError
from .model import Model
from .signatures import subterms
from .transforms import kronecker_transform

BINARY_CODINGS = ("B01", "B1m1")
CODINGS = (*BINARY_CODINGS, "Volterra")

# A linear map of kernels: (kernels, columns) to (other kernels, columns).
KernelMap = Callable[[np.ndarray], np.ndarray]

# Going to each coding, an old factor is offset + gain * new factor: s = 1 - 2x, x = (1 - s) / 2.
_SUBSTITUTION = {"B01": (1.0, -2.0), "B1m1": (0.5, -0.5)}
_MAX_SUBTERMS = 10**7


def encode(states: np.ndarray, coding: str) -> np.ndarray:
    """The values that a coding multiplies."""
    return 1 - 2 * states if coding == "B1m1" else states


def state_numbers(model: Model) -> np.ndarray:
    """For each kernel of a binary model, its factors as the bits of a number."""
    return np.where(model.factors < model.n_bits, 1 << model.factors, 0).sum(axis=0)


def conversion(model: Model, source: str, to: str) -> tuple[Model, KernelMap]:
    """Rewrite a binary model in the other coding: the model it needs there, and the map."""
    offset, gain = _SUBSTITUTION[to]
    if model.is_full:
        numbers = state_numbers(model)
        by_number = np.argsort(numbers)
        butterfly = ((1.0, offset), (0.0, gain))
        return model, lambda kernels: kronecker_transform(kernels[by_number], butterfly)[numbers]
    if sum(2 ** len(term) for term in model.terms) > _MAX_SUBTERMS:
        raise InputError(
            f"Slices of order {model.order} have too many sub-signatures to be written in "
            f"{to}. Fit a lower order."
        )
    closed = model.closed()
    row_of = {term: row for row, term in enumerate(closed.terms)}
    entries = [
        (offset ** (len(term) - len(part)) * gain ** len(part), row_of[part], column)
        for column, term in enumerate(model.terms)
        for part in subterms(term)
    ]
    weights, rows, columns = zip(*entries, strict=True)
    matrix = sparse.csr_array((weights, (rows, columns)), (closed.n_kernels, model.n_kernels))
    return closed, lambda kernels: matrix @ kernels
