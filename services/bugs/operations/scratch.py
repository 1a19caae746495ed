"""How much scratch space an instruction needs, if its operation is not elementwise."""

from services.bugs.operations import series, trellis
from services.bugs.operations.base import Operation
from services.compiled.frames import Ints


def scratch_size(operation: Operation, count: int, width: int, shape: Ints | None = None) -> int:
    if shape is not None:
        return trellis.workspace(shape, count, width)
    return series.workspace(count, width) if operation is series.SERIES else 2 * width
