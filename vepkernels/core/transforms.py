"""The fast Walsh and Möbius transforms, along the first axis of 2^n rows."""

from functools import cache, reduce

import numpy as np

Butterfly = tuple[tuple[float, float], tuple[float, float]]

# Bits done in one matrix product: fewer passes over memory than one bit at a time.
_BITS_PER_PASS = 4


def walsh(values: np.ndarray) -> np.ndarray:
    """``out[i] = sum over j of (-1)^popcount(i & j) * values[j]``."""
    return kronecker_transform(values, ((1, 1), (1, -1)))


def mobius(values: np.ndarray) -> np.ndarray:
    """``out[i] = sum over the subsets j of i of (-1)^popcount(i ^ j) * values[j]``."""
    return kronecker_transform(values, ((1, 0), (-1, 1)))


def kronecker_transform(values: np.ndarray, butterfly: Butterfly) -> np.ndarray:
    """Apply a 2 × 2 matrix along every bit of the row number."""
    n_bits = len(values).bit_length() - 1
    result = np.asarray(values, dtype=float)
    for done in range(0, n_bits, _BITS_PER_PASS):
        bits = min(_BITS_PER_PASS, n_bits - done)
        result = _power(butterfly, bits) @ result.reshape(2**done, 2**bits, -1)
    return result.reshape(values.shape)


@cache
def _power(butterfly: Butterfly, bits: int) -> np.ndarray:
    return reduce(np.kron, [np.array(butterfly, dtype=float)] * bits)
