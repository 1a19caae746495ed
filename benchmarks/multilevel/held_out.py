"""Data for the programs that the sampler must not be tuned on. `scale` multiplies the rows."""

import numpy as np
from numpy.random import Generator
from scipy.linalg import cholesky, eigvalsh, solve_triangular
from scipy.special import expit

from benchmarks.multilevel.simulation import Simulated, Simulator, memberships, scaled


def probit_rasch(random: Generator, scale: float) -> Simulated:
    (pupils,), questions = scaled(scale, 200), 15
    x = random.normal(size=pupils)
    latent = random.normal(random.normal(0.4 * x, 0.8)[:, None] - random.normal(-0.2, 0.7, questions))
    return "slope centre s difficulty", {"J": pupils, "K": questions, "x": x, "Y": (latent > 0).astype(int)}


def plant_cover(random: Generator, scale: float) -> Simulated:
    n, sites = scaled(scale, 1500, 150)
    site, grazing = memberships(random, sites, n), random.normal(size=n)
    mean = expit(random.normal(-0.5, 0.6, sites)[site] + random.normal(-0.3, 0.15, sites)[site] * grazing)
    cover = random.beta(14 * mean, 14 * (1 - mean)).clip(0.0001, 0.9999)  # or rounding could reach 0 or 1
    return "b s kappa", {"N": n, "J": sites, "site": site + 1, "grazing": grazing, "cover": cover}


def space_time(random: Generator, scale: float) -> Simulated:
    (side,), years = scaled(scale**0.5, 16), 12
    row, column = np.divmod(np.arange(areas := side * side), side)
    touching = abs(row[:, None] - row) + abs(column[:, None] - column) == 1
    degree, (area, neighbour) = touching.sum(axis=1), np.nonzero(touching)
    root = cholesky(np.diag(degree) - 0.9 * touching)
    field = 0.6 * solve_triangular(root, random.normal(size=areas))
    expected = np.outer(0.5 + random.gamma(3, 1.5, areas), np.linspace(1, 1.1, years))
    x, walk = random.normal(size=(areas, years)), random.normal(0, 0.1, years).cumsum()
    cases = random.poisson(expected * np.exp(field[:, None] + 0.15 * x + walk))
    data = {"J": areas, "Y": years, "E": expected, "x": x, "O": cases}
    data |= {"adj": neighbour + 1, "num": degree, "C": 1 / degree[area], "M": 1 / degree}
    once, spectrum = area < neighbour, eigvalsh(touching / np.sqrt(np.outer(degree, degree)))
    data |= {"P": once.sum(), "first": area[once] + 1, "second": neighbour[once] + 1, "spectrum": spectrum}
    return "alpha beta rho s", data


def poisson_lognormal(random: Generator, scale: float) -> Simulated:
    (n, broods), b = scaled(scale, 2500, 400), np.array([0.4, -0.3, 0.1])
    brood, x = memberships(random, broods, n), random.normal(size=(n, len(b)))
    ticks = random.poisson(random.lognormal(0.6 + x @ b + random.normal(0, 0.7, broods)[brood], 0.55))
    return "b0 b s", {"N": n, "J": broods, "P": len(b), "brood": brood + 1, "X": x, "ticks": ticks}


def meta_regression(random: Generator, scale: float) -> Simulated:
    n, studies = scaled(scale, 3000, 800)
    study, dose = memberships(random, studies, n), random.uniform(0, 4, n)
    blinded, se = random.binomial(1, 0.6, studies), random.lognormal(-1.3, 0.5, n)
    effect = random.normal(random.normal(0.3 - 0.15 * blinded, 0.2)[study] + 0.08 * dose, 0.12)
    data = {"N": n, "J": studies, "study": study + 1, "dose": dose, "blinded": blinded}
    return "b s", data | {"se": se, "y": random.normal(effect, se)}


def gamma_costs(random: Generator, scale: float) -> Simulated:
    (n, doctors), months = scaled(scale, 3000, 300), 24
    doctor, month = memberships(random, doctors, n), random.integers(months, size=n)
    severity = random.normal(size=n)
    eta = 3 + 0.4 * severity + random.normal(0, 0.02, doctors)[doctor] + random.normal(0, 0.15, months)[month]
    data = {"N": n, "J": doctors, "K": months, "doctor": doctor + 1, "month": month + 1}
    return "b s shape", data | {"severity": severity, "cost": random.gamma(2.5, np.exp(eta) / 2.5)}


HELD_OUT: tuple[Simulator, ...] = (
    *(probit_rasch, plant_cover, space_time),
    *(poisson_lognormal, meta_regression, gamma_costs),
)
