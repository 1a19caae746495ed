"""Names in `monitor` that the model lacks: a list is often kept from an earlier version of the model."""

from collections.abc import Callable, Container, Sequence
from typing import TypeVar

from schemas.base import JobWarning
from schemas.errors import InvalidInput
from services.draws import Quantity
from services.models.base import Model

Found = TypeVar("Found")
MOST_NAMED = 8


def known_of(
    monitor: Sequence[str], find: Callable[[str, str], Found], strict: Container[str] = ()
) -> list[Found]:
    """What `find(name, pointer)` gives for each name that it knows. If it knows none, its first fault.

    A faulty element of one of the `strict` variables is refused in any case.
    """
    found, faults = [], []
    for position, name in enumerate(monitor):
        try:
            found.append(find(name, f"/monitor/{position}"))
        except InvalidInput as fault:
            if name.partition("[")[0] in strict:
                raise
            faults.append(fault)
    if faults and not found:
        raise faults[0]
    return found


def left_out(model: Model, monitor: Sequence[str], stored: Sequence[Quantity]) -> list[JobWarning]:
    known = {name for each in stored for name in (each.name, each.name.partition("[")[0])}
    reasons: list[str] = []
    for name in monitor:
        if name not in known and len(reasons) < MOST_NAMED:
            try:
                model.quantities([name])
            except InvalidInput as fault:
                reasons.append(fault.detail.rstrip("."))
    message = f"Left out of monitor: {'. Also, '.join(reasons)}"
    return [JobWarning(code="unknown_monitor", message=message)] if reasons else []
