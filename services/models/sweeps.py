"""What a model offers its warm-up: sweeps that `auto` might use, and the structure of each."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from services.compiled.frames import Floats, Ints
from services.geometry.sparse_factor import SparseFactor
from services.samplers.step import Step

Sweep = Mapping[str, Any]
"""Names one of a model's sweeps, in plain data. The warm-up may add a `max_depth` for NUTS."""
OnFactors = Callable[[Sequence[SparseFactor]], Step]
"""Makes the step that moves effects and their hyperparameters."""


@dataclass(frozen=True)
class Factors:
    """One chain's sparse factors."""

    blocks: Sequence[SparseFactor]
    is_whole: bool
    """They move all that is unknown, and at one temperature."""
    may_be_heavy: bool
    """Some effects may have heavy tails."""
    is_probed: bool = False
    """Their curvature comes from differences of gradients, which makes a fit dear."""
    improper: Sequence[Mapping[int, int]] = ()
    """For each block, the hyperparameters with improper priors, and their places in the marginal target."""


@dataclass(frozen=True)
class Run:
    """What a pilot run of an entrant showed."""

    draws: Floats
    """Of the watched coordinates, by sweep."""
    lengths: Floats
    """For each of those, the sweeps that an effective draw takes."""
    work: float
    """Of one sweep."""


@dataclass(frozen=True, eq=False)
class Entrant:
    """A sweep, with what an effective draw may cost by it, in about nanoseconds."""

    sweep: Sweep = field(default_factory=dict)
    least: float = 0.0
    most: float = math.inf
    watched: Ints = field(default_factory=lambda: np.arange(0))
    """For `ModelState.watch`."""
    judge: Callable[[Run], float] = lambda run: float(run.lengths.max(initial=1))
    """The sweeps that an effective draw took."""
    successors: Callable[[Run], Iterable["Entrant"]] | None = None
    """Sweeps that can be made only from a run of this one."""
    is_scout: bool = False
    """It is run for its successors alone, and cannot win."""
