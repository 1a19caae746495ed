"""Starts, checkpoints, and a program that uses the odd corners of the language."""

import numpy as np
import pytest
from scipy import stats

from services.bugs.predictive import Replicas
from services.inference.chains import build_chain
from services.samplers.step import Clock
from tests.bugs.programs import assert_mean, model, posterior, spec
from tests.bugs.quadrature import COUNTS, Y
from tests.models.running import bound


def test_a_data_block_ragged_loops_and_names_that_are_also_words():
    code = """
        var T[2, 3], mean;
        data { last[1] <- n[1]; last[2] <- last[1] + n[2]; for (i in 1:4) { log.y[i] = log(y[i]) } }
        model {
            for (g in 1:2) { for (j in 1:n[g]) { T[g, j] <- mean * g } }
            for (g in 1:2) { for (i in (last[g] - n[g] + 1):last[g]) {
                log.y[i] ~ dnorm(sum(T[g, 1:n[g]]), 1)
            } }
            for (i in 1:0) { never[i] ~ dnorm(0, 1) }
            mean ~ dnorm(0, 1) T(,)
        }
    """
    draws, _ = posterior(code, {"n": [1, 3], "y": np.exp(Y[:4]).tolist()}, monitor=["mean", "T", "deviance"])
    slopes = np.array([1, 6, 6, 6])
    assert list(draws) == ["mean", "T[1,1]", "T[2,1]", "T[2,2]", "T[2,3]", "deviance"]
    assert_mean(draws["mean"], slopes @ Y[:4] / (1 + slopes @ slopes))
    np.testing.assert_allclose(
        draws["deviance"], -2 * stats.norm.logpdf(Y[:4], draws["mean"][..., None] * slopes).sum(-1)
    )


@pytest.mark.parametrize(
    ("proposal", "methods"),
    [
        ("auto", {"latent_gaussian", "summed_out", "truncated_simulation", "forward_simulation"}),
        (
            "gibbs",
            {
                "enumeration",
                "conjugate_gamma",
                "conjugate_beta",
                "slice",
                "rescaling_slice",
                "truncated_simulation",
                "forward_simulation",
            },
        ),
    ],
)
def test_draws_survive_chunks_and_checkpoints_under_every_rule(proposal, methods):
    body = """
        x[1] ~ dnorm(0, 1)  for (i in 2:4) { x[i] ~ dnorm(x[i - 1], tau) }
        for (i in 1:4) { u[i] ~ dnorm(a, s)  z[i] ~ dbern(p)  c[i] ~ dpois(exp(x[i] + u[i] * z[i])) }
        tau ~ dgamma(2, 1)  s ~ dexp(1)  a ~ dnorm(0, 1)  p ~ dbeta(1, 1)  n ~ dpois(3)  k ~ dbin(p, n)
        t ~ dexp(s)  over ~ dinterval(t, 1)  ahead ~ dnorm(t, 1)
    """
    built = bound(spec(body, {"c": COUNTS, "k": 2, "over": 1}), burn_in=150, proposal=proposal)
    whole, pieces, chain = build_chain(*built, 0)[0].advance(300), [], build_chain(*built, 0)[0]
    for size in (1, 20, 60, 70, 149):
        pieces.append(chain.advance(size))
        checkpoint, chain = (
            chain.save(),
            build_chain(
                *bound(spec(body, {"c": COUNTS, "k": 2, "over": 1}), burn_in=150, proposal=proposal), 0
            )[0],
        )
        chain.restore(checkpoint)
    np.testing.assert_array_equal(np.hstack(pieces), whole)
    assert {step.method for step in chain.steps} >= methods


def test_replicas_follow_the_likelihood_at_the_given_values():
    network = model(
        "for (i in 1:5) { y[i] ~ dnorm(i * mu, 4) T(0,) }  mu ~ dnorm(0, 1)", y=[1, 2, None, 4, 5]
    ).network
    replicas = Replicas(network, network.variables["y"], most=2)
    assert replicas.needed == ["mu"] and replicas.observed.tolist() == [1, 5]
    for mean, drawn in zip((0.1, 0.5), replicas.draw(np.full((1, 1000), 0.1)), strict=True):
        assert_mean(drawn[None], stats.truncnorm(-2 * mean, np.inf, mean, 0.5).mean())


def test_chains_start_a_rare_indicator_both_ways():
    body = "x ~ dbern(0.02)  b ~ dmnorm(c(0, 0), ifelse(x, 0.1, 1.0E10) * M)  y ~ dnorm(b[1], 1)"
    built = model(body, y=4.4, M=[[1, 0], [0, 1]])
    starts = []
    for index in range(4):
        state = built.start(np.random.SeedSequence(1, spawn_key=(index,)), Clock(burn_in=0), {})
        recorder = state.recorder(built.quantities(["x"]))
        recorder.refresh()
        starts.append(recorder.source[0])
    assert 0 < sum(starts) < 4


def test_a_mixture_far_from_its_vague_priors_keeps_both_components():
    body = """
        for (i in 1:40) { z[i] ~ dcat(c(1, 1))  y[i] ~ dnorm(m[z[i]], tau) }
        for (k in 1:2) { m[k] ~ dnorm(0, 1.0E-8) }  tau ~ dgamma(0.001, 0.001)
    """
    y = np.random.default_rng(1).normal(np.repeat([540, 560], 20))
    draws, _ = posterior(body, {"y": y.tolist()}, monitor=["m"], iterations=1000)
    assert_mean(np.minimum(draws["m[1]"], draws["m[2]"]), y[:20].mean())
    assert_mean(np.maximum(draws["m[1]"], draws["m[2]"]), y[20:].mean())


def test_starts_are_dispersed_and_init_is_honoured():
    body = "for (i in 1:5) { y[i] ~ dnorm(mu, tau) }  mu ~ dnorm(0, 1.0E-6)  tau ~ dgamma(0.001, 0.001)"
    built, prepared = bound(spec(body, {"y": Y}), init={"mu": 7})
    starts = []
    for index in range(4):
        recorder = build_chain(built, prepared, index)[1].recorder(built.quantities(["mu", "tau"]))
        recorder.refresh()
        starts.append(recorder.source.copy())
    mus, taus = np.array(starts).T
    assert (mus == 7).all() and len(set(taus)) == 4 and (abs(np.log(taus)) <= 2).all()
