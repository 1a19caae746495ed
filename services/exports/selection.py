"""The part of a job's draws that is to be exported."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from services.diagnostics.reading import batches
from services.draws import Draws, Quantity

Values = NDArray[np.float64]

READ_CELLS = 2**22
# Formatting holds the GIL, so it is done in pieces of a few milliseconds.
PIECE_CELLS = 2**16
UNSAFE_IN_PATH = re.compile(r"[/\\\x00-\x1f\x7f]|^[.\s]+$")


@dataclass(frozen=True)
class Selection:
    draws: Draws
    indices: Sequence[int]
    positions: range
    by_label: bool = False
    keeps_numbers: bool = False
    """Whether labels that name nothing leave the subscripts as NetCDF's coordinates."""

    @classmethod
    def of(
        cls,
        draws: Draws,
        indices: Sequence[int],
        thin: int = 1,
        burn_in: bool = False,
        by_label: bool = False,
    ) -> "Selection":
        """Thinning counts from the first draw after burn-in, so burn-in changes nothing that follows it."""
        start = -(draws.burn_in_length // thin) * thin if burn_in else 0
        return cls(draws, indices, range(start, draws.length, thin), by_label)

    @property
    def quantities(self) -> list[Quantity]:
        return [self.draws.quantities[index] for index in self.indices]

    @property
    def names(self) -> list[str]:
        """`alpha[2]`, or `alpha[north]` if by label."""
        if not self.by_label:
            return [each.name for each in self.quantities]
        return distinct(
            f"{each.name.partition('[')[0]}[{each.label}]" if each.labels else each.name
            for each in self.quantities
        )

    @property
    def burn_in_positions(self) -> range:
        return range(self.positions.start, 0, self.positions.step)

    def sweeps(self, positions: range) -> range:
        """The iteration that made each draw, counted from the end of burn-in."""
        thin = self.draws.thin
        return range((positions.start + 1) * thin, (positions.stop + 1) * thin, positions.step * thin)

    def stretches(self, indices: Sequence[int], positions: range) -> Iterator[tuple[range, Values]]:
        """Blocks of quantity by chain by draw, with their positions."""
        span = max(1, READ_CELLS // (len(indices) * self.draws.chains))
        for first in range(0, len(positions), span):
            part = positions[first : first + span]
            yield part, self.draws.read(indices, part[0], part[-1] + 1, part.step)

    def one_chain(self, indices: Sequence[int], chain: int) -> Iterator[tuple[range, Values]]:
        """Pieces of quantity by draw, with their positions."""
        for part, block in self.stretches(indices, self.positions):
            yield from _pieces(part, block[:, chain])

    def by_quantity(self) -> Iterator[tuple[Quantity, list[Iterator[tuple[range, Values]]]]]:
        """Each quantity with, for each chain, its draws in pieces of one row. Short ones share a read."""
        each, chains = self.draws.chains * len(self.positions), range(self.draws.chains)
        for batch in batches(self.indices, each):
            if 0 < each <= READ_CELLS:
                block = self.draws.read(batch, self.positions.start, self.positions.stop, self.positions.step)
                for index, values in zip(batch, block, strict=True):
                    yield self.draws.quantities[index], [_pieces(self.positions, row[None]) for row in values]
            else:
                for index in batch:
                    yield self.draws.quantities[index], [self.one_chain([index], chain) for chain in chains]


def _pieces(positions: range, values: Values) -> Iterator[tuple[range, Values]]:
    span = max(1, PIECE_CELLS // len(values))
    for first in range(0, len(positions), span):
        yield positions[first : first + span], values[:, first : first + span]


def numbers(quantity: Quantity, values: Values) -> list[float]:
    """Python numbers: integers for a discrete quantity, where they are whole."""
    if quantity.discrete and np.all((np.abs(values) <= 2**53) & (values == np.floor(values))):
        return values.astype(np.int64).tolist()
    return values.tolist()


def distinct(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """The names, with an underscore added to any that is already taken."""
    taken, result = set(reserved), []
    for name in names:
        while name in taken:
            name += "_"
        taken.add(name)
        result.append(name)
    return result


def path_safe(name: str) -> str:
    """A name that an archive or an HDF5 file cannot take for a path."""
    return UNSAFE_IN_PATH.sub("_", name)
