"""Each prediction is held to its distribution given the job's own draw, and some to a closed form too."""

import numpy as np
import pytest
from scipy import special, stats

GENERATOR = np.random.default_rng(11)
X = GENERATOR.normal(10, 2, 24)
GROUP = np.repeat([1, 2, 3, 4, 5, 6], 4)
Y = 0.5 * X + 2 * GENERATOR.normal(size=6)[GROUP - 1] + GENERATOR.normal(size=24)
NAMES = np.array(["ash", "birch", "cedar", "elm", "fir", "oak"])
VAGUE = "a ~ dnorm(0, 1.0E-6)  b ~ dnorm(0, 1.0E-6)"
GROUPED = (
    """for (i in 1:N) { y[i] ~ dnorm(u[g[i]] + b * x[i], 1) }
  for (j in 1:J) { u[j] ~ dnorm(a, 0.25) }"""
    + f"  {VAGUE}"
)


def fit(service, relations, data, before="", **more):
    plain = {name: np.asarray(values).tolist() for name, values in data.items()}
    model = {"name": "bugs", "code": f"{before} model {{ {relations} }}"}
    return service.run({"model": model, "data": plain, "seed": 1, "iterations": 1500, "chains": 2} | more)


def predict(service, job, data, **more):
    made = service.run({"kind": "predict", "job": job["id"], "data": data, "seed": 2} | more)
    return made["result"], service.draws(made)


def refusal(service, job, data, **more):
    reply = service.client.post("/v1/jobs", json={"kind": "predict", "job": job["id"], "data": data} | more)
    assert reply.status_code == 422, reply.text
    return reply.json()["detail"]


def codes(result):
    return {warning["code"] for warning in result["warnings"]} - {"low_ess", "high_rhat", "not_converged"}


def assert_normal(values, mean, sd):
    """Given the job's draws, predictions are independent."""
    scores = ((values - mean) / sd).ravel()
    assert abs(scores.mean()) < 4.5 / np.sqrt(scores.size)
    assert abs(scores.var() - 1) < 4.5 * np.sqrt(2 / scores.size)


def assert_mean(values, mean, variance):
    assert abs((values - mean).sum()) < 4.5 * np.sqrt(np.broadcast_to(variance, values.shape).sum())


@pytest.mark.parametrize("mean", ["inprod(X[i, ], b)", "b[1] * X[i, 1] + b[2] * X[i, 2]"])
def test_a_design_matrix_is_replaced_by_the_new_one(service, mean):
    relations = f"for (i in 1:N) {{ y[i] ~ dnorm({mean}, 1) }} for (k in 1:2) {{ b[k] ~ dnorm(0, 1.0E-6) }}"
    job, new = fit(service, relations, {"N": 24, "X": np.c_[X**0, X], "y": Y}), [[1, 4], [1, 20], [0, 3]]
    fitted, (_, draws) = service.draws(job), predict(service, job, {"X": new})
    for row, (first, second) in enumerate(new, 1):
        assert_normal(draws[f"y[{row}]"], first * fitted["b[1]"] + second * fitted["b[2]"], 1)


