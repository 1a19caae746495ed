"""The maximum of a target and the curvature there, by Newton's method.

Second derivatives are differences of gradients, taken along axes that are remade at each step to
be about one standard error long, so that neither units nor correlations matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from services.compiled.frames import Floats, Ints
from services.samplers.chunks import Pulse
from services.samplers.target import Target

DIFFERENCE = 0.01  # of an axis
MAX_STEPS = 200
PATIENCE = 3  # steps without gain, while the axes are still being put right
QUASI_NEWTON_FROM = 30  # dimensions
FAR = 40.0  # a move that takes a coordinate to its bound, to double precision
LEVEL = 1e-7  # a change in log density too small to matter


class NoMaximum(Exception):
    """The density is level, or keeps rising, in a direction that is mostly these coordinates."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(", ".join(names))


@dataclass(frozen=True)
class Mode:
    """`axes` axes' is the covariance of the `free` coordinates, and -`inverse`' `inverse` their Hessian."""

    position: Floats
    height: float
    free: Ints
    at_bound: Ints
    axes: Floats
    inverse: Floats


class _Search:
    """Moves the `free` coordinates of `position`."""

    def __init__(self, target: Target, position: Floats, free: Ints, pulse: Pulse) -> None:
        self.target, self.position, self.free, self.pulse = target, position, free, pulse
        self.bounded = (np.isfinite(target.lower) | np.isfinite(target.upper))[free]
        lengths = np.array([self._length(axis) for axis in np.eye(len(free))])
        self.axes, self.inverse = np.diag(lengths), np.diag(1 / lengths)

    def at(self, move: Floats | float) -> tuple[float, Floats]:
        self.pulse()
        self.target.position[:] = self.position
        self.target.position[self.free] += move
        height, gradient = self.target.density_and_gradient(), self.target.gradient[self.free]
        usable = height < math.inf and np.isfinite(gradient).all()
        return (height if usable else -math.inf), gradient

    def _length(self, axis: Floats) -> float:
        """About a conditional standard error, to start from."""
        length = max(1.0, 1e-8 * abs(float(self.position[self.free] @ axis)))
        for _ in range(30):
            bend = np.abs(self._bend(length * axis, DIFFERENCE).dot(axis)) * length
            if 0.01 < bend < 100 or (bend <= 0.01 and self.bounded @ axis):
                break
            length *= np.clip(bend**-0.5, 1e-4, 1e4) if np.isfinite(bend) else 1e-4
        return length

    def _bend(self, axis: Floats, share: float) -> Floats:
        """Minus the Hessian times `axis`. A bounded coordinate is nonlinear on the scale of 1."""
        share /= max(1.0, abs(axis[self.bounded]).max(initial=0))
        (low, behind), (high, ahead) = self.at(-share * axis), self.at(share * axis)
        return (behind - ahead) / (2 * share) if min(low, high) > -math.inf else np.full(len(axis), np.nan)

    def curvature(self, share: float) -> Floats:
        matrix = self.axes.T @ np.transpose([self._bend(axis, share) for axis in self.axes.T])
        return (matrix + matrix.T) / 2

    def rescale(self, curvature: Floats) -> Floats:
        """Make the curvature the identity, as far as it can be trusted; returns its eigenvalues."""
        if not np.isfinite(curvature).all():
            self.axes, self.inverse = self.axes / 10, self.inverse * 10
            return np.zeros(len(curvature))
        values, vectors = np.linalg.eigh(curvature)
        roots = np.sqrt(np.maximum(abs(values), 1e-4))
        self.axes, self.inverse = self.axes @ vectors / roots, roots[:, None] * vectors.T @ self.inverse
        return values

    def approach(self) -> None:
        """L-BFGS, whose steps are far cheaper than Newton's in many dimensions."""
        from scipy.optimize import minimize

        lengths = np.diag(self.axes)

        def depth(scaled: Floats) -> tuple[float, Floats]:
            height, gradient = self.at(lengths * scaled)
            return (-height, -lengths * gradient) if height > -math.inf else (1e300, np.zeros(len(scaled)))

        self.position[self.free] += (
            lengths * minimize(depth, np.zeros(len(lengths)), jac=True, method="L-BFGS-B").x
        )

    def _step(self) -> bool:
        """One Newton step, shortened until it gains. False if there was nothing left to gain."""
        height, gradient = self.at(0.0)
        slope = self.axes.T @ gradient
        step = self.axes @ slope
        step /= max(1.0, abs(step[self.bounded]).max(initial=0) / 5)
        for _ in range(60):
            # The last steps gain less than rounding, so they are judged by the gradient.
            reached, remaining = self.at(step)
            flatter = np.linalg.norm(self.axes.T @ remaining) < 0.9 * np.linalg.norm(slope)
            if reached > height or (flatter and reached > height - LEVEL - 1e-14 * abs(height)):
                self.position[self.free] += step
                return bool(slope @ slope > 1e-16)
            step /= 2
        return False

    def climb(self) -> None:
        if many := len(self.free) >= QUASI_NEWTON_FROM:
            self.approach()
        idle = 0
        for _ in range(MAX_STEPS // 5 if many else MAX_STEPS):
            trusted = abs(self.rescale(self.curvature(DIFFERENCE)) - 1).max() < 0.5
            idle = 0 if self._step() else idle + 1
            if idle >= (1 if trusted else PATIENCE):
                return

    def at_bounds(self) -> Floats:
        """For each free coordinate, the way to a bound at which the density is no lower; else 0."""
        height, ways = self.at(0.0)[0], np.zeros(len(self.free))
        for i in np.flatnonzero(self.bounded):
            move = FAR * (np.arange(len(ways)) == i)
            down, up = (self.at(sign * move)[0] - height for sign in (-1, 1))
            if max(down, up) > -LEVEL:
                ways[i] = -1 if down >= up else 1
                two_bounds = np.isfinite(self.target.upper - self.target.lower)[self.free[i]]
                level = min(down, up) > -LEVEL and abs(self.position[self.free[i]]) < FAR
                if level or max(down, up) > 1e-3 or (ways[i] > 0 and not two_bounds):
                    raise NoMaximum([self.target.names[self.free[i]]])
        return ways

    def settle(self) -> None:
        """Leave `axes` exact, or raise if this is no strict maximum."""
        first = np.linalg.norm(self.inverse, axis=0)
        for _ in range(6):
            fine = self.curvature(DIFFERENCE)
            if abs(fine - np.eye(len(fine))).max() < 0.1:
                error = self.curvature(2 * DIFFERENCE) - fine
                values = self.rescale(fine - error / 3)  # Richardson's extrapolation
                if (
                    values.min() > 0.5
                    and abs(error).max() < 0.05
                    and abs(self.axes.T @ self.at(0.0)[1]).max() < 0.01
                ):
                    return
                break
            self.rescale(fine)
        slack = np.nan_to_num(np.linalg.norm(self.axes, axis=1) * first, nan=np.inf)
        worst = np.flatnonzero(slack >= slack.max() / 10)[:5]
        raise NoMaximum([self.target.names[i] for i in self.free[worst]])


def find_mode(target: Target, pulse: Pulse, free: Ints | None = None) -> Mode:
    """Climb from the chain's values, which are left at the mode."""
    target.pull()
    position, wanted = target.position.copy(), np.arange(target.dimension) if free is None else free
    free, axes, inverse = wanted, np.empty((0, 0)), np.empty((0, 0))
    with np.errstate(all="ignore"):
        try:
            while len(free):
                search = _Search(target, position, free, pulse)
                search.climb()
                ways = search.at_bounds()
                if not ways.any():
                    search.settle()
                    axes, inverse = search.axes, search.inverse
                    break
                position[free] += FAR * ways
                free = free[ways == 0]
        finally:
            target.position[:] = position
            height = target.density()
            target.push()
    return Mode(position, height, free, np.setdiff1d(wanted, free), axes, inverse)
