"""Histograms and density estimates that work in any units."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.plots.sketch import BLUE, PALE_BLUE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BINS = 50


def bin_shares(values: Floats, low: float, high: float, bins: int) -> Floats:
    """The share of all the values in each of the equal bins from `low` to `high`."""
    inside = values[(values >= low) & (values <= high)]
    places = np.minimum(((inside - low) / (high - low) * bins).astype(np.int64), bins - 1)
    return np.bincount(places, minlength=bins) / values.size


def histogram(values: Floats) -> tuple[Floats, Floats]:
    """The density in each bin, and the edges, for finite values."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        margin = max(0.5, abs(low) * 1e-6)
        low, high = low - margin, high + margin
    bins = int(np.clip(1.5 * np.sqrt(values.size), 5, MAX_BINS))
    return bin_shares(values, low, high, bins) * bins / (high - low), np.linspace(low, high, bins + 1)


def kernel_density(values: Floats, low: float, high: float, bandwidth: float, bins: int) -> Floats:
    """At the centre of each bin. Reflecting at the ends keeps a bounded parameter's density from sagging."""
    width = (high - low) / bins
    reach = int(min(4 * bandwidth / width + 1, bins))
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) * min(width / bandwidth, 30)) ** 2)
    padded = np.pad(bin_shares(values, low, high, bins), reach, mode="symmetric")
    return np.convolve(padded, weights / weights.sum(), mode="valid") / width


def draw_histogram(axes: Axes, values: Floats) -> None:
    """Of finite values. A narrow range of whole numbers gets a bar for each."""
    if np.ptp(values) < MAX_BINS and np.abs(values).max() < 1e9 and (values == np.floor(values)).all():
        places, counts = np.unique(values, return_counts=True)
        axes.bar(places, counts / values.size, color=PALE_BLUE, edgecolor=BLUE, linewidth=0.5)
    else:
        axes.stairs(*histogram(values), fill=True, facecolor=PALE_BLUE, edgecolor=BLUE, linewidth=0.8)
