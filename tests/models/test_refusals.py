"""What a model cannot take is refused at submission, with its field, position and cause."""

import pytest

from schemas.errors import InvalidInput
from tests.models.cases import CASES, varied
from tests.models.running import prepared

GAMMA, NESTED, MIXTURE = CASES["gamma"], CASES["nested"], CASES["mixture"]
SIMULATE = {"kind": "simulate", "data": {}}


def walk(**options):
    return {"proposal": {"type": "random_walk", **options}}


def evidence(*candidates, **settings):
    return {"kind": "evidence", "candidates": list(candidates), **settings}


REFUSALS = [
    (varied("changepoint", {"counts": [1, -2, 3]}), "/data/counts/1", "negative"),
    (varied("changepoint", {"counts": [1, 2, 3.5]}), "/data/counts/2", "whole number"),
    (varied("changepoint", {"counts": [1, True]}), "/data/counts/1", "true"),
    (varied("changepoint", {"counts": [1, "2"]}), "/data/counts/1", "finite number"),
    (varied("changepoint", {"counts": [1, None]}), "/data/counts/1", "missing"),
    (varied("changepoint", {"counts": [1, float("nan")]}), "/data/counts/1", "NaN"),
    (varied("changepoint", {"counts": [1, 10**400]}), "/data/counts/1", "finite"),
    (varied("changepoint", {"counts": [9e13, 9e13]}), "/data/counts/1", "total"),
    (varied("changepoint", {"counts": [[1, 2], [3, 4]]}), "/data/counts/0", "finite number"),
    (varied("changepoint", {"counts": [4]}), "/data/counts", "at least 2"),
    (varied("changepoint", {"counts": 4}), "/data/counts", "list"),
    (varied("changepoint", {"count": [1]}), "/data/count", "did you mean 'counts'"),
    (varied("changepoint", {"times": [1, 2]}), "/data/times", "length 2"),
    (varied("changepoint", {"times": [1, 2, 4, None, 5, 6]}), "/data/times/3", "missing"),
    (varied("changepoint", {"times": ["2020-01-01", None]}), "/data/times/1", "missing"),
    (varied("changepoint", allow_no_change=False) | {"init": {"theta": 6}}, "/init/theta", "from 1 to 5"),
    (varied("gamma", {"y": [1.2, 0, 0.4]}), "/data/y/1", "positive"),
    (varied("gamma", {"y": []}), "/data/y", "empty"),
    ({"model": "gamma"}, "/data/y", "required"),
    (varied("mixture", {"y": [0, 1e200]}), "/data/y/1", "sds"),
    (varied("nested", {"group": [1, 2]}), "/data/group", "length 2"),
    (varied("nested", {"group": [1, 2, None, 1, 1]}), "/data/group/2", "missing"),
    (varied("regression", {"x": [[1, 2], [3]]}), "/data/x/1", "length 2"),
    (varied("regression", {"x": [[1, 2], [3, None]]}), "/data/x/1/1", "row 2"),
    (varied("regression", {"x": [1, 2]}), "/data/x", "length 2"),
    (varied("regression", {"x": [1, 2, 3, 4, 5]}), "/model/priors/beta/mean", "1 predictors"),
    (GAMMA | {"init": {"alpha": -1}}, "/init/alpha", "positive"),
    (
        GAMMA | {"init": {"alpha": 1e300, "beta": 1e-300}, "model": "gamma", "data": {"y": [1] * 10**6}},
        "/init",
        "density",
    ),
    (GAMMA | {"init": {"alpah": 1}}, "/init/alpah", "did you mean 'alpha'"),
    (MIXTURE | {"init": [{}, {"delta": 1}], "chains": 2}, "/init/1/delta", "between 0 and 1"),
    (MIXTURE | {"init": [{}]}, "/init", "4 chains"),
    (NESTED | {"init": {"alpha": [1, 2]}}, "/init/alpha", "length 3"),
    (
        varied("changepoint", {"times": [1, 2, 3, 4, 5, 6]}) | {"init": {"change_time": 1}},
        "/init/change_time",
        "cannot be set",
    ),
    (NESTED | {"monitor": ["mu", "alpha[4]"]}, "/monitor/1", "1 to 3"),
    (GAMMA | {"proposal": "gibbs"}, "/proposal", "auto, hybrid, independence, random_walk, slice, nuts"),
    (
        CASES["regression"] | {"proposal": {"type": "gibbs", "parameterization": "centered"}},
        "/proposal/parameterization",
        "nested_normal",
    ),
    (NESTED | {"proposal": "independence"}, "/proposal/distribution", "improper"),
    (
        GAMMA | {"proposal": {"type": "independence", "distribution": {"name": "beta", "a": 1, "b": 1}}},
        "/proposal/distribution",
        "alpha",
    ),
    (MIXTURE | walk(space="orthogonal"), "/proposal/space", "gamma"),
    (GAMMA | walk(covariance=[[1, 2], [2, 1]]), "/proposal/covariance/1/1", "positive definite"),
    (GAMMA | walk(covariance=[[1, 0.2], [0.3, 1]]), "/proposal/covariance/0/1", "symmetric"),
    (GAMMA | walk(covariance=[[1]]), "/proposal/covariance", "2 by 2"),
    (GAMMA | {"chains": 65}, "/chains", "CHAINYARD_MAX_CHAINS"),
    (GAMMA | {"iterations": 10**9}, "/iterations", "thin"),
    (GAMMA | {"iterations": 10**11, "thin": 10**9}, "/iterations", "CHAINYARD_MAX_ITERATIONS"),
    (GAMMA | {"iterations": 5, "thin": 6}, "/thin", "no draw"),
    (GAMMA | {"iterations": 50, "until": {"max_iterations": 10}}, "/until/max_iterations", "less than"),
    (GAMMA | {"kind": "compare", "proposals": ["auto", "gibbs"]}, "/proposals/1", "does not suit"),
    (
        GAMMA | {"kind": "compare", "proposals": ["auto"], "inits": [{}, {"beta": 0}]},
        "/inits/1/beta",
        "positive",
    ),
    (GAMMA | {"kind": "compare", "proposals": ["auto"] * 21, "inits": [{}] * 10}, "/proposals", "210 runs"),
    (
        GAMMA | {"kind": "compare", "proposals": ["auto"] * 9, "iterations": 10**7},
        "/iterations",
        "CHAINYARD_MAX_DRAWS_BYTES",
    ),
    (varied("gamma", {"y": [2, 2, 2]}) | {"kind": "optimize"}, "/data/y", "equal"),
    (NESTED | {"kind": "optimize"}, "/objective", "no unique maximum"),
    (MIXTURE | {"kind": "optimize", "objective": "posterior"}, "/model/priors", "no mode"),
    (
        varied("regression", {"x": [[k, 2 * k] for k in range(5)]}) | {"kind": "optimize"},
        "/data/x",
        "collinear",
    ),
    (varied("regression", {"y": [0.1, -1.2, 2.0, 0.3, 0.9]}) | {"kind": "optimize"}, "/data/y", "exact"),
    (evidence(GAMMA, NESTED), "/candidates/1/model", "improper"),
    (evidence(varied("gamma", {"y": [-1]})), "/candidates/0/data/y/0", "positive"),
    (evidence(varied("regression", temperature=0.5)), "/candidates/0/model/temperature", "ladder"),
    (evidence(GAMMA | {"label": "a"}, GAMMA | {"label": "a"}), "/candidates/1/label", "two candidates"),
    (evidence(GAMMA, temperatures=[0, 0.5]), "/temperatures", "end at 1"),
    (evidence(GAMMA, temperatures=[0, 0.5, 0.2, 1]), "/temperatures/2", "increasing"),
    (evidence(GAMMA, temperatures=1001), "/temperatures", "CHAINYARD_MAX_TEMPERATURES"),
    (MIXTURE | SIMULATE | {"parameters": {"delta": 1.5}}, "/parameters/delta", "between"),
    (MIXTURE | SIMULATE | {"size": 10**9}, "/size", "limit"),
    (MIXTURE | {"kind": "simulate"}, "/data/y", "takes no data"),
    (NESTED | SIMULATE | {"data": {"group": [1, 2]}}, "/parameters/mu", "flat"),
    (NESTED | SIMULATE | {"data": {"group": [1, 2]}, "size": 3}, "/size", "length 2"),
    (SIMULATE | {"model": "linear_regression", "data": {"x": [1, 2]}}, "/parameters", "alpha"),
]


@pytest.mark.parametrize(
    ("spec", "pointer", "cause"), REFUSALS, ids=[f"{each[1]} {each[2]}" for each in REFUSALS]
)
def test_refusal(spec, pointer, cause):
    with pytest.raises(InvalidInput) as caught:
        prepared(spec)
    assert caught.value.pointer == pointer
    assert cause in caught.value.detail
