"""Which coordinates bear on which. Given a few hubs, the rest fall into small independent groups."""

from collections.abc import Iterator

import numpy as np

from services.compiled.frames import Floats, Ints
from services.samplers.climb import tabulate
from services.warmup.climb.summits import Climber

LARGEST_GROUP = 12


class Groups:
    """About a typical point. `home` is that, with each group at the top of its conditional density."""

    def __init__(self, climber: Climber, typical: Floats) -> None:
        self._climber, self._point, self._neighbours = climber, typical, dict[int, Ints]()
        self._gradient = tabulate(climber.target, typical[None], with_gradient=True)[1][0]
        self._variables = [np.flatnonzero(climber.variables == k) for k in range(climber.variables.max() + 1)]
        self._variables.sort(key=len)
        counts = np.zeros(len(typical))
        for places in self._variables:
            counts[places] = len(self._near(places[len(places) // 2]))
        self.is_hub = counts > min(LARGEST_GROUP, 2 * np.median(counts) + 1)
        self.scales = np.minimum(
            climber.ascended(typical, climber.smooth, allowed=4).scales, 1 + abs(typical)
        )
        self.home, height = typical, tabulate(climber.target, typical[None])[0][0]
        # Groups with funnels of their own have a top only while their scales are held.
        for moving in filter(np.any, (~self.is_hub, ~self.is_hub & ~climber.bounded)):
            top = climber.ascended(typical, moving)
            is_near = abs(top.position - typical) * climber.bounded < 3 + 3 * self.scales
            if is_near.all() and top.height < height + 10 + moving.sum():
                self.home = top.position
                break

    def _near(self, place: int) -> Ints:
        if place not in self._neighbours:
            moved = self._point.copy()
            moved[place] += 1e-3 * (1 + abs(moved[place]))
            is_felt = tabulate(self._climber.target, moved[None], with_gradient=True)[1][0] != self._gradient
            self._neighbours[place] = np.flatnonzero(is_felt)
            self._climber.budget.spend(1)
        return self._neighbours[place]

    def of(self, place: int) -> Ints:
        """A hub's group is itself, with the other hubs if those are few."""
        near = self._near(place)
        near = near[(self.is_hub[near] == self.is_hub[place]) & self._climber.smooth[near]]
        return np.union1d(near if len(near) <= LARGEST_GROUP else near[:0], [place])

    def independent_sets(self) -> Iterator[Ints]:
        """Coordinates that can be moved together and read apart: the smallest variables' first."""
        for places in (each[self._climber.smooth[each]] for each in self._variables):
            if len(places) > LARGEST_GROUP and not self.is_hub[places[0]]:
                # An element of a series, or of a row, is moved without those beside it.
                inside = np.isin(places, self._near(places[len(places) // 2])).sum()
                yield from (places[first :: max(inside, 1)] for first in range(max(inside, 1)))
            else:
                yield from places[:, None]
