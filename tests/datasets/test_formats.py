import contextlib
import datetime
import gzip
import io
import json
import shutil
import subprocess
import tracemalloc

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.encoding import decode, describe, encode
from services.datasets.writing import json_chunks, matrix_market_chunks
from tests.datasets.reading import read, refusal, seeded, values

MATRICES = arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e300, 1e300))
TABLE = {"g": ["a", "b"], "y": [1.5, None]}
BANNER = "%%MatrixMarket matrix "


def saved(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for place, value in cells.items():
            sheet[place] = value
    return saved(book.save)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(TABLE),
        '// exported\n{"g": ["a", "b"], "y": ["1.5", "NA"]}',
        '[{"g": "a", "y": 1.5}, {"g": "b"}]',
        '{"g": "a", "y": 1.5}\n{"g": "b", "y": NaN}\n',
        '[["g", "y"], ["a", 1.5], ["b", null]]',
        '{"g": {"0": "a", "1": "b"}, "y": {"1": null, "0": 1.5}}',
        '{"columns": ["g", "y"], "index": [0, 1], "data": [["a", 1.5], ["b", null]]}',
        'g <- c("a", "b"); y = c(1.5, NA)',
        'structure(list(g = structure(1:2, levels = c("a", "b"), class = "factor"), y = c(1.5, NA)),\n'
        'class = "data.frame", row.names = c(NA, -2L))',
    ],
)
def test_one_table_in_many_forms(text):
    assert values(text) == TABLE


def test_json_arrays_keep_their_shape():
    assert values("[[1, 2], [3, 4]]") == {"matrix": [[1, 2], [3, 4]]}
    assert values("[4, 5]") == {"V1": [4, 5]}
    assert values('{"N": 2, "a": [[[true, 2]]]}') == {"N": 2, "a": [[[1, 2]]]}


BY_ROW, BY_COLUMN = [[1, 2, 3], [4, 5, 6]], [[1, 3, 5], [2, 4, 6]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"Y" <-\nstructure(c(1, 2, 3, 4, 5, 6), .Dim = as.integer(c(2, 3)))', BY_COLUMN),
        ("`Y` <- structure(1:6, dim = 2:3)", BY_COLUMN),
        ("list(Y = structure(.Data = c(1,2,3, # first row\n4,5,6), .Dim = c(2,3)))", BY_ROW),
        ("list(Y = structure(c(1, 2, 3, 4, 5, 6), dim = c(2L, 3L)))", BY_COLUMN),
        ("Y <- matrix(1:6, 2)", BY_COLUMN),
        ("list(Y = matrix(1:6, ncol = 3, byrow = TRUE))", BY_ROW),
        ("Y[,1] Y[,3] Y[,2]\n1 3 2\n4 6 5\nEND\n", BY_ROW),
        ("Y <- c(rep(0, 2), 3:2, -1.0E+00)", [0, 0, 3, 2, -1]),
        ("Y = 3\n", 3),
    ],
)
def test_r_fills_by_column_and_bugs_by_row(text, expected):
    assert values(text) == {"Y": expected}


@pytest.mark.parametrize(
    "text",
    ["list(Y = structure(1:6, .Dim = c(2L, 3L)))", "d <- list(Y = structure(c(1,2,3,4,5,6), .Dim = c(2,3)))"],
)
def test_an_array_that_either_may_have_written_needs_its_order(text):
    assert "order=column" in refusal(text)
    assert values(text, order="row") == {"Y": BY_ROW}
    assert values(text, order="column") == {"Y": BY_COLUMN}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("c(4, 5,\n4, NA)\n", {"V1": [4, 5, 4, None]}),
        ("c(a = 1, b = 2)", {"V1": [1, 2]}),
        ('structure(c(4, 5), tsp = c(1851, 1852, 1), class = "ts")', {"V1": [4, 5]}),
        ("structure(1:6, dim = 2:3)", {"matrix": [[1, 3, 5], [2, 4, 6]]}),
        (
            'structure(list(x = 1:2), class = "data.table", .internal.selfref = <pointer: 0x55d0>)',
            {"x": [1, 2]},
        ),
    ],
)
def test_what_dput_writes(text, expected):
    assert values(text) == expected