@pytest.mark.parametrize(
    ("before", "line"),
    [
        ("", "for (i in 1:N) { y[i] ~ dnorm(a + b * x[i], 1) }"),
        ("", "for (i in 1:length(y)) { y[i] ~ dnorm(a + b * (x[i] - mean(x)) / sd(x[]), 1) } k <- N"),
        (
            "",
            "s <- sum(x[1:N])  centre <- s / N  for (i in 1:N) { y[i] ~ dnorm(a + b * (x[i] - centre), 1) }",
        ),
        (
            "data { for (i in 1:N) { z[i] <- x[i] / max(x) } }",
            "for (i in 1:N) { y[i] ~ dnorm(a + b * z[i], 1) }",
        ),
    ],
    ids=["plain", "standardized", "centred by hand", "data block"],
)
def test_a_line_predicts_its_closed_form_however_it_is_centred(service, before, line):
    job = fit(service, f"{line} {VAGUE}", {"N": 24, "x": X, "y": Y}, before)
    result, draws = predict(service, job, {"x": [4, 20]})
    design, new = np.c_[X**0, X], np.array([[1, 4], [1, 20]])
    means = new @ np.linalg.pinv(design) @ Y
    sds = np.sqrt(1 + np.diag(new @ np.linalg.inv(design.T @ design) @ new.T))
    assert list(draws) == ["y[1]", "y[2]"] and result["converged"] and not result["warnings"]
    for each, mean, sd in zip(result["parameters"].values(), means, sds, strict=True):
        assert each["mean"] == pytest.approx(mean, abs=4 * each["mcse"])
        assert each["sd"] == pytest.approx(sd, rel=4 / np.sqrt(2 * each["ess_bulk"]))
    assert bool(result["held"]) == ("b * x[i]" not in line)


def test_an_outcome_that_the_program_standardizes_is_given_back_in_its_own_units(service):
    block = "data { for (i in 1:length(y)) { zy[i] <- (y[i] - mean(y)) / sd(y)  zx[i] <- x[i] - mean(x) } }"
    line = f"for (i in 1:length(y)) {{ zy[i] ~ dnorm(a + b * zx[i], 1) }} {VAGUE}"
    job = fit(service, line, {"x": X, "y": Y}, block)
    own, spread = service.draws(job), Y.std(ddof=1)
    mean = Y.mean() + spread * (own["a"] + own["b"] * (3 - X.mean()))
    assert_normal(predict(service, job, {"x": [3]})[1]["y[1]"], mean, spread)
    line = f"for (i in 1:N) {{ z[i] <- log(y[i])  z[i] ~ dnorm(a + b * x[i], 1) }} {VAGUE}"
    job = fit(service, line, {"N": 24, "x": X, "y": np.exp(Y)})
    own, (result, draws) = service.draws(job), predict(service, job, {"x": [3]})
    assert_normal(draws["z[1]"], own["a"] + 3 * own["b"], 1)
    assert codes(result) == {"transformed_outcome"}


def test_a_trend_keeps_its_origin_and_a_total_is_of_the_new_rows(service):
    line = f"for (t in 1:T) {{ y[t] ~ dnorm(a + b * (t - T / 2), 1) }}  total <- sum(y) {VAGUE}"
    job = fit(service, line, {"T": 24, "y": Y})
    own = service.draws(job)
    _, draws = predict(service, job, {"y": [*Y, *[None] * 6]}, monitor=["y[25:30]", "total"])
    assert_normal(draws["y[30]"], own["a"] + own["b"] * 18, 1)
    assert draws["total"] == pytest.approx(Y.sum() + sum(draws[f"y[{t}]"] for t in range(25, 31)))


@pytest.fixture(scope="module")
def grouped(service):
    return fit(service, GROUPED, {"N": 24, "J": 6, "x": X, "y": Y, "g": NAMES[GROUP - 1]})


def test_a_fitted_group_keeps_its_effect_and_a_new_one_draws_it_once(service, grouped):
    own = service.draws(grouped)
    data = {"x": [1, 2, 3], "g": ["oak", "alder", "alder"]}
    result, draws = predict(service, grouped, data, monitor=["y", "u"])
    assert_normal(draws["y[1]"], own["u[6]"] + own["b"], 1)
    assert_normal(draws["y[2]"], own["a"] + 2 * own["b"], np.sqrt(5))
    assert_normal(draws["y[3]"] - draws["y[2]"], own["b"], np.sqrt(2))
    assert draws["u[2]"] == pytest.approx(own["u[2]"])
    assert result["parameters"]["u[7]"]["label"] == "alder"
    assert sorted(result["drawn"]) == ["u[7]", "y"] and not codes(result)
    _, draws = predict(service, grouped, data, redraw="u")
    assert_normal(draws["y[1]"], own["a"] + own["b"], np.sqrt(5))


