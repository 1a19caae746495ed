"""Groups of a few coordinates that have several modes, or a shelf, given all the others.

Fifty groups with two modes each give the posterior 2^50. So each is weighed alone, and gets its own jumps.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp, softmax

from services.compiled.frames import Floats, Ints
from services.warmup.climb.curvature import curvature
from services.warmup.climb.groups import Groups
from services.warmup.climb.ladders import Lead, along, leads, open_end
from services.warmup.climb.summits import LAPLACE_MARGIN, NEGLIGIBLE, UNLIKE, Climber, Summit

MOST_STARTS = 16  # other summits, whose groups are tried at home
WORTH_A_WARNING = 1e-3  # weight
WIDER, REACH = 3.0, 18.0  # of a shelf: in widths of the peak, and in its own from the peak


@dataclass(frozen=True, eq=False)
class Fork:
    """The parts of a group's conditional density, as normals. The first is where the search stood."""

    places: Ints
    log_masses: Floats
    centres: Floats
    covariances: Floats

    @property
    def weights(self) -> Floats:
        return softmax(self.log_masses)

    @property
    def minority(self) -> float:
        """The share of all but the heaviest part."""
        return float(1 - self.weights.max())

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
    def shelf(self) -> float:
        """The weight of the parts that are far wider than the peak, and reach much of the way to it."""
        centres, widths = self.centres[:, self.leading], self.widths[:, self.leading]
        distances = abs(centres - centres[widths.argmin()])
        return float(self.weights @ ((widths > WIDER * widths.min()) & (distances < REACH * widths)))

    @property
    def is_shelf(self) -> bool:
        return self.shelf > self.minority / 2

    @property
    def is_split(self) -> bool:
        """Into modes of some weight."""
        return self.minority > WORTH_A_WARNING and not self.is_shelf


@dataclass(frozen=True)
class OpenEnd:
    """A coordinate along which the mass still rises where the numbers give out."""

    place: int
    is_upward: bool
    is_improper: bool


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
        for each in self.found:
            if taken.isdisjoint(each.places) and (count := (each.weights > math.exp(NEGLIGIBLE)).sum()) > 1:
                taken.update(each.places)
                counts.append(count)
        return float(np.log(counts).sum()) if len(counts) > 1 else 0.0


Part = tuple[float, Floats, Floats]  # a log mass, a centre and a covariance


