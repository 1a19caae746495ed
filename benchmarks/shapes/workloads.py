"""Simulated data for each program in `programs/`. `scale` multiplies its sites, individuals or time steps.

A program with a Stan twin is measured against that too. The twin sums out its states by hand.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit

PROGRAMS = Path(__file__).with_name("programs")


@dataclass(frozen=True)
class Workload:
    monitor: str
    data: dict[str, Any]
    init: dict[str, Any] = field(default_factory=dict)
    """For JAGS, which cannot start without it. Chainyard gets none."""


def occupancy(random: Generator, scale: int = 1) -> Workload:
    m = 1000 * scale
    x, w = random.normal(size=m), random.normal(size=(m, 4))
    y = random.binomial(1, random.binomial(1, expit(0.3 + x))[:, None] * expit(-1.6 + 0.9 * w))
    return Workload("a b occupied", {"M": m, "J": 4, "x": x, "w": w, "y": y}, {"z": np.ones(m)})


def abundance(random: Generator, scale: int = 1) -> Workload:
    x = random.normal(size=200 * scale)
    y = random.binomial(random.poisson(np.exp(1.5 + 0.5 * x))[:, None], 0.35, (len(x), 3))
    return Workload("a p total", {"M": len(x), "J": 3, "x": x, "y": y}, {"N": y.max(axis=1) + 2})


def survival(random: Generator, scale: int = 1) -> Workload:
    n, t = 600 * scale, np.arange(1, 11)
    first, x = random.integers(1, 10, (n, 1)), random.normal(size=n)
    alive = (t >= first) & (t < first + random.geometric(expit(-1 - 0.5 * x))[:, None])
    y = alive & ((t == first) | (random.random((n, 10)) < 0.33))
    data = {"n": n, "T": 10, "first": first[:, 0], "x": x, "y": y.astype(int)}
    return Workload("a p", data, {"z": np.where(t > first, 1, np.nan)})


def dynamic_occupancy(random: Generator, scale: int = 1) -> Workload:
    z = [random.binomial(1, 0.45, 250 * scale)]
    for _ in range(7):
        z.append(random.binomial(1, np.where(z[-1], 0.85, 0.12)))
    y = random.binomial(3, 0.22 * np.transpose(z))
    return Workload("psi phi gamma p", {"M": len(y), "T": 8, "J": 3, "y": y}, {"z": np.ones(y.shape)})


def regimes(random: Generator, scale: int = 1) -> Workload:
    states = random.choice(3, 1000 * scale, p=[0.9, 0.05, 0.05]).cumsum() % 3
    data = {"T": len(states), "y": random.normal(2 * states - 2), "centre": [-2, 0, 2], "ones": [1, 1, 1]}
    return Workload("mu sigma G", data, {"mu": [-2, 0, 2], "sigma": 1})


def overlapping_mixture(random: Generator, scale: int = 1) -> Workload:
    y = random.normal(2 * random.binomial(1, 0.35, 1000 * scale))
    return Workload("m gap share sigma", {"n": len(y), "y": y})


def augmented_capture(random: Generator, scale: int = 1) -> Workload:
    y = random.binomial(6, expit(random.normal(-1.5, 1, 200 * scale)))
    y = np.pad(y[y > 0], (0, 400 * scale - (y > 0).sum()))
    return Workload("omega mu sigma N", {"M": len(y), "J": 6, "y": y}, {"z": np.ones(len(y))})


def long_changepoint(random: Generator, scale: int = 1) -> Workload:
    y = random.poisson(np.repeat([3.0, 2.4], [1300 * scale, 700 * scale]))
    return Workload("early late k", {"n": len(y), "y": y})


def volatility(random: Generator, scale: int = 1) -> Workload:
    h = lfilter([0.25], [1, -0.95], random.normal(size=500 * scale)) - 1
    return Workload("mu phi sigma", {"T": len(h), "y": random.normal(0, np.exp(h / 2))})


def garch(random: Generator, scale: int = 1) -> Workload:
    y, variance = [0.0], 1.0
    for shock in random.normal(size=1000 * scale - 1):
        variance = 0.08 + 0.12 * y[-1] ** 2 + 0.8 * variance
        y.append(shock * variance**0.5)
    return Workload("base arch carry", {"T": len(y), "y": y})


def moving_average(random: Generator, scale: int = 1) -> Workload:
    flow = 3 + lfilter([1, 0.5], [1], random.normal(0, 0.7, 300 * scale))
    return Workload("carry level prec", {"flow": flow, "days": len(flow)})


def recursion(random: Generator, scale: int = 1) -> Workload:
    flow = 3 + lfilter([1, 0.5, 0.4], [1], random.normal(0, 0.7, 120 * scale))
    return Workload("carry level prec", {"flow": flow, "days": len(flow)})


def projection(random: Generator, scale: int = 1) -> Workload:
    sizes = [np.array([40.0, 55.0])]
    for _ in range(22 * scale - 1):
        sizes.append(np.array([[0.4, 0.5], [0.545, 0.545]]) @ sizes[-1])
    data = {
        "K": len(sizes),
        "tally": random.normal(np.sum(sizes, axis=1), 10),
        "renewed": random.binomial(400, 0.545),
    }
    return Workload(
        "gain stay", data | {"referred": random.poisson([120, 150])}, {"stay": 0.5, "gain": [0.5, 0.5]}
    )


def heavy_tailed_effects(random: Generator, scale: int = 1) -> Workload:
    cured = random.binomial(12, expit(0.6 * random.standard_t(1.2, 40 * scale)))
    return Workload("effect scale usual", {"clinics": len(cured), "cured": cured})


def cell_scales(random: Generator, scale: int = 1) -> Workload:
    columns = 20 * scale
    cell = np.repeat(np.arange(4 * columns), random.geometric(0.4, 4 * columns))
    k, r = np.divmod(cell, 4)
    row, column, both = (
        random.normal(0, sd, size) for sd, size in ((1.5e4, 4), (3.5e4, columns), (9e3, 4 * columns))
    )
    noise = random.gamma(1.5, 6e3, 4 * columns)[cell] * random.standard_t(5, len(cell))
    data = {"pay": 8e4 + row[r] + column[k] + both[cell] + noise, "n": len(cell), "r": r + 1, "k": k + 1}
    return Workload("rate s", data | {"id": cell + 1, "R": 4, "K": columns, "unit": 10_000})


def field_precision(random: Generator, scale: int = 1) -> Workload:
    places = np.argwhere(np.ones((6, 6 * scale)))
    adjacent = (abs(places[:, None] - places).sum(axis=2) == 1).astype(int)
    degree, areas = np.diag(adjacent.sum(axis=1)), len(places)
    effects = random.multivariate_normal(np.zeros(areas), np.linalg.inv(2 * (degree - 0.8 * adjacent)))
    data = {"degree": degree, "eye": np.eye(areas), "share": np.linalg.inv(degree), "adjacent": adjacent}
    hits = random.binomial(40, expit(effects - 0.5))
    return Workload("base pull strength", data | {"origin": np.zeros(areas), "areas": areas, "hits": hits})


def augmented_positions(random: Generator, scale: int = 1) -> Workload:
    places, m = random.uniform(-3, 3, (280 * scale, 2)), 500 * scale
    places = places[random.random(len(places)) < np.exp(-np.square(places).sum(axis=1) / 2.3)]
    east, north = np.pad(places, ((0, m - len(places)), (0, 0)), constant_values=np.nan).T
    data = {"M": m, "heard": np.isfinite(east).astype(int), "east": east, "north": north}
    return Workload("reach share total", data, {"real": np.ones(m), "reach": 1})


def hidden_counts(random: Generator, scale: int = 1) -> Workload:
    sizes = [random.poisson(4, 30 * scale)]
    for _ in range(4):
        sizes.append(random.binomial(sizes[-1], 0.7) + random.poisson(1.3, 30 * scale))
    seen = random.binomial(np.transpose(sizes)[..., None], 0.65, (30 * scale, 5, 3))
    later = np.where(np.arange(5) > 0, seen.max(axis=2) + 1, np.nan)
    init = {"first": seen[:, 0].max(axis=1) + 1, "joined": later, "kept": 0 * later}
    return Workload("inflow level notice stay", {"U": len(seen), "K": 5, "seen": seen}, init)


Simulator = Callable[..., Workload]
HIDDEN_STATES: tuple[Simulator, ...] = (
    *(occupancy, abundance, survival, dynamic_occupancy, regimes, overlapping_mixture, augmented_capture),
    *(long_changepoint, volatility, garch),
)
SLOW_SHAPES: tuple[Simulator, ...] = (
    *(moving_average, recursion, projection, heavy_tailed_effects, cell_scales, field_precision),
    *(augmented_positions, hidden_counts),
)


def plain(values: dict[str, Any]) -> dict[str, Any]:
    """As JSON, with null for NaN."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    return {name: np.where(np.isnan(array), None, array).tolist() for name, array in arrays.items()}


def spec_of(simulate: Simulator, scale: int = 1) -> tuple[dict[str, Any], dict[str, Any]]:
    """A job of 4 chains of 1,000 draws, and the starting values for JAGS."""
    workload = simulate(np.random.default_rng(1), scale)
    model = {"name": "bugs", "code": (PROGRAMS / f"{simulate.__name__}.bug").read_text()}
    lengths = {"seed": 1, "chains": 4, "burn_in": 1000, "iterations": 1000}
    return lengths | {
        "model": model,
        "data": plain(workload.data),
        "monitor": workload.monitor.split(),
    }, plain(workload.init)