def test_what_the_job_did_not_store_is_replayed_to_the_same_predictions(service, grouped):
    sparing, data = service.run(grouped["spec"] | {"monitor": "b"}), {"x": [1], "g": ["elm"]}
    (_, stored), (result, replayed) = (predict(service, job, data, thin=7) for job in (grouped, sparing))
    assert stored["y[1]"].shape == (2, 215) and "other_draws" not in codes(result)
    assert replayed["y[1]"] == pytest.approx(stored["y[1]"])


def test_a_file_of_new_rows_is_read_as_the_jobs_was(service):
    def upload(text):
        return service.client.post("/v1/datasets", content=text).json()["id"]

    rows = "".join(f"{x},{name},{y}\n" for x, name, y in zip(X, NAMES[GROUP - 1], Y, strict=True))
    data = {"N": 24, "J": 6, "x": "dose", "g": "tree"}
    job = fit(service, GROUPED, data, dataset=(first := upload("dose,tree,y\n" + rows)))
    service.client.delete(f"/v1/datasets/{first}")
    own, (_, draws) = (
        service.draws(job),
        predict(service, job, {}, dataset=upload("tree,dose\nfir,3\nash,4\n")),
    )
    assert_normal(draws["y[1]"], own["u[5]"] + 3 * own["b"], 1)
    assert "none of the dataset's columns" in refusal(service, job, {}, dataset=upload("p,q\n1,2\n"))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"x": [1, 2]}, "so give new values of g too"),
        ({"xx": [1]}, "the program has no variable 'xx'"),
        ({"x": [1, 2], "g": ["elm", "elm"], "y": [1, 2]}, "no outcome is null"),
        ({"x": [1, 2], "g": ["yew", "yew"], "y": [1, None]}, "values of y are given that depend on u[7]"),
        ({"x": [1, None], "g": [1, 1]}, "x[2]"),
    ],
)
def test_refusals(service, grouped, data, words):
    assert words in refusal(service, grouped, data)


@pytest.mark.parametrize(
    "rows",
    [
        "y[i] ~ dnorm(a + b * x[i] + e[i], 100)  e[i] ~ dnorm(0, 1)",
        "y[i] ~ dnorm(e[i], 100)  e[i] ~ dnorm(a + b * x[i], 1 / s)",
    ],
    ids=["non-centred", "centred"],
)
def test_new_rows_do_not_inherit_the_effects_of_old_rows(service, rows):
    job = fit(service, f"for (i in 1:N) {{ {rows} }} {VAGUE} s ~ dunif(0.9999, 1)", {"N": 24, "x": X, "y": Y})
    own, total = service.draws(job), np.sqrt(1.01)
    for x in ([X[0]], X[::-1], np.r_[X[::-1], 5]):
        result, draws = predict(service, job, {"x": list(x)})
        assert_normal(draws["y[1]"], own["a"] + own["b"] * x[0], total)
        assert codes(result) == {"new_rows"}
    result, draws = predict(service, job, {"x": [*X, 5]})
    assert abs(draws["y[1]"].mean() - Y[0]) < 0.1 and not codes(result)
    assert_normal(draws["y[25]"], own["a"] + own["b"] * 5, total)
    assert abs(predict(service, job, {"x": [X[0]]}, keep="e")[1]["y[1]"].mean() - Y[0]) < 0.1


def test_the_same_pumps_run_for_longer(service):
    pumps = "for (i in 1:4) { y[i] ~ dpois(r[i] * t[i])  r[i] ~ dgamma(1, b) }  b ~ dgamma(1, 1)"
    job = fit(service, pumps, {"y": [0, 3, 20, 90], "t": [5, 5, 5, 5]})
    result, draws = predict(service, job, {"t": [1, 2, 3, 40]})
    mean = 40 * service.draws(job)["r[4]"]
    assert_mean(draws["y[4]"], mean, mean)
    assert codes(result) == {"fitted_rows"}


