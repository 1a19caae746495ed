"""Standardizes normal effects that are correlated in their prior: series, fields and random vectors.

With prior precision Q, its gradient g at zero, and the children's h and b, let Q + diag(h) = L L'.
Then u = inv(L') (inv(L) (g + b) + z).
"""

from collections.abc import Callable

from services.bugs.graph.walks import NOTHING, joined
from services.bugs.network.families import Family
from services.bugs.network.variables import Variable
from services.bugs.sampling.analysis.precision import Precision, Quadratic, quadratic_form, sparse_precision
from services.bugs.sampling.analysis.sparse_cholesky import (
    Factor,
    factorize,
    multiply_transposed,
    solve_backward,
    solve_forward,
)
from services.bugs.sampling.continuous.standardization import (
    Change,
    Conversions,
    Effects,
    log_jacobian,
    positions_in,
)
from services.bugs.sampling.posterior import Posterior
from services.bugs.sampling.sampler import Context
from services.bugs.tape.tape import Tape
from services.compiled.frames import Floats, Frame, Ints, Routine, in_turn, unshared
from services.compiled.jit import compiled
from services.compiled.lowering import call
from services.compiled.vectors import copy
from services.samplers.adaptation import DENSE_UP_TO

RIDGE = 1e-9  # keeps a random walk with a vague start from losing a pivot
MAX_PARENTS = 24


class Field(Frame):
    change: Change
    factor: Factor
    parent_count: int
    parents: Ints
    evaluate_precision: Routine
    precision_position: Floats
    precision: Floats
    differentiate_prior: Routine
    prior_position: Floats  # the effects, and then the parents
    prior_gradient: Floats
    shift: Floats


@compiled
def _locate(field: Field, position: Floats) -> None:
    change, factor = field.change, field.factor
    for j in range(change.count):
        field.prior_position[j] = 0.0
    for i in range(field.parent_count):
        field.precision_position[i] = field.prior_position[change.count + i] = position[field.parents[i]]
    call(field.evaluate_precision)
    call(field.differentiate_prior)
    for j in range(change.count):
        field.precision[factor.starts[j]] = (
            field.precision[factor.starts[j]] * (1 + RIDGE) + change.curvatures[j]
        )
        field.shift[j] = field.prior_gradient[j] + change.slopes[j]
    factorize(factor, field.precision)
    solve_forward(factor, field.shift)
    for j in range(change.count):
        change.scales[j] = factor.entries[factor.starts[j]]


class Colour(Routine):
    field: Field

    def run(self) -> float:
        field, change = self.field, self.field.change
        if field.parent_count:
            _locate(field, change.position)
        copy(change.position, change.inner_position, change.dimension)
        for j in range(change.count):
            change.scratch[j] = field.shift[j] + change.position[change.effects[j]]
        solve_backward(field.factor, change.scratch)
        for j in range(change.count):
            change.inner_position[change.effects[j]] = change.scratch[j]
        return log_jacobian(change) if field.parent_count else 0.0


class Whiten(Routine):
    field: Field

    def run(self) -> float:
        field, change = self.field, self.field.change
        _locate(field, change.inner_position)
        copy(change.inner_position, change.position, change.dimension)
        for j in range(change.count):
            change.scratch[j] = change.position[change.effects[j]]
        multiply_transposed(field.factor, change.scratch)
        for j in range(change.count):
            change.position[change.effects[j]] = change.scratch[j] - field.shift[j]
        return 0.0


class WhitenGradient(Routine):
    """Right only where no parent is among the coordinates."""

    field: Field

    def run(self) -> float:
        change = self.field.change
        copy(change.inner_gradient, change.gradient, change.dimension)
        for j in range(change.count):
            change.scratch[j] = change.gradient[change.effects[j]]
        solve_forward(self.field.factor, change.scratch)
        for j in range(change.count):
            change.gradient[change.effects[j]] = change.scratch[j]
        return 0.0


class CorrelatedEffects(Effects):
    def __init__(self, posterior: Posterior, precision: Precision, parents: Ints) -> None:
        # A Wishart's prior keeps it from zero, so only a precision built from scalars needs the help.
        scalars = posterior.free_of(lambda family: not family.distribution.rank)
        scales = (
            parents if posterior.among(posterior.parents(precision.entries.slots), scalars).any() else NOTHING
        )
        super().__init__(posterior, precision.free, parents, scales)
        self._precision = precision

    def planned(self, coordinates: Ints) -> Callable[[Change, Context], Conversions]:
        posterior, parents = self.posterior, self.parents[self.posterior.among(self.parents, coordinates)]
        matrix_tape = Tape(posterior.graph, self._precision.entries, parents)
        prior_tape = posterior.density(
            posterior.own_terms(self.free), joined([self.free, parents]), gradient=True
        )

        def conversions(change: Change, context: Context) -> Conversions:
            matrix, prior = context.bound(matrix_tape), context.bound(prior_tape)
            field = Field(
                change=change,
                factor=self._precision.pattern.factor(),
                parent_count=len(parents),
                parents=positions_in(coordinates, parents),
                evaluate_precision=matrix.routine("evaluate"),
                precision_position=matrix.position,
                precision=matrix.outputs,
                differentiate_prior=prior.routine("evaluate", "differentiate"),
                prior_position=prior.position,
                prior_gradient=prior.gradient,
                shift=unshared(change.count),
            )
            whiten = in_turn(matrix.routine("pull"), prior.routine("pull"), Whiten(field=field))
            return Conversions(whiten, Colour(field=field), WhitenGradient(field=field))

        return conversions


def _is_correlated(posterior: Posterior, families: list[Family], free: Ints) -> bool:
    """A short vector with a known precision is left to the metric."""
    if any(each.distribution.rank and each.parameters[1].numbers is None for each in families):
        return True
    if any(each.distribution.rank for each in families) and len(free) > DENSE_UP_TO:
        return True
    means = joined(each.parameters[0].slots for each in families if each.parameters[0].numbers is None)
    return bool(posterior.among(posterior.parents(means), free).any())


def _field(posterior: Posterior, free: Ints, continuous: Ints) -> CorrelatedEffects | None:
    terms = posterior.own_terms(free)
    parents = posterior.parents(terms.slots)
    parents = parents[~posterior.among(parents, free) & posterior.among(parents, continuous)]
    if len(parents) > MAX_PARENTS or not isinstance(
        form := quadratic_form(posterior, free, terms), Quadratic
    ):
        return None
    precision = sparse_precision(posterior.graph, form)
    return CorrelatedEffects(posterior, precision, parents) if precision else None


def correlated_effects(posterior: Posterior, among: Ints) -> list[CorrelatedEffects]:
    """Of these coordinates, a variable at a time; or all together, as a level and its trend must be."""
    normal: dict[Variable, list[Family]] = {}
    among = posterior.with_own_prior(among)
    for family in posterior.latent:
        if family.distribution.gaussian and not (family.restricted or family.observed):
            normal.setdefault(family.variable, []).append(family)
    candidates = []
    for families in normal.values():
        free = joined(each.free[posterior.among(each.free, among).all(axis=1)] for each in families)
        if len(free) > 1 and _is_correlated(posterior, families, free):
            candidates.append(free)
    continuous = posterior.free_of(lambda family: not family.distribution.discrete)
    fields = [field for free in candidates if (field := _field(posterior, free, continuous))]
    if len(fields) < len(candidates) > 1 and (joint := _field(posterior, joined(candidates), continuous)):
        return [joint]
    return fields
