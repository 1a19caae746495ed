"""Intervals side by side. Each array has its own axis, since units differ between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from schemas.summary import ParameterSummary
from services.compiled.frames import Floats
from services.diagnostics.reading import by_array
from services.plots.sketch import (
    BLUE,
    INK,
    PALE,
    Sketch,
    key,
    label,
    line,
    percent,
    say,
)
from services.plots.source import Source, after_burn_in, drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_ROWS = 1000
MAX_AXES = 12
LABELLED_ROWS = 60
ROW_INCHES = 0.19


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.shown(MAX_ROWS)
    rows = interval_rows([source.summary(index) for index in shown.indices])
    return Sketch(_draw, (shown.names, rows, source.job.spec.interval), shown.note)


def interval_rows(summaries: Sequence[ParameterSummary]) -> Floats:
    """For each: the shortest interval's low end, the three quartiles, and its high end."""
    rows = [
        (each.hpd[0], each.q25, each.median, each.q75, each.hpd[1]) if each.hpd else [None] * 5
        for each in summaries
    ]
    return drawable(np.array(rows, np.float64))


def draw_intervals(axes: Axes, rows: Floats, weight: float = 1.0) -> None:
    """From the top down."""
    places = np.arange(len(rows))
    axes.hlines(places, rows[:, 0], rows[:, 4], color=BLUE, linewidth=1.1 * weight)
    axes.hlines(places, rows[:, 1], rows[:, 3], color=BLUE, linewidth=3.6 * weight)
    axes.plot(
        rows[:, 2],
        places,
        "o",
        color="white" if weight == 1 else INK,
        markeredgecolor=INK,
        markersize=5 * weight,
        markeredgewidth=weight,
    )
    axes.set_ylim(len(rows) - 0.3, -0.7)
    axes.set_axisbelow(True)
    axes.grid(axis="x", color=PALE)


def interval_key(figure: Figure, interval: float) -> None:
    median = line("white", marker="o", markeredgecolor=INK, markersize=5, linewidth=0)
    middle, shortest = line(BLUE, linewidth=3.6), line(BLUE, linewidth=1.1)
    key(
        figure,
        [(median, "Median"), (middle, "Middle 50%"), (shortest, f"Shortest {percent(interval)} interval")],
    )


def _draw(figure: Figure, names: list[str], rows: Floats, interval: float) -> None:
    groups = list(by_array(names).values())
    if len(groups) > MAX_AXES:
        groups = [list(range(len(names)))]
    crowding = max(1.0, len(names) / LABELLED_ROWS)
    slots = [max(len(group) / crowding, min(len(group), 4)) for group in groups]
    heights = [ROW_INCHES * (count + 0.5) for count in slots]
    figure.set_size_inches(7.5, sum(heights) + 0.42 * len(groups) + 0.7)
    grid = figure.add_gridspec(len(groups), height_ratios=heights, hspace=0)
    for place, (group, count) in enumerate(zip(groups, slots, strict=True)):
        axes = figure.add_subplot(grid[place])
        draw_intervals(axes, rows[group], min(1.0, max(0.3, 2 * count / len(group))))
        labelled = range(0, len(group), int(np.ceil(len(group) / count - 1e-9)))
        axes.locator_params(axis="x", nbins=6)
        if np.isnan(rows[group]).all():
            say(axes, "Not finite")
        axes.set_yticks(labelled, [label(names[group[row]]) for row in labelled])
    axes.set_xlabel("Value")
    interval_key(figure, interval)