@pytest.mark.parametrize(
    "effect", ["u[j] ~ dnorm(a + w[j], 0.25)", "u[j] <- a + w[j] + 2 * raw[j]  raw[j] ~ dnorm(0, 1)"]
)
def test_a_group_with_other_predictors_is_another_group(service, effect):
    relations = GROUPED.replace("u[j] ~ dnorm(a, 0.25)", effect)
    job = fit(
        service,
        relations,
        {"N": 24, "J": 6, "x": X, "y": Y, "g": GROUP, "w": [0, 0, 0, 1, 1, 1]},
        monitor=["a", "u"],
    )
    result, draws = predict(service, job, {"x": [0, 0], "g": [1, 2], "w": [30, 0, 0, 1, 1, 1]})
    own = service.draws(job)
    assert_normal(draws["y[1]"], own["a"] + 30, np.sqrt(5))
    assert_normal(draws["y[2]"], own["u[2]"], 1)
    assert codes(result) == {"redrawn"}


def test_states_that_were_summed_out_and_not_stored_come_from_their_posterior(service):
    sites = """for (i in 1:S) { z[i] ~ dbern(psi)  for (k in 1:K) { y[i, k] ~ dbern(z[i] * p) } }
      psi ~ dbeta(1, 1)  p ~ dbeta(1, 1)"""
    seen = np.zeros((30, 3), int)
    seen[:12, 0] = seen[:4, 1] = 1
    job = fit(service, sites, {"S": 30, "K": 3, "y": seen}, monitor=["psi", "p"])
    assert "summed_out" in [step["method"] for step in job["result"]["sampler"]]
    own = service.draws(job)
    psi, p = own["psi"], own["p"]
    missed = psi * (1 - p) ** 3 / (psi * (1 - p) ** 3 + 1 - psi)
    result, draws = predict(service, job, {"S": 31, "K": 1})
    for name, chance in (("y[1,1]", p), ("y[30,1]", missed * p), ("y[31,1]", psi * p)):
        assert_mean(draws[name], chance, chance * (1 - chance))
    assert codes(result) == {"fitted_rows"}
    assert_mean(predict(service, job, {"S": 1})[1]["y[1,1]"], psi * p, psi * p * (1 - psi * p))


def test_a_series_is_continued_from_its_last_state(service):
    walk = """x[1] ~ dnorm(0, 0.01)  for (t in 2:T) { x[t] <- x[t - 1] + e[t]  e[t] ~ dnorm(0, 1) }
      for (t in 1:T) { y[t] ~ dnorm(x[t], 1) }"""
    job = fit(service, walk, {"T": 24, "y": Y}, monitor="x[24]")
    result, draws = predict(service, job, {"y": [*Y, None, None, None]})
    assert list(draws) == ["y[25]", "y[26]", "y[27]"] and not codes(result)
    assert_normal(draws["y[27]"], service.draws(job)["x[24]"], 2)
    assert "part of a series" in refusal(service, job, {"y": [None] * 3})


def test_a_gap_in_an_autoregression_keeps_what_its_neighbours_say(service):
    series = "for (t in 2:T) { y[t] ~ dnorm(b * y[t - 1], 1) }  b ~ dunif(-1, 1)"
    y = [1, 2, None, 9, 7, 5]
    job = fit(service, series, {"T": 6, "y": y})
    own, (_, draws) = service.draws(job), predict(service, job, {"y": [*y, None]})
    assert draws["y[3]"] == pytest.approx(own["y[3]"])
    assert_normal(draws["y[7]"], 5 * own["b"], 1)
    assert_normal(predict(service, job, {})[1]["y[3]"], own["b"] ** 2, np.sqrt(1 + own["b"] ** 2))


