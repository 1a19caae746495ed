"""A slow, plain evaluator: one node at a time, by recursion, with SciPy's densities."""

import operator
from functools import reduce
from itertools import product

import numpy as np
from scipy import special, stats

from services.bugs.language.syntax import Number, Operators, Reference

FUNCTIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    ">": operator.gt,
    "unary -": operator.neg,
    ":": lambda first, last: np.arange(first, last + 1),
    "abs": abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "ilogit": special.expit,
    "phi": special.ndtr,
    "icloglog": lambda x: -np.expm1(-np.exp(x)),
    "ifelse": lambda test, a, b: a if test else b,
    "sum": np.sum,
    "mean": np.mean,
    "max": lambda *values: max(map(np.max, values)),
    "inprod": np.dot,
}
DENSITIES = {
    "dnorm": lambda x, mean, precision: stats.norm.logpdf(x, mean, precision**-0.5),
    "dt": lambda x, mean, precision, df: stats.t.logpdf(x, df, mean, precision**-0.5),
    "dgamma": lambda x, shape, rate: stats.gamma.logpdf(x, shape, scale=1 / rate),
    "dbeta": stats.beta.logpdf,
    "dpois": stats.poisson.logpmf,
    "dbern": stats.bernoulli.logpmf,
    "dbin": lambda x, probability, size: stats.binom.logpmf(x, size, probability),
    "dcat": lambda x, weights: np.log(weights[int(x) - 1] / weights.sum()),
}


class Plain:
    def __init__(self, program, values):
        self.values = {name: np.asarray(value, float) for name, value in values.items()}
        self.nodes, self.known = {}, {}
        for relation in program.model:
            for counters in self.instances(relation.loops, {}):
                index = tuple(int(self.evaluate(each, counters)) for each in relation.target.indices)
                self.nodes[relation.target.name, index] = relation, counters

    def instances(self, loops, counters):
        if not loops:
            yield counters
            return
        for value in self.evaluate(loops[0].values, counters):
            yield from self.instances(loops[1:], counters | {loops[0].counter: value})

    def element(self, name, index):
        if name in self.values:
            return self.values[name][tuple(each - 1 for each in index)]
        if (name, index) not in self.known:
            relation, counters = self.nodes[name, index]
            self.known[name, index] = self.evaluate(relation.value, counters)
        return self.known[name, index]

    def extent(self, name, axis):
        if name in self.values:
            return self.values[name].shape[axis]
        return max(index[axis] for other, index in self.nodes if other == name)

    def evaluate(self, node, counters):
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Operators):
            first, *rest = (self.evaluate(each, counters) for each in node.operands)
            return reduce(
                lambda left, pair: FUNCTIONS[pair[0]](left, pair[1]),
                zip(node.symbols, rest, strict=True),
                first,
            )
        if not isinstance(node, Reference):
            return FUNCTIONS[node.name](*(self.evaluate(each, counters) for each in node.arguments))
        if node.name in counters:
            return counters[node.name]
        spans = [
            self.evaluate(each, counters) if each else np.arange(1, self.extent(node.name, axis) + 1)
            for axis, each in enumerate(node.indices)
        ]
        found = [
            self.element(node.name, tuple(map(int, index))) for index in product(*map(np.atleast_1d, spans))
        ]
        return np.array(found) if any(np.ndim(span) for span in spans) else found[0]

    def log_density(self):
        return sum(
            DENSITIES[relation.value.name](
                self.element(*key), *(self.evaluate(each, counters) for each in relation.value.arguments)
            )
            for key, (relation, counters) in self.nodes.items()
            if relation.stochastic
        )
