"""The proposals that a sampling job can ask for, with their options."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Spec
from schemas.fields import NUMERIC, Number, Positive, Probability, named_by

Scale = Annotated[Positive | Literal["auto"], Field(description="A number, or `auto` to tune it in burn-in.")]


class Auto(Spec):
    """The most efficient sampler for the model."""

    type: Literal["auto"] = "auto"


class Gibbs(Spec):
    """Each parameter or block from its exact conditional."""

    type: Literal["gibbs"]
    parameterization: Literal["noncentered", "centered", "blocked"] | None = Field(
        None, description="For `nested_normal` only, where the default is `blocked`."
    )


class BetaDistribution(Spec):
    name: Literal["beta"]
    a: Positive
    b: Positive


class Independence(Spec):
    """Metropolis-Hastings with candidates that ignore the current value."""

    type: Literal["independence"]
    distribution: Literal["prior", "laplace"] | BetaDistribution = "prior"


class RandomWalk(Spec):
    """Metropolis with the step `scale` x L x e, where L L' is `covariance`."""

    type: Literal["random_walk"]
    distribution: Literal["normal", "uniform", "student_t"] = "normal"
    space: Literal["natural", "unconstrained", "orthogonal"] = "unconstrained"
    covariance: Literal["identity", "laplace", "adaptive"] | list[list[Number]] = "adaptive"
    scale: Scale = "auto"
    target_acceptance: Probability = 0.3


class Hybrid(Spec):
    """For `gamma`: a step in log alpha and an exact draw of beta, accepted or rejected together."""

    type: Literal["hybrid"]
    scale: Scale = "auto"
    target_acceptance: Probability = 0.3


class Slice(Spec):
    """Slice sampling, one coordinate at a time."""

    type: Literal["slice"]


class Nuts(Spec):
    """The no-U-turn sampler."""

    type: Literal["nuts"]
    target_acceptance: Probability = Field(
        0.9, description="Higher means shorter steps and fewer divergences."
    )
    max_depth: Annotated[int, Field(ge=1, le=15), NUMERIC] = 10
    metric: Literal["auto", "diagonal", "dense"] = Field(
        "auto", description="`auto` is dense up to 100 parameters."
    )


Proposal = Annotated[
    Auto | Gibbs | Independence | RandomWalk | Hybrid | Slice | Nuts,
    Field(discriminator="type", description="A proposal's type, or an object with its `type` and options."),
    named_by("type"),
]
