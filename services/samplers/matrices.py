"""Small square matrices in compiled code. Each is `size` rows laid end to end."""

import ctypes
import math

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from services.compiled.frames import Floats, Frame, Ints
from services.compiled.jit import compiled, reordered
from services.compiled.lowering import address_of, shifted
from services.compiled.vectors import dot

# Linked by name rather than by address, which keeps its callers cacheable.
binding.add_symbol("lapack_dsyev", get_cython_function_address("scipy.linalg.cython_lapack", "dsyev"))
_dsyev = types.ExternalFunction("lapack_dsyev", types.void(*[types.int64] * 9))
WORK_PER_ROW = 34


@reordered
def _four_dots(rows: Floats, vector: Floats, size: int) -> tuple[float, float, float, float]:
    a = b = c = d = 0.0
    for j in range(size):
        a += rows[j] * vector[j]
        b += rows[size + j] * vector[j]
        c += rows[2 * size + j] * vector[j]
        d += rows[3 * size + j] * vector[j]
    return a, b, c, d


@compiled
def same(left: Floats, right: Floats, count: int) -> bool:
    differences = 0
    for i in range(count):
        differences += left[i] != right[i]
    return differences == 0


@compiled
def multiply(matrix: Floats, vector: Floats, result: Floats, size: int) -> None:
    whole = size - size % 4
    for i in range(0, whole, 4):
        result[i], result[i + 1], result[i + 2], result[i + 3] = _four_dots(
            shifted(matrix, i * size), vector, size
        )
    for i in range(whole, size):
        result[i] = dot(shifted(matrix, i * size), vector, size)


@compiled
def transpose(matrix: Floats, result: Floats, size: int) -> None:
    for i in range(size):
        for j in range(size):
            result[j * size + i] = matrix[i * size + j]


@compiled
def times_transposed(left: Floats, right: Floats, result: Floats, size: int) -> None:
    """result = left right'."""
    for i in range(size):
        multiply(right, shifted(left, i * size), shifted(result, i * size), size)


@compiled
def cholesky(matrix: Floats, size: int) -> bool:
    """Replace a symmetric matrix with its lower factor. False if it is not positive definite."""
    for i in range(size):
        row = shifted(matrix, i * size)
        for j in range(i + 1):
            rest = row[j] - dot(row, shifted(matrix, j * size), j)
            row[j] = rest / matrix[j * size + j] if j < i else math.sqrt(rest)
        if not 0 < row[i] < math.inf:
            return False
        for j in range(i + 1, size):
            row[j] = 0.0
    return True


@compiled
def solve_lower(factor: Floats, vector: Floats, size: int) -> None:
    """Replace `vector` with inv(factor) vector."""
    for i in range(size):
        vector[i] = (vector[i] - dot(shifted(factor, i * size), vector, i)) / factor[i * size + i]


class Eigen(Frame):
    values: Floats
    work: Floats
    arguments: Ints  # LAPACK takes even its scalars by address: job, triangle, order, work size, status


def eigen_workspace(size: int) -> Eigen:
    work = np.zeros(WORK_PER_ROW * max(size, 1))
    arguments = np.zeros(5, np.int64)
    arguments.view(ctypes.c_int)[::2] = ord("V"), ord("L"), size, len(work), 0
    return Eigen(values=np.zeros(size), work=work, arguments=arguments)


@compiled
def decompose(matrix: Floats, eigen: Eigen) -> bool:
    """Replace a symmetric matrix with its eigenvectors, as rows. Their values go to `eigen`, ascending."""
    job = address_of(eigen.arguments)
    triangle, order, work_size, status = job + 8, job + 16, job + 24, job + 32
    _dsyev(
        job,
        triangle,
        order,
        address_of(matrix),
        order,
        address_of(eigen.values),
        address_of(eigen.work),
        work_size,
        status,
    )
    return eigen.arguments[4] == 0
