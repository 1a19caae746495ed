"""Files that other software wrote, read back to the values that it was given."""

import bz2
import datetime
import decimal
import io
import lzma
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import scipy.io
import scipy.sparse

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.datasets.columns import as_matrix
from services.datasets.dataset import plain_values
from services.datasets.encoding import decode, encode
from services.datasets.foreign.formats import foreign_format
from services.datasets.sizes import decompressed
from tests.datasets.reading import LIMITS, read, refusal, values

DAYS = [datetime.date(1851, 3, 15), None, datetime.date(2024, 2, 29)]
FRAME = pd.DataFrame({"Y": [1.5, None, -2], "SITE": ["north", "", "south"], "ARM": [2.0, 1, 2], "DAY": DAYS})
COLUMNS = {
    "Y": [1.5, None, -2],
    "SITE": ["north", None, "south"],
    "ARM": [2, 1, 2],
    "DAY": ["1851-03-15", None, "2024-02-29"],
}
ARMS = {1: "placebo", 2: "drug"}
R_SCRIPT = """
    d <- data.frame(g = factor(c("low", NA, "high"), c("low", "mid", "high")), y = c(1.5, NA, Inf), n = 1:3,
        ok = c(TRUE, NA, FALSE), s = c("a", NA, iconv("\\u00e9", "UTF-8", "latin1")),
        day = as.Date("1851-03-15") + c(0, NA, 1), at = as.POSIXct("2024-01-02 03:04:05", "UTC"),
        id = as.character(c(7L, NA, 9L)), row.names = c("x", "y", "z"))
    d$z <- scale(1:3)
    saveRDS(d, "gzip"); saveRDS(d, "xz", compress = "xz"); saveRDS(d, "ascii", ascii = TRUE)
    saveRDS(d, "old", version = 2); save(d, file = "saved", compress = "bzip2")
    a <- array(1:24, 2:4); N <- 3; f <- function(x) x; fit <- lm(dist ~ speed, cars); set.seed(1)
    first <- list(y = 1:2, k = 5); second <- data.frame(y = 3)
    save(a, N, f, fit, first, second, .Random.seed, file = "workspace")
    saveRDS(matrix(1:6, 2), "matrix"); saveRDS(fit, "fit"); saveRDS(1:2e9, "sequence")
    saveRDS(factor(rep(strrep("x", 1e5), 1e4)), "long")
"""


def read_here(content, limits=LIMITS):
    """Without the second that a new process takes."""
    content = decompressed(content, limits, [])
    return foreign_format(content).read_here(content, limits, ReadOptions())


def plain(dataset):
    return {name: plain_values(column) for name, column in dataset.columns.items()}


def parquet(table):
    stream = io.BytesIO()
    pq.write_table(table, stream)
    return stream.getvalue()


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder = tmp_path_factory.mktemp("r")
    subprocess.run(["Rscript", "-e", R_SCRIPT], cwd=folder, check=True)
    return lambda name: (folder / name).read_bytes()


@pytest.mark.parametrize("name", ["gzip", "xz", "ascii", "old", "saved"])
def test_a_data_frame_from_r(from_r, name):
    dataset = read_here(from_r(name))
    assert plain(dataset) == {
        "row_names": ["x", "y", "z"],
        "g": ["low", None, "high"],
        "y": [1.5, None, np.inf],
        "n": [1, 2, 3],
        "ok": [1, None, 0],
        "s": ["a", None, "é"],
        "day": ["1851-03-15", None, "1851-03-16"],
        "at": ["2024-01-02T03:04:05"] * 3,
        "id": ["7", None, "9"],
        "z": [-1, 0, 1],
    }
    assert decode(encode(dataset)).codings == {"g": {1: "low", 2: "mid", 3: "high"}}


def test_a_dumped_factor_keeps_its_levels():
    dump = 'g <- structure(c(2L, 1L), levels = c("low", "high"), class = "factor")'
    assert read(dump).codings == {"g": {1: "low", 2: "high"}}


def test_a_workspace_gives_its_data_and_names_the_rest(from_r):
    dataset = read(from_r("workspace"))
    array = np.arange(1, 25).reshape((2, 3, 4), order="F").tolist()
    assert plain(dataset) == {"a": array, "N": 3, "first$y": [1, 2], "k": 5, "second$y": [3]}
    assert "'f' is left out: it is a function." in dataset.notes
    assert "'fit' is left out: it is of class lm." in dataset.notes
    assert plain(read_here(from_r("matrix"))) == {"matrix": [[1, 3, 5], [2, 4, 6]]}


@pytest.mark.parametrize(
    ("name", "cause"), [("fit", "of class lm"), ("sequence", "MATRIX_CELLS"), ("long", "BODY_BYTES")]
)
def test_r_files_that_are_refused(from_r, name, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_here(from_r(name))


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (pyreadstat.write_dta, {"version": 8, "variable_value_labels": {"ARM": ARMS}}),
        (pyreadstat.write_dta, {"version": 15, "variable_value_labels": {"ARM": ARMS}}),
        (pyreadstat.write_sav, {"variable_value_labels": {"ARM": ARMS}}),
        (pyreadstat.write_sav, {"compress": True}),
        (pyreadstat.write_por, {}),
        (pyreadstat.write_xport, {"file_format_version": 5}),
        (pyreadstat.write_xport, {"file_format_version": 8}),
    ],
)
def test_stata_spss_and_sas(tmp_path, write, options):
    write(FRAME, tmp_path / "file", **options)
    content = (tmp_path / "file").read_bytes()
    dataset = read_here(content)
    assert (plain(dataset), dataset.codings) == (COLUMNS, options.get("variable_value_labels", {}))
    with pytest.raises(LimitExceeded, match="MATRIX_CELLS"):
        read_here(content, Limits(max_matrix_cells=11))
    with pytest.raises(InvalidInput, match="cut short"):
        read_here(content[:530])


