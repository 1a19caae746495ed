"""Pilot runs where the climbs disagree, and the jumps between the modes that they show."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp

from services.compiled.frames import Floats, Ints
from services.samplers.jumps import jump_routine
from services.samplers.mixture import Mixture, mixture
from services.samplers.target import Target
from services.warmup.budget import GRADIENTS
from services.warmup.climb.groups import LARGEST_GROUP
from services.warmup.climb.summits import LAPLACE_MARGIN, NEGLIGIBLE, Climber, Summit
from services.warmup.weigh.basins import APART, Basin, Pilots
from services.warmup.weigh.forks import WORTH_A_WARNING, Fork
from services.warmup.weigh.symmetry import Symmetries

SHORT_RUN, MIDDLE_RUN, LONG_RUN = (60, 60), (120, 120), (150, 400)  # sweeps of tuning, and then of draws
MOST_MODES, MOST_PILOTS = 32, 64
MOST_PLACES = 150  # coordinates that a jump moves
TRIES = 6
SURE = 0.5  # the error of a log mass, below which its run has found a well-formed mode
LEAST_FLOW = 0.02


@dataclass
class Survey:
    """What a search found. Of modes that `symmetries` relate, `basins` has one, and the heaviest is first."""

    summit: Summit | None = None
    """The highest, where nothing suggested a second mode."""
    basins: list[Basin] = field(default_factory=list)
    count: int = 0
    """How many of the `basins` are not negligible."""
    slight: list[Summit] = field(default_factory=list)
    """Too light by Laplace's approximation to be worth a pilot run."""
    symmetries: Symmetries | None = None
    copies: int = 1
    """How many modes each basin stands for."""
    places: Ints = field(default_factory=lambda: np.arange(0))
    """The coordinates in which the basins differ."""
    normals: list[tuple[Floats, Floats]] = field(default_factory=list)
    can_jump: bool = False
    is_exact: bool = True
    """False if discrete nodes were held fixed, so that masses are little more than guesses."""
    arrivals: list[Floats] = field(default_factory=list)
    """Where there is one basin, the ends of runs that reached it from dispersed starts."""
    has_more: bool = False
    """There were more modes of some weight than can be kept."""

    @property
    def has_several(self) -> bool:
        """Of any weight."""
        return len(self.basins) + len(self.slight) > 1 or self.copies > 1

    @property
    def weights(self) -> Floats:
        masses = np.array([basin.log_mass for basin in self.basins])
        return np.exp(masses - logsumexp(masses))

    def covers(self, fork: Fork) -> bool:
        """Whether the chains reach all of a fork's parts by moving between these modes."""
        if fork.shelf > WORTH_A_WARNING or not (self.can_jump or self.copies > 1):
            return False
        basins = self.basins[: self.count]
        images = [self.symmetries.images(each.centre) if self.symmetries else each.centre for each in basins]
        centres, widths = np.vstack(images)[:, fork.places], np.max([each.widths for each in basins], axis=0)
        gaps = abs(fork.centres[:, None] - centres) / (widths[fork.places] + fork.widths[:, None])
        return bool(((gaps.max(axis=2).min(axis=1) < APART) | (fork.weights < math.exp(NEGLIGIBLE))).all())

    def thinned(self) -> "Survey":
        return replace(self, basins=[each.thinned() for each in self.basins])

    def mixture(self, target: Target, count: int, even: bool = False) -> Mixture:
        """Over the first `count` basins. Unless `even`, it follows their weights as far as those are sure."""
        basins = self.basins[:count]
        doubt = max(1.0, 2 * max(basin.error for basin in basins))
        masses = np.array([basin.log_mass for basin in basins]) * (not even) / doubt
        centres, factors = map(np.array, zip(*self.normals[:count], strict=True))
        return mixture(target, self.places, np.exp(masses - masses.max()) + 0.02, centres, factors)


def _may_matter(basin: Basin, best: Basin) -> bool:
    return basin.log_mass + 2 * math.hypot(basin.error, best.error) > best.log_mass + NEGLIGIBLE


def deserves_a_chain(basin: Basin, best: Basin) -> bool:
    """Where there are no jumps, a chain that starts in it spoils R-hat, so it must be worth that."""
    return basin.log_mass + 2 * math.hypot(basin.error, best.error) > best.log_mass + math.log(0.01)


