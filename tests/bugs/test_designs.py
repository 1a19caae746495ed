"""Products with a design matrix: their values, their cost in slots, and all that reads them."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.bugs.graph.walks import ancestors, dependents
from services.bugs.model import BugsModel
from services.bugs.operations.design import DESIGN
from services.bugs.sampling.analysis.linear import Entries, linearize
from services.bugs.tape.tape import Sums, Tape
from services.compiled.rng import seeded
from tests.bugs.programs import assert_gradient, assert_mean, bound_tape, density_tape, model, posterior

N, K = 3000, 7
RANDOM = np.random.default_rng(0)
X, B, U = RANDOM.normal(size=(N, K)), RANDOM.normal(size=K) / 2, RANDOM.normal(size=5)
GROUP, Y = RANDOM.integers(5, size=N), RANDOM.integers(2, size=N)
DATA = {"N": N, "X": X, "g": GROUP + 1, "y": Y} | {f"x{k + 1}": X[:, k] for k in range(K)}
PRIORS = f"a ~ dflat(); for (k in 1:{K}) {{ b[k] ~ dflat() }}; for (j in 1:5) {{ u[j] ~ dflat() }};"
PRODUCTS = {
    "inprod": "inprod(X[i, ], b)",
    "reversed": f"inprod(b[], X[i, 1:{K}])",
    "row": "X[i, ] %*% b",
    "matrix": "whole[i]",
    "sum": "sum(b * X[i, ])",
    "columns": " + ".join(f"b[{k}] * X[i, {k}]" for k in range(1, K + 1)),
    "vectors": " - ".join(["0", *(f"x{k}[i] * -b[{k}] / 2 * 2" for k in range(1, K + 1))]),
}


def regression(product):
    whole = "whole <- X %*% b;" * ("whole" in product)
    relations = f"eta[i] <- a + {product} + u[g[i]]; logit(p[i]) <- eta[i]; y[i] ~ dbern(p[i])"
    return model(f"{PRIORS} {whole} for (i in 1:N) {{ {relations} }}", **DATA)


def slots(built, name):
    return built.network.variables[name].slots


def designs(built):
    return [each for each in built.network.graph.batches if each.operation is DESIGN]


def computed(built, name, values, rows=slice(None)):
    tape = bound_tape(built, Sums.of_each(slots(built, name)[rows]), values)
    tape.routine("evaluate", "differentiate")()
    return tape


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_regression_has_its_density_and_gradient_without_a_slot_for_each_cell(product):
    built = regression(PRODUCTS[product])
    assert built.network.graph.size < 5.1 * N
    assert built.network.graph.operand_total < 6.1 * N
    tape, p = density_tape(built, {"a": 0.3, "b": B, "u": U}), expit(0.3 + X @ B + U[GROUP])
    assert tape.routine("evaluate", "differentiate")() == pytest.approx(stats.bernoulli.logpmf(Y, p).sum())
    np.testing.assert_allclose(tape.gradient, [(Y - p).sum(), *(Y - p) @ X, *np.bincount(GROUP, Y - p)])


@pytest.mark.parametrize("product", ["inprod", "vectors"])
def test_linearize_gives_the_matrix_as_numbers(product):
    built = regression(PRODUCTS[product])
    graph, b, eta = built.network.graph, slots(built, "b")[1:], slots(built, "eta")[::-2]
    moving = dependents(graph, ancestors(graph, eta), b)
    start = Entries.of(graph, eta, np.full(len(eta), 3.0))
    entries, failed = linearize(graph, start, moving, lambda each: np.isin(each, b))
    found = np.zeros((len(eta), len(b)))
    np.add.at(found, (entries.rows, np.searchsorted(b, entries.slots)), entries.numbers)
    np.testing.assert_allclose(found, 3 * X[::-2, 1:])
    assert (entries.symbols == graph.one).all() and not len(failed)


@pytest.mark.parametrize("rows", [slice(5, 6), slice(100, 200), slice(None, None, 7)])
def test_a_tape_may_need_only_some_rows(rows):
    tape = computed(regression(PRODUCTS["inprod"]), "eta", {"a": 0.0, "b": B, "u": 0 * U}, rows)
    np.testing.assert_allclose(tape.outputs, X[rows] @ B)
    np.testing.assert_allclose(tape.gradient[1 : K + 1], X[rows].sum(axis=0))


def test_chains_share_the_matrix_and_need_no_adjoints_without_a_gradient():
    built = regression(PRODUCTS["inprod"])
    graph = built.network.graph
    tape = Tape(graph, Sums.of_all(np.ones(N), slots(built, "eta")))
    bound = tape.bind(np.ones(graph.state_size), seeded(np.random.SeedSequence(0)))
    assert bound.routine("pull", "evaluate")() == pytest.approx(X.sum() + 2 * N)
    assert bound._memory.size < 5.1 * N


@pytest.mark.parametrize(
    "relation",
    ["eta <- X %*% b", "for (i in 1:N) { for (j in 1:2) { eta[i, j] <- inprod(X[i, ], b[, j]) } }"],
)
def test_several_vectors_have_a_product_each(relation):
    prior = f"for (k in 1:{K}) {{ for (j in 1:2) {{ b[k, j] ~ dnorm(0, 1) }} }};"
    built, b = model(prior + relation, N=N, X=X), np.stack([B, B[::-1]], axis=1)
    assert built.network.graph.size < 2.1 * N
    np.testing.assert_allclose(computed(built, "eta", {"b": b}).outputs, (X @ b).reshape(-1))


def test_equal_rows_are_computed_once():
    dummies = np.eye(K)[GROUP]
    built = model(f"for (k in 1:{K}) {{ b[k] ~ dnorm(0, 1) }}; eta <- X %*% b", X=dummies)
    assert [each.rows for each in designs(built)] == [5]
    np.testing.assert_allclose(computed(built, "eta", {"b": B}).outputs, B[GROUP])


def test_bounds_and_wholeness_follow_from_the_vector():
    matrix = [[1, 2], [-1, 3], [0.5, 0]]
    built = model("z[1] ~ dbern(0.5); z[2] ~ dpois(1); s <- X %*% z", X=matrix)
    graph, s = built.network.graph, slots(built, "s")
    assert designs(built)
    assert graph.low[s].tolist() == [0, -1, 0] and graph.high[s].tolist() == [np.inf, np.inf, 0.5]
    assert graph.whole[s].tolist() == [True, True, False]


def test_zero_times_infinity_is_still_zero_in_a_sum_that_is_written_out():
    body = "a ~ dnorm(0, 1); for (i in 1:2) { s[i] <- %s }"
    terms = "x[i] * log(step(a)) + w[i] * a + w[i] * a * a + w[i] * exp(a)"
    built = model(body % terms, x=[0, 1], w=[1, 2])
    assert designs(built)
    np.testing.assert_allclose(computed(built, "s", {"a": -1.0}).outputs, [np.exp(-1), -np.inf])
    built = model(body % "sqrt(x[i] * a + w[i] * a * a)", x=[0, 1], w=[0, 2])
    np.testing.assert_allclose(computed(built, "s", {"a": 1.0}).gradient, [2.5 / np.sqrt(3)])


def test_a_column_of_zeros_does_not_inform_its_coefficient():
    body = """for (k in 1:3) { b[k] ~ dflat() }
        for (i in 1:3) { y[i] ~ dnorm(b[1] * x[i] + b[2] * w[i] + b[3] * none[i], 1) }"""
    with pytest.raises(InvalidInput, match=r"b\[3\].*no data depend on it"):
        model(body, x=[1, 2, 3], w=[1, 0, 2], none=[0, 0, 0], y=[1, 2, 3])


def test_a_design_may_be_part_of_a_recursion():
    body = """s[1] ~ dnorm(0, 1); s[2] ~ dnorm(0, 1); a ~ dnorm(0, 1)
        for (t in 3:30) { s[t] <- a * s[t - 1] + m[t] * step(t - 15) }
        for (t in 15:30) { m[t] <- x[t] * s[10] + w[t] * s[12] }
        for (t in 3:14) { m[t] <- 0 }"""
    built, expected = model(body, x=X[:30, 0], w=X[:30, 1]), [0.5, 1.0]
    for t in range(2, 30):
        expected.append(0.9 * expected[-1] + (X[t, :2] @ expected[9:12:2] if t >= 14 else 0))
    assert designs(built)
    tape = computed(built, "s", {"a": 0.9, "s": [0.5, 1.0, *[None] * 28]})
    np.testing.assert_allclose(tape.outputs, expected)
    assert_gradient(tape)


@pytest.mark.parametrize("product", ["inprod(X[i, ], z)", "z[1] * X[i, 1] + z[2] * X[i, 2] + z[3] * X[i, 3]"])
def test_discrete_coefficients_are_summed_out(product):
    x, y = X[:6, :3], X[:6, 3]
    body = f"""for (k in 1:3) {{ z[k] ~ dbern(0.4) }}; a ~ dnorm(0, 1)
        for (i in 1:6) {{ y[i] ~ dnorm(a + {product}, 1) }}"""
    built = model(body, X=x, y=y)
    marginal = built.plan.marginal().posterior
    assert designs(built) and len(marginal.free) == 1
    tape = Tape(built.network.graph, Sums.of_all(marginal.joint.weights, marginal.joint.slots), marginal.free)
    bound = tape.bind(np.ones(built.network.graph.state_size), seeded(np.random.SeedSequence(0)))
    bound.routine("pull")()
    bound.position[:] = 0.3
    expected = stats.norm.pdf(0.3) * sum(
        stats.bernoulli.pmf(z, 0.4).prod() * stats.norm.pdf(y, 0.3 + x @ z).prod()
        for z in itertools.product([0, 1], repeat=3)
    )
    assert bound.routine("evaluate")() == pytest.approx(np.log(expected))


def test_a_start_is_found_within_constraints_on_a_product():
    matrix, counts = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), [41, 60, 45]
    body = """for (k in 1:3) { n[k] ~ dpois(2) }; size <- X %*% n
        for (i in 1:3) { y[i] ~ dbin(0.9, size[i]) }"""
    draws, _ = posterior(body, {"X": matrix.tolist(), "y": counts}, burn_in=0, iterations=5)
    assert (np.stack([draws[f"n[{k}]"] for k in (1, 2, 3)], axis=-1) @ matrix.T >= counts).all()


def test_a_normal_regression_is_conjugate():
    x, y = X[:40, :2], X[:40, 2]
    body = """for (k in 1:2) { b[k] ~ dnorm(0, 1) }
        for (i in 1:40) { y[i] ~ dnorm(b[1] * X[i, 1] - b[2] * X[i, 2], 1) }"""
    draws, methods = posterior(body, {"X": x.tolist(), "y": y.tolist()}, iterations=2000)
    assert methods == {"conjugate_normal"}
    assert_mean(draws["b[2]"], -np.linalg.solve(x.T @ x + np.eye(2), x.T @ y)[1])


def test_matrices_count_towards_the_limit():
    products = "; ".join(f"s{turn} <- (X + {turn}) %*% b" for turn in range(8))
    code = f"model {{ for (k in 1:100) {{ b[k] ~ dnorm(0, 1) }}; {products} }}"
    with pytest.raises(LimitExceeded):
        BugsModel(code, {"X": X[:, 0].reshape(30, 100)}, Limits(max_nodes=1000))


@pytest.mark.parametrize(
    ("subscripts", "expected"),
    [
        ("i, 2, 3", lambda a, i: a[i, 1, 2]),
        ("2, i, 2:3", lambda a, i: a[1, i, 1:3]),
        ("i, i, ", lambda a, i: a[i, i]),
        ("c(3, 1), 2, 4 - i", lambda a, i: a[[2, 0], 1, 2 - i]),
        ("1, 2, i:(i + 1)", lambda a, i: a[0, 1, i : i + 2]),
    ],
)
def test_data_are_read_alike_as_numbers_and_as_slots(subscripts, expected):
    array = np.arange(60.0).reshape(3, 4, 5) ** 1.5
    body = f"""a ~ dnorm(0, 1)
        for (i in 1:3) {{ known[i] <- sum(A[{subscripts}]); s[i] <- sum(a * A[{subscripts}]) }}"""
    built, sums = model(body, A=array), [np.sum(expected(array, i)) for i in range(3)]
    np.testing.assert_allclose(computed(built, "known", {"a": 2.0}).outputs, sums)
    np.testing.assert_allclose(computed(built, "s", {"a": 2.0}).outputs, 2 * np.array(sums))


def test_a_missing_cell_is_refused_only_where_it_is_read():
    body = "b[1] ~ dnorm(0, 1); b[2] ~ dnorm(0, 1); for (i in 1:n) { s[i] <- inprod(X[i, ], b) }"
    matrix = [[1, 2], [3, 4], [5, None]]
    assert designs(model(body, X=matrix, n=2))
    with pytest.raises(InvalidInput, match=r"X\[3,2\] is missing from the data"):
        model(body, X=matrix, n=3)
