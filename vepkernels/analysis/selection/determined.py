"""What the stimulus alone says of slices. No sample is read, so no verdict is biased."""

from collections.abc import Iterable, Sequence
from math import prod

import numpy as np

from ...core import signatures as sig
from ...core.errors import listing, warn
from ...core.model import Model
from ...core.solvers import choose_solver
from ...core.solvers.identifiability import collisions, longest_memory
from ...core.timeline import Timeline
from ...stimulus.design.reach import fitted_steps
from ...stimulus.stimulus import Stimulus
from .candidates import OWN_KINDS

MUTUAL_KINDS = "mutual", "mutual.1", "mutual.2", "mutual.3"
MOST_INPUTS = 16  # of more, only the user knows which are neighbours
_QUICK_WORK = 3e9  # steps × mutual kernels²: a few seconds of testing
_MUTUAL_KERNELS = 150, 400  # more would also dilute the test
_STEPS_PER_KERNEL = 2
_STEPS_COMPARED = 4000
_LEAST_COMPARED = 100  # in fewer steps, chance alone correlates columns
_LANDS = 0.5  # the correlation at which one column passes for another


def mutual_slices(
    stimuli: Sequence[Stimulus], memory: int, sizes: Sequence[float] | None = None
) -> list[list[str]]:
    """The mutual pairs that the stimulus tells from the inputs' own slices, by rising delay.

    Each delay is given as its kind, or as the names of its slices where it lacks some.
    Where the pairs are too many, those are taken whose own responses, of ``sizes``, are largest.
    """
    names, timeline = stimuli[0].names, _fitted_steps(stimuli, memory)
    if not 1 < len(names) <= MOST_INPUTS:
        return []
    most = int(np.clip(np.sqrt(_QUICK_WORK / max(len(timeline), 1)), *_MUTUAL_KERNELS))
    own = Model(names, 3, sig.parse_slices(OWN_KINDS[-1], names)).reduced(memory=memory).slices
    kept: list[sig.Term] = []
    found = []
    for delay, kind in enumerate(MUTUAL_KINDS[:memory]):
        whole = terms = sig.parse_slices([kind], names)
        room = (most - sum(memory - sig.span(term) for term in kept)) // (memory - delay)
        if len(terms) > room and (kept or (sizes is None and len(names) > 2)):
            break
        if len(terms) > room and sizes is not None:
            by_size = sorted(terms, key=lambda term: -prod(sizes[index] for index, _ in term))
            terms = sorted(by_size[: max(room, 2)])
        model = Model(names, memory, [*own, *kept, *terms])
        if _STEPS_PER_KERNEL * model.n_kernels > len(timeline) and kept:
            break
        colliding = list(collisions(choose_solver(timeline, model, "B01")))
        # Of the slices that collide, the last is to blame. It may be one of a shorter delay.
        lost = {one[0] for one in colliding}
        lost |= {term for one in colliding if one[0] in kept for term in one}
        sound = [term for term in terms if term not in lost]
        kept += sound
        if sound:
            found.append([kind] if sound == whole else [sig.label(one, names) for one in sound])
    return found


def longest_determined(stimuli: Sequence[Stimulus], memory: int, kinds: Iterable[str]) -> int:
    """The longest memory, up to ``memory``, at which slices of some kinds are determined, or 0."""
    model = Model(stimuli[0].names, memory, sig.parse_slices(kinds, stimuli[0].names))
    return longest_memory(_fitted_steps(stimuli, memory), model, "B01")


def warn_of_unfitted_pairs(stimuli: Sequence[Stimulus], model: Model) -> None:
    """Say where a K2.1 that the model lacks would show in one of its K1 slices.

    In an m-sequence the product of two neighbouring steps is the sequence itself, shifted.
    """
    names, memory = model.names, model.memory
    firsts = [term for term in model.slices if len(term) == 1]
    lacking = [term for term in sig.parse_slices(["K2.1"], names) if term not in model.columns]
    if not (firsts and lacking and memory > 1):
        return
    timeline = _fitted_steps(stimuli, memory)
    chosen = np.random.default_rng(0).permutation(len(timeline))[:_STEPS_COMPARED]
    if len(chosen) < _LEAST_COMPARED:
        return
    # Centred, a product is uncorrelated with its own factors, however rare the flashes are.
    means = timeline.values[:, timeline.places].mean(axis=1, keepdims=True)
    centred = Timeline(
        (timeline.values - means).astype(np.float32), timeline.known, timeline.places
    )
    fitted, unfitted = Model(names, memory, firsts), Model(names, memory, lacking)
    columns = [_standardised(centred.take(chosen), one) for one in (fitted, unfitted)]
    places = {}
    for row, column in np.argwhere(np.abs(columns[1].T @ columns[0]) > _LANDS):
        pair, first = unfitted.terms[row], fitted.terms[column]
        if first[0] not in pair:
            lag = 1e3 * (first[0][1] - pair[0][1]) * stimuli[0].schedule.clock.step
            source, target = (sig.label(sig.primary(term), names) for term in (pair, first))
            places[source, target] = f"{source} in {target}, shifted by {lag:+.0f} ms"
    if places:
        warn(
            "In this stimulus a slice K2.1, which was not fitted, collides with a first-order "
            f"slice and shows there as a false peak: {listing(places.values(), most=3)}. Fit "
            "K2.1 too, at a shorter memory if need be, or do not read that part as first-order."
        )


def _standardised(timeline: Timeline, model: Model) -> np.ndarray:
    """(steps, kernels): the model's columns, each with mean 0 and length 1 if it varies."""
    columns = timeline.s_matrix(model, "Volterra", dtype=np.float32)
    columns = columns - columns.mean(axis=0)
    return columns / np.linalg.norm(columns, axis=0).clip(1e-3)


def _fitted_steps(stimuli: Sequence[Stimulus], memory: int) -> Timeline:
    return Timeline.join([fitted_steps(one, memory) for one in stimuli])
