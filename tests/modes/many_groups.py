"""Many groups with several modes each, and one bimodal parameter beside a plain hierarchy."""

import numpy as np
from numpy import cos, exp, log, pi

from tests.modes.programs import noise, normal
from tests.modes.quadrature import Groups, bugs, marginal, span, stan


def amplitudes_from_intensities():
    """Each amplitude is negative with a probability between 0.15 and 0.35."""
    intensity = (np.random.default_rng(201).uniform(1.5, 3.2, 48) ** 2 + 0.3 * noise(48, 202)).round(2)
    code = """data { int H; vector[H] intensity; }
        parameters { vector[H] amplitude; }
        model { amplitude ~ normal(1, 2); intensity ~ normal(square(amplitude), 0.3); }"""
    amplitude = span(-4, 4, 8000)
    exact = {
        f"amplitude[{h}]": marginal(
            amplitude, normal(amplitude, 1, 2) + normal(intensity[h - 1], amplitude**2, 0.3)
        )
        for h in (2, 25, 47)
    }
    return stan(code, {"H": 48, "intensity": intensity}, exact)


def unsigned_distances_with_a_shared_drift():
    """Each animal went upstream or downstream. The drift is negative with a probability near 0.2."""
    distance = np.abs(1.6 + 1.5 * noise(45, 203)).round(2)
    body = """for (a in 1:45) { distance[a] ~ dnorm(abs(moved[a]), 44)  moved[a] ~ dnorm(drift, 0.5) }
        drift ~ dnorm(0.4, 1)"""
    drift, moved = span(-3.5, 3.5, 700)[:, None], span(-8, 8, 2000)
    animals = Groups(
        moved,
        normal(moved, drift, 2**0.5),
        normal(distance[:, None], abs(moved), 44**-0.5),
        normal(drift, 0.4, 1),
    )
    exact = {"drift": animals.of(drift), "moved[7]": animals.member(7), "moved[30]": animals.member(30)}
    return bugs(body, {"distance": distance}, exact)


def genes_under_a_mixture_prior():
    """The two monitored genes are in the spike with probabilities of about 0.35 and 0.1."""
    estimate = np.repeat([0.5, 2.0], [48, 12]) * noise(60, 204)
    estimate[[10, 33]] = [1.2, -1.5]
    code = """data { int G; vector[G] estimate; }
        parameters { real<lower=0, upper=1> null_share; vector[G] change; }
        model { null_share ~ beta(4, 2); estimate ~ normal(change, 0.5);
            for (g in 1:G)
                target += log_mix(null_share, normal_lpdf(change[g] | 0, 0.03),
                    normal_lpdf(change[g] | 0, 2)); }"""
    share, change = span(0, 1, 400)[:, None], span(-9, 9, 6000)
    genes = Groups(
        change,
        log(share * exp(normal(change, 0, 0.03)) + (1 - share) * exp(normal(change, 0, 2))),
        normal(estimate[:, None], change, 0.5),
        3 * log(share) + log(1 - share),
    )
    exact = {"null_share": genes.of(share), "change[11]": genes.member(11), "change[34]": genes.member(34)}
    return stan(code, {"G": 60, "estimate": estimate}, exact)


def headings_from_a_polarised_compass():
    """Opposite headings read alike, and a weak second cue leaves the wrong one 5% to 50%."""
    truth = np.random.default_rng(205).uniform(-pi, pi, 42)
    data = {
        "c": (cos(2 * truth) + 0.1 * noise(42, 206)).round(2),
        "s": (np.sin(2 * truth) + 0.1 * noise(42, 207)).round(2),
        "cue": (cos(truth) + 1.2 * noise(42, 208)).round(2),
    }
    body = """for (b in 1:42) { heading[b] ~ dunif(-3.1416, 3.1416)
        c[b] ~ dnorm(cos(2 * heading[b]), 100)  s[b] ~ dnorm(sin(2 * heading[b]), 100)
        cue[b] ~ dnorm(cos(heading[b]), 0.7) }"""
    heading = span(-3.1416, 3.1416, 4000)
    c, s, cue = (each[:, None] for each in data.values())
    fit = normal(c, cos(2 * heading), 0.1) + normal(s, np.sin(2 * heading), 0.1)
    fit += normal(cue, cos(heading), 0.7**-0.5)
    return bugs(body, data, {f"heading[{b}]": marginal(heading, fit[b - 1]) for b in (3, 18, 40)})


