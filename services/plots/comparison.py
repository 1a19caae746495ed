"""The runs of a comparison, one to a row: their paths above, and their results below."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from schemas.summary import ParameterSummary
from services.compiled.frames import Floats
from services.draws import Draws
from services.plots.forest import draw_intervals, interval_key, interval_rows
from services.plots.runs import is_timed, least_ess, run_labels
from services.plots.sizing import NARROW, characters, set_size, width_of
from services.plots.sketch import (
    BLUE,
    GREY,
    LINE_INCHES,
    ORANGE,
    PALE,
    RED,
    WIDTH,
    Sketch,
    count_along_x,
    key,
    label,
    line,
    plain_log_ticks,
    short_number,
)
from services.plots.source import Source, drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_PARAMETERS = 2
MAX_TRACED_RUNS = 16
FIRST_DRAWS, LAST_DRAWS = 100, 300
PATH_HEIGHT = 0.85


@dataclass(frozen=True)
class Runs:
    labels: list[str]
    converged: list[bool]
    ess: Floats
    speed: Floats
    timed: list[bool]
    acceptance: Floats
    intervals: dict[str, Floats]
    beginnings: list[Floats]
    """Of the first parameter's first chain, led by its start if that was given. Empty for many runs."""
    endings: list[Floats]
    thin: int


def sketch(source: Source) -> Sketch:
    runs, shown = (source.job.result or {})["runs"], source.shown(MAX_PARAMETERS)
    traced = [source.job.draws(run) for run in range(len(runs))] if len(runs) <= MAX_TRACED_RUNS else []
    first = shown.indices[0]
    compared = Runs(
        labels=run_labels(runs),
        converged=[run["converged"] for run in runs],
        ess=np.array([least_ess(run) for run in runs], np.float64),
        speed=np.array([run["ess_per_second"] for run in runs], np.float64),
        timed=[is_timed(run) for run in runs],
        acceptance=np.array([run["acceptance_rate"] for run in runs], np.float64),
        intervals={
            name: interval_rows([ParameterSummary(**run["parameters"][source.names[index]]) for run in runs])
            for index, name in zip(shown.indices, shown.names, strict=True)
        },
        beginnings=[_beginning(draws, first, run["init"]) for draws, run in zip(traced, runs, strict=False)],
        # Consecutive draws, since thinning would hide how a chain sticks.
        endings=[drawable(draws.read([first], max(0, draws.length - LAST_DRAWS))[0, 0]) for draws in traced],
        thin=source.draws.thin,
    )
    return Sketch(_draw, (compared, source.job.spec.interval), shown.note)


def _beginning(draws: Draws, index: int, init: Any) -> Floats:
    start = ((init[0] if isinstance(init, list) and init else init) or {}).get(draws.quantities[index].name)
    first = -draws.burn_in_length
    values = draws.read([index], first, min(first + FIRST_DRAWS, draws.length))[0, 0]
    return drawable(np.append(start if isinstance(start, int | float) else np.nan, values))


