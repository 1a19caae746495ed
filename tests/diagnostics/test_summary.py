import json
import tracemalloc

import numpy as np
import pytest

from services.diagnostics import summary as summary_module
from services.diagnostics.correlation import correlations
from services.diagnostics.summary import summarize, worst_mixing
from services.draws import Draws, Quantity
from tests.diagnostics.series import as_draws, autoregressive, warned

GOOD = autoregressive(0, 0.2)
LEVEL = np.ones_like(GOOD)


def test_good_chains_converge_without_a_warning():
    summary = summarize(as_draws(x=GOOD))
    assert summary.converged and not summary.warnings


@pytest.mark.parametrize(
    "values, code",
    [
        (LEVEL, "stuck"),
        (LEVEL * [[1], [2], [3], [4]], "stuck"),
        (np.vstack([GOOD[:3], np.full(1000, np.median(GOOD))]), "stuck"),
        (np.vstack([LEVEL[:3] / 2, np.r_[LEVEL[0, 1:] / 2, 0.7]]), "stuck"),
        (GOOD + np.array([[0], [0], [0], [1]]), "high_rhat"),
        (autoregressive(1, 0.95), "low_ess"),
        (np.where(GOOD > 3, np.inf, GOOD), "not_finite"),
        (np.where(GOOD > 3, np.nan, GOOD), "not_finite"),
    ],
)
def test_a_fault_is_named_with_its_parameter(values, code):
    summary = summarize(as_draws(good=GOOD, bad=values))
    assert not summary.converged
    assert warned(summary)[code] == ["bad"]
    assert "bad" in summary.warnings[0].message
    assert (summary.parameters["bad"].ess_bulk is None) == (code in ("stuck", "not_finite"))
    json.dumps(summary.model_dump(), allow_nan=False)


def test_divergences_rule_out_convergence():
    summary = summarize(as_draws(x=GOOD), divergences=1)
    assert not summary.converged and "divergences" in warned(summary)


@pytest.mark.parametrize("length", [0, 1, 3])
def test_too_few_draws_give_what_they_can(length):
    summary = summarize(as_draws(x=[[0.1, 0.5, 0.3][:length]]))
    assert not summary.converged and warned(summary) == {"too_few_draws": ["x"]}
    assert summary.parameters["x"].mean == pytest.approx({0: None, 1: 0.1, 3: 0.3}[length])


def test_what_is_constant_or_certain_does_not_count():
    shares = np.random.default_rng(0).dirichlet(np.ones(7), GOOD.shape)
    draws = as_draws(["k"], ["c"], x=GOOD, c=0.1 * LEVEL, k=5 * LEVEL, total=shares.sum(axis=-1))
    summary = summarize(draws, certain={"k"})
    assert summary.converged and warned(summary) == {"constant": ["c", "k", "total"]}
    constant = summary.parameters["c"]
    assert (constant.mean, constant.sd, constant.mcse, constant.ess_bulk) == (0.1, 0, 0, None)
    assert not summarize(draws).converged


def test_chains_certain_of_different_values_are_stuck():
    assert not summarize(as_draws(["k"], k=LEVEL * [[1], [1], [1], [9]]), certain={"k"}).converged


def test_jitter_in_the_last_bit_is_not_convergence():
    assert not summarize(as_draws(x=np.where(GOOD > 0, 1, np.nextafter(1, 2)))).converged


def test_a_derived_value_is_excused_only_if_something_moves():
    assert summarize(as_draws(x=GOOD, derived=LEVEL / 2), certain={"derived"}).converged
    assert warned(summarize(as_draws(derived=LEVEL / 2), certain={"derived"})) == {"stuck": ["derived"]}


def test_one_late_move_does_not_free_a_stuck_chain():
    assert warned(summarize(as_draws(x=[[0.5] * 9999 + [0.7]]))) == {"stuck": ["x"]}


@pytest.mark.parametrize("share, converged", [(0.002, True), (0.03, False)])
def test_a_discrete_chain_may_rest_only_if_the_others_rarely_move(share, converged):
    values = np.random.default_rng(0).random(GOOD.shape) < share
    values[0] = 0
    assert summarize(as_draws(["z"], z=values)).converged is converged


