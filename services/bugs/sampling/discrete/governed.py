"""The continuous unknowns that gates bear on: normal effects behind a sparse factor, and the rest."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from schemas.errors import LimitExceeded
from services.bugs.graph.graph import Mask
from services.bugs.graph.walks import NOTHING, joined
from services.bugs.network.families import Family
from services.bugs.network.terms import Terms
from services.bugs.sampling.analysis.precision import numbered
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY, movable
from services.bugs.sampling.continuous.slicing import slice_samplers
from services.bugs.sampling.exact.forward import redrawing
from services.bugs.sampling.latent.blocks import ALWAYS_CHEAP, GIVE_UP_ABOVE
from services.bugs.sampling.latent.levels import Block
from services.bugs.sampling.latent.roles import effects_among, written_slots
from services.bugs.sampling.latent.structure import Structure
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints
from services.geometry.hierarchy import Unsuited
from services.geometry.sparse_factor import SparseFactor
from services.samplers.target import Target


def _connected(posterior: Posterior, gates: Ints) -> Ints:
    smooth, found = movable(posterior), NOTHING
    smooth = smooth[~posterior.among(smooth, posterior.rough)]
    while True:
        met = posterior.parents(posterior.terms_with(joined([gates, found])).slots)
        before, found = len(found), smooth[posterior.among(smooth, met)]
        if len(found) in (before, len(smooth)):
            return found


def _normal_effects(posterior: Posterior, smooth: Ints, written: Ints) -> Ints:
    """None lies above a coordinate of the rest, since those may be drawn from their priors beforehand."""
    normal = posterior.free_of(lambda family: family.distribution.gaussian or not family.distribution.proper)
    effects = effects_among(posterior, smooth, written)
    effects = effects[posterior.among(effects, normal)]
    while True:
        above = posterior.parents(posterior.own_terms(smooth[~posterior.among(smooth, effects)]).slots)
        if not (is_above := posterior.among(effects, above)).any():
            return effects
        effects = effects[~is_above]


def _block(posterior: Posterior, smooth: Ints) -> tuple[Block | None, Ints]:
    """A sparse factor if one serves, and the coordinates that it leaves."""
    written = written_slots(posterior)
    if len(effects := _normal_effects(posterior, smooth, written)):
        with suppress(Unsuited, LimitExceeded):
            found = Structure(posterior, smooth[~posterior.among(smooth, effects)], effects, written)
            if found.pattern and found.pattern.work <= ALWAYS_CHEAP + GIVE_UP_ABOVE * found.row_work:
                return Block(found, found.pattern), found.hypers
    return None, smooth


@dataclass(frozen=True)
class View:
    """One chain's density. The position is the hyperparameters, and then any standardised effects."""

    target: Target
    factor: SparseFactor | None


def _has_levels(posterior: Posterior, hypers: Ints) -> bool:
    def has_unknown_prior(family: Family) -> bool:
        slots = joined(each.slots for each in family.parameters if each.numbers is None)
        return bool(posterior.among(posterior.parents(slots), hypers).any())

    return int(posterior.among(hypers, posterior.free_of(has_unknown_prior)).sum()) > SMALL_FAMILY


class Governed:
    def __init__(self, posterior: Posterior, gates: Ints) -> None:
        self.posterior, self.gates, graph = posterior, gates, posterior.graph
        self.free = _connected(posterior, gates)
        self._block, self.hypers = _block(posterior, self.free)
        self.slices = slice_samplers(posterior, self.free) if _has_levels(posterior, self.hypers) else []
        """Only where the factor leaves a hierarchy, whose joint mode may be far from its mass."""
        self.size = self._block.hierarchy.pattern.size if self._block else 0
        terms, self._beside = posterior.terms_with(self.free), posterior.terms_with(gates)
        self._beside = self._beside[~posterior.changing_with(self.free)[self._beside.slots]]
        self._plain = None if self._block else posterior.density(terms, self.free, gradient=True)
        drawable = posterior.free_of(
            lambda family: family.limits is not None and family.distribution.proper and not family.censored
        )
        self._drawable = posterior.among(self.hypers, posterior.with_own_prior(drawable))
        self._nodes, node_of = numbered(terms.nodes)
        by_node = Sums(len(self._nodes), node_of, terms.weights, terms.slots)
        self._by_node = Tape(graph, by_node, self.free, gradient=True) if self._drawable.any() else None
        self._tapes: dict[bytes, tuple[Tape, Tape]] = {}

    def view(self, context: Context) -> View:
        if self._block:
            factor = self._block.factor(context)
            return View(factor.target, factor)
        assert self._plain
        target = context.bound(self._plain).target(self.posterior.network.short_names(self.free))
        lower, upper = self.posterior.limits[self.posterior.graph.place[self.free]].T.copy()
        return View(replace(target, lower=lower, upper=upper), None)

    def idle(self, context: Context, values: Floats) -> Mask:
        """The hyperparameters that no data feel at these values, even through other nodes."""
        if not self._by_node:
            return self._drawable
        tape, network = self._by_node.bind(values, context.rng), self.posterior.network
        tape.routine("pull", "evaluate")()
        differentiate, owners = tape.routine("differentiate"), network.nodes_of(self.free)
        unfelt = owners[~self.posterior.absorbed[owners]]
        while True:
            tape.seeds[:] = ~np.isin(self._nodes, unfelt)
            differentiate()
            if not (felt := np.isin(unfelt, owners[tape.gradient != 0])).any():
                return self._drawable & np.isin(network.nodes_of(self.hypers), unfelt)
            unfelt = unfelt[~felt]

    def redrawn(self, idle: Ints) -> tuple[Tape, Tape]:
        """A tape that draws these from their priors; and one of what a view leaves out, less those priors."""
        if (key := idle.tobytes()) not in self._tapes:
            posterior = self.posterior
            priors = posterior.joint[np.isin(posterior.joint.nodes, posterior.network.nodes_of(idle))]
            rest = Terms.joined([self._beside, replace(priors, weights=-priors.weights)])
            sums = Sums.of_all(rest.weights, rest.slots)
            self._tapes[key] = redrawing(posterior, idle), Tape(posterior.graph, sums)
        return self._tapes[key]
