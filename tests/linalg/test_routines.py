from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from schemas.errors import InvalidInput
from services.linalg.checks import symmetrized
from services.linalg.cholesky import cholesky
from services.linalg.eigen import generalized_eigen
from services.linalg.lu import elimination_steps, lu
from services.linalg.norms import norms
from services.linalg.residual import factor_residual, symmetric_residual
from services.linalg.solve import solve

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
RANDOM = st.integers(0, 2**32).map(np.random.default_rng)
ORDERS = st.integers(1, 12)
SCALES = st.sampled_from([1, 1e-30, 1e30, 1e-200, 1e200, 1e-300, 1e300])


def definite(rng, n):
    root = rng.normal(size=(n, n + 3))
    return root @ root.T


@seeded
@given(RANDOM, ORDERS, ORDERS, SCALES)
def test_lu_agrees_with_scipy(rng, rows, columns, scale):
    a = rng.normal(size=(rows, columns))
    factors = lu(a * scale)
    p, lower, upper = scipy.linalg.lu(a)
    assert_allclose(a[factors.permutation], p.T @ a)
    assert_allclose(factors.lower, lower, atol=1e-12)
    assert_allclose(factors.upper / scale, upper, atol=1e-12)
    assert factors.residual < 1e-15
    assert factors.singular is (False if rows == columns else None)


@seeded
@given(RANDOM, ORDERS, SCALES)
def test_determinant(rng, n, scale):
    a = rng.normal(size=(n, n))
    sign, log_abs = np.linalg.slogdet(a)
    factors = lu(a * scale)
    assert factors.determinant_sign == sign
    assert factors.log_abs_determinant == pytest.approx(log_abs + n * np.log(scale), abs=1e-9)


@seeded
@given(RANDOM, st.integers(2, 6), st.integers(1, 6))
def test_steps_are_the_elimination_in_exact_arithmetic(rng, rows, columns):
    a = rng.normal(size=(rows, columns))
    exact = np.vectorize(Fraction)(a)
    steps = list(elimination_steps(a, factors := lu(a)))
    for k, step in enumerate(steps):
        assert step.pivot_row == k + np.argmax(abs(exact[k:, k]))
        exact[[k, step.pivot_row]] = exact[[step.pivot_row, k]]
        multipliers = exact[k + 1 :, k] / exact[k, k]
        exact[k + 1 :] -= np.outer(multipliers, exact[k])
        assert_allclose(step.multipliers, multipliers.astype(float), atol=1e-12)
        assert_allclose(step.reduced, exact.astype(float), atol=1e-12)
    assert_allclose(steps[-1].reduced[: len(factors.upper)], factors.upper, atol=1e-12)
    assert steps[-1].permutation == factors.permutation.tolist()


@pytest.mark.parametrize("shape", [(450, 450), (450, 200), (200, 450)])
def test_residuals_in_panels_equal_the_whole_product(shape):
    rng = np.random.default_rng(1)
    a, order, rank = rng.normal(size=shape), rng.permutation(shape[0]), min(shape)
    lower, upper = np.tril(rng.normal(size=(shape[0], rank))), np.triu(rng.normal(size=(rank, shape[1])))
    size = np.linalg.norm
    assert factor_residual(a, lower, upper, order) == pytest.approx(size(a[order] - lower @ upper) / size(a))
    square, lower = definite(rng, rank), lower[:rank]
    assert symmetric_residual(square, lower) == pytest.approx(size(square - lower @ lower.T) / size(square))


@seeded
@given(RANDOM, ORDERS, SCALES, st.sampled_from([(), (1,), (3,)]))
def test_solve(rng, n, scale, sides):
    a, x = rng.normal(size=(n, n)), rng.normal(size=(n, *sides))
    solution, condition = solve(a * scale, a @ x * scale), np.linalg.cond(a, 1)
    assert solution.x.shape == x.shape
    assert abs(solution.x - x).max() <= 10 * 10.0**-solution.trusted_digits * abs(x).max()
    assert condition / 3 <= solution.condition <= condition * (1 + 1e-9)
    assert solution.residual < 1e-15


