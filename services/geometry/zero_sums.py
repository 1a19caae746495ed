"""Effects that sum to zero, as a field over a map does.

A model stores one coordinate fewer than there are effects, and any such basis spoils a sparse precision.
So the factor takes the effects themselves, and conditions on their sum (Rue and Held, 2005, section 2.3.3).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats, Frame, Ints, Routine, Saved, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.vectors import add_scaled, dot, fill
from services.geometry.cholesky import Factor, solve_forward
from services.geometry.transform import Transfer


@dataclass(frozen=True)
class ZeroSum:
    """Each coordinate contrasts two neighbouring stretches of the effects, so the basis is orthonormal."""

    coordinates: Ints
    effects: Ints
    splits: Ints
    """A row for each coordinate: where its two stretches start, and where the second ends."""

    def transfer(self, values: Floats, position: Floats, outward: int) -> Routine:
        """Between `coordinates` in the values and `effects` in the position."""
        first, second = np.diff(self.splits).T
        return Contrast(
            count=len(self.coordinates),
            coordinates=self.coordinates,
            effects=self.effects,
            splits=self.splits,
            weights=np.sqrt(np.column_stack([second / first, first / second]) / (first + second)[:, None]),
            values=values,
            position=position,
            sums=unshared(len(self.effects) + 1),
            outward=outward,
        )


def transfer(
    places: Ints, sums: Sequence[ZeroSum], values: Floats, position: Floats, outward: int
) -> Routine:
    """`places` in the values are negative for the effects of the sums."""
    plain = Transfer(count=len(places), places=places, values=values, position=position, outward=outward)
    return in_turn(plain, *(each.transfer(values, position, outward) for each in sums))


class Contrast(Routine):
    count: int
    coordinates: Ints
    effects: Ints
    splits: Ints
    weights: Floats
    values: Floats
    position: Floats
    sums: Floats
    outward: int

    def run(self) -> float:
        sums, running = self.sums, 0.0
        fill(sums, 0.0, self.count + 2)
        for i in range(self.count + 1 if self.outward else 0):
            sums[i + 1] = sums[i] + self.position[self.effects[i]]
        for k in range(self.count):
            start, middle, end = self.splits[3 * k], self.splits[3 * k + 1], self.splits[3 * k + 2]
            up, down, place = self.weights[2 * k], self.weights[2 * k + 1], self.coordinates[k]
            if self.outward:
                self.values[place] = up * (sums[middle] - sums[start]) - down * (sums[end] - sums[middle])
            else:
                sums[start] += up * self.values[place]
                sums[middle] -= (up + down) * self.values[place]
                sums[end] += down * self.values[place]
        for i in range(0 if self.outward else self.count + 1):
            running += sums[i]
            self.position[self.effects[i]] = running
        return 0.0


class Conditions(Frame):
    """The directions of z that would change a sum. Along them z is an idle standard normal."""

    count: int
    size: int
    starts: Ints
    members: Ints
    axes: Floats  # orthonormal, a row for each sum
    along: Floats  # what `project` last took away
    idle: Saved[Floats]  # z along the axes, which the effects do not tell


def conditions_of(sums: Sequence[Ints], size: int, axes: Floats) -> Conditions:
    along, idle = unshared((2, len(sums)))
    return Conditions(
        count=len(sums),
        size=size,
        starts=np.cumsum([0, *map(len, sums)]),
        members=np.concatenate([np.arange(0), *sums]),
        axes=axes,
        along=along,
        idle=idle,
    )


@compiled
def project(self: Conditions, vector: Floats, count: int) -> None:
    """Off the first `count` axes."""
    for k in range(count):
        axis = shifted(self.axes, k * self.size)
        self.along[k] = dot(axis, vector, self.size)
        add_scaled(axis, -self.along[k], vector, self.size)


@compiled
def add_idle(self: Conditions, sign: float, vector: Floats) -> None:
    for k in range(self.count):
        add_scaled(shifted(self.axes, k * self.size), sign * self.idle[k], vector, self.size)


@compiled
def find_axes(self: Conditions, factor: Factor) -> float:
    """Returns what the conditions add to the log Jacobian."""
    result = 0.0
    for k in range(self.count):
        axis = shifted(self.axes, k * self.size)
        fill(axis, 0.0, self.size)
        for at in range(self.starts[k], self.starts[k + 1]):
            axis[self.members[at]] = 1.0
        solve_forward(factor, axis)
        for _ in range(2):  # fields that can stand in for one another have nearly the same axis
            project(self, axis, k)
        length = math.sqrt(dot(axis, axis, self.size))
        for i in range(self.size):
            axis[i] /= length
        result -= math.log(length)
    return result
