"""Programs as JAGS's, OpenBUGS's and R2jags's users write them."""

import json

import numpy as np
import pytest
from scipy import stats

from schemas.errors import InvalidInput
from schemas.sampling import SampleSpec
from schemas.settings import Limits
from schemas.validation import validated
from services.bugs.language.pasted import decode_program
from services.bugs.model import BugsModel
from services.jobs.api.documents import read_document
from services.models.monitoring import left_out
from tests.bugs.programs import assert_mean, density_tape, model, posterior, spec
from tests.models.running import bound, prepared, run_job

PLAIN = "s ~ dnorm(-1, 1.0E-1) T(0,)"


def codes(built):
    return [warning.code for warning in built.network.warnings]


@pytest.mark.parametrize(
    "code",
    [
        "function() { s ~ dnorm(-1, 0.1) %_% T(0,) }",
        "# a comment\nmy.model <- function ()\n{\n s ~ dnorm(-1, 0.1); T(0, )\n}",
        "model { s ~ dnorm(\u20131, 1.0E\u22121) %_% I(0,) }",
        "model;\n{ m <\u2014 \u20111\n s \u223c dnorm(m,\u00a00.1)\u200b T(0, Inf) }\x1a",
        "```bugs\nmodel { for (i in 1:1) s ~ dnorm(-1, 0.1) T(0,) }\n```",
        decode_program(f"model {{ {PLAIN} # λ θ τ".encode() + b" caf\xe9 \x01\n}"),
        read_document(json.dumps(spec(f"{PLAIN} # @\n")).encode().replace(b"@", b"\xe9"), Limits())["model"][
            "code"
        ],
    ],
)
def test_text_as_it_is_pasted(code):
    tape = density_tape(BugsModel(code, {}, Limits()), {"s": 2})
    law = stats.norm(-1, 10**0.5)
    assert tape.routine("evaluate")() == pytest.approx(law.logpdf(2) - law.logsf(0))


def test_a_stray_byte_outside_a_program_is_still_refused():
    with pytest.raises(InvalidInput, match="not valid utf-8 at byte 11"):
        read_document(b'{"label": "\xe9"}', Limits())


@pytest.mark.parametrize(
    ("body", "size", "words"),
    [
        ("for (i in 2:n - 1) { x[i] ~ dnorm(0, 1) }", 3, "as JAGS does"),
        ("for (i in 1:n - 1) { x[i] ~ dnorm(sum(v[1:i + 1]), 1) }", 3, "the other reading fails"),
        ("for (i in 1:n + 2) { x[i] ~ dnorm(0, 1) }", 6, "passes over part of an array"),
        ("for (i in 2 - 1:2 * n) { x[i] ~ dnorm(0, 1) C(0,) }", 8, "as WinBUGS"),
    ],
)
def test_ranges_are_read_in_the_programs_dialect(body, size, words):
    built = model(body + " z <- sum(v[(1:2) + 1])", n=4, v=[1, 2, 3, 4])
    assert len(built.quantities(["x"])) == size
    assert words in next(each.message for each in built.network.warnings if each.code == "ambiguous_range")


def test_a_bracketed_range_is_not_ambiguous():
    assert codes(model("for (i in (2:3) - 1) { x[i] ~ dnorm(m, 1) } m ~ dnorm(0, 1)", x=[1, 2])) == []


def test_censoring_counts_as_an_observation():
    body = "for (i in 1:4) { y[i] ~ dexp(r) C(limit[i],) }  r ~ dgamma(1, 1)"
    data = {"y": [1, 2, None, None], "limit": [None, 5, 3, 4]}  # the limits of seen values are ignored
    draws, methods = posterior(body, data, iterations=1000)
    assert_mean(draws["r"], 3 / 11)
    assert "truncated_simulation" in methods and draws["y[4]"].min() > 4
    assert model(body, **data).observations == 4


@pytest.mark.parametrize("limits", ["C(2, 4)", "seen ~ dinterval(y - 100.5, c(-99.5, -96.5))"])
def test_a_censored_count_includes_its_limits(limits):
    draws = posterior(f"y ~ dpois(3) {limits}", {"seen": 1}, iterations=1000)[0]
    weights = stats.poisson(3).pmf([2, 3, 4])
    assert_mean(draws["y"], weights @ [2, 3, 4] / weights.sum())


def test_flat_nodes_may_bound_one_another():
    body = "a[1] ~ dflat() T(0, a[2])  a[2] ~ dflat() T(a[1], 1)"
    assert_mean(posterior(body, iterations=1000)[0]["a[1]"], 1 / 3)


@pytest.mark.parametrize("kind", ["evidence", "simulate"])
def test_a_flat_prior_is_never_drawn_from(kind):
    flat = spec("m ~ dflat()  y ~ dnorm(m, 1)", {"y": 1})
    with pytest.raises(InvalidInput, match="dflat"):
        run_job({"kind": kind} | (flat if kind == "simulate" else {"candidates": [flat]}))


