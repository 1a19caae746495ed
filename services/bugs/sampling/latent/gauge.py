"""Measures the stand-in's slopes and curvatures where a chain has been."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from services.bugs.sampling.latent.stand_in import StandIn
from services.bugs.sampling.sampler import Context
from services.compiled.frames import Floats, in_turn

FIRST_STEP, SIZING_PASSES = 1e-2, 8
EVALUATIONS = 120  # of the nodes, that an average of their curvature may take
SURVEYED = (20, 60, 200)  # steps: the sds of the points at which concavity is checked
SHRUNK = (0.4, -0.1)  # and shares of the predictors, since a square has its valley at zero


@dataclass(frozen=True)
class Point:
    """What a position gives: the linear predictors, the hyperparameters, and the groups' precisions."""

    linear: Floats
    hypers: Floats
    precisions: Floats


class Gauge:
    """Measures the stand-in on one chain, given whatever else that chain holds."""

    def __init__(self, stand_in: StandIn, context: Context, read: Callable[[Floats], Point]) -> None:
        nodes = stand_in.nodes
        self._stand_in, self._nodes, self._read, self._count = stand_in, nodes, read, len(nodes.reach.inputs)
        self._tape, self._bent = context.bound(nodes.tape), nodes.bent and context.bound(nodes.bent)
        self._evaluate, self._differentiate = (
            self._tape.routine("evaluate"),
            self._tape.routine("differentiate"),
        )
        self._bend = self._bent and self._bent.routine("evaluate")
        self.is_bent = nodes.bending is not None
        self._curvature, self._steps = nodes.curvature, np.full(self._count, FIRST_STEP)
        self._pull = in_turn(*(each.routine("pull") for each in (self._tape, self._bent) if each))

    def _predictors(self, linear: Floats, hypers: Floats) -> Floats:
        if not (self._bent and self._bend):
            return linear
        self._bent.position[: len(linear)], self._bent.position[len(linear) :] = linear, hypers
        self._bend()
        return self._bent.outputs.copy()

    def _visit(self, point: Point) -> tuple[Floats, Floats | None]:
        """Evaluates the nodes. Returns their predictors, and the slopes of any bent ones by colour."""
        linear, slopes = point.linear, None
        predictors = self._predictors(linear, point.hypers)
        if bending := self._nodes.bending:
            steps = 1e-6 * (abs(linear) + 1e-2)
            moved = [
                self._predictors(linear + steps * (bending.colours == colour), point.hypers)
                for colour in range(len(bending.members))
            ]
            slopes = np.nan_to_num(
                (moved - predictors) / np.append(steps, np.inf)[bending.members], posinf=0, neginf=0
            )
        self._tape.position[: self._count], self._tape.position[self._count :] = predictors, point.hypers
        self._evaluate()
        return predictors, slopes

    def _gradients(self, point: Point, slopes: Floats | None) -> Floats:
        """By group, over the linear predictors, in units of the group's precision. After `_visit`."""
        nodes, found = self._nodes, []
        for group, precision in enumerate(point.precisions):
            self._tape.seeds[:] = (
                (nodes.group_of == group) / precision if len(point.precisions) > 1 else 1 / precision
            )
            self._differentiate()
            gradient = self._tape.gradient[: self._count].copy()
            if nodes.bending and slopes is not None:
                members = nodes.bending.members.reshape(-1)
                gradient = np.bincount(members, (slopes * gradient).reshape(-1), len(nodes.linear) + 1)[:-1]
            found.append(gradient)
        return np.array(found)

    def _bends(self, predictors: Floats, steps: Floats) -> Floats:
        return self._curvature.at(self._tape, self._evaluate, predictors, steps)

    def _sized(self, point: Point, steps: Floats, longest: Floats | None = None) -> tuple[Floats, Floats]:
        """The curvature, measured again until most steps suit it; and those steps."""
        for _ in range(SIZING_PASSES):
            predictors, tried = self._visit(point)[0], steps
            bends = self._bends(predictors, tried)
            steps = self._curvature.fitting_steps(bends, tried)
            steps = np.minimum(steps, 1 + abs(predictors) if longest is None else longest)
            if np.mean(steps < tried / 9) < 0.01 and np.mean(steps > tried * 9) < 0.5:
                break
        self._steps = steps
        return bends, tried

    def _shifts(self, position: Floats, point: Point) -> list[Floats]:
        """How the gradients change with each hyperparameter that the nodes read."""
        found, plain = [], len(self._nodes.direct) and self._gradients(point, self._visit(point)[1])
        for place in self._nodes.direct:
            nudged = position.copy()
            nudged[place] += (step := 1e-5 * (1 + abs(position[place])))
            moved = replace(self._read(nudged), linear=point.linear)
            found.append(
                np.nan_to_num(
                    (self._gradients(moved, self._visit(moved)[1]) - plain) / step, posinf=0, neginf=0
                )
            )
        return found

    def _averages(self, positions: Floats) -> tuple[Floats, Floats, Floats, Floats | None]:
        """Of the linear predictors, the gradients, the curvatures and the slopes of bent predictors."""
        first, groups = self._read(positions[0]), self._nodes.group_of
        if len(positions) == 1:
            bends, slopes = self._sized(first, self._steps)[0], self._visit(first)[1]
            return first.linear, self._gradients(first, slopes), bends / first.precisions[groups], slopes
        # Steps as long as the posterior is wide see a kink's curvature too.
        spread = np.std(
            [self._visit(self._read(each))[0] for each in positions[:: len(positions) // 4]], axis=0
        )
        spread += 1e-9 * spread.mean() + 1e-100
        self._sized(first, spread / 10, spread)
        every, sums = 1 + len(positions) * self._curvature.evaluations // EVALUATIONS, [np.zeros(())] * 4
        for number, position in enumerate(positions):
            point = self._read(position)
            predictors, slopes = self._visit(point)
            parts = [
                point.linear,
                self._gradients(point, slopes),
                np.zeros(()),
                0.0 if slopes is None else slopes,
            ]
            if number % every == 0:
                bends = np.nan_to_num(self._bends(predictors, self._steps), posinf=0, neginf=0)
                parts[2] = bends / point.precisions[groups] * (len(positions) / len(positions[::every]))
            sums = [old + new / len(positions) for old, new in zip(sums, parts, strict=True)]
        return sums[0], sums[1], sums[2], None if slopes is None else sums[3]

    def measure(self, positions: Floats) -> Floats:
        self._pull()
        linear, gradients, bends, slopes = self._averages(positions)
        bends, middle = self._curvature.positive(bends, reflect=len(positions) == 1), positions.mean(axis=0)
        direct, found = middle[self._nodes.direct], []
        shifts = self._shifts(middle, replace(self._read(middle), linear=linear)) if len(direct) else []
        for group, gradient in enumerate(gradients):
            weights = self._curvature.summed(bends, self._nodes.group_of == group)
            weights, own = self._stand_in.over_linear(weights, slopes), [each[group] for each in shifts]
            level = gradient + weights @ linear - sum(map(np.multiply, direct, own))
            found.append(self._stand_in.weights(group, weights, [level, *own]))
        return np.concatenate(found)

    def is_concave(self, position: Floats) -> bool:
        self._pull()
        point, generator = self._read(position), np.random.default_rng(0)
        steps, centre = self._sized(point, self._steps)[1], self._visit(point)[0]
        around = (centre + distance * steps * generator.standard_normal(len(steps)) for distance in SURVEYED)
        for moved in chain(around, (share * centre for share in SHRUNK)):
            self._tape.position[: self._count] = moved
            self._evaluate()
            bends = self._bends(moved, steps)
            if self._curvature.has_negative(bends, steps, self._tape.outputs):
                return False
        return True
