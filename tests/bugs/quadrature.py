"""Small data, and exact posterior means on a grid."""

import numpy as np

Y = [0.3, 2.1, -0.4, 1.2, 4.0]
COUNTS = [0, 3, 1, 7]


def grid(*axes):
    return np.meshgrid(
        *(np.linspace(*axis, 401)[:-1] + (axis[1] - axis[0]) / 800 for axis in axes), indexing="ij"
    )


def expectation(values, log_density):
    weights = np.exp(log_density - log_density.max())
    return (values * weights).sum() / weights.sum()


def total(log_density, observations):
    return sum(log_density(each) for each in observations)
