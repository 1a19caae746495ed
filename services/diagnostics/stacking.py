"""Stacking of predictive distributions (Yao, Vehtari, Simpson and Gelman, 2018)."""

import numpy as np
from scipy.optimize import minimize

from services.compiled.frames import Floats


def stacking_weights(left_out: Floats) -> Floats:
    """The w on the simplex that maximises the sum over i of log(sum over k of w[k] exp(left_out[k, i]))."""
    densities, count = np.exp(left_out - left_out.max(axis=0)), len(left_out)

    def loss(weights: Floats) -> tuple[float, Floats]:
        # With the weights' sum as a penalty, the minimum over positive weights lies on the simplex.
        mixed = weights @ densities
        return weights.sum() - np.log(mixed).mean(), 1 - (densities / mixed).mean(axis=1)

    start, bounds, options = np.full(count, 1 / count), [(1e-12, None)] * count, {"ftol": 0, "gtol": 1e-10}
    weights = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    weights[weights < 1e-10] = 0
    return weights / weights.sum()
