"""Metropolis moves that redraw a discrete node from its prior together with its unobserved children.

An indicator and the slope or the count that it switches off pin one another, so that neither
can move alone. As the proposal is the prior, only the terms further down decide.
"""

import numpy as np

from services.bugs.graph.graph import NONE
from services.bugs.graph.walks import joined, labelled
from services.bugs.network.families import Family
from services.bugs.sampling.analysis.lanes import Batch, batches
from services.bugs.sampling.continuous.slicing import fixed_sums
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints, Routine, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.rng import exponential
from services.compiled.vectors import copy
from services.samplers.step import Step

MOST_VALUES, MOST_CHILDREN = 8, 64


class Redraw(Routine):
    context: Context
    density: Routine
    scores: Floats
    position: Floats
    proposals: Floats
    priors: Floats  # each unit's own log density at its proposal, which its parameters may make invalid
    rounds: int
    lanes: int
    width: int
    before: Floats

    def run(self) -> float:
        for first in range(0, self.rounds * self.lanes, self.lanes):
            call(self.density)
            copy(self.scores, self.before, self.lanes)
            for unit in range(first, first + self.lanes):
                _exchange(self, unit)
            call(self.density)
            for lane in range(self.lanes):
                gain = self.scores[lane] - self.before[lane]
                drawn = np.isfinite(self.priors[first + lane])
                if not (drawn and -exponential(self.context.rng) < gain < np.inf):
                    _exchange(self, first + lane)
        return 0.0


@compiled
def _exchange(self: Redraw, unit: int) -> None:
    for i in range(unit * self.width, (unit + 1) * self.width):
        self.position[i], self.proposals[i] = self.proposals[i], self.position[i]


def _units(posterior: Posterior, family: Family, single: Ints) -> list[Ints]:
    """Arrays with a row for each node that has children of its own: its coordinate, and then theirs."""
    graph, terms, network = posterior.graph, posterior.terms, posterior.network
    free = family.free[posterior.informative[family.nodes]]
    free = free[
        posterior.among(free[:, 0], single) & (graph.high[free] - graph.low[free] < MOST_VALUES)[:, 0]
    ]
    if not len(free):
        return []

    def owner_of_each_node(slots: Ints, labels: Ints) -> tuple[Ints, Ints]:
        found = labelled(graph, posterior.order, slots, labels)[terms.slots]
        least, most = (
            np.full(len(posterior.informative), len(free)),
            np.full(len(posterior.informative), NONE),
        )
        np.minimum.at(least, terms.nodes[found != NONE], found[found != NONE])
        np.maximum.at(most, terms.nodes, found)
        return least, most

    others = single[~posterior.among(single, family.variable.slots[family.variable.slots != NONE])]
    least, most = (
        each[network.nodes_of(others)] for each in owner_of_each_node(free[:, 0], np.arange(len(free)))
    )
    children, parents = others[least == most], most[least == most]
    slots, labels = joined([free, children]), joined([np.arange(len(free)), parents])
    # All units are drawn at once, so no unit's prior may depend on another.
    least, most = (each[network.nodes_of(slots)] for each in owner_of_each_node(slots, labels))
    entangled = np.bincount(labels, (least != labels) | (most != labels)) > 0
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    usable = ~entangled & (sizes > 1) & (sizes <= MOST_CHILDREN + 1)
    return [
        slots[order][((sizes == size) & usable)[labels[order]]].reshape(-1, size)
        for size in np.unique(sizes[usable])
    ]


def _switches(posterior: Posterior) -> list[Ints]:
    """Small discrete nodes with unobserved children in other variables, each in a row with those."""
    single = posterior.free_of(lambda family: not (family.distribution.rank or family.censored))
    single = single[posterior.among(single, posterior.free_of(lambda family: family.distribution.proper))]
    single = single[~posterior.among(single, joined(fixed_sums(posterior)))]
    discrete = [
        family for family in posterior.latent if family.distribution.discrete and not family.distribution.rank
    ]
    return [units for family in discrete for units in _units(posterior, family, single)]


def _sampler(posterior: Posterior, batch: Batch) -> Sampler:
    free, own = batch.units.reshape(-1), posterior.own_terms(batch.units)
    unit_of = np.zeros(len(posterior.informative), np.int64)
    unit_of[posterior.network.nodes_of(batch.units)] = np.arange(len(batch.units))[:, None]
    targets = joined([np.arange(len(free)), len(free) + unit_of[own.nodes]])
    weights = np.concatenate([np.ones(len(free)), own.weights])
    sums = Sums(len(free) + len(batch.units), targets, weights, joined([free, own.slots]))
    draws, names = Tape(posterior.graph, sums, redrawn=np.sort(free)), posterior.network.short_names(free)

    def step(context: Context) -> Step:
        tape, proposal = context.bound(batch.tape), context.bound(draws)
        routine = Redraw(
            context=context,
            density=tape.routine("evaluate"),
            scores=tape.outputs,
            position=tape.position,
            proposals=proposal.outputs,
            priors=proposal.outputs[len(free) :],
            rounds=len(batch.units) // batch.lanes,
            lanes=batch.lanes,
            width=batch.units.shape[1],
            before=unshared(batch.lanes),
        )
        sweep = in_turn(
            proposal.routine("pull", "evaluate"), tape.routine("pull"), routine, tape.routine("push")
        )
        return Step(sweep, "joint_redraw", names)

    return Sampler(free, step)


def switch_samplers(posterior: Posterior) -> list[Sampler]:
    samplers = []
    for units in _switches(posterior):
        below = posterior.terms[~np.isin(posterior.terms.nodes, posterior.network.nodes_of(units))]
        samplers += [_sampler(posterior, batch) for batch in batches(posterior, units, below)]
    return samplers
