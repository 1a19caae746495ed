"""Which coordinates are effects, and what each slot is to them.

The choice bears on speed alone: whatever is not an effect is a hyperparameter, and is sampled as exactly.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from services.bugs.graph.graph import NONE, Graph, Mask, groups
from services.bugs.graph.walks import NOTHING, Links, ancestors, joined, links_of, marked
from services.bugs.network.families import Family
from services.bugs.operations.arithmetic import ADD, DIVIDE, IFELSE, MULTIPLY, SUBTRACT
from services.bugs.operations.design import DESIGN
from services.bugs.operations.reductions import DOT, SELECT, SUM
from services.bugs.sampling.continuous.blocks import SMALL_FAMILY
from services.bugs.sampling.posterior import Posterior
from services.compiled.frames import Ints
from services.compiled.jit import kernel

# A slot is bent if a program's own expression adds or multiplies something linear with something that moves.
FIXED, LINEAR, BENT, CURVED = range(4)
OTHER, SUMMING, CHOOSING, MULTIPLYING, DIVIDING = range(5)
SHAPES = (
    dict.fromkeys((ADD, SUBTRACT, SUM, DESIGN), SUMMING)
    | dict.fromkeys((SELECT, IFELSE), CHOOSING)
    | {MULTIPLY: MULTIPLYING, DOT: MULTIPLYING, DIVIDE: DIVIDING}
)


@kernel
def _classify(
    links: Links, order: Ints, shapes: Ints, written: Mask, kinds: NDArray[np.int8], derived: Mask, ends: Mask
) -> None:
    first, counts, operands, batch, place = links
    for slot in order:
        if place[slot] != NONE:
            continue
        start, count, shape = first[slot], counts[slot], shapes[batch[slot]]
        moving, worst, has_linear, crossed, follows = 0, FIXED, False, False, True
        for at in range(start, start + count):
            operand, kind = operands[at], kinds[operands[at]]
            if kind != FIXED:
                moving, worst, has_linear = moving + 1, max(worst, kind), has_linear or kind != CURVED
                follows &= derived[operand] or (written[operand] and place[operand] == NONE)
                if shape == MULTIPLYING and at < start + count // 2:
                    crossed |= kinds[operands[at + count // 2]] != FIXED
        if not moving:
            continue
        crossed |= shape == DIVIDING and kinds[operands[start + 1]] != FIXED
        if shape == OTHER or (shape == CHOOSING and kinds[operands[start]] != FIXED):
            kinds[slot] = CURVED
        elif worst == LINEAR and not crossed:
            kinds[slot], derived[slot] = LINEAR, follows and not written[slot]
            ends[slot] = written[slot] or (moving > 1 and not follows)
        else:
            kinds[slot] = BENT if written[slot] and has_linear else CURVED


@dataclass(frozen=True)
class Roles:
    """Of each slot, given the effects."""

    moving: Mask
    linear: Mask
    bent: Mask
    predictor: Mask
    """Linear, and not merely what a density makes of another predictor, as a residual or a negative is."""

    @staticmethod
    def of(graph: Graph, roots: Ints, written: Ints, effects: Ints) -> "Roles":
        """`written` are the slots of the program's own expressions."""
        kinds, ends = np.zeros(graph.size, np.int8), marked(graph, effects)
        kinds[effects] = LINEAR
        shapes = np.array([SHAPES.get(batch.operation, OTHER) for batch in graph.batches], np.int64)
        order, derived = ancestors(graph, roots), np.zeros(graph.size, np.bool_)
        _classify(links_of(graph), order, shapes, marked(graph, written), kinds, derived, ends)
        return Roles(kinds != FIXED, kinds == LINEAR, kinds == BENT, ends)


def _informed(posterior: Posterior) -> list[Family]:
    """With hidden nodes that were summed out, whose parameters are still in the density."""
    used = posterior.informative | posterior.absorbed
    used[joined(each.family.nodes[each.rows] for each in posterior.censored)] = True
    return [family for family in posterior.network.families if used[family.nodes].any()]


def written_slots(posterior: Posterior) -> Ints:
    """Those that the program's distributions take as parameters or values, and all that they come from."""
    families = _informed(posterior)
    values = [value for family in families for value in family.parameters]
    values += [family.coordinates.value for family in families if family.coordinates]
    return ancestors(posterior.graph, joined(value.slots for value in values if value.numbers is None))


def precision_of(family: Family) -> Ints:
    """The slots that set the spread of a normal or a location-scale family, unless that is known."""
    law = family.distribution
    if not (law.gaussian or law.location_and_precision):
        return NOTHING
    scales = family.parameters[1:] if law.gaussian else family.parameters[1:2]
    return joined(value.slots for value in scales if value.numbers is None)


def _is_unbounded(family: Family) -> bool:
    law = family.distribution
    if law.gaussian:
        return not family.restricted
    return family.limits is not None and not np.isfinite(family.limits).any()


def _multipliers(posterior: Posterior, written: Ints, effects: Ints) -> Ints:
    """A few coordinates that multiply a linear form of more: a non-centred scale, or a series' memory."""
    graph, found = posterior.graph, [NOTHING]
    roles = Roles.of(graph, written, written, effects)
    products = written[roles.bent[written]]
    products = products[graph.made_by(products, MULTIPLY, DOT, DIVIDE)]
    for group in groups(graph.batch[products]):
        batch = graph.batches[graph.batch[products[group[0]]]]
        left, right = (each.reshape(-1) for each in np.split(graph.rows(products[group], batch.width), 2, 1))
        crossed = roles.moving[left] & roles.moving[right]
        sides = [side[crossed] for side in (left, right)]
        parents = [(each := posterior.parents(side))[roles.moving[each]] for side in sides]
        few, many = sorted((0, 1), key=lambda side: len(parents[side]))
        if len(parents[few]) < min(len(parents[many]), SMALL_FAMILY + 1) and roles.linear[sides[many]].all():
            found.append(parents[few])
    return joined(found)


def _likelihood_shapes(posterior: Posterior, family: Family, effects: Ints) -> Ints:
    """The few coordinates behind one parameter of a likelihood, where many stand behind another."""
    unknown = [each for each in family.parameters if each.numbers is None]
    if family.distribution.gaussian or family.free.size or len(unknown) < 2:
        return NOTHING
    parents = [posterior.parents(joined([each.slots])) for each in unknown]
    parents = [each[posterior.among(each, effects)] for each in parents]
    few = [each for each in parents if len(each) <= SMALL_FAMILY]
    return joined(few) if len(few) < len(parents) else NOTHING


def effects_among(posterior: Posterior, smooth: Ints, written: Ints) -> Ints:
    """Normal and unbounded nodes, unless they set the spread of others or the shape of the likelihood."""
    few = posterior.free_of(lambda family: family.free.size <= SMALL_FAMILY)
    effects = posterior.free_of(lambda family: not family.distribution.discrete and _is_unbounded(family))
    effects = effects[posterior.among(effects, smooth)]
    for family in _informed(posterior):
        effects = effects[~posterior.among(effects, _likelihood_shapes(posterior, family, effects))]
        if len(spread := precision_of(family)):
            scales = posterior.parents(spread)
            scales = scales[posterior.among(scales, few) | bool(family.free.size)]
            effects = effects[~posterior.among(effects, scales)]
    return effects[~posterior.among(effects, _multipliers(posterior, written, effects))]
