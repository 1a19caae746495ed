"""Each group's observations beside its fitted mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats, Ints
from services.models import data as fields
from services.plots.fitted import Fitted, Legend, draw_band, draw_points, some_rows, without_fit
from services.plots.sizing import set_size
from services.plots.sketch import (
    GREY,
    WIDTH,
    Sketch,
    key,
    label,
    line,
    shortfall,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MAX_GROUPS = 40


def _levels(fitted: Fitted, count: int) -> Floats | None:
    """mu and then each group's level, from whichever of alpha and gamma was stored."""
    alphas, gammas = ([f"{name}[{group + 1}]" for group in range(count)] for name in ("alpha", "gamma"))
    if (values := fitted.values(["mu", *alphas])) is not None:
        return np.vstack([values[0], values[0] + values[1:]])
    return fitted.values(["mu", *gammas])


def sketch(fitted: Fitted) -> Sketch:
    y, (groups, labels) = fields.vector(fitted.data, "y"), fields.labels(fitted.data, "group")
    count = min(len(labels), MAX_GROUPS)
    rows = np.flatnonzero(groups < count)
    picked, note = some_rows(rows.size)
    rows, note = rows[picked], f"{shortfall(count, len(labels), 'groups')} {note}".strip()
    means = overall = None
    if (values := _levels(fitted, count)) is None:
        note = without_fit("mu", "alpha")
    else:
        means, overall = fitted.band(values[1:]), float(values[0].mean())
    names = [label(str(each), 14) for each in labels[:count]]
    return Sketch(_draw, (names, groups[rows], y[rows], means, overall, fitted.legend), note)


def _draw(
    figure: Figure,
    names: list[str],
    groups: Ints,
    y: Floats,
    means: Floats | None,
    overall: float,
    legend: Legend,
) -> None:
    set_size(figure, WIDTH, 4.3)
    axes = figure.add_subplot(xlabel=legend.axis("group", "Group"), ylabel=legend.axis("y"))
    jitter = np.random.default_rng(0).uniform(-0.15, 0.15, groups.size)
    entries = [draw_points(axes, groups + jitter, y, legend.data)]
    is_crowded = len(names) * max(map(len, names)) > 9 * figure.get_figwidth()
    axes.set_xticks(range(len(names)), names, rotation=90 if is_crowded else 0)
    if means is not None:
        for group, band in enumerate(means.T):
            draw_band(axes, group + np.array([-0.3, 0.3]), np.repeat(band[:, None], 2, axis=1))
        axes.axhline(overall, color=GREY, linewidth=1, linestyle="--", zorder=1)
        entries += [*legend.fit("group level"), (line(GREY, linewidth=1, linestyle="--"), "mu")]
    key(figure, entries)
