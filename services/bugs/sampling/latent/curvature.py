"""The curvature of each node's log density in its own few predictors, from differences."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array, csr_array

from services.bugs.graph.graph import Mask
from services.bugs.sampling.latent.reach import Reach
from services.bugs.tape.tape import BoundTape
from services.compiled.frames import Floats, Routine

# Past these, only each predictor's own curvature is measured: predictors of a node; entries for all nodes.
MOST_CROSSED, MOST_ENTRIES = 48, 20_000_000
STEP = 0.05  # of the sd that a predictor's curvature alone would leave it


class Curvature:
    """Matrices are by colour, colour and node; or by colour and node, if they are only diagonal."""

    def __init__(self, reach: Reach) -> None:
        self._reach, self._colours, self._count = reach, len(reach.members), len(reach.inputs)
        self.is_crossed = (
            1 < self._colours <= MOST_CROSSED and self._colours * reach.members.size <= MOST_ENTRIES
        )
        self.evaluations = self._colours * (self._colours + 1 if self.is_crossed else 2)

    def at(self, tape: BoundTape, evaluate: Routine, predictors: Floats, steps: Floats) -> Floats:
        """Not finite where a step left the support.

        The tape has an output for each node. It has been evaluated at the predictors, which it takes first.
        """
        twice, lengths = 2 * tape.outputs, np.append(steps, np.inf)[self._reach.members]

        def bend_along(move: Floats) -> Floats:
            np.add(predictors, move, out=tape.position[: self._count])
            evaluate()
            bend = twice - tape.outputs
            np.subtract(predictors, move, out=tape.position[: self._count])
            evaluate()
            return bend - tape.outputs

        moves = [steps * (self._reach.colours == colour) for colour in range(self._colours)]
        own = np.array([bend_along(move) for move in moves])
        if not self.is_crossed:
            return own / np.square(lengths)
        bends = np.empty((self._colours, *own.shape))
        bends[np.diag_indices(self._colours)] = own
        for a, b in combinations(range(self._colours), 2):
            bends[a, b] = bends[b, a] = (bend_along(moves[a] + moves[b]) - own[a] - own[b]) / 2
        return bends / lengths / lengths[:, None]

    def _diagonal(self, bends: Floats) -> Floats:
        return np.einsum("iin->in", bends) if self.is_crossed else bends

    def fitting_steps(self, bends: Floats, steps: Floats) -> Floats:
        """Short enough for a parabola and long enough for rounding. Each changes at most tenfold."""
        sizes = np.nan_to_num(abs(self._diagonal(bends)), nan=1e200, posinf=1e200)
        sums = np.bincount(self._reach.members.reshape(-1), sizes.reshape(-1), self._count + 1)[:-1]
        return np.clip(STEP / np.sqrt(sums), steps / 10, steps * 10)

    def _eigen(self, bends: Floats) -> tuple[Floats, Floats, Floats]:
        """By node, in units that bring the largest entries to one."""
        units = np.sqrt(abs(self._diagonal(bends))).T
        units[units == 0] = np.inf
        values, vectors = np.linalg.eigh(bends.transpose(2, 0, 1) / units[:, None] / units[:, :, None])
        return values, vectors, np.where(units < np.inf, units, 0.0)

    def positive(self, bends: Floats, reflect: bool) -> Floats:
        """Negative curvature is dropped; or reflected, which is how far a Newton step should go."""
        bends = np.nan_to_num(bends, posinf=0.0, neginf=0.0)
        if not self.is_crossed:
            return abs(bends) if reflect else np.maximum(bends, 0)
        values, vectors, units = self._eigen(bends)
        roots = (
            units[:, :, None] * vectors * np.sqrt(abs(values) if reflect else np.maximum(values, 0))[:, None]
        )
        return (roots @ roots.transpose(0, 2, 1)).transpose(1, 2, 0)

    def has_negative(self, bends: Floats, steps: Floats, heights: Floats) -> bool:
        """Beyond what rounding and the steps' length explain. With only a diagonal, there may always be."""
        lengths = np.append(steps, 0.0)[self._reach.members]
        noise = 1e-7 + 1e-11 * abs(heights)
        if not self.is_crossed:
            return self._colours > 1 or bool((bends * lengths**2 < -noise).any())
        changes = np.nan_to_num(bends * lengths * lengths[:, None], posinf=0.0, neginf=0.0)
        values = np.linalg.eigvalsh(changes.transpose(2, 0, 1))
        return bool((values[:, 0] < -0.02 * values[:, -1] - noise).any())

    def summed(self, bends: Floats, nodes: Mask) -> csr_array:
        """Over these nodes, as a matrix over the predictors."""
        members = self._reach.members
        rows, columns = (
            np.broadcast_arrays(members[:, None], members) if self.is_crossed else (members, members)
        )
        kept = nodes & (rows < self._count) & (columns < self._count)
        return coo_array((bends[kept], (rows[kept], columns[kept])), shape=(self._count,) * 2).tocsr()
