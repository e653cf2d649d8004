"""What a fit keeps so that a test across subjects can tell a mutual response from a bias."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.flip_test.whiten import binned

# Along the sets of `Controls.values`.
REAL, MIRRORS, UNLIKE, FIRST_DECOY = range(4)
N_DECOYS = 19  # so that chance exceeds them all once in twenty


@dataclass(frozen=True, eq=False)
class Controls:
    """The mutual kernels of second order, beside kernels that only a bias or noise can fill.

    `fitting.controls` says how each is found.
    """

    fingerprint: np.ndarray  # of the stimulus: how omitted terms land on mutual ones
    factors: np.ndarray  # (kernels, 4): an input and its delay, and another with its delay
    values: np.ndarray | None  # (channels, sets, kernels, bins) in B1m1; None if there are none

    def across_sensors(self, linear: Callable[[np.ndarray], np.ndarray]) -> Self:
        return self if self.values is None else replace(self, values=linear(self.values))


def on_one_grid(values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Arrays (..., bins) with the fewest bins among them."""
    n_bins = min(one.shape[-1] for one in values)
    return [binned(one, n_bins) for one in values]
