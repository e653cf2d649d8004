"""A model: which slices are fitted, and where their kernels lie in an array."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import ceil, comb
from typing import Any

import numpy as np

from . import signatures as sig
from .checks import MAX_KERNELS, MAX_MEMORY, MAX_STATE_BITS, whole_number
from .errors import InputError, listing
from .signatures import Term


class Model:
    """The bias and some slices, by rising order. Kernels run slice by slice, shift by shift."""

    def __init__(self, names: Sequence[str], memory: int, slices: Iterable[Term]) -> None:
        self.names = tuple(names)
        self.memory = memory
        self.slices = tuple(sorted({(), *slices}, key=_reading_order))
        self.lengths = np.array([memory - sig.span(term) if term else 1 for term in self.slices])
        stops = np.cumsum(self.lengths).tolist()
        self.columns = dict(zip(self.slices, map(slice, [0, *stops], stops), strict=False))
        self.n_kernels: int = stops[-1]
        self.order = len(self.slices[-1])
        self.n_bits = len(self.names) * memory

    @cached_property
    def terms(self) -> list[Term]:
        """The factors of every kernel."""
        return [
            sig.shifted(term, shift)
            for term, length in zip(self.slices, self.lengths, strict=True)
            for shift in range(length)
        ]

    @cached_property
    def slice_index(self) -> np.ndarray:
        """For each kernel, the position of its slice."""
        return np.repeat(np.arange(len(self.slices)), self.lengths)

    @cached_property
    def shifts(self) -> np.ndarray:
        """For each kernel, how many steps into its slice it lies."""
        starts = np.cumsum(self.lengths) - self.lengths
        return np.arange(self.n_kernels) - starts[self.slice_index]

    @cached_property
    def factors(self) -> np.ndarray:
        """(order, kernels): each factor as ``input * memory + delay``, ``n_bits`` for none."""
        first = np.full((max(self.order, 1), len(self.slices)), self.n_bits)
        for column, term in enumerate(self.slices):
            first[: len(term), column] = [index * self.memory + delay for index, delay in term]
        return np.minimum(first[:, self.slice_index] + self.shifts, self.n_bits)

    @cached_property
    def groups(self) -> np.ndarray:
        """For each kernel, the name of its group."""
        return np.array([sig.group_of(term, self.names) for term in self.slices])[self.slice_index]

    @cached_property
    def has_powers(self) -> bool:
        return any(len(set(term)) < len(term) for term in self.slices)

    @cached_property
    def is_full(self) -> bool:
        """Whether there is a kernel for every binary state."""
        return self.n_kernels == 2**self.n_bits and not self.has_powers

    @cached_property
    def is_closed(self) -> bool:
        """Whether every sub-signature is present, so that B01 and B1m1 span the same model."""
        return self.is_full or all(
            sig.primary(term[:i] + term[i + 1 :]) in self.columns
            for term in self.slices
            for i in range(len(term))
        )

    def closed(self) -> "Model":
        """This model with every sub-signature added."""
        if self.is_closed:
            return self
        parts = {sig.primary(part) for term in self.slices for part in sig.subterms(term)}
        return Model(self.names, self.memory, parts)

    def reduced(self, *, memory: int | None = None, order: int | None = None) -> "Model":
        """The part of this model that lies within a shorter memory or a lower order."""
        memory = memory or self.memory
        order = self.order if order is None else order
        kept = (term for term in self.slices if sig.span(term) < memory and len(term) <= order)
        return Model(self.names, memory, kept)

    def find(self, signature: Any) -> Term:
        """The slice that a user's signature names."""
        term = sig.parse_signature(signature, self.names)
        if term not in self.columns:
            held = listing(sig.describe(other, self.names) for other in self.slices)
            raise InputError(
                f"Slice {sig.describe(term, self.names)} was not fitted. Fit again with it, "
                f"or choose from: {held}."
            )
        return term


def build_model(
    names: Sequence[str],
    memory: int,
    order: int | None = None,
    slices: Iterable[Any] | None = None,
    *,
    powers: bool = False,
) -> Model:
    """Check a user's choice of model and build it. ``powers`` lets a delay repeat."""
    memory = whole_number("memory", memory, 1)
    order = None if order is None else whole_number("order", order, 0)
    if memory > MAX_MEMORY:
        raise InputError(f"memory={memory} is over the limit of {MAX_MEMORY}. It counts steps.")
    if slices is not None:
        if not np.iterable(slices) or isinstance(slices, str):
            raise InputError(f"slices must be a list of signatures, not {slices!r}.")
        terms = sig.parse_slices(slices, names)
        for term in terms:
            _check_slice(term, names, memory, order, powers)
        model = Model(names, memory, terms)
        if model.n_kernels > MAX_KERNELS and not model.is_full:
            raise InputError(
                f"These slices hold {model.n_kernels:,} kernels; the limit is {MAX_KERNELS:,}. "
                "List fewer slices or shorten the memory."
            )
        return model
    if powers and order is None:
        raise InputError("Volterra kernels have no highest order. Give order= or slices=.")
    n_bits = len(names) * memory
    if not powers:
        order = n_bits if order is None else min(order, n_bits)
    assert order is not None
    if powers or order < n_bits or n_bits > MAX_STATE_BITS:
        _check_count(n_bits, memory, order, powers)
    return Model(names, memory, sig.primary_terms(len(names), memory, order, powers))


def steps_covering(seconds: float, step: float) -> int:
    """The memory that lasts so long. A clock that is a little off adds no step."""
    return max(1, ceil(0.995 * seconds / step))


def _reading_order(term: Term) -> tuple[int, int, list[int], Term]:
    inputs = sig.inputs_of(term)
    return len(term), len(inputs), inputs, term


def _check_slice(
    term: Term, names: Sequence[str], memory: int, order: int | None, powers: bool
) -> None:
    if sig.span(term) >= memory:
        problem = f"needs memory={sig.span(term) + 1} or more, not {memory}"
    elif order is not None and len(term) > order:
        problem = f"is above order={order}. Leave out order= when you list the slices"
    elif not powers and len(set(term)) < len(term):
        problem = 'repeats a delay, which binary kernels cannot. Use coding="Volterra"'
    else:
        return
    raise InputError(f"Slice {sig.describe(term, names)} {problem}.")


def _check_count(n_bits: int, memory: int, order: int, powers: bool) -> None:
    count = 1
    for reached in range(1, order + 1):
        more = comb(n_bits + reached - 1 if powers else n_bits, reached)
        if count + more > MAX_KERNELS:
            full = order == n_bits and not powers
            size = f"the full model has 2^{n_bits}" if full else f"order {order} has too many"
            lower = f"give order={reached - 1} ({count:,} kernels) or less, " if reached > 1 else ""
            raise InputError(
                f"With memory={memory} {size} kernels; the limit is {MAX_KERNELS:,}. "
                f"To fit fewer, {lower}list the slices you want, or shorten the memory."
            )
        count += more