def test_a_bugs_list_with_rectangular_data():
    text = "Data\nlist(N = 2)\nx[] a[,2,1] a[,1,2]\n1 2 3\nNA 5 6\nEND\n"
    assert values(text) == {"N": 2, "x": [1, None], "a": [[[None, 3], [2, None]], [[None, 6], [5, None]]]}


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_files_that_r_writes(tmp_path):
    script = """
        a <- array(c(1:23 / 4, NA), 2:4); n <- 3L; dump(c("a", "n"), "dump"); dput(list(a = a, n = n), "dput")
        d <- data.frame(g = factor(c("x y", 'q"r')), y = c(-1.5, NA), day = as.Date("1851-03-15") + 0:1)
        write.table(d, "table"); write.csv(d, "csv"); write.csv2(d, "csv2"); dump("d", "frame")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    array = np.append(np.arange(1, 24) / 4, np.nan).reshape((2, 3, 4), order="F")
    for name in ("dump", "dput"):
        np.testing.assert_equal(read((tmp_path / name).read_bytes()).columns, {"a": array, "n": 3})
    frame = {"g": ["x y", 'q"r'], "y": [-1.5, None], "day": ["1851-03-15", "1851-03-16"]}
    for name in ("table", "csv", "csv2", "frame"):
        assert values((tmp_path / name).read_bytes()) == frame, name


def test_a_workbook():
    data = {"B1": "Title", "B3": "day", "C3": " y ", "D3": "z", "B4": datetime.date(2024, 1, 2), "C4": 1.234}
    data |= {"B5": datetime.datetime(2024, 1, 3, 8), "D4": "2,5", "D5": "1"}
    content = workbook(About={"A1": "Read me"}, Data=data, More={"A1": 1, "A2": 2})
    assert values(content) == {
        "day": ["2024-01-02", "2024-01-03T08:00:00"],
        "y": [1.234, None],
        "z": [2.5, 1],
    }
    assert "'More'" in read(content).notes[0]
    assert values(gzip.compress(content), sheet="more") == {"V1": [1, 2]}
    assert "no sheet 'Less'" in refusal(content, sheet="Less")


@seeded
@given(MATRICES, st.sampled_from(["general", "symmetric", "skew-symmetric"]), st.booleans())
def test_matrix_market_as_scipy_writes_it(matrix, symmetry, is_sparse):
    if symmetry != "general":
        square = matrix[: min(matrix.shape), : min(matrix.shape)]
        matrix = square + square.T if symmetry == "symmetric" else square - square.T
    content = saved(
        scipy.io.mmwrite, scipy.sparse.coo_array(matrix) if is_sparse else matrix, symmetry=symmetry
    )
    np.testing.assert_array_equal(read(content).columns["matrix"], matrix)


def test_matrix_market_patterns_and_repeats():
    assert values(BANNER + "coordinate pattern symmetric\n2 2 2\n1 1\n1 2\n") == {"matrix": [[1, 1], [1, 0]]}
    assert values(BANNER + "coordinate real general\n1 1 2\n1 1 1D1\n1 1 .5\n") == {"matrix": [[10.5]]}


@seeded
@given(MATRICES, st.sampled_from(["<f8", ">f8"]), st.sampled_from("CF"))
def test_arrays_survive_reading_storing_and_writing(matrix, dtype, order):
    stored = decode(encode(read(saved(np.save, matrix.astype(dtype, order=order)))))
    np.testing.assert_array_equal(json.loads("".join(json_chunks(stored)))["matrix"], matrix)
    written = "".join(matrix_market_chunks(stored.columns["matrix"])).encode()
    np.testing.assert_array_equal(scipy.io.mmread(io.BytesIO(written)), matrix)


def test_npz_with_text_dates_and_records():
    days = np.array(["2024-01-02", "NaT"], "datetime64[D]")
    content = saved(np.savez_compressed, n=3, g=["é", "b"], day=days, t=np.array([(1, 2.5)], "i4,f4"))
    expected = {"n": 3, "g": ["é", "b"], "day": ["2024-01-02", None], "t.f0": [1], "t.f1": [2.5]}
    assert json.loads("".join(json_chunks(decode(encode(read(content)))))) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"y": [1, 2,]}', "line 1 column"),
        ('{"y": [[1, 2], [3]]}', "row 2"),
        ('{"y": 1, "y": 2}', "given twice"),
        ("[" * 100_000, "nested too deeply"),
        ("y <- c(1,\n 2 3)", "line 2"),
        ('y <- system("ls")', "system(...) on line 1 cannot"),
        ("y <- rep(1:2, each = 2)", "takes the arguments"),
        ("y <- 1\ny <- 2", "given twice"),
        ("list(y = structure(.Data = c(1, 2, 3), .Dim = c(2, 2)))", "has 3 values"),
        ("y <- " + "c(" * 100, "nested too deeply"),
        ("x[] y[]\n1 2\n3\nEND", "line 3"),
        (BANNER + "coordinate complex general\n1 1 1\n1 1 1 2\n", "complex"),
        (BANNER + "coordinate real general\n2 2 2\n1 1 1\n", "declares 2 entries, but has 1"),
        (BANNER + "coordinate real general\n2 2 1\n0 1 1\n", "counts from 1"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1,5\n", "line 3"),
        (BANNER + "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both sides"),
        (saved(np.save, np.array([1j])), "complex"),
        (saved(np.savez, y=np.array([{}])), "pickled"),
        (saved(np.save, np.ones(9))[:-8], "cut short"),
        (saved(scipy.sparse.save_npz, scipy.sparse.csr_array(np.eye(2))), "sparse"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "binary",
)
def test_a_faulty_file_is_refused_with_its_cause(content, cause):
    assert cause in refusal(content)


HUGE_HEADER = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
OVERSIZED = {
    "gzip": (lambda: gzip.compress(b"1\n" * 10**7, 1), "BODY_BYTES"),
    "npz": (lambda: saved(np.savez_compressed, y=np.zeros(2 * 10**6)), "BODY_BYTES"),
    "npy": (lambda: saved(np.lib.format.write_array_header_1_0, HUGE_HEADER), "MATRIX_CELLS"),
    "mtx": (lambda: BANNER + "coordinate real general\n1000000 1000000 1\n1 1 1\n", "MATRIX_CELLS"),
    "xlsx": (lambda: workbook(Data={"A1": 1, "XFD1048576": 2}), "MATRIX_CELLS"),
    "range": (lambda: "y <- 1:1e12", "MATRIX_CELLS"),
    "array": (lambda: "y <- array(0, c(1e6, 1e6))", "MATRIX_CELLS"),
    "rectangular": (lambda: "y[,999999999]\n1\nEND", "MATRIX_CELLS"),
    "records": (lambda: json.dumps([{f"k{i}": 1} for i in range(5000)]), "MATRIX_CELLS"),
}


@pytest.mark.parametrize(("make", "setting"), OVERSIZED.values(), ids=OVERSIZED)
def test_limits_apply_before_memory_is_spent(make, setting):
    content = make()
    tracemalloc.start()
    try:
        assert f"CHAINYARD_MAX_{setting}" in refusal(content, Limits(max_body_bytes=10**6))
        assert tracemalloc.get_traced_memory()[1] < 5 * 10**6
    finally:
        tracemalloc.stop()


SEEDS = [
    b'Title\n"a";b;d\n1,5;x;01/13/2024\n# c\n\n2;NA;02/13/2024\n',
    b"a b\n1 2 3\n2 4 5\n",
    b"y\n1,5\n2\n",
    b'{"a": [[1, 2], [3, null]], "g": ["x", 1]}',
    b'list(N = 2, Y = structure(.Data = c(1, 2, 3, NA), .Dim = c(2, 2)), g = c("a", NA))\n'
    b"x[] z[,1]\n1 2\nEND",
    b'm <- matrix(1:4, 2); f <- structure(1:2, levels = c("a", "b")); d <- structure(1, class = "Date")',
    b"%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 1.5\n2 1 3\n",
    saved(np.save, np.eye(2)),
    saved(np.savez, y=[1.0]),
]
EDITS = st.tuples(
    st.integers(0, 200),
    st.integers(0, 3),
    st.sampled_from([bytes([b]) for b in b'\n ,;"#(0.9-a\xe9']) | st.just(b""),
)


@settings(seeded, max_examples=600)
@given(st.sampled_from(SEEDS), st.lists(EDITS, min_size=1, max_size=4))
def test_a_damaged_file_is_read_whole_or_refused(content, edits):
    for place, removed, added in edits:
        place %= len(content) + 1
        content = content[:place] + added + content[place + removed :]
    with contextlib.suppress(InvalidInput):
        dataset = decode(encode(read(content)))
        assert list(json.loads("".join(json_chunks(dataset)))) == describe(dataset).columns
