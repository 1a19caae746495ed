"""What summing out some nodes leaves: new terms for old, and a way to draw the nodes back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from services.bugs.network.terms import LIKELIHOOD, Terms
from services.bugs.sampling.sampler import Context
from services.compiled.frames import Floats, Ints, Routine


@dataclass(frozen=True)
class Stage:
    free: Ints
    terms: Terms
    """In place of all the terms that change with `free`."""
    draw: Callable[[Context], Routine]
    """Sets the nodes from their exact conditional, given all that was not summed out before them."""
    hard: bool = True
    """Whether the nodes mix badly one at a time, as chains and counts do."""


def summed_terms(slots: Ints, weights: Floats, nodes: Ints) -> Terms:
    """A sum over hidden nodes is a likelihood, their own distribution included."""
    return Terms(slots, weights, nodes, np.full(len(slots), LIKELIHOOD, np.int8))[weights != 0]
