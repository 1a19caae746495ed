"""Histograms of each chain's ranks among the pooled draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.plots.sketch import (
    INK,
    MAX_PANELS,
    Sketch,
    chain_key,
    colour,
    key,
    line,
    panels,
    say,
)
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


BINS = 20
MAX_DRAWS = 100_000


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.shown(MAX_PANELS)
    heights = [_heights(source.thinned([index], MAX_DRAWS)[0]) for index in shown.indices]
    return Sketch(_draw, (shown.names, heights, source.draws.chains), shown.note)


def _heights(chains: Floats) -> Floats | None:
    """Chain by bin, where 1 is uniform. Ties are broken at random, or a discrete parameter would be spiky."""
    if not np.ptp(chains) > 0:
        return None
    shuffle = np.random.default_rng(0).permutation(chains.size)
    order = shuffle[np.argsort(chains.ravel()[shuffle], kind="stable")]
    bins = min(BINS, chains.shape[1])
    cells = order // chains.shape[1] * bins + np.arange(chains.size) * bins // chains.size
    return np.bincount(cells, minlength=len(chains) * bins).reshape(-1, bins) * (bins / chains.shape[1])


def _draw(figure: Figure, names: list[str], heights: list[Floats | None], count: int) -> None:
    for axes, chains in zip(
        panels(figure, names, "Rank (percentile)", "Relative frequency"), heights, strict=True
    ):
        if chains is None:
            say(axes, "Constant, or not finite")
            continue
        edges = np.linspace(0, 100, chains.shape[1] + 1)
        for chain, values in enumerate(chains):
            axes.stairs(values, edges, baseline=None, color=colour(chain), linewidth=1.2)
        axes.axhline(1, color=INK, linewidth=0.8, linestyle="--")
        axes.set(xlim=(0, 100), ylim=(0, max(2, 1.05 * chains.max())))
    key(figure, [*chain_key(count), (line(INK, linewidth=0.8, linestyle="--"), "Uniform")])
