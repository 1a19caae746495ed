"""The steps that each proposal makes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from schemas.errors import InvalidInput
from schemas.proposals import BetaDistribution, Independence, Nuts, Proposal, RandomWalk
from services.compiled.frames import Floats
from services.models.base import Model, ModelState
from services.samplers.adaptation import DENSE_UP_TO
from services.samplers.chunks import Pulse
from services.samplers.independence import beta_step, laplace_step, prior_step
from services.samplers.random_walk import random_walk_step
from services.samplers.slice import slice_step
from services.samplers.spaces import ORTHOGONAL, natural_space, orthogonal_space
from services.samplers.step import Step
from services.samplers.target import Target
from services.samplers.transforms import derivatives
from services.warmup.approximation import Approximations, Normal, lower_factor
from services.warmup.modes.placement import Placement
from services.warmup.steering import nuts_step
from services.warmup.suitability import given_factor


def _required(normal: Normal | None) -> Normal:
    if normal is None:
        detail = (
            "no posterior mode was found, so there is no Laplace approximation; "
            "use nuts or an adaptive random_walk"
        )
        raise InvalidInput(detail, "/proposal")
    return normal


def _independence(proposal: Independence, shape: Approximations, state: ModelState, target: Target) -> Step:
    if isinstance(proposal.distribution, BetaDistribution):
        return beta_step(target, state.rng, state.clock, proposal.distribution.a, proposal.distribution.b)
    if proposal.distribution == "prior":
        return prior_step(state.target(("likelihood",)), state.prior_draw(), state.rng, state.clock)
    normal = _required(shape.laplace())
    return laplace_step(target, state.rng, state.clock, normal.centre, normal.factor)


def _walk_factor(proposal: RandomWalk, shape: Approximations, target: Target) -> Floats:
    """L in the walk's own space."""
    if isinstance(proposal.covariance, list):
        return given_factor(proposal.covariance, target.names)
    if proposal.covariance == "identity":
        return np.ones(target.dimension)
    if proposal.covariance == "laplace":
        # A natural density may peak on a boundary, or nowhere, where the unconstrained one has a mode.
        normal = _required((proposal.space == "natural" and shape.laplace(jacobian=False)) or shape.laplace())
    else:
        normal = (target.dimension <= DENSE_UP_TO and shape.laplace()) or shape.pilot_moments()
    factor = (
        np.diag(normal.factor)
        if normal.factor.ndim == 1 and target.dimension <= DENSE_UP_TO
        else normal.factor
    )
    if proposal.space == "natural":
        return (abs(derivatives(normal.centre, target.lower, target.upper)) * factor.T).T
    return lower_factor(ORTHOGONAL @ factor) if proposal.space == "orthogonal" else factor


def _random_walk(proposal: RandomWalk, shape: Approximations, state: ModelState, target: Target) -> Step:
    factor = _walk_factor(proposal, shape, target)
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


def _slice(proposal: Proposal, shape: Approximations, state: ModelState, target: Target) -> Step:
    return slice_step(target, state.rng, state.clock)


def _nuts(proposal: Nuts, shape: Approximations, state: ModelState, target: Target) -> Step:
    return nuts_step(target, state.rng, state.clock, **proposal.model_dump(exclude={"type"}))


GENERAL: dict[str, Callable[[Any, Approximations, ModelState, Target], Step]] = {
    "independence": _independence,
    "random_walk": _random_walk,
    "slice": _slice,
    "nuts": _nuts,
}


def proposal_steps(
    proposal: Proposal, model: Model, placement: Placement, state: ModelState, pulse: Pulse
) -> list[Step]:
    """One sweep. A general proposal moves the continuous parameters, and the model then does the rest."""
    if proposal.type not in GENERAL:
        return placement.auto_steps(state) if proposal.type == "auto" else state.own_steps(proposal)
    target, shape = state.target(), Approximations(model, placement.starts(model).fallback, pulse)
    continuous = [GENERAL[proposal.type](proposal, shape, state, target)] if target.dimension else []
    return [*continuous, *state.other_steps()]
