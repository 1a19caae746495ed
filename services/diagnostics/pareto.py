"""How heavy a tail is, by the shape k of a generalized Pareto fit (Vehtari and others, 2024).

There is no variance if k >= 1/2, and no mean if k >= 1.
"""

import math

import numpy as np

from services.compiled.frames import Floats
from services.diagnostics.mixing import Chains

HEAVY = 0.5
FEWEST_IN_TAIL = 20
# A tail is fitted only if its farthest effective draw holds this share of the sum of squares. That spares
# ordinary posteriors the work, and spares those that are skewed but well explored the warning.
TELLING_SHARE = 0.15
LONGEST_VISIT = 20


def dominant_tail(chains: Chains, ess: float) -> float | None:
    """Pareto k, if a tail is clearly too heavy for a standard deviation. `ess` is the tails'."""
    (mean, sd), count = chains.moments, chains.sorted.values.size
    visit = min(max(round(count / max(ess, 1)), 1), LONGEST_VISIT)  # draws in one effective draw
    if not sd or max(chains.high - mean, mean - chains.low) <= sd * math.sqrt(TELLING_SHARE * count / visit):
        return None
    length = math.ceil(min(count / 5, 3 * math.sqrt(count * visit)))
    upper, lower = chains.sorted.values[-length - 1 :], chains.sorted.values[length::-1]
    shapes = [
        _heavy_shape(sign * tail, visit)
        for sign, tail in ((1, upper), (-1, lower))
        if np.square(tail[-visit:] / sd - mean / sd).sum() > TELLING_SHARE * count
    ]
    return max(filter(None, shapes), default=None)


def _heavy_shape(tail: Floats, visit: int) -> float | None:
    """Of the ascending values that exceed the first, if it is a standard error above `HEAVY`."""
    with np.errstate(all="ignore"):
        excess = tail[tail > tail[0]] / 2 - tail[0] / 2
        if excess.size < FEWEST_IN_TAIL:
            return None
        shape = fit_generalized_pareto(np.minimum(excess / excess[excess.size // 2], 1e300))[0]
    return shape if shape > HEAVY + (1 + HEAVY) * math.sqrt(visit / excess.size) else None


def fit_generalized_pareto(excess: Floats) -> tuple[float, float]:
    """Zhang and Stephens's posterior mean over a grid, with the shape shrunk towards 0.5."""
    count = excess.size
    points = 30 + math.isqrt(count)
    quartile = excess[int(count / 4 + 0.5) - 1]
    grid = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    profile = count * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max())
    theta = weights @ grid / weights.sum()
    shape = np.log1p(-theta * excess).mean()
    return float((count * shape + 5) / (count + 10)), float(-shape / theta)
