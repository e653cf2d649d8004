"""The models that cross-validation compares."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil, comb
from typing import Any

import numpy as np

from ...core import signatures as sig
from ...core.errors import InputError
from ...core.model import Model, build_model
from ...stimulus.stimulus import Stimulus

MOST_KERNELS = 8000  # each fold needs a Gram matrix of its own
AUTO_ORDERS = range(1, 7)
OWN_KINDS = ("K1",), ("K1", "K2.1"), ("K1", "K2.1", "K2.2")
_AUTO_KERNELS = 1200  # above order 1; "auto" must stay quick
_MOST_OF_KINDS = 2500
_AUTO_SECONDS = 0.5
_AUTO_LEAST_STEPS = 6
_AUTO_MOST_MEMORIES = 32


@dataclass
class Candidate:
    memory: int
    order: int | None  # as asked for
    n_kernels: int
    model: Model | None  # None if it is too large to build
    status: str = "scored"
    kinds: tuple[str, ...] = ()  # of its slices, where it has only some of those of its order

    @property
    def family(self) -> int | str | None:
        """What it shares with the candidates that differ in memory alone."""
        return " + ".join(self.kinds) or self.order


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def auto_memories(stimuli: Sequence[Stimulus]) -> list[int]:
    """Every memory to 0.5 s or 6 steps, whichever is longer, but within half a typical trial."""
    lengths = np.concatenate([one.schedule.trial_lengths for one in stimuli])
    typical = int(np.median(np.repeat(lengths, lengths)))
    wanted = max(_AUTO_LEAST_STEPS, ceil(0.999 * _AUTO_SECONDS / stimuli[0].schedule.clock.step))
    top = min(wanted, typical // 2 + 1)
    return np.unique(np.linspace(1, top, _AUTO_MOST_MEMORIES).round()).astype(int).tolist()


def kind_candidates(
    names: Sequence[str], memories: Sequence[int], kinds: tuple[str, ...]
) -> list[Candidate]:
    """The slices of some kinds, at each memory that holds them all and is quick to score."""
    terms = sig.parse_slices(kinds, names)
    least = 1 + max(map(sig.span, terms))
    most_kernels = MOST_KERNELS if kinds == ("K1",) else _MOST_OF_KINDS
    candidates = []
    for memory in memories:
        if memory >= least and len(terms) * (memory - least + 1) < most_kernels:
            model = Model(names, memory, terms)
            candidates.append(Candidate(memory, model.order, model.n_kernels, model, kinds=kinds))
    return candidates


def list_candidates(
    names: Sequence[str],
    memory: Any,
    order: Any,
    slices: Iterable[Any] | None,
    powers: bool,
    automatic: bool,
) -> list[Candidate]:
    """Each memory at each order, by rising order and then memory."""
    memories = _as_list("memory", memory)
    orders = list(AUTO_ORDERS) if is_auto(order) else _as_list("order", order)
    for one in memories:  # the usual checks, on models that cost nothing
        build_model(names, one, None, [])
    for one in orders:
        build_model(names, 1, one, [])
    if powers and slices is None and None in orders:
        raise InputError("Volterra kernels have no highest order. Give order= or slices=.")
    memories = sorted(set(memories))
    orders = sorted(set(orders), key=lambda one: np.inf if one is None else one)
    listed = None
    if slices is not None:
        listed = build_model(names, memories[-1], None, slices, powers=powers)
    if is_auto(order) and (listed or not powers):
        highest = listed.order if listed else len(names) * memories[-1]
        orders = orders[: max(highest, 1)]
    candidates = []
    for order, memory in product(orders, memories):
        model = listed and listed.reduced(memory=memory, order=order)
        size = model.n_kernels if model else _count(len(names) * memory, order, powers)
        if size > (_AUTO_KERNELS if automatic and order != 1 and not listed else MOST_KERNELS):
            candidates.append(Candidate(memory, order, size, None, "too large"))
        else:
            model = model or build_model(names, memory, order, powers=powers)
            candidates.append(Candidate(memory, order, size, model))
    return candidates


def _count(n_bits: int, order: int | None, powers: bool) -> int:
    if order is None:
        return 2**n_bits
    return comb(n_bits + order, order) if powers else sum(comb(n_bits, k) for k in range(order + 1))


def _as_list(what: str, value: Any) -> list[Any]:
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not values:
        raise InputError(f'{what} lists nothing. Give a whole number, a list of them, or "auto".')
    return values
