"""Why a stimulus cannot determine a model, and which model it can."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
from scipy import linalg

from .. import signatures as sig
from ..coding import BINARY_CODINGS
from ..errors import InputError, listing
from ..model import Model
from ..signatures import Term
from ..timeline import Timeline
from . import Solver, choose_solver
from .base import cholesky
from .centred import CentredSolver
from .states import step_states

_MOST_COLLISIONS = 4
_MOST_SLICES_SPELT = 30
_LARGEST_SUGGESTION = 4000  # kernels; checking a larger model would make the refusal slow


def determined_solver(
    timeline: Timeline, model: Model, coding: str, left_out: Mapping[str, int] | None = None
) -> Solver:
    """The solver for a model, or a refusal that says what is missing and what would work."""
    losses = listing(f"{count:,} {cause}" for cause, count in (left_out or {}).items())
    losses = f" Steps left out: {losses}." if losses else ""
    if not len(timeline):
        raise InputError(
            f"No step is left to fit with memory={model.memory}.{losses} Use longer trials, a "
            'shorter memory, or history="rest" or "cyclic" if you know what came before them.'
        )
    solver = _solver(timeline, model, coding)
    if solver.is_determined():
        return solver
    remedies = [*_smaller_models(timeline, model, coding)]
    if coding == "Volterra" and (cause := _too_few_levels(timeline, model)):
        remedies.extend(_slices_within_levels(timeline, model))
    elif coding in BINARY_CODINGS and model.is_full:
        cause = _missing_states(timeline, model)
    elif len(timeline) < model.n_kernels:
        cause = f"there are only {len(timeline):,} steps for {model.n_kernels:,} kernels"
    else:
        found = list(islice(collisions(solver), _MOST_COLLISIONS + 1))
        cause = "; ".join(
            _never_on(timeline, model, collision[0]) or describe_collision(collision, model)
            for collision in found[:_MOST_COLLISIONS]
        )
        if len(found) > _MOST_COLLISIONS:
            cause += "; and more"
        elif found:
            dropped = listing(sig.describe(collision[0], model.names) for collision in found)
            remedies.append(f"the same slices without {dropped}")
    remedy = f"It does determine: {'; or '.join(remedies)}." if remedies else "Vary every input."
    raise InputError(f"This stimulus cannot determine the model: {cause}.{losses} {remedy}")


def is_determined(timeline: Timeline, model: Model, coding: str) -> bool:
    enough = len(timeline) >= model.n_kernels
    return enough and _solver(timeline, model, coding).is_determined()


def longest_memory(timeline: Timeline, model: Model, coding: str) -> int:
    """The longest memory, up to the model's own, at which its slices are determined, or 0."""
    whole = _with_run_up(timeline, model.memory)

    def fails(memory: int) -> bool:
        fitted = whole.take(~whole.is_run_up(memory))
        return not is_determined(fitted, model.reduced(memory=memory), coding)

    return bisect_left(range(1, model.memory + 1), True, key=fails)


def collisions(solver: Solver) -> Iterator[list[Term]]:
    """Yield each slice that is a mixture of earlier ones, followed by those it lands on."""
    model, gram = solver.model, solver.gram(None)
    columns = np.arange(model.n_kernels)
    while True:
        lower, rank = cholesky(np.asfortranarray(gram[np.ix_(columns, columns)]))
        if rank == len(columns):
            return
        overlap = gram[columns[rank], columns[:rank]]
        weights = linalg.cho_solve((lower[:rank, :rank], True), overlap, check_finite=False)
        sizes = np.abs(weights) * np.sqrt(gram.diagonal()[columns[:rank]])
        partners = np.unique(model.slice_index[columns[:rank][sizes > 1e-6 * sizes.max()]])
        culprit = model.slice_index[columns[rank]]
        yield [model.slices[index] for index in (culprit, *partners)]
        columns = columns[model.slice_index[columns] != culprit]


def describe_collision(collision: list[Term], model: Model) -> str:
    culprit, *partners = (sig.describe(term, model.names) for term in collision)
    if collision[1:] in ([], [()]):
        return f"slice {culprit} never varies"
    others = ["its own shifts" if name == culprit else name for name in partners]
    return f"slice {culprit} collides with {listing(others, most=5)}"


