"""Every distribution, by each of its names."""

from services.bugs.distributions import (
    bounded,
    discrete,
    multivariate,
    observed_functions,
    positive,
    symmetric,
)
from services.bugs.distributions.base import Distribution

ALL: tuple[Distribution, ...] = (
    symmetric.Normal(),
    symmetric.StudentT(),
    symmetric.Logistic(),
    symmetric.DoubleExponential(),
    positive.Gamma(),
    positive.ChiSquared(),
    positive.GeneralizedGamma(),
    positive.Exponential(),
    positive.Weibull(),
    positive.Pareto(),
    positive.LogNormal(),
    positive.FisherF(),
    bounded.Beta(),
    bounded.Uniform(),
    discrete.Bernoulli(),
    discrete.Binomial(),
    discrete.Poisson(),
    discrete.NegativeBinomial(),
    discrete.Hypergeometric(),
    discrete.Categorical(),
    multivariate.MultivariateNormal(),
    multivariate.MultivariateNormalByCovariance(),
    multivariate.MultivariateT(),
    multivariate.Dirichlet(),
    multivariate.Multinomial(),
    multivariate.Wishart(),
    observed_functions.Interval(),
    observed_functions.Sum(),
)
DISTRIBUTIONS = {name: each for each in ALL for name in (each.name, *each.aliases)}

# Known to JAGS or WinBUGS, and refused here by name.
UNSUPPORTED = {
    "dflat": "use a wide proper prior, such as dnorm(0, 1.0E-10)",
    "dround": "use dinterval",
    "dbetabin": "give the probability a dbeta prior",
    "dnormmix": "use dcat and an index",
    "dscaled.gamma": "give the standard deviation a dt(0, 1 / s^2, df) T(0,) prior",
    "dnchisqr": "",
    "dnt": "",
    "dsample": "",
    "dscaled.wishart": "",
    "dordered.logit": "",
    "dordered.probit": "",
    "dmstate": "",
    "car.normal": "",
    "car.proper": "",
    "spatial.exp": "",
}
