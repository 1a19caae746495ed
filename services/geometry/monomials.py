"""Products of powers of a few functions of the hyperparameters, as the symbols of a probed density.

A hyperparameter has a positive function: the scale that it stands for, or sqrt(1 - r^2) if it stands for a
correlation r. It also has a signed one: itself, or r. A row of powers has those of all the positive
functions, and then the whole-number ones of the signed.
"""

import math

import numpy as np
from scipy.special import log_expit

from services.compiled.elementary import logistic, softplus
from services.compiled.frames import Floats, Ints, Routine
from services.compiled.jit import compiled
from services.compiled.lowering import shifted
from services.compiled.vectors import dot, fill

OPEN, CAPPED, CORRELATION = range(3)  # kinds of coordinate: a log, a logit, an inverse tanh


def monomials(powers: Floats, kinds: Ints, hypers: Floats) -> Floats:
    logs = np.choose(kinds, [hypers, log_expit(hypers), -np.log(np.cosh(hypers))])
    positive, signed = np.split(powers, 2, axis=-1)
    return np.exp(positive @ logs) * (np.where(kinds == CORRELATION, np.tanh(hypers), hypers) ** signed).prod(
        -1
    )


class Monomials(Routine):
    hypers: int
    count: int
    kinds: Ints
    powers: Floats
    position: Floats
    logs: Floats
    signed: Floats
    symbols: Floats

    def run(self) -> float:
        for k in range(self.hypers):
            u = self.logs[k] = self.signed[k] = self.position[k]
            if self.kinds[k] == CAPPED:
                self.logs[k] = -softplus(-u)
            elif self.kinds[k] == CORRELATION:
                self.logs[k], self.signed[k] = -math.log(math.cosh(u)), math.tanh(u)
        for symbol in range(self.count):
            self.symbols[symbol] = _product(self, symbol, -1)
        return 0.0


@compiled
def _product(self: Monomials, symbol: int, lowered: int) -> float:
    """With one power less of the signed function numbered `lowered`."""
    powers = shifted(self.powers, 2 * self.hypers * symbol)
    value = math.exp(dot(powers, self.logs, self.hypers))
    for k in range(self.hypers):
        for _ in range(int(powers[self.hypers + k]) - (k == lowered)):
            value *= self.signed[k]
    return value


class MonomialSlopes(Routine):
    """Adds to the gradient, and clears the symbols' slopes for the next time."""

    of: Monomials
    slopes: Floats
    gradient: Floats

    def run(self) -> float:
        it = self.of
        for k in range(it.hypers):
            of_log, of_signed = logistic(-it.position[k]) if it.kinds[k] == CAPPED else 1.0, 1.0
            if it.kinds[k] == CORRELATION:
                of_log, of_signed = -it.signed[k], 1 - it.signed[k] ** 2
            for symbol in range(it.count):
                powers = shifted(it.powers, 2 * it.hypers * symbol + k)
                slope = it.symbols[symbol] * powers[0] * of_log
                if powers[it.hypers]:
                    slope += _product(it, symbol, k) * powers[it.hypers] * of_signed
                self.gradient[k] += self.slopes[symbol] * slope
        fill(self.slopes, 0.0, it.count)
        return 0.0
