"""R-hat, ESS, MCSE and Geweke's z for one parameter's finite draws, given as chain by draw."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from services.compiled.frames import Floats
from services.diagnostics.lazy import lazy
from services.diagnostics.ranks import Sorted, folded, normal_scores, sort
from services.diagnostics.variance import Series

MIN_LENGTH = 4
MIN_GEWEKE_LENGTH = 100
TAILS = (0.05, 0.95)


class Chains:
    """Each statistic is worked out when first asked for. Diagnostics need `MIN_LENGTH` draws a chain."""

    def __init__(self, values: Floats) -> None:
        self.values = np.require(values, np.float64, ["C", "W", "A"])  # so that kernels compile once
        self.count, self.length = values.shape
        self.sorted = sort(self.values.ravel())
        self.low, self.high = float(self.sorted.values[0]), float(self.sorted.values[-1])
        # Scaling by a power of two is exact, and keeps squares in range whatever the units.
        self._unit = 2.0 ** max(math.frexp(max(-self.low, self.high))[1] - 1, -1000)
        self._origin = self.sorted.quantile(0.5)

    @lazy
    def _standard(self) -> Floats:
        standard = self.values * (1 / self._unit)
        standard -= self._origin / self._unit
        return standard

    @lazy
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        if self.values.size == 1:
            return self._origin, math.nan
        pooled = Series(self._standard.reshape(1, -1).copy())
        mean = (self._origin / self._unit + float(pooled.means[0])) * self._unit
        return mean, math.sqrt(pooled.within) * self._unit

    def _split(self, series: np.ndarray) -> Series:
        """Each chain's halves as two chains, without the middle draw of an odd length."""
        half = self.length // 2
        halves = np.empty((self.count, 2, half))
        halves[:, 0], halves[:, 1] = series[:, :half], series[:, -half:]
        return Series(halves.reshape(-1, half))

    @lazy
    def _split_sorted(self) -> Sorted:
        if self.length % 2 == 0:
            return self.sorted
        return sort(np.delete(self.values, self.length // 2, axis=1).ravel())

    def _scores(self, ranked: Sorted) -> Series:
        return Series(normal_scores(ranked).reshape(2 * self.count, -1))

    @lazy
    def _bulk(self) -> tuple[float, float]:
        scores = self._scores(self._split_sorted)
        return scores.rhat(), scores.ess()

    @lazy
    def rhat(self) -> float:
        return float(np.fmax(self._bulk[0], self._scores(folded(self._split_sorted)).rhat()))

    @property
    def ess_bulk(self) -> float:
        return self._bulk[1]

    @lazy
    def ess_tail(self) -> float:
        """A tail that ties leave empty sets no bound. If both are empty, the bulk is all there is."""
        sizes = [self._split(self.values <= self.sorted.tail_cut(tail)).ess() for tail in TAILS]
        if all(map(math.isnan, sizes)):
            return self.ess_bulk
        return min(self._split_sorted.values.size if math.isnan(size) else size for size in sizes)

    @lazy
    def ess_mean(self) -> float:
        return self._split(self._standard).ess()

    @property
    def mcse(self) -> float:
        return self.moments[1] / math.sqrt(self.ess_mean)

    @lazy
    def geweke(self) -> float:
        """The first tenth against the last half, in the chain where they differ most.

        Sidak's correction for having taken the worst chain keeps it standard normal.
        """
        if self.length < MIN_GEWEKE_LENGTH:
            return math.nan
        scores = [score for chain in self._standard if not math.isnan(score := _geweke(chain))]
        if not scores:
            return math.nan
        worst = max(scores, key=abs)
        log_tail = float(log_ndtr(-abs(worst)))
        if log_tail > -30:
            log_tail = math.log((1 - (1 - 2 * math.exp(log_tail)) ** len(scores)) / 2)
        else:
            log_tail += math.log(len(scores))
        return math.copysign(float(ndtri_exp(log_tail)), worst)


def _geweke(chain: Floats) -> float:
    early = Series(chain[None, : chain.size // 10].copy())
    late = Series(chain[None, chain.size // 2 :].copy())
    if not (early.within and late.within):
        return math.nan
    variance = early.within / early.ess() + late.within / late.ess()
    return float(early.means[0] - late.means[0]) / math.sqrt(variance)


def _diagnosable(chains: Floats) -> bool:
    return chains.shape[1] >= MIN_LENGTH and bool(np.isfinite(chains).all())


def mcse_mean(chains: Floats) -> float:
    """The Monte Carlo standard error of the mean; NaN for draws too few, constant or not finite."""
    return Chains(chains).mcse if _diagnosable(chains) else math.nan


def ess_bulk(chains: Floats) -> float:
    """NaN for draws too few, constant or not finite."""
    return Chains(chains).ess_bulk if _diagnosable(chains) else math.nan


def rhat(chains: Floats) -> float:
    """NaN for draws too few, constant or not finite."""
    return Chains(chains).rhat if _diagnosable(chains) else math.nan
