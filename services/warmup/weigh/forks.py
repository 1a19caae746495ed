"""Groups of a few coordinates that have several modes, or a shelf, given all the others.

Fifty groups with two modes each give the posterior 2^50. So each is weighed alone, and gets its own jumps.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp, softmax

from services.compiled.frames import Floats, Ints
from services.warmup.climb.curvature import curvature
from services.warmup.climb.groups import LARGEST_GROUP, Groups
from services.warmup.climb.ladders import Lead, along, leads, open_end
from services.warmup.climb.profiles import profile
from services.warmup.climb.summits import LAPLACE_MARGIN, NEGLIGIBLE, UNLIKE, Climber, Summit

MOST_STARTS = 16  # other summits, whose groups are tried at home
WORTH_A_WARNING = 1e-3  # weight
FAR_OUT, LONG_TAIL = 2, 0.02  # in widths of the steeper side of a peak; and a weight beyond that
NECK = 0.2  # by how much the log sds of the groups fall in a funnel
FAR_BELOW = 8.0
BROAD = 0.7  # an sd in a log or a logit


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


Part = tuple[float, Floats, Floats, float]  # a log mass, a centre, a covariance, and any stride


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
        return top.height + bend.log_volume + math.log(stride or 1), top.position[group], covariance, stride

    def _known(self, group: Ints) -> list[Part]:
        if (key := group.tobytes()) not in self._parts:
            part = self._part(self._home, group)
            # If home is far below its own summit, the rest are not typical, and neither are the weights.
            is_typical = part and part[0] - np.linalg.slogdet(2 * np.pi * part[2])[
                1
            ] / 2 < self._height + FAR_BELOW + len(group)
            self._parts[key] = [part] if part and is_typical else []
        return self._parts[key]

    def _group(self, place: int) -> Ints:
        """The coordinate alone, if its group has no top, as hubs above a funnel have none."""
        group = self._groups.of(place)
        return group if self._known(group) else np.array([place])

    def _is_new(self, group: Ints, values: Floats, is_stride: bool = False) -> bool:
        """A stride must also be clear of the tails of each summit."""
        return all(
            (
                abs(values - centre) > (8 if is_stride and not stride else 1) * np.sqrt(np.diag(covariance))
            ).any()
            for _, centre, covariance, stride in self._parts.get(group.tobytes(), ())
        )

    def _add(self, group: Ints, part: Part | None) -> None:
        known = self._known(group)
        if (
            known
            and part
            and self._is_new(group, part[1], part[3] > 0)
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
            distance, height, slope = end
            is_improper = slope * distance > -1e-3
            if (
                is_improper
                or height + math.log(distance / self._groups.scales[place]) > self._height + NEGLIGIBLE
            ):
                self.forks.open_ends.append(OpenEnd(place, bool(is_improper)))
                return
        values = lead.values[np.union1d(lead.rising, np.minimum(lead.rising + 1, len(lead.values) - 1))]
        (points, heights), strides = along(climber, home, place, values), abs(values - home[place]) / 3
        for at in np.flatnonzero(self._may_matter(heights, np.log(strides / self._groups.scales[place])))[
            ::-1
        ]:
            # Beside a narrow mode, a stride would claim mass that is not there.
            sides = along(climber, home, place, values[at] + strides[at] * np.array([-0.5, 0.5]))[1]
            if abs(sides - heights[at]).max() < 3:
                group = self._group(place)
                self._add(group, self._part(points[at], group, place, strides[at]))

    def follow_profile(self, place: int) -> None:
        """A funnel's neck is watched, since the samplers may fail to enter it."""
        values, strides, masses, narrowing = np.array(list(profile(self._climber, self._groups, place))).T
        weights, heights = softmax(masses), masses - np.log(strides)
        distances = abs(values - values[heights.argmax()])
        falls = heights.max() - heights
        is_far = distances > FAR_OUT * (distances / np.sqrt(falls))[falls > 1].min(initial=np.inf)
        is_far &= narrowing - narrowing[heights.argmax()] > NECK
        if is_far.sum() > 2 and (far := float(weights @ is_far)) > LONG_TAIL:
            holds_up = (
                is_far[1:] & (np.diff(distances) > 0) & (np.diff(masses) > 0) & (weights[1:] > LONG_TAIL)
            )
            parts = np.log(weights), values[:, None], np.square(0.6 * strides)[:, None, None]
            self.forks.found.append(Fork(np.array([place]), *parts, 0.0, far * holds_up.any()))

    def _fork(self, places: Ints, parts: list[Part]) -> Fork:
        """Strides are a shelf. So is a mode that is broad in the log of a lone parameter, beside a peak."""
        masses, centres, covariances, strides = map(np.array, zip(*parts, strict=True))
        fork = Fork(places, masses - logsumexp(masses), centres, covariances)
        place, widths, variables = places[fork.leading], fork.widths[:, fork.leading], self._climber.variables
        is_lone = self._climber.bounded[place] and (variables == variables[place]).sum() <= LARGEST_GROUP
        is_flat = (strides > 0) | ((widths > max(2 * widths.min(), BROAD)) & is_lone)
        modes = np.sort(fork.weights[~is_flat])
        shelf = float(fork.weights @ is_flat) * (modes[:-1].sum() < WORTH_A_WARNING)
        return replace(
            fork, split=float(modes[:-1].sum()), shelf=shelf, is_hub=bool(self._groups.is_hub[place])
        )

    def result(self) -> Forks:
        groups = ((np.frombuffer(key, np.int64), parts) for key, parts in self._parts.items())
        self.forks.found += [self._fork(places, parts) for places, parts in groups if len(parts) > 1]
        return self.forks


def forks_of(
    climber: Climber, typical: Floats, summits: Iterable[Summit], with_profiles: bool
) -> tuple[Forks, Floats]:
    """From ladders along each coordinate, and from other summits. Also gives their home."""
    budget, groups = climber.budget, Groups(climber, typical)
    finder = _Finder(climber, groups)
    finder.follow_leads(leads(climber, groups, budget.spent + budget.total / 25))
    others = list(summits)
    if not groups.is_hub.all() and len(groups.of(int(groups.is_hub.argmin()))) < (~groups.is_hub).sum():
        for each in others[:: 1 + len(others) // MOST_STARTS]:
            finder.follow(each.position)
    if with_profiles and groups.is_hub.sum() <= LARGEST_GROUP < len(typical):
        for place in np.flatnonzero(groups.is_hub & climber.smooth).tolist():
            if budget.spent < budget.total / 4:
                finder.follow_profile(place)
    return finder.result(), groups.home
