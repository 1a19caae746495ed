"""One sort for each parameter, shared by its ranks, quantiles and intervals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from services.compiled.frames import Floats
from services.compiled.jit import kernel

Positions = NDArray[np.int64]


@dataclass(frozen=True)
class Sorted:
    """`values` ascend, and `values[i]` came from position `order[i]`."""

    values: Floats
    order: Positions

    def quantile(self, probability: float) -> float:
        """R's type 7."""
        position = probability * (self.values.size - 1)
        below = int(position)
        low, high = float(self.values[below]), float(self.values[min(below + 1, self.values.size - 1)])
        weight = position - below
        return low if low == high else (1 - weight) * low + weight * high


def sort(values: Floats) -> Sorted:
    """Sort finite values with their positions.

    NumPy sorts integers several times faster than it finds an order, so each position rides in the
    low bits of a key that orders as its value does.
    """
    bits = values.view(np.int64)
    keys = bits >> 63
    keys &= np.iinfo(np.int64).max
    keys ^= bits
    lowest = int(keys.min())
    position_bits = values.size.bit_length()
    dropped_bits = max(0, (int(keys.max()) - lowest).bit_length() + position_bits - 64)
    keys -= lowest
    packed = keys.view(np.uint64)
    packed >>= dropped_bits
    packed <<= position_bits
    keys |= np.arange(values.size)
    packed.sort()
    keys &= (1 << position_bits) - 1
    ascending = values.take(keys)
    if (ascending[1:] < ascending[:-1]).any():  # some values differ only in the dropped bits
        repair = np.argsort(ascending, kind="stable")
        return Sorted(ascending[repair], keys[repair])
    return Sorted(ascending, keys)


def normal_scores(ranked: Sorted) -> Floats:
    """The normal quantile of each value's rank, in the original order. Ties share their mean rank."""
    scores = np.empty(ranked.values.size)
    _scatter_scores(ranked.values, ranked.order, _score_table(scores.size), scores)
    return scores


def folded(ranked: Sorted) -> Sorted:
    """Distances from the median, sorted by merging the two halves."""
    result = Sorted(np.empty_like(ranked.values), np.empty_like(ranked.order))
    _merge_inwards(ranked.values, ranked.order, ranked.quantile(0.5), result.values, result.order)
    return result


@lru_cache(maxsize=1)
def _score_table(count: int) -> Floats:
    """Entry i + j is Blom's score for the tie that runs from sorted position i to j."""
    lower = ndtri((np.arange(count) / 2 + 5 / 8) / (count + 1 / 4))
    return np.concatenate([lower, -lower[-2::-1]])


@kernel
def _scatter_scores(values: Floats, order: Positions, table: Floats, scores: Floats) -> None:
    first = 0
    for last in range(values.size):
        if last + 1 == values.size or values[last + 1] != values[last]:
            for tied in range(first, last + 1):
                scores[order[tied]] = table[first + last]
            first = last + 1


@kernel
def _merge_inwards(
    values: Floats, order: Positions, centre: float, distances: Floats, merged_order: Positions
) -> None:
    low, high = 0, values.size - 1
    for place in range(values.size - 1, -1, -1):
        from_low = centre - values[low] > values[high] - centre
        farther = low if from_low else high
        distances[place] = abs(values[farther] - centre)
        merged_order[place] = order[farther]
        low += from_low
        high -= 1 - from_low
