import numpy as np

from tests.models.running import sample


def test_default_priors_leave_an_exact_line_exact():
    case = {"model": "linear_regression", "data": {"x": [1, 2, 3, 4, 5], "y": [3, 5, 7, 9, 11]}}
    draws, _ = sample(case, iterations=500)
    np.testing.assert_allclose(draws["alpha"], 7, atol=1e-3)
    np.testing.assert_allclose(draws["beta"], 2, atol=1e-3)
