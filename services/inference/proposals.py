"""Which proposals suit a model, and the steps that each one makes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from schemas.errors import InvalidInput, LimitExceeded
from schemas.models import ModelOptions
from schemas.proposals import BetaDistribution, Gibbs, Independence, Nuts, Proposal, RandomWalk
from schemas.settings import Limits
from services.compiled.frames import Floats
from services.inference.approximation import Normal, laplace, lower_factor, pilot_moments
from services.models.base import Model, ModelState
from services.models.builtin import BuiltinModel
from services.models.layout import Layout
from services.samplers.adaptation import DENSE_UP_TO
from services.samplers.independence import beta_step, laplace_step, prior_step
from services.samplers.nuts import nuts_step
from services.samplers.random_walk import random_walk_step
from services.samplers.slice import slice_step
from services.samplers.spaces import ORTHOGONAL, natural_space, orthogonal_space
from services.samplers.step import Clock, Step
from services.samplers.target import Target
from services.samplers.transforms import derivatives


def coordinates(model: Model) -> Layout | Target:
    if isinstance(model, BuiltinModel):
        return model.layout
    return model.start(np.random.SeedSequence(0), Clock(burn_in=0), {}).target()


def check_square(size: int, limits: Limits, pointer: str) -> None:
    if size**2 > limits.max_matrix_cells:
        what = f"{size:,} parameters need a matrix of {size**2:,} cells"
        raise LimitExceeded(what, "max_matrix_cells", limits.max_matrix_cells, pointer)


def _given_factor(rows: list[list[float]], names: tuple[str, ...], pointer: str = "") -> Floats:
    size = len(names)
    if len(rows) != size or any(len(row) != size for row in rows):
        order = ", ".join(names[:10]) + (", ..." if size > 10 else "")
        raise InvalidInput(f"covariance must be {size} by {size}, with a row and column for {order}", pointer)
    matrix = np.array(rows).reshape(size, size)
    sds = np.sqrt(abs(np.diag(matrix)))
    for i, j in np.argwhere(abs(matrix / 2 - matrix.T / 2) > 1e-8 * np.outer(sds, sds))[:1]:
        detail = (
            f"covariance is not symmetric: entry {i + 1}, {j + 1} is {matrix[i, j]:g} but {j + 1}, "
            f"{i + 1} is {matrix[j, i]:g}"
        )
        raise InvalidInput(detail, f"{pointer}/{i}/{j}")
    factor, order = dpotrf(matrix, lower=True)
    if order:
        detail = f"covariance is not positive definite: its leading minor of order {order} is not positive"
        raise InvalidInput(detail, f"{pointer}/{order - 1}/{order - 1}")
    return factor


def _check_independence(proposal: Independence, model: Model, limits: Limits, pointer: str) -> None:
    if isinstance(proposal.distribution, BetaDistribution):
        space = coordinates(model)
        for i in np.flatnonzero(~np.isfinite(space.upper - space.lower))[:1]:
            detail = (
                f"a beta distribution suits parameters with two bounds, unlike {space.names[i]}; "
                "use prior or laplace"
            )
            raise InvalidInput(detail, pointer)
    elif proposal.distribution == "laplace":
        check_square(coordinates(model).dimension, limits, pointer)
    elif model.improper_prior:
        raise InvalidInput(
            f"an improper prior cannot be drawn from ({model.improper_prior}); use laplace", pointer
        )
    elif model.discrete_parameters and not isinstance(model, BuiltinModel):
        raise InvalidInput(
            "the prior cannot be the proposal in a program with discrete unknowns; use laplace", pointer
        )


def _check_walk(proposal: RandomWalk, name: str, model: Model, limits: Limits, pointer: str) -> None:
    space = coordinates(model)
    if proposal.space == "orthogonal" and name != "gamma":
        raise InvalidInput(
            "the orthogonal space is the gamma model's; use natural or unconstrained", f"{pointer}/space"
        )
    if proposal.space == "natural" and isinstance(space, Target) and not space.elementwise:
        detail = (
            "this model's parameters constrain one another, so they have no natural space; use unconstrained"
        )
        raise InvalidInput(detail, f"{pointer}/space")
    if proposal.covariance == "laplace":
        check_square(space.dimension, limits, f"{pointer}/covariance")
    elif isinstance(proposal.covariance, list):
        _given_factor(proposal.covariance, space.names, f"{pointer}/covariance")


def checked_proposal(
    proposal: Proposal, options: ModelOptions, model: Model, limits: Limits, pointer: str
) -> Proposal:
    """The proposal with its defaults filled in. `pointer` is its place in the spec."""
    if proposal.type not in model.proposals:
        detail = (
            f"the proposal '{proposal.type}' does not suit {options.name}; "
            f"those that do are {', '.join(model.proposals)}"
        )
        raise InvalidInput(detail, pointer)
    if isinstance(proposal, Gibbs):
        if options.name == "nested_normal":
            return proposal.model_copy(update={"parameterization": proposal.parameterization or "blocked"})
        if proposal.parameterization:
            raise InvalidInput(
                "only nested_normal has a choice of parameterization", f"{pointer}/parameterization"
            )
    elif isinstance(proposal, Independence):
        _check_independence(proposal, model, limits, f"{pointer}/distribution")
    elif isinstance(proposal, RandomWalk):
        _check_walk(proposal, options.name, model, limits, pointer)
    elif isinstance(proposal, Nuts) and proposal.metric == "dense":
        check_square(coordinates(model).dimension, limits, f"{pointer}/metric")
    return proposal


def _required(normal: Normal | None) -> Normal:
    if normal is None:
        detail = (
            "no posterior mode was found, so there is no Laplace approximation; "
            "use nuts or an adaptive random_walk"
        )
        raise InvalidInput(detail, "/proposal")
    return normal


def _independence(proposal: Independence, model: Model, state: ModelState, target: Target) -> Step:
    if isinstance(proposal.distribution, BetaDistribution):
        return beta_step(target, state.rng, state.clock, proposal.distribution.a, proposal.distribution.b)
    if proposal.distribution == "prior":
        return prior_step(state.target(("likelihood",)), state.prior_draw(), state.rng, state.clock)
    normal = _required(laplace(model))
    return laplace_step(target, state.rng, state.clock, normal.centre, normal.factor)


def _walk_factor(proposal: RandomWalk, model: Model, target: Target) -> Floats:
    """L in the walk's own space."""
    if isinstance(proposal.covariance, list):
        return _given_factor(proposal.covariance, target.names)
    if proposal.covariance == "identity":
        return np.ones(target.dimension)
    if proposal.covariance == "laplace":
        # A natural density may peak on a boundary, or nowhere, where the unconstrained one has a mode.
        normal = _required((proposal.space == "natural" and laplace(model, jacobian=False)) or laplace(model))
    else:
        normal = (target.dimension <= DENSE_UP_TO and laplace(model)) or pilot_moments(model)
    factor = (
        np.diag(normal.factor)
        if normal.factor.ndim == 1 and target.dimension <= DENSE_UP_TO
        else normal.factor
    )
    if proposal.space == "natural":
        return (abs(derivatives(normal.centre, target.lower, target.upper)) * factor.T).T
    return lower_factor(ORTHOGONAL @ factor) if proposal.space == "orthogonal" else factor


