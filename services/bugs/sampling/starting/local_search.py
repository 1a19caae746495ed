"""A local search for values at which the data are possible, for what propagation leaves: sums and orders.

Each round proposes new values for independent nodes above the terms that are not finite, and keeps
those that do no harm. A term that stays broken weighs more and more, until its parents give way.
"""

import numpy as np

from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import NOTHING, independent_units, joined, marked, owners
from services.bugs.operations.arithmetic import SUPPORTED, VALID
from services.bugs.sampling.continuous.slicing import fixed_sums
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints

# Rounds without a new low in the cost: more for a small model, whose rounds are cheap.
PATIENCE, MOST_PATIENCE, PATIENCE_IN_SLOTS = 300, 2000, 1_000_000


class LocalSearch:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior, graph = posterior, posterior.graph
        self.slots = np.unique(posterior.terms.slots)
        # A requirement says how far it is from being met, which gives the search a slope to follow.
        self.graded = graph.made_by(self.slots, SUPPORTED, VALID)
        slacks = graph.rows(self.slots[self.graded], 1)[:, 0]
        self.tape = Tape(graph, Sums.of_each(np.concatenate([self.slots, slacks])))
        logarithmic = posterior.free_of(lambda family: family.coordinates and family.coordinates.statistics)
        self.transformed = marked(graph, logarithmic)
        # Where the density moves in jumps there is no slope to follow, so a level move is worth making.
        self.wanders = graph.whole[: graph.size] | marked(graph, posterior.rough)
        self.wanders[posterior.parents(slacks)] = graph.whole[posterior.parents(slacks)]
        self.sums = list(fixed_sums(posterior))

    def _faults(self, outputs: Floats) -> tuple[Floats, float]:
        """How badly each term is broken, and the largest distance to go."""
        faults = np.where(np.isfinite(outputs[: len(self.slots)]), 0.0, 10.0)
        deficits = np.nan_to_num(np.maximum(-outputs[len(self.slots) :], 0), nan=1e9, posinf=1e9)
        faults[self.graded] += np.log1p(deficits)
        return faults, float(deficits.max(initial=0))

    def _units(self, broken: Mask, fixed: Ints, generator: np.random.Generator) -> Ints:
        """Rows of a coordinate and its partner in a fixed sum (or itself), all of one family."""
        posterior = self.posterior
        free = posterior.parents(self.slots[broken])
        free = free[~posterior.among(free, fixed)]
        if not len(free):
            return NOTHING
        families = posterior.network.families_of(free)
        free = generator.permutation(free[families == generator.choice(np.unique(families))])
        partners = np.arange(posterior.graph.size)
        for rows in self.sums:
            partners[rows] = np.roll(rows, generator.integers(1, max(rows.shape[1], 2)), axis=1)
        summed = posterior.among(free, joined(self.sums))
        units = np.stack([free, partners[free]], axis=1)
        units = units[~posterior.among(units[:, 1], fixed) & ~(summed & (units[:, 0] == units[:, 1]))]
        first_use = np.full(posterior.graph.size, len(units))
        np.minimum.at(first_use, units, np.arange(len(units))[:, None])
        units = units[(first_use[units] == np.arange(len(units))[:, None]).all(axis=1)]
        return units[independent_units(posterior.graph, posterior.order, units)]

    def _proposed(self, free: Ints, state: Floats, distance: float, generator: np.random.Generator) -> Floats:
        graph, count = self.posterior.graph, len(free)
        values = state[graph.place[free]]
        whole, low, high = graph.whole[free], graph.low[free], graph.high[free]
        furthest = np.where(self.transformed[free], 0.5, np.log10(3 + distance) + 0.5)
        reach = 10 ** generator.uniform(np.where(whole, -0.5, -3), furthest)
        steps = generator.choice([-1, 1], count) * np.where(whole, np.ceil(reach), reach)
        shrunk = ~whole & (generator.random(count) < 0.2)
        proposed = np.where(shrunk, values * generator.random(count) ** 4, values + steps)
        # Just beside a sibling is where an order constraint is met.
        siblings = self.posterior.network.families[self.posterior.network.families_of(free[:1])[0]].free
        beside = state[graph.place[generator.choice(siblings.reshape(-1), count)]] + generator.normal(
            0, 0.01, count
        )
        proposed = np.where(~whole & self.wanders[free] & (generator.random(count) < 0.7), beside, proposed)
        anywhere = np.floor(low + generator.random(count) * (high - low + 1))
        return np.clip(np.where(whole & (high - low < 20), anywhere, proposed), low, high)

    def __call__(self, context: Context, fixed: Ints, generator: np.random.Generator) -> Ints:
        """Mend the chain's values, leaving `fixed` alone. Returns the slots of terms still broken."""
        graph, values, tape = self.posterior.graph, context.values, context.bound(self.tape)
        evaluate = tape.routine("pull", "evaluate")
        evaluate()
        (faults, distance), weights = self._faults(tape.outputs), np.ones(len(self.slots))
        lowest, waited = np.inf, 0
        patience = np.clip(PATIENCE_IN_SLOTS // len(self.posterior.order), PATIENCE, MOST_PATIENCE)
        while faults.any() and waited < patience:
            lowest, waited = (faults.sum(), 0) if faults.sum() < lowest - 0.01 else (lowest, waited + 1)
            units = self._units(faults > 0, fixed, generator)
            if not len(units):
                continue
            places = graph.place[units]
            before = values[places]
            proposed = self._proposed(units[:, 0], values, distance, generator)
            values[places[:, 1]] -= proposed - before[:, 0]
            values[places[:, 0]] = proposed
            evaluate()
            lanes = owners(graph, self.posterior.order, units)[self.slots]
            changes = weights * (self._faults(tape.outputs)[0] - faults)
            harm = np.bincount(lanes[lanes >= 0], changes[lanes >= 0], len(units))
            undone = (harm > 0) | ((harm == 0) & ~self.wanders[units[:, 0]])
            values[places[undone]] = before[undone]
            evaluate()
            faults, distance = self._faults(tape.outputs)
            weights += faults > 0
        return self.slots[faults > 0]
