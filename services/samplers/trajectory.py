"""One NUTS trajectory: multinomial sampling with the generalised U-turn checks (Betancourt 2017).

Momenta are kept where the metric is the identity. The tree is built without recursion: finished
subtrees wait on a stack, and two of a size merge, as in a binary counter. Each is three vectors:
its first momentum, its last, and the sum of them all.

The last `rotated` coordinates are known to be nearly standard normal, and that part of their flow is exact.

A step that loses its energy may be taken again in 2, 4, 8, ... pieces, so that one step size serves both the
bulk and a narrow neck. That is exact if the step back would be cut into as many, and the trajectory ends
where it would not (WALNUTS; Bou-Rabee, Carpenter, Kleppe and Liu, 2025).
"""

import math
from collections.abc import Sequence

from services.compiled.frames import Floats, Frame, Routine, Saved, unshared
from services.compiled.jit import compiled, reordered
from services.compiled.lowering import call, shifted
from services.compiled.rng import Rng, fill_normal, uniform
from services.compiled.vectors import add_scaled, copy, dot
from services.samplers.adaptation import Tuner
from services.samplers.metric import Metric, apply
from services.samplers.rotation import rotate
from services.samplers.target import Target

DIVERGENCE = 1000.0  # an error in energy past which the integrator has left the true path
WIDEST_ANGLE = 1.2  # three such steps make a U-turn; wider ones could pass it unseen
TOLERANCE = 4.0  # the change of energy within one step at which it is halved


class Halving(Frame):
    was_used: Saved[int] = 0  # in the last trajectory
    was_one_way: Saved[int] = 0
    spare: Floats  # room for an end and a gradient


class Trajectory(Routine):
    """Moves `position`, with its `gradient` and `log_density`, and returns the mean acceptance."""

    rng: Rng
    metric: Metric
    tuner: Tuner
    density: Routine
    trial: Floats  # where `density` reads
    trial_gradient: Floats
    position: Saved[Floats]
    gradient: Saved[Floats]
    log_density: Saved[float] = 0.0
    energy: Saved[float] = 0.0  # the Hamiltonian of the state that was chosen
    depth_limit: Saved[int] = 0
    steps: Saved[int] = 0
    diverged: Saved[int] = 0
    cut_short: Saved[int] = 0
    walled: int
    rotated: int
    blocked: Saved[int] = 0
    halvings: int  # of one step, at most
    halving: Sequence[Halving]  # none without `halvings`, so that other checkpoints keep their layout
    ends: Floats  # position, momentum and F' gradient, backward and then forward
    levels: Floats  # minus the energy at each end
    stack: Floats
    candidate: Floats  # the new subtree's choice: position and gradient
    scratch: Floats

    def run(self) -> float:
        rng, size, stack = self.rng, self.metric.size, self.stack
        momentum = shifted(self.ends, size)
        copy(self.position, self.ends, size)
        fill_normal(rng, momentum, size)
        _set_force(self, self.gradient, self.ends)
        if self.rotated:
            self.tuner.scale = min(self.tuner.scale, WIDEST_ANGLE)
        copy(self.ends, shifted(self.ends, 3 * size), 3 * size)
        _leaf(momentum, stack, size)
        start = self.log_density - dot(momentum, momentum, size) / 2
        # Weights are exp(log weight - reference), and the reference rises so that none overflows.
        reference, tree_weight, acceptance, leaves = 0.0, 1.0, 0.0, 0
        self.energy = candidate_energy = -start
        self.levels[0] = self.levels[1] = start
        self.steps = self.diverged = self.cut_short = self.blocked = 0
        if self.halvings:
            self.halving[0].was_used = self.halving[0].was_one_way = 0
        for depth in range(self.depth_limit):
            forward = int(uniform(rng) < 0.5)
            step = self.tuner.scale if forward else -self.tuner.scale
            end = shifted(self.ends, 3 * size * forward)
            momentum = shifted(end, size)
            copy(shifted(self.ends, size + 3 * size * (1 - forward)), stack, size)
            copy(momentum, shifted(stack, size), size)
            height, subtree_weight, candidate_density = 0, 0.0, 0.0
            for leaf in range(1 << depth):
                halved, log_density, level = _advance(self, end, step, self.levels[forward])
                self.levels[forward], log_weight, leaves = level, level - start, leaves + 1
                if not -DIVERGENCE < log_weight < math.inf:
                    self.blocked = self.walled and not log_density > -math.inf
                    self.diverged = not self.blocked
                    return acceptance / max(leaves - self.blocked, 1)
                if halved and _is_one_way(self, end, step, level, halved):
                    return acceptance / leaves
                if log_weight > reference + 300:
                    shrink = math.exp(reference - log_weight)
                    reference, tree_weight, subtree_weight = (
                        log_weight,
                        tree_weight * shrink,
                        subtree_weight * shrink,
                    )
                weight = math.exp(log_weight - reference)
                if not halved:  # or the tuner would come to rely on halving
                    acceptance += min(1.0, weight if reference == 0 else math.exp(log_weight))
                subtree_weight += weight
                if uniform(rng) * subtree_weight <= weight:
                    candidate_density, candidate_energy = log_density, -start - log_weight
                    copy(end, self.candidate, size)
                    copy(self.trial_gradient, shifted(self.candidate, size), size)
                height += 1
                _leaf(momentum, shifted(stack, 3 * size * height), size)
                carry = leaf
                while carry & 1:
                    carry >>= 1
                    height -= 1
                    if not _merge(shifted(stack, 3 * size * height), size):
                        return acceptance / leaves
            if uniform(rng) * tree_weight < subtree_weight:
                self.log_density, self.energy = candidate_density, candidate_energy
                copy(self.candidate, self.position, size)
                copy(shifted(self.candidate, size), self.gradient, size)
            tree_weight += subtree_weight
            if not _merge(stack, size):
                return acceptance / leaves
        self.cut_short = 1
        return acceptance / leaves


