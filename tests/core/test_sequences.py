"""M-sequences, against their defining properties and the known counts of polynomials."""

import numpy as np
import pytest

from vepkernels import InputError, m_sequence
from vepkernels.core.sequences import primitive_polynomials


def window_counts(sequence, order):
    """How often each run of ``order`` values occurs, reading the sequence as a cycle."""
    numbers = np.zeros(len(sequence), np.int32)
    for delay in range(order):
        numbers *= 2
        numbers += np.roll(sequence, delay)
    return np.bincount(numbers, minlength=2**order)


@pytest.mark.parametrize("order", range(2, 25))
def test_every_state_comes_once(order):
    plain, extended = m_sequence(order), m_sequence(order, extended=True)
    assert (len(plain), len(extended)) == (2**order - 1, 2**order)
    assert (window_counts(extended, order) == 1).all()
    assert not extended[:order].any()
    assert extended[1:].tobytes() in plain.tobytes() * 2  # the same cycle, less that one zero


@pytest.mark.parametrize(
    ("order", "count"), [(2, 1), (3, 2), (4, 2), (5, 6), (6, 6), (7, 18), (8, 16), (10, 60)]
)
def test_every_polynomial_gives_its_own_recurrence(order, count):
    polynomials = list(primitive_polynomials(order))
    assert len(set(polynomials)) == count  # Euler's totient of 2^order - 1, over the order
    for polynomial in polynomials:
        sequence = m_sequence(order, polynomial=polynomial)
        assert (window_counts(sequence, order)[1:] == 1).all()
        assert not (sum(np.roll(sequence, -power) for power in polynomial) % 2).any()


def test_a_polynomial_of_the_highest_order():
    sequence = m_sequence(24, polynomial=(24, 7, 2, 1, 0))
    assert sequence.sum() == 2**23
    assert not (sum(np.roll(sequence, -power) for power in (24, 7, 2, 1, 0)) % 2).any()


@pytest.mark.parametrize(
    ("order", "polynomial", "message"),
    [
        (1, None, "from 2 to 24"),
        (25, None, "from 2 to 24"),
        (4.0, None, "whole number"),
        (4, (4, 2, 0), r"not primitive.*\(4, 1, 0\)"),
        (4, (4, 3, 2, 1, 0), "not primitive"),  # irreducible, but of period 5
        (4, (5, 2, 0), "from 4 down to 0"),
        (4, "x^4+x+1", "as its exponents"),
    ],
)
def test_refusals(order, polynomial, message):
    with pytest.raises(InputError, match=message):
        m_sequence(order, polynomial=polynomial)
