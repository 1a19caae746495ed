"""Which coordinates `auto` gives a Stan program, whose structure has to be found from its gradient."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from services.compiled.frames import Ints, Routine
from services.compiled.rng import Rng
from services.geometry.effects import standardized
from services.geometry.hierarchy import Unsuited
from services.geometry.low_rank import evened
from services.geometry.probed import Probed
from services.geometry.transform import through
from services.samplers.adaptation import DENSE_UP_TO
from services.samplers.ellipse import MOST_DIMENSIONS
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.stan.hierarchy import Effects, prior_of
from services.stan.relaxed import Relaxed
from services.stan.source import SQUARE_TYPES
from services.warmup.gradient import gradient_step
from services.warmup.latent.marginal import MOST_LEAPING

DENSE_BLOCK = 50
OVERCOUNT = 4  # of a regression's gradient, whose data are read in vector loops


def probed(target: Target, relaxed: Relaxed) -> Probed | None:
    """Whatever has bounds or a constraint other than a sum is a hyperparameter."""
    is_effect = np.isinf(target.lower) & np.isinf(target.upper)
    places, types = relaxed.places, relaxed.parameters.variables
    for name, variable in types.items():
        is_effect[places[name]] &= variable.declaration.type not in SQUARE_TYPES
    # With a scale for nearly every effect, as in a horseshoe, the factor has little to integrate out.
    if target.dimension <= MOST_DIMENSIONS or (~is_effect).sum() > min(MOST_LEAPING, is_effect.sum() / 2):
        return None
    is_scale = relaxed.parameters.is_plain[relaxed.sources] & (target.lower == 0)
    factors = [
        own
        for name, each in types.items()
        if each.declaration.type == "cholesky_factor_corr"
        and len(each.shape) == 2
        and len(own := places[name])
    ]
    variables = [each for each in places.values() if len(each) and is_effect[each].all()]
    with suppress(Unsuited, np.linalg.LinAlgError), np.errstate(all="ignore"):
        counted = replace(target, work=target.work / OVERCOUNT)
        sums = [each.effects for each in relaxed.zero_sums]
        return Probed(counted, np.flatnonzero(~is_effect), is_scale, factors, variables, sums)
    return None


def _small_variables_first(names: Sequence[str]) -> tuple[Ints, int]:
    """An order of the coordinates, and how many at its head are whole variables that fit a dense block."""
    _, variables, counts = np.unique(
        [name.partition("[")[0] for name in names], return_inverse=True, return_counts=True
    )
    order = np.lexsort((variables, counts[variables]))
    return order, int((variables[order[:DENSE_BLOCK]] != variables[order[DENSE_BLOCK]]).sum())


def plain_step(target: Target, effects: Sequence[Effects], rng: Rng, clock: Clock, max_depth: int) -> Step:
    """Without a sparse factor."""
    size, block, learners, rank = target.dimension, 0, list[Routine](), None
    for each in effects:
        transform = standardized(target, prior_of(each, target), rng, clock)
        target, learners = through(target, transform), [*learners, *transform.learn]
    if size > DENSE_UP_TO:
        order, block = _small_variables_first(target.names)
        transform, rank = evened(target, order, clock)
        target, learners = through(target, transform), [*learners, *transform.learn]
    step = gradient_step(target, learners, rng, clock, block, max_depth)
    named = {"standardized": [each.name for each in effects]} if effects else {}
    return replace(
        step, settings=lambda: step.settings() | named | ({"low_rank_axes": rank()} if rank else {})
    )
