"""Each observation of a BUGS program beside what the fitted model would have it be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from services.bugs.model import BugsModel
from services.bugs.predictive import Replicas, outcome_variables
from services.compiled.frames import Floats, Ints
from services.plots.fitted import Fitted, draw_points, without_fit
from services.plots.sketch import (
    BLUE,
    PALE_BLUE,
    Sketch,
    count_along_x,
    key,
    line,
    notice,
    panels,
    patch,
    percent,
    shortfall,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_VARIABLES, MAX_ELEMENTS, REPLICATES = 4, 150, 400


@dataclass(frozen=True)
class Panel:
    places: Ints
    observed: Floats
    band: Floats | None


def sketch(fitted: Fitted, model: BugsModel) -> Sketch:
    variables = outcome_variables(model.network)
    if not variables:
        return notice("The program has no observations to show.")
    shown, notes = {}, [shortfall(min(len(variables), MAX_VARIABLES), len(variables), "variables")]
    for variable in variables[:MAX_VARIABLES]:
        replicas, band = Replicas(model.network, variable, MAX_ELEMENTS), None
        values = fitted.values(replicas.needed, REPLICATES) if replicas.needed else np.empty((0, REPLICATES))
        if values is not None and (replicates := replicas.draw(values)).size:
            band = fitted.band(replicates)
        notes.append(
            without_fit(*dict.fromkeys(name.split("[")[0] for name in replicas.needed))
            if band is None
            else ""
        )
        notes.append(shortfall(len(replicas.elements), replicas.total, f"values of {variable.name}"))
        shown[variable.name] = Panel(replicas.elements + 1, replicas.observed, band)
    return Sketch(_draw, (shown, fitted.interval), " ".join(dict.fromkeys(filter(None, notes))))


def _draw(figure: Figure, shown: dict[str, Panel], interval: float) -> None:
    entries = {}
    for axes, panel in zip(
        panels(figure, list(shown), "Element, row by row", "Value"), shown.values(), strict=True
    ):
        count_along_x(axes)
        points, name = draw_points(axes, panel.places.astype(float), panel.observed, "Data")
        entries[name] = points
        if panel.band is not None:
            width = np.clip(200 / len(panel.places), 1.5, 8)
            axes.vlines(
                panel.places, panel.band[0], panel.band[2], color=PALE_BLUE, linewidth=width, zorder=1
            )
            axes.plot(panel.places, panel.band[1], "_", color=BLUE, markersize=width + 3, zorder=1.5)
            entries["Predictive mean"] = line(BLUE)
            entries[f"{percent(interval)} predictive interval"] = patch(PALE_BLUE)
    key(figure, [(artist, name) for name, artist in entries.items()])
