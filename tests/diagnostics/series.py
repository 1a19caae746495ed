"""Chains with known properties."""

import numpy as np
from scipy.signal import lfilter

from services.diagnostics.summary import summarize
from services.draws import ArrayDraws, Quantity


def autoregressive(seed, phi, chains=4, length=1000):
    """Stationary, with unit variance."""
    noise = np.random.default_rng(seed).normal(size=(chains, length))
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], noise)


def as_draws(discrete=(), constant=(), **values):
    quantities = [Quantity(name, name in discrete, name in constant) for name in values]
    return ArrayDraws(quantities, np.array(list(values.values()), float))


def summary_of(values, discrete=False, interval=0.95):
    return summarize(as_draws(["x"] * discrete, x=values), interval).parameters["x"]


def warned(summary):
    return {warning.code: warning.parameters for warning in summary.warnings}
