"""Intervals, highest-density regions and probabilities, all from sorted draws."""

import math

import numpy as np
from numpy.typing import NDArray

from schemas.summary import Interval
from services.compiled.frames import Floats
from services.compiled.jit import kernel
from services.diagnostics.ranks import Sorted

REGION_CELLS = 500
MIN_REGION_DRAWS = 50
# A further piece must gain this many standard errors of probability, or it is taken for noise.
PIECE_EVIDENCE = 4.0
MAX_ASYMMETRY = 0.12
MAX_PROBABILITIES = 10_000


def equal_tailed(ranked: Sorted, probability: float) -> Interval:
    return ranked.quantile((1 - probability) / 2), ranked.quantile((1 + probability) / 2)


def shortest(ascending: Floats, probability: float) -> Interval:
    span = min(int(probability * ascending.size), ascending.size - 1)
    first = int(np.argmin(ascending[span:] / 2 - ascending[: ascending.size - span] / 2))
    return float(ascending[first]), float(ascending[first + span])


def is_symmetric(ranked: Sorted, probability: float, ess: float) -> bool:
    """Whether the median is in the middle of the equal-tailed interval, to 6% of its width or to noise."""
    low, high = equal_tailed(ranked, probability)
    lean = abs(low / 2 + high / 2 - ranked.quantile(0.5))
    return lean / max(MAX_ASYMMETRY, 3 / math.sqrt(ess)) <= high / 2 - low / 2


def frequencies(ascending: Floats) -> tuple[Floats, Floats]:
    """The distinct values, and the share of the draws at each."""
    starts = np.concatenate([[0], np.flatnonzero(ascending[1:] != ascending[:-1]) + 1, [ascending.size]])
    return ascending[starts[:-1]], np.diff(starts) / ascending.size


def probabilities(values: Floats, shares: Floats) -> dict[str, float]:
    kept = np.sort(np.argsort(-shares, kind="stable")[:MAX_PROBABILITIES])
    return {
        str(int(value) if value.is_integer() else value): share
        for value, share in zip(values[kept].tolist(), shares[kept].tolist(), strict=True)
    }


def discrete_region(values: Floats, shares: Floats, probability: float) -> list[Interval]:
    """The most probable values, as runs of consecutive integers."""
    by_share = np.argsort(-shares, kind="stable")
    needed = int(np.searchsorted(np.cumsum(shares[by_share]), probability - 1e-12)) + 1
    chosen = np.sort(values[by_share[:needed]])
    breaks = np.flatnonzero(chosen[1:] > chosen[:-1] + 1)
    lows, highs = chosen[np.append(0, breaks + 1)], chosen[np.append(breaks, -1)]
    return list(zip(lows.tolist(), highs.tolist(), strict=True))


def continuous_region(ascending: Floats, probability: float, ess: float) -> list[Interval]:
    """The shortest union of intervals, with each piece made to pay its way.

    It works on cells of equal probability, so it needs no bandwidth and far modes stay sharp.
    """
    low, high = whole = shortest(ascending, probability)
    if ascending.size < MIN_REGION_DRAWS or not 0 < high - low < math.inf:
        return [whole]
    cells = min(REGION_CELLS, ascending.size - 1)
    edges = ascending[np.arange(cells + 1) * (ascending.size - 1) // cells]
    with np.errstate(over="ignore"):
        widths = np.diff(edges) / (high - low)
    piece_cost = cells * PIECE_EVIDENCE * math.sqrt(probability * (1 - probability) / ess)
    wanted = math.ceil(probability * cells)
    inside = np.zeros(cells + 2, np.bool_)
    _choose_cells(widths, piece_cost, wanted, np.empty((2, cells), np.bool_), inside[1:-1])
    bounds = np.flatnonzero(inside[1:] != inside[:-1]).reshape(-1, 2)
    if len(bounds) < 2:
        return [whole]
    for _ in range(int(inside.sum()) - wanted):
        end_widths = np.where(bounds[:, 1:] - bounds[:, :1] > 1, widths[bounds - np.arange(2)], -1)
        piece, side = divmod(int(end_widths.argmax()), 2)
        bounds[piece, side] += -1 if side else 1
    return [(start, stop) for start, stop in edges[bounds].tolist()]


@kernel
def _choose_cells(
    widths: Floats, piece_cost: float, wanted: int, was_inside: NDArray[np.bool_], inside: NDArray[np.bool_]
) -> None:
    """Maximise cells - level * width - piece_cost * pieces, at the highest level that keeps `wanted` cells.

    This is the excess mass of Mueller and Sawitzki: a two-state Viterbi pass, bisected on log(level).
    """
    steps, low, high = 16, -12.0, 44.0
    for step in range(steps + 1):
        middle = (low + high) / 2 if step < steps else low
        level = math.exp(middle)
        best_out, best_in = 0.0, -math.inf
        for cell in range(widths.size):
            was_inside[0, cell] = best_in > best_out
            was_inside[1, cell] = best_in > best_out - piece_cost
            entering = max(best_in, best_out - piece_cost)
            best_out = max(best_in, best_out)
            best_in = entering + 1 - level * widths[cell]
        state, kept = best_in > best_out, 0
        for cell in range(widths.size - 1, -1, -1):
            inside[cell] = state
            kept += state
            state = was_inside[1 if state else 0, cell]
        if kept >= wanted:
            low = middle
        else:
            high = middle
