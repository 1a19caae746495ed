"""The eigenvalues or singular values of a matrix job."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.plots.sizing import set_size
from services.plots.sketch import (
    BLUE,
    GREY,
    PALE,
    Sketch,
    count_along_x,
    plain_log_ticks,
)
from services.plots.source import Source, drawable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


ARRAYS = {"generalized_eigen": ("values", "Eigenvalue"), "norm": ("singular_values", "Singular value")}


def sketch(source: Source) -> Sketch:
    name, title = ARRAYS[source.job.spec.operation]
    return Sketch(_draw, (title, drawable(source.job.array(name))))


def _draw(figure: Figure, title: str, values: Floats) -> None:
    set_size(figure, 6.5, 4)
    axes = figure.add_subplot(xlabel="Index", ylabel=title)
    axes.plot(np.arange(1, values.size + 1), values, "o", color=BLUE, markersize=5 if values.size < 80 else 2)
    if 0 < values.min() < values.max() / 100:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    elif values.min() <= 0 <= values.max():
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    axes.grid(axis="y", color=PALE)
    count_along_x(axes)
