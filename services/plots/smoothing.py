"""Histograms and density estimates that work in any units."""

import numpy as np

from services.compiled.frames import Floats


def bin_shares(values: Floats, low: float, high: float, bins: int) -> Floats:
    """The share of all the values in each of the equal bins from `low` to `high`."""
    inside = values[(values >= low) & (values <= high)]
    places = np.minimum(((inside - low) / (high - low) * bins).astype(np.int64), bins - 1)
    return np.bincount(places, minlength=bins) / values.size


def histogram(values: Floats, most_bins: int = 60) -> tuple[Floats, Floats]:
    """The density in each bin, and the edges, for finite values."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        margin = max(0.5, abs(low) * 1e-6)
        low, high = low - margin, high + margin
    bins = int(np.clip(1.5 * np.sqrt(values.size), 5, most_bins))
    return bin_shares(values, low, high, bins) * bins / (high - low), np.linspace(low, high, bins + 1)


def kernel_density(values: Floats, low: float, high: float, bandwidth: float, bins: int) -> Floats:
    """At the centre of each bin. Reflecting at the ends keeps a bounded parameter's density from sagging."""
    width = (high - low) / bins
    reach = int(min(4 * bandwidth / width + 1, bins))
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) * min(width / bandwidth, 30)) ** 2)
    padded = np.pad(bin_shares(values, low, high, bins), reach, mode="symmetric")
    return np.convolve(padded, weights / weights.sum(), mode="valid") / width
