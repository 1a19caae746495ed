"""Each parameter's prior beside its posterior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from services.compiled.frames import Floats
from services.plots.prior_draws import prior_draws
from services.plots.sketch import (
    BLUE,
    GREY,
    MAX_PANELS,
    ORANGE,
    PALE_BLUE,
    Sketch,
    key,
    line,
    panels,
    patch,
    say,
    short_number,
    whole_numbers,
)
from services.plots.smoothing import bin_shares, kernel_density
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_DRAWS = 40_000
BINS, MARGIN_BINS = 400, 100
MAX_BARS = 150
LEAST_DISTINCT = 10
WIDEST_VIEW = 8
"""In widths of the posterior. A prior that is wider than this is shown only near the posterior."""
DASHED: dict[str, Any] = {"linewidth": 1.6, "linestyle": "--"}


@dataclass(frozen=True)
class Pair:
    places: Floats
    posterior: Floats
    prior: Floats | None
    is_discrete: bool
    remark: str


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.shown(MAX_PANELS)
    priors = prior_draws(source, [source.names[index] for index in shown.indices])
    pairs = [
        _pair(source.thinned([index], MAX_DRAWS).ravel(), prior, source.draws.quantities[index].discrete)
        for index, prior in zip(shown.indices, priors, strict=True)
    ]
    note = "Overlap is the area that lies under both."
    return Sketch(_draw, (shown.names, pairs), f"{shown.note} {note}".strip())


def _bulk(values: Floats, tail: float) -> Floats:
    return np.quantile(values, [tail, 1 - tail], method="nearest")


def _density(values: Floats, low: float, high: float, support: Floats) -> Floats:
    """Estimated beyond the view, whose ends are no bounds; and zero beyond the ends of `support`."""
    step, bins = (high - low) / BINS, BINS + 2 * MARGIN_BINS
    low, high, heights = low - MARGIN_BINS * step, high + MARGIN_BINS * step, np.zeros(bins)
    is_near = (values >= low) & (values <= high)
    if (near := values[is_near]).size:
        first = min(int(max(support[0] - low, 0) / step + 0.5), bins - 1)
        last = max(int(min(support[1] - low, high - low) / step + 0.5), first + 1)
        spread = float(np.diff(_bulk(near, 0.25))[0]) / 1.34 if near.size > 30 else high - low
        start, stop = low + first * step, low + last * step
        kept = np.where(is_near, np.clip(values, start, stop), np.inf)
        heights[first:last] = kernel_density(
            kept, start, stop, max(0.8 * spread * near.size**-0.2, step), last - first
        )
    return heights[MARGIN_BINS:-MARGIN_BINS]


def _pair(posterior: Floats, prior: Floats | str, is_discrete: bool) -> Pair | None:
    """`prior` may say why it has no draws."""
    if np.isnan(posterior).any():
        return None
    low, high = _bulk(posterior, 0.001)
    if high - low <= 1e-12 * max(abs(low), abs(high)) and not (is_discrete and abs(low) < 1e12):
        return None
    if not is_discrete and np.unique(posterior).size < min(LEAST_DISTINCT, posterior.size / 4):
        return None
    reach, remark = max(high - low, float(is_discrete)), prior if isinstance(prior, str) else ""
    if not isinstance(prior, str):
        wide = _bulk(np.append(_bulk(prior, 0.005), [low, high]), 0)
        if wide[1] - wide[0] <= WIDEST_VIEW * reach:
            low, high = wide
        else:
            low, high = max(low - reach / 2, wide[0]), min(high + reach / 2, wide[1])
            ends = [float(f"{end:.2g}") for end in _bulk(prior, 0.025)]
            extent = "95%: about {} to {}".format(*map(short_number, ends))
            remark = f"\nPrior, {extent}" if max(map(abs, ends)) < 1e30 else "\nThe prior is extremely wide"
    is_discrete = is_discrete and high - low < MAX_BARS
    if is_discrete:
        places, step = np.arange(np.floor(low), np.ceil(high) + 1), 1.0
    else:
        step = (high - low) / BINS
        places = low + (np.arange(BINS) + 0.5) * step

    def heights(values: Floats) -> Floats:
        if is_discrete:
            return bin_shares(values, places[0] - 0.5, places[-1] + 0.5, places.size)
        # The prior's draws show where the bounds are, which a short run's own would not.
        return _density(
            values, low, high, _bulk(values if isinstance(prior, str) else np.append(prior, values), 0)
        )

    after = heights(posterior)
    if isinstance(prior, str):
        return Pair(places, after, None, is_discrete, remark)
    before = heights(prior)
    overlap = float(np.minimum(before, after).sum() * step)
    return Pair(
        places,
        after,
        before,
        is_discrete,
        f"Overlap {f'{overlap:.0%}' if overlap >= 0.01 else '< 1%'}{remark}",
    )


def _draw(figure: Figure, names: list[str], pairs: list[Pair | None]) -> None:
    for axes, pair in zip(panels(figure, names, "Value", "", least_inches=2.6), pairs, strict=True):
        if pair is None:
            say(axes, "Constant, stuck or not finite")
        else:
            _draw_pair(axes, pair)
    key(figure, [(line(ORANGE, **DASHED), "Prior"), (patch(PALE_BLUE, BLUE), "Posterior")])


def _draw_pair(axes: Axes, pair: Pair) -> None:
    if pair.is_discrete:
        axes.bar(pair.places, pair.posterior, 0.8, color=PALE_BLUE, edgecolor=BLUE, linewidth=0.6)
        whole_numbers(axes.xaxis)
    else:
        axes.fill_between(pair.places, pair.posterior, color=PALE_BLUE, linewidth=0)
        axes.plot(pair.places, pair.posterior, color=BLUE, linewidth=1.5)
    top = float(pair.posterior.max())
    if pair.prior is not None:
        steps = "steps-mid" if pair.is_discrete else "default"
        axes.plot(pair.places, pair.prior, color=ORANGE, drawstyle=steps, zorder=3, **DASHED)
        top = max(top, min(float(pair.prior.max()), 3 * top))
    axes.set(
        ylim=(-0.02 * top, (1.5 if "\n" in pair.remark else 1.3) * top),
        ylabel="Probability" if pair.is_discrete else "Density",
    )
    axes.text(
        0.98, 0.98, pair.remark, transform=axes.transAxes, ha="right", va="top", color=GREY, size="small"
    )
