"""Ways to read draws that keep memory bounded."""

from collections.abc import Iterator, Sequence

from services.compiled.frames import Floats
from services.draws import Draws

BLOCK_CELLS = 2**20


def stride(draws: Draws, most: int) -> int:
    """The smallest step that leaves a quantity with about `most` draws over all its chains, or fewer."""
    return max(1, -(-draws.length // max(1, most // draws.chains)))


def stretches(draws: Draws, indices: Sequence[int], cells: int = BLOCK_CELLS) -> Iterator[Floats]:
    """All the draws after burn-in, in order, as blocks of quantity by chain by draw."""
    span = max(1, cells // (len(indices) * draws.chains))
    for start in range(0, draws.length, span):
        yield draws.read(indices, start, min(start + span, draws.length))


def batches(indices: Sequence[int], draws_each: int, cells: int = BLOCK_CELLS) -> list[Sequence[int]]:
    """Groups of quantities small enough to read whole."""
    size = max(1, cells // max(1, draws_each))
    return [indices[first : first + size] for first in range(0, len(indices), size)]