@compiled
def _set_force(self: Trajectory, gradient: Floats, end: Floats) -> None:
    size, first = self.metric.size, self.metric.size - self.rotated
    apply(self.metric, self.metric.transposed, gradient, shifted(end, 2 * size))
    add_scaled(shifted(end, first), 1.0, shifted(end, 2 * size + first), self.rotated)


@compiled
def _leapfrog(self: Trajectory, end: Floats, step: float) -> float:
    metric, size = self.metric, self.metric.size
    momentum, force = shifted(end, size), shifted(end, 2 * size)
    add_scaled(force, step / 2, momentum, size)
    apply(metric, metric.factor, momentum, self.scratch)
    first = size - self.rotated
    add_scaled(self.scratch, step, end, first)
    if self.rotated:
        rotate(shifted(end, first), shifted(momentum, first), self.rotated, step)
    copy(end, self.trial, size)
    log_density = call(self.density)
    self.steps += 1
    _set_force(self, self.trial_gradient, end)
    add_scaled(force, step / 2, momentum, size)
    return log_density


@compiled
def _in_pieces(
    self: Trajectory, end: Floats, step: float, level: float, halved: int
) -> tuple[bool, float, float]:
    """Whether so many halvings are enough, as they then are from either side; the log density; the level."""
    size, lowest, highest, log_density = self.metric.size, level, level, 0.0
    momentum, is_finest = shifted(end, size), halved == self.halvings
    for _ in range(1 << halved):
        log_density = _leapfrog(self, end, step / (1 << halved))
        level = log_density - dot(momentum, momentum, size) / 2
        if not abs(level) < math.inf:
            return is_finest or (self.walled != 0 and not log_density > -math.inf), log_density, level
        lowest, highest = min(level, lowest), max(level, highest)
        if highest - lowest > TOLERANCE and not is_finest:
            return False, log_density, level
    return True, log_density, level


@compiled
def _advance(self: Trajectory, end: Floats, step: float, level: float) -> tuple[int, float, float]:
    """One step, with the fewest halvings that are enough. Returns those, the log density and the level."""
    width, halved = 3 * self.metric.size, 0
    if self.halvings:
        copy(end, self.halving[0].spare, width)
    while True:
        is_enough, log_density, reached = _in_pieces(self, end, step, level, halved)
        if is_enough:
            return halved, log_density, reached
        copy(self.halving[0].spare, end, width)
        self.halving[0].was_used, halved = 1, halved + 1


@compiled
def _is_one_way(self: Trajectory, end: Floats, step: float, level: float, halved: int) -> bool:
    """Whether the step back would be halved less often."""
    size, spare = self.metric.size, self.halving[0].spare
    copy(self.trial_gradient, shifted(spare, 3 * size), size)
    for fewer in range(halved - 1, -1, -1):
        copy(end, spare, 3 * size)
        if _in_pieces(self, spare, -step, level, fewer)[0]:
            self.halving[0].was_one_way = 1
            return True
    copy(shifted(spare, 3 * size), self.trial_gradient, size)
    return False


@compiled
def _leaf(momentum: Floats, subtree: Floats, size: int) -> None:
    for part in range(3):
        copy(momentum, shifted(subtree, part * size), size)


@reordered
def _still_parting(pair: Floats, size: int) -> bool:
    """No U-turn across two subtrees, nor across either one with the nearest state of the other."""
    a = b = c = d = e = f = 0.0
    for i in range(size):
        first, inner_left, left = pair[i], pair[size + i], pair[2 * size + i]
        inner_right, last, right = pair[3 * size + i], pair[4 * size + i], pair[5 * size + i]
        a += (left + right) * first
        b += (left + right) * last
        c += (left + inner_right) * first
        d += (left + inner_right) * inner_right
        e += (inner_left + right) * inner_left
        f += (inner_left + right) * last
    return min(a, b, c, d, e, f) > 0


@compiled
def _merge(pair: Floats, size: int) -> bool:
    """Make two neighbours on the stack one. False if they turn back on each other."""
    parting = _still_parting(pair, size)
    copy(shifted(pair, 4 * size), shifted(pair, size), size)
    add_scaled(shifted(pair, 5 * size), 1.0, shifted(pair, 2 * size), size)
    return parting


def new_trajectory(
    target: Target,
    rng: Rng,
    metric: Metric,
    tuner: Tuner,
    position: Floats,
    gradient: Floats,
    max_depth: int,
    halvings: int,
    rotated: int = 0,
) -> Trajectory:
    size = target.dimension
    return Trajectory(
        rng=rng,
        metric=metric,
        tuner=tuner,
        density=target.density_and_gradient,
        trial=target.position,
        trial_gradient=target.gradient,
        position=position,
        gradient=gradient,
        walled=target.walled,
        rotated=rotated,
        halvings=halvings,
        halving=[Halving(spare=unshared(4 * size))] if halvings else [],
        ends=unshared(6 * size),
        levels=unshared(2),
        stack=unshared(3 * size * (max_depth + 2)),
        candidate=unshared(2 * size),
        scratch=unshared(size),
    )
