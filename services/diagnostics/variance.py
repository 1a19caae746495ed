"""Effective sample size and R-hat of a series, given as chain by draw."""

import math

import numpy as np

from services.compiled.frames import Floats
from services.compiled.jit import kernel, reordered

# The FFT costs about as much as this many lags summed directly. A lone chain gets no SIMD there.
DIRECT_LAGS, DIRECT_LAGS_ALONE = 120, 800
FFT_BATCH_CELLS = 2**18
NEEDS_FFT = -1.0


class Series:
    """Chains centred on their own means, with their variances within and between."""

    def __init__(self, chains: Floats) -> None:
        """`chains` is overwritten."""
        self.count, self.length = chains.shape
        self.means = np.empty(self.count)
        self.within, self.between = _centre(chains, self.means)
        self._centred = chains

    def rhat(self) -> float:
        """Infinite if the chains stand apart, and NaN if all stand together."""
        if self.within == 0:
            return math.inf if self.between > 0 else math.nan
        return math.sqrt(self.between / self.within + (self.length - 1) / self.length)

    def ess(self) -> float:
        """NaN if nothing varies."""
        if self.within + self.between == 0:
            return math.nan
        time = _integrated_time(self._centred, self.within, self.between, np.empty(0))
        if time == NEEDS_FFT:
            time = _integrated_time(self._centred, self.within, self.between, self._autocovariances())
        size = self.count * self.length
        return size / max(time, 1 / math.log10(size))

    def _autocovariances(self) -> Floats:
        """The chains' spectra are summed first, so that one inverse transform serves them all."""
        padded = fast_length(2 * self.length)
        power = np.zeros(padded // 2 + 1)
        batch = max(1, FFT_BATCH_CELLS // padded)
        for first in range(0, self.count, batch):
            rows = self._centred[first : first + batch]
            signal = np.zeros((len(rows), padded))  # NumPy transforms rows in SIMD only if it need not pad
            signal[:, : self.length] = rows
            parts = np.fft.rfft(signal).view(np.float64)
            squares = np.einsum("ij,ij->j", parts, parts)
            power += squares[::2] + squares[1::2]
        return np.fft.irfft(power, padded)[: self.length] / self._centred.size


def fast_length(least: int) -> int:
    """A length of at least `least` that has only small factors."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25))


@reordered
def _total(values: Floats) -> float:
    total = 0.0
    for index in range(values.size):
        total += values[index]
    return total


@reordered
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(right.size):
        total += left[index] * right[index]
    return total


@kernel
def _centre(chains: Floats, means: Floats) -> tuple[float, float]:
    count, length = chains.shape
    within = 0.0
    for row in range(count):
        chain = chains[row]
        # Measured from the first draw, a chain that stands still has a variance of exactly zero.
        origin = chain[0]
        for draw in range(length):
            chain[draw] -= origin
        shift = _total(chain) / length
        for draw in range(length):
            chain[draw] -= shift
        means[row] = origin + shift
        within += _dot(chain, chain)
    between = 0.0
    grand_shift = 0.0
    for row in range(count):
        grand_shift += (means[row] - means[0]) / count
    for row in range(count):
        deviation = means[row] - means[0] - grand_shift
        between += deviation * deviation
    return within / (count * (length - 1)), between / max(count - 1, 1)


@kernel
def _integrated_time(centred: Floats, within: float, between: float, autocovariances: Floats) -> float:
    """Geyer's initial monotone sequence: tau = -1 + 2 sum of pairs rho[2k] + rho[2k+1] while positive.

    Without `autocovariances`, lags are summed as they are needed, unless that would be slower than an FFT.
    """
    count, length = centred.shape
    pooled = within * (length - 1) / length + between
    budget = DIRECT_LAGS if count > 1 else DIRECT_LAGS_ALONE
    time, ceiling, even = -1.0, math.inf, 1.0
    for lag in range(1, length):
        if autocovariances.size:
            covariance = autocovariances[lag]
        else:
            covariance = 0.0
            for row in range(count):
                covariance += _dot(centred[row], centred[row][lag:]) / centred.size
        rho = 1 - (within - covariance) / pooled
        if lag % 2 == 0:
            even = rho
            continue
        pair = even + rho
        if pair <= 0 or lag >= length - 3:
            return max(time + (even if even > 0 or pair >= 0 else 0.0), 0.0)
        ceiling = min(ceiling, pair)
        time += 2 * ceiling
        decays_slowly = lag > 8 and pair > 2 * math.exp(-4 * lag / budget)
        if not autocovariances.size and (decays_slowly or lag > budget):
            break
    return NEEDS_FFT
