"""Standardizes normal effects that are correlated in their prior: series, fields and random vectors.

With prior precision Q, its gradient g at zero, and the children's h and b, let Q + diag(h) = L L'.
Then u = inv(L') (inv(L) (g + b) + z).
"""

from collections.abc import Callable

from services.bugs.graph.walks import NOTHING, ancestors, joined
from services.bugs.network.families import Family
from services.bugs.network.variables import Variable
from services.bugs.operations.matrices import INVERSE, LOG_DETERMINANT
from services.bugs.sampling.analysis.precision import Precision, Quadratic, quadratic_form, sparse_precision
from services.bugs.sampling.analysis.sparse_cholesky import (
    Factor,
    factorize,
    factorize_reverse,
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

RIDGE = 1e-12  # keeps a random walk with a vague start from losing a pivot
MAX_PARENTS = 100
CHEAP, CHEAP_PER_SLOT = 2000, 4  # multiplications


class Field(Frame):
    change: Change
    factor: Factor
    parent_count: int
    parents: Ints
    evaluate_precision: Routine
    precision_position: Floats
    precision: Floats
    differentiate_precision: Routine
    precision_slopes: Floats
    precision_gradient: Floats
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
    field: Field

    def run(self) -> float:
        field, change = self.field, self.field.change
        copy(change.inner_gradient, change.gradient, change.dimension)
        for j in range(change.count):
            change.scratch[j] = change.gradient[change.effects[j]]
        solve_forward(field.factor, change.scratch)
        for j in range(change.count):
            change.gradient[change.effects[j]] = change.scratch[j]
        if field.parent_count:
            _through_parents(field)
        return 0.0


@compiled
def _through_parents(field: Field) -> None:
    """Adds the slopes that come through L and g, given w, the slope in z.

    With r = inv(L') w, the slope in L is -(u w' + r shift'), less 1 / diag(L) from the Jacobian. The prior
    is quadratic, so the slope of r'g is that of the prior at r, less that at zero and that of -r'Qr / 2.
    """
    change, factor, slopes, r = field.change, field.factor, field.precision_slopes, field.prior_position
    copy(change.scratch, r, change.count)
    solve_backward(factor, r)
    for j in range(change.count):
        for entry in range(factor.starts[j], factor.starts[j + 1]):
            i = factor.rows[entry]
            slopes[entry] = (
                -change.inner_position[change.effects[i]] * change.scratch[j] - r[i] * field.shift[j]
            )
        slopes[factor.starts[j]] -= change.scales[j]
    factorize_reverse(factor, slopes)
    for j in range(change.count):
        slopes[factor.starts[j]] = slopes[factor.starts[j]] * (1 + RIDGE) + r[j] * r[j] / 2
        for entry in range(factor.starts[j] + 1, factor.starts[j + 1]):
            slopes[entry] += r[factor.rows[entry]] * r[j]
    call(field.differentiate_precision)
    for i in range(field.parent_count):
        change.gradient[field.parents[i]] += (
            field.precision_gradient[i] - field.prior_gradient[change.count + i]
        )
    call(field.differentiate_prior)
    for i in range(field.parent_count):
        change.gradient[field.parents[i]] += field.prior_gradient[change.count + i]


class CorrelatedEffects(Effects):
    def __init__(self, posterior: Posterior, precision: Precision, parents: Ints) -> None:
        # A Wishart's prior keeps it from zero, so only a precision built from scalars needs the help.
        scalars = posterior.free_of(lambda family: not family.distribution.rank)
        scales = (
            parents if posterior.among(posterior.parents(precision.entries.slots), scalars).any() else NOTHING
        )
        super().__init__(posterior, precision.free, parents, scales)
        self._precision = precision

    @property
    def is_cheap(self) -> bool:
        """Whether the factor can be redone for each gradient, so that parents may move with the effects."""
        order = ancestors(self.posterior.graph, self.posterior.own_terms(self.free).slots)
        dense = self.posterior.graph.made_by(order, LOG_DETERMINANT, INVERSE)
        work = (
            self._precision.pattern.operations
            + (self.posterior.graph.operand_count[order[dense]] ** 1.5).sum() / 4
        )
        return bool(work <= CHEAP + CHEAP_PER_SLOT * len(self.posterior.order))

    def planned(self, coordinates: Ints) -> Callable[[Change, Context], Conversions]:
        posterior, parents = self.posterior, self.parents[self.posterior.among(self.parents, coordinates)]
        matrix_tape = Tape(posterior.graph, self._precision.entries, parents, gradient=True)
        own = posterior.own_terms(self.free)
        own = own[posterior.changing_with(self.free)[own.slots]]
        prior_tape = posterior.density(own, joined([self.free, parents]), gradient=True)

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
                differentiate_precision=matrix.routine("differentiate"),
                precision_slopes=matrix.seeds,
                precision_gradient=matrix.gradient,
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
