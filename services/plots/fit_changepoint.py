"""Counts under their two rates, above the posterior of the change."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.diagnostics.intervals import frequencies
from services.models import data as fields
from services.models.times import Times, read_times
from services.plots.fitted import Fitted, Legend, draw_band, draw_points, some_rows, without_fit
from services.plots.sizing import set_size
from services.plots.sketch import (
    RED,
    WIDTH,
    Sketch,
    key,
    label,
    line,
    whole_numbers,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_DRAWS = 100_000
TICKS = 8


@dataclass(frozen=True)
class Change:
    first_rate: Floats
    second_rate: Floats
    start: float
    at: float
    end: float
    times: Floats
    shares: Floats


def sketch(fitted: Fitted) -> Sketch:
    counts = fields.vector(fitted.data, "counts")
    is_timed = fitted.data.get("times") is not None
    given = read_times(fitted.data) if is_timed else Times(np.arange(1.0, counts.size + 1))
    if not (np.diff(given.values) > 0).all():  # the two rates must lie side by side
        given = Times(np.arange(1.0, counts.size + 1), [str(each) for each in fitted.data["times"]])
    times, ticks = given.values, None
    if given.labels:
        ticks = {
            row + 1: label(given.labels[row], 14) for row in range(0, times.size, -(-times.size // TICKS))
        }
    rows, note = some_rows(counts.size)
    change = None
    if (values := fitted.values(["theta", "lambda1", "lambda2"], MAX_DRAWS)) is None:
        note = without_fit("theta", "lambda1", "lambda2")
    else:
        last = values[0].astype(np.int64) - 1
        middle = int(np.median(last))
        at = (times[middle] + times[min(middle + 1, times.size - 1)]) / 2
        places, shares = frequencies(np.sort(times[last]))
        change = Change(
            fitted.band(values[1]), fitted.band(values[2]), times[0], at, times[-1], places, shares
        )
    x_label = "Time" if is_timed else "Position"
    gap = float(np.median(np.diff(times)))
    return Sketch(_draw, (times[rows], counts[rows], change, gap, fitted.legend, x_label, ticks), note)


def _draw(
    figure: Figure,
    times: Floats,
    counts: Floats,
    change: Change | None,
    gap: float,
    legend: Legend,
    x_label: str,
    ticks: dict[int, str] | None,
) -> None:
    is_estimated = change is not None and legend.band is not None
    set_size(figure, WIDTH, 5 if is_estimated else 3.8)
    grid = figure.subplots(
        1 + is_estimated, sharex=True, squeeze=False, height_ratios=[3, 1][: 1 + is_estimated]
    )
    top, bottom = grid[0, 0], grid[-1, 0]
    entries = [draw_points(top, times, counts, legend.data)]
    top.set_ylabel(legend.axis("counts", "Count"))
    whole_numbers(top.yaxis)
    bottom.set_xlabel(legend.axis("times", x_label))
    if ticks:
        bottom.set_xticks(list(ticks), list(ticks.values()), rotation=90 * (figure.get_figwidth() < 7))
    if change:
        for ends, rate in (
            ([change.start, change.at], change.first_rate),
            ([change.at, change.end], change.second_rate),
        ):
            draw_band(top, np.array(ends), np.repeat(rate[:, None], 2, axis=1))
        top.axvline(change.at, color=RED, linewidth=1.2, linestyle="--")
        marker = line(RED, linewidth=1.2, linestyle="--")
        entries += [*legend.fit("rate"), (marker, "Median change" if is_estimated else "Change")]
        if is_estimated:
            bottom.bar(change.times, change.shares, 0.8 * gap, color=RED, edgecolor=RED, linewidth=0.5)
            bottom.set_ylabel("P(change after)")
            figure.align_ylabels()
    key(figure, entries)
