"""The further programs' exact answers, which must not depend on their grids."""

from itertools import pairwise

import numpy as np
import pytest

from tests.modes import quadrature
from tests.modes.further import FURTHER
from tests.modes.improper import IMPROPER
from tests.modes.running import QUADRATURE_ERROR


def ramp_means(nodes, weights, knots):
    """What `worst_gap` compares draws with."""
    return [weights @ np.interp(nodes, ends, [0, 1]) for ends in pairwise(knots)]


@pytest.mark.parametrize("name", [name for name, program in FURTHER.items() if program not in IMPROPER])
def test_a_finer_grid_gives_the_same_answer(name, monkeypatch):
    coarse = FURTHER[name]()[1]
    monkeypatch.setattr(quadrature, "FINENESS", 2)
    fine = FURTHER[name]()[1]
    for quantity, (nodes, weights) in coarse.items():
        assert weights.sum() == pytest.approx(1)
        knots = np.unique(nodes[np.searchsorted(weights.cumsum(), [0.01, 0.1, 0.35, 0.65, 0.9, 0.99])])
        expected = pytest.approx(ramp_means(*fine[quantity], knots), abs=QUADRATURE_ERROR / 2)
        assert ramp_means(nodes, weights, knots) == expected, quantity
