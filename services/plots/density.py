"""Each parameter's posterior with its intervals: a curve, or bars if it is discrete."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from schemas.summary import ParameterSummary
from services.compiled.frames import Floats
from services.diagnostics.intervals import frequencies
from services.plots.sketch import (
    BLUE,
    GREY,
    INK,
    MAX_PANELS,
    PALE_BLUE,
    Sketch,
    key,
    line,
    panels,
    patch,
    percent,
    say,
    whole_numbers,
)
from services.plots.smoothing import kernel_density
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_DRAWS = 100_000
MAX_BARS = 120
UNSEEN_TAIL = 0.0005


@dataclass(frozen=True)
class Posterior:
    summary: ParameterSummary
    places: Floats
    heights: Floats
    by_chain: Floats | None = None
    """None for bars."""


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown, interval = source.shown(MAX_PANELS), source.job.spec.interval
    posteriors = [
        _estimate(source.thinned([index], MAX_DRAWS)[0], source.summary(index), interval)
        for index in shown.indices
    ]
    return Sketch(_draw, (shown.names, posteriors, interval), shown.note)


def _estimate(chains: Floats, summary: ParameterSummary, interval: float) -> Posterior | None:
    if not summary.hpd_region or not summary.equal_tailed or np.isnan(chains).any():
        return None
    region = np.array(summary.hpd_region)
    low, high = np.quantile(chains, [UNSEEN_TAIL, 1 - UNSEEN_TAIL], method="nearest").tolist()
    if summary.probabilities:
        places, shares = np.array([(float(value), share) for value, share in summary.probabilities.items()]).T
        seen = (places >= low) & (places <= high)
        if 0 < seen.sum() <= MAX_BARS:
            return Posterior(summary, places[seen], shares[seen])
    if high - low <= 1e-14 * max(abs(low), abs(high)):
        return Posterior(summary, np.array([low]), np.ones(1))
    places, shares = frequencies(np.sort(chains, axis=None))
    if places.size <= 2 * len(chains):  # stuck chains have no density to speak of
        return Posterior(summary, places, shares)
    # The region's length measures the spread within modes, however far apart they lie.
    spread = float(np.diff(region).sum()) / (
        2 * NormalDist().inv_cdf(0.5 + min(max(interval, 0.01), 0.9999) / 2)
    )
    spread = spread or high - low
    low = max(low, min(region.min(), summary.equal_tailed[0]) - 4 * spread)
    high = min(high, max(region.max(), summary.equal_tailed[1]) + 4 * spread)
    effective = min(max(summary.ess_bulk or 0, 400), chains.size)
    quartile_spread = ((summary.q75 or 0) - (summary.q25 or 0)) / 1.34
    bandwidth = max(
        min(spread, quartile_spread or spread) * effective**-0.2, 0.6 if summary.probabilities else 0
    )
    bins = int(np.clip(3 * (high - low) / bandwidth, 300, 3000))
    by_chain = np.array([kernel_density(chain, low, high, bandwidth, bins) for chain in chains])
    places = low + (np.arange(bins) + 0.5) * ((high - low) / bins)
    return Posterior(summary, places, by_chain.mean(axis=0), by_chain)


def _draw(figure: Figure, names: list[str], posteriors: list[Posterior | None], interval: float) -> None:
    for axes, posterior in zip(panels(figure, names, "Value", ""), posteriors, strict=True):
        if posterior is None:
            say(axes, "Not finite")
        else:
            _draw_posterior(axes, posterior)
    entries = [
        (patch(PALE_BLUE), f"{percent(interval)} highest density"),
        (line(INK, marker="o", markersize=4, linewidth=1.5), f"Median, {percent(interval)} equal-tailed"),
    ]
    if any(each and each.by_chain is not None and len(each.by_chain) > 1 for each in posteriors):
        entries.append((line(GREY, linewidth=0.6), "Each chain"))
    key(figure, entries)


def _draw_posterior(axes: Axes, posterior: Posterior) -> None:
    summary, places, heights = posterior.summary, posterior.places, posterior.heights
    inside = np.any([(places >= low) & (places <= high) for low, high in summary.hpd_region or ()], axis=0)
    top = float(heights.max())
    if posterior.by_chain is None:
        gap = float(np.diff(places).min()) if places.size > 1 else max(1.0, abs(places[0]) * 1e-6)
        shades = [PALE_BLUE if each else "white" for each in inside]
        axes.bar(places, heights, 0.8 * gap, color=shades, edgecolor=BLUE, linewidth=0.7)
        axes.set(ylabel="Probability", xlim=(places[0] - 0.9 * gap, places[-1] + 0.9 * gap))
        if gap >= 1 and summary.probabilities:
            whole_numbers(axes.xaxis)
    else:
        axes.fill_between(places, heights, where=inside, color=PALE_BLUE, linewidth=0)
        axes.plot(places, posterior.by_chain.T, color=GREY, linewidth=0.5)
        axes.plot(places, heights, color=BLUE, linewidth=1.5)
        axes.set_ylabel("Density")
        top = min(float(posterior.by_chain.max()), 2 * top)
    axes.plot(summary.equal_tailed or (), [-0.05 * top] * 2, color=INK, linewidth=1.5)
    axes.plot([summary.median or 0], [-0.05 * top], "o", color=INK, markersize=4)
    axes.set_ylim(-0.1 * top, 1.05 * top)
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= 1.05 * top])
