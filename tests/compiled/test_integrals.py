import numpy as np
import pytest
from scipy import special

from services.compiled import integrals
from services.compiled.frames import Floats, Routine


class Apply(Routine):
    count: int
    x: Floats
    out: Floats

    def run(self):
        for i in range(self.count):
            self.out[i] = integrals.normal_cdf(self.x[i])
            self.out[self.count + i] = integrals.log_normal_cdf(self.x[i])
            self.out[2 * self.count + i] = integrals.log_gamma(abs(self.x[i]))
            self.out[3 * self.count + i] = integrals.digamma(abs(self.x[i]))
        return 0.0


@pytest.mark.parametrize(
    ("row", "reference", "rtol", "atol"),
    [
        # Rounding x^2 / 2 costs both sides 1e-13 in a tail of 1e-300.
        (0, special.ndtr, 5e-13, 1e-306),
        (1, special.log_ndtr, 5e-13, 1e-306),
        (2, lambda x: special.gammaln(abs(x)), 1e-15, 2e-14),
        (3, lambda x: special.psi(abs(x)), 1e-15, 2e-15),
    ],
)
def test_integrals_match_scipy_over_the_whole_range(row, reference, rtol, atol):
    generator = np.random.default_rng(1)
    magnitudes = np.concatenate(
        [10 ** generator.uniform(-300, 150, 20_000), generator.uniform(0, 40, 20_000)]
    )
    x = np.concatenate([magnitudes, -magnitudes, np.arange(-30.0, 30), [np.inf, -np.inf, np.nan]])
    out = np.empty((4, len(x)))
    Apply(count=len(x), x=x, out=out)()
    np.testing.assert_allclose(out[row], reference(x), rtol=rtol, atol=atol)
