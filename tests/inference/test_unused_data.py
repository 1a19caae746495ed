import pytest

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.bugs.model import BugsModel
from services.datasets.reading import read_dataset
from services.inference.kinds import KINDS
from tests.models.running import Scratch

FILES = {
    "y": "Y\n1.5\n2.5\n4.5\n",
    "wide": "y,x,z\n1.5,1,5\n2.5,2,3\n4.5,4,9\n3,2,1\n",
    "other": "id,weight\n1,1.5\n2,2.5\n",
    "x": "id,x\n5,1\n6,2\n7,5\n",
    "sizes": "N <- 3\nid <- 4",
}
MEAN = {"name": "bugs", "code": "model { for (i in 1:N) { Y[i] ~ dnorm(m, 1) } m ~ dnorm(0, 1) }"}


class Shelf(Scratch):
    def dataset(self, name):
        return read_dataset(FILES[name].encode(), self.limits)


def result_of(**document):
    kind = KINDS[document.setdefault("kind", "optimize")]
    return kind.run(kind.prepare(kind.spec.model_validate(document), Shelf()), Shelf())


@pytest.mark.parametrize(
    ("model", "dataset", "data", "code", "words"),
    [
        ("gamma", "y", {"y": [1, 2]}, "unused_data", "hide the dataset's 'Y'"),
        (MEAN, "y", {"Y": [1, 2, 3], "N": 3}, "unused_data", "hide the dataset's 'Y'"),
        ("gamma", "other", {"y": [1, 2]}, "unused_data", "Nothing in the dataset"),
        ("gamma", ["y", "other"], {}, "unused_data", "Nothing in dataset 2 of 2"),
        ("linear_regression", "wide", {}, "unused_columns", "does not use 'z'"),
        (MEAN, "y", {"N": 2}, "unused_data", "Y[3] is in the data"),
    ],
)
def test_unused_data_are_named(model, dataset, data, code, words):
    (warning,) = result_of(model=model, dataset=dataset, data=data).warnings
    assert warning.code == code and words in warning.message


@pytest.mark.parametrize(
    ("model", "dataset", "data"),
    [
        ("gamma", "y", {}),
        ("gamma", "y", {"y": [1.5, 2.5, 4.5]}),
        ("gamma", "wide", {"y": "z"}),
        ("linear_regression", "wide", {"x": ["x", "z"]}),
        ("linear_regression", ["y", "x"], {"y": "y", "x": "x"}),
    ],
)
def test_a_choice_is_no_fault(model, dataset, data):
    warnings = result_of(model=model, dataset=dataset, data=data).warnings
    assert warnings == []


def test_candidates_may_each_take_a_part_of_a_file():
    candidates = [{"model": "linear_regression", "dataset": "wide", "data": {"x": x}} for x in "xz"]
    result = result_of(kind="evidence", candidates=candidates, iterations=20, temperatures=3)
    assert not [each for each in result.warnings if each.code.startswith("unused")]


def test_files_may_disagree_only_about_what_is_not_read():
    assert result_of(model=MEAN, dataset=["y", "sizes"]).estimate["m"] == pytest.approx(8.5 / 3)
    with pytest.raises(InvalidInput, match="different values of 'x'"):
        result_of(model="linear_regression", dataset=["wide", "x"])


@pytest.mark.parametrize(
    ("relations", "y", "unreached"),
    [
        ("for (t in 2:3) { y[t] ~ dnorm(m * y[t - 1], 1) }", [1, 2, 3], None),
        ("for (t in 2:3) { y[t] ~ dnorm(m * y[t - 1], 1) }", [1, 2, 3, 4, 5], "y[4:5]"),
        ("for (i in 1:2) { y[i] ~ dnorm(m, 1) }", [1, 2, None], None),
        ("for (i in 1:2) { y[i, 1] ~ dnorm(m, y[i, 2]) }", [[1, 2], [3, 4]], None),
        ("for (i in 1:2) { y[i, 1] ~ dnorm(m, 1) }", [[1, 2], [3, 4]], "y[,2]"),
    ],
)
def test_observations_beyond_a_loop(relations, y, unreached):
    warnings = BugsModel(f"model {{ {relations} m ~ dnorm(0, 1) }}", {"y": y}, Limits()).network.warnings
    assert [each.message.split()[0] for each in warnings] == [unreached] * bool(unreached)
