"""Each export is opened by the reader that it is meant for."""

import csv
import io
import json
import shutil
import subprocess
import tracemalloc
import zipfile

import arviz as az
import numpy as np
import pandas as pd
import pytest

from services.draws import ArrayDraws, Quantity
from services.exports import selection as selection_module
from services.exports.formats import FORMATS
from services.exports.selection import Selection

NAMES = ["mu", "k", "b[1,1]", "b[2,1]", "b[1,3]", "b[2,3]"]
AWKWARD = [
    "=1+1",
    "../up",
    'a "b", c',
    "chain",
    ".chain",
    "$x$ #1",
    "line\nbreak",
    "NA",
    "μ",
    "v",
    "v[1]",
    "it's",
]
BURN_IN = 5


def make(names, length=20):
    values = np.random.default_rng(0).normal(size=(len(names), 3, BURN_IN + length))
    values[1] = np.round(10 * values[1])
    return ArrayDraws([Quantity(name, name == "k") for name in names], values, BURN_IN, thin=2), values


DRAWS, VALUES = make(NAMES)
KEPT = VALUES[:, :, BURN_IN:]


def export(name, draws=DRAWS, **options):
    return b"".join(FORMATS[name].stream(Selection.of(draws, range(len(draws.quantities)), **options)))


@pytest.fixture(params=["whole", "in pieces"])
def _either_way(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(selection_module, "READ_CELLS", 40)
        monkeypatch.setattr(selection_module, "PIECE_CELLS", 7)


def run_r(folder, package, script):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    guard = f"if (!requireNamespace('{package}', quietly = TRUE)) quit(status = 77);"
    done = subprocess.run(["Rscript", "-e", guard + script], cwd=folder, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip(f"R's {package} package is not installed")
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.usefixtures("_either_way")
def test_json_is_exact_and_thinning_ignores_burn_in():
    assert json.loads(export("json"))["draws"] == dict(zip(NAMES, KEPT.tolist(), strict=True))
    thinned = json.loads(export("json", thin=3, burn_in=True))
    assert thinned["burn_in_draws"] == 1
    assert thinned["draws"]["mu"] == VALUES[0, :, 2::3].tolist()
    assert type(thinned["draws"]["k"][0][0]) is int


@pytest.mark.usefixtures("_either_way")
def test_pandas_reads_the_csv():
    table = pd.read_csv(io.BytesIO(export("csv", burn_in=True)))
    assert list(table) == [".chain", ".iteration", ".draw", *NAMES]
    assert pytest.approx(VALUES.reshape(6, -1), rel=1e-12) == table[NAMES].to_numpy().T
    assert table[".chain"].tolist() == [1] * 25 + [2] * 25 + [3] * 25
    assert table[".iteration"].tolist() == list(range(-8, 41, 2)) * 3


@pytest.mark.usefixtures("_either_way")
def test_numpy_reads_the_npz():
    arrays = np.load(io.BytesIO(export("npz")))
    assert list(arrays) == NAMES and np.array_equal([arrays[name] for name in NAMES], KEPT)


@pytest.mark.usefixtures("_either_way")
def test_arviz_reads_the_netcdf_with_its_dimensions(tmp_path):
    (tmp_path / "draws.nc").write_bytes(export("netcdf", burn_in=True))
    data = az.from_netcdf(tmp_path / "draws.nc")
    assert dict(data.posterior.b.sizes) == {"chain": 3, "draw": 20, "b_dim_0": 2, "b_dim_1": 2}
    assert np.array_equal(data.posterior.b.sel(b_dim_0=1, b_dim_1=3), KEPT[4])
    assert np.array_equal(data.warmup_posterior.mu, VALUES[0, :, :BURN_IN])
    assert az.summary(data, kind="stats", round_to="none").loc["mu", "mean"] == pytest.approx(KEPT[0].mean())


def test_r_posterior_reads_the_csv(tmp_path):
    (tmp_path / "draws.csv").write_bytes(export("csv"))
    script = """d <- posterior::as_draws_df(read.csv('draws.csv', check.names = FALSE))
        d <- posterior::as_draws_array(d)
        cat(dim(d), format(d[4, 2, 'b[2,3]'][1], digits = 17), sep = '\\n')"""
    *shape, value = run_r(tmp_path, "posterior", script)
    assert shape == ["20", "3", "6"] and float(value) == pytest.approx(KEPT[5, 1, 3], rel=1e-14)


def test_r_coda_reads_the_archive(tmp_path):
    draws, values = make(NAMES + AWKWARD)
    zipfile.ZipFile(io.BytesIO(export("coda", draws))).extractall(tmp_path)
    script = """x <- coda::read.openbugs(quiet = TRUE)
        cat(coda::nchain(x), coda::niter(x), coda::nvar(x), coda::thin(x), start(x), sep = '\\n')
        cat(format(x[[2]][4, 'b[2,3]'], digits = 17), coda::varnames(x)[12], sep = '\\n')"""
    *shape, value, name = run_r(tmp_path, "coda", script)
    assert shape == ["3", "20", "18", "2", "12"] and name == "$x$ #1"
    assert float(value) == pytest.approx(values[5, 1, BURN_IN + 3], rel=1e-14)


def test_names_stay_text(tmp_path):
    draws, values = make(AWKWARD)
    header = next(csv.reader(io.StringIO(export("csv", draws).decode())))
    assert header[3:] == ["'=1+1", *AWKWARD[1:4], ".chain_", *AWKWARD[5:]]
    members = zipfile.ZipFile(io.BytesIO(export("npz", draws))).namelist()
    assert len(set(members)) == len(AWKWARD) and not any("/" in member for member in members)
    (tmp_path / "draws.nc").write_bytes(export("netcdf", draws))
    posterior = az.from_netcdf(tmp_path / "draws.nc").posterior
    assert len(posterior.data_vars) == len(AWKWARD)
    assert np.array_equal(posterior["chain_"], values[3, :, BURN_IN:])


def test_draws_that_are_not_finite_survive():
    draws = ArrayDraws([Quantity("k", discrete=True)], np.array([[[np.inf, -np.inf, np.nan, 1]]]))
    assert json.loads(export("json", draws))["draws"] == {"k": [[None, None, None, 1]]}
    read = pd.read_csv(io.BytesIO(export("csv", draws)))["k"]
    assert np.array_equal(read, [np.inf, -np.inf, np.nan, 1], equal_nan=True)


@pytest.mark.parametrize("name", FORMATS)
def test_a_job_still_in_burn_in_exports_no_draws(name):
    assert 0 < len(export(name, make(NAMES, length=0)[0])) < len(export(name))


@pytest.mark.parametrize("name", FORMATS)
def test_memory_is_bounded(name, monkeypatch):
    monkeypatch.setattr(selection_module, "READ_CELLS", 2**13)
    monkeypatch.setattr(selection_module, "PIECE_CELLS", 2**10)
    draws, values = make(["a", "b", "c", "d"], length=40_000)
    export(name)
    tracemalloc.start()
    sent = sum(map(len, FORMATS[name].stream(Selection.of(draws, range(4)))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sent > values[:, :, BURN_IN:].nbytes > 1.5 * peak
