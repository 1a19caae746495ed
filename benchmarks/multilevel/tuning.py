"""Data for the programs that the sampler may be tuned on. `scale` multiplies the rows."""

import numpy as np
from numpy.random import Generator
from scipy.interpolate import BSpline
from scipy.special import expit

from benchmarks.multilevel.simulation import Simulated, Simulator, memberships, places, scaled


def reaction_times(random: Generator, scale: float) -> Simulated:
    (n,), (subjects, words) = scaled(scale, 6000), scaled(scale**0.5, 250, 120)
    subject, word = memberships(random, subjects, n), memberships(random, words, n)
    primed, frequency = random.integers(2, size=n), random.normal(size=words)
    by_word = 6 - 0.2 * frequency + random.normal(0, 0.4, words)
    y = random.normal(by_word[word] + random.normal(0, 0.7, subjects)[subject] - 0.3 * primed, 1)
    data = {"N": n, "J": subjects, "K": words, "subject": subject + 1, "word": word + 1}
    return "alpha beta sigma sigma_a sigma_b", data | {"primed": primed, "frequency": frequency, "y": y}


def three_levels(random: Generator, scale: float) -> Simulated:
    n, rooms, schools, districts = scaled(scale, 3000, 600, 120, 20)
    room, school = memberships(random, rooms, n), memberships(random, schools, rooms)
    district, x, tries = (
        memberships(random, districts, schools),
        random.normal(size=n),
        random.integers(2, 9, n),
    )
    by_school = random.normal(0.4, 0.4, districts)[district] + random.normal(0, 0.5, schools)
    by_room = random.normal(by_school[school], 0.35)
    data = {"N": n, "J": rooms, "K": schools, "L": districts, "x": x, "n": tries}
    data |= {"room": room + 1, "school": school + 1, "district": district + 1}
    return "b s", data | {"y": random.binomial(tries, expit(by_room[room] + 0.6 * x))}


def centred_counts(random: Generator, scale: float) -> Simulated:
    n, hospitals = scaled(scale, 8000, 500)
    hospital, days, age = (
        memberships(random, hospitals, n),
        random.uniform(2, 20, n),
        random.normal(6.5, 1.2, n),
    )
    size, teaching = random.normal(size=hospitals), random.binomial(1, 0.3, hospitals)
    alpha = random.normal(-1.5 + 0.25 * size - 0.3 * teaching, 0.5)
    y = random.poisson(days * np.exp(alpha[hospital] + 0.2 * (age - age.mean())))
    data = {"N": n, "J": hospitals, "hospital": hospital + 1, "days": days, "age": age}
    return "beta g sigma", data | {"size": size, "teaching": teaching, "y": y}


def wishart_slopes(random: Generator, scale: float) -> Simulated:
    (people,), time = scaled(scale, 600), np.arange(7) / 2
    treated = random.integers(2, size=people)
    intercept, slope = random.multivariate_normal([10, 1], [[1.5, 0.3], [0.3, 0.4]], people).T
    y = random.normal(intercept[:, None] + np.outer(slope - 0.4 * treated, time), 1.2)
    data = {"J": people, "K": len(time), "time": time, "treated": treated, "R": np.diag([2, 0.5]), "Y": y}
    return "mu effect s rho sigma", data


def negative_binomial(random: Generator, scale: float) -> Simulated:
    (n, plots), beta = scaled(scale, 2000, 250), np.array([1.2, 0.5, -0.3, 0.2, 0, 0, 0.1, -0.6])
    plot, shared = memberships(random, plots, n), random.normal(0, 0.6, (n, 1))
    x = np.column_stack([np.ones(n), random.normal(shared, 0.8, (n, len(beta) - 1))])
    mean = np.exp(x @ beta + random.normal(0, 0.5, plots)[plot])
    y = random.negative_binomial(2.5, 2.5 / (2.5 + mean))
    return "beta s r", {"N": n, "J": plots, "P": len(beta), "plot": plot + 1, "X": x, "y": y}