def _draw(figure: Figure, runs: Runs, interval: float) -> None:
    width, count, name = width_of(figure, WIDTH), len(runs.labels), label(next(iter(runs.intervals)), 16)
    paths: list[Callable[[Axes], None]] = [
        partial(_draw_paths, runs.beginnings, runs.thin, f"{name} from the start, chain 1", "Iteration"),
        partial(_draw_paths, runs.endings, 1, f"{name} at the end", "Last draws"),
    ] * bool(runs.endings)
    results: list[Callable[[Axes], None]] = [
        *(partial(_draw_estimate, *each) for each in runs.intervals.items()),
        partial(_draw_efficiency, runs, runs.ess, [True] * count, "Least ESS"),
        partial(_draw_efficiency, runs, runs.speed, runs.timed, "ESS per second"),
        partial(_draw_acceptance, runs.acceptance),
    ]
    is_narrow = width < NARROW
    named = [label(f"{run}: {text}", 96) for run, text in enumerate(runs.labels)]
    texts = [
        [str(run)] if is_narrow else textwrap.wrap(text, characters(width / 3.3, 36))
        for run, text in enumerate(named)
    ]
    row_inches = 0.08 + 0.125 * max(map(len, texts))
    bands = [
        *(
            (band, max(0.35 if is_narrow else 0.5, row_inches))
            for band in _in_rows(paths, 1 if is_narrow else 2)
        ),
        *((band, row_inches) for band in _in_rows(results, max(2, int((width - 1) / 1.3)))),
    ]
    heights = [0.7 + count * inches for _, inches in bands]
    listing = [part for text in named for part in textwrap.wrap(text, characters(width, 80))] * is_narrow
    heights.append(LINE_INCHES * len(listing) + 0.01)
    set_size(figure, WIDTH, 0.4 + sum(heights), fixed_height=True)
    *sheets, foot = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    foot.text(0.02, 1, "\n".join(listing), va="top", size="small")
    for sheet, (band, _) in zip(sheets, bands, strict=True):
        for axes, draw in zip(sheet.subplots(1, len(band), squeeze=False)[0], band, strict=True):
            axes.set(ylim=(count - 0.4, -0.6), yticks=[])
            axes.locator_params(axis="x", nbins=3)
            draw(axes)
        sheet.axes[0].set_yticks(range(count), ["\n".join(each) for each in texts], fontsize="small")
    is_started = any(np.isfinite(each[0]) for each in runs.beginnings)
    key(
        figure,
        [(line(ORANGE, marker="D", markersize=4, linewidth=0), "Start")] * is_started
        + interval_key(interval)
        + [(line(RED, marker="X", linewidth=0), "Not converged")] * (not all(runs.converged))
        + [(line(GREY, marker="s", fillstyle="none", linewidth=0), "Too short to time")]
        * (not all(runs.timed)),
    )


def _in_rows(panels: list[Any], most: int) -> list[list[Any]]:
    """Rows of about equal length."""
    length = math.ceil(len(panels) / math.ceil(len(panels) / most)) if panels else 1
    return [panels[first : first + length] for first in range(0, len(panels), length)]


def _draw_paths(paths: list[Floats], step: int, title: str, x_label: str, axes: Axes) -> None:
    """All on one scale, whose ends are written beside the first."""
    values = np.concatenate(paths)
    low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    for row, each in enumerate(paths):
        heights = row - PATH_HEIGHT * (each - (low + high) / 2) / ((high - low) or 1)
        axes.axhspan(row - PATH_HEIGHT / 2, row + PATH_HEIGHT / 2, color="#F4F4F4", linewidth=0)
        axes.plot(step * np.arange(each.size), heights, color=BLUE, linewidth=0.7)
        if x_label == "Iteration":
            axes.plot([0], heights[:1], "D", color=ORANGE, markersize=4)
    if high > low:
        scale = axes.secondary_yaxis("right")
        scale.set_yticks(
            [-PATH_HEIGHT / 2, PATH_HEIGHT / 2], [short_number(high), short_number(low)], size="small"
        )
        scale.spines[:].set_visible(False)
    axes.set(title=title, xlabel=x_label)
    axes.margins(x=0.02)
    count_along_x(axes)


def _draw_estimate(name: str, rows: Floats, axes: Axes) -> None:
    limits = axes.get_ylim()
    draw_intervals(axes, rows)
    axes.set(ylim=limits, xlabel=label(name, 20))


def _draw_efficiency(runs: Runs, values: Floats, reliable: list[bool], title: str, axes: Axes) -> None:
    known = values[values > 0]
    low, high = (known.min() / 4, known.max() * 4) if known.size else (1, 100)
    axes.set(xscale="log", xlim=(low, high), xlabel=title)
    axes.locator_params(axis="x", numticks=4)
    plain_log_ticks(axes.xaxis)
    for row, (value, converged, is_reliable) in enumerate(zip(values, runs.converged, reliable, strict=True)):
        if not value > 0:
            axes.text(1.3 * low, row, "stuck", va="center", color=RED, size="small")
        elif not converged:
            axes.plot([value], [row], "X", color=RED)
        elif is_reliable:
            axes.plot([value], [row], "o", color=BLUE)
        else:
            axes.plot([value], [row], "s", color=GREY, fillstyle="none", markersize=5)
    axes.grid(axis="x", color=PALE)


def _draw_acceptance(rates: Floats, axes: Axes) -> None:
    axes.barh(range(len(rates)), rates, 0.4, color=BLUE)
    for row in np.flatnonzero(np.isnan(rates)).tolist():
        axes.text(0.05, row, "no proposals", va="center", color=GREY, size="small")
    axes.set(xlim=(0, 1), xticks=[0, 0.5, 1], xlabel="Acceptance rate")
