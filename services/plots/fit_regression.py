"""The regression line with its bands; with several predictors, the data against the fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from services.compiled.frames import Floats
from services.models import data as fields
from services.plots.fitted import Fitted, Legend, draw_band, draw_points, some_rows, without_fit
from services.plots.sizing import set_size, side_by_side
from services.plots.sketch import (
    BLUE,
    WIDTH,
    Sketch,
    key,
    line,
    patch,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


GRID = 60
NEW_DATA_SHADE = "#E9F2F8"


def sketch(fitted: Fitted) -> Sketch:
    y, x = fields.vector(fitted.data, "y"), fields.vector_or_matrix(fitted.data, "x")
    slopes = ["beta"] if x.ndim == 1 else [f"beta[{column + 1}]" for column in range(x.shape[1])]
    x = x.reshape(y.size, -1)
    centre = x.mean(axis=0) * fitted.options.center
    rows, note = some_rows(y.size)
    values = fitted.values(["sigma2", "alpha", *slopes])
    if values is None:
        x_label = "x" if len(slopes) == 1 else "First predictor"
        return Sketch(
            _draw, (x[rows, 0], y[rows], x_label, fitted.legend), without_fit("alpha", "beta", "sigma2")
        )
    if len(slopes) > 1:
        means = values[1].mean() + (x[rows] - centre) @ values[2:].mean(axis=1)
        return Sketch(_draw_against_fit, (means, y[rows], fitted.legend), note)
    grid = np.linspace(x.min(), x.max(), GRID)
    lines = values[1] + np.outer(grid - centre, values[2])
    new_data = None if fitted.interval is None else _prediction(lines, np.sqrt(values[0]), fitted.interval)
    return Sketch(_draw, (x[rows, 0], y[rows], "x", fitted.legend, grid, fitted.band(lines), new_data), note)


def predictor_names(spec: Any, data: Mapping[str, Any]) -> list[str]:
    """The file's, or else `x`, or `x[,1]`, `x[,2]` and so on."""
    given, x = spec.data.get("x"), np.asarray(data["x"])
    if x.ndim == 1:
        return [given if isinstance(given, str) else "x"]
    is_named = isinstance(given, list) and isinstance(given[0], str)
    return given if is_named else [f"x[,{column + 1}]" for column in range(x.shape[1])]


def against(fitted: Fitted, column: int, name: str) -> Sketch:
    """The line in one predictor with the others at their means, through data that are adjusted likewise."""
    y, x = fields.vector(fitted.data, "y"), fields.vector_or_matrix(fitted.data, "x")
    if x.ndim == 1 or x.shape[1] == 1:
        return sketch(fitted)
    rows, note = some_rows(y.size)
    values = fitted.values(["sigma2", "alpha", *(f"beta[{each + 1}]" for each in range(x.shape[1]))])
    if values is None:
        return Sketch(
            _draw, (x[rows, column], y[rows], name, fitted.legend), without_fit("alpha", "beta", "sigma2")
        )
    means, slopes = x.mean(axis=0), values[2:]
    others = np.arange(x.shape[1]) != column
    adjusted = y[rows] - (x[rows] - means)[:, others] @ slopes[others].mean(axis=1)
    grid = np.linspace(x[:, column].min(), x[:, column].max(), GRID)
    at_means = values[1] + (0 if fitted.options.center else means @ slopes)
    lines = at_means + np.outer(grid - means[column], slopes[column])
    new_data = _prediction(lines, np.sqrt(values[0]), fitted.interval or 0)
    arguments = (x[rows, column], adjusted, name, fitted.legend, grid, fitted.band(lines), new_data)
    return Sketch(
        _draw,
        arguments,
        f"The other predictors are held at their means, and the data adjusted to match. {note}",
    )


def _prediction(lines: Floats, sds: Floats, interval: float) -> Floats:
    """The ends of the interval for a new observation: quantiles of a mixture of normals, by bisection."""
    tails = np.array([[1 - interval], [1 + interval]]) / 2
    low, high = (
        np.tile(end, (2, 1)) for end in ((lines - 9 * sds).min(axis=1), (lines + 9 * sds).max(axis=1))
    )
    for _ in range(24):
        middle = (low + high) / 2
        is_low = ndtr((middle[..., None] - lines) / sds).mean(axis=-1) < tails
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low


def _draw(
    figure: Figure,
    x: Floats,
    y: Floats,
    x_label: str,
    legend: Legend,
    grid: Floats | None = None,
    band: Floats | None = None,
    new_data: Floats | None = None,
) -> None:
    set_size(figure, 7.5, 4.8)
    axes = figure.add_subplot(xlabel=legend.axis("x", x_label), ylabel=legend.axis("y"))
    entries = [draw_points(axes, x, y, legend.data)]
    if grid is not None and band is not None:
        draw_band(axes, grid, band)
        entries += legend.fit("line")
        if new_data is not None:
            axes.fill_between(grid, *new_data, color=NEW_DATA_SHADE, linewidth=0)
            entries.append((patch(NEW_DATA_SHADE), "For a new observation"))
    key(figure, entries)


def _draw_against_fit(figure: Figure, means: Floats, y: Floats, legend: Legend) -> None:
    against, residuals = side_by_side(figure, WIDTH, 4.2, [1, 1])
    x_label = "True mean" if legend.band is None else "Fitted value"
    points = draw_points(against, means, y, legend.data)
    ends = [means.min(), means.max()]
    against.plot(ends, ends, color=BLUE, linewidth=1.8)
    against.set(xlabel=x_label, ylabel=legend.axis("y"))
    draw_points(residuals, means, y - means, legend.data)
    residuals.axhline(0, color=BLUE, linewidth=1.8)
    residuals.set(xlabel=x_label, ylabel="Residual")
    key(figure, [points, (line(BLUE), "Perfect prediction")])
