import io

import numpy as np
import pytest
import scipy.io
import scipy.linalg

SQUARE = [[4, 2], [2, 10]]


def spec(operation, a, **rest):
    return {"kind": "matrix", "operation": operation, "a": a} | rest


def uploaded(client, content):
    return {"dataset": client.post("/v1/datasets", content=content).raise_for_status().json()["id"]}


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        (
            spec("lu", [[1, 2], [4, 4]]),
            {"permutation": [1, 0], "l": [[1, 0], [0.25, 1]], "u": [[4, 4], [0, 1]]},
        ),
        (spec("solve", SQUARE, b=[8, 22]), {"x": [1, 2], "condition": 4}),
        (spec("norm", [[3, -4]]), {"one": 4, "two": 5, "infinity": 7, "frobenius": 5}),
        (spec("cholesky", SQUARE), {"l": [[2, 0], [1, 3]]}),
        (
            spec("generalized_eigen", [[8, 0], [0, 1]], b=[[4, 0], [0, 1]]),
            {"values": [1, 2], "vectors": [[0, 0.5], [1, 0]]},
        ),
    ],
)
def test_each_operation(service, job, expected):
    result = service.run(job)["result"]
    for name, value in expected.items():
        np.testing.assert_allclose(result[name], value, rtol=1e-14)
    assert result["residual"] < 1e-15
    assert result["warnings"] == []


def test_few_trusted_digits_bring_a_warning(service):
    result = service.run(spec("solve", scipy.linalg.hilbert(10).tolist(), b=[1] * 10))["result"]
    assert [warning["code"] for warning in result["warnings"]] == ["ill_conditioned"]
    assert result["condition"] == pytest.approx(3.535e13, rel=0.01)


@pytest.mark.parametrize(
    ("job", "pointer", "cause"),
    [
        (spec("lu", [[1, 2], [3]]), "/a", "row 2"),
        (spec("lu", []), "/a", "empty"),
        (spec("lu", [[]]), "/a", "empty"),
        (spec("lu", [1, 2]), "/a", "list of rows"),
        (spec("lu", [[1, "2+3i"]]), "/a", "row 1, column 2 is '2+3i', which is complex"),
        (spec("lu", [[1], [None]]), "/a", "row 2, column 1 is null"),
        (spec("lu", [[True]]), "/a", "not a real number"),
        (spec("lu", {"dataset": "none"}), "/a/dataset", "no dataset"),
        (spec("lu", {"datset": "none"}), "/a/datset", "did you mean 'dataset'"),
        (spec("lu", np.eye(31).tolist(), steps=True), "/steps", "at most 30"),
        (spec("norm", SQUARE, b=[1, 2]), "/b", "takes no"),
        (spec("solve", SQUARE), "/b", "needs"),
        (spec("solve", [[1, 2]], b=[1]), "/a", "square"),
        (spec("solve", SQUARE, b=[1, 2, 3]), "/b", "3 rows"),
        (spec("generalized_eigen", SQUARE, b=[[1, 2], [3, 4]]), "/b", "not symmetric"),
    ],
)
def test_refused_at_submission(client, job, pointer, cause):
    reply = client.post("/v1/jobs", json=job)
    assert reply.status_code == 422
    assert reply.json()["errors"][0]["pointer"] == pointer
    assert cause in reply.json()["errors"][0]["detail"]


def test_what_only_a_factorisation_shows_fails_the_job(service):
    error = service.finish(spec("generalized_eigen", SQUARE, b=[[1, 2], [2, 1]]))["error"]
    assert error["code"] == "invalid_input"
    assert "/b" in error["message"]
    assert "leading minor of order 2" in error["message"]


def test_operands_from_a_table(service):
    table = uploaded(service.client, "p,q,rhs,gap\n4,2,8,1\n2,10,22,\n")
    job = spec("solve", table | {"columns": ["p", "q"]}, b=table | {"columns": "rhs"})
    assert service.run(job)["result"]["x"] == pytest.approx([1, 2])
    assert "row 2 of column 'gap' is missing" in service.client.post("/v1/jobs", json=spec("lu", table)).text


def test_large_factors_are_downloads(service):
    a, file = np.random.default_rng(0).normal(size=(300, 300)), io.BytesIO()
    np.save(file, a)
    job = service.run(spec("lu", uploaded(service.client, file.getvalue())))
    result, arrays = job["result"], f"{job['links']['self']}/arrays"
    assert (result["l"], result["arrays"]["l"]) == (None, {"shape": [300, 300], "inline": False})
    lower = np.load(io.BytesIO(service.client.get(f"{arrays}/l.npy").content))
    upper = scipy.io.mmread(io.BytesIO(service.client.get(f"{arrays}/u.mtx").content))
    np.testing.assert_allclose(lower @ upper, a[result["permutation"]], atol=1e-12)
    assert service.client.get(f"{arrays}/x.npy").status_code == 404


def test_eigenvalues_without_trusted_digits_are_named(service):
    tied = [[1e20, -1e20, 0], [-1e20, 1e20, 0], [0, 0, 1e18]]
    result = service.run(spec("generalized_eigen", tied, b=np.eye(3).tolist()))["result"]
    (warning,) = result["warnings"]
    assert warning["code"] == "no_trusted_digits" and "eigenvalue 1 " in warning["message"]
    assert result["trusted_digits"][0] == 0 and min(result["trusted_digits"][1:]) > 10