@seeded
@given(RANDOM, st.integers(2, 12), SCALES)
def test_singular_matrices_are_singular_at_any_scale(rng, n, scale):
    left, right = rng.integers(-9, 10, size=(2, n, n - 1)).astype(float)
    a = left @ right.T * scale
    assert (lu(a).singular, lu(a).determinant_sign, lu(a).log_abs_determinant) == (True, 0, None)
    with pytest.raises(InvalidInput, match="singular"):
        solve(a, np.ones(n))
    with pytest.raises(InvalidInput, match="leading minor of order"):
        cholesky(left @ left.T * scale)


def test_uneven_units_are_not_singularity():
    a = np.array([[2.0, 1], [1, 3]]) * [[1e100], [1e-100]] * [1e-20, 1e20]
    assert_allclose(solve(a, a @ [1e20, 1e-20]).x, [1e20, 1e-20], rtol=1e-14)
    assert lu(a).log_abs_determinant == pytest.approx(np.log(5))
    assert_allclose(cholesky(np.diag([1e200, 1e-200]))[0], np.diag([1e100, 1e-100]))


def test_growth_costs_trusted_digits():
    wilkinson = np.eye(60) - np.tri(60, k=-1)
    wilkinson[:, -1] = 1
    solution = solve(wilkinson, wilkinson @ np.random.default_rng(0).normal(size=60))
    assert solution.condition < 100
    assert solution.trusted_digits < 3


def test_an_answer_beyond_float64_is_refused():
    with pytest.raises(InvalidInput, match="rescale"):
        solve(np.array([[1e-200]]), np.array([1e200]))
    with pytest.raises(InvalidInput, match="rescale"):
        norms(np.full((2, 2), 1e308))


@seeded
@given(RANDOM, ORDERS, ORDERS, SCALES)
def test_norms_and_their_maximizers(rng, rows, columns, scale):
    a = rng.normal(size=(rows, columns))
    found = norms(a * scale)
    for name, order in {"one": 1, "two": 2, "infinity": np.inf, "frobenius": "fro"}.items():
        assert found.values[name] / scale == pytest.approx(np.linalg.norm(a, order), rel=1e-13)
        if name != "frobenius":
            x = found.maximizers[name]
            assert np.linalg.norm(x, order) == pytest.approx(1)
            assert np.linalg.norm(a @ x, order) == pytest.approx(np.linalg.norm(a, order), rel=1e-13)


@pytest.mark.parametrize(("a", "two"), [(np.zeros((2, 3)), 0), (np.eye(40), 1)])
def test_norms_without_a_single_leading_direction(a, two):
    found = norms(a)
    assert (found.values["two"], found.residual) == pytest.approx((two, 0))
    assert np.linalg.norm(found.maximizers["two"]) == pytest.approx(1)


@seeded
@given(RANDOM, ORDERS, SCALES)
def test_cholesky(rng, n, scale):
    a = definite(rng, n)
    lower, residual = cholesky(a * scale)
    assert_allclose(lower / np.sqrt(scale), np.linalg.cholesky(a), atol=1e-12)
    assert residual < 1e-15


@seeded
@given(RANDOM, ORDERS, SCALES)
def test_generalized_eigen(rng, n, scale):
    a, b = definite(rng, n) - definite(rng, n), definite(rng, n)
    pairs = generalized_eigen(a * scale, b * scale)
    vectors = pairs.vectors * np.sqrt(scale)
    assert_allclose(pairs.values, np.sort(scipy.linalg.eigvals(a, b).real), atol=1e-9)
    assert_allclose(vectors.T @ b @ vectors, np.eye(n), atol=1e-11)
    assert_allclose(a @ vectors, b @ vectors * pairs.values, atol=1e-9)
    assert pairs.residual < 1e-13


@pytest.mark.parametrize("scale", [1, 1e-30, 1e200])
def test_asymmetry_is_judged_against_the_entries_near_it(scale):
    rounded = np.linalg.inv(definite(np.random.default_rng(2), 30)) * scale
    assert (rounded != rounded.T).any()
    assert scipy.linalg.issymmetric(symmetrized(rounded))
    with pytest.raises(InvalidInput, match="row 2, column 3"):
        symmetrized(np.array([[1e20, 0, 0], [0, 2, 1.000001], [0, 1, 2]]) * scale)
