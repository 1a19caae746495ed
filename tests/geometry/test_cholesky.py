"""The sparse factor, on random patterns, against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular

from services.compiled.frames import Floats, Routine
from services.geometry import cholesky
from services.geometry.cholesky import Factor, new_factor
from services.geometry.colouring import colours_of
from services.geometry.differences import Differences
from services.geometry.pattern import Pattern


class Exercise(Routine):
    factor: Factor
    matrix: Floats
    forward: Floats
    backward: Floats
    product: Floats
    slopes: Floats

    def run(self):
        cholesky.factorize(self.factor, self.matrix)
        cholesky.solve_forward(self.factor, self.forward)
        cholesky.solve_backward(self.factor, self.backward)
        cholesky.multiply_transposed(self.factor, self.product)
        cholesky.outer_products(
            self.factor, self.forward, self.backward, self.product, self.forward, self.slopes
        )
        cholesky.factorize_reverse(self.factor, self.slopes)
        return cholesky.log_scale(self.factor)


def design(shape, random):
    """Rows that join effects as each kind of model does."""
    size = int(random.integers(2, 14))
    if shape == "grid":
        cells = np.arange(size * size).reshape(size, size)
        pairs = np.vstack([np.c_[each[:-1].ravel(), each[1:].ravel()] for each in (cells, cells.T)])
    elif shape == "series":
        pairs = np.c_[np.arange(9 * size), 1 + np.arange(9 * size), np.full(9 * size, 9 * size + 1)]
    elif shape == "crossed":
        pairs = np.c_[
            random.integers(8 * size, size=60 * size), 8 * size + random.integers(3 * size, size=60 * size)
        ]
    elif shape == "dense":
        pairs = np.tile(np.arange(12 * size), (5, 1))
    else:
        pairs = random.integers(10 * size, size=(5 * size, 1 if shape == "diagonal" else 3))
    rows = np.zeros((len(pairs), pairs.max() + 1))
    np.put_along_axis(rows, pairs, random.normal(size=pairs.shape), axis=1)
    return rows[:, random.permutation(rows.shape[1])]


SHAPES = pytest.mark.parametrize("shape", ["grid", "series", "crossed", "dense", "diagonal", "scattered"])


@SHAPES
@pytest.mark.parametrize("seed", range(5))
def test_solves_determinant_and_reverse_pass(shape, seed):
    random = np.random.default_rng(seed)
    rows = design(shape, random)
    size = rows.shape[1]
    matrix = rows.T @ rows + np.eye(size)
    i, j = np.nonzero(np.tril(matrix))
    pattern = Pattern.of(size, i, j)
    stored, slopes = np.zeros((2, pattern.layout.length))
    stored[pattern.positions(i, j)] = matrix[i, j]
    vectors = random.normal(size=(3, size))
    forward, backward, product = vectors.copy()
    log_scale = Exercise(
        factor=new_factor(pattern),
        matrix=stored,
        forward=forward,
        backward=backward,
        product=product,
        slopes=slopes,
    )()

    def factor_of(each):
        return np.linalg.cholesky(each[np.ix_(pattern.order, pattern.order)])

    factor = factor_of(matrix)
    np.testing.assert_allclose(log_scale, -np.linalg.slogdet(matrix)[1] / 2)
    np.testing.assert_allclose(forward, solve_triangular(factor, vectors[0], lower=True), atol=1e-10)
    np.testing.assert_allclose(backward, solve_triangular(factor.T, vectors[1]), atol=1e-10)
    np.testing.assert_allclose(product, factor.T @ vectors[2], atol=1e-10)
    change, weights = np.zeros((size, size)), -np.outer(forward, backward) - np.outer(product, forward)
    change[i, j] = change[j, i] = random.normal(size=len(i))
    difference = (factor_of(matrix + 1e-6 * change) - factor_of(matrix - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(
        slopes[pattern.positions(i, j)] @ change[i, j], (weights * difference).sum(), 1e-5
    )


def test_a_hierarchy_does_not_fill_in_and_a_grid_only_a_little():
    leaves = np.arange(1, 2000)
    assert len(Pattern.of(2000, leaves, leaves // 10).keys) == 2000 + 1999
    cells = np.arange(3600).reshape(60, 60)
    i, j = np.hstack([[each[:-1].ravel(), each[1:].ravel()] for each in (cells, cells.T)])
    assert len(Pattern.of(3600, i, j).keys) < 3600 * 60 / 3  # a third of its band


@SHAPES
def test_a_hessian_from_few_differences(shape):
    random = np.random.default_rng(1)
    rows = design(shape, random) / 4
    point = random.normal(size=rows.shape[1])

    def gradients(points):
        return -np.exp(points @ rows.T) @ rows - points

    found = Differences(gradients, point)
    measured = np.zeros((len(point),) * 2)
    measured[found.rows, found.columns] = found.precision(gradients, point, np.ones(len(point)))
    exact = rows.T * np.exp(rows @ point) @ rows + np.eye(len(point))
    np.testing.assert_allclose(measured, np.tril(exact), atol=1e-4 * exact.max())
    assert found.colours.max() < {"series": 6, "diagonal": 1, "grid": 12}.get(shape, len(point))


def test_no_row_has_two_columns_of_one_colour():
    rows, columns = np.nonzero(np.random.default_rng(0).random((200, 80)) < 0.04)
    colours = colours_of(rows, columns, 200, 80)
    assert len(set(zip(rows, colours[columns], strict=True))) == len(rows) and colours.max() < 20
