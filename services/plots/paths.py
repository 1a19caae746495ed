"""A chain of any length, reduced to as many stretches as a figure can show."""

from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats, Ints
from services.diagnostics.reading import BLOCK_CELLS
from services.draws import Draws
from services.plots.source import drawable

STRETCHES = 1000


@dataclass(frozen=True)
class Path:
    """`origin` has a row for each chain, and the others but `stops` are chain by stretch."""

    stops: Ints
    """The position just past each stretch."""
    last: Floats
    low: Floats
    high: Floats
    origin: Floats
    running_sum: Floats
    """Of every draw less `origin`, which keeps a large offset from swamping the sum."""


def path(draws: Draws, index: int, start: int = 0, stretches: int = STRETCHES) -> Path:
    """From position `start` to the end, which must leave at least one draw."""
    width = -(-(draws.length - start) // stretches)
    span = width * max(1, BLOCK_CELLS // (width * draws.chains))
    origin = np.nan_to_num(drawable(draws.read([index], draws.length - 1)[0]))
    parts = []
    for first in range(start, draws.length, span):
        block = drawable(draws.read([index], first, min(first + span, draws.length))[0])
        starts = np.arange(0, block.shape[1], width)
        stops = np.minimum(starts + width, block.shape[1])
        low, high = np.fmin.reduceat(block, starts, axis=1), np.fmax.reduceat(block, starts, axis=1)
        sums = np.add.reduceat(block - origin, starts, axis=1)
        parts.append((first + stops, block[:, stops - 1], low, high, sums))
    stops, last, low, high, sums = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return Path(stops, last, low, high, origin, np.cumsum(sums, axis=1))


def settled_limits(everything: Floats, settled: Floats, slack: float) -> tuple[float, float] | None:
    """Axis limits that show the start of a path only as far as leaves room to see the rest."""
    settled = settled[np.isfinite(settled)]
    if not settled.size or (spread := float(np.ptp(settled))) <= 1e-12 * float(np.abs(settled).max()):
        return None
    low = max(float(np.nanmin(everything)), float(settled.min()) - slack * spread)
    high = min(float(np.nanmax(everything)), float(settled.max()) + slack * spread)
    return low - 0.04 * (high - low), high + 0.04 * (high - low)
