"""Data that no relation defines. They are read as numbers, and get slots only if something needs those."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from services.bugs.graph.graph import NONE, Graph, Mask
from services.bugs.network.variables import Variable
from services.compiled.frames import Floats, Ints


def _is_a_run(index: Ints) -> bool:
    return min(index.shape) == 1 and bool((np.diff(index.reshape(-1)) == 1).all())


class Input(Variable):
    def __init__(self, name: str, graph: Graph, numbers: Floats) -> None:
        self.name, self.shape, self.in_data, self._graph = name, numbers.shape, True, graph
        # By column, as a tape wants a design matrix, so that it needs no copy of its own.
        self._numbers = np.asarray(numbers, order="F").view()
        self._numbers.flags.writeable = False
        self.relation = np.broadcast_to(np.int32(NONE), self.size)

    @cached_property
    def slots(self) -> Ints:  # type: ignore[override]
        slots, seen = np.full(self.size, NONE), self.observed
        slots[seen] = self._graph.constants(self._numbers.reshape(-1)[seen])
        return slots

    @property
    def observed(self) -> Mask:  # type: ignore[override]
        return ~np.isnan(self._numbers).reshape(-1)

    def is_known(self, graph: Graph) -> bool:
        return True

    def numbers(self, graph: Graph) -> Floats:
        return self._numbers.reshape(-1)

    def block(self, extents: Sequence[int], indices: Sequence[Ints]) -> Floats:
        """What `flat_positions` would pick out; a view, if the indices allow."""
        numbers, rank = self._numbers.reshape(extents), len(extents)
        by_instance = [axis for axis, index in enumerate(indices) if len(index) > 1]
        if len(by_instance) <= 1 and all(map(_is_a_run, indices)):
            block = numbers[(None, *(slice(index.flat[0] - 1, index.flat[-1]) for index in indices))]
            return block.swapaxes(0, 1 + by_instance[0]) if by_instance else block
        return numbers[
            tuple(
                (index - 1).reshape(len(index), *(1,) * axis, index.shape[1], *(1,) * (rank - axis - 1))
                for axis, index in enumerate(indices)
            )
        ]
