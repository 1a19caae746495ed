"""Whether a proposal suits a model, and its defaults for that model."""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from schemas.errors import InvalidInput, LimitExceeded
from schemas.models import ModelOptions
from schemas.proposals import BetaDistribution, Gibbs, Independence, Nuts, Proposal, RandomWalk
from schemas.settings import Limits
from services.compiled.frames import Floats
from services.models.base import Model
from services.models.builtin import BuiltinModel
from services.models.layout import Layout
from services.samplers.target import Target
from services.warmup.start import Init, Starts, first_given


def coordinates(model: Model, init: Init) -> Layout | Target:
    """`init` is only to fall back on."""
    if isinstance(model, BuiltinModel):
        return model.layout
    return Starts.found(model, init, np.random.SeedSequence(0))[1].target()


def _check_square(size: int, limits: Limits, pointer: str) -> None:
    if size**2 > limits.max_matrix_cells:
        what = f"{size:,} parameters need a matrix of {size**2:,} cells"
        raise LimitExceeded(what, "max_matrix_cells", limits.max_matrix_cells, pointer)


def given_factor(rows: list[list[float]], names: tuple[str, ...], pointer: str = "") -> Floats:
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


def _check_independence(
    proposal: Independence, model: Model, init: Init, limits: Limits, pointer: str
) -> None:
    if isinstance(proposal.distribution, BetaDistribution):
        space = coordinates(model, init)
        for i in np.flatnonzero(~np.isfinite(space.upper - space.lower))[:1]:
            detail = (
                f"a beta distribution suits parameters with two bounds, unlike {space.names[i]}; "
                "use prior or laplace"
            )
            raise InvalidInput(detail, pointer)
    elif proposal.distribution == "laplace":
        _check_square(coordinates(model, init).dimension, limits, pointer)
    elif model.no_prior:
        raise InvalidInput(f"the prior cannot be the proposal: {model.no_prior}; use laplace", pointer)
    elif model.improper_prior:
        raise InvalidInput(
            f"an improper prior cannot be drawn from ({model.improper_prior}); use laplace", pointer
        )
    elif model.discrete_parameters and not isinstance(model, BuiltinModel):
        raise InvalidInput(
            "the prior cannot be the proposal in a program with discrete unknowns; use laplace", pointer
        )


def _check_walk(
    proposal: RandomWalk, name: str, model: Model, init: Init, limits: Limits, pointer: str
) -> None:
    space = coordinates(model, init)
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
        _check_square(space.dimension, limits, f"{pointer}/covariance")
    elif isinstance(proposal.covariance, list):
        given_factor(proposal.covariance, space.names, f"{pointer}/covariance")


def checked_proposal(
    proposal: Proposal, options: ModelOptions, model: Model, limits: Limits, pointer: str, inits: Any = None
) -> Proposal:
    """The proposal with its defaults filled in. `pointer` is its place in the spec."""
    init = first_given(inits)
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
        if model.no_prior and "distribution" not in proposal.model_fields_set:
            proposal = proposal.model_copy(update={"distribution": "laplace"})
        _check_independence(proposal, model, init, limits, f"{pointer}/distribution")
    elif isinstance(proposal, RandomWalk):
        _check_walk(proposal, options.name, model, init, limits, pointer)
    elif isinstance(proposal, Nuts) and proposal.metric == "dense":
        _check_square(coordinates(model, init).dimension, limits, f"{pointer}/metric")
    return proposal
