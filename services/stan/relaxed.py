"""A program whose sum-to-zero vectors are declared plain, so that its gradient shows their sparsity.

Where they do sum to zero, its density is the program's own.
"""

from dataclasses import replace

import numpy as np

from services.compiled.frames import Floats, Ints, unshared
from services.geometry.zero_sums import ZeroSum, transfer
from services.samplers.target import Target
from services.stan.data import Data
from services.stan.library import Program, translate
from services.stan.parameters import Parameters
from services.stan.routines import density_of, gradient_of

SUMMING = "sum_to_zero_vector"


def _helmert(coordinates: Ints, effects: Ints) -> ZeroSum:
    """Stan's basis, in which each element is contrasted with all before it."""
    middles = 1 + np.arange(len(coordinates))
    return ZeroSum(coordinates, effects, np.column_stack([0 * middles, middles, middles + 1]))


class Relaxed:
    def __init__(self, program: Program, parameters: Parameters, data: Data, seed: int) -> None:
        self.parameters, self.zero_sums = parameters, list[ZeroSum]()
        self.places: dict[str, Ints] = {}
        """Of each variable, among the relaxed coordinates."""
        sources, start = [np.arange(0)], 0
        for name, variable in parameters.variables.items():
            own = np.arange(program.dimension)[parameters.spans[name]]
            if variable.declaration.type == SUMMING:
                effects = start + np.arange(variable.size).reshape(-1, variable.shape[-1])
                self.zero_sums += map(_helmert, own.reshape(len(effects), effects.shape[1] - 1), effects)
                own = np.full(variable.size, -1)
            self.places[name] = np.arange(start, start := start + len(own))
            sources.append(own)
        self.sources = np.concatenate(sources)
        """For each relaxed coordinate, the program's own; -1 for an element of a sum."""
        if self.zero_sums:
            program = Program(translate(data.source.retyped(SUMMING, "vector")), data.document(), seed)
        self._program = program

    def target(self, plain: Target, values: Floats) -> Target:
        """`plain` is the target of the chain whose coordinates are `values`."""
        if not self.zero_sums:
            return plain
        position, gradient = unshared((2, len(self.sources)))
        return replace(
            plain,
            lower=np.append(plain.lower, -np.inf)[self.sources],
            upper=np.append(plain.upper, np.inf)[self.sources],
            position=position,
            gradient=gradient,
            density=density_of(self._program, position),
            density_and_gradient=gradient_of(self._program, position, gradient),
            pull=transfer(self.sources, self.zero_sums, values, position, outward=0),
            push=transfer(self.sources, self.zero_sums, values, position, outward=1),
        )
