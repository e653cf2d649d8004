"""What the fitted steps showed: how far the kernels reach, and how much noise they gather."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Self

import numpy as np

from ...core.coding import KernelMap
from ...core.signatures import FEW_INPUTS
from ...core.solvers.base import Solver
from ...core.timeline import Timeline

_PROBE_VALUES = 2**17  # exact for up to 362 kernels
_LEAST_PROBES = 16
_STEPS_COMPARED = 4096


@dataclass(frozen=True, eq=False)
class Shown:
    """In white noise of unit variance, a weighting w of the kernels has the variance w'Cw.

    C, the inverse of the Gram matrix, can be too large to keep. So `probes` holds Z and CZ side
    by side, for a Z with one random sign in each row, and the variance is (w'Z)·(w'CZ). That is
    exact where Z is square, and unbiased otherwise (Hutchinson's estimator).
    """

    levels: np.ndarray  # (inputs, 2) the lowest and the highest of each
    has_rest: bool  # whether at some step every input was at rest for the whole memory
    n_steps: int
    probes: np.ndarray  # (kernels, 2 * probes)
    copies: tuple[tuple[int, int], ...] = ()  # pairs of inputs that are one sequence, shifted

    @classmethod
    def of(cls, timeline: Timeline, solver: Solver) -> Self:
        memory, n_kernels = solver.model.memory, solver.model.n_kernels
        n_probes = min(n_kernels, max(_LEAST_PROBES, _PROBE_VALUES // n_kernels))
        rng, signs = np.random.default_rng(0), np.zeros((n_kernels, n_probes))
        signs[rng.permutation(n_kernels), np.arange(n_kernels) % n_probes] = rng.choice(
            [-1.0, 1.0], n_kernels
        )
        probes = solver.to_coding(np.hstack([signs, solver.inverse_for_all(signs.copy())]))
        active = np.append(0, np.cumsum(timeline.values.any(axis=0)))
        at_rest = active[timeline.places + 1] == active[timeline.places + 1 - memory]
        levels = timeline.values[:, timeline.places]
        limits = np.column_stack([levels.min(axis=1), levels.max(axis=1)]).astype(float)
        return cls(limits, bool(at_rest.any()), len(timeline), probes, _copies(timeline, memory))

    @classmethod
    def of_mean(cls, parts: Sequence["Shown | None"]) -> Self | None:
        """For the mean of several fits, which reaches only as far as all of them."""
        known = [part for part in parts if part]
        if len(known) < len(parts):
            return None
        lowest, highest = np.transpose([part.levels for part in known])
        # Fits of one model mostly have the same Z, and can then share it.
        pairs: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        for signs, solved in (np.hsplit(part.probes / len(known), 2) for part in known):
            _, so_far = pairs.get(signs.tobytes(), (signs, 0))
            pairs[signs.tobytes()] = signs, so_far + solved
        return cls(
            np.column_stack([lowest.max(axis=1), highest.min(axis=1)]),
            all(part.has_rest for part in known),
            sum(part.n_steps for part in known),
            np.hstack([pair[side] for side in (0, 1) for pair in pairs.values()]),
            tuple(sorted({pair for part in known for pair in part.copies})),
        )

    def mapped(self, linear: KernelMap) -> Self:
        return replace(self, probes=linear(self.probes))

    def variance(self, linear: Callable[[np.ndarray], np.ndarray]) -> float:
        """The mean variance of the steps that ``linear`` makes of (channels, kernels, points)."""
        left, right = np.hsplit(linear(self.probes[None])[0], 2)
        return float(np.vecdot(left, right).mean())


def _copies(timeline: Timeline, memory: int) -> tuple[tuple[int, int], ...]:
    """The pairs of which one follows the other by so few steps that a response could reach it."""
    if not 1 < len(timeline.values) <= FEW_INPUTS:
        return ()
    lags = np.arange(1, 2 * memory + 5)
    places = timeline.places[timeline.places >= lags[-1]][:_STEPS_COMPARED]
    centred = timeline.values - timeline.values[:, timeline.places].mean(axis=1, keepdims=True)
    found = set()
    for leader, follower in permutations(range(len(centred)), 2):
        now, before = centred[follower, places], centred[leader, places - lags[:, None]]
        if np.abs(before @ now).max() > 0.5 * (now @ now):
            found.add((min(leader, follower), max(leader, follower)))
    return tuple(sorted(found))
