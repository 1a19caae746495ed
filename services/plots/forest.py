"""Intervals side by side. Parameters of like size share an axis, and each row has its numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from schemas.summary import ParameterSummary
from services.compiled.frames import Floats
from services.diagnostics.reading import by_array
from services.plots.sizing import NARROW, characters, set_size, width_of
from services.plots.sketch import BLUE, GREY, INK, PALE, Sketch, key, label, line, percent, say
from services.plots.source import Source, after_burn_in, drawable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_ROWS = 1000
LABELLED_ROWS = 200
ROW_INCHES = 0.19
OWN_WIDTH = 7.5
SIZE_RATIO = 30
"""On one axis, the largest parameter is at most this many times the smallest."""
MAX_AXES = 8


@after_burn_in
def sketch(source: Source) -> Sketch:
    shown = source.shown(MAX_ROWS)
    rows = interval_rows([source.summary(index) for index in shown.indices])
    groups = shared_axes([source.names[index] for index in shown.indices], rows)
    notes = [
        shown.note,
        "Panels differ in scale." if len(groups) > 1 else "",
        f"Every row is labelled if there are up to {LABELLED_ROWS}." if len(rows) > LABELLED_ROWS else "",
    ]
    return Sketch(_draw, (shown.names, rows, groups, source.job.spec.interval), " ".join(filter(None, notes)))


def interval_rows(summaries: Sequence[ParameterSummary]) -> Floats:
    """For each: the equal-tailed interval's low end, the three quartiles, and its high end."""
    rows = [
        (ends[0], each.q25, each.median, each.q75, ends[1]) if (ends := each.equal_tailed) else [None] * 5
        for each in summaries
    ]
    return drawable(np.array(rows, np.float64))


def shared_axes(names: Sequence[str], rows: Floats) -> list[list[int]]:
    """The rows of each axis. Arrays stay whole, and an axis is split where sizes differ most."""
    arrays = list(by_array(names).values())
    sizes = np.array([np.fmax.reduce(np.abs(rows[each]), axis=None, initial=0) for each in arrays])
    logs = np.log(np.where(sizes > 0, sizes, 1))
    groups = [np.argsort(logs, kind="stable")]
    while len(groups) < MAX_AXES:
        widest = max(range(len(groups)), key=lambda place: np.ptp(logs[groups[place]]))
        if np.ptp(members := logs[groups[widest]]) <= math.log(SIZE_RATIO):
            break
        groups += np.split(groups.pop(widest), [int(np.diff(members).argmax()) + 1])
    return sorted(sorted(row for member in group for row in arrays[member]) for group in groups)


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


def interval_key(interval: float) -> list[tuple[Artist, str]]:
    return [
        (line("white", marker="o", markeredgecolor=INK, markersize=5, linewidth=0), "Median"),
        (line(BLUE, linewidth=3.6), "Middle 50%"),
        (line(BLUE, linewidth=1.1), f"{percent(interval)} equal-tailed interval"),
    ]


def _in_numbers(row: Floats) -> str:
    """To the second figure of the interval's width."""
    if np.isnan(row).any():
        return "not finite"
    low, median, high = row[::2]
    size = max(abs(low), abs(high))
    decimals = 0 if (row == np.round(row)).all() else 1 - math.floor(math.log10((high - low) / 2 or size))
    form = f".{max(decimals, 0)}f" if size < 1e10 and decimals < 7 else ".3g"
    return f"{median:z{form}} ({low:z{form}}, {high:z{form}})".replace("-", "\N{MINUS SIGN}")


def _draw(figure: Figure, names: list[str], rows: Floats, groups: list[list[int]], interval: float) -> None:
    width, is_crowded = width_of(figure, OWN_WIDTH), len(names) > LABELLED_ROWS
    slots = [
        max(len(group) * 60 / len(names), min(len(group), 4)) if is_crowded else len(group)
        for group in groups
    ]
    heights = [ROW_INCHES * (0.8 if len(names) > 40 else 1) * (count + 0.5) for count in slots]
    set_size(figure, OWN_WIDTH, sum(heights) + 0.36 * len(groups) + 0.7, fixed_height=True)
    grid = figure.add_gridspec(len(groups), height_ratios=heights, hspace=0)
    for place, (group, count) in enumerate(zip(groups, slots, strict=True)):
        axes = figure.add_subplot(grid[place])
        draw_intervals(axes, rows[group], min(1.0, max(0.3, 2 * count / len(group))))
        labelled = range(0, len(group), math.ceil(len(group) / count - 1e-9))
        axes.locator_params(axis="x", nbins=3 if width < NARROW else 6)
        if np.isnan(rows[group]).all():
            say(axes, "Not finite")
        elif axes.dataLim.x0 < 0 < axes.dataLim.x1:
            axes.axvline(0, color=GREY, linewidth=0.8, zorder=1)
        axes.set_yticks(labelled, [label(names[group[row]], characters(width / 3.5, 36)) for row in labelled])
        if not is_crowded and width >= 3:
            numbers = axes.secondary_yaxis("right")
            numbers.set_yticks(labelled, [_in_numbers(rows[group[row]]) for row in labelled], size="small")
            numbers.tick_params(length=0)
            numbers.spines[:].set_visible(False)
    axes.set_xlabel("Value")
    key(figure, interval_key(interval))