def _random_walk(proposal: RandomWalk, model: Model, state: ModelState, target: Target) -> Step:
    factor = _walk_factor(proposal, model, target)
    if proposal.space == "natural":
        target = natural_space(state.target(("prior", "likelihood")))
    elif proposal.space == "orthogonal":
        target = orthogonal_space(target)
    step = random_walk_step(
        target,
        state.rng,
        state.clock,
        factor,
        adaptive=proposal.covariance == "adaptive",
        distribution=proposal.distribution,
        scale=proposal.scale,
        target_acceptance=proposal.target_acceptance,
    )
    return replace(step, settings=lambda: {"space": proposal.space} | step.settings())


def _slice(proposal: Proposal, model: Model, state: ModelState, target: Target) -> Step:
    return slice_step(target, state.rng, state.clock)


def _nuts(proposal: Nuts, model: Model, state: ModelState, target: Target) -> Step:
    return nuts_step(target, state.rng, state.clock, **proposal.model_dump(exclude={"type"}))


GENERAL: dict[str, Callable[[Any, Model, ModelState, Target], Step]] = {
    "independence": _independence,
    "random_walk": _random_walk,
    "slice": _slice,
    "nuts": _nuts,
}


def proposal_steps(proposal: Proposal, model: Model, state: ModelState) -> list[Step]:
    """One sweep. A general proposal moves the continuous parameters, and the model then does the rest."""
    if proposal.type not in GENERAL:
        return state.own_steps(proposal)
    target = state.target()
    continuous = [GENERAL[proposal.type](proposal, model, state, target)] if target.dimension else []
    return [*continuous, *state.other_steps()]
