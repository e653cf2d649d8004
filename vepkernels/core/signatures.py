"""Signatures: which inputs, at which delays, a kernel multiplies.

Users write one tuple of delays per input, ``((0, 1), ())``. Inside, the same thing is a
*term*, the sorted ``(input, delay)`` pairs, whose size does not grow with the inputs.
"""

import ast
import operator
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, combinations_with_replacement
from typing import Any

from .errors import InputError, check_choice

Signature = tuple[tuple[int, ...], ...]
Term = tuple[tuple[int, int], ...]

FEW_INPUTS = 4  # more are neither spelt out nor drawn one by one
SLICE_NAMES = {"K1": (0,), "K2.1": (0, 1), "K2.2": (0, 2)}  # as multifocal systems call them
_DELAYS = r"\(\s*\d+(?:\s*,\s*\d+)*[\s,]*\)"  # (0) or (0,1)


def to_signature(term: Term, n_inputs: int) -> Signature:
    delays: list[tuple[int, ...]] = [()] * n_inputs
    for index, delay in term:
        delays[index] += (delay,)
    return tuple(delays)


def named_delays(delays: Any) -> Any:
    """One input's delays, given as such or by the name of their slice."""
    if not isinstance(delays, str):
        return delays
    if re.fullmatch(_DELAYS, delays):
        return tuple(map(int, re.findall(r"\d+", delays)))
    check_choice("slice", delays, SLICE_NAMES)
    return SLICE_NAMES[delays]


def parse_signature(signature: Any, names: Sequence[str]) -> Term:
    """Read a primary signature: delays per input, delays by input name, or one input's.

    Text is read as `label` and `describe` print it, with x for × too. "K1", "K2.1" and "K2.2"
    name the delays of one input.
    """
    if isinstance(signature, str):
        signature = _read_name(signature.strip(), names)
    if isinstance(signature, Mapping):
        for name in signature:
            check_choice("input", name, names)
        signature = [signature.get(name, ()) for name in names]
    try:
        parts = list(map(named_delays, signature))
        if not parts:
            return ()
        if len(names) == 1 and not hasattr(parts[0], "__iter__"):
            parts = [parts]
        term = tuple(sorted((i, operator.index(d)) for i, part in enumerate(parts) for d in part))
    except TypeError:
        parts, term = [], ()
    if len(parts) != len(names):
        example = to_signature(((0, 0), (0, 1)), len(names))
        raise InputError(
            f"{signature!r} is not a signature for {len(names)} input(s). Give one tuple of "
            f"whole delays per input, such as {example}."
        )
    if term != primary(term):
        raise InputError(
            f"Signature {signature!r} is not primary: its smallest delay must be 0. "
            f"It is a shift of the slice {to_signature(primary(term), len(names))}."
        )
    return term


def parse_slices(signatures: Iterable[Any], names: Sequence[str]) -> list[Term]:
    """Read a list of signatures, among which a kind stands for all the slices of that kind."""
    terms: list[Term] = []
    for signature in signatures:
        of_kind = slices_of_kind(signature, len(names)) if isinstance(signature, str) else None
        terms += [parse_signature(signature, names)] if of_kind is None else of_kind
    return terms


def slices_of_kind(kind: str, n_inputs: int) -> list[Term] | None:
    """The slices of a kind, or None if the text names no kind.

    "K1", "K2.1" and "K2.2" are those of every input. "mutual" is every pair of inputs at the same
    step, and "mutual.2" every pair two steps apart, with either input first.
    """
    if kind in SLICE_NAMES:
        return [tuple((index, delay) for delay in SLICE_NAMES[kind]) for index in range(n_inputs)]
    mutual = re.fullmatch(r"mutual(?:\.(\d{1,4}))?", kind)
    if not mutual:
        return None
    if n_inputs < 2:
        raise InputError(f"The slices {kind!r} need two inputs, and there is one. Leave them out.")
    delay = int(mutual[1] or 0)
    terms: list[Term] = []
    for one, other in combinations(range(n_inputs), 2):
        terms += [((one, 0), (other, delay)), ((one, delay), (other, 0))]
    return list(dict.fromkeys(terms))


def _read_name(text: str, names: Sequence[str]) -> Any:
    """The signature that a slice's name stands for, as a user would give it without text."""
    if text == "bias":
        return ()
    if text in SLICE_NAMES or re.fullmatch(_DELAYS, text):
        if len(names) > 1:
            example = label(tuple((0, delay) for delay in named_delays(text)), names)
            raise InputError(
                f"Say of which input: for example {example!r} or {{{names[0]!r}: {text!r}}}."
            )
        return [text]
    if re.fullmatch(r"\([\d\s,()]*\)", text):
        with suppress(SyntaxError, ValueError):
            return ast.literal_eval(text)
    # Known names are tried first, since a name may itself hold brackets or an x.
    known = [re.escape(name) for name in sorted(names, key=len, reverse=True) if name in text]
    factor = rf"({'|'.join([*known, '.+?'])})\s*({_DELAYS})(?:\s*[×x]\s*(?=.)|$)"
    factors = list(re.finditer(factor, text))
    if not factors or factors[-1].end() < len(text):
        example = label(((0, 0), (len(names) - 1, 1)), names)
        raise InputError(
            f"Unknown slice {text!r}. Name it as plots and tables do, such as {example!r}, or "
            f"as one of {', '.join(SLICE_NAMES)}."
        )
    by_input: dict[str, tuple[int, ...]] = {}
    for name, delays in (found.groups() for found in factors):
        by_input[name] = by_input.get(name, ()) + named_delays(delays)
    return by_input


def label(term: Term, names: Sequence[str]) -> str:
    """Name a slice for readers: ``figure(0,1) × background(0)``."""
    parts = (
        f"{names[index]}({','.join(str(d) for i, d in term if i == index)})"
        for index in inputs_of(term)
    )
    return " × ".join(parts) or "bias"


def describe(term: Term, names: Sequence[str]) -> str:
    """Name a slice in a message: as it is typed, unless the inputs are too many."""
    return str(to_signature(term, len(names))) if len(names) <= FEW_INPUTS else label(term, names)


def group_of(term: Term, names: Sequence[str]) -> str:
    inputs = inputs_of(term)
    return "mutual" if len(inputs) > 1 else names[inputs[0]] if inputs else "bias"


def inputs_of(term: Term) -> list[int]:
    return sorted({index for index, _ in term})


def is_mutual(term: Term) -> bool:
    return len(inputs_of(term)) > 1


def span(term: Term) -> int:
    """The largest delay."""
    return max((delay for _, delay in term), default=0)


def shifted(term: Term, steps: int) -> Term:
    return tuple([(index, delay + steps) for index, delay in term])


def primary(term: Term) -> Term:
    return shifted(term, -min((delay for _, delay in term), default=0))


def subterms(term: Term) -> Iterator[Term]:
    """Every subset of the factors, the empty one and the whole included."""
    for order in range(len(term) + 1):
        yield from combinations(term, order)


def primary_terms(n_inputs: int, memory: int, order: int, powers: bool) -> Iterator[Term]:
    """Every primary term of 1 to ``order`` factors."""
    factors = [(index, delay) for delay in range(memory) for index in range(n_inputs)]
    choose = combinations_with_replacement if powers else combinations
    for first in range(n_inputs):
        later = factors[first if powers else first + 1 :] if order > 1 else []
        for n_more in range(order):
            for more in choose(later, n_more):
                yield tuple(sorted((factors[first], *more)))
