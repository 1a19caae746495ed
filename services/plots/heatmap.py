"""The factors, solution or eigenvectors of a matrix job."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from services.compiled.frames import Floats
from services.plots.sizing import side_by_side
from services.plots.sketch import (
    INK,
    Sketch,
    plain_log_ticks,
    short_number,
    whole_numbers,
)
from services.plots.source import Source, drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_CELLS_ALONG = 400
MAX_ANNOTATED = 8
ARRAYS = {
    "lu": {"l": "L", "u": "U"},
    "cholesky": {"l": "L"},
    "solve": {"x": "Solution"},
    "generalized_eigen": {"vectors": "Eigenvectors"},
}


def sketch(source: Source) -> Sketch:
    maps = []
    for name, title in ARRAYS[source.job.spec.operation].items():
        array = source.job.array(name)
        matrix = array.reshape(len(array), -1)
        maps.append((title, matrix.shape, drawable(_largest_in_blocks(matrix))))
    is_reduced = any(shape != cells.shape for _, shape, cells in maps)
    return Sketch(_draw, (maps,), "Each cell shows the largest entry of a block." if is_reduced else "")


def _largest_in_blocks(matrix: Floats) -> Floats:
    """By magnitude, with its sign. Sampling instead would lose the entries of a sparse matrix."""
    rows, columns = (np.arange(0, size, -(-size // MAX_CELLS_ALONG)) for size in matrix.shape)
    low, high = (
        pick.reduceat(pick.reduceat(matrix, columns, axis=1), rows) for pick in (np.minimum, np.maximum)
    )
    return np.where(high >= -low, high, low)


def _draw(figure: Figure, maps: list[tuple[str, tuple[int, ...], Floats]]) -> None:
    every = side_by_side(figure, 0.5 + 4.25 * len(maps), 3.9, [1] * len(maps))
    for axes, (title, shape, cells) in zip(every, maps, strict=True):
        _draw_map(figure, axes, shape, cells)
        axes.set(title=title, xlabel="Column", ylabel="Row")


def _draw_map(figure: Figure, axes: Axes, shape: tuple[int, ...], cells: Floats) -> None:
    from matplotlib.colors import Normalize, SymLogNorm

    sizes = np.abs(cells[np.abs(cells) > 1e-280])
    largest = float(sizes.max()) if sizes.size else 1.0
    is_spread = bool(sizes.size) and largest > 10 * np.median(sizes) and max(shape) > MAX_ANNOTATED
    linear_below = 10 ** np.floor(np.log10(largest) - 3)
    norm = (
        SymLogNorm(linear_below, vmin=-largest, vmax=largest) if is_spread else Normalize(-largest, largest)
    )
    extent = (0.5, shape[1] + 0.5, shape[0] + 0.5, 0.5)
    image = axes.imshow(
        cells, cmap="RdBu_r", norm=norm, extent=extent, aspect="auto", interpolation="nearest"
    )
    bar = figure.colorbar(image, label="Entry (log scale)" if is_spread else "Entry")
    if is_spread:
        plain_log_ticks(bar.ax.yaxis)
    axes.spines[:].set_visible(True)
    axes.locator_params(nbins=8)
    whole_numbers(axes.xaxis)
    whole_numbers(axes.yaxis)
    if max(shape) <= MAX_ANNOTATED:
        for (row, column), entry in np.ndenumerate(cells):
            shade = "white" if abs(entry) > 0.6 * largest else INK
            axes.text(
                column + 1, row + 1, short_number(entry + 0.0), ha="center", va="center", color=shade, size=8
            )
