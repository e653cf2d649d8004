"""One pass of an experiment, as (steps, inputs) indices into the levels of an input."""

from collections import Counter
from itertools import product
from math import lcm
from typing import Any

import numpy as np

from ...core import signatures as sig
from ...core.checks import MAX_KERNELS, whole_number
from ...core.errors import InputError, listing, logger, warn
from ...core.model import Model
from ...core.sequences import Polynomial
from ..frequencies import MUTUAL_ORDER, Line, name_terms
from .pairings import find_pairings, subject_pairings
from .taps import find_taps
from .trials import check_length

MAX_LEVELS = 256
MAX_PACKETS = 500_000
MAX_PERIOD = 10_000


def sequence_cycles(
    model: Model,
    n_levels: int,
    order: int | None,
    polynomial: Polynomial | None,
    repeats: int,
    rng: np.random.Generator | None,
    for_subject: bool,
) -> list[np.ndarray]:
    """Tap an m-sequence k times per input, and read the k bits as one of 2^k levels.

    With ``rng`` each repeat has a cycle of its own. Without it, one cycle serves them all.
    """
    depth = n_levels.bit_length() - 1
    if n_levels != 2**depth:
        raise InputError(
            f"An m-sequence gives 2, 4, 8, ... levels, not {n_levels}. Add or drop levels, or "
            "use impulse packets."
        )
    bits = model.closed() if depth == 1 else _bit_model(model, depth)
    shortest = order or (bits.n_kernels - 1).bit_length()
    check_length((2**shortest - 1) * repeats, len(model.names))
    taps = find_taps(bits, order, polynomial)
    check_length(2**taps.order * repeats, len(model.names))
    draw = subject_pairings if for_subject else find_pairings
    passes = [taps] if rng is None else draw(bits, taps, order, polynomial, repeats, rng)
    logger.info("\n".join(map(str, passes)))
    weights = 2 ** np.arange(depth, dtype=np.min_scalar_type(-n_levels))
    return [one.cycle().reshape(-1, len(model.names), depth) @ weights for one in passes]


def _bit_model(model: Model, depth: int) -> Model:
    """The binary model of the bits that spans a Volterra model, whatever the levels are."""
    primitives = {frozenset(term) for term in model.slices}
    if sum(2 ** (depth * len(term)) for term in primitives) > 100 * MAX_KERNELS:
        raise InputError(
            f"Order {model.order} with {2**depth} levels needs too long a sequence. Use fewer "
            "levels, a lower order or a shorter memory."
        )
    terms = (
        tuple(sorted((i * depth + bit, delay) for i, delay in term for bit in range(depth)))
        for term in primitives
    )
    names = [f"{name}.{bit}" for name in model.names for bit in range(depth)]
    return Model(names, model.memory, terms).closed()


def packet_cycle(model: Model, levels: np.ndarray) -> np.ndarray:
    """Every packet that the slices answer to, at every choice of amplitudes, each from rest."""
    if 0 not in levels:
        raise InputError("Impulse packets stand on rest. Add 0 to the levels.")
    rest, amplitudes = np.flatnonzero(levels == 0)[0], np.flatnonzero(levels)
    primitives = (tuple(sorted(set(term))) for term in model.slices)
    shapes = Model(model.names, model.memory, primitives).closed().slices
    n_packets = sum(len(amplitudes) ** len(shape) for shape in shapes)
    if n_packets > MAX_PACKETS:
        raise InputError(
            f"This design needs {n_packets:,} packets; the limit is {MAX_PACKETS:,}. Use fewer "
            "levels or slices."
        )
    check_length(model.memory * n_packets, len(model.names))
    packets = []
    for shape in shapes:
        last = sig.span(shape)
        for chosen in product(amplitudes, repeat=len(shape)):
            # The rest that follows lets the packet pass through the whole memory.
            packet = np.full(
                (last + model.memory if shape else 1, len(model.names)), rest, np.int16
            )
            for (index, delay), amplitude in zip(shape, chosen, strict=True):
                packet[last - delay, index] = amplitude
            packets.append(packet)
    logger.info(f"{n_packets:,} impulse packets, the empty one included.")
    return np.concatenate(packets)


def flicker_cycle(periods: list[int]) -> np.ndarray:
    """Each input at its own period, until all the periods end together."""
    whole_number("The number of periods", len(periods), 1)
    periods = [whole_number("A period, in steps,", period, 2) for period in periods]
    length = lcm(*periods)
    check_length(length, len(periods))
    if max(periods) > MAX_PERIOD:
        raise InputError(f"A period counts steps, up to {MAX_PERIOD:,}, not {max(periods):,}.")
    rates = [length // period for period in periods]
    # Harmonics of high order always meet somewhere, but they are weak.
    lines = name_terms(rates, MUTUAL_ORDER * max(rates))
    if shared := [" = ".join(line.names[:3]) for line in lines if _hides_mutual_term(line)]:
        warn(
            f"With periods of {listing(periods)} steps, some terms share a frequency, so that a "
            f"spectrum cannot tell self from mutual responses there: {listing(shared, 3)}. Choose "
            f"periods whose ratio, in lowest terms, has both numbers {MUTUAL_ORDER} or more, "
            "such as 5 and 4, or 14 and 10."
        )
    steps = np.arange(length)
    return np.column_stack([steps % period >= period - period // 2 for period in periods])


def _hides_mutual_term(line: Line) -> bool:
    return line.kind == "ambiguous" and any(name.count("f") > 1 for name in line.names)


def checked_levels(model: Model, given: Any) -> np.ndarray:
    """A polynomial of degree n in one input needs n + 1 levels."""
    try:
        levels = np.array(given, float)
    except (TypeError, ValueError):
        levels = np.empty(0)
    if levels.ndim != 1 or not np.isfinite(levels).all() or len(set(levels)) < max(len(levels), 2):
        raise InputError(f"levels must be two or more different numbers, not {given!r}.")
    if len(levels) > MAX_LEVELS:
        raise InputError(f"{len(levels):,} levels are over the limit of {MAX_LEVELS}. Use fewer.")
    for term in model.slices:
        if (degree := max(Counter(term).values(), default=0)) >= len(levels):
            raise InputError(
                f"Slice {sig.describe(term, model.names)} needs {degree + 1} levels or more, not "
                f"{len(levels)}. Add levels, or lower the order."
            )
    return levels
