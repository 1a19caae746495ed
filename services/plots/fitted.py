"""What the plots of data under a model have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from services.compiled.frames import Floats, Ints
from services.diagnostics.advice import listed
from services.plots.sketch import (
    BLUE,
    INK,
    PALE_BLUE,
    label,
    line,
    patch,
    percent,
    shortfall,
)
from services.plots.source import Source, drawable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


CURVES = 1000
MAX_POINTS = 5000


class Values(Protocol):
    def __call__(self, names: Sequence[str], most: int = CURVES) -> Floats | None:
        """The named parameters, as parameter by draw; None unless there are draws of them all."""


@dataclass(frozen=True)
class Fitted:
    options: Any
    data: Mapping[str, Any]
    values: Values
    interval: float | None = None
    """None for simulated data, whose parameters are known."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The dataset's name for each data field that has one."""

    def band(self, curves: Floats) -> Floats:
        """The low end, mean and high end, over draws along the last axis."""
        tail = (1 - (self.interval or 0)) / 2
        with np.errstate(all="ignore"):
            low, high = np.quantile(curves, [tail, 1 - tail], axis=-1)
            return drawable(np.array([low, curves.mean(axis=-1), high]))

    @property
    def legend(self) -> Legend:
        if self.interval is None:
            return Legend("Simulated data", "True", None, self.columns)
        return Legend("Data", "Posterior mean", f"{percent(self.interval)} credible interval", self.columns)


@dataclass(frozen=True)
class Legend:
    data: str
    centre: str
    band: str | None
    columns: Mapping[str, str]

    def axis(self, data_field: str, otherwise: str = "") -> str:
        return label(self.columns.get(data_field, otherwise or data_field))

    def fit(self, what: str) -> list[tuple[Artist, str]]:
        entries = [(line(BLUE), f"{self.centre} {what}")]
        return entries + ([(patch(PALE_BLUE), self.band)] if self.band else [])


def posterior_values(source: Source) -> Values:
    places = {name: index for index, name in enumerate(source.names)}

    def values(names: Sequence[str], most: int = CURVES) -> Floats | None:
        if source.draws.length <= 0 or not places.keys() >= set(names):
            return None
        return source.thinned([places[name] for name in names], most).reshape(len(names), -1)

    return values


def true_values(parameters: Mapping[str, Any]) -> Values:
    scalars = dict(parameters)
    for name, value in parameters.items():
        if isinstance(value, list):
            scalars |= {f"{name}[{place}]": each for place, each in enumerate(value, 1)}
    return lambda names, most=CURVES: np.array([[scalars[name]] for name in names], np.float64)


def without_fit(*names: str) -> str:
    return f"The fit is not shown, since it needs draws of {listed(names)} after burn-in."


def some_rows(count: int) -> tuple[Ints, str]:
    """As many observations as can be told apart, and a note if that is not all."""
    rows = np.sort(np.random.default_rng(0).choice(count, min(count, MAX_POINTS), replace=False))
    return rows, shortfall(len(rows), count, "observations")


def draw_points(axes: Axes, x: Floats, y: Floats, name: str) -> tuple[Artist, str]:
    crowded = x.size > 500
    style: dict[str, Any] = {"markersize": 2 if crowded else 4, "alpha": 0.4 if crowded else 0.8}
    axes.plot(x, y, "o", color=INK, markeredgewidth=0, rasterized=crowded, zorder=2, **style)
    return line(INK, marker="o", markersize=4, linewidth=0), name


def draw_band(axes: Axes, x: Floats, band: Floats) -> None:
    axes.fill_between(x, band[0], band[2], color=PALE_BLUE, alpha=0.85, linewidth=0, zorder=1.5)
    axes.plot(x, band[1], color=BLUE, linewidth=1.8, zorder=3)
