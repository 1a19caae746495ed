"""The symmetric generalized eigenproblem A v = lambda B v, by Cholesky reduction."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, lapack, solve_triangular

from schemas.errors import under
from services.linalg.cholesky import lower_factor
from services.linalg.scaling import Array, frobenius, restored, to_unit


@dataclass(frozen=True)
class Eigenpairs:
    values: Array
    vectors: Array
    residual: float
    """The largest ||A v - lambda B v|| / ((||A|| + |lambda| ||B||) ||v||)."""


def generalized_eigen(a: Array, b: Array) -> Eigenpairs:
    """With B = L L': solve the symmetric problem for inv(L) A inv(L'), then L' v = w."""
    (a, a_shift), (b, b_shift) = to_unit(a), to_unit(b)
    with under("/b"):
        lower = lower_factor(b)
        reduced = restored(lapack.dsygst(a.T, lower, lower=True)[0], 0, "an eigenvalue")
    values, rotated = eigh(reduced, lower=True, driver="evd", overwrite_a=True, check_finite=False)
    vectors = solve_triangular(lower, rotated, lower=True, trans="T", overwrite_b=True, check_finite=False)
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(a))]
    vectors *= np.sign(largest)

    directions = vectors / np.abs(largest)
    size = frobenius(a) + np.abs(values) * frobenius(b)
    errors = (a @ directions - b @ directions * values) / np.where(size > 0, size, 1)
    return Eigenpairs(
        values=restored(values, a_shift - b_shift, "an eigenvalue"),
        vectors=restored(vectors, -b_shift // 2, "an eigenvector"),
        residual=float(np.max(np.linalg.norm(errors, axis=0) / np.linalg.norm(directions, axis=0))),
    )
