"""Exact draws of whole blocks of nodes whose joint conditional is normal.

With precision Q = L L' and gradient g at x, the draw is x + inv(L') (inv(L) g + noise).
"""

import math

import numpy as np

from services.bugs.graph.graph import Mask
from services.bugs.sampling.analysis.precision import Quadratic, quadratic_form, sparse_precision
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context, Sampler
from services.bugs.tape.tape import Tape
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.lowering import call
from services.compiled.rng import normal
from services.compiled.vectors import total
from services.geometry.cholesky import Factor, factorize, new_factor, solve_backward, solve_forward
from services.samplers.step import Step, tuning


class Refactor(Routine):
    factor: Factor
    refresh: Routine
    precision: Floats

    def run(self) -> float:
        call(self.refresh)
        factorize(self.factor, self.precision)
        return 0.0


class GaussianDraw(Routine):
    context: Context
    factor: Factor
    refactor: Routine
    differentiate: Routine
    gradient: Floats
    places: Ints

    def run(self) -> float:
        factor, move, context = self.factor, self.gradient, self.context
        call(self.refactor)
        call(self.differentiate)
        solve_forward(factor, move)
        for i in range(factor.size):
            move[i] += normal(context.rng)
        solve_backward(factor, move)
        sound = math.isfinite(total(move, factor.size))
        for i in range(factor.size):
            if sound and move[i] != 0:
                context.values[self.places[i]] += move[i]
            elif not tuning(context.clock):
                context.failures[self.places[i]] += 1
        return 0.0


def _analyse(posterior: Posterior, free: Ints) -> Quadratic | Ints:
    return quadratic_form(posterior, free, posterior.terms)


def _sampler(posterior: Posterior, form: Quadratic) -> Sampler | None:
    if not (layout := sparse_precision(posterior.graph, form)):
        return None
    graph, free, pattern = posterior.graph, layout.free, layout.pattern
    precision = Tape(graph, layout.entries)
    density = posterior.density(posterior.terms_with(free), free, gradient=True)
    names, places = posterior.network.short_names(free), graph.place[free].astype(np.int64)

    def step(context: Context) -> Step:
        matrix, slopes, factor = context.bound(precision), context.bound(density), new_factor(pattern)
        refactor = Refactor(
            factor=factor, refresh=matrix.routine("pull", "evaluate"), precision=matrix.outputs
        )
        refactor()
        draw = GaussianDraw(
            context=context,
            factor=factor,
            refactor=Routine() if precision.is_constant else refactor,
            differentiate=slopes.routine("pull", "evaluate", "differentiate"),
            gradient=slopes.gradient,
            places=places,
        )
        return Step(draw, "conjugate_normal", names, lambda: {"block_size": len(free)})

    return Sampler(free, step)


def _quadratic_part(posterior: Posterior, free: Ints) -> Quadratic | None:
    """For those of the coordinates that touch no term that is not quadratic."""
    while len(free):
        form = _analyse(posterior, free)
        if isinstance(form, Quadratic):
            return form
        free = free[~posterior.among(free, posterior.parents(form))]
    return None


def gaussian_samplers(posterior: Posterior, unclaimed: Mask) -> list[Sampler]:
    candidates = [
        family.free[unclaimed[family.free]]
        for family in posterior.latent
        if family.distribution.gaussian and not family.restricted and unclaimed[family.free].any()
    ]
    whole = _analyse(posterior, np.concatenate(candidates)) if candidates else None
    if isinstance(whole, Quadratic) and (sampler := _sampler(posterior, whole)):
        return [sampler]
    # Families may each be normal given the others but not jointly, as a slope and a latent predictor are.
    blocks: list[tuple[Quadratic, list[Quadratic]]] = []
    for form in filter(None, (_quadratic_part(posterior, free) for free in candidates)):
        for number, (block, members) in enumerate(blocks):
            if isinstance(joint := _analyse(posterior, np.concatenate([block.free, form.free])), Quadratic):
                blocks[number] = joint, [*members, form]
                break
        else:
            blocks.append((form, [form]))
    samplers = []
    for block, members in blocks:
        sampler = _sampler(posterior, block)
        samplers += (
            [sampler] if sampler or len(members) == 1 else [_sampler(posterior, form) for form in members]
        )
    return [sampler for sampler in samplers if sampler]
