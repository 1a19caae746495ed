"""Slice sampling of single nodes, and of sets of nodes whose sum is fixed."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from services.bugs.distributions.multivariate import Multinomial
from services.bugs.distributions.observed_functions import Sum
from services.bugs.graph.graph import Mask, groups
from services.bugs.sampling.analysis.lanes import Batch, batches
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.compiled.frames import Ints, in_turn
from services.samplers.slice import slice_routine
from services.samplers.step import Step

EVERY_PAIR_UP_TO = 8


def _pairs(size: int) -> Ints:
    if size <= EVERY_PAIR_UP_TO:
        return np.array(list(combinations(range(size), 2)), np.int64).reshape(-1, 2)
    # Strides that double, so that a run of parts that cannot move does not cut the rest in two.
    strides = 2 ** np.arange(int(np.log2(size - 1)) + 1)
    return np.array([(part, (part + stride) % size) for stride in strides for part in range(size)])


def _sampler(posterior: Posterior, batch: Batch, method: str, keeps_sum: bool) -> Sampler:
    (count, size), free = batch.units.shape, batch.units.reshape(-1)
    moves = _pairs(size) if keeps_sum else np.zeros((1, 1), np.int64)
    places, *partners = (moves.T[:, :, None] + size * np.arange(count)).reshape(
        moves.shape[1], -1, batch.lanes
    )
    names, discrete = posterior.network.short_names(free), bool(posterior.graph.whole[free[0]])

    def step(context: Context) -> Step:
        tape = context.bound(batch.tape)
        routine = slice_routine(
            context.rng,
            context.clock,
            tape.routine("evaluate"),
            tape.position,
            np.ascontiguousarray(places),
            scores=tape.outputs,
            partners=np.ascontiguousarray(partners[0]) if keeps_sum else None,
            discrete=discrete,
        )
        sweep = in_turn(tape.routine("pull"), routine, tape.routine("push"))
        return Step(sweep, method, names, lambda: {"batch_size": batch.lanes}, tuned=not discrete)

    return Sampler(free, step)


def slice_samplers(posterior: Posterior, free: Ints) -> list[Sampler]:
    """For coordinates that are all discrete or all continuous."""
    return [
        _sampler(posterior, batch, "slice", keeps_sum=False)
        for batch in batches(posterior, free[:, None], posterior.terms)
    ]


def fixed_sums(posterior: Posterior) -> Iterator[Ints]:
    """Arrays of coordinates in which each row has a fixed sum."""
    graph = posterior.graph
    for family in posterior.network.families:
        if isinstance(family.distribution, Sum):
            parts = family.parameters[0].slots
            unknown = ~graph.is_constant(parts)
            for group in groups(2 * unknown.sum(axis=1) + (graph.whole[parts] & unknown).any(axis=1)):
                if unknown[group].any():
                    yield parts[group][unknown[group]].reshape(len(group), -1)
        elif isinstance(family.distribution, Multinomial) and family.free.size:
            informative = posterior.informative[family.nodes]
            if informative.any():
                if family.parameters[1].numbers is None:
                    detail = "an unobserved dmulti with data below it needs a known size; use a chain of dbin"
                    raise family.fault(int(informative.argmax()), detail)
                yield family.free[informative]


def sum_keeping(posterior: Posterior, rows: Ints) -> list[Sampler]:
    """Slices that leave the sum of each row of coordinates as it is."""
    return [
        _sampler(posterior, batch, "sum_preserving_slice", keeps_sum=True)
        for batch in batches(posterior, rows, posterior.terms)
    ]


def sum_keeping_samplers(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    return [sampler for rows in fixed_sums(posterior) for sampler in sum_keeping(posterior, rows)]
