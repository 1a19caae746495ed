"""Each chain's path, burn-in included."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.plots.paths import Path, path, settled_limits
from services.plots.sketch import (
    INK,
    MAX_PANELS,
    PALE,
    Sketch,
    chain_key,
    colour,
    count_along_x,
    key,
    notice,
    panels,
    patch,
    whole_numbers,
)
from services.plots.source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


BURN_IN_SHADE = "#FBF1DC"


def sketch(source: Source) -> Sketch:
    draws, shown = source.draws, source.shown(MAX_PANELS)
    if draws.burn_in_length + draws.length <= 0:
        return notice("There are no draws yet.")
    paths = [path(draws, index, -draws.burn_in_length) for index in shown.indices]
    discrete = [draws.quantities[index].discrete for index in shown.indices]
    return Sketch(_draw, (shown.names, paths, discrete, draws.burn_in_length, draws.thin), shown.note)


def _draw(
    figure: Figure, names: list[str], paths: list[Path], discrete: list[bool], burn_in: int, thin: int
) -> None:
    is_thinned = paths[0].stops[0] + burn_in > 1
    x_label = "Iteration, from the end of burn-in" if burn_in else "Iteration"
    for axes, each, is_discrete in zip(
        panels(figure, names, x_label, "Value", True), paths, discrete, strict=True
    ):
        iterations = each.stops * thin
        if burn_in:
            axes.axvspan(-burn_in * thin, 0, color=BURN_IN_SHADE, linewidth=0)
            axes.axvline(0, color=INK, linewidth=0.8, linestyle="--", zorder=3)
        if is_thinned:
            low, high = np.fmin.reduce(each.low), np.fmax.reduce(each.high)
            axes.fill_between(iterations, low, high, color=PALE, linewidth=0)
        marker = "." if len(iterations) < 30 else ""
        for chain, values in enumerate(each.last):
            axes.plot(iterations, values, color=colour(chain), linewidth=0.5, alpha=0.75, marker=marker)
        extremes = np.concatenate([each.low, each.high])
        if limits := settled_limits(
            extremes, extremes[:, each.stops > 0][:, 1:] if burn_in else extremes, 1.0
        ):
            axes.set_ylim(limits)
        axes.set_xlim(-burn_in * thin, max(iterations[-1], 1))
        count_along_x(axes)
        if is_discrete:
            whole_numbers(axes.yaxis)
    extras = [(patch(BURN_IN_SHADE), "Burn-in")] * bool(burn_in)
    key(
        figure,
        chain_key(len(paths[0].last)) + extras + [(patch(PALE), "Range of all draws")] * bool(is_thinned),
    )
