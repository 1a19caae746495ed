"""Which effects and hyperparameters a program offers to sparse factors."""

import math
from collections.abc import Sequence

import numpy as np

from services.bugs.graph.graph import Graph, groups
from services.bugs.graph.walks import joined, positions_in
from services.bugs.operations.arithmetic import DIVIDE, MULTIPLY
from services.bugs.operations.reductions import DOT
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY, movable
from services.bugs.sampling.continuous.effects import has_heavy_tails
from services.bugs.sampling.latent.levels import Block
from services.bugs.sampling.latent.probing import ProbedBlock
from services.bugs.sampling.latent.roles import Roles, effects_among, precision_of, written_slots
from services.bugs.sampling.latent.structure import Structure
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, new_context
from services.compiled.frames import Ints
from services.geometry.hierarchy import Unsuited
from services.geometry.pattern import Pattern
from services.models.sweeps import Factors
from services.samplers.ellipse import MOST_DIMENSIONS
from services.samplers.step import Clock

# A factor's work, in gradients, past which several small ones are better; and past which plain NUTS is.
SPLIT_ABOVE, GIVE_UP_ABOVE, ALWAYS_CHEAP = 12, 400, 2e5
MANY_TERMS = 200_000  # from which even a few coefficients are worth a factor, for the search that it saves


def _has_levels(posterior: Posterior, effects: Ints, written: Ints) -> bool:
    """Whether some effects have an unknown scale, in their prior or as their multiplier."""
    graph = posterior.graph
    scaled = posterior.free_of(lambda family: len(precision_of(family)) and family.free.size > 1)
    if posterior.among(scaled, effects).any() and (
        len(scaled) > SMALL_FAMILY or len(posterior.network.nodes_of(scaled)) > 1
    ):
        return True
    if len(effects) <= SMALL_FAMILY:
        return False
    roles = Roles.of(graph, written, written, effects)
    products = written[roles.linear[written] & graph.made_by(written, MULTIPLY, DIVIDE, DOT)]
    ends = joined(graph.end_operands(products))
    return bool((~graph.whole[posterior.parents(ends[~roles.moving[ends]])]).any())


def _variables(posterior: Posterior, effects: Ints) -> list[Ints]:
    """Positions among the effects, for each variable."""
    network, numbers = posterior.network, dict[str, int]()
    variable_of = np.array(
        [numbers.setdefault(each.variable.name, len(numbers)) for each in network.families]
    )
    return groups(variable_of[network.families_of(effects)])


def _split(whole: Structure, limit: float) -> list[Ints]:
    """Crossed groupings are taken in turn, each with the coefficients and all that nests with it.

    See Papaspiliopoulos, Roberts and Zanella (2020).
    """
    rows, columns = whole.links

    def work_of(numbers: Sequence[int]) -> float:
        places, number = joined(variables[each] for each in numbers), np.full(len(whole.effects), -1)
        number[places] = np.arange(len(places))
        kept = (number[rows] >= 0) & (number[columns] >= 0)
        pattern = Pattern.of(len(places), number[rows[kept]], number[columns[kept]])
        return pattern.work if pattern else math.inf

    variables = sorted(_variables(whole.posterior, whole.owners), key=len)
    blocks, left = [], set(range(len(variables)))
    while left:
        chosen = [max(left)]
        if work_of(chosen) > limit:  # a field that is dear by itself would gain nothing
            return [whole.free[len(whole.hypers) :]]
        for number in range(len(variables)):
            if number not in chosen and work_of([*chosen, number]) <= limit:
                chosen.append(number)
        blocks.append(np.unique(whole.owners[joined(variables[each] for each in chosen)]))
        left -= set(chosen)
    return blocks


def _structures(whole: Structure, written: Ints) -> list[Structure]:
    posterior, limit = whole.posterior, ALWAYS_CHEAP + SPLIT_ABOVE * whole.row_work
    if (whole.pattern and whole.pattern.work <= limit) or len(parts := _split(whole, limit)) == 1:
        return [whole]
    above = [
        posterior.among(whole.hypers, posterior.parents(posterior.terms_with(each).slots)) for each in parts
    ]
    above[0] |= ~np.any(above, axis=0)
    return [
        Structure(posterior, whole.hypers[own], part, written) for own, part in zip(above, parts, strict=True)
    ]


def _scratch(graph: Graph) -> Context:
    return new_context(graph, np.random.SeedSequence(0), Clock(burn_in=0))


def blocks_of(posterior: Posterior) -> Sequence[Block | ProbedBlock]:
    smooth = movable(posterior)
    smooth = smooth[~posterior.among(smooth, posterior.rough)]
    if len(smooth) < 3:
        return []
    written = written_slots(posterior)
    effects = effects_among(posterior, smooth, written)
    hypers, has_levels = smooth[~posterior.among(smooth, effects)], _has_levels(posterior, effects, written)
    is_large = len(effects) > MOST_DIMENSIONS or len(posterior.terms) > MANY_TERMS
    if not (len(effects) and (has_levels or is_large)) or len(hypers) > MOST_DIMENSIONS + 2 * len(effects):
        return []
    try:
        whole = Structure(posterior, hypers, effects, written)
    except Unsuited:
        if not (has_levels and is_large) or posterior.graph.temperature in posterior.order:
            raise
        return [ProbedBlock(posterior, hypers, effects, _scratch(posterior.graph))]
    if whole.is_exact and not has_levels:  # exact draws do better
        return []
    found = _structures(whole, written)
    if not all(
        each.pattern and each.pattern.work <= ALWAYS_CHEAP + GIVE_UP_ABOVE * each.row_work for each in found
    ):
        return []
    return [Block(each, each.pattern) for each in found if each.pattern]


def factors_of(posterior: Posterior, blocks: Sequence[Block | ProbedBlock], context: Context) -> Factors:
    free = np.unique(joined(each.free for each in blocks))
    heavy = posterior.free_of(lambda family: has_heavy_tails(family) and len(precision_of(family)))
    flat, hypers = posterior.free_of(lambda family: not family.distribution.proper), []
    for each in blocks if len(flat) else ():
        own = each.free[: each.hierarchy.hypers]
        places = enumerate(positions_in(movable(posterior), own).tolist())
        hypers.append({at: place for at, place in places if own[at] in flat})
    return Factors(
        [each.factor(context) for each in blocks],
        is_whole=len(free) == len(posterior.free) and posterior.graph.temperature not in posterior.order,
        may_be_heavy=bool(len(heavy)),
        is_probed=any(isinstance(each, ProbedBlock) for each in blocks),
        improper=hypers,
    )
