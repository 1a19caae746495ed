"""Moments of a parameter too long to hold, read a stretch at a time."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from schemas.summary import ParameterSummary
from services.diagnostics.motion import Motion
from services.diagnostics.parameter import Finding
from services.diagnostics.reading import stretches
from services.draws import Draws


def with_exact_moments(thinned: Finding, draws: Draws, index: int, pulse: Callable[[], None]) -> Finding:
    """Replace the mean, sd and extremes found from thinned draws with those of every draw."""
    if thinned.summary.mean is None:
        return thinned
    origin, unit = thinned.summary.mean, thinned.summary.sd or 1.0
    total, squares, low, high = 0.0, 0.0, math.inf, -math.inf
    for block in stretches(draws, [index]):
        if not np.isfinite(block).all():
            return Finding(thinned.name, Motion.NOT_FINITE, ParameterSummary())
        standard = (block - origin) / unit
        total += float(standard.sum())
        squares += float(np.square(standard, out=standard).sum())
        low, high = min(low, float(block.min())), max(high, float(block.max()))
        pulse()
    count = draws.chains * draws.length
    sd = unit * math.sqrt(max(squares - total * total / count, 0.0) / (count - 1))
    exact = {
        "mean": origin + unit * total / count,
        "sd": sd,
        "min": low,
        "max": high,
        "naive_se": sd / math.sqrt(count),
    }
    return replace(thinned, summary=thinned.summary.model_copy(update=exact))
