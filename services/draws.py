"""Finished or growing chains, as diagnostics, plots and exports read them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Quantity:
    """One stored scalar, such as `mu` or `b[2,3]`."""

    name: str
    discrete: bool = False
    constant: bool = False
    """Fixed by construction, so its standing still says nothing against convergence."""
    labels: Sequence[str | None] = field(default=(), compare=False)
    """What each subscript stands for, such as a group or a predictor. Empty if none has a label."""

    @property
    def label(self) -> str | None:
        """With its number for any subscript that has none: `north, 2`."""
        numbers = self.name.partition("[")[2].rstrip("]").split(",")
        return ", ".join(label or number for label, number in zip(self.labels, numbers, strict=False)) or None

    @property
    def title(self) -> str:
        """For people to read: `alpha[2] north`."""
        return f"{self.name} {self.label}" if self.labels else self.name


class Draws(ABC):
    """Chains of equal length, read a few quantities or a stretch of draws at a time.

    Draw 0 is the first after burn-in, and burn-in's own draws have negative positions.
    Draw d was made by sweep (d + 1) * thin, counted from the end of burn-in.
    """

    quantities: Sequence[Quantity]
    chains: int
    length: int
    burn_in_length: int = 0
    thin: int = 1

    @abstractmethod
    def read(
        self, indices: Sequence[int], start: int = 0, stop: int | None = None, step: int = 1
    ) -> NDArray[np.float64]:
        """Draws `range(start, stop, step)` of `quantities[indices]`: quantity by chain by draw.

        Memory is in proportion to what is returned. Treat the array as read-only.
        """


class ArrayDraws(Draws):
    """Draws in memory: quantity by chain by draw, with burn-in's first."""

    def __init__(
        self,
        quantities: Sequence[Quantity],
        values: NDArray[np.float64],
        burn_in_length: int = 0,
        thin: int = 1,
    ) -> None:
        self.quantities = quantities
        self.chains = values.shape[1]
        self.length = values.shape[2] - burn_in_length
        self.burn_in_length = burn_in_length
        self.thin = thin
        self._values = values

    def read(
        self, indices: Sequence[int], start: int = 0, stop: int | None = None, step: int = 1
    ) -> NDArray[np.float64]:
        stop = self.length if stop is None else stop
        return self._values[list(indices), :, start + self.burn_in_length : stop + self.burn_in_length : step]
