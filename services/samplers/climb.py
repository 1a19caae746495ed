"""Compiled ways uphill, cheap enough to run from dozens of starts before each job."""

import math

import numpy as np

from services.compiled.frames import Floats, Ints, Routine, Saved
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import Rng, uniform
from services.compiled.vectors import add_scaled, copy, dot
from services.samplers.target import Target

MEMORY = 8
MEASURED_SINGLY = 12  # coordinates, up to which each one's curvature gets an evaluation of its own
PROBES = 3
LONGEST_STEP = 4.0  # of a log or a logit


class Climb(Routine):
    """L-BFGS on the coordinates that are `moving`. Leaves its end in `position`, and returns the height.

    Units must not matter, so the first inverse Hessian is a measured diagonal, kept up to date as by
    Gilbert and Lemaréchal (1989, eq. 4.9). It has converged once a fresh measurement promises no gain.
    """

    rng: Rng
    size: int
    position: Floats
    gradient: Floats
    density: Routine
    bounded: Ints
    moving: Ints
    tolerance: float = 1e-6
    allowed: int = 0
    evaluations: Saved[int] = 0
    converged: Saved[int] = 0
    height: Saved[float] = 0.0
    here: Floats
    slope: Floats
    direction: Floats
    variances: Floats
    steps: Floats
    changes: Floats
    products: Floats
    shares: Floats

    def run(self) -> float:
        size = self.size
        self.evaluations = self.converged = 0
        self.height = _evaluate(self)
        if self.height == -math.inf:
            return self.height
        copy(self.position, self.here, size)
        copy(self.gradient, self.slope, size)
        for i in range(size):
            self.variances[i] = 1 / (1 + abs(self.slope[i]))
        while self.evaluations < self.allowed:
            _measure(self)
            before, pairs, promised = self.height, 0, math.inf
            while self.evaluations < self.allowed:
                promised = _aim(self, pairs)
                if not (promised > self.tolerance and _search_line(self, promised)):
                    break
                pairs += _remember(self, pairs % MEMORY)
            if self.height - before <= 10 * self.tolerance:
                self.converged = promised < 1e-3
                break
        copy(self.here, self.position, size)
        return self.height


@compiled
def _evaluate(self: Climb) -> float:
    self.evaluations += 1
    height = call(self.density)
    usable = height < math.inf and dot(self.gradient, self.gradient, self.size) < math.inf
    return height if usable else -math.inf


@compiled
def _measure(self: Climb) -> None:
    """Each coordinate's inverse curvature, from how a small move changes the gradient."""
    size, moves, bends = self.size, self.steps, self.changes
    singly = size <= MEASURED_SINGLY
    for probe in range(size if singly else PROBES):
        if singly and not self.moving[probe]:
            continue
        copy(self.here, self.position, size)
        first, last = (probe, probe + 1) if singly else (0, size)
        for i in range(first, last):
            length = max(1e-3 * math.sqrt(self.variances[i]), 1e-11 * abs(self.here[i]))
            self.position[i] += self.moving[i] * math.copysign(length, uniform(self.rng) - 0.5)
            if singly or probe < 2:  # the first probe only sizes the others
                moves[i] = bends[i] = 0.0
        if _evaluate(self) == -math.inf:
            continue
        for i in range(first, last):
            moves[i] += abs(self.position[i] - self.here[i])
            bends[i] += abs(self.gradient[i] - self.slope[i])
            if bends[i] > 0 and moves[i] > 0:
                self.variances[i] = min(moves[i] / bends[i], 25.0 if self.bounded[i] else 1e40)


@compiled
def _aim(self: Climb, pairs: int) -> float:
    """The two-loop recursion. Returns the slope along `direction`."""
    size, direction, oldest = self.size, self.direction, max(pairs - MEMORY, 0)
    copy(self.slope, direction, size)
    for pair in range(pairs - 1, oldest - 1, -1):
        k = pair % MEMORY
        self.shares[k] = dot(shifted(self.steps, k * size), direction, size) / self.products[k]
        add_scaled(shifted(self.changes, k * size), -self.shares[k], direction, size)
    for i in range(size):
        direction[i] *= self.variances[i] * self.moving[i]
    for pair in range(oldest, pairs):
        k = pair % MEMORY
        excess = self.shares[k] - dot(shifted(self.changes, k * size), direction, size) / self.products[k]
        add_scaled(shifted(self.steps, k * size), excess, direction, size)
    return dot(self.slope, direction, size)


@compiled
def _search_line(self: Climb, slope: float) -> bool:
    """Leaves `position`, `gradient` and `height` at a higher point, if it finds one."""
    size, reach = self.size, 0.0
    for i in range(size):
        reach = max(reach, abs(self.direction[i]) * self.bounded[i])
    longest = LONGEST_STEP / reach
    length, may_grow = min(1.0, longest), True
    for _ in range(30):
        copy(self.here, self.position, size)
        add_scaled(self.direction, length, self.position, size)
        height = _evaluate(self)
        gain = height - self.height
        if gain > 1e-4 * length * slope:
            if may_grow and 4 * length < longest and dot(self.gradient, self.direction, size) > 0.9 * slope:
                length *= 4
                continue
            self.height = height
            return True
        if length * slope < self.tolerance:
            break
        may_grow = False
        length *= min(max(length * slope / (2 * (length * slope - gain)), 0.05), 0.5)
    return False


