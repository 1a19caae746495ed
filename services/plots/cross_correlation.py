"""Cross-correlation by lag, for each pair of a few parameters."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.diagnostics.correlation import DEFAULT_LAGS, cross_correlation
from services.plots.sketch import (
    BLUE,
    GREY,
    Sketch,
    count_along_x,
    label,
    panels,
    say,
)
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MAX_PARAMETERS = 5


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.at_least_two(MAX_PARAMETERS)
    values = cross_correlation(source.draws, shown.indices, min(DEFAULT_LAGS, source.draws.length - 1))
    pairs = list(combinations(range(len(shown.names)), 2))
    titles = [f"{label(shown.names[a], 12)}, {label(shown.names[b], 12)}" for a, b in pairs]
    curves = np.array([np.concatenate([values[b, a, :0:-1], values[a, b]]) for a, b in pairs])
    return Sketch(_draw, (titles, curves), shown.note)


def _draw(figure: Figure, titles: list[str], curves: Floats) -> None:
    lags = np.arange(curves.shape[1]) - curves.shape[1] // 2
    reach = 1.1 * float(np.nanmax(np.append(np.abs(curves), 0.2)))
    for axes, curve in zip(
        panels(figure, titles, "Lag of the second (draws)", "Correlation", least_inches=2.6),
        curves,
        strict=True,
    ):
        if np.isnan(curve).all():
            say(axes, "Constant, or not finite")
            continue
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.vlines(lags, 0, curve, color=BLUE, linewidth=1.2)
        axes.set_ylim(-reach, reach)
        count_along_x(axes)
