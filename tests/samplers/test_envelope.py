"""Rejection is exact only if the envelope is above the density, and its squeeze below."""

import numpy as np
import pytest

from schemas.proposals import Auto
from services.samplers.envelope import ALIAS, HEIGHT, KEEP, LABEL, ORIGIN, SURE, TAIL, WIDTH, Rejection
from tests.models.cases import varied
from tests.models.running import started


def random_case(name, generator):
    def extreme(low, high):
        return float(10 ** generator.uniform(low, high))

    n = int(extreme(0.4, 3))
    if name == "changepoint":
        priors = {"rate_shape": extreme(-3, 3), "alpha_shape": extreme(-3, 3), "alpha_rate": extreme(-6, 6)}
        return varied(name, {"counts": generator.poisson(extreme(-2, 8), min(n, 40)).tolist()}, priors=priors)
    if name == "mixture":
        priors = {"a": extreme(-4, 4), "b": extreme(-4, 4)}
        return varied(
            name, {"y": generator.normal(generator.normal(1, 2), extreme(-1, 1), n).tolist()}, priors=priors
        )
    if name == "gamma":
        return varied(
            name,
            {"y": generator.gamma(extreme(-1, 6), extreme(-9, 9), n).tolist()},
            priors={"rate": extreme(-9, 3)},
        )
    priors = {
        "alpha": {"mean": extreme(-2, 3), "variance": extreme(-4, 8)},
        "beta": {"mean": extreme(-2, 3), "variance": extreme(-4, 8)},
        "sigma2": {"shape": extreme(-3, 3), "scale": extreme(-6, 6)},
    }
    data = {"y": generator.normal(0, extreme(-3, 3), n).tolist(), "x": generator.normal(size=(n, 3)).tolist()}
    return varied(name, data, priors=priors)


@pytest.mark.parametrize("name", ["changepoint", "mixture", "gamma", "regression"])
def test_envelopes_are_valid_and_tight_for_extreme_data_and_priors(name):
    generator = np.random.default_rng(3)
    for trial in range(40):
        _, state = started(random_case(name, generator))
        state.set_temperature([1, 1, 0.02, 1e-7, 0][trial % 5])
        sampler = state.own_steps(Auto())[0].routine
        assert isinstance(sampler, Rejection)
        pieces, count = sampler.pieces, sampler.count
        kept = np.minimum(pieces[:, KEEP], 1)
        shares = (kept + np.bincount(pieces[:, ALIAS].astype(int), 1 - kept, count)) / count
        if name != "changepoint":
            masses = pieces[:, WIDTH] * np.exp(pieces[:, HEIGHT] - pieces[:, HEIGHT].max())
            np.testing.assert_allclose(shares, masses / masses.sum(), atol=1e-12)
        ratios = []
        for piece in pieces[[*generator.choice(count, 150, p=shares), *generator.choice(count, 150)]]:
            offset = generator.exponential() if piece[TAIL] else generator.random()
            sampler.point[-1] = piece[LABEL]
            sampler.point[0] = piece[ORIGIN] + piece[WIDTH] * offset
            ratios.append(
                np.exp(np.nan_to_num(sampler.density() - piece[HEIGHT] + piece[TAIL] * offset, nan=-np.inf))
            )
            assert piece[SURE] - 1e-6 <= ratios[-1] <= 1 + 1e-6
        assert np.mean(ratios[:150]) > 0.5