def batches_with_a_mean_and_a_precision_each():
    """Three batches are either far from the prior's mean or very noisy, each with 20% to 80%."""
    centres = noise(24, 209)
    centres[[5, 12, 20]] = [6, -5.8, 6.3]
    y = (centres[:, None] + 0.3 * noise(120, 210).reshape(24, 5)).round(2)
    body = """for (b in 1:24) { m[b] ~ dnorm(0, 1)  tau[b] ~ dgamma(1, 0.1)
        for (r in 1:5) { y[b, r] ~ dnorm(m[b], tau[b]) } }"""
    m = span(-11, 11, 8000)
    # The precision integrates to a gamma function.
    fit = normal(m, 0, 1) - 3.5 * log(0.1 + np.square(y[..., None] - m).sum(1) / 2)
    return bugs(body, {"y": y}, {f"m[{b}]": marginal(m, fit[b - 1]) for b in (6, 13, 21)})


def aliased_velocities_with_an_unknown_spread():
    """A radar sees each velocity only modulo 2 pi, so that each has three or more modes."""
    phase = np.random.default_rng(211).uniform(-pi, pi, 12).round(2)
    code = """data { int N; vector[N] phase; }
        parameters { real<lower=0> spread; vector[N] velocity; }
        model { spread ~ gamma(20, 5); velocity ~ normal(0, spread);
            target += 25 * sum(cos(phase - velocity)); }"""
    spread, velocity = span(0.8, 10, 300)[:, None], span(-40, 40, 5000)
    gates = Groups(
        velocity,
        normal(velocity, 0, spread),
        25 * cos(phase[:, None] - velocity),
        19 * log(spread) - 5 * spread,
    )
    exact = {"spread": gates.of(spread), "velocity[1]": gates.member(1), "velocity[8]": gates.member(8)}
    return stan(code, {"N": 12, "phase": phase}, exact)


def one_flight_peak_for_two_broods_beside_site_effects():
    """The later peak holds about half of the mass."""
    day = np.random.default_rng(212).uniform(100, 260, (50, 4)).round()

    def season(peak):
        return 1.2 * exp(-(((day - peak) / 10) ** 2))

    y = season(140) + 1.09 * season(215) + 0.8 * noise(50, 213)[:, None]
    y = (y + 0.5 * noise(200, 214).reshape(50, 4)).round(3)
    code = """data { int N; int S; array[N] int<lower=1, upper=S> site; vector[N] day; vector[N] y; }
        parameters { real<lower=100, upper=260> peak; real<lower=0> sd_site; vector[S] u; }
        model { sd_site ~ normal(0, 2); u ~ normal(0, sd_site);
            y ~ normal(u[site] + 1.2 * exp(-square((day - peak) / 10)), 0.5); }"""
    peak, sd_site = span(100, 260, 2400)[:, None], span(0.3, 1.8, 200)
    residual = y - season(peak[..., None])
    means = residual.mean(2, keepdims=True)
    within = normal(residual, means, 0.5).sum((1, 2))[:, None]
    variance = sd_site**2 + 0.25 / 4
    fit = within - np.square(means).sum(1) / variance / 2 - 25 * log(variance) + normal(sd_site, 0, 2)
    data = {"N": 200, "S": 50, "site": np.repeat(np.arange(1, 51), 4), "day": day.ravel(), "y": y.ravel()}
    return stan(code, data, {"peak": marginal(peak, fit), "sd_site": marginal(sd_site, fit)})


MANY_GROUPS = (
    amplitudes_from_intensities,
    unsigned_distances_with_a_shared_drift,
    genes_under_a_mixture_prior,
    headings_from_a_polarised_compass,
    batches_with_a_mean_and_a_precision_each,
    aliased_velocities_with_an_unknown_spread,
    one_flight_peak_for_two_broods_beside_site_effects,
)
