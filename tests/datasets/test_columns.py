import pytest

from schemas.errors import InvalidInput
from services.datasets.columns import as_matrix, implied_names, refuse_near_misses, resolve
from tests.datasets.reading import read

DATASET = read(
    " Body Mass ,n,N,g,gap,typo,far\n1.5,1,4,a,1,1.5,1\n2.5,2,5,b,,2.5,1e999\n3.5,3,6,a,3,3..5,3\n"
)


def test_names_become_values_and_the_rest_is_left_alone():
    data = {"y": "body_mass", "x": ["n", "N"], "group": "G", "times": ["n", "N"], "size": 3}
    assert resolve(data, DATASET, labels={"group", "times"}) == {
        "y": [1.5, 2.5, 3.5],
        "x": [[1, 4], [2, 5], [3, 6]],
        "group": ["a", "b", "a"],
        "times": ["n", "N"],
        "size": 3,
    }
    assert resolve({"y": "gap"}, DATASET, allow_missing=True) == {"y": [1, None, 3]}


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("gap", "row 2 of column 'gap' is missing"),
        (["n", "typo"], "row 3 of column 'typo' is '3..5'"),
        ("far", "row 2 of column 'far' is not finite"),
        ("g", "row 1 of column 'g' is 'a'"),
        (" n", "any of the columns 'n', 'N'"),
        ("body mas", "did you mean 'Body Mass'"),
    ],
)
def test_a_column_that_will_not_do_is_refused_with_its_row(value, cause):
    with pytest.raises(InvalidInput, match=cause) as caught:
        resolve({"y": value}, DATASET)
    assert caught.value.pointer == "/y"


def test_fields_find_their_columns_in_any_case():
    assert implied_names(read("Counts,n\n1,2\n"), ["counts", "times", "n", "N"]) == {
        "counts": "counts",
        "n": "n",
    }


def test_a_column_that_a_program_misses_only_by_its_case_is_refused():
    dataset = read("list(Y = c(1, 2), X = c(3, 4), T = 2)")
    with pytest.raises(InvalidInput, match='add "y": "Y"'):
        refuse_near_misses(dataset, {"y", "x", "X", "t"}, given=())
    refuse_near_misses(dataset, {"y", "x", "X", "t"}, given={"y"})


def test_a_table_as_a_matrix_leaves_out_its_row_names():
    assert as_matrix(read(",a,b\nfirst,1,2\nsecond,3,4\n"), None).tolist() == [[1, 2], [3, 4]]