def test_a_programs_own_forecast_starts_from_the_observed_series(service):
    series = (
        "for (t in 2:T) { y[t] ~ dnorm(b * y[t - 1], 1) }  next ~ dnorm(b * y[T] + push, 1)  b ~ dunif(-1, 1)"
    )
    job = fit(service, series, {"T": 24, "y": Y, "push": 0})
    _, draws = predict(service, job, {"push": 5}, monitor="next")
    assert_normal(draws["next"], service.draws(job)["b"] * Y[-1] + 5, 1)


def test_a_series_of_nothing_but_nulls_is_not_passed_off_as_a_forecast(service):
    series = "y[1] ~ dnorm(0, 1)  for (t in 2:T) { y[t] ~ dnorm(b * y[t - 1], 1) }  b ~ dunif(-1, 1)"
    job = fit(service, series, {"T": 24, "y": Y}, iterations=50)
    assert "new_series" in codes(predict(service, job, {"T": 2})[0])


def test_a_censored_time_is_predicted_without_its_censoring(service):
    times = "for (i in 1:N) { over[i] ~ dinterval(t[i], c[i])  t[i] ~ dexp(r) }  r ~ dgamma(1, 1)"
    job = fit(service, times, {"N": 4, "t": [None, 1, 2, 0.5], "c": [9, 9, 9, 9], "over": [1, 0, 0, 0]})
    rate, (_, draws) = service.draws(job)["r"], predict(service, job, {})
    assert_mean(draws["t[1]"] * rate, 1, 1)
    assert (draws["over[1]"] == (draws["t[1]"] > 9)).all()


def test_weights_and_matrices_are_carried_over(service):
    mixture = """for (i in 1:N) { z[i] ~ dcat(w)  y[i, 1:2] ~ dmnorm(m[z[i], ], P) }
      w ~ ddirch(one)  P ~ dwish(R, 3)"""
    centres = np.array([[-9, 0], [0, 0], [9, 0]])
    y = centres[[0] * 12 + [1] * 4 + [2] * 4] + GENERATOR.normal(size=(20, 2))
    job = fit(service, mixture, {"N": 20, "y": y, "m": centres, "one": [1, 1, 1], "R": np.eye(2)})
    own, (_, draws) = service.draws(job), predict(service, job, {"y": [[None, None]]}, monitor=["y", "z"])
    assert_mean(draws["z[1]"] == 1, own["w[1]"], own["w[1]"] * (1 - own["w[1]"]))
    assert_normal(
        draws["y[1,2]"], 0, np.sqrt(own["P[1,1]"] / (own["P[1,1]"] * own["P[2,2]"] - own["P[1,2]"] ** 2))
    )
    assert "cannot learn from them" in refusal(service, job, {"y": [[1, None]]})


@pytest.mark.parametrize(
    ("relations", "data", "new", "words"),
    [
        (
            "for (i in 1:N) { y[i] ~ dnorm(u[g[i]] - mean(u[]), 1) } for (j in 1:J) { u[j] ~ dnorm(b, 1) }",
            {"N": 24, "J": 6, "y": Y, "g": GROUP},
            {"g": [7]},
            "all of u is pooled",
        ),
        (
            "for (i in 1:N) { y[i] ~ dnorm(f[i], 1) }  f[1:N] ~ dmnorm(m[1:N], P[1:N, 1:N])",
            {"N": 2, "y": Y[:2], "m": [0, 0], "P": np.eye(2)},
            {"m": [0, 0, 0], "P": np.eye(3).tolist()},
            "f is a multivariate node",
        ),
        (
            "for (i in 1:N) { zero[i] ~ dpois(99 + abs(y[i] - a)) }",
            {"N": 24, "y": Y, "zero": [0] * 24},
            {},
            "written through zero",
        ),
        (
            "for (j in 1:J) { y[j] ~ dnorm(u[j], 1)  u[j] ~ dnorm(a, 1)  one[j] ~ dbern(step(u[j])) }",
            {"J": 2, "y": [1, 2], "one": [1, 1]},
            {"J": 3},
            "one restricts u[3]",
        ),
        (
            "for (i in 1:N) { y[i] ~ dnorm(u[g[i]], 1) } for (j in 1:J) { u[j] ~ dflat() }",
            {"N": 24, "J": 6, "y": Y, "g": GROUP},
            {"g": [7]},
            "its prior is improper",
        ),
    ],
    ids=["sum to zero", "field", "zeros trick", "ones trick", "flat"],
)
def test_what_cannot_be_drawn_is_refused(service, relations, data, new, words):
    assert words in refusal(
        service, fit(service, f"{relations} {VAGUE}", data, iterations=20, burn_in=20), new
    )


