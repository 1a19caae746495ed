"""Autocorrelation by lag, averaged over the chains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.diagnostics.correlation import DEFAULT_LAGS, autocorrelation
from services.plots.sketch import (
    BLUE,
    GREY,
    MAX_PANELS,
    Sketch,
    count_along_x,
    panels,
    say,
)
from services.plots.source import Source, after_burn_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.shown(MAX_PANELS)
    values = autocorrelation(source.draws, shown.indices, min(DEFAULT_LAGS, source.draws.length - 1))
    return Sketch(_draw, (shown.names, values), shown.note)


def _draw(figure: Figure, names: list[str], values: Floats) -> None:
    lowest = float(np.nanmin(np.append(values, -0.05)))
    for axes, row in zip(panels(figure, names, "Lag (draws)", "Autocorrelation"), values, strict=True):
        if np.isnan(row).all():
            say(axes, "Constant, or not finite")
            continue
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.vlines(np.arange(row.size), 0, row, color=BLUE, linewidth=2)
        axes.set(ylim=(lowest - 0.05, 1.05), xlim=(-1, row.size))
        axes.locator_params(nbins=6)
        count_along_x(axes)
