"""Recursions: their values and gradients, and what planning them costs."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.signal import lfilter

from tests.bugs.programs import assert_gradient, assert_mean, density_tape, model, posterior
from tests.bugs.quadrature import expectation

Y = lfilter([1, 0.5, 0.3], [1], np.random.default_rng(1).normal(size=120))
STEPS = {
    "a + b * X": lambda x, y, a, b: a + b * x,
    "y[i, t] - X * b - a": lambda x, y, a, b: y - x * b - a,
    "X * exp(a * (1 - X / b))": lambda x, y, a, b: x * np.exp(a * (1 - x / b)),
    "sqrt(a + X^2 / 2) + b / (1 + X)": lambda x, y, a, b: np.sqrt(a + x**2 / 2) + b / (1 + x),
    "log(2 + X) - ilogit(b * X) * a": lambda x, y, a, b: np.log(2 + x) - special.expit(b * x) * a,
    "max(X * b, y[i, t]) + sin(X) * a": lambda x, y, a, b: np.maximum(x * b, y) + np.sin(x) * a,
    "inprod(c(X, a, X), c(b, y[i, t], 0.1)) * (y[i, t] > -1)": lambda x, y, a, b: (
        (x * b + a * y + x / 10) * (y > -1)
    ),
}


@pytest.mark.parametrize("series", [1, 3, 40])
@pytest.mark.parametrize("step", STEPS)
def test_a_recursion_agrees_with_a_plain_loop(step, series):
    body = f"""
        a ~ dunif(0, 1)  b ~ dunif(0, 1)
        for (i in 1:{series}) {{
            x[i, 1] <- a
            for (t in 2:30) {{ x[i, t] <- {step.replace("X", "x[i, t - 1]")} }}
            for (t in 2:30) {{ seen[i, t] ~ dnorm(x[i, t], 1) }}
        }}
    """
    y, x, expected = np.random.default_rng(2).normal(size=(series, 30)), 0.3, 0.0
    for t in range(1, 30):
        x = STEPS[step](x, y[:, t], 0.3, 0.6)
        expected += stats.norm.logpdf(y[:, t], x).sum()
    tape = density_tape(model(body, y=y, seen=y), {"a": 0.3, "b": 0.6})
    assert tape.routine("evaluate")() == pytest.approx(expected, rel=1e-11)
    assert_gradient(tape)


MOVING_AVERAGE = """
    e[1] <- 0  e[2] <- 0
    for (t in 3:length(y)) {
        m[t] <- level + b[1] * e[t - 1] + b[2] * e[t - 2]  y[t] ~ dnorm(m[t], 1)  e[t] <- y[t] - m[t]
    }
    level ~ dnorm(0, 1)  for (k in 1:2) { b[k] ~ dnorm(0, 4) }
"""


def test_a_second_order_moving_average():
    draws, _ = posterior(MOVING_AVERAGE, {"y": Y.tolist()}, iterations=2000)
    level, first, second = np.meshgrid(*(np.linspace(-0.9, 0.9, 37) + shift for shift in (0, 0.4, 0.1)))
    log_density, errors = -(level**2) / 2 - 2 * first**2 - 2 * second**2, [0, 0]
    for y in Y[2:]:
        errors = [y - level - first * errors[0] - second * errors[1], errors[0]]
        log_density -= errors[0] ** 2 / 2
    for name, values in (("level", level), ("b[1]", first), ("b[2]", second)):
        assert_mean(draws[name], expectation(values, log_density))


def test_planning_a_recursion_adds_slots_in_proportion_to_its_length():
    sizes = []
    for length in (400, 4000):
        built = model(MOVING_AVERAGE, y=np.resize(Y, length))
        built.plan.samplers("auto", False)
        sizes.append(built.network.graph.size)
    assert sizes[1] < 12 * sizes[0] and sizes[1] < 100 * 4000
