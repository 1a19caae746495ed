"""What is refused, and with which reason."""

import pytest

from chainyard.programs import is_stan
from schemas.errors import InvalidInput
from tests.models.running import bound, prepared
from tests.stan.programs import CENTRED, MEAN, NORMAL, stan

SHAPED = """data { int<lower=0> N; vector[N] y; matrix[N - 1, 2] X; array[N] int<upper=5> g; vector[0] none; }
parameters { real m; } model { y ~ normal(m, 1); }"""
GOOD = {"N": 4, "y": [1, 2, 4, 3], "X": [[1, 2]] * 3, "g": [1, 2.0, 3, True]}
POSITIVE = "parameters { real<lower=0> s; simplex[2] p; vector[2] v; } model { s ~ uniform(0, 9); }"


def refusal(document, **limits):
    with pytest.raises(InvalidInput) as caught:
        prepared(document, **limits)
    return caught.value.pointer, caught.value.detail


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("parameters { real x }", 'line 1, column 21: Ill-formed declaration. Expected ";"'),
        ("parameters { real x; }\r\nmodel { y ~ normal(0, 1); }", 'line 2, column 9: Identifier "y"'),
        (f"// é\n  #include other.stan\n{NORMAL}", "line 2, column 3: #include is refused"),
        (f"/* a */ #include <other.stan>\n{NORMAL}", "#include is refused"),
        (f"{NORMAL}\0", "not text"),
        ("model { }", "nothing to sample"),
        ("parameters { complex z; }", "z is of the type complex"),
        ("parameters { row_stochastic_matrix[2, 3] P; }", "P is of the type row_stochastic_matrix"),
        ("data { tuple(real, int) t; }", "t is of the type tuple"),
        (NORMAL + "generated quantities { real y = [x][poisson_rng(50)]; }", "out of bounds"),
        ('parameters { real x; } model { reject("never"); }', "is possible: never"),
        ('transformed data { reject("no good"); }' + NORMAL, "no good"),
    ],
)
def test_a_faulty_program(code, words):
    pointer, detail = refusal(stan(code))
    assert pointer == "/model/code" and words in detail


def test_include_is_harmless_in_a_comment_or_a_string():
    code = f'\ufeff// #include a\n/* #include b */ transformed data {{ print("#include c"); }} {NORMAL}'
    assert bound(stan(code))[1].monitor == ["x"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"N": None}, 'add "N": 4'),
        ({"N": -1}, "N is -1"),
        ({"N": 10**12}, "within ±2,147,483,647"),
        ({"y": [1, 2, 3]}, "y must be of length 4, as declared with [N], but is of length 3"),
        ({"y": [1, None, 2, 3]}, "y[2] is missing"),
        ({"y": [1, "two", 2, 3]}, 'y[2] is "two"'),
        ({"y": [1, [2], 2, 3]}, "ragged"),
        ({"X": [[1, 2, 3]] * 2}, "X must be 3 by 2, as declared with [N-1, 2], but is 2 by 3"),
        ({"X": [1, 2] * 3}, "a matrix is a list of rows"),
        ({"g": [1, 2, 3, 0.5]}, "g[4] is 0.5"),
        ({"g": [1, 2, 3, 6]}, "less than or equal to 5"),
    ],
)
def test_faulty_data_are_refused_by_name(change, words):
    pointer, detail = refusal(stan(SHAPED, **GOOD | change))
    assert pointer == f"/data/{next(iter(change))}" and words in detail


def test_data_that_cmdstan_or_r_would_write_are_taken():
    model, _ = bound(stan(SHAPED, N=[1], y=2.5, X=[], g=3, extra="anything"))
    assert model.outcomes.tolist() == [2.5]
    assert [each.code for each in model.data.warnings] == ["unused_data"]
    code = "data { real top; } parameters { real<lower=-1, upper=top> x; } model { x ~ normal(0, 1); }"
    parameters = bound(stan(code, top="Inf"))[0].posterior.parameters
    assert (parameters.lower[0], parameters.upper[0]) == (-1, float("inf"))


@pytest.mark.parametrize(
    ("settings", "pointer", "words"),
    [
        ({"init": {"s": -1}}, "/init/s", "outside its support"),
        ({"init": {"s": 0}}, "/init/s", "edge"),
        ({"init": {"s": 10}}, "/init", "cannot start"),
        ({"init": {"p": [0.5, None]}}, "/init/p", "give all of it"),
        ({"init": [{}, {"v": [1, 2, 3]}], "chains": 2}, "/init/1/v", "of length 2"),
        ({"monitor": ["ss"]}, "/monitor/0", "did you mean 's'"),
        ({"monitor": ["v[3]"]}, "/monitor/0", "out of range"),
        ({"criteria": True}, "/criteria", "log_lik"),
        ({"proposal": "gibbs"}, "/proposal", "does not suit stan"),
        (
            {"proposal": {"type": "independence", "distribution": "prior"}},
            "/proposal/distribution",
            "laplace",
        ),
        ({"proposal": {"type": "random_walk", "space": "natural"}}, "/proposal/space", "constrain"),
        ({"kind": "optimize", "objective": "likelihood"}, "/objective", "use 'posterior'"),
        ({"kind": "simulate"}, "/model", "generated quantities"),
        ({"kind": "calibrate"}, "/model", "only a density"),
    ],
)
def test_settings_that_cannot_work(settings, pointer, words):
    found = refusal(stan(POSITIVE) | settings)
    assert found[0] == pointer and words in found[1]


def test_evidence_is_refused_with_the_reason():
    pointer, detail = refusal({"kind": "evidence", "candidates": [stan(NORMAL)]})
    assert pointer == "/candidates/0/model" and "prior cannot be told from the likelihood" in detail


@pytest.mark.parametrize("limit", ["max_program_bytes", "max_nodes", "max_draws_bytes"])
def test_limits(limit):
    assert limit.upper() in refusal(stan("parameters { vector[50] x; }"), **{limit: 20})[1]


def test_stan_is_told_from_bugs():
    assert all(map(is_stan, (NORMAL, MEAN, CENTRED, "data { int<lower=0> N; } model { }")))
    programs = ("# parameters {\nmodel { x ~ dnorm(0, 1) }", "data { int <- 1\n real[1] <- 2 } model { }")
    assert not any(map(is_stan, programs))


def test_text_becomes_group_codes_unless_it_is_ordinal_or_a_stray():
    head = "data { int K; array[4] int<lower=1, upper=K> y; } parameters { simplex[K] p; ordered[K - 1] c; }"
    nominal, ordinal = (
        f"{head} model {{ y ~ {law}; }}"
        for law in ("categorical(p)", "ordered_logistic(rep_vector(0, 4), c)")
    )
    model, _ = bound(stan(nominal, y=["low", "high", "mid", "low"]))
    assert model.outcomes.tolist() == [2, 1, 3, 2] and model.labels == {
        "p": {0: {1: "high", 2: "low", 3: "mid"}}
    }
    assert refusal(stan(ordinal, K=3, y=["low", "high", "mid", "low"]))[0] == "/data/y"
    assert refusal(stan(nominal, K=3, y=["1", "2", "?", "2"]))[0] == "/data/y"
