"""The power of the pooled test, and of a t test across people, for a response of known size.

The pooled test is taken as its statistic in the self topography, Q = |z + m|². Here z holds the
weighted scores of the noise, and m those of the response. The energy E = |m|² grows with the time
recorded and with the square of the response's size. Then

    mean(Q) = mean|z|² + E        var(Q) = var|z|² + E × growth,    growth = 4 var(m'z) / E

and Q is close to the gamma distribution that has those two moments.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..flip_test.p_values import ALPHA

# The test also pays for its other statistics, and for taking its null from few blocks. This is
# fitted by benchmarks/planning.py, on other people's noise than the prediction is scored on.
EFFICIENCY = 0.53
MOST_SUBJECTS = 1000


class PooledPower(NamedTuple):
    null_mean: float
    null_variance: float
    growth: float

    def at(self, energy: ArrayLike) -> np.ndarray:
        """The chance of p ≤ 0.05."""
        effective = EFFICIENCY * np.asarray(energy)
        null_scale = self.null_variance / self.null_mean
        critical = null_scale * special.gammainccinv(self.null_mean / null_scale, ALPHA)
        mean = self.null_mean + effective
        scale = (self.null_variance + self.growth * effective) / mean
        return special.gammaincc(mean / scale, critical / scale)

    def energy_for(self, power: float) -> float:
        most = 1e3 * (self.null_variance**0.5 + self.growth)
        return optimize.brentq(lambda energy: self.at(energy) - power, 0, most)

    def d_prime(self, energy: ArrayLike) -> np.ndarray:
        """The response's size over its standard error, once its shape is known: E / sd(m'z)."""
        return np.sqrt(4 * np.asarray(energy) / self.growth)


def subjects_needed(effect: float, power: float) -> float:
    """For a two-sided t test of a mean that is ``effect`` standard deviations. Infinite if many."""
    n = np.arange(2, MOST_SUBJECTS + 1)
    critical = special.stdtrit(n - 1, 1 - ALPHA / 2)
    missed = special.nctdtr(n - 1, effect * np.sqrt(n), critical)
    enough = n[missed <= 1 - power]
    return float(enough[0]) if enough.size else inf
