"""Ways to read draws that keep memory bounded."""

from collections.abc import Iterator, Sequence

from schemas.errors import InvalidInput, suggestion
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


def select(stored: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The places of the wanted names, or every place if none is wanted. `b` means every `b[...]`."""
    known = by_array(stored) | {name: [index] for index, name in enumerate(stored)}
    chosen: list[int] = []
    for name in wanted:
        if not (found := known.get(name) or known.get(name.replace(" ", ""))):
            raise InvalidInput(f"there are no draws of {name[:80]!r}{suggestion(name, known)}")
        chosen += found
    return list(dict.fromkeys(chosen) or range(len(stored)))


def by_array(names: Sequence[str]) -> dict[str, list[int]]:
    """The places of the names, grouped by what comes before any subscript."""
    arrays: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        arrays.setdefault(name.partition("[")[0], []).append(index)
    return arrays
