"""Text becomes group codes, and each element is labelled with the group that its data came from."""

import io

import arviz as az
import numpy as np
import pandas as pd
import pytest

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.binding.program_data import program_data
from services.datasets.dataset import Dataset, text_column
from services.models.data import labels

EFFECTS = """model {
    for (i in 1:length(y)) { y[i] ~ dnorm(a[site[i]], 100) }
    for (j in 1:max(site)) { a[j] ~ dnorm(0, 1.0E-6)  twice[j] <- 2 * a[j] }
}"""
FILE = "site,y,dose,age\nsouth,30,1,5\n=north,10,2,3\nÉast\u00a0end,20,4,8\nsouth,30,3,1\nÉast end,20,7,2\n"
LEVELS = {"=north": 10, "Éast end": 20, "south": 30}


def given(code, columns=None, codings=None, **inline):
    arrays = {
        name: text_column(cells) if isinstance(cells[0], str) else np.array(cells, float)
        for name, cells in (columns or {}).items()
    }
    dataset = Dataset(arrays, [], codings or {}) if columns else None
    return program_data(f"model {{ {code} }}", inline, dataset, Limits())


def test_text_is_coded_alphabetically_and_a_factor_by_its_levels():
    code, cells = "for (i in 1:4) { y[i] ~ dnorm(a[g[i]], 1) }", ["low", "High", "", "low "]
    for found in (given(code, {"g": cells}), given(code, {"G 1": cells}, g="g_1"), given(code, g=cells)):
        np.testing.assert_equal(found.values["g"], [2, 1, np.nan, 2])
        assert found.labels == {"a": {0: {1: "High", 2: "low"}}}
    levels = {1: "low", 2: "unused", 3: "High"}
    np.testing.assert_equal(given(code, {"g": cells}, {"g": levels}).values["g"], [1, 3, np.nan, 1])


def test_columns_that_index_one_array_share_their_codes():
    code = "for (i in 1:2) { y[i] ~ dnorm(skill[home[i]] - skill[away[i]] + b[day[i], 2], 1) }"
    found = given(code, {"home": ["b", "c"], "away": ["a", "b"], "day": ["sun", "sat"]})
    assert {name: each.tolist() for name, each in found.values.items()} == {
        "home": [2, 3],
        "away": [1, 2],
        "day": [2, 1],
    }


def test_labels_follow_a_loop_but_no_coincidence():
    code = """for (i in 1:2) { y[i] ~ dnorm(a[g[i]] + inprod(X[i,], b[]), 1)  k[i] ~ dcat(p[]) }
        for (j in 1:2) { a[j] <- s * raw[j]  raw[j] ~ dnorm(zero[j], 1)  other[j] ~ dnorm(zero[j], 1) }
        for (j in 1:1) { step[j] <- a[j + 1] - a[j] }"""
    columns = {"g": [2, 1], "k": ["no", "yes"], "u": [1, 2], "v": [3, 4]}
    found = given(code, columns, {"g": {1: "m", 2: "f"}}, X=["v", "u"], zero=[0, 0])
    assert found.values["g"].tolist() == [2, 1]
    assert found.labels["a"] == found.labels["raw"] == {0: {1: "m", 2: "f"}}
    assert (found.labels["b"], found.labels["p"]) == ({0: {1: "v", 2: "u"}}, {0: {1: "no", 2: "yes"}})
    assert not {"other", "step", "y"} & found.labels.keys()


@pytest.mark.parametrize(
    ("mean", "cells", "cause"),
    [("b * g[i]", ["a", "b"], "only as an index"), ("a[g[i]]", ["1", "2", "3", "?"], "row 4 of column 'g'")],
)
def test_text_that_is_no_group_is_refused(mean, cells, cause):
    with pytest.raises(InvalidInput, match=cause) as caught:
        given(f"for (i in 1:2) {{ y[i] ~ dnorm({mean}, 1) }}", {"g": cells})
    assert caught.value.pointer == "/data/g"


def test_labels_that_look_alike_are_one_group():
    groups, names = labels({"group": ["a b", "a\u00a0b", "e\u0301", "é ", 1, "1", True]}, "group")
    assert (groups.tolist(), names) == ([0, 0, 1, 1, 2, 3, 4], ["a b", "é", 1, "1", True])


def fit(service, model, **settings):
    dataset = service.client.post("/v1/datasets", content=FILE).json()["id"]
    spec = {"model": model, "dataset": dataset, "seed": 1, "iterations": 500} | settings
    job = service.run(spec)
    return job["links"]["self"], job["result"]["parameters"]


def test_labels_reach_the_summary_plots_and_exports(service, client, tmp_path):
    job, parameters = fit(service, {"name": "bugs", "code": EFFECTS}, monitor=["a", "twice"])
    assert list(parameters)[:3] == ["a[1]", "a[2]", "a[3]"]
    means = {each["label"]: each["mean"] for name, each in parameters.items() if name.startswith("a")}
    assert means == pytest.approx(LEVELS, abs=0.02)
    assert client.get(f"{job}/draws").json()["labels"]["twice[3]"] == "south"
    table = pd.read_csv(io.StringIO(client.get(f"{job}/draws?format=csv&labels=true").text))
    assert table["a[Éast end]"].mean() == pytest.approx(means["Éast end"])
    assert "a[2]" in client.get(f"{job}/draws?format=csv").text
    (tmp_path / "draws.nc").write_bytes(client.get(f"{job}/draws?format=netcdf").content)
    south = az.from_netcdf(tmp_path / "draws.nc").posterior["a"].sel(a_dim_0="south")
    assert (float(south.mean()), int(south["a_dim_0_number"])) == (pytest.approx(means["south"]), 3)
    assert "a[3] south" in client.get(f"{job}/plots/forest.svg").text


def test_built_in_models_name_their_groups_and_predictors(service):
    nested = {"name": "nested_normal", "variances": {"group": 100, "subgroup": 1, "error": 1}}
    _, parameters = fit(service, nested, data={"group": "site"})
    assert [parameters[f"alpha[{i}]"]["label"] for i in (1, 2, 3)] == ["south", "=north", "Éast end"]
    assert "label" not in parameters["mu"]
    _, parameters = fit(service, "linear_regression", data={"x": ["Age", "dose"]})
    assert [parameters[f"beta[{i}]"]["label"] for i in (1, 2)] == ["age", "dose"]
    assert fit(service, "linear_regression", data={"x": "dose"})[1]["beta"]["label"] == "dose"
