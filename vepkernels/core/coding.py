"""The codings of input states, and the exact conversion of kernels between them."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from .errors import InputError, logger
from .model import Model
from .signatures import Term, primary, subterms
from .transforms import kronecker_transform

# What each binary coding multiplies, at rest and when active.
_LEVELS = {"B01": (0, 1), "B1m1": (1, -1), "conventional": (-1, 1)}
BINARY_CODINGS = tuple(_LEVELS)
# These differ only in the sign of the odd orders. Their groups are not what each input causes.
SIGNED_CODINGS = ("B1m1", "conventional")
CODINGS = (*BINARY_CODINGS, "Volterra")

# A linear map of kernels: (kernels, columns) to (other kernels, columns).
KernelMap = Callable[[np.ndarray], np.ndarray]

_MAX_SUBTERMS = 10**7


def encode(states: np.ndarray, coding: str) -> np.ndarray:
    """The values that a coding multiplies."""
    if coding not in SIGNED_CODINGS:
        return states
    rest, active = _LEVELS[coding]
    return rest + (active - rest) * states


def shown_together(coding: str) -> tuple[str, ...]:
    """The codings in which results are shown side by side: B01, and one of the signed ones."""
    if coding not in BINARY_CODINGS:
        return (coding,)
    return ("B01", coding if coding in SIGNED_CODINGS else "B1m1")


def kernel_masks(model: Model) -> np.ndarray:
    """For each kernel of a binary model, its factors as the bits of a number."""
    return np.where(model.factors < model.n_bits, 1 << model.factors, 0).sum(axis=0)


def conversion(model: Model, source: str, to: str) -> tuple[Model, KernelMap]:
    """Rewrite a model in a binary coding: the model it needs there, and the map.

    Between binary codings the system stays the same. A Volterra system is restricted to the two
    levels that the coding multiplies.
    """
    if source == to:
        return model, lambda kernels: kernels
    if source == "Volterra":
        return _reduction(model, to)
    # Each old factor is offset + gain * the new factor.
    gain = float(np.diff(_LEVELS[source])[0] / np.diff(_LEVELS[to])[0])
    offset = _LEVELS[source][0] - gain * _LEVELS[to][0]
    if offset == 0:
        signs = gain ** np.array([len(term) for term in model.terms])
        return model, lambda kernels: (kernels.T * signs).T
    if model.is_full:
        numbers = kernel_masks(model)
        by_number = np.argsort(numbers)
        butterfly = ((1.0, offset), (0.0, gain))
        return model, lambda kernels: kronecker_transform(kernels[by_number], butterfly)[numbers]
    if model.lengths @ [2.0 ** len(term) for term in model.slices] > _MAX_SUBTERMS:
        raise InputError(
            f"Slices of order {model.order} have too many sub-signatures to be written in "
            f"{to}. Fit a lower order."
        )
    closed = model.closed()
    entries = (
        (offset ** (len(term) - len(part)) * gain ** len(part), part, term)
        for term in model.slices
        for part in subterms(term)
    )
    return closed, _sparse_map(entries, model, closed)


def uncentring(model: Model, centres: np.ndarray) -> KernelMap:
    """From the kernels of a closed model in ``level - centres[input]`` to those in the levels."""

    def expanded(term: Term) -> dict[Term, float]:
        parts: dict[Term, float] = {(): 1.0}
        for factor in term:
            before, parts = parts, {(*part, factor): weight for part, weight in parts.items()}
            for part, weight in before.items():
                parts[part] = parts.get(part, 0.0) - centres[factor[0]] * weight
        return parts

    entries = (
        (weight, part, term) for term in model.slices for part, weight in expanded(term).items()
    )
    return _sparse_map(entries, model, model)


def _reduction(model: Model, to: str) -> tuple[Model, KernelMap]:
    """Sum the Volterra kernels that two levels cannot tell apart: x² = x, but s² = 1."""
    rest, active = encode(np.arange(2), to)
    logger.info(f"Reducing to {to}: state 0 (rest) is the level {rest}, and state 1 is {active}.")

    def reduced(term: Term) -> Term:
        return tuple(factor for factor, power in Counter(term).items() if to == "B01" or power % 2)

    binary = Model(model.names, model.memory, (primary(reduced(term)) for term in model.slices))
    entries = ((1.0, reduced(term), term) for term in model.slices)
    return binary, _sparse_map(entries, model, binary)


def _sparse_map(entries: Iterable[tuple[float, Term, Term]], old: Model, new: Model) -> KernelMap:
    """A map from its entries for slices: a weight, a term of the new model, a slice of the old."""
    table = []
    for weight, term, source in entries:
        row = new.columns[primary(term)].start + min((delay for _, delay in term), default=0)
        table.append((weight, row, bool(term), *old.columns[source].indices(old.n_kernels)[:2]))
    weights, rows, moves, starts, stops = map(np.array, zip(*table, strict=True))
    # Each entry holds for every shift of its slice. The bias does not move with them.
    lengths = stops - starts
    which = np.repeat(np.arange(len(table)), lengths)
    shifts = np.arange(len(which)) - (np.cumsum(lengths) - lengths)[which]
    places = rows[which] + shifts * moves[which], starts[which] + shifts
    matrix = sparse.csr_array((weights[which], places), (new.n_kernels, old.n_kernels))
    return lambda kernels: matrix @ kernels
