"""A target seen in other coordinates, for samplers that need no gradient."""

import math
from dataclasses import replace

import numpy as np

from services.compiled.frames import Floats, Frame, Routine, in_turn, unshared
from services.compiled.lowering import call
from services.samplers.target import Target
from services.samplers.transforms import constrained, unconstrained

# log(alpha) and log(alpha / beta) from log(alpha) and log(beta). It is its own inverse.
ORTHOGONAL = np.array([[1.0, 0.0], [1.0, -1.0]])


class View(Frame):
    """Both sets of coordinates, now and as pulled: converting an unmoved one back could alter it."""

    size: int
    orthogonal: int
    lower: Floats
    upper: Floats
    inner: Floats
    outer: Floats
    pulled_inner: Floats
    pulled_outer: Floats


class Outward(Routine):
    both: View

    def run(self) -> float:
        view = self.both
        for i in range(view.size):
            if view.orthogonal:
                view.outer[i] = view.inner[0] - i * view.inner[1]
            else:
                view.outer[i] = constrained(view.inner[i], view.lower[i], view.upper[i])
            view.pulled_inner[i], view.pulled_outer[i] = view.inner[i], view.outer[i]
        return 0.0


class Inward(Routine):
    """Sets the inner coordinates and runs `then`. Outside the bounds the density is zero."""

    both: View
    then: Routine

    def run(self) -> float:
        view, moved = self.both, False
        for i in range(view.size):
            moved |= view.outer[i] != view.pulled_outer[i]
        for i in range(view.size):
            if not moved:
                view.inner[i] = view.pulled_inner[i]
            elif view.orthogonal:
                view.inner[i] = view.outer[0] - i * view.outer[1]
            elif view.lower[i] < view.outer[i] < view.upper[i]:
                view.inner[i] = unconstrained(view.outer[i], view.lower[i], view.upper[i])
            else:
                return -math.inf
        return call(self.then)


def _viewed(target: Target, orthogonal: bool) -> Target:
    outer, pulled_inner, pulled_outer = unshared((3, target.dimension))
    view = View(
        size=target.dimension,
        orthogonal=orthogonal,
        lower=target.lower,
        upper=target.upper,
        inner=target.position,
        outer=outer,
        pulled_inner=pulled_inner,
        pulled_outer=pulled_outer,
    )
    unbounded = np.full(target.dimension, np.inf)
    return replace(
        target,
        lower=-unbounded,
        upper=unbounded,
        position=outer,
        gradient=np.empty(0),
        density=Inward(both=view, then=target.density),
        density_and_gradient=Routine(),
        pull=in_turn(target.pull, Outward(both=view)),
        push=Inward(both=view, then=target.push),
    )


def natural_space(target_without_jacobian: Target) -> Target:
    """The parameters themselves. A value outside its bounds is rejected, not drawn again."""
    return _viewed(target_without_jacobian, False)


def orthogonal_space(target: Target) -> Target:
    """log(alpha) and log(alpha / beta) for a shape and rate. The map is linear, so the Jacobian stands."""
    return _viewed(target, True)