@compiled
def _remember(self: Climb, k: int) -> int:
    """Move to `position`. Returns 1 if the step showed a curvature to learn from."""
    size, product, stretched, shrunk = self.size, 0.0, 0.0, 0.0
    for i in range(size):
        step, change = self.position[i] - self.here[i], (self.slope[i] - self.gradient[i]) * self.moving[i]
        product += step * change
        stretched += change * change * self.variances[i]
        shrunk += step * step / self.variances[i]
    curved = product > 1e-10 * math.sqrt(stretched * shrunk)
    if curved:
        self.products[k] = product
        for i in range(size):
            step, change = (
                self.position[i] - self.here[i],
                (self.slope[i] - self.gradient[i]) * self.moving[i],
            )
            self.steps[k * size + i], self.changes[k * size + i] = step, change
            old = 1 / self.variances[i]
            new = (stretched * old * (1 - step * step * old / shrunk) + change * change) / product
            if self.moving[i] and 0 < new < math.inf:
                self.variances[i] = 1 / new
    copy(self.position, self.here, size)
    copy(self.gradient, self.slope, size)
    return int(curved)


class Scan(Routine):
    """Tries other values for one coordinate at a time, and keeps those that gain. It needs no slope.

    A share `far` of the values lie between those of two rows of `pool`. The rest are steps of many sizes.
    """

    rng: Rng
    size: int
    position: Floats
    density: Routine
    count: int
    places: Ints
    rows: int
    pool: Floats
    tries: int = 0
    far: float = 0.0

    def run(self) -> float:
        rng, best = self.rng, call(self.density)
        best = best if best < math.inf else -math.inf
        for turn in range(self.tries):
            place = self.places[turn % self.count]
            origin = self.position[place]
            one = self.pool[int(uniform(rng) * self.rows) * self.size + place]
            other = self.pool[int(uniform(rng) * self.rows) * self.size + place]
            if uniform(rng) < self.far:
                self.position[place] = one + (other - one) * uniform(rng) ** 2
            else:
                self.position[place] = origin + (other - one) * 10 ** (-0.5 - 2 * uniform(rng))
            height = call(self.density)
            # A gain too small to matter would lead a coordinate off across a plateau.
            if best + 0.02 < height < math.inf:
                best = height
            else:
                self.position[place] = origin
        return best


def climb_routine(target: Target, rng: Rng) -> Climb:
    size = target.dimension
    here, slope, direction, variances = np.zeros((4, size))
    steps, changes = np.zeros((2, MEMORY * size))
    return Climb(
        rng=rng,
        size=size,
        position=target.position,
        gradient=target.gradient,
        density=target.density_and_gradient,
        bounded=(np.isfinite(target.lower) | np.isfinite(target.upper)).astype(np.int64),
        moving=np.ones(size, np.int64),
        here=here,
        slope=slope,
        direction=direction,
        variances=variances,
        steps=steps,
        changes=changes,
        products=np.zeros(MEMORY),
        shares=np.zeros(MEMORY),
    )


class Tabulate(Routine):
    """The log density and its gradient at each row of `points`."""

    size: int
    position: Floats
    gradient: Floats
    density: Routine
    count: int
    points: Floats
    heights: Floats
    gradients: Floats

    def run(self) -> float:
        for row in range(self.count):
            copy(shifted(self.points, row * self.size), self.position, self.size)
            height = call(self.density)
            self.heights[row] = height if height < math.inf else -math.inf
            copy(self.gradient, shifted(self.gradients, row * self.size), self.size)
        return 0.0


def is_noise(target: Target, points: Floats) -> bool:
    """Whether, at most of these points, a change in the last digits moves the density by a visible amount.

    Terms of 10^18 that should cancel leave such noise, and its peaks can be far higher than any true mode.
    """
    nudges = 1 + 1e-12 * np.sin(np.arange(5)[:, None, None] * (1.0 + np.arange(target.dimension)))
    heights = tabulate(target, (points * nudges).reshape(-1, target.dimension))[0].reshape(5, -1)
    return bool(np.mean(np.ptp(heights, axis=0) > 0.05 + 1e-9 * abs(heights[0])) > 0.5)


def tabulate(target: Target, points: Floats, with_gradient: bool = False) -> tuple[Floats, Floats]:
    """Heights, with -inf where there is none; and gradients, which mean nothing unless asked for."""
    heights, gradients = np.empty(len(points)), np.empty(points.shape)
    Tabulate(
        size=target.dimension,
        position=target.position,
        gradient=target.gradient,
        density=target.density_and_gradient if with_gradient else target.density,
        count=len(points),
        points=np.ascontiguousarray(points),
        heights=heights,
        gradients=gradients,
    )()
    return heights, gradients
