"""Passes that each pair the inputs anew, so that no collision repeats.

A response that outlasts the memory lands on some fitted kernel in every pass of an m-sequence.
If each pass has its own polynomial and lags, it lands on another one each time and averages out.
Where each subject has passes of their own, it averages out across subjects as well.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from ...core.errors import InputError, warn
from ...core.model import Model
from ...core.sequences import MAX_ORDER, Polynomial, primitive_polynomials
from .taps import Circle, Taps, slice_groups, wishes

MAX_PASSES = 200
_MOST_POLYNOMIALS = 32
_N_DRAWS = 64  # sets of lags, of which a pass takes the best


@dataclass(frozen=True)
class Pairing:
    """One pass: taps of a plain sequence."""

    taps: Taps
    rest_after: int | None  # steps of rest after which one more completes the all-rest state
    start: int = 0  # the step of the cycle that is shown first
    inverted: tuple[int, ...] = ()  # the taps whose two states change places

    def cycle(self) -> np.ndarray:
        """(period, inputs)."""
        states = self.taps.cycle()
        if self.rest_after is not None:
            at_rest, fits = ~states.any(axis=1), np.ones(len(states), bool)
            for delay in range(1, self.rest_after + 1):
                fits &= np.roll(at_rest, delay)
            states = np.insert(states, fits.argmax(), 0, axis=0)
        states[:, list(self.inverted)] ^= 1
        return np.roll(states, -self.start, axis=0)

    def __str__(self) -> str:
        text = str(self.taps)
        if self.rest_after is not None:
            text += " Extended by a step of rest."
        if self.inverted:
            text += f" Inverted taps: {', '.join(str(tap + 1) for tap in self.inverted)}."
        if self.start:
            text += f" From step {self.start + 1}."
        return text


def find_pairings(
    model: Model,
    first: Taps,
    order: int | None,
    polynomial: Polynomial | None,
    n_passes: int,
    rng: np.random.Generator,
) -> list[Pairing]:
    """Passes that each determine the model. They show every state if the ``first`` taps do."""
    _check_passes(n_passes)
    # Lags drawn at random pack less tightly than searched ones, and may need the next order.
    for tried in range(first.order, (order or MAX_ORDER) + 1):
        drawn = _drawn_taps(model, _polynomials(tried, polynomial, rng), first, bool(order), rng)
        if len(taps := [*islice(drawn, n_passes)]) == n_passes:
            break
    else:
        raise InputError(
            f"A sequence of order {tried} leaves no room to pair these inputs anew in each pass. "
            "Raise the sequence order, or leave it to the search."
        )
    if (n_distinct := len(set(taps))) < n_passes:
        warn(
            f"Only {n_distinct} of the {n_passes} passes differ, since a sequence of order {tried} "
            "has few pairings. Raise the sequence order and ask for fewer repeats."
        )
    rest_after = model.memory - 1 if first.extended else None
    return [Pairing(one, rest_after) for one in taps]


def subject_pairings(
    model: Model,
    first: Taps,
    order: int | None,
    polynomial: Polynomial | None,
    n_passes: int,
    rng: np.random.Generator,
) -> list[Pairing]:
    """One subject's passes, each with its own start and with each tap inverted or not at random.

    Fresh lags alone leave a bias, since every collision has a positive sign. Inverting one input
    of a mutual term reverses that sign, and a random start does the same for the response to the
    start of a trial. Both biases then have a mean of zero across subjects.
    """
    _check_passes(n_passes)
    drawn = _drawn_taps(model, _polynomials(first.order, polynomial, rng), first, bool(order), rng)
    rest_after = model.memory - 1 if first.extended else None
    passes = []
    for _ in range(n_passes):
        # Where no drawn lags fit, the searched ones serve, so that no subject's design is longer.
        taps = next(drawn, first)
        start = int(rng.random() * (2**first.order - 1))
        inverted = np.flatnonzero(rng.random(len(model.names)) < 0.5)
        passes.append(Pairing(taps, rest_after, start, tuple(inverted.tolist())))
    return passes


def _check_passes(n_passes: int) -> None:
    if n_passes > MAX_PASSES:
        raise InputError(
            f"{n_passes:,} independent passes are over the limit of {MAX_PASSES}. Ask for fewer "
            "repeats of a longer sequence."
        )


def _polynomials(
    order: int, chosen: Polynomial | None, rng: np.random.Generator
) -> list[Polynomial]:
    choices = [*islice(primitive_polynomials(order), _MOST_POLYNOMIALS)]
    shuffled = [choices[at] for at in np.argsort(rng.random(len(choices)))]
    return [chosen] if chosen else shuffled


def _drawn_taps(
    model: Model,
    polynomials: list[Polynomial],
    first: Taps,
    is_fixed: bool,
    rng: np.random.Generator,
) -> Iterator[Taps]:
    """Go round the polynomials, for as long as any of them has room."""
    used: set[Taps] = set()
    while True:
        has_room = False
        for polynomial in polynomials:
            circle = Circle(polynomial[0], polynomial)
            draws = (rng.random((_N_DRAWS, len(model.names))) * circle.period).astype(int)
            draws[:, 0] = 0
            if first.extended:
                found = _showing_every_state(circle, model.memory, [*draws, np.array(first.lags)])
            else:
                found = _keeping_apart(circle, model, is_fixed, draws[0])
            options = [Taps(polynomial[0], polynomial, False, tuple(x.tolist())) for x in found]
            if options:
                has_room = True
                used.add(taps := min(options, key=used.__contains__))
                yield taps
        if not has_room:
            return


def _keeping_apart(
    circle: Circle, model: Model, is_fixed: bool, starts: np.ndarray
) -> list[np.ndarray]:
    for wanted, margin in wishes(model, is_fixed):
        if (lags := circle.place(list(slice_groups(wanted, margin)), starts)) is not None:
            return [lags]
    return []


def _showing_every_state(circle: Circle, memory: int, draws: list[np.ndarray]) -> list[np.ndarray]:
    """The lags that do, with those first whose collisions lie farthest past the memory."""
    scored = []
    for lags in draws:
        registers = circle.register.take(lags[:, None] + np.arange(memory), mode="wrap")
        if _are_independent(registers.ravel().tolist()):
            mutual = [(one[:, None] ^ other).ravel() for one, other in combinations(registers, 2)]
            places = circle.lag_of[np.concatenate([*registers, *mutual])]
            delays = (places - lags[:, None]) % circle.period
            scored.append((np.sum(delays[delays >= memory] ** -2.0).round(12), lags))
    return [lags for _, lags in sorted(scored, key=lambda pair: pair[0])]


def _are_independent(vectors: list[int]) -> bool:
    """Whether no sum of these bit vectors, modulo 2, is zero."""
    basis: list[int] = []
    for vector in vectors:
        for known in basis:
            vector = min(vector, vector ^ known)
        basis.append(vector)
    return all(basis)
