"""An exact test that ranks are uniform, at every point of their ECDF at once.

The statistic is the smallest binomial tail probability along the ECDF (Säilynoja, Bürkner and Vehtari, 2022).
Counts of ranks are independent Poisson counts given their total, so its law follows from one convolution
for each rank.
"""

import math

import numpy as np
from scipy.special import bdtr, gammaln, xlogy

from services.compiled.frames import Floats, Ints


def _poisson(counts: Ints | int, mean: float) -> Floats:
    return np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))


class UniformityTest:
    """For `count` independent ranks from 0 to `largest`."""

    def __init__(self, count: int, largest: int) -> None:
        self._count, self._largest = count, largest
        shares = np.arange(1, largest + 1) / (largest + 1)
        at_most = bdtr(np.arange(count + 1), count, shares[:, None])
        self._tails = np.minimum(at_most, at_most[::-1, ::-1])
        """By rank, and by how many ranks are at most that."""
        self._known: dict[float, float] = {}

    def p_value(self, ranks: Ints) -> float:
        at_most = np.bincount(ranks, minlength=self._largest + 1).cumsum()[:-1]
        return self._chance_of(float(self._tails[np.arange(self._largest), at_most].min()))

    def band(self, level: float) -> tuple[Floats, Floats]:
        """The least and greatest ECDF at each rank of a sample whose p-value is above `level`."""
        candidates = np.unique(
            self._tails[(self._tails <= level) & (self._tails * 2 * self._largest >= level)]
        )
        low, high = 0, len(candidates)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self._chance_of(candidates[middle]) <= level else (low, middle)
        inside = self._tails > (candidates[low - 1] if low else level / (2 * self._largest))
        least, most = inside.argmax(axis=1), self._count - inside[:, ::-1].argmax(axis=1)
        return np.append(least / self._count, 1.0), np.append(most / self._count, 1.0)

    def _chance_of(self, tail: float) -> float:
        """That uniform ranks have a tail probability this small somewhere."""
        if tail not in self._known:
            self._known[tail] = min(max(self._chance_of_leaving(self._tails > tail), tail), 1.0)
        return self._known[tail]

    def _chance_of_leaving(self, inside: np.ndarray) -> float:
        mean = self._count / (self._largest + 1)
        step = _poisson(np.arange(math.ceil(mean + 15 * math.sqrt(mean) + 30)), mean)
        counts, weights, left = np.zeros(1, np.int64), np.ones(1), 0.0
        for rank, allowed in enumerate(inside):
            weights = np.convolve(weights, step)[: self._count + 1 - counts[0]]
            counts = counts[0] + np.arange(len(weights))
            stays = allowed[counts]
            left += weights[~stays] @ _poisson(self._count - counts[~stays], mean * (self._largest - rank))
            counts, weights = counts[stays], weights[stays]
            if not counts.size:
                break
        return float(left / _poisson(self._count, self._count))