class _Search:
    def __init__(self, climber: Climber, pilots: Pilots, outcomes: int) -> None:
        self.climber, self.pilots, self.target, self.budget = climber, pilots, climber.target, climber.budget
        self.symmetries = Symmetries.none(self.target.dimension)
        self.found = Survey(is_exact=self.target.exclusive)
        self._doubt = 0.0 if self.target.exclusive else 3 + math.sqrt(outcomes)
        self._visited: list[Summit] = []

    def _pilot(self, start: Floats, run: tuple[int, int], is_a_mode: bool = False) -> Basin | None:
        """A sampler that is still untuned may hop out of a true mode, so that one gets further tries."""
        basin = None
        for _ in range(TRIES if is_a_mode else 1):
            if not self.budget.affords_sweeps(sum(run)):
                break
            basin = self.pilots.run(start, *run)
            if basin and (abs(start - basin.centre) < 5 * basin.widths).all():
                break
        return basin and replace(basin, error=basin.error + self._doubt)

    def _images(self, basin: Basin, near: Basin | None = None) -> list[Basin]:
        """All of them; or the one that is nearest to another basin."""
        maps = self.symmetries.maps
        if len(maps) == 1:
            return [basin]
        if near:
            distances = np.square((self.symmetries.images(basin.centre) - near.centre) / near.widths).sum(
                axis=1
            )
            maps = [maps[distances.argmin()]]
        return [replace(basin, draws=basin.draws @ each.T, is_smooth=False) for each in maps]

    def _mirrors(self, one: Basin, other: Basin) -> bool:
        """Looks for a symmetry with the scales held still, since a funnel has no summit to compare."""
        spread = one.heights.std() + other.heights.std()
        if not self.target.exclusive or abs(one.heights.mean() - other.heights.mean()) > 2 * spread:
            return False
        differing = one.gaps(other) > 1
        for moving in (differing, differing | ~self.climber.bounded) if differing.any() else ():
            starts = one.centre, np.where(moving, other.centre, one.centre)
            first, second = (self.climber.polished(start, moving) for start in starts)
            if self.symmetries.relates(first, second, moving, self.climber):
                return True
        return False

    def _keep(self, basin: Basin | None) -> bool:
        """True if it is a new mode. Of two runs in one mode, the heavier has come nearer to its bulk."""
        if basin is None:
            return False
        basins = self.found.basins
        for index, known in enumerate(basins):
            if not known.is_apart_from(self._images(basin, known)[0]):
                basins[index] = max(known, basin, key=lambda each: each.log_mass - each.error)
                break
        else:
            if any(self._mirrors(known, basin) for known in basins[:4]):
                return False
            basins.append(basin)
            basins.sort(key=lambda each: -each.log_mass)
            return True
        basins.sort(key=lambda each: -each.log_mass)
        return False

    def _is_known(self, summit: Summit) -> bool:
        images = self.symmetries.images(summit.position)
        for basin in self.found.basins:
            if basin.holds(
                images[abs((images - basin.centre) / basin.widths).max(axis=1).argmin()], summit.height
            ):
                return True
        level = [each for each in self._visited if abs(each.height - summit.height) < 1e-3]
        if not (level and summit.converged and self.target.exclusive):
            return False
        one, other = (
            self.climber.polished(each.position, self.climber.smooth) for each in (level[0], summit)
        )
        return self.symmetries.relates(one, other, self.climber.smooth, self.climber)

    def _next(self, waiting: Sequence[Summit]) -> Summit:
        """True summits by height. The heights of the rest mislead, so the strangest of them comes first."""
        basins = self.found.basins
        if not basins or not any(each.is_held for each in waiting):
            return waiting[0]

        def strangeness(summit: Summit) -> float:
            offsets = [abs(summit.position - each.centre) / each.widths for each in basins]
            return float(min(each[~self.climber.bounded].max() for each in offsets))

        return next((each for each in waiting if each.converged), None) or max(waiting, key=strangeness)

    def _explore(self, summits: Sequence[Summit], starts: Sequence[Floats]) -> None:
        """A pilot run from each summit that may matter, until too many in a row have shown nothing new."""
        found, waiting, in_vain = self.found, list(summits), 0
        patience = np.clip(self.budget.total / GRADIENTS, 2, 8)
        while waiting:
            waiting.remove(summit := self._next(waiting))
            lead = summit.log_mass - found.basins[0].log_mass if found.basins else math.inf
            if lead < NEGLIGIBLE - LAPLACE_MARGIN - 3 * self._doubt:
                found.slight.append(summit)
                continue
            is_heavy = NEGLIGIBLE / 2 < lead < math.inf
            if not (is_heavy or in_vain < patience * (1 + 2 * summit.converged)) or self._is_known(summit):
                continue
            count = sum(_may_matter(each, found.basins[0]) for each in found.basins)
            is_spent = len(self._visited) >= MOST_PILOTS or not self.budget.affords_sweeps(2 * sum(LONG_RUN))
            if count >= MOST_MODES or is_spent:
                found.has_more |= is_heavy and count > MOST_MODES // 4
                continue
            self._visited.append(summit)
            basin = self._pilot(summit.position, SHORT_RUN, lead > NEGLIGIBLE and summit.log_mass < math.inf)
            is_news = self._keep(basin) and basin and _may_matter(basin, found.basins[0])
            in_vain = 0 if is_news and len(self._visited) > 1 else in_vain + 1
        for start in starts:
            self._keep(self._pilot(start, SHORT_RUN))

    def _follow(self, dispersed: Iterable[Floats]) -> None:
        """Climbs disagreed, so a chain's own start may lead to a mode that they missed. Weigh it first."""
        found = self.found
        for start in dispersed:
            if len(found.basins) != 1:
                return
            if basin := self._pilot(start, SHORT_RUN):
                self._keep(basin)
                found.arrivals.append(basin.draws[-1])

    def _confirm(self, tuning: int, length: int, most_times: int) -> None:
        """Longer runs join what only seemed apart, and weigh the rest better. Cheap ones are longer still."""
        found = self.found
        short, found.basins = found.basins, []
        heavy = [each for each in short if _may_matter(replace(each, error=2 * each.error), short[0])]
        length *= int(np.clip(self.budget.total / GRADIENTS / max(len(heavy), 1) + 1, 1, most_times))
        for basin in short:
            needed = basin in heavy and len(heavy) > 1
            self._keep(
                (needed and self._pilot(basin.draws[-1], (tuning, length), basin.error < SURE)) or basin
            )

    def _is_in_doubt(self) -> bool:
        """Whether rival modes have masses so rough that one may be a run that has not settled."""
        rivals = [each for each in self.found.basins if _may_matter(each, self.found.basins[0])]
        is_rough = len(rivals) > 1 and 2 * max(each.error for each in rivals) > -NEGLIGIBLE
        return is_rough and self.found.is_exact and self.budget.spent < self.budget.total / 2

    def _count_copies(self) -> None:
        """Random relabelling keeps the weights only if every mode has as many images. If not, list them."""
        found, orbits = self.found, []
        for basin in found.basins[: found.count]:
            centres = self.symmetries.images(basin.centre)
            fixed = (abs(centres - basin.centre) < 2 * basin.widths).all(axis=1)
            orbits.append(round(len(centres) / fixed.sum()))
        found.symmetries = self.symmetries if len(self.symmetries.maps) > 1 else None
        found.copies = orbits[0]
        if len(set(orbits)) > 1 and sum(orbits) <= MOST_MODES:
            listed: list[Basin] = []
            for basin in found.basins[: found.count]:
                for image in self._images(basin):
                    if all(image.is_apart_from(each) for each in listed if each.log_mass == image.log_mass):
                        listed.append(image)
            found.basins, found.count, found.copies = listed + found.basins[found.count :], len(listed), 1

    def _shape(self) -> None:
        """A large model's other coordinates stay put in a jump, which beats estimating them twice."""
        found, size = self.found, self.target.dimension
        first, *others = found.basins
        if found.count > 1:
            unlike = [
                np.maximum(first.gaps(each), abs(np.log(first.widths / each.widths)) / 2) for each in others
            ]
            contrast = np.max(unlike[: found.count - 1], axis=0)
        else:
            contrast = np.max([first.gaps(each) for each in others], axis=0)
        differing = size if size <= LARGEST_GROUP else np.clip((contrast > 0.35).sum(), 1, MOST_PLACES)
        found.places = np.sort(np.argsort(-contrast)[:differing])
        found.normals = [basin.normal(found.places) for basin in found.basins]

    def _can_be_left(self) -> list[bool]:
        """For each basin but the first, by a jump. Jumps into a light one are rare, but balance those out."""
        found, target, answers = self.found, self.target, []
        jump = jump_routine(target, found.mixture(target, found.count), self.pilots.state.rng)
        for basin, weight in zip(found.basins[1 : found.count], found.weights[1:], strict=False):
            draws, left = basin.draws[:: max(len(basin.draws) // 100, 1)], 0.0
            for draw in draws:
                target.position[:] = draw
                left += jump()
            answers.append(left > LEAST_FLOW * len(draws) * (1 - weight))
        return answers

    def _try_jumps(self) -> None:
        found = self.found
        answers = self._can_be_left() if found.is_exact else [True] * (found.count - 1)
        usable = 1 + [*answers, False].index(False)
        if not any(deserves_a_chain(each, found.basins[0]) for each in found.basins[usable : found.count]):
            found.count, found.can_jump = usable, usable > 1

    def run(self, starts: Sequence[Floats], dispersed: Iterable[Floats]) -> Survey:
        found, summits = self.found, self.climber.ranked()
        if len(summits) > 1:
            self._explore(summits, [*starts, self.climber.origin])
            self._follow(dispersed)
            self._confirm(*MIDDLE_RUN, most_times=1)
            for _ in range(TRIES):
                self._confirm(*LONG_RUN, most_times=4)
                if not self._is_in_doubt():
                    break
        if not found.basins:
            return replace(found, summit=summits[0] if summits else None)
        found.slight = [
            each
            for each in found.slight
            if not any(one.holds(each.position, each.height) for one in found.basins)
        ]
        best = found.basins[0]
        found.basins.sort(key=lambda each: not _may_matter(each, best))
        found.count = sum(_may_matter(each, best) for each in found.basins)
        self._count_copies()
        if len(found.basins) > 1:
            self._shape()
        if found.count > 1:
            self._try_jumps()
        return found


def weigh(
    climber: Climber, pilots: Pilots, starts: Sequence[Floats], dispersed: Iterable[Floats], outcomes: int
) -> Survey:
    """`outcomes` is their number."""
    return _Search(climber, pilots, outcomes).run(starts, dispersed)