def test_what_spss_declares_missing_is_missing(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"y": [1.0, 99]}), tmp_path / "file", missing_ranges={"y": [99]})
    assert plain(read_here((tmp_path / "file").read_bytes())) == {"y": [1, None]}


def test_parquet():
    frame = FRAME.assign(level=pd.Categorical(["low", None, "high"], ["low", "mid", "high"]))
    dataset = read(parquet(pa.Table.from_pandas(frame)))
    assert plain(dataset) == COLUMNS | {"level": ["low", None, "high"]}
    assert dataset.codings == {"level": {1: "low", 2: "mid", 3: "high"}}
    others = {
        "n": [1, None],
        "ok": [True, None],
        "price": [decimal.Decimal("0.3"), None],
        "id": [2**60 + 1, None],
        "at": [datetime.datetime(2024, 1, 2, 3, 4, tzinfo=datetime.UTC), None],
    }
    assert plain(read_here(parquet(pa.table(others | {"list": [[1], []]})))) == {
        "n": [1, None],
        "ok": [1, None],
        "price": [0.3, None],
        "id": [str(2**60 + 1), None],
        "at": ["2024-01-02T03:04:00", None],
    }


def test_a_small_parquet_file_cannot_unpack_past_the_limits():
    with pytest.raises(LimitExceeded, match="MATRIX_CELLS"):
        read_here(parquet(pa.table({"y": np.zeros(2000)})), Limits(max_matrix_cells=1999))
    with pytest.raises(LimitExceeded, match="BODY_BYTES"):
        read_here(parquet(pa.table({"s": ["x" * 1000] * 1000})), Limits(max_body_bytes=100_000))


def test_a_refusal_comes_back_from_the_child_and_a_missing_library_names_the_extra():
    content = b"<stata_dta><header>"
    assert "the Stata file cannot be read" in refusal(content)
    with pytest.raises(InvalidInput, match=r"chainyard\[formats\]"):
        replace(foreign_format(content), library="not_installed").read(content, LIMITS, ReadOptions())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"CDOo\0\0\0\0\xf1Documents.StdDocumentDesc\0", ".odc"),
        (bytes(12) + b"\xc2\xea\x81\x63\xb3\x14", "SAS catalog"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        (lzma.compress(b"y\n1\n")[:-9], "xz file is damaged"),
    ],
)
def test_files_that_are_refused_by_name(content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress])
def test_compression(compress):
    assert values(compress(b"y\n1\n2\n")) == {"y": [1, 2]}
    assert "BODY_BYTES" in refusal(compress(b"1\n" * 1000), Limits(max_body_bytes=1000))


SYMMETRIC = f"""{"A symmetric matrix, with no space between its numbers":72}KEY
{5:14}{1:14}{1:14}{2:14}{1:14}
RSA{3:25}{3:14}{4:14}{0:14}
(4I1)           (4I1)           (1P,3D9.2)          (3F4.1)
F  {1:25}{0:14}
1345
1323
 4.00D+00-1.50D-01-2.00+100
     25.0
 1.0  20-3.5
"""


def test_harwell_boeing_with_fortran_formats():
    matrix = [[4, 0, -0.15], [0, -2e100, 0], [-0.15, 0, 2.5]]
    for text in (SYMMETRIC, SYMMETRIC.replace("\n", "\r\n")):
        assert values(text) == {"matrix": matrix, "rhs": [1, 2, -3.5]}
    assert as_matrix(read(SYMMETRIC), None).tolist() == matrix
    pattern = "Rutherford-Boeing\n 2 1 1 0\npza 2 2 1 0\n(3I2) (1I2)\n 1 2 2\n 2\n"
    assert values(pattern) == {"matrix": [[0, -1], [1, 0]]}


def test_harwell_boeing_as_scipy_writes_it():
    matrix, stream = scipy.sparse.random_array((30, 30), density=0.2, rng=1).tocsc(), io.StringIO()
    matrix.data -= 0.5
    scipy.io.hb_write(stream, matrix)
    np.testing.assert_array_equal(read(stream.getvalue()).columns["matrix"], matrix.toarray())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("RSA", "CSA", "complex"),
        ("RSA", "RSE", "unassembled"),
        ("1345", "1435", "column pointers must rise"),
        ("1323", "1423", "outside the 3 by 3"),
        ("25.0", "2x.0", "line 9"),
        ("\n 1.0  20-3.5\n", "", "ends after 0 of its 3 right-hand sides"),
        (f"{3:25}{3:14}", f"{9000:25}{9000:14}", "MATRIX_CELLS"),
    ],
)
def test_harwell_boeing_faults(old, new, cause):
    assert cause in refusal(SYMMETRIC.replace(old, new))
