"""`C(lower, upper)` as the `dinterval` that JAGS would have the user write."""

import numpy as np

from services.bugs.distributions.base import Univariate
from services.bugs.distributions.observed_functions import Interval
from services.bugs.graph.values import Value, stack
from services.bugs.network.families import Family
from services.bugs.network.variables import Variable


def interval_observation(family: Family, lower: Value | None, upper: Value | None) -> Family:
    """Observed nodes, of a variable that the program cannot name, which say that these lie between."""
    assert isinstance(family.distribution, Univariate)
    cuts = stack([each for each in (family.distribution.just_below(lower), upper) if each])
    indicator = Variable(f"{family.variable.name}.limits", family.variable.shape)
    values = np.full(len(indicator.slots), np.nan)
    values[family.elements] = bool(lower)
    indicator.observe(family.graph, values)
    indicator.relation[family.elements] = family.variable.relation[family.elements]
    return Family(
        family.relation, indicator, Interval(), family.elements, [family.value, cuts], observed=True
    )
