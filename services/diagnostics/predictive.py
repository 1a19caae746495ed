"""Each observation's part in WAIC and PSIS-LOO (Vehtari, Gelman and Gabry, 2017)."""

import math
from typing import NamedTuple

import numpy as np

from services.compiled.frames import Floats
from services.diagnostics.pareto import fit_generalized_pareto

MIN_TAIL = 5
LOG_TINY = math.log(np.finfo(np.float64).tiny)


class Pointwise(NamedTuple):
    fitted: float
    """Log of the posterior mean of the likelihood."""
    variance: float
    left_out: float
    pareto_k: float
    """NaN where ties leave no tail to fit, so that the plain weights are bounded."""


def pointwise(log_likelihood: Floats, efficiency: float) -> Pointwise:
    """From one observation's log likelihood at each draw. `efficiency` is ESS / draws."""
    descending = np.sort(log_likelihood)[::-1]
    log_weights = descending[-1] - descending
    pareto_k = _smooth_tail(log_weights, efficiency)
    return Pointwise(
        fitted=_log_sum_exp(descending) - math.log(descending.size),
        variance=float(descending.var()),
        left_out=_log_sum_exp(log_weights + descending) - _log_sum_exp(log_weights),
        pareto_k=pareto_k,
    )


def _log_sum_exp(values: Floats) -> float:
    largest = values.max()
    return float(largest + math.log(np.exp(values - largest).sum()))


def _smooth_tail(log_weights: Floats, efficiency: float) -> float:
    """Replace the largest of these ascending weights, which end at 0, with fitted quantiles."""
    count = log_weights.size
    wanted = math.ceil(min(count / 5, 3 * math.sqrt(count / efficiency)))
    if wanted < MIN_TAIL:
        return math.inf
    cutoff = max(float(log_weights[-wanted - 1]), LOG_TINY)
    tail = log_weights[np.searchsorted(log_weights, cutoff, side="right") :]
    if tail.size < MIN_TAIL:
        return math.inf if cutoff == LOG_TINY else math.nan
    with np.errstate(all="ignore"):
        shape, scale = fit_generalized_pareto(np.exp(tail) - math.exp(cutoff))
        if math.isfinite(shape) and scale > 0:
            log_survival = np.log1p(-(np.arange(tail.size) + 0.5) / tail.size)
            excess = scale * (np.expm1(-shape * log_survival) / shape if shape else -log_survival)
            tail[:] = np.minimum(np.log(excess + math.exp(cutoff)), 0)
    return shape
