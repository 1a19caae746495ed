"""A fitted density over the histogram of the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammaln, xlogy

from services.compiled.frames import Floats
from services.models import data as fields
from services.plots.fitted import Fitted, Legend, draw_band, without_fit
from services.plots.sizing import set_size
from services.plots.sketch import (
    GREY,
    PALE,
    Sketch,
    key,
    patch,
    shortfall,
)
from services.plots.smoothing import histogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure


GRID = 400
# Data this many interquartile ranges beyond the quartiles would squeeze the rest into one bar.
FENCE = 10


def mixture(fitted: Fitted) -> Sketch:
    means, sds = np.array(fitted.options.means), np.array(fitted.options.sds)

    def density(y: Floats, values: Floats) -> Floats:
        components = np.exp(-0.5 * ((y - means) / sds) ** 2) / (sds * np.sqrt(2 * np.pi))
        return components @ np.array([values[0], 1 - values[0]])

    return _sketch(
        fitted, ["delta"], density, (float((means - 3 * sds).min()), float((means + 3 * sds).max()))
    )


def gamma(fitted: Fitted) -> Sketch:
    def density(y: Floats, values: Floats) -> Floats:
        shape, rate = values
        return rate * np.exp(xlogy(shape - 1, rate * y) - rate * y - gammaln(shape))

    return _sketch(fitted, ["alpha", "beta"], density)


def _sketch(
    fitted: Fitted,
    names: Sequence[str],
    density: Callable[[Floats, Floats], Floats],
    bulk: Sequence[float] = (),
) -> Sketch:
    """`bulk` holds values that are in view whatever the data."""
    y = fields.vector(fitted.data, "y")
    low, high = np.quantile(y, [0.25, 0.75], method="nearest")
    reach = FENCE * (high - low) or np.inf
    near = y[(y >= min([low - reach, *bulk])) & (y <= max([high + reach, *bulk]))]
    heights, edges = histogram(near)
    note = shortfall(near.size, y.size, "observations, without those far out")
    grid, band = np.linspace(min([edges[0], *bulk]), max([edges[-1], *bulk]), GRID), None
    if (values := fitted.values(names)) is None:
        note = without_fit(*names)
    else:
        with np.errstate(all="ignore"):
            band = fitted.band(density(grid[:, None], values))
    return Sketch(_draw, (heights * near.size / y.size, edges, grid, band, fitted.legend), note)


def _draw(
    figure: Figure, heights: Floats, edges: Floats, grid: Floats, band: Floats | None, legend: Legend
) -> None:
    set_size(figure, 7.5, 4.3)
    axes = figure.add_subplot(xlabel=legend.axis("y"), ylabel="Density")
    axes.bar(edges[:-1], heights, np.diff(edges), align="edge", color=PALE, edgecolor="white", linewidth=0.5)
    axes.stairs(heights, edges, color=GREY, linewidth=0.7, zorder=2)
    entries = [(patch(PALE), legend.data)]
    if band is not None:
        draw_band(axes, grid, band)
        entries += legend.fit("density")
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * heights.max()))  # a density may be unbounded at zero
    key(figure, entries)
