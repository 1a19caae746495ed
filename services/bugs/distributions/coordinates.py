"""What a chain stores for an unobserved node."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from services.bugs.distributions.base import (
    Product,
)
from services.bugs.graph.values import Value, apply
from services.bugs.operations.draws import KEEP, SETTLE
from services.compiled.frames import Floats
from services.geometry.zero_sums import ZeroSum


@dataclass(frozen=True)
class Coordinates:
    """Unobserved nodes, as functions of free slots that can take any real (or whole) value."""

    value: Value
    free: Value
    jacobian: list[Product] = field(default_factory=list)
    statistics: Value | None = None
    """What a conjugate conditional's log density would be linear in."""
    inverse: Callable[[Floats], Floats] | None = None
    """From the nodes' values to their coordinates, where those are linear combinations."""
    zero_sums: Sequence[ZeroSum] = ()
    """In slots."""


def free_slots(draw: Value, centre: Value | None) -> Value:
    """New coordinates of the chain, drawn by `draw`, and started near `centre` if there is one."""
    graph = draw.graph
    slots = (apply(SETTLE, draw, centre, Value(graph, graph.spread)) if centre else apply(KEEP, draw)).slots
    return Value(graph, graph.free(slots))