@pytest.mark.parametrize(
    ("body", "words"), [("y ~ dexp(r) C(1,)", "use dinterval"), ("z <- log(x)  z ~ dexp(r)", "is computed")]
)
def test_outcomes_that_calibration_cannot_simulate(body, words):
    with pytest.raises(InvalidInput, match=words):
        prepared(spec(f"{body}  r ~ dexp(1)", {"x": 2, "y": 2}, kind="calibrate"))


def test_an_outcome_computed_in_the_model():
    body = """for (i in 2:3) { z[i] ~ dnorm(m + z[i - 1], 1) }  z[1] ~ dnorm(0, 1)
        for (i in 1:3) { z[i] <- log(y[i]) }  m ~ dflat()"""
    assert_mean(posterior(body, {"y": [1, 2, 8]}, iterations=500)[0]["m"], np.log(8) / 2)
    assert codes(model(body, y=[1, 2, 8])) == []
    slip = "b[1] <- 0  for (j in 1:3) { b[j] ~ dnorm(0, tau) }  tau ~ dexp(1)"
    assert codes(model(slip)) == ["computed_outcome"]


def test_a_total_computed_from_its_own_counts():
    body = "n <- y + x  y ~ dbin(p, n)  p ~ dbeta(1, 1)"
    assert codes(model(body, x=5, y=2)) == ["outcome_as_input"]
    assert_mean(posterior(body, {"x": 5, "y": 2}, iterations=500)[0]["p"], 1 / 3)


def test_nodes_whose_value_is_certain():
    body = """a ~ dpois(0)  b ~ dbin(1, 4)  c ~ dbern(0)  d ~ dnegbin(1, 3)  e ~ dbern(1)
        f ~ dmulti(c(0, 1, 1), 5)  g ~ dmulti(c(0, 0), 0)  n ~ dpois(3)  k ~ dbin(1, n)
        m ~ dnorm(0, 1)  y ~ dnorm(m + a + b + c + d + e + f[1] + n, 1)"""
    draws = posterior(body, {"y": 9, "k": 2}, iterations=500)[0]
    certain = {"a": 0, "b": 4, "c": 0, "d": 0, "e": 1, "f[1]": 0, "g[2]": 0, "n": 2}
    assert all((draws[name] == value).all() for name, value in certain.items())
    assert_mean(draws["m"], 1)
    assert_mean(draws["f[2]"], 2.5)


def test_counts_that_miss_by_rounding():
    body = "y ~ dbin(p, n)  p ~ dbeta(1, 1)  z <- dpois(y * 0.1 * 10.000000001, 1) + ppois(n - 1.0E-9, 1)"
    built = model(body, y=3.0000000000000004, n=4.999999999999999)
    assert density_tape(built, {"p": 0.3}).routine("evaluate")() == pytest.approx(
        stats.binom.logpmf(3, 5, 0.3)
    )
    (z,) = built.network.graph.value[built.network.variables["z"].slots]
    assert z == pytest.approx(stats.poisson.pmf(3, 1) + stats.poisson.cdf(5, 1))


@pytest.mark.parametrize(
    "case",
    [
        spec("alpha ~ dexp(1)  y ~ dgamma(alpha, 1)", {"y": 1}),
        {"model": "gamma", "data": {"y": [1, 2, 4]}},
    ],
)
def test_stale_names_in_monitor(case):
    built, settled = bound(case, monitor=["old.slope", "alpha"])
    stored = built.quantities(settled.monitor)
    assert [each.name for each in stored] == bound(case, monitor="alpha")[1].monitor == ["alpha"]
    assert "old.slope" in left_out(built, settled.monitor, stored)[0].message
    assert not left_out(built, ["alpha"], stored)
    with pytest.raises(InvalidInput, match="old"):
        bound(case, monitor=["old.slope"])


def test_starting_values_that_are_unused_or_on_a_bound():
    built = model("p ~ dunif(0, 1)  y ~ dbern(p)", y=1)
    built.check_init({"p": 0, "q": 1})
    built.check_init({"p": 1, ".RNG.seed": 4})
    (warning,) = built.network.warnings
    assert warning.code == "unused_init" and "'q'" in warning.message and "job's seed" in warning.message


@pytest.mark.parametrize(
    ("theirs", "ours"), [("n.iter", "iterations"), ("n.burnin", "burn_in"), ("parameters.to.save", "monitor")]
)
def test_another_tools_name_for_a_field(theirs, ours):
    with pytest.raises(InvalidInput, match=f"did you mean '{ours}'"):
        validated(SampleSpec, spec(PLAIN) | {theirs: 1})