def builtin(service, model, data):
    job = service.run({"model": model, "data": data, "seed": 1, "iterations": 1000})
    return job, service.draws(job)


def test_a_regression_is_centred_as_it_was_fitted(service):
    job, own = builtin(service, "linear_regression", {"x": list(X), "y": list(Y)})
    result, draws = predict(service, job, {"x": [0, 30], "y": [Y[0], None]})
    assert list(draws) == ["y[2]"] and result["converged"]
    assert_normal(draws["y[2]"], own["alpha"] + own["beta"] * (30 - X.mean()), np.sqrt(own["sigma2"]))
    assert predict(service, job, {"x": [0]}, monitor="beta")[1]["beta"] == pytest.approx(own["beta"])
    assert "1 predictor" in refusal(service, job, {"x": [[1, 2]]})
    assert "lengths must be equal" in refusal(service, job, {"y": [None]})


def test_nested_groups_old_and_new(service):
    model = {"name": "nested_normal", "variances": {"group": 4, "subgroup": 2, "error": 1}}
    job, own = builtin(service, model, {"y": list(Y), "group": NAMES[GROUP - 1].tolist()})
    _, draws = predict(service, job, {"group": ["yew", "birch", "yew"]})
    assert_normal(draws["y[1]"], own["mu"], np.sqrt(7))
    assert_normal(draws["y[2]"], own["mu"] + own["alpha[2]"], np.sqrt(3))
    assert_normal(draws["y[3]"], draws["y[1]"], np.sqrt(6))
    assert_normal(predict(service, job, {})[1]["y[5]"], own["mu"] + own["alpha[2]"] + own["beta[5]"], 1)


def test_counts_before_and_after_a_change(service):
    data = {"counts": [9, 11, 8, 6, 4, 1, 0, 2], "times": list(range(2001, 2009))}
    job, own = builtin(service, "poisson_changepoint", data)
    _, draws = predict(service, job, {"times": [2004, 2030]})
    rate = np.where(own["theta"] >= 4, own["lambda1"], own["lambda2"])
    assert_mean(draws["counts[1]"], rate, rate)
    assert_mean(draws["counts[2]"], own["lambda2"], own["lambda2"])
    assert codes(predict(service, job, {"counts": [None]})[0]) == {"fitted_rows"}


def test_gamma_and_mixture(service):
    job, own = builtin(service, "gamma", {"y": list(X)})
    y = predict(service, job, {"y": [None]})[1]["y[1]"]
    assert_normal(stats.norm.ppf(special.gammainc(own["alpha"], y * own["beta"])), 0, 1)
    job, own = builtin(service, {"name": "normal_mixture", "means": [8, 12], "sds": [1, 2]}, {"y": list(X)})
    y, delta = predict(service, job, {"y": [None]})[1]["y[1]"], own["delta"]
    assert_normal(
        stats.norm.ppf(delta * stats.norm.cdf(y, 8, 1) + (1 - delta) * stats.norm.cdf(y, 12, 2)), 0, 1
    )


def test_a_prediction_has_draws_plots_and_a_report_but_is_not_a_fit(service, grouped):
    made = service.run(
        {"kind": "predict", "job": grouped["id"], "data": {"x": [1], "g": [1]}, "label": "soon"}
    )
    assert service.client.get(made["links"]["report"]).status_code == 200
    assert service.run(made["spec"])["result"]["parameters"] == made["result"]["parameters"]
    assert "is a predict job" in refusal(service, made, {})
