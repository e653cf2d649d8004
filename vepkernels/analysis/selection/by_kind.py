"""The search of the bare command: the inputs' own slices kind by kind, and then mutual pairs.

It takes the model that predicts best, where "auto" takes the smallest that is not clearly worse.
In real noise that one is too small to show the whole response.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...core.model import Model, steps_covering
from ...core.signatures import FEW_INPUTS
from ...recording.runs import Recording
from ...stimulus.stimulus import Stimulus
from .candidates import OWN_KINDS, Candidate, kind_candidates, list_candidates
from .cross_validate import score_candidates
from .determined import MUTUAL_KINDS, longest_determined, mutual_slices

_SENSORS_JUDGED = 3
_TRIFLE = 0.005  # of the best gain: a larger model must add more than this
_PRICE_OF_MUTUAL = 0.02  # of the best gain, which is paid to see the mutual slices
_USUAL_SECONDS = 0.3  # the memory where nothing is predicted


class Scored(NamedTuple):
    """A candidate with its held-out scores, as means over the most responsive sensors."""

    model: Model
    kinds: tuple[str, ...]
    gain: float
    r: float


class Search(NamedTuple):
    chosen: Scored
    tried: list[Scored]
    is_informed: bool  # whether any model predicted better than chance


def search_own_slices(
    insts: Sequence[Recording], stimuli: Sequence[Stimulus], memories: list[int], **options: Any
) -> Search:
    """Choose the memory and the kinds of own slice, without looking at any mutual slice."""
    families = (kind_candidates(stimuli[0].names, memories, kinds) for kinds in OWN_KINDS)
    return _search(insts, stimuli, list(chain(*families)), options)


def search_memory(
    insts: Sequence[Recording],
    stimuli: Sequence[Stimulus],
    memories: list[int],
    order: Any,
    slices: Any,
    **options: Any,
) -> Search:
    """Choose the memory for the user's own order or slices."""
    powers = options["coding"] == "Volterra"
    candidates = list_candidates(stimuli[0].names, memories, order, slices, powers, automatic=True)
    if slices is not None:  # a shorter memory would drop some of them
        counts = [len(one.model.slices) if one.model else 0 for one in candidates]
        candidates = candidates[counts.index(max(counts)) :]
    return _search(insts, stimuli, candidates, options)


def search_mutual_slices(
    insts: Sequence[Recording],
    stimuli: Sequence[Stimulus],
    own: Scored,
    delays: list[list[str]],
    **options: Any,
) -> Search:
    """Add to the own slices the mutual pairs that cost next to nothing in held-out accuracy.

    ``delays`` are the `mutual_slices` at the memory of ``own``.
    """
    names, memory = stimuli[0].names, own.model.memory
    by_delay = {memory: delays}
    is_few = len(names) <= FEW_INPUTS
    if is_few and ["mutual"] not in by_delay[memory]:
        # A long K1 may predict well only because a mutual slice lands in it.
        shorter = longest_determined(stimuli, memory, (*own.kinds, "mutual"))
        if len(own.kinds) <= shorter < memory:
            by_delay[shorter] = mutual_slices(stimuli, shorter)
    candidates = kind_candidates(names, [memory], own.kinds)
    for length, groups in by_delay.items():
        for n_delays in sorted({1, len(groups)}) if groups else ():
            kinds = (*own.kinds, *chain(*groups[:n_delays]))
            candidates += kind_candidates(names, [length], kinds)
    if len(candidates) == 1:
        return Search(own, [own], is_informed=False)
    tried, is_informed = _score(insts, stimuli, candidates, options)
    mutual = [one for one in tried if one.kinds != own.kinds]
    best = max(one.gain for one in tried)
    good = [one for one in mutual if one.gain >= best - _PRICE_OF_MUTUAL * abs(best)]
    if not is_few and _best(tried).kinds == own.kinds:
        good = []  # so many slices of noise would crowd the report
    if good and is_informed:
        return Search(_best(good), tried, is_informed)
    # With two inputs the mutual response is the question, so its nearest slices are always shown.
    nearest = [one for one in mutual if one.model.memory == memory and len(names) == 2]
    return Search(nearest[0] if nearest else own, tried, is_informed)


def _search(
    insts: Sequence[Recording],
    stimuli: Sequence[Stimulus],
    candidates: list[Candidate],
    options: dict[str, Any],
) -> Search:
    tried, is_informed = _score(insts, stimuli, candidates, options)
    # Several inputs need room for the delays between them, whatever their own responses need.
    least = len(MUTUAL_KINDS) if len(stimuli[0].names) > 1 else 1
    longest = {one.kinds: one.model.memory for one in tried}
    allowed = [one for one in tried if one.model.memory >= min(least, longest[one.kinds])]
    if is_informed:
        return Search(_best(allowed), tried, is_informed)
    usual = max(steps_covering(_USUAL_SECONDS, stimuli[0].schedule.clock.step), least, 2)
    nearest = min(allowed, key=lambda one: (abs(one.model.memory - usual), len(one.kinds) != 2))
    return Search(nearest, tried, is_informed)


def _score(
    insts: Sequence[Recording],
    stimuli: Sequence[Stimulus],
    candidates: list[Candidate],
    options: dict[str, Any],
) -> tuple[list[Scored], bool]:
    validation = score_candidates(insts, stimuli, candidates, **options)
    table = validation.to_data_frame()
    judged = table.loc[table["ch_name"].isin(validation.sensors[:_SENSORS_JUDGED])]
    gains, correlations = (
        judged[column].to_numpy().reshape(len(candidates), -1).mean(axis=1)
        for column in ("gain", "r_inputs")
    )
    tried = [
        Scored(one.model, one.kinds, float(gain), float(r))
        for one, gain, r in zip(candidates, gains, correlations, strict=True)
        if one.model and np.isfinite(gain)
    ]
    return tried, not validation.predicts_nothing


def _best(tried: list[Scored]) -> Scored:
    best = max(one.gain for one in tried)
    good = [one for one in tried if one.gain >= best - _TRIFLE * abs(best)]
    return min(good, key=lambda one: one.model.n_kernels)
