"""The models that a job can name, with their options."""

from typing import Annotated, Any, Literal

from pydantic import Field

from schemas.base import Reply, Spec
from schemas.fields import Number, Positive, Temperature, between, named_by

# Past these a prior is too sharp, or too flat on the log scale, for double precision.
Shape = Annotated[Positive, between(1e-12, 1e12)]
Moderate = Annotated[Positive, between(1e-100, 1e100)]


class ChangepointPriors(Spec):
    """Each rate ~ Gamma(rate_shape, alpha), and alpha ~ Gamma(alpha_shape, alpha_rate)."""

    rate_shape: Shape = 3.0
    alpha_shape: Shape = 10.0
    alpha_rate: Moderate = 10.0


class ChangepointOptions(Spec):
    name: Literal["poisson_changepoint"]
    priors: ChangepointPriors = ChangepointPriors()
    allow_no_change: bool = Field(False, description="Let theta be n, so that all counts share one rate.")


class MixturePriors(Spec):
    """delta ~ Beta(a, b)."""

    a: Shape = 1.0
    b: Shape = 1.0


class MixtureOptions(Spec):
    name: Literal["normal_mixture"]
    means: list[Number] = Field(min_length=2, max_length=2)
    sds: list[Positive] = Field(min_length=2, max_length=2)
    priors: MixturePriors = MixturePriors()


class GammaPriors(Spec):
    """alpha and beta are each Exponential(rate)."""

    rate: Moderate = 0.001


class GammaOptions(Spec):
    name: Literal["gamma"]
    priors: GammaPriors = GammaPriors()


class NestedVariances(Spec):
    group: Moderate
    subgroup: Moderate
    error: Moderate


class NestedOptions(Spec):
    name: Literal["nested_normal"]
    variances: NestedVariances


class InterceptPrior(Spec):
    mean: Number | None = None
    variance: Positive | None = None


class SlopePrior(Spec):
    """One number for all the predictors, or a list with one for each."""

    mean: Number | list[Number] | None = None
    variance: Positive | list[Positive] | None = None


class VariancePrior(Spec):
    """Inverse gamma."""

    shape: Shape | None = None
    scale: Annotated[Positive, between(1e-250, 1e250)] | None = None


class RegressionPriors(Spec):
    """Whatever is left out is weak and scaled to the data."""

    alpha: InterceptPrior = InterceptPrior()
    beta: SlopePrior = SlopePrior()
    sigma2: VariancePrior = VariancePrior()


class RegressionOptions(Spec):
    name: Literal["linear_regression"]
    priors: RegressionPriors = RegressionPriors()
    center: bool = Field(True, description="Subtract each predictor's mean.")
    temperature: Temperature = Field(1.0, description="The power to which the likelihood is raised.")


class BugsOptions(Spec):
    name: Literal["bugs"]
    code: str = Field(description="A program in the BUGS language, as JAGS reads it.")


class StanOptions(Spec):
    name: Literal["stan"]
    code: str = Field(description="A program in the Stan language, with no #include.")


ModelOptions = Annotated[
    ChangepointOptions
    | MixtureOptions
    | GammaOptions
    | NestedOptions
    | RegressionOptions
    | BugsOptions
    | StanOptions,
    Field(discriminator="name", description="A model's name, or an object with its `name` and options."),
    named_by("name"),
]


DatasetIds = str | Annotated[list[str], Field(min_length=1, max_length=100)]


class ModelAndData(Spec):
    model: ModelOptions
    data: dict[str, Any] = Field({}, description="The model's data. With `dataset`, a string names a column.")
    dataset: DatasetIds | None = Field(
        None, description="The id of an uploaded dataset, or a list of them, whose columns are pooled."
    )


class ModelDescription(Reply):
    name: str
    description: str
    data: dict[str, str] = Field(description="What each data field holds.")
    priors: dict[str, str] = Field(description="Each parameter's prior, in terms of the options.")
    options: dict[str, Any] = Field(description="The JSON Schema of the `model` object.")
    parameters: dict[str, str]
    proposals: list[str]
    example: dict[str, Any] = Field(description="A spec that can be posted as it is.")


class ModelList(Reply):
    models: list[ModelDescription]
