"""Mends starting values at which the data are impossible, by the surest means first."""

from functools import cached_property

import numpy as np

from services.bugs.graph.walks import joined
from services.bugs.operations.arithmetic import SUPPORTED, VALID
from services.bugs.sampling.continuous.blocks import movable
from services.bugs.sampling.discrete.gates import scalar_discrete
from services.bugs.sampling.marginal.marginal import Marginal
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.bugs.sampling.starting.local_search import LocalSearch
from services.bugs.sampling.starting.propagation import Propagation
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Ints


class Repair:
    def __init__(self, posterior: Posterior, marginal: Marginal) -> None:
        self._posterior, self._marginal, self._slots = posterior, marginal, np.unique(posterior.terms.slots)
        self._terms = Tape(posterior.graph, Sums.of_each(self._slots))
        self._propagations: dict[bytes, Propagation] = {}

    @cached_property
    def _search(self) -> LocalSearch:
        return LocalSearch(self._posterior)

    def _propagate(self, context: Context, free: Ints, fixed: Ints) -> None:
        free = free[~self._posterior.among(free, fixed)]
        if len(free):
            if free.tobytes() not in self._propagations:
                self._propagations = {free.tobytes(): Propagation(self._posterior, free)}
            self._propagations[free.tobytes()](context.values)

    def _constrained(self, broken: Ints) -> Ints:
        """Continuous coordinates that can make these terms impossible."""
        posterior, graph = self._posterior, self._posterior.graph
        limited = posterior.parents(broken[graph.made_by(broken, SUPPORTED, VALID)])
        free = posterior.parents(broken)
        return free[
            posterior.among(free, joined([limited, posterior.rough]))
            & posterior.among(free, movable(posterior))
        ]

    def __call__(self, context: Context, fixed: Ints, generator: np.random.Generator) -> Ints:
        """Mend the chain's values, leaving `fixed` alone. Returns the slots of terms still broken."""
        posterior, tape = self._posterior, context.bound(self._terms)
        evaluate, places = tape.routine("pull", "evaluate"), posterior.graph.place[fixed]

        def broken() -> Ints:
            evaluate()
            return self._slots[~np.isfinite(tape.outputs)]

        if self._marginal.stages:  # their exact conditional knows every constraint on them
            given = context.values[places]
            self._marginal.draw_back(context)()
            context.values[places], context.failures[:] = given, 0
        discrete = posterior.free_of(lambda each: each.distribution.discrete and not each.distribution.rank)
        if len(broken()) and len(discrete) > len(scalar_discrete(posterior)):
            # With the parts of observed sums. A failure is undone, since later moves need those sums whole.
            before = context.values.copy()
            self._propagate(context, discrete, fixed)
            if len(broken()):
                context.values[:] = before
        if len(broken()):
            self._propagate(context, scalar_discrete(posterior), fixed)
        if len(loose := self._constrained(broken())):
            self._propagate(context, joined([scalar_discrete(posterior), loose]), fixed)
        return self._search(context, fixed, generator) if len(broken()) else broken()
