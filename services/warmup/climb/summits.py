"""Many cheap climbs, from the prior's centre, prior draws and the data."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput
from services.compiled.frames import Floats, Ints, Routine
from services.models.base import ModelState
from services.samplers.climb import Scan, climb_routine, is_noise, tabulate
from services.samplers.target import Target
from services.warmup.budget import Budget
from services.warmup.climb.curvature import curvature
from services.warmup.start import position_of

Mask = NDArray[np.bool_]

CLIMBING, WITH_RIVALS = 1 / 200, 1 / 25  # shares of the budget: while climbs agree, and once they do not
NEGLIGIBLE = math.log(1e-4)  # of the heaviest mode's mass
LAPLACE_MARGIN = 12.0  # how far too low Laplace's log mass is allowed to be
FEWEST_CLIMBS, ENOUGH_CLIMBS, MOST_CLIMBS = 6, 18, 500
HEAVY, CLIMBS_PER_MODE = 7.0, 60  # within this of the highest log mass, a summit earns so many more climbs
SMALL = 40  # dimensions, up to which coordinates are scanned and Hessians measured
MOST_ROUGH, FEW_GOVERNED = 16, 4
POOL = 24
UNLIKE = 3.0  # in sums of two summits' scales: their values of a coordinate are then alternatives
FUNNEL_SIGNS = 2  # climbs that run away, after which scales are always held
SAME_HEIGHT, SHALLOW_DIP = 0.01, 0.5


@dataclass(eq=False)
class Summit:
    """Where a climb ended. One that has not `converged` met a wall or a step, or `is_held`."""

    position: Floats
    height: float
    converged: bool
    scales: Floats
    is_held: bool
    """Its bounded coordinates were kept still, because freeing them led up the neck of a funnel."""
    log_mass: float = math.inf
    """By Laplace's approximation; infinite where there is none."""


def _coordinates_of(values: Floats, target: Target) -> Floats:
    """Not finite where a value is out of bounds."""
    below, above = np.isfinite(target.lower), np.isfinite(target.upper)
    low, high = np.log(values - target.lower), np.log(target.upper - values)
    return np.select([below & above, below, above], [low - high, low, high], values)


