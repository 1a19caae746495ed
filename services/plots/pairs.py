"""Scatter plots of each pair of a few parameters, with histograms on the diagonal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.diagnostics.correlation import standardised
from services.plots.sizing import characters, width_of
from services.plots.sketch import (
    WIDTH,
    Sketch,
    chain_key,
    colour,
    key,
    label,
    short_number,
)
from services.plots.smoothing import draw_histogram
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_PARAMETERS = 5
MAX_DRAWS = 20_000
MAX_POINTS = 2_000


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.at_least_two(MAX_PARAMETERS)
    values = source.thinned(shown.indices, MAX_DRAWS)
    discrete = [source.summary(index).probabilities is not None for index in shown.indices]
    note = f"{shown.note} Discrete values are jittered." if any(discrete) else shown.note
    return Sketch(_draw, (shown.names, values, discrete), note.strip())


def _draw(figure: Figure, names: list[str], values: Floats, discrete: list[bool]) -> None:
    count, chains, length = values.shape
    pooled = values.reshape(count, -1)
    unit = standardised(pooled)
    rng = np.random.default_rng(0)
    picked = rng.permutation(chains * length)[:MAX_POINTS]  # shuffled, so that no chain lies on top
    points = pooled[:, picked] + np.array(discrete)[:, None] * rng.uniform(-0.3, 0.3, (count, picked.size))
    shades = [colour(chain) for chain in picked // length]
    side = min(WIDTH, 1.4 + 2.1 * count)
    side = width_of(figure, side)
    figure.set_size_inches(side, side + 0.2)
    grid = figure.subplots(count, count, sharex="col", squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        axes.locator_params(nbins=3 if side / count > 1 else 2)
        if column == row:
            _draw_margin(axes, pooled[row])
        else:
            size = 5 if picked.size > 200 else 18
            axes.scatter(points[column], points[row], size, shades, alpha=0.5, linewidths=0, rasterized=True)
            if np.isfinite(correlation := float(unit[row] @ unit[column])):
                axes.set_title(
                    f"r = {short_number(round(correlation, 2) + 0.0)}",
                    loc="right",
                    size="small",
                    weight="normal",
                    pad=2,
                )
            if column:
                axes.sharey(grid[row, 0])
                axes.tick_params(labelleft=False)
                axes.yaxis.get_offset_text().set_visible(False)
            else:
                axes.set_ylabel(label(names[row], characters(0.8 * side / count, 22)))
        if row == count - 1:
            axes.set_xlabel(label(names[column], characters(0.8 * side / count, 22)))
            axes.tick_params(axis="x", labelrotation=45 if side / count < 2.2 else 0)
    figure.align_labels()
    key(figure, chain_key(chains))


def _draw_margin(axes: Axes, values: Floats) -> None:
    if np.isfinite(values).any():
        draw_histogram(axes, values[np.isfinite(values)])
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
