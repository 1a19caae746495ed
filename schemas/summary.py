"""What a set of chains says about each parameter, and whether to trust it."""

from pydantic import Field

from schemas.base import JobWarning, Reply

Interval = tuple[float, float]


class ParameterSummary(Reply):
    """A statistic that is undefined is null, and a warning says why."""

    label: str | None = Field(
        None, description="The group or predictor that it belongs to.", exclude_if=lambda value: value is None
    )
    mean: float | None = None
    sd: float | None = None
    min: float | None = None
    q25: float | None = None
    median: float | None = None
    q75: float | None = None
    max: float | None = None
    mcse: float | None = Field(None, description="Monte Carlo standard error of the mean.")
    naive_se: float | None = Field(None, description="sd / sqrt(draws), which ignores autocorrelation.")
    ess_bulk: float | None = None
    ess_tail: float | None = None
    rhat: float | None = Field(None, description="Rank-normalised split R-hat.")
    geweke: float | None = Field(None, description="Geweke's z; standard normal once the chains settle.")
    hpd: Interval | None = Field(None, description="The shortest interval.")
    equal_tailed: Interval | None = None
    hpd_region: list[Interval] | None = Field(None, description="The highest-density region, in pieces.")
    symmetric: bool | None = Field(None, description="Whether a centre plus or minus a margin suits it.")
    probabilities: dict[str, float] | None = Field(
        None, description="Of each value; discrete parameters only.", exclude_if=lambda value: value is None
    )


class Summary(Reply):
    parameters: dict[str, ParameterSummary]
    converged: bool = Field(description="R-hat < 1.01, both ESS >= 400 and no divergences.")
    warnings: list[JobWarning]


class Estimate(Reply):
    """Expected log predictive density, its standard error, and the effective number of parameters."""

    elpd: float | None
    se: float | None
    p: float | None


class LooEstimate(Estimate):
    max_pareto_k: float | None = Field(description="Above 0.7, that observation's term is unreliable.")


class Dic(Reply):
    """The deviance information criterion. Lower is better."""

    deviance: float | None = Field(description="The posterior mean of -2 times the log likelihood.")
    p: float | None = Field(description="Half the deviance's variance, averaged over the chains.")
    dic: float | None = Field(description="deviance + p.")


class Criteria(Reply):
    waic: Estimate
    loo: LooEstimate
    dic: Dic | None = Field(None, description="Left out of results that were stored before there was one.")
    observations: int
    draws: int = Field(description="How many draws, over all chains, the estimates rest on.")


class Correlations(Reply):
    """Position k of each list is lag k, counted in stored draws and averaged over chains."""

    lags: list[int]
    autocorrelation: dict[str, list[float | None]]
    cross_correlation: dict[str, dict[str, list[float | None]]] = Field(
        description="`[a][b][k]` is the correlation of a with b taken k draws later."
    )
