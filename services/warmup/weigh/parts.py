"""Finds the parts of each group's conditional density, and weighs them by Laplace's method."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from services.compiled.frames import Floats, Ints
from services.warmup.climb.curvature import curvature
from services.warmup.climb.groups import LARGEST_GROUP, Groups
from services.warmup.climb.ladders import Lead, along, leads, open_end
from services.warmup.climb.profiles import profile
from services.warmup.climb.summits import LAPLACE_MARGIN, NEGLIGIBLE, UNLIKE, Climber, Summit
from services.warmup.weigh.forks import LONG_TAIL, WORTH_A_WARNING, Fork, Forks, OpenEnd

MOST_STARTS = 16  # other summits, whose groups are tried at home
CLEAR = 8.0  # sds between a stride and a summit; and a fall in log density from a summit to home
FAR_OUT, NECK = 2, 0.2  # in a funnel: widths of the peak's steeper side, and the fall in the groups' log sds
BROAD = 0.7  # an sd in a log or a logit


@dataclass(frozen=True)
class _Part:
    height: float
    log_mass: float
    centre: Floats
    covariance: Floats
    is_stride: bool

    def holds(self, values: Floats, is_stride: bool) -> bool:
        """A stride must also be clear of a summit's tails."""
        reach = CLEAR if is_stride and not self.is_stride else 1
        return bool((abs(values - self.centre) <= reach * np.sqrt(np.diag(self.covariance))).all())


class _Finder:
    def __init__(self, climber: Climber, groups: Groups) -> None:
        self._climber, self._groups, self._home = climber, groups, groups.home
        self._height = self._height_at(self._home)
        self._parts: dict[bytes, list[_Part]] = {}
        self.forks, self._in_vain = Forks(), 0

    def _height_at(self, point: Floats) -> float:
        return float(along(self._climber, point, 0, point[:1])[1][0])

    def _part(self, start: Floats, group: Ints, held: int | None = None, stride: float = 0.0) -> _Part | None:
        """At the top of a climb in the group; or across a stride of the one coordinate that is `held`."""
        climber, free = self._climber, group[group != held]
        top = climber.ascended(start, np.isin(np.arange(len(start)), free))
        climber.budget.spend(2 * len(free))
        if not (bend := curvature(climber.target, top.position, top.scales, free)) or bend.promised > 0.1:
            return None
        covariance = np.diag((group == held) * (0.6 * stride) ** 2)
        covariance[np.ix_(group != held, group != held)] = bend.covariance
        log_mass = top.height + bend.log_volume + math.log(stride or 1)
        return _Part(top.height, log_mass, top.position[group], covariance, stride > 0)

    def _known(self, group: Ints) -> list[_Part]:
        """If home is far below its own summit, the rest are not typical, and no weight could be trusted."""
        if (key := group.tobytes()) not in self._parts:
            part = self._part(self._home, group)
            self._parts[key] = [part] if part and part.height < self._height + CLEAR + len(group) else []
        return self._parts[key]

    def _group(self, place: int) -> Ints:
        """The coordinate alone, if its group has no top, as hubs above a funnel have none."""
        group = self._groups.of(place)
        return group if self._known(group) else np.array([place])

    def _is_new(self, group: Ints, values: Floats, is_stride: bool = False) -> bool:
        return not any(each.holds(values, is_stride) for each in self._parts.get(group.tobytes(), ()))

    def _add(self, group: Ints, part: _Part | None) -> None:
        if not ((known := self._known(group)) and part and self._is_new(group, part.centre, part.is_stride)):
            return
        if part.log_mass > known[0].log_mass + NEGLIGIBLE - LAPLACE_MARGIN:
            known.append(part)
            self._in_vain = 0

    def _may_matter(self, height: float) -> bool:
        return height > self._height + NEGLIGIBLE - 2 * LAPLACE_MARGIN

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
            if self._is_new(group, end[group]) and self._may_matter(self._height_at(point)):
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
        climber, home, place, scale = self._climber, self._home, lead.place, self._groups.scales[lead.place]
        if end := open_end(climber, home, lead):
            distance, height, slope = end
            is_improper, log_mass = slope * distance > -1e-3, height + math.log(distance / scale)
            if is_improper or log_mass > self._height + NEGLIGIBLE:
                self.forks.open_ends.append(
                    OpenEnd(place, bool(is_improper), bool(height > self._height + NEGLIGIBLE))
                )
                return
        values = lead.values[np.union1d(lead.rising, np.minimum(lead.rising + 1, len(lead.values) - 1))]
        (points, heights), strides = along(climber, home, place, values), abs(values - home[place]) / 3
        for point, height, stride in reversed(list(zip(points, heights, strides, strict=True))):
            if self._may_matter(height + math.log(stride / scale)):
                # Beside a narrow mode, a stride would claim mass that is not there.
                sides = along(climber, home, place, point[place] + stride * np.array([-0.5, 0.5]))[1]
                if abs(sides - height).max() < 3:
                    self._add(group := self._group(place), self._part(point, group, place, stride))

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

    def _fork(self, places: Ints, parts: list[_Part]) -> Fork:
        """Strides are a shelf. So is a mode that is broad in the log of a lone parameter, beside a peak."""
        _, masses, centres, covariances, is_stride = map(np.array, zip(*map(astuple, parts), strict=True))
        fork = Fork(places, masses - logsumexp(masses), centres, covariances)
        place, widths, variables = places[fork.leading], fork.widths[:, fork.leading], self._climber.variables
        is_lone = self._climber.bounded[place] and (variables == variables[place]).sum() <= LARGEST_GROUP
        is_flat = is_stride | ((widths > max(2 * widths.min(), BROAD)) & is_lone)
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
