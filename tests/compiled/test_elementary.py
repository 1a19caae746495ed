import numpy as np
import pytest
from scipy import special

from services.compiled import elementary
from services.compiled.frames import Floats, Routine
from services.compiled.special import psi

REFERENCES = [np.exp, np.log, np.log1p, special.expit, lambda x: np.logaddexp(0, x), special.psi]


class Apply(Routine):
    count: int
    x: Floats
    out: Floats

    def run(self):
        for i in range(self.count):
            self.out[i] = elementary.exp(self.x[i])
            self.out[self.count + i] = elementary.log(self.x[i])
            self.out[2 * self.count + i] = elementary.log1p(self.x[i])
            self.out[3 * self.count + i] = elementary.logistic(self.x[i])
            self.out[4 * self.count + i] = elementary.softplus(self.x[i])
            self.out[5 * self.count + i] = psi(self.x[i], 0)
        return 0.0


@pytest.mark.parametrize("row", range(len(REFERENCES)))
def test_functions_match_numpy_over_the_whole_range(row):
    generator = np.random.default_rng(1)
    magnitudes = 10 ** generator.uniform(-320, 308, 20_000)
    edges = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 709.78, 709.79, -745.1, -745.2, 5e-324]
    x = np.concatenate(
        [magnitudes, -magnitudes, generator.uniform(-750, 750, 20_000), generator.random(9000), edges]
    )
    out = np.empty((len(REFERENCES), len(x)))
    Apply(count=len(x), x=x, out=out)()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(out[row], REFERENCES[row](x), rtol=7e-16, atol=1e-308)
