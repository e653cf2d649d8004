"""The frequencies in the response to a cyclic stimulus, and their names.

Frequencies count cycles per cycle of the stimulus, so each is a bin of that cycle's spectrum.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from math import gcd
from typing import NamedTuple

import numpy as np

from ..core.signatures import FEW_INPUTS
from .stimulus import Stimulus

MUTUAL_ORDER = (
    4  # every bin holds mutual terms of some order; those up to this one can hide another
)

_Term = tuple[tuple[int, int], ...]  # (input, multiple of its fundamental)


class Line(NamedTuple):
    """A bin of the spectrum, named by its term of lowest order.

    Its kind is "self" if it holds one input's harmonic, "mutual" if it holds no input's, and
    "ambiguous" if it holds a harmonic together with any other term. Flicker that is rounded to
    frames repeats more slowly than it flickers, and every harmonic of that rate is its own too.
    """

    bin: int
    name: str
    kind: str
    names: tuple[str, ...]


def fundamentals(cycle: Stimulus) -> list[int]:
    """How often each input flickers within the cycle, or 0 if it never changes."""
    return [
        count and count * _flickers(states[: len(states) // count])
        for count, states in zip(repeats(cycle), cycle.states.T, strict=True)
    ]


def _flickers(period: np.ndarray) -> int:
    """How many cycles of a steady flicker, rounded to steps, a period holds; 1 if it is not one.

    Step t of k cycles in n steps has the phase (k t mod n) / n. Sorted by phase, the steps of such
    a flicker make one cycle, which rises once.
    """

    def rises(high: np.ndarray) -> int:
        return int(np.sum(high & ~np.roll(high, 1)))

    high, n_steps = period > period.mean(), len(period)
    count = rises(high)
    by_phase = np.argsort(count * np.arange(n_steps) % n_steps)
    return count if gcd(count, n_steps) == 1 and rises(high[by_phase]) == 1 else 1


def repeats(cycle: Stimulus) -> list[int]:
    """How often each input repeats exactly within the cycle, or 0 if it never changes."""
    length = len(cycle)
    periods = np.flatnonzero(length % np.arange(1, length + 1) == 0) + 1
    shortest = (
        next(int(p) for p in periods if np.allclose(states[p:], states[:-p], atol=1e-12))
        for states in cycle.states.T
    )
    return [length // period if period > 1 else 0 for period in shortest]


def name_terms(
    fundamentals: Sequence[int], highest: int, repeats: Sequence[int] = ()
) -> list[Line]:
    """The bins up to ``highest`` that hold a harmonic, or a mutual term of two inputs.

    ``repeats`` are the rates at which the inputs repeat exactly, if those are known.
    """
    by_bin = defaultdict(list)
    for term in _terms(fundamentals, highest):
        at = sum(multiple * fundamentals[index] for index, multiple in term)
        if 0 < at <= highest:
            by_bin[int(at)].append(term)
    for at in set(range(1, highest + 1)) - set(by_bin):
        if terms := list(_lowest_terms(fundamentals[:FEW_INPUTS], at)):
            by_bin[at] = [min(terms, key=_order)]
    return [_line(at, terms, repeats) for at, terms in sorted(by_bin.items())]


def _terms(fundamentals: Sequence[int], highest: int) -> Iterator[_Term]:
    sharing = defaultdict(list)
    for index, fundamental in enumerate(fundamentals):
        sharing[fundamental].append(index)
    # Two inputs at one frequency already make all its bins ambiguous.
    inputs = sorted(index for at, alike in sharing.items() if at for index in alike[:2])
    for index in inputs:
        yield from (((index, n),) for n in range(1, highest // fundamentals[index] + 1))
    multiples = [n for n in range(1 - MUTUAL_ORDER, MUTUAL_ORDER) if n]
    for m, n in product(multiples, repeat=2):
        if abs(m) + abs(n) <= MUTUAL_ORDER:
            yield from (((one, m), (other, n)) for one, other in combinations(inputs, 2))


def _lowest_terms(fundamentals: Sequence[int], at: int) -> Iterator[_Term]:
    """For each pair, the two terms at a bin whose multiples of the slower input are nearest 0."""
    rising = sorted((int(rate), index) for index, rate in enumerate(fundamentals) if rate)
    for (slow, one), (fast, other) in combinations(rising, 2):
        if at % (common := gcd(slow, fast)) == 0:
            least = at // common * pow(slow // common, -1, fast // common) % (fast // common)
            for m in (least, least - fast // common):
                yield tuple(sorted([(one, m), (other, (at - m * slow) // fast)]))


def _order(term: _Term) -> tuple[int, int]:
    return sum(abs(multiple) for _, multiple in term), len(term)


def _line(at: int, terms: list[_Term], repeats: Sequence[int]) -> Line:
    terms.sort(key=_order)
    names = tuple(map(_name, terms))
    # The inputs that can respond here by themselves.
    alone = {term[0][0] for term in terms if len(term) == 1}
    alone |= {index for index, rate in enumerate(repeats) if rate and at % rate == 0}
    if not alone:
        return Line(at, names[0], "mutual", names)
    is_own = len(terms) == len(terms[0]) == len(alone) == 1
    return Line(at, names[0], "self" if is_own else "ambiguous", names)


def _name(term: _Term) -> str:
    parts = (
        f"{'+' if n > 0 else '-'}{abs(n) if abs(n) > 1 else ''}f{index + 1}"
        for index, n in sorted(term, key=lambda factor: factor[1] < 0)
    )
    return "".join(parts).removeprefix("+")
