"""Every distribution, by each of its names."""

from services.bugs.distributions import (
    autoregressive,
    bounded,
    categories,
    discrete,
    improper,
    mixtures,
    multivariate,
    noncentral,
    observed_functions,
    positive,
    spatial,
    symmetric,
)
from services.bugs.distributions.base import Distribution

IN_JAGS: tuple[Distribution, ...] = (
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
    positive.ScaledGamma(),
    noncentral.NoncentralChiSquared(),
    noncentral.NoncentralT(),
    bounded.Beta(),
    bounded.Uniform(),
    discrete.Bernoulli(),
    discrete.Binomial(),
    discrete.Poisson(),
    discrete.NegativeBinomial(),
    discrete.Hypergeometric(),
    discrete.Categorical(),
    mixtures.BetaBinomial(),
    mixtures.NormalMixture(),
    categories.OrderedLogit(),
    categories.OrderedProbit(),
    categories.MultiState(),
    categories.Subset(),
    multivariate.MultivariateNormal(),
    multivariate.MultivariateNormalByCovariance(),
    multivariate.MultivariateT(),
    multivariate.Dirichlet(),
    multivariate.Multinomial(),
    multivariate.Wishart(),
    multivariate.ScaledWishart(),
    autoregressive.RandomWalk(),
    observed_functions.Interval(),
    observed_functions.Rounded(),
    observed_functions.Sum(),
)
IN_OPENBUGS_ALONE: tuple[Distribution, ...] = (
    improper.Flat(),
    improper.LogLikelihood(),
    autoregressive.IntrinsicCar(),
    autoregressive.MultivariateCar(),
    autoregressive.ProperCar(),
    spatial.PoweredExponential(),
    spatial.Disc(),
    spatial.PoissonConvolution(),
)
ALL = (*IN_JAGS, *IN_OPENBUGS_ALONE)
DISTRIBUTIONS = {name: each for each in ALL for name in (each.name, *each.aliases)}

WRITE_IT_OUT = "write out its log density, and observe it through dloglik"
RELIABILITY = """dbs dburrX dburrXII dexp.power dexp.weib dext.exp dext.weib dflex.weib dgen.exp dgp.weib dgpz
    dgumbel dinv.gauss dinv.weib dlin.fr dlog.logis dlog.weib dlogistic.exp dweib.modified dweib3"""
# Known to OpenBUGS, or to a module of JAGS that comes apart from it, and refused here by name.
UNSUPPORTED = {
    **dict.fromkeys([*RELIABILITY.split(), "dgev", "dgpar", "dwiener", "dvonmises"], WRITE_IT_OUT),
    **dict.fromkeys(["spatial.pred", "spatial.unipred"], "add the new sites to the field, with null values"),
    "dgeom": "use dnegbin(p, 1) for one less than the number of trials",
    "dgeom0": "use dnegbin(p, 1)",
    "car.l1": "use car.normal",
}
