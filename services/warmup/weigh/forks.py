"""Groups of a few coordinates that have several modes, or a shelf, given all the others.

Fifty groups with two modes each give the posterior 2^50. So each is weighed alone, and gets its own jumps.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax

from services.compiled.frames import Floats, Ints
from services.warmup.climb.summits import NEGLIGIBLE

WORTH_A_WARNING, LONG_TAIL = 1e-3, 0.02  # weights; a part of the second must be visited


@dataclass(frozen=True, eq=False)
class Fork:
    """The parts of a group's conditional density, as normals. The first is where the search stood."""

    places: Ints
    log_masses: Floats
    centres: Floats
    covariances: Floats
    split: float = 0.0
    """The weight of its modes, but for the heaviest."""
    shelf: float = 0.0
    """The weight of the parts in which the likelihood has gone flat."""
    is_hub: bool = False
    """Many other coordinates bear on it, so its weights may hold only at the values that those had."""

    @property
    def weights(self) -> Floats:
        return softmax(self.log_masses)

    @property
    def widths(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    @property
    def factors(self) -> Floats:
        return np.linalg.cholesky(self.covariances).astype(float)

    @property
    def leading(self) -> int:
        """The column in which the parts differ most."""
        return int((np.ptp(self.centres, axis=0) / self.widths.min(axis=0)).argmax())

    @property
    def is_split(self) -> bool:
        return self.split > WORTH_A_WARNING


@dataclass(frozen=True)
class OpenEnd:
    """A coordinate along which the mass still rises where the numbers give out."""

    place: int
    is_improper: bool
    is_level: bool = False
    """With home, so that the chains will drift out there."""


@dataclass
class Forks:
    found: list[Fork] = field(default_factory=list)
    open_ends: list[OpenEnd] = field(default_factory=list)
    has_more: bool = False
    """The budget ended while more were still being found."""

    @property
    def log_combinations(self) -> float:
        """Of the parts of separate groups. A lone group counts for none, being no worse than the whole."""
        taken, counts = set[int](), []
        for each in (each for each in self.found if not each.is_hub):
            if taken.isdisjoint(each.places) and (count := (each.weights > math.exp(NEGLIGIBLE)).sum()) > 1:
                taken.update(each.places)
                counts.append(count)
        return float(np.log(counts).sum()) if len(counts) > 1 else 0.0
