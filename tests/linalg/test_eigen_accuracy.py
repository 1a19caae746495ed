"""Eigenvalues under penalties, held to exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from services.linalg.eigen import generalized_eigen

ORDER = 5


def count_below(a, b, bound):
    """By Sylvester's law of inertia, the negative pivots of A - bound B."""
    exact = np.vectorize(Fraction, otypes=[object])
    rest, count = exact(a) - bound * exact(b), 0
    while rest.size:
        count += rest[0, 0] < 0
        rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]
    return count


def penalty(*row):
    row = np.pad(row, (0, ORDER - len(row)))
    return np.outer(row, row)


def graded(matrix, rng):
    return matrix * penalty(*10 ** rng.uniform(-15, 15, ORDER))


DETERMINED = {
    "a penalty": lambda a, b, rng: (a + penalty(0, 1e10), b),
    "three sizes of penalty": lambda a, b, rng: (a + np.diag([1e30, 0, 1e12, 0, 1e90]), b),
    "an indefinite matrix": lambda a, b, rng: (a - 3 * b + penalty(1e15), b),
    "a repeated eigenvalue": lambda a, b, rng: (2 * b + penalty(0, 0, 1e10), b),
    "a tiny mass": lambda a, b, rng: (a, b * penalty(1, 1, 1e-10, 1, 1)),
    "a graded matrix": lambda a, b, rng: (graded(a, rng), b),
}
UNDETERMINED = {
    "a tie": lambda a, b, rng: (a + penalty(1e10, -1e10), b),
    "a negative penalty": lambda a, b, rng: (a - penalty(0, 1e10), b),
    "a free body": lambda a, b, rng: (penalty(1, -1) + penalty(0, 2, -2) + penalty(0, 0, 0, 1e10), b),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", [*DETERMINED, *UNDETERMINED])
def test_each_value_is_within_its_stated_error(name, seed):
    rng = np.random.default_rng(seed)
    a, b = (each @ each.T + np.eye(ORDER) for each in rng.normal(size=(2, ORDER, ORDER)))
    a, b = (DETERMINED | UNDETERMINED)[name](a, b, rng)
    pairs = generalized_eigen(a, b)
    for place, (value, error) in enumerate(zip(pairs.values, pairs.errors, strict=True)):
        low, high = Fraction(value) - Fraction(error), Fraction(value) + Fraction(error)
        assert count_below(a, b, low) <= place < count_below(a, b, high)
    assert pairs.trusted_digits.min() >= 10 if name in DETERMINED else pairs.trusted_digits.min() == 0
    np.testing.assert_allclose(pairs.vectors.T @ b @ pairs.vectors, np.eye(ORDER), atol=1e-9)
