"""The runs of a comparison, one to a row."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from schemas.summary import ParameterSummary
from services.compiled.frames import Floats
from services.draws import Draws
from services.plots.forest import draw_intervals, interval_key, interval_rows
from services.plots.sketch import (
    BLUE,
    GREY,
    PALE,
    RED,
    Sketch,
    count_along_x,
    label,
    plain_log_ticks,
)
from services.plots.source import Source, drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_PARAMETERS = 2
MAX_TRACED_RUNS = 16
TRACED_DRAWS = 300


@dataclass(frozen=True)
class Runs:
    labels: list[str]
    converged: list[bool]
    efficiency: Floats
    acceptance: Floats
    intervals: dict[str, Floats]
    paths: list[Floats]
    """Of the first parameter; empty if there are too many runs."""


def sketch(source: Source) -> Sketch:
    runs, shown = (source.job.result or {})["runs"], source.shown(MAX_PARAMETERS)
    traced = [source.job.draws(run) for run in range(len(runs))] if len(runs) <= MAX_TRACED_RUNS else []
    compared = Runs(
        labels=run_labels(runs),
        converged=[run["converged"] for run in runs],
        efficiency=np.array([run["ess_per_second"] for run in runs], np.float64),
        acceptance=np.array([run["acceptance_rate"] for run in runs], np.float64),
        intervals={
            name: interval_rows([ParameterSummary(**run["parameters"][source.names[index]]) for run in runs])
            for index, name in zip(shown.indices, shown.names, strict=True)
        },
        paths=[_last_draws(draws, shown.indices[0]) for draws in traced],
    )
    return Sketch(_draw, (compared, source.job.spec.interval), shown.note)


def _last_draws(draws: Draws, index: int) -> Floats:
    """Consecutive ones, since thinning would hide how a chain sticks."""
    return drawable(draws.read([index], max(0, draws.length - TRACED_DRAWS))[0, 0])


def run_labels(runs: list[dict[str, Any]]) -> list[str]:
    """Each run's proposal, with whatever sets it apart from the other runs."""
    labels = []
    for run in runs:
        proposal = run["proposal"]
        alike = [other["proposal"] for other in runs if other["proposal"]["type"] == proposal["type"]]
        own = {
            name: value for name, value in proposal.items() if any(each.get(name) != value for each in alike)
        }
        details = [
            value if isinstance(value, str) and value != "auto" else f"{name} {_brief(value)}"
            for name, value in own.items()
        ]
        if any(other["init"] != run["init"] for other in runs):
            details.append(f"from {_brief(run['init'])}")
        labels.append(", ".join([proposal["type"], *details]))
    return labels


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(each if name == "name" else f"{name}={_brief(each)}" for name, each in value.items())
    if isinstance(value, list):
        return f"({', '.join(map(_brief, value[:4]))}{', …' if len(value) > 4 else ''})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _draw(figure: Figure, runs: Runs, interval: float) -> None:
    count, traced = len(runs.labels), bool(runs.paths)
    figure.set_size_inches(11, 1.5 + count * (0.62 if traced else 0.18))
    widths = [2.0] * traced + [1.2] * len(runs.intervals) + [1.3, 0.8]
    columns = list(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
    for axes in columns:
        axes.set(ylim=(count - 0.3, -0.7), yticks=[])
        axes.locator_params(axis="x", nbins=3)
    texts = [f"{run}: {text}" for run, text in enumerate(runs.labels)]
    wrapped = [textwrap.fill(label(text, 96), 34) if traced else label(text, 60) for text in texts]
    columns[0].set_yticks(range(count), wrapped, fontsize=8)
    if traced:
        _draw_paths(columns.pop(0), runs.paths, next(iter(runs.intervals)))
    for name, rows in runs.intervals.items():
        axes = columns.pop(0)
        draw_intervals(axes, rows)
        axes.set_xlabel(label(name, 20))
    _draw_efficiency(columns[0], runs)
    columns[1].barh(range(count), runs.acceptance, 0.35, color=BLUE)
    for row in np.flatnonzero(np.isnan(runs.acceptance)):
        columns[1].text(0.05, row, "n/a", va="center", color=GREY, fontsize=8)
    columns[1].set(xlim=(0, 1), xticks=[0, 0.5, 1], xlabel="Acceptance")
    interval_key(figure, interval)


def _draw_paths(axes: Axes, paths: list[Floats], name: str) -> None:
    """All on one scale."""
    values = np.concatenate(paths)
    low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    for row, each in enumerate(paths):
        height = (each - (low + high) / 2) / ((high - low) or 1)
        axes.plot(np.arange(1, each.size + 1), row - 0.9 * height, color=BLUE, linewidth=0.6)
    axes.set_xlabel(f"{label(name, 16)}: last draws of chain 1")
    count_along_x(axes)


def _draw_efficiency(axes: Axes, runs: Runs) -> None:
    known = runs.efficiency[runs.efficiency > 0]
    low, high = (known.min() / 4, known.max() * 4) if known.size else (1, 100)
    axes.set(xscale="log", xlim=(low, high), xlabel="ESS per second")
    axes.locator_params(axis="x", numticks=5)
    plain_log_ticks(axes.xaxis)
    for row, (efficiency, converged) in enumerate(zip(runs.efficiency, runs.converged, strict=True)):
        axes.plot([efficiency], [row], "o" if converged else "X", color=BLUE if converged else RED)
        if not converged:
            place = (efficiency if efficiency > 0 else low, row)
            at_left = not efficiency > np.sqrt(low * high)
            offset, side = ((7, 0), "left") if at_left else ((-7, 0), "right")
            axes.annotate(
                "not converged", place, offset, textcoords="offset points", ha=side, va="center", size=7
            )
    axes.grid(axis="x", color=PALE)