class Climber:
    """Climbs a target of a scratch chain, whose values it spoils."""

    def __init__(
        self,
        state: ModelState,
        target: Target,
        outcomes: Floats,
        seed: np.random.SeedSequence,
        budget: Budget,
    ) -> None:
        self.target, self.summits = target, list[Summit]()
        self.budget, self._generator = budget, np.random.default_rng(seed)
        self._climb = climb_routine(target, state.rng)
        self._outcomes = outcomes.reshape(-1) if outcomes.size else np.zeros(1)
        self.bounded, size = self._climb.bounded > 0, target.dimension
        self.smooth = np.ones(size, np.bool_)
        self.variables = np.unique([name.partition("[")[0] for name in target.names], return_inverse=True)[1]
        self._runaways, self._allowed = 0, CLIMBING * budget.total
        self.origin = position_of(target)
        try:
            self._draw: Routine | None = state.prior_draw()
        except InvalidInput:
            self._draw = None
        self.pool = self._prior_draws()
        if len(target.rough) <= MOST_ROUGH:
            self.smooth[target.rough] = [self._slope_tells(each) for each in target.rough]
        self._scan = Scan(
            rng=state.rng,
            size=size,
            position=target.position,
            density=target.density,
            count=0,
            places=np.arange(0),
            rows=POOL,
            pool=self.pool,
        )

    def _prior_draws(self) -> Floats:
        """A vague prior's draws overflow, and are then replaced by points near the chain's own start."""
        target = self.target
        near = self.origin + self._generator.normal(0, 2, (POOL, target.dimension))
        draws = near.copy()
        if not self._draw:
            return near
        for row in draws:
            self._draw()
            target.pull()
            row[:] = target.position
        target.position[:] = self.origin
        target.push()
        target.pull()
        return np.where(abs(draws - self.origin) < np.where(self.bounded, 12, 1e8), draws, near)

    def _slope_tells(self, place: int) -> bool:
        """Whether the gradient accounts for the changes along a coordinate, as it does through `sort`."""
        points = np.tile(self.pool[0], (POOL, 1))
        points[:, place] = np.sort(self.pool[:, place])
        heights, gradients = tabulate(self.target, points, with_gradient=True)
        slopes, lengths = gradients[:, place], np.diff(points[:, place])
        changes = np.diff(heights)
        return bool(abs(changes - lengths * (slopes[1:] + slopes[:-1]) / 2).sum() < 0.2 * abs(changes).sum())

    def _scanned(self, coordinates: Mask, tries: int, far: float) -> float:
        self._scan.places = np.flatnonzero(coordinates)
        self._scan.count, self._scan.tries, self._scan.far = len(self._scan.places), tries, far
        self.budget.spend(tries // 2)
        return self._scan()

    def _ascend(self, moving: Mask, allowed: int, tolerance: float) -> float:
        climb = self._climb
        climb.moving[:], climb.allowed, climb.tolerance = moving & self.smooth, allowed, tolerance
        height = climb()
        self.budget.spend(climb.evaluations)
        return height

    def _fit_in_turn(self, start: Floats, first: Mask, allowed: int) -> float:
        """`first`, and then the unbounded coordinates. An impossible start moves towards `origin`."""
        stages = [each for each in (first, ~self.bounded) if each.any() and not each.all()]
        for share in (1, 0.1, 1e-2, 1e-4):
            self.target.position[:] = self.origin + share * (start - self.origin)
            height = self._ascend(self.smooth, 0, 0.0)
            for stage in stages[: 1 + (len(stages) > 1 and not np.array_equal(first, ~self.bounded))]:
                height = self._ascend(stage, allowed, 1e-2)
            if height > -math.inf:
                break
        return height

    def _ended(self, height: float, converged: bool, is_held: bool = False) -> Summit:
        return Summit(self.target.position.copy(), height, converged, np.sqrt(self._climb.variances), is_held)

    def _govern_few(self, scales: Ints) -> bool:
        """Whether each of these coordinates bears on so few others that it makes no deep funnel."""
        if self.target.dimension <= SMALL:
            return True
        points, are_few = np.tile(here := self.target.position.copy(), (2, 1)), True
        for place in scales:
            points[1] = here + 0.1 * (np.arange(len(here)) == place)
            before, after = tabulate(self.target, points, with_gradient=True)[1]
            if not (are_few := bool((before != after).sum() <= FEW_GOVERNED)):
                break
        self.target.position[:] = here
        return are_few

    def climb(self, start: Floats, first: Mask | None = None) -> Summit | None:
        """With `first`, those coordinates are fitted before the others may move. None if it cannot start."""
        target, allowed = self.target, int(np.clip(self._allowed / 12, 100, 300))
        if (
            height := self._fit_in_turn(start, ~self.bounded if first is None else first, allowed // 2)
        ) == -math.inf:
            return None
        held = self._ended(height, False, is_held=True)
        if self._runaways >= FUNNEL_SIGNS:
            return held
        height = self._ascend(self.smooth, allowed, 1e-6)
        converged = bool(self._climb.converged)
        falls = abs(target.position - held.position) * self.bounded
        if (
            not self.bounded.all()
            and falls.max() > 2
            and not (converged and falls.max() < 25 and self._govern_few(np.flatnonzero(falls > 2)))
        ):
            self._runaways += not any(each.converged for each in self.summits)
            return held
        for _ in range(3 * (not self.smooth.all())):
            if self._scanned(~self.smooth, 20 * len(target.rough), far=0.0) <= height:
                break
            height = self._ascend(self.smooth, allowed, 1e-6)
        return self._ended(height, converged and bool(self.smooth.all()))

    def refined(self, summit: Summit) -> Floats:
        """The highest step near a summit, where the density has steps."""
        self.target.position[:] = summit.position
        for _ in range(4 * (not self.smooth.all())):
            self._scanned(~self.smooth, 200 * len(self.target.rough), far=0.0)
            self._ascend(self.smooth, 300, 1e-6)
        return self.target.position.copy()

    def ascended(self, start: Floats, moving: Mask, allowed: int = 150, tolerance: float = 1e-4) -> Summit:
        """The nearest summit along these coordinates."""
        self.target.position[:] = start
        height = self._ascend(moving, allowed, tolerance)
        return self._ended(height, bool(self._climb.converged))

    def polished(self, start: Floats, moving: Mask) -> Summit:
        """To within rounding."""
        return self.ascended(start, moving, 1000, 1e-13)

    def _at_the_data(self, share: float) -> Floats:
        """A share of the variables take values of the outcomes, as a location's mode would."""
        generator, size = self._generator, self.target.dimension
        chosen = (self._some_variables(share) & ~self.bounded) | self._some_variables(share / 3)
        values = _coordinates_of(
            self._outcomes[generator.integers(len(self._outcomes), size=size)], self.target
        )
        return np.where(chosen & np.isfinite(values), values, self.origin)

    def _some_variables(self, share: float) -> Mask:
        return np.asarray((self._generator.random(len(self.variables)) < share)[self.variables])

    def _mirrored(self, best: Floats, turn: int) -> Floats:
        """With signs changed, and probabilities turned into their complements."""
        signed = np.isfinite(self.target.lower) == np.isfinite(self.target.upper)
        flipped = (~self.bounded, signed)[turn] if turn < 2 else signed & self._some_variables(0.6)
        return np.where(flipped if flipped.any() else signed, -best, best)

    def _exchanged(self, best: Floats, turn: int) -> Floats:
        """With each vector in another order, and single values swapped among those of like bounds."""
        single, moved = np.bincount(self.variables)[self.variables] == 1, best.copy()
        kinds = np.where(
            single, -1 - np.isfinite(self.target.lower) - 2 * np.isfinite(self.target.upper), self.variables
        )
        seed = self._generator.integers(2**32)
        for kind in np.unique(kinds)[:MOST_ROUGH]:
            places = np.flatnonzero(kinds == kind)
            order = (
                np.random.default_rng(seed).permutation(len(places)) if turn else np.arange(len(places))[::-1]
            )
            if turn % 2 == 0 or self._generator.random() < 0.5:
                moved[places] = best[places[order]]
        return moved

    def _starts(self) -> Iterator[tuple[Floats, Mask | None]]:
        """Holding scales draws locations to the data; holding locations lets a scale excuse a misfit."""
        generator, origin, bounded = self._generator, self.origin, self.bounded
        size = len(origin)

        def best() -> Floats:
            return max(self.summits, key=lambda each: each.height).position if self.summits else origin

        for turn in itertools.count():
            if turn >= 2:  # there are several summits, so look more widely
                self.pool[:] = self._prior_draws()
                middle = np.median(self.pool, axis=0)
                for row, stretch in zip(self.pool[-6:], (1, 1, 1, 1.5, 2, 2.5), strict=True):
                    yield middle + stretch * (row - middle), bounded if stretch == 2 else None
            drawn, other = self.pool[2 * (turn % 2) :][:2]
            near = np.where(self.smooth, origin + generator.normal(0, turn % 4, size), other)
            yield near, None
            yield self._at_the_data(0.6 if turn % 2 else 1), bounded
            yield near if turn == 0 else other, bounded
            yield self._mirrored(best(), turn), None
            yield drawn, None
            if size > 1:
                yield self._exchanged(best(), turn), None
            if bounded.any():  # a scale is small or large according as it is an sd or a precision
                yield best() + bounded * (-1) ** turn * generator.uniform(4, 8), None
            yield origin + (other - origin) * 10 ** -generator.uniform(0, 2), self._some_variables(0.5)
            if size <= SMALL:
                self.target.position[:] = best() if turn % 2 else near
                tries = int(np.clip(self._allowed / 20, 8 * size, 150 * size))
                self._scanned(np.ones(size, np.bool_), tries, far=0.6)
                yield self.target.position.copy(), None

    def _weigh(self, summit: Summit) -> None:
        """By Laplace's method. The Hessian also exposes a climb that has only stalled on a ridge."""
        if not summit.converged or (size := len(summit.position)) > SMALL:
            return
        bend = curvature(self.target, summit.position, summit.scales, np.arange(size))
        self.budget.spend(2 * size)
        if bend and bend.promised < SAME_HEIGHT:
            summit.log_mass = summit.height + bend.log_volume
        summit.converged = summit.log_mass < math.inf

    def _has_valley(self, one: Floats, other: Floats, depth: float) -> bool:
        shares = np.array([[0], [1], [0.04], [0.2], [0.47], [0.8], [0.96]])
        heights = tabulate(self.target, one + shares * (other - one))[0]
        self.budget.spend(3)
        return not heights[2:].min() >= heights[:2].min() - depth

    def _are_joined(self, one: Summit, other: Summit) -> bool:
        """Whether no valley lies between them. Two true summits must also be level."""
        if one.converged and other.converged:
            is_level = abs(one.height - other.height) <= SAME_HEIGHT
            return is_level and not self._has_valley(one.position, other.position, SAME_HEIGHT)
        if self._has_valley(one.position, other.position, SHALLOW_DIP):
            return False
        # Held at unlike scales, one may be so much lower as to hide the valley.
        alike = np.where(self.bounded, one.position, other.position)
        return not (one.is_held or other.is_held) or not self._has_valley(one.position, alike, SHALLOW_DIP)

    def add(self, summit: Summit | None) -> bool:
        """Merge a climb's end into `summits`. True if it is a new one."""
        if summit is None:
            return False
        nearest = sorted(self.summits, key=lambda each: abs(each.height - summit.height))
        for known in nearest[:1]:
            is_close = (abs(known.position - summit.position) < 0.1 * known.scales).all()
            if is_close and abs(known.height - summit.height) < SAME_HEIGHT:
                return False
        if is_noise(self.target, summit.position[None]):
            return False
        self._weigh(summit)
        for known in nearest[: 40 if summit.converged else 4]:
            if self._are_joined(known, summit):
                slack = -SAME_HEIGHT if summit.converged and not known.converged else SAME_HEIGHT
                if summit.height > known.height + slack and not summit.is_held:
                    self.summits[self.summits.index(known)] = summit
                return False
        self.summits.append(summit)
        return True

    def ranked(self) -> list[Summit]:
        return sorted(self.summits, key=lambda summit: -summit.height)

    def _has_rivals(self) -> bool:
        """Whether to look harder. A density with steps is seldom simple."""
        return len(self.summits) > 1 or not self.smooth.all()

    def _climbs_wanted(self, last_news: int) -> int:
        """Each summit of weight beyond two makes it likelier that another is still to be found."""
        masses = [each.log_mass for each in self.summits if each.log_mass < math.inf]
        heavy = int((np.array(masses) > max(masses, default=0) - HEAVY).sum())
        return 2 * ENOUGH_CLIMBS + 3 * last_news + CLIMBS_PER_MODE * max(heavy - 2, 0)

    def _alternatives(self, summit: Summit) -> Iterator[tuple[int, float]]:
        """Coordinates, each with a value that it has at another summit and not at this one."""
        others = self.ranked()
        for place in np.flatnonzero(self.smooth if self.bounded.all() else ~self.bounded):
            seen = [summit]
            for other in others:
                value, scale = other.position[place], other.scales[place]
                if all(
                    abs(value - one.position[place]) > UNLIKE * (scale + one.scales[place]) for one in seen
                ):
                    seen.append(other)
                    yield int(place), value

    def recombine(self) -> None:
        """Parts of a model that each have several modes have one for every combination of those.

        Climbs from afar meet only a few. So each heavy summit borrows one value at a time from the others.
        """
        done: list[Summit] = []
        climbs, limit = 0, self.budget.spent + WITH_RIVALS * self.budget.total * (self.target.dimension > 2)

        def mass(summit: Summit) -> float:
            return summit.log_mass if self.target.dimension <= SMALL else summit.height

        while found := [each for each in self.summits if each.converged]:
            summit = max((each for each in found if each not in done), key=mass, default=None)
            if not summit or mass(summit) < max(map(mass, found)) - HEAVY:
                return
            done.append(summit)
            for place, value in self._alternatives(summit):
                if (climbs := climbs + 1) > MOST_CLIMBS or self.budget.spent >= limit:
                    return
                is_borrowed = np.arange(self.target.dimension) == place
                self.add(self.climb(np.where(is_borrowed, value, summit.position), ~is_borrowed))

    def search(self, starts: Sequence[Floats] = ()) -> list[Summit]:
        """The summits, highest first. It ends when climbs keep agreeing, or its work is spent."""
        for start in starts:
            self.add(self.climb(start))
        last_news, before = 0, self.budget.spent
        for count, (start, first) in enumerate(itertools.islice(self._starts(), MOST_CLIMBS), 1):
            if self.add(summit := self.climb(start, first)) and summit:
                # Many summits, even low ones, mean a rugged density that may hide a high one.
                last_news = count if summit.converged or not self.smooth.all() else last_news
            rivals = self._has_rivals()
            spent = self.budget.spent > before + (WITH_RIVALS if rivals else CLIMBING) * self.budget.total
            settled = count >= (self._climbs_wanted(last_news) if rivals else ENOUGH_CLIMBS)
            if (count >= FEWEST_CLIMBS and (spent or settled)) or not self.budget.affords(0):
                break
        return self.ranked()
