"""What a general sampler knows of a model."""

from dataclasses import dataclass, field

import numpy as np

from services.compiled.frames import Floats, Ints, Routine


@dataclass(frozen=True)
class Target:
    """A compiled log density over one chain's continuous parameters, given its discrete ones.

    Coordinates are unconstrained. With bounds `lower` and `upper`, a coordinate u stands for u,
    lower + exp(u), upper - exp(u), or lower + (upper - lower) logistic(u).

    A sampler calls `pull`, evaluates the density at as many positions as it likes, leaves its
    choice in `position` and calls `push`. Until then the chain's own values are undefined.
    """

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    position: Floats
    gradient: Floats
    density: Routine
    """Returns the log density at `position`. Samplers treat NaN and +inf as they do -inf."""
    density_and_gradient: Routine
    """The same, and fills `gradient`."""
    pull: Routine
    """Sets `position` from the chain's values."""
    push: Routine
    """Sets the chain's values from `position`."""
    elementwise: bool = True
    """False where coordinates are not parameters one for one, as in a simplex or a covariance."""
    exclusive: bool = False
    """True if nothing else in the sweep alters the density, so a sampler may keep its last value."""
    walled: bool = False
    """True if some positions are impossible, so that reaching one is a rejection and no divergence."""
    rough: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The coordinates in which the density jumps, so that its gradient misleads."""
    work: float = 0.0
    """What a gradient costs in about nanoseconds, counted and not timed; 0 if that is unknown."""

    @property
    def dimension(self) -> int:
        return len(self.position)
