"""Sound samplers pass, and each kind of fault is caught. The benchmark covers every sampler."""

import numpy as np
import pytest
from scipy import stats

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.bugs.prior_predictive import PriorPredictive
from services.inference import calibrate
from services.inference.kind import Cancelled
from services.inference.replication import _recorder
from services.models.builtin import BuiltinState
from services.samplers.step import Clock
from tests.models.cases import CASES, varied
from tests.models.running import Scratch, bound, prepared, run_job

SHORT = {"kind": "calibrate", "seed": 1, "chains": 1, "burn_in": 50, "iterations": 100, "replications": 100}
MEAN = "for (i in 1:2) { y[i] ~ dnorm(m, 1) } m ~ dnorm(0, 1)"


def program(relations, **data):
    return {"model": {"name": "bugs", "code": f"model {{ {relations} }}"}, "data": data}


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("case", ["changepoint", "regression"])
def test_a_sound_sampler_is_calibrated(case):
    result = run_job(SHORT | CASES[case] | {"iterations": 230, "chains": 3})
    assert result.calibrated and not result.warnings and list(result.quantities)[-1] == "log_likelihood"
    ranks = np.array([each.ranks for each in result.quantities.values()])
    assert ranks.shape[1] == 100 and ranks.min() >= 0 and ranks.max() <= result.draws == 102


def test_a_dropped_jacobian_is_caught(monkeypatch):
    spec = SHORT | CASES["gamma"] | {"proposal": "slice", "iterations": 500}
    assert run_job(spec).calibrated
    target = BuiltinState.target
    monkeypatch.setattr(BuiltinState, "target", lambda state, *_: target(state, ("prior", "likelihood")))
    result = run_job(spec)
    assert not result.calibrated and result.quantities["alpha"].fault == "too_low"


def test_only_the_log_likelihood_shows_a_sampler_that_ignores_the_data():
    result = run_job(SHORT | varied("regression", temperature=0))
    assert [name for name, each in result.quantities.items() if not each.calibrated] == ["log_likelihood"]
    assert not result.calibrated and codes(result) == ["not_calibrated"]


def test_chains_that_barely_move_are_too_narrow_and_are_told_why():
    walk = {"type": "random_walk", "covariance": "identity", "scale": 0.01}
    result = run_job(SHORT | CASES["mixture"] | {"proposal": walk, "init": {"delta": 0.7}})
    assert result.quantities["delta"].fault == "too_narrow" and "low_ess" in codes(result)


def test_the_truth_is_read_as_the_draws_are():
    model, _ = bound(program(f"{MEAN} d <- 2 * m", y=[1, 3]))
    recorder = _recorder(
        model.start(np.random.SeedSequence(0), Clock(burn_in=0), {"m": 0.3}), model.quantities("d")
    )
    recorder.refresh()
    assert recorder.source == pytest.approx([0.6, stats.norm.logpdf([1, 3], 0.3).sum()])


def test_every_observed_node_is_simulated_and_the_design_is_kept():
    code = "model { for (t in 2:4) { x[t] ~ dnorm(a * x[t-1], 1); y[t] ~ dnorm(x[t], w) } a ~ dunif(0, 1) }"
    data = {"x": [7, 0, 0, 0], "y": [None, 0, None, 0], "w": 1e12}
    drawn = PriorPredictive(code, data, Limits(), 0).draw(np.random.SeedSequence(0))
    x, y = drawn.data["x"], drawn.data["y"]
    assert (
        x[0] == 7
        and x[1:].all()
        and np.isnan(y[[0, 2]]).all()
        and y[[1, 3]] == pytest.approx(x[[1, 3]], abs=1e-4)
    )
    assert drawn.parameters.keys() == {"a", "y"} and np.isfinite(drawn.parameters["y"]).tolist() == [
        0,
        0,
        1,
        0,
    ]


@pytest.mark.parametrize("data", [{}, {"y": [None, None]}, {"y": [-1, 0]}])
def test_outcomes_need_only_a_shape(data):
    spec = SHORT | program("for (i in 1:2) { y[i] ~ dgamma(2, r) } r ~ dgamma(3, 1)", **data)
    assert prepared(spec).monitor == ["r"]


def test_data_that_cannot_be_fitted_are_counted_against_the_verdict():
    result = run_job(SHORT | program("y ~ dnorm(0, t) t ~ dgamma(0.001, 0.001)", y=0) | {"replications": 12})
    assert not result.calibrated and "replications_failed" in codes(result) and result.replications < 12


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (CASES["nested"], "improper"),
        (program("y ~ dnorm(m, 1) m ~ dflat()", y=1), "this one is improper"),
        (program("y ~ dnorm(0, 1)", y=1), "nothing is left to rank"),
        (program("t ~ dexp(r) I(2,) r ~ dexp(1)"), "cannot be simulated"),
        (
            {
                "model": {"name": "bugs", "code": f"data {{ c <- mean(y) }} model {{ {MEAN} }}"},
                "data": {"y": [1, 2]},
            },
            "reads the outcome y",
        ),
        (CASES["gamma"] | {"proposal": "gibbs"}, "does not suit"),
        (varied("regression", {"y": [1, 2]}), "length"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(spec, cause):
    with pytest.raises(InvalidInput, match=cause):
        prepared(SHORT | spec)


def test_threads_change_nothing_and_progress_can_stop_it():
    class Watched(Scratch):
        threads, stop, latest = 3, 2, 0

        def report(self, progress):
            self.latest = max(self.latest, progress)
            if progress > self.stop:
                raise Cancelled

    spec, workspace = prepared(SHORT | program(MEAN) | {"replications": 8}), Watched()
    assert calibrate.run(spec, workspace) == calibrate.run(spec, Scratch()) and workspace.latest == 1
    workspace.stop, workspace.latest = 0.01, 0
    with pytest.raises(Cancelled):
        calibrate.run(prepared(SHORT | CASES["mixture"] | {"replications": 2000}), workspace)
    assert workspace.latest < 0.5
