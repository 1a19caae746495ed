"""The running sum of each chain's deviations from its final mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats, Ints
from services.plots.paths import path
from services.plots.sketch import (
    GREY,
    MAX_PANELS,
    Sketch,
    chain_key,
    colour,
    count_along_x,
    key,
    panels,
)
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.shown(MAX_PANELS)
    paths = [path(source.draws, index) for index in shown.indices]
    sums = [each.running_sum - each.running_sum[:, -1:] * (each.stops / each.stops[-1]) for each in paths]
    return Sketch(_draw, (shown.names, paths[0].stops * source.draws.thin, sums), shown.note)


def _draw(figure: Figure, names: list[str], iterations: Ints, sums: list[Floats]) -> None:
    for axes, chains in zip(panels(figure, names, "Iteration", "Cusum", True), sums, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        for chain, values in enumerate(chains):
            axes.plot(np.append(0, iterations), np.append(0, values), color=colour(chain), linewidth=0.8)
        axes.set_xlim(0, iterations[-1])
        count_along_x(axes)
    key(figure, chain_key(len(sums[0])))
