"""The distribution of the data, over those of data replicated from the posterior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from services.compiled.frames import Floats
from services.plots.replicates import Outcome, replicated
from services.plots.sketch import (
    BLUE,
    GREY,
    INK,
    PALE,
    SKY,
    Sketch,
    key,
    label,
    line,
    notice,
    panels,
    patch,
    percent,
    whole_numbers,
)
from services.plots.smoothing import bin_shares, kernel_density
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ELEMENTS, REPLICATES, CURVES = 5000, 400, 50
BINS, MAX_BARS = 200, 30
LEAST_FOR_DENSITY, LEAST_PER_BAR = 20, 3
Y_LABELS = {"counts": "Observations", "density": "Density", "cumulative": "Cumulative share"}


@dataclass(frozen=True)
class Overlay:
    places: Floats
    observed: Floats
    replicates: Floats
    """A curve in each row; or for counts, the low end, the median and the high end."""
    form: Literal["counts", "density", "cumulative"]


@after_burn_in
def sketch(source: Source) -> Sketch:
    outcomes, note = replicated(source, MAX_ELEMENTS, REPLICATES)
    interval = source.job.spec.interval
    overlays = {
        each.name: _overlay(each, each.replicates, interval)
        for each in outcomes
        if each.replicates is not None and np.isfinite(each.observed).all()
    }
    return Sketch(_draw, (overlays, interval), note) if overlays else notice(note)


def _overlay(outcome: Outcome, replicates: Floats, interval: float) -> Overlay:
    observed, finite = outcome.observed, np.append(replicates[np.isfinite(replicates)], outcome.observed)
    least, most = np.quantile(finite, [0.001, 0.999], method="nearest")
    reach = float(np.ptp(observed)) or float(most - least) or max(1.0, abs(observed[0]) * 1e-6)
    low = min(observed.min(), max(least, observed.min() - reach))
    high = max(observed.max(), min(most, observed.max() + reach))
    is_whole = abs(high) < 1e12 and bool((finite == np.floor(finite)).all())
    if is_whole and high - low < min(MAX_BARS, observed.size / LEAST_PER_BAR):
        places = np.arange(low, high + 1)
        counts = np.array(
            [bin_shares(each, low - 0.5, high + 0.5, places.size) for each in (observed, *replicates.T)]
        )
        tails = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
        return Overlay(
            places,
            counts[0] * observed.size,
            np.quantile(counts[1:], tails, axis=0) * observed.size,
            "counts",
        )
    high = max(high, low + reach)
    chosen = replicates.T[:: max(1, replicates.shape[1] // CURVES)][:CURVES]
    if is_whole or observed.size < LEAST_FOR_DENSITY:
        places = np.linspace(low - 0.02 * (high - low), high, 3 * BINS)
        shares = np.array([np.searchsorted(np.sort(each), places, "right") for each in (observed, *chosen)])
        return Overlay(places, shares[0] / observed.size, shares[1:] / observed.size, "cumulative")
    spread = min(observed.std(), float(np.diff(np.quantile(observed, [0.25, 0.75]))[0]) / 1.34 or np.inf)
    bandwidth = max(0.7 * (spread or reach / 4) * observed.size**-0.2, (high - low) / BINS)
    curves = np.array([kernel_density(each, low, high, bandwidth, BINS) for each in (observed, *chosen)])
    return Overlay(low + (np.arange(BINS) + 0.5) * ((high - low) / BINS), curves[0], curves[1:], "density")


def _draw(figure: Figure, overlays: dict[str, Overlay], interval: float) -> None:
    entries = {}
    for axes, (name, each) in zip(
        panels(figure, [""] * len(overlays), "", ""), overlays.items(), strict=True
    ):
        if each.form == "counts":
            axes.bar(each.places, each.observed, 0.8, color=PALE, edgecolor=GREY, linewidth=0.7)
            axes.vlines(each.places, each.replicates[0], each.replicates[2], color=BLUE, linewidth=1.5)
            axes.plot(each.places, each.replicates[1], "o", color=BLUE, markersize=4)
            axes.locator_params(axis="x", nbins=10)
            whole_numbers(axes.xaxis)
            whole_numbers(axes.yaxis)
            entries["Data, counted"] = patch(PALE, GREY)
            entries[f"Replicates: median and {percent(interval)} interval"] = line(
                BLUE, marker="o", markersize=4
            )
        else:
            axes.plot(each.places, each.replicates.T, color=SKY, linewidth=0.6, alpha=0.5)
            axes.plot(each.places, each.observed, color=INK, linewidth=2)
            entries["Data"] = line(INK)
            entries["Replicated data sets"] = line(SKY, linewidth=0.8)
        axes.set(xlabel=label(name), ylabel=Y_LABELS[each.form], ylim=(0, 1.05 * axes.dataLim.y1))
    key(figure, [(artist, text) for text, artist in entries.items()])
