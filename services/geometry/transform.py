"""The one interface of a change of coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from services.compiled.frames import Floats, Ints, Routine, in_turn
from services.samplers.target import Target


@dataclass(frozen=True)
class Transform:
    """From the `position` that a sampler moves to that of an inner target.

    Whatever it learns, it stays one to one and its Jacobian is counted, so the posterior is the same.
    """

    position: Floats
    gradient: Floats
    forward: Routine
    """Sets the inner position, and returns the log Jacobian."""
    inverse: Routine
    """Sets `position` from the inner one, once that has been pulled."""
    pull_back: Routine
    """Sets `gradient` from the inner one, with the log Jacobian's."""
    learn: Sequence[Routine] = ()
    """To be run before each sweep. They act in burn-in only."""


def through(target: Target, transform: Transform) -> Target:
    return replace(
        target,
        position=transform.position,
        gradient=transform.gradient,
        density=in_turn(transform.forward, target.density),
        density_and_gradient=in_turn(transform.forward, target.density_and_gradient, transform.pull_back),
        pull=in_turn(target.pull, transform.inverse),
        push=in_turn(transform.forward, target.push),
        exclusive=target.exclusive and not transform.learn,
    )


class Transfer(Routine):
    """Between some places in an array of values and a position. A negative place is passed over."""

    count: int
    places: Ints
    values: Floats
    position: Floats
    outward: int

    def run(self) -> float:
        for i in range(self.count):
            if self.places[i] < 0:
                continue
            if self.outward:
                self.values[self.places[i]] = self.position[i]
            else:
                self.position[i] = self.values[self.places[i]]
        return 0.0
