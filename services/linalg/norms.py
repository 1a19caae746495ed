"""Matrix norms, and the vectors that attain them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, svdvals

from services.linalg.scaling import Array, frobenius, restored, to_unit

ORDERS = {"one": 1, "two": 2, "infinity": np.inf}


@dataclass(frozen=True)
class Norms:
    values: dict[str, float]
    maximizers: dict[str, Array]
    singular_values: Array
    residual: float
    """The largest relative gap between a norm and what its maximizer attains."""


def norms(a: Array) -> Norms:
    a, shift = to_unit(a)
    column_sums, row_sums = np.abs(a).sum(axis=0), np.abs(a).sum(axis=1)
    singular_values = svdvals(a, check_finite=False)
    values = {
        "one": column_sums.max(),
        "two": singular_values[0],
        "infinity": row_sums.max(),
        "frobenius": frobenius(a),
    }
    maximizers = {
        "one": (np.arange(a.shape[1]) == column_sums.argmax()).astype(float),
        "two": _leading_direction(a),
        "infinity": np.where(a[row_sums.argmax()] < 0, -1.0, 1.0),
    }
    gaps = [
        abs(np.linalg.norm(a @ maximizers[name], order) - values[name]) / (values[name] or 1)
        for name, order in ORDERS.items()
    ]
    return Norms(
        values={name: float(restored(value, shift, f"the {name} norm")) for name, value in values.items()},
        maximizers=maximizers,
        singular_values=restored(singular_values, shift, "a singular value"),
        residual=float(max(gaps)),
    )


def _leading_direction(a: Array) -> Array:
    """The first right singular vector. Squaring the matrix costs only the small ones their accuracy."""
    if not a.any():
        return np.eye(1, a.shape[1])[0]
    is_wide = a.shape[1] > a.shape[0]
    gram = a @ a.T if is_wide else a.T @ a
    _, found = eigh(gram, subset_by_index=[len(gram) - 1] * 2, check_finite=False)
    if not found.size:  # bisection can come back empty from a cluster of equal eigenvalues
        _, found = eigh(gram, driver="evd", check_finite=False)
    direction = found[:, -1] @ a if is_wide else found[:, -1]
    return direction / np.copysign(frobenius(direction), direction[np.abs(direction).argmax()])