def test_the_stopping_check_and_threads_match_the_summary():
    draws = as_draws(
        constant=["c"],
        a=autoregressive(1, 0.5, 4, 6000),
        b=autoregressive(2, 0.9, 4, 6000),
        c=np.ones((4, 6000)),
    )
    summary = summarize(draws)
    a, b, _ = summary.parameters.values()
    assert worst_mixing(draws) == (min(b.ess_bulk, b.ess_tail), max(a.rhat, b.rhat))
    assert summarize(draws, threads=3) == summary


def test_any_finite_draws_give_strict_json_and_ordered_statistics():
    rng = np.random.default_rng(0)
    extremes = [0, -0.0, 5e-324, 1e-300, 1, 1 + 2**-52, 3, 2**53, 1e300, 1.7e308, -1.7e308, -1]
    for _ in range(400):
        shape = rng.integers(1, 4), rng.choice([1, 2, 4, 5, 9, 60, 101])
        pool = rng.choice(extremes, rng.integers(1, 5))
        values = rng.choice(pool, shape, p=rng.dirichlet(np.full(pool.size, 0.5))) * rng.random(
            shape
        ) ** rng.integers(2)
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            summary = summarize(
                as_draws(["x"] * rng.integers(2), x=values), rng.choice([1e-9, 0.5, 0.95, 1 - 1e-9]).item()
            )
        json.dumps(summary.model_dump(), allow_nan=False)
        x = summary.parameters["x"]
        assert x.min <= x.q25 <= x.median <= x.q75 <= x.max and x.min <= x.mean <= x.max
        assert np.all(np.ravel(x.hpd_region)[1:] >= np.ravel(x.hpd_region)[:-1])


class Generated(Draws):
    """Draws that exist only while they are being read."""

    def __init__(self, count, length):
        self.quantities, self.chains, self.length = [Quantity(f"x[{i}]") for i in range(count)], 2, length

    def read(self, indices, start=0, stop=None, step=1):
        positions = np.arange(start, self.length if stop is None else stop, step)
        return np.sin(np.add.outer(np.add.outer(indices, [0.3, 0.7]), positions) ** 2.0)


@pytest.mark.parametrize("count, length", [(60, 100_000), (1, 6_000_000)])
def test_memory_is_bounded_however_many_draws(count, length, monkeypatch):
    monkeypatch.setattr(summary_module, "MAX_DRAWS_HELD", 200_000)
    summarize(as_draws(x=GOOD))
    tracemalloc.start()
    summary = summarize(Generated(count, length))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2 * count * length / 2
    assert ("summary_thinned" in warned(summary)) == (count == 1)


def test_a_thinned_summary_has_exact_moments(monkeypatch):
    monkeypatch.setattr(summary_module, "MAX_DRAWS_HELD", 1000)
    values = GOOD + 1e6
    ours = summarize(as_draws(x=values)).parameters["x"]
    assert (ours.mean, ours.min, ours.max) == pytest.approx(
        (values.mean(), values.min(), values.max()), rel=1e-14
    )
    assert ours.sd == pytest.approx(values.std(ddof=1), rel=1e-9)
    values[0, 1] = np.nan
    assert "not_finite" in warned(summarize(as_draws(x=values)))


def test_correlations_agree_with_direct_sums():
    a = autoregressive(0, 0.7)
    b = np.roll(a, 3, axis=1) * 1e-20
    ours = correlations(as_draws(a=a + 1e6, b=b, c=LEVEL), [0, 1, 2], 10)

    def direct(x, y):
        x, y = x - x.mean(), y - y.mean()
        return np.correlate(y, x, "full")[999:1010] / np.sqrt((x @ x) * (y @ y))

    assert ours.autocorrelation["a"] == pytest.approx(np.mean(list(map(direct, a, a)), axis=0), abs=1e-8)
    assert ours.cross_correlation["a"]["b"] == pytest.approx(
        np.mean(list(map(direct, a, b)), axis=0), abs=1e-8
    )
    assert np.argmax(ours.cross_correlation["a"]["b"]) == 3
    assert json.loads(ours.model_dump_json())["autocorrelation"]["c"] == [None] * 11
