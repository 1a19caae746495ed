"""Exact draws for gamma, beta, Dirichlet and Wishart conditionals.

A node qualifies if every term that it touches is linear in its family's statistics, such as
log x and x. The coefficients are then the conditional's parameters, and the nodes of the family
are independent of one another.
"""

import math

import numpy as np

from services.bugs.distributions.multivariate import Dirichlet, Wishart
from services.bugs.graph.graph import NONE, Mask
from services.bugs.network.families import Family
from services.bugs.network.terms import JACOBIAN
from services.bugs.operations.matrices import factor_in_place, invert_factored
from services.bugs.sampling.analysis.linear import Entries, linearize
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler, store
from services.bugs.tape.tape import Sums, Tape
from services.compiled.frames import Floats, Ints, Routine, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call, shifted
from services.compiled.rng import gamma, log_gamma, logit_beta, normal
from services.samplers.step import Step


class Conjugate(Routine):
    context: Context
    refresh: Routine
    count: int
    width: int  # statistics of each node
    coefficients: Floats
    places: Ints
    scratch: Floats


@compiled
def _store(self: Conjugate, item: int, value: float) -> None:
    store(self.context, self.places[item], value)


class GammaDraw(Conjugate):
    def run(self) -> float:
        call(self.refresh)
        for node in range(self.count):
            shape, rate = self.coefficients[2 * node], -self.coefficients[2 * node + 1]
            _store(self, node, log_gamma(self.context.rng, shape) - math.log(rate))
        return 0.0


class BetaDraw(Conjugate):
    def run(self) -> float:
        call(self.refresh)
        for node in range(self.count):
            a, b = self.coefficients[2 * node], self.coefficients[2 * node + 1]
            _store(self, node, logit_beta(self.context.rng, a, b))
        return 0.0


class DirichletDraw(Conjugate):
    def run(self) -> float:
        call(self.refresh)
        ratios = self.width - 1
        for node in range(self.count):
            shapes = shifted(self.coefficients, node * self.width)
            last = log_gamma(self.context.rng, shapes[ratios])
            for k in range(ratios):
                _store(self, node * ratios + k, log_gamma(self.context.rng, shapes[k]) - last)
        return 0.0


class WishartDraw(Conjugate):
    """The statistics are the lower triangle, row by row, and then the log determinant."""

    def run(self) -> float:
        call(self.refresh)
        entries = self.width - 1
        size, rng = int(math.sqrt(2 * entries)), self.context.rng
        bartlett, root = self.scratch, shifted(self.scratch, size * size)
        for node in range(self.count):
            coefficients = shifted(self.coefficients, node * self.width)
            for i in range(size):
                for j in range(i + 1):
                    entry = coefficients[i * (i + 1) // 2 + j] * (-2 if i == j else -1)
                    bartlett[i * size + j] = bartlett[j * size + i] = entry
            factor_in_place(bartlett, size)
            invert_factored(bartlett, root, size)
            factor_in_place(root, size)
            df = 2 * coefficients[entries] + size + 1
            for i in range(size):
                bartlett[i * size + i] = math.sqrt(2 * gamma(rng, (df - i) / 2))
                for j in range(i):
                    bartlett[i * size + j] = normal(rng)
            for i in range(size):
                _store(self, node * entries + i, math.log(root[i * size + i] * bartlett[i * size + i]))
                for j in range(i):
                    entry = 0.0
                    for k in range(j, i + 1):
                        entry += root[i * size + k] * bartlett[k * size + j]
                    _store(self, node * entries + size + i * (i - 1) // 2 + j, entry)
        return 0.0


def _kind(family: Family) -> tuple[str, type[Conjugate]] | None:
    if isinstance(family.distribution, Dirichlet):
        return "conjugate_dirichlet", DirichletDraw
    if isinstance(family.distribution, Wishart):
        return "conjugate_wishart", WishartDraw
    if family.limits is None or not np.isfinite(family.limits).any():
        return None
    return (
        ("conjugate_beta", BetaDraw) if np.isfinite(family.limits).all() else ("conjugate_gamma", GammaDraw)
    )


def _coefficients(posterior: Posterior, family: Family, rows: Ints) -> tuple[Sums, Mask]:
    """The coefficient of each statistic of these nodes, and which nodes touch a term that is not linear."""
    assert family.coordinates and family.coordinates.statistics
    graph, free, statistics = posterior.graph, family.free[rows], family.coordinates.statistics.slots[rows]
    moving = posterior.changing_with(free)
    terms = posterior.terms[moving[posterior.terms.slots]]
    if isinstance(family.distribution, Wishart):  # its draw is of the matrix, not of the coordinates
        terms = terms[(terms.parts != JACOBIAN) | ~np.isin(terms.nodes, family.nodes[rows])]
    merged = Sums.of_all(terms.weights, terms.slots).merged()
    targets = np.full(graph.size, NONE)
    targets[statistics] = np.arange(statistics.size).reshape(statistics.shape)
    start = Entries.of(graph, merged.slots, merged.weights)
    entries, failed = linearize(graph, start, moving, lambda slots: targets[slots] != NONE)
    spoilt = posterior.among(free, posterior.parents(merged.slots[failed])).sum(axis=1) > 0
    return Sums(statistics.size, targets[entries.slots], entries.numbers, entries.symbols), spoilt


def _sampler(posterior: Posterior, free: Ints, sums: Sums, method: str, draw: type[Conjugate]) -> Sampler:
    tape, names = Tape(posterior.graph, sums), posterior.network.short_names(free.reshape(-1))
    places, width = posterior.graph.place[free].astype(np.int64), sums.count // len(free)

    def step(context: Context) -> Step:
        bound = context.bound(tape)
        routine = draw(
            context=context,
            refresh=bound.routine("pull", "evaluate"),
            count=len(free),
            width=width,
            coefficients=bound.outputs,
            places=places,
            scratch=unshared(4 * width),
        )
        return Step(routine, method, names)

    return Sampler(free.reshape(-1), step)


def conjugate_samplers(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    samplers = []
    for family in posterior.latent:
        kind, rows = _kind(family), np.flatnonzero(unclaimed[family.free].all(axis=1))
        while kind and len(rows):
            sums, spoilt = _coefficients(posterior, family, rows)
            if not spoilt.any():
                samplers.append(_sampler(posterior, family.free[rows], sums, *kind))
                break
            rows = rows[~spoilt]
    return samplers
