"""The power of the pooled test, and of tests across people, for a response of known size.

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
_LEAST_P = 1e-3  # with the usual number of permutations
_QUANTILES = (np.arange(100) + 0.5) / 100


class PooledPower(NamedTuple):
    null_mean: float
    null_variance: float
    growth: float

    def at(self, energy: ArrayLike) -> np.ndarray:
        """The chance of p ≤ 0.05."""
        null_shape, null_scale = self._gamma(0.0)
        shape, scale = self._gamma(energy)
        critical = null_scale * special.gammainccinv(null_shape, ALPHA)
        return special.gammaincc(shape, critical / scale)

    def energy_for(self, power: float) -> float:
        most = 1e3 * (self.null_variance**0.5 + self.growth)
        return optimize.brentq(lambda energy: self.at(energy) - power, 0, most)

    def subjects(self, energy: float, spread: float, power: float) -> float:
        """Enough both for a t test of the sizes and for Fisher's combination of the p-values.

        The sizes are normal, with a standard deviation of ``spread`` times their mean.
        """
        clarity = np.sqrt(4 * energy / self.growth)  # a size over its error: E / sd(m'z)
        for_sizes = subjects_needed(clarity / np.hypot(1, spread * clarity), power)
        null_shape, null_scale = self._gamma(0.0)
        shape, scale = self._gamma(energy * (1 + spread * special.ndtri(_QUANTILES)) ** 2)
        statistics = scale * special.gammaincinv(shape, _QUANTILES[:, None])
        p_values = special.gammaincc(null_shape, statistics / null_scale).clip(_LEAST_P)
        evidence = -np.log(p_values)  # whose sum over n people is Gamma(n) by chance
        n = np.arange(2, MOST_SUBJECTS + 1)
        margin = n * evidence.mean() - special.gammainccinv(n, ALPHA)
        enough = n[margin >= special.ndtri(power) * np.sqrt(n) * evidence.std()]
        return max(for_sizes, float(enough[0]) if enough.size else inf)

    def _gamma(self, energy: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The shape and the scale of Q."""
        effective = EFFICIENCY * np.asarray(energy)
        mean = self.null_mean + effective
        scale = (self.null_variance + self.growth * effective) / mean
        return mean / scale, scale


def subjects_needed(effect: float, power: float) -> float:
    """For a two-sided t test of a mean that is ``effect`` standard deviations. Infinite if many."""
    n = np.arange(2, MOST_SUBJECTS + 1)
    critical = special.stdtrit(n - 1, 1 - ALPHA / 2)
    missed = special.nctdtr(n - 1, effect * np.sqrt(n), critical)
    enough = n[missed <= 1 - power]
    return float(enough[0]) if enough.size else inf
