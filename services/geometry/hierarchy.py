"""What a model tells of its latent normal structure.

Given hyperparameters, the effects x have a log density near g'x - x'Hx / 2. Each entry of H and g is a sum
of weights times symbols, which are functions of the hyperparameters alone. Symbol 0 is the number one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from services.compiled.frames import Floats, Ints, Routine
from services.geometry.pattern import Pattern
from services.samplers.target import Target

SHIFT = -1  # in place of a column of H: the entry is g's


class Unsuited(Exception):
    """A sparse factor would cost more than it saves, or lose digits that the model needs."""


@dataclass(frozen=True)
class Cells:
    """Where some weights go. Rows and columns are numbered as the pattern's matrix was given."""

    rows: Ints
    columns: Ints
    symbols: Ints

    def positions(self, pattern: Pattern) -> Ints:
        """In H's layout, followed by g."""
        is_shift = self.columns == SHIFT
        inside = pattern.positions(self.rows, np.where(is_shift, self.rows, self.columns))
        return np.where(is_shift, pattern.layout.length + pattern.rank[self.rows], inside)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Shared by a model's chains."""

    hypers: int
    pattern: Pattern
    symbol_count: int
    known: Cells
    weights: Floats
    """Of the `known` cells: the part of the density that is exactly normal."""
    learnt: Cells
    """The stand-in for the rest, whose weights each chain measures."""
    zero_sums: Sequence[Ints] = ()
    """Effects that sum to zero, numbered as the cells are."""

    @property
    def work(self) -> float:
        """Of a factorisation, with a solve and some projections for each sum."""
        count, pattern = len(self.zero_sums), self.pattern
        return pattern.work + count * (len(pattern.keys) + count * pattern.size / 2)


class Gauge(Protocol):
    """It spoils the position of its chain's target."""

    is_bent: bool
    """Whether some predictor is not linear in the effects."""

    def measure(self, positions: Floats) -> Floats:
        """The stand-in's weights, averaged over positions. For one position, those of a Newton step."""

    def is_concave(self, position: Floats) -> bool:
        """Whether the density seems so in the predictors, far and wide about a position."""


@dataclass(frozen=True)
class Levels:
    """One chain's density, in two stages, so that the first is skipped while the hyperparameters stand."""

    target: Target
    """The hyperparameters, and then the effects in the pattern's order. Its density needs `prepare` first,
    and its gradient in the hyperparameters needs `finish` afterwards."""
    symbols: Floats
    symbol_slopes: Floats
    """The target's gradient sets them, and whoever reads the symbols adds to them."""
    prepare: Routine
    """Sets the symbols, and returns the part of the log density that the target leaves out."""
    finish: Routine
    work: float
    """Of `prepare`, counted as the target's is."""
    gauge: Callable[[], Gauge] | None = None
    """Makes one, unless no weights are learnt. It may be large, so none is kept."""
