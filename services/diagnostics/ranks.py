"""One sort for each parameter, shared by its ranks, quantiles and intervals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from services.compiled.frames import Floats, Ints
from services.compiled.jit import inlined, kernel

Words = NDArray[np.uint64]

PASSES, DIGIT_BITS = 3, 11
DIGITS = 2**DIGIT_BITS
POSITION_BITS = 64 - PASSES * DIGIT_BITS


@dataclass(frozen=True)
class Sorted:
    """`values` ascend, and `values[i]` came from position `order[i]`."""

    values: Floats
    order: Ints

    def quantile(self, probability: float) -> float:
        """R's type 7."""
        position = probability * (self.values.size - 1)
        return self._between(int(position), position % 1)

    def tail_cut(self, probability: float) -> float:
        """The same quantile, rounded as ArviZ rounds it.

        Where it falls on a draw, the side which that draw takes can move a sticky chain's ESS by 5%.
        """
        rank = self.values.size * probability + (1 - probability)
        return self._between(int(rank) - 1, rank % 1)

    def _between(self, below: int, weight: float) -> float:
        low, high = float(self.values[below]), float(self.values[min(below + 1, self.values.size - 1)])
        return low if low == high else (1 - weight) * low + weight * high


def sort(values: Floats) -> Sorted:
    """Sort finite values with their positions. The radix sort is several times faster than `np.argsort`."""
    size = values.size
    ranked = Sorted(np.empty(size), np.empty(size, np.int64))
    counts = np.zeros((PASSES, DIGITS), np.uint32)
    _radix_sort(values.view(np.uint64), counts, ranked.values.view(np.uint64), ranked.order.view(np.uint64))
    if _finish_sort(values, ranked.order.view(np.uint64), ranked.values):
        return ranked
    order = ranked.order[np.argsort(values[ranked.order], kind="stable")]
    return Sorted(values[order], order)


def normal_scores(ranked: Sorted) -> Floats:
    """The normal quantile of each value's rank, in the original order. Ties share their mean rank."""
    scores = np.empty(ranked.values.size)
    _scatter_scores(ranked.values, ranked.order.view(np.uint64), _score_table(scores.size), scores)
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


@inlined
def _digit(word: np.uint64, place: int) -> np.uint64:
    return (word >> np.uint64(POSITION_BITS + place * DIGIT_BITS)) & np.uint64(DIGITS - 1)


@kernel
def _radix_sort(bits: Words, counts: NDArray[np.uint32], spare: Words, words: Words) -> None:
    """Fill `words` with the leading bits in which the values differ, sorted, above their positions."""
    sign = np.uint64(1) << np.uint64(63)
    lowest, highest = ~np.uint64(0), np.uint64(0)
    for index in range(bits.size):
        key = ~bits[index] if bits[index] & sign else bits[index] | sign  # orders as the float does
        spare[index] = key
        lowest, highest = min(lowest, key), max(highest, key)
    shift = np.uint64(0)
    while shift < np.uint64(63) and not ((highest - lowest) << shift) & sign:
        shift += np.uint64(1)
    for index in range(bits.size):
        leading = ((spare[index] - lowest) << shift) >> np.uint64(POSITION_BITS)
        word = spare[index] = leading << np.uint64(POSITION_BITS) | np.uint64(index)
        for place in range(PASSES):
            counts[place, _digit(word, place)] += 1
    source, target = spare, words
    for place in range(PASSES):
        starts, start = counts[place], 0
        for digit in range(DIGITS):
            starts[digit], start = start, start + starts[digit]
        for index in range(bits.size):
            word = source[index]
            slot = starts[_digit(word, place)]
            starts[_digit(word, place)] = slot + 1
            target[slot] = word
        source, target = target, source


@kernel
def _finish_sort(values: Floats, order: Words, ascending: Floats) -> bool:
    """Insertion sort among values that share their leading bits. Gives up if there are too many."""
    for index in range(values.size):
        order[index] &= np.uint64(2**POSITION_BITS - 1)
        ascending[index] = values[order[index]]
    budget = 8 * values.size
    for index in range(1, values.size):
        place = index
        while place > 0 and ascending[place - 1] > ascending[place]:
            ascending[place - 1], ascending[place] = ascending[place], ascending[place - 1]
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1
            budget -= 1
            if budget < 0:
                return False
    return True


@kernel
def _scatter_scores(values: Floats, order: Words, table: Floats, scores: Floats) -> None:
    one, size, first = np.uint64(1), np.uint64(values.size), np.uint64(0)
    while first < size:
        last = first
        while last + one < size and values[last + one] == values[first]:
            last += one
        score = table[first + last]
        while first <= last:
            scores[order[first]] = score
            first += one


@kernel
def _merge_inwards(values: Floats, order: Ints, centre: float, distances: Floats, merged: Ints) -> None:
    one, place = np.uint64(1), np.uint64(values.size)
    low, high = np.uint64(0), place - one
    while place:
        place -= one
        below, above = centre - values[low], values[high] - centre
        from_low = np.uint64(below > above)
        distances[place] = max(below, above)
        merged[place] = order[high + from_low * (low - high)]
        low += from_low
        high -= one - from_low
