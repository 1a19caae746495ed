"""One NUTS trajectory: multinomial sampling with the generalised U-turn checks (Betancourt 2017).

Momenta are kept where the metric is the identity. The tree is built without recursion: finished
subtrees wait on a stack, and two of a size merge, as in a binary counter. Each is three vectors:
its first momentum, its last, and the sum of them all.

The last `rotated` coordinates are known to be nearly standard normal, and that part of their flow is exact.
"""

import math

from services.compiled.frames import Floats, Routine, Saved, unshared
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
    ends: Floats  # position, momentum and F' gradient, backward and then forward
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
        reference, tree_weight, acceptance = 0.0, 1.0, 0.0
        self.energy = candidate_energy = -start
        self.steps = self.diverged = self.cut_short = self.blocked = 0
        for depth in range(self.depth_limit):
            forward = uniform(rng) < 0.5
            end = shifted(self.ends, 3 * size * forward)
            momentum = shifted(end, size)
            copy(shifted(self.ends, size + 3 * size * (1 - forward)), stack, size)
            copy(momentum, shifted(stack, size), size)
            height, subtree_weight, candidate_density = 0, 0.0, 0.0
            for leaf in range(1 << depth):
                log_density = _leapfrog(self, end, self.tuner.scale if forward else -self.tuner.scale)
                log_weight = log_density - dot(momentum, momentum, size) / 2 - start
                self.steps += 1
                if not -DIVERGENCE < log_weight < math.inf:
                    self.blocked = self.walled and not log_density > -math.inf
                    self.diverged = not self.blocked
                    return acceptance / max(self.steps - self.blocked, 1)
                if log_weight > reference + 300:
                    shrink = math.exp(reference - log_weight)
                    reference, tree_weight, subtree_weight = (
                        log_weight,
                        tree_weight * shrink,
                        subtree_weight * shrink,
                    )
                weight = math.exp(log_weight - reference)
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
                        return acceptance / self.steps
            if uniform(rng) * tree_weight < subtree_weight:
                self.log_density, self.energy = candidate_density, candidate_energy
                copy(self.candidate, self.position, size)
                copy(shifted(self.candidate, size), self.gradient, size)
            tree_weight += subtree_weight
            if not _merge(stack, size):
                return acceptance / self.steps
        self.cut_short = 1
        return acceptance / self.steps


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
    _set_force(self, self.trial_gradient, end)
    add_scaled(force, step / 2, momentum, size)
    return log_density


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
        ends=unshared(6 * size),
        stack=unshared(3 * size * (max_depth + 2)),
        candidate=unshared(2 * size),
        scratch=unshared(size),
    )
