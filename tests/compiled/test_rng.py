import numpy as np
import pytest
from scipy import special, stats

from services.compiled import rng as variates
from services.compiled.frames import Floats, Routine
from services.compiled.rng import Rng, seeded

COUNT = 2_000_000


class Fill(Routine):
    rng: Rng
    which: int
    a: float
    b: float
    out: Floats

    def run(self):
        for i in range(COUNT):
            if self.which == 0:
                self.out[i] = variates.uniform(self.rng)
            elif self.which == 1:
                self.out[i] = variates.normal(self.rng)
            elif self.which == 2:
                self.out[i] = variates.exponential(self.rng)
            elif self.which == 3:
                self.out[i] = variates.gamma(self.rng, self.a)
            elif self.which == 4:
                self.out[i] = variates.log_gamma(self.rng, self.a)
            else:
                self.out[i] = variates.logit_beta(self.rng, self.a, self.b)
        return 0.0


def draw(which, a=0.0, b=0.0):
    fill = Fill(rng=seeded(np.random.SeedSequence(1)), which=which, a=a, b=b, out=np.empty(COUNT))
    fill()
    return fill.out


@pytest.mark.parametrize(
    ("arguments", "cdf"),
    [
        ((0,), stats.uniform.cdf),
        ((1,), special.ndtr),
        ((2,), stats.expon.cdf),
        ((3, 0.3), stats.gamma(0.3).cdf),
        ((3, 1.0), stats.gamma(1.0).cdf),
        ((3, 250.0), stats.gamma(250.0).cdf),
        ((4, 0.001), stats.loggamma(0.001).cdf),
        ((5, 0.7, 3.0), lambda x: stats.beta(0.7, 3.0).cdf(special.expit(x))),
        ((5, 4.0, 2.0), lambda x: stats.beta(4.0, 2.0).cdf(special.expit(x))),
    ],
)
def test_variates_follow_their_distribution_into_the_tails(arguments, cdf):
    edges = np.concatenate([[0, 2e-5, 1e-4, 1e-3], np.linspace(0.01, 0.99, 99), [0.999, 0.9999, 0.99998, 1]])
    observed = np.histogram(cdf(draw(*arguments)), edges)[0]
    assert stats.chisquare(observed, np.diff(edges) * COUNT).pvalue > 1e-4


@pytest.mark.parametrize("shape", [0.0, -1.0, np.nan, np.inf])
def test_an_impossible_shape_gives_nan_rather_than_a_hang(shape):
    assert np.isnan(draw(3, shape)).all()
