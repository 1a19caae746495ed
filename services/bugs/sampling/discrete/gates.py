"""Gates: discrete nodes that multiply, select or scale continuous unknowns of their own.

Given those unknowns a gate's conditional may leave no doubt, however even its odds are without them.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import NOTHING, ancestors, dependents, joined
from services.bugs.network.families import Family
from services.bugs.sampling.analysis.lanes import batches
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY, movable
from services.bugs.sampling.continuous.slicing import fixed_sums
from services.bugs.sampling.marginal.thresholds import FEWEST_VALUES
from services.bugs.sampling.posterior import Posterior
from services.compiled.frames import Floats, Ints
from services.compiled.rng import Rng, seeded

MOST_GATES = 512  # of one variable, to be flipped
SHARP_SHRINKING = 4.0  # the log of a ratio of volumes


def _unused_rng() -> Rng:
    return seeded(np.random.SeedSequence(0))


def scalar_discrete(posterior: Posterior) -> Ints:
    """Those that no observed sum ties to others."""
    free = posterior.free_of(lambda family: family.distribution.discrete and not family.distribution.rank)
    return free[~posterior.among(free, joined(fixed_sums(posterior)))]


def _arguments(family: Family) -> list[Ints]:
    """The slots of each unknown parameter or bound, with a row for each node."""
    values = [each for each in (*family.parameters, family.lower, family.upper) if each]
    return [
        np.broadcast_to(each.slots.reshape(each.shape[0], -1), (len(family), each.slots[0].size))
        for each in values
        if each.numbers is None
    ]


def scale_switches(posterior: Posterior) -> Ints:
    """Nodes behind more than the location of a continuous unknown. They too are spikes if summed out."""
    scales = (
        value.slots
        for family in posterior.latent
        if not family.distribution.discrete and posterior.informative[family.nodes].any()
        for value in (
            *family.parameters[
                family.distribution.gaussian or bool(family.distribution.location_and_precision) :
            ],
            family.lower,
            family.upper,
        )
        if value and value.numbers is None
    )
    return posterior.parents(joined(scales))


def ordinary_values(posterior: Posterior, values: Floats) -> Floats:
    """The same discrete values, beside continuous ones that neither overflow nor cancel."""
    places, values = posterior.graph.place[movable(posterior)], values.copy()
    values[places] = np.random.default_rng(0).uniform(0.1, 0.3, len(places))
    return values


def possible_values(posterior: Posterior, nodes: Ints, states: list[Floats]) -> Mask:
    """Node by value, from its lowest: whether the density is positive in any of these states."""
    graph, row_of = posterior.graph, dict(zip(nodes.tolist(), range(len(nodes)), strict=True))
    found = np.zeros((len(nodes), int(graph.sizes(nodes).max())), np.bool_)
    for batch in batches(posterior, nodes[:, None], posterior.terms):
        own = batch.units[:, 0]
        rows = np.array([row_of[each] for each in own.tolist()])
        for state in states:
            tape = batch.tape.bind(state, _unused_rng())
            pull, evaluate = tape.routine("pull"), tape.routine("evaluate")
            for lanes in np.arange(len(own)).reshape(-1, batch.lanes):
                pull()
                for choice in range(found.shape[1]):
                    tape.position[lanes] = np.minimum(graph.low[own[lanes]] + choice, graph.high[own[lanes]])
                    evaluate()
                    found[rows[lanes], choice] |= np.isfinite(tape.outputs)
    return found & (np.arange(found.shape[1]) < graph.sizes(nodes)[:, None])


class Influence:
    """Which unknowns a discrete node meets in the parameters of other nodes."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @cached_property
    def _arguments(self) -> list[tuple[Family, list[Ints]]]:
        used = self._posterior.informative | self._posterior.absorbed
        used[joined(each.family.nodes[each.rows] for each in self._posterior.censored)] = True
        return [
            (family, [each[used[family.nodes]] for each in _arguments(family)])
            for family in self._posterior.network.families
            if used[family.nodes].any()
        ]

    @cached_property
    def _order(self) -> Ints:
        return ancestors(self._posterior.graph, joined(joined(each) for _, each in self._arguments))

    def _changing(self, nodes: Ints) -> Mask:
        return dependents(self._posterior.graph, self._order, nodes)

    def children(self, nodes: Ints) -> list[Family]:
        """The unobserved families that have any of these behind a parameter."""
        changing = self._changing(nodes)
        return [
            family
            for family, arguments in self._arguments
            if family.free.size and any(changing[each].any() for each in arguments)
        ]

    def _reach(self, node: Ints) -> tuple[Ints, Ints]:
        """The coordinates that it meets; and its own, which share a parameter and are read nowhere else."""
        changing, mixed, met, elsewhere = self._changing(node), [], [], []
        for _, arguments in self._arguments:
            touched = np.any([changing[each].any(axis=1) for each in arguments], axis=0)
            mixed += [each[changing[each]] for each in arguments]
            met += [each[touched] for each in arguments]
            elsewhere += [each[~touched] for each in arguments]
        near, shared, others = (self._posterior.parents(joined(each)) for each in (met, mixed, elsewhere))
        return near, shared[~self._posterior.among(shared, others)]

    def _has_own_block(self, node: Ints, is_one_of_few: bool) -> bool:
        met, owned = (np.count_nonzero(~self._posterior.graph.whole[each]) for each in self._reach(node))
        return bool(owned or (is_one_of_few and met > SMALL_FAMILY))

    def discrete_block(self, node: Ints) -> Ints:
        """The discrete coordinates that are its own, or in a family below it."""
        found = np.union1d(self._reach(node)[1], joined(each.free for each in self._wholly_below(node)))
        return found[self._posterior.graph.whole[found]]

    def _wholly_below(self, node: Ints) -> Iterator[Family]:
        changing = self._changing(node)
        for family, arguments in self._arguments:
            if any(changing[each].any(axis=1).all() for each in arguments):
                yield family

    def governs(self, nodes: Ints) -> bool:
        """Whether the nodes of a variable are gates. A few of them speak for all."""
        if len(nodes) <= SMALL_FAMILY:
            return any(not each.distribution.discrete for each in self.children(nodes)) or any(
                self._has_own_block(each, True) for each in nodes[:, None]
            )
        return bool(self._posterior.among(nodes, scale_switches(self._posterior)).any()) or any(
            self._has_own_block(each, False) for each in nodes[[0, len(nodes) // 2, -1], None]
        )


def by_variable(posterior: Posterior, most_values: int) -> list[Ints]:
    """The discrete nodes that have a choice among so many values."""
    free, parts = scalar_discrete(posterior), dict[str, list[Ints]]()
    free = free[(posterior.graph.sizes(free) > 1) & (posterior.graph.sizes(free) <= most_values)]
    for family in posterior.latent if len(free) else ():
        if len(own := family.free[posterior.among(family.free, free)]):
            parts.setdefault(family.variable.name, []).append(own)
    return [joined(each) for each in parts.values()]


def _are_hidden_states(posterior: Posterior, influence: Influence, nodes: Ints) -> bool:
    """Whether they lie above other discrete nodes, or the data force some. Such states are better summed."""
    if any(family.distribution.discrete for family in influence.children(nodes)):
        return True
    graph, values = posterior.graph, np.ones(posterior.graph.state_size)
    values[graph.place[nodes]] = graph.high[nodes]
    counts = possible_values(posterior, nodes, [ordinary_values(posterior, values)]).sum(axis=1)
    return bool((counts == 1).any())


def _flipped_variables(posterior: Posterior) -> Iterator[Ints]:
    influence = Influence(posterior)
    for nodes in by_variable(posterior, FEWEST_VALUES - 1) if len(movable(posterior)) else ():
        if len(nodes) > MOST_GATES or not influence.governs(nodes):
            continue
        if len(nodes) <= SMALL_FAMILY or not _are_hidden_states(posterior, influence, nodes):
            yield nodes


def flipped_gates(posterior: Posterior) -> Ints:
    return joined(_flipped_variables(posterior))


def _is_sharp(posterior: Posterior, gate: Ints, values: Floats) -> bool:
    """Whether it meets many coordinates, or its values differ greatly in the volume that they leave a few."""
    graph, met = posterior.graph, posterior.parents(posterior.terms_with(gate).slots)
    if len(met := met[posterior.among(met, movable(posterior))]) > SMALL_FAMILY:
        return True
    values, log_widths = values.copy(), []
    tape = posterior.density(posterior.terms_with(met), met, gradient=True).bind(values, _unused_rng())
    pull, differentiate = tape.routine("pull"), tape.routine("evaluate", "differentiate")
    for value in np.arange(graph.low[gate[0]], graph.high[gate[0]] + 1):
        values[graph.place[gate]], slopes = value, []
        for nudge in 1e-3 * np.eye(len(met) + 1, len(met)):
            pull()
            tape.position += nudge
            slopes.append(tape.gradient.copy() if np.isfinite(differentiate()) else np.full(len(met), np.nan))
        log_widths.append(-np.log(abs(np.diagonal(slopes) - slopes[-1])) / 2)
    return bool(np.nansum(np.fmax.reduce(log_widths) - np.fmin.reduce(log_widths)) > SHARP_SHRINKING)


def sharp_gates(posterior: Posterior) -> Ints:
    """Summed out, they would leave a spike beside a slab, which no one step size can explore."""
    graph, found = posterior.graph, [NOTHING]
    for nodes in _flipped_variables(posterior):
        values = ordinary_values(posterior, np.ones(graph.state_size))
        values[graph.place[nodes]] = graph.low[nodes]  # so that no other gate hides one's effect
        if any(_is_sharp(posterior, each, values) for each in nodes[:SMALL_FAMILY, None]):
            found.append(nodes)
    return joined(found)
