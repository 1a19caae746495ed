"""The sparse Hessian of a density that shows only its gradient, from differences of that."""

from collections.abc import Callable

import numpy as np

from services.compiled.frames import Floats, Ints
from services.geometry.colouring import colours_of
from services.geometry.hierarchy import Unsuited

Gradients = Callable[[Floats], Floats]
"""At each row."""

MOST_ENTRIES, MOST_CELLS = 1_500_000, 2**20  # of the Hessian; of the points in one call
PROBE, NOISE = 1e-3, 1e-9  # a step that finds the pattern; a change, relative to the gradient, that is none
STEP = 1e-5  # of a coordinate's conditional sd


def _changes(gradients: Gradients, point: Floats, moves: Floats) -> Floats:
    found = gradients(point + np.vstack([np.zeros(len(point)), moves]))
    return found[0] - found[1:]


class Differences:
    """`rows` and `columns` are the lower triangle's entries, the whole diagonal first."""

    def __init__(self, gradients: Gradients, point: Floats) -> None:
        size, noise = len(point), NOISE * abs(gradients(point[None])[0])
        span, keys, total = max(MOST_CELLS // size, 1), [], 0
        for first in range(0, size, span):
            changes = _changes(gradients, point, PROBE * np.eye(min(span, size - first), size, first))
            if (
                not np.isfinite(changes).all()
                or (total := total + (abs(changes) > noise).sum()) > MOST_ENTRIES
            ):
                raise Unsuited
            moved, felt = np.nonzero(abs(changes) > noise)
            keys.append(np.maximum(moved + first, felt) * size + np.minimum(moved + first, felt))
        rows, columns = np.divmod(np.unique(np.concatenate(keys)), size)
        self.rows, self.columns = (
            np.append(np.arange(size), each[rows != columns]) for each in (rows, columns)
        )
        self._colour(size)

    def _colour(self, size: int) -> None:
        """Crowded columns are measured alone, which gives their rows too. The rest are measured in groups."""
        rows, columns = np.append(self.rows, self.columns[size:]), np.append(self.columns, self.rows[size:])
        rank = np.argsort(np.argsort(-np.bincount(rows), kind="stable"))
        earlier = np.minimum(rank[rows], rank[columns])
        counts = np.unique(np.geomspace(1, size + 1, 40).astype(int) - 1)
        alone = min(counts, key=lambda count: count + np.bincount(rows[earlier >= count]).max(initial=0))
        grouped = colours_of(rows[earlier >= alone], columns[earlier >= alone], size, size)
        self.colours: Ints = np.where(rank < alone, rank, alone + grouped)
        is_swapped = rank[self.rows] < rank[self.columns]
        self._moved, self._felt = np.where(is_swapped, [self.rows, self.columns], [self.columns, self.rows])

    def holds(self, gradients: Gradients, point: Floats) -> bool:
        """Whether a few columns of another density's Hessian keep to this pattern."""
        chosen = np.linspace(0, len(point) - 1, 7).astype(int)[1:-1]
        changes = abs(_changes(gradients, point, PROBE * (np.arange(len(point)) == chosen[:, None])))
        largest = changes.max(axis=1)
        for change, place in zip(changes, chosen, strict=True):
            change[self.rows[self.columns == place]] = change[self.columns[self.rows == place]] = 0
        return not (changes.max(axis=1) > PROBE * largest).any()

    def precision(self, gradients: Gradients, point: Floats, scales: Floats) -> Floats:
        """The entries of minus the Hessian. `scales` are about the coordinates' conditional sds."""
        steps = np.maximum(STEP * scales, 1e-10 * abs(point))
        steps = (point + steps) - point
        moves = steps * (self.colours == np.arange(self.colours.max() + 1)[:, None])
        return _changes(gradients, point, moves)[self.colours[self._moved], self._felt] / steps[self._moved]