def _never_on(timeline: Timeline, model: Model, term: Term) -> str:
    """Say so if the steps of a slice are never on together, which is no fault of other slices."""
    places = timeline.places
    product = np.prod([timeline.values[index, places - delay] for index, delay in term], axis=0)
    if len(term) < 2 or product.any():
        return ""
    first, *later = (
        f"{model.names[index]} at delay {delay}" if delay else model.names[index]
        for index, delay in term
    )
    slice_ = sig.describe(term, model.names)
    return f"{first} is never on together with {' and '.join(later)}, as slice {slice_} needs"


def _with_run_up(timeline: Timeline, memory: int) -> Timeline:
    """Add the steps that a shorter memory may regain, except in trials that were left out."""
    steps = np.flatnonzero(timeline.known[memory - 1 :]) + memory - 1
    is_run_up = replace(timeline, places=steps).is_run_up(memory)
    trial = np.cumsum(~timeline.known)
    lost = np.setdiff1d(trial[steps[~is_run_up]], trial[timeline.places])
    regained = steps[is_run_up & ~np.isin(trial[steps], lost)]
    return replace(timeline, places=np.union1d(timeline.places, regained))


def _solver(timeline: Timeline, model: Model, coding: str) -> Solver:
    return CentredSolver.detect(timeline, model, coding) or choose_solver(timeline, model, coding)


def _levels(timeline: Timeline) -> list[np.ndarray]:
    """Each input's levels in the fitted steps. Those that differ only by rounding are one."""
    shown = (np.unique(values) for values in timeline.values[:, timeline.places].astype(float))
    return [x[np.diff(x, prepend=-np.inf) > 1e-6 * np.abs(x).max()] for x in shown]


def _too_few_levels(timeline: Timeline, model: Model) -> str:
    """Name the inputs with fewer levels than the powers of them that are fitted (Appendix I)."""
    diagonals = Counter(term[0][0] for term in model.slices if len(set(term)) == 1)
    lacking = [
        f"{model.names[index]} shows {len(levels)} ({listing(f'{x:g}' for x in levels)}) "
        f"and needs {diagonals[index] + 1}"
        for index, levels in enumerate(_levels(timeline))
        if len(levels) <= diagonals[index]
    ]
    return f"too few levels for order {model.order}: {listing(lacking, 4)}" if lacking else ""


def _slices_within_levels(timeline: Timeline, model: Model) -> Iterator[str]:
    counts = [len(levels) for levels in _levels(timeline)]
    kept = [
        term
        for term in model.slices[1:]
        if all(power < counts[index] for (index, _), power in Counter(term).items())
    ]
    within = Model(model.names, model.memory, kept)
    # Where that is all of a lower order, the order has been offered already.
    if within.slices == model.reduced(order=within.order).slices:
        return
    if within.n_kernels <= _LARGEST_SUGGESTION and is_determined(timeline, within, "Volterra"):
        if len(kept) <= _MOST_SLICES_SPELT:
            yield f"slices={[sig.to_signature(term, len(counts)) for term in kept]}"
        else:
            yield "the slices that hold each delay fewer times than its input has levels"


def _missing_states(timeline: Timeline, model: Model) -> str:
    seen = step_states(timeline, model, list(range(model.n_bits)))
    missing = np.setdiff1d(np.arange(2**model.n_bits), seen)

    def spell(state: int) -> str:
        digits = f"{state:0{model.n_bits}b}"[::-1]
        parts = (digits[at : at + model.memory] for at in range(0, model.n_bits, model.memory))
        return "/".join(parts) + (" (all at rest)" if state == 0 else "")

    return (
        f"the full model needs all {2**model.n_bits:,} states, but {len(missing):,} never "
        f"shown in the fitted steps (each input from delay 0 back): "
        f"{listing(map(spell, missing), most=5)}"
    )


def _smaller_models(timeline: Timeline, model: Model, coding: str) -> Iterator[str]:
    def works(order: int) -> bool:
        lower = model.reduced(order=order)
        return lower.n_kernels <= _LARGEST_SUGGESTION and is_determined(timeline, lower, coding)

    if orders := list(takewhile(works, range(1, model.order))):
        yield f"order={orders[-1]} at memory={model.memory}"
    if memory := longest_memory(timeline, model, coding):
        yield f"memory={memory}, with the slices that fit in it"