class _Finder:
    def __init__(self, climber: Climber, groups: Groups) -> None:
        self._climber, self._groups, self._home = climber, groups, groups.home
        self._height = along(climber, self._home, 0, self._home[:1])[1][0]
        self._parts: dict[bytes, list[Part]] = {}
        self.forks, self._in_vain = Forks(), 0

    def _part(self, start: Floats, group: Ints, held: int | None = None, stride: float = 0.0) -> Part | None:
        """At the top of a climb in the group; or across a stride of the one coordinate that is `held`."""
        climber, free = self._climber, group[group != held]
        top = climber.ascended(start, np.isin(np.arange(len(start)), free))
        climber.budget.spend(2 * len(free))
        if not (bend := curvature(climber.target, top.position, top.scales, free)) or bend.promised > 0.1:
            return None
        covariance = np.diag((group == held) * (0.6 * stride) ** 2)
        covariance[np.ix_(group != held, group != held)] = bend.covariance
        return top.height + bend.log_volume + math.log(stride or 1), top.position[group], covariance

    def _known(self, group: Ints) -> list[Part]:
        if (key := group.tobytes()) not in self._parts:
            self._parts[key] = list(filter(None, [self._part(self._home, group)]))
        return self._parts[key]

    def _group(self, place: int) -> Ints:
        """The coordinate alone, if its group has no top, as hubs above a funnel have none."""
        group = self._groups.of(place)
        return group if self._known(group) else np.array([place])

    def _is_new(self, group: Ints, values: Floats) -> bool:
        return all(
            (abs(values - centre) > 2 * np.sqrt(np.diag(covariance))).any()
            for _, centre, covariance in self._parts.get(group.tobytes(), ())
        )

    def _add(self, group: Ints, part: Part | None) -> None:
        known = self._known(group)
        if (
            known
            and part
            and self._is_new(group, part[1])
            and part[0] > known[0][0] + NEGLIGIBLE - LAPLACE_MARGIN
        ):
            known.append(part)
            self._in_vain = 0

    def _may_matter(self, heights: Floats, log_widening: Floats | float = 0.0) -> Floats:
        return heights + log_widening > self._height + NEGLIGIBLE - 2 * LAPLACE_MARGIN

    def _goes_on(self) -> bool:
        self._in_vain += 1
        budget = self._climber.budget
        if is_spent := budget.spent > budget.total / 2:
            self.forks.has_more |= self._in_vain < MOST_STARTS
        return not is_spent

    def follow(self, start: Floats) -> None:
        """Climbs all the groups at once from another point, and tries at home each that stays away."""
        home, groups, climber = self._home, self._groups, self._climber
        end = climber.ascended(np.where(groups.is_hub, home, start), ~groups.is_hub).position
        is_away = (abs(end - home) > UNLIKE * groups.scales) & climber.smooth
        for place in np.flatnonzero(is_away).tolist():
            if not is_away[place] or not self._goes_on():
                continue
            is_away[group := groups.of(place)] = False
            point = home.copy()
            point[group] = end[group]
            if (
                self._is_new(group, end[group])
                and self._may_matter(along(climber, point, 0, point[:1])[1])[0]
            ):
                self._add(group, self._part(point, group))

    def follow_leads(self, found: Sequence[Lead]) -> None:
        """Each stretch that rises leads to a mode, unless it is a shelf."""
        home, is_hub, starts = self._home, self._groups.is_hub, dict[tuple[int, bool, int], Floats]()
        for lead in found:
            for turn, value in enumerate(lead.values[lead.rising[np.diff(lead.rising, append=-1) != 1]][:3]):
                key = self._climber.variables[lead.place], bool(value > home[lead.place]), turn
                if is_hub[lead.place] or len(found) <= MOST_STARTS:
                    if self._goes_on():
                        start, group = home.copy(), self._group(lead.place)
                        start[lead.place] = value
                        self._add(group, self._part(start, group))
                else:
                    starts.setdefault(key, home.copy())[lead.place] = value
        for start in starts.values():
            self.follow(start)
        for lead in found:
            if self._goes_on():
                self._shelve(lead)

    def _shelve(self, lead: Lead) -> None:
        climber, home, place = self._climber, self._home, lead.place
        if end := open_end(climber, home, lead):
            (before, last), heights = abs(end[0] - home[place]), end[1]
            is_improper = (
                heights[1] - heights[0] > -1e-6 * (last - before if climber.bounded[place] else 0) - 1e-6
            )
            if (
                is_improper
                or heights[1] + math.log(last / self._groups.scales[place]) > self._height + NEGLIGIBLE
            ):
                self.forks.open_ends.append(OpenEnd(place, bool(end[0][1] > home[place]), bool(is_improper)))
                return
        values = lead.values[np.union1d(lead.rising, np.minimum(lead.rising + 1, len(lead.values) - 1))]
        (points, heights), strides = along(climber, home, place, values), abs(values - home[place]) / 3
        for at in np.flatnonzero(self._may_matter(heights, np.log(strides / self._groups.scales[place])))[
            ::-1
        ]:
            # Beside a narrow mode, a stride would claim mass that is not there.
            sides = along(climber, home, place, values[at] + strides[at] * np.array([-0.5, 0.5]))[1]
            if abs(sides - heights[at]).min() < 2:
                group = self._group(place)
                self._add(group, self._part(points[at], group, place, strides[at]))

    def result(self) -> Forks:
        for key, parts in self._parts.items():
            if len(parts) > 1:
                masses, centres, covariances = map(np.array, zip(*parts, strict=True))
                fork = Fork(np.frombuffer(key, np.int64), masses - logsumexp(masses), centres, covariances)
                self.forks.found.append(fork)
        return self.forks


def forks_of(climber: Climber, typical: Floats, summits: Iterable[Summit]) -> tuple[Forks, Floats]:
    """From ladders along each coordinate, and from other summits. Also gives their home."""
    budget, groups = climber.budget, Groups(climber, typical)
    finder = _Finder(climber, groups)
    finder.follow_leads(leads(climber, groups, budget.spent + budget.total / 25))
    others = list(summits)
    if not groups.is_hub.all() and len(groups.of(int(groups.is_hub.argmin()))) < (~groups.is_hub).sum():
        for each in others[:: 1 + len(others) // MOST_STARTS]:
            finder.follow(each.position)
    return finder.result(), groups.home