def rate_products(random: Generator, scale: float) -> Simulated:
    (n,), (areas, makes) = scaled(scale, 5000), scaled(scale**0.5, 300, 60)
    area, make = memberships(random, areas, n), memberships(random, makes, n)
    young, years = random.binomial(1, 0.25, n), 1 + random.gamma(2, 5, n)
    rate = 0.1 * random.lognormal(0, 0.35, areas)[area] * random.lognormal(0, 0.25, makes)[make] * 1.8**young
    data = {"N": n, "J": areas, "K": makes, "area": area + 1, "make": make + 1}
    return "base ratio s", data | {"young": young, "years": years, "claims": random.poisson(rate * years)}


def weibull_frailty(random: Generator, scale: float) -> Simulated:
    n, centres = scaled(scale, 5000, 500)
    centre, treated, age = memberships(random, centres, n), random.integers(2, size=n), random.normal(size=n)
    rate = np.exp(-1.5 - 0.5 * treated + 0.3 * age + random.normal(0, 0.6, centres)[centre])
    # Rounded now, so that no later rounding takes a time to zero or across its limit.
    time = np.maximum((random.exponential(1 / rate) ** (1 / 1.4)).round(3), 0.001)
    limit = random.uniform(1, 7, n).round(3)
    censored = time > limit
    data = {"N": n, "J": centres, "centre": centre + 1, "treated": treated, "age": age, "limit": limit}
    data |= {"censored": censored.astype(int), "followed": np.minimum(time, limit)}
    return "b shape s", data | {"t": np.where(censored, np.nan, time)}


def ordinal_ratings(random: Generator, scale: float) -> Simulated:
    (n, patients), cutpoints = scaled(scale, 2000, 300), [-1.8, -0.4, 0.7, 2.2]
    patient, x, treated = (
        memberships(random, patients, n),
        random.normal(size=n),
        random.integers(2, size=patients),
    )
    latent = random.logistic(0.5 * x + random.normal(0.7 * treated, 1.1)[patient])
    data = {"N": n, "J": patients, "K": len(cutpoints) + 1, "patient": patient + 1, "x": x}
    return "b kappa s", data | {"treated": treated, "y": np.searchsorted(cutpoints, latent) + 1}


def site_occupancy(random: Generator, scale: float) -> Simulated:
    (sites,), years, visits = scaled(scale, 200), 8, 3
    site, year = np.divmod(np.arange(n := sites * years), years)
    forest, wind = random.normal(size=sites), random.normal(size=(n, visits))
    eta = random.normal(0.2 + 0.8 * forest, 1)[site] + random.normal(0, 0.5, years)[year]
    y = random.binomial(1, random.binomial(1, expit(eta))[:, None] * expit(-0.1 - 0.6 * wind))
    seen = y.any(axis=1)
    data = {"N": n, "J": sites, "Y": years, "V": visits, "site": site + 1, "year": year + 1}
    data |= {"S": seen.sum(), "seen": places(seen), "unseen": places(~seen)}
    return "a b s", data | {"forest": forest, "wind": wind, "y": y}


def robust_spline(random: Generator, scale: float) -> Simulated:
    (n,), intervals = scaled(scale, 2000), 47
    x = random.random(n)
    basis = BSpline.design_matrix(x, np.arange(-3, intervals + 4) / intervals, 3).toarray()
    y = 2 * np.sin(9 * x) + 1.5 * np.exp(-(((x - 0.6) / 0.05) ** 2)) + 0.5 * random.standard_t(4, n)
    # Some at random, and one stretch that the prior alone must bridge.
    seen = (random.random(n) > 0.08) & (abs(x - 0.3) > 0.02)
    data = {"N": n, "K": basis.shape[1], "B": basis, "y": np.where(seen, y, np.nan)}
    return "theta s sigma nu", data | {"S": seen.sum(), "seen": places(seen), "y_seen": y[seen]}


TUNING: tuple[Simulator, ...] = (
    *(reaction_times, three_levels, centred_counts, wishart_slopes, negative_binomial, rate_products),
    *(weibull_frailty, ordinal_ratings, site_occupancy, robust_spline),
)
