"""Each chain's running mean after burn-in."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats, Ints
from services.plots.paths import path, settled_limits
from services.plots.sketch import (
    INK,
    MAX_PANELS,
    Sketch,
    chain_key,
    colour,
    count_along_x,
    key,
    line,
    panels,
)
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.shown(MAX_PANELS)
    paths = [path(source.draws, index) for index in shown.indices]
    means = [each.origin + each.running_sum / each.stops for each in paths]
    return Sketch(_draw, (shown.names, paths[0].stops * source.draws.thin, means), shown.note)


def _draw(figure: Figure, names: list[str], iterations: Ints, means: list[Floats]) -> None:
    for axes, chains in zip(panels(figure, names, "Iteration", "Running mean", True), means, strict=True):
        for chain, values in enumerate(chains):
            axes.plot(iterations, values, color=colour(chain), linewidth=1)
        if limits := settled_limits(chains, chains[:, len(iterations) // 20 :], 0.75):
            axes.set_ylim(limits)
        if np.isfinite(chains[:, -1]).all():
            axes.axhline(chains[:, -1].mean(), color=INK, linewidth=0.8, linestyle="--")
        axes.set_xlim(0, iterations[-1])
        count_along_x(axes)
    key(figure, [*chain_key(len(means[0])), (line(INK, linewidth=0.8, linestyle="--"), "Mean of all draws")])
