"""Chains as other tools write them. Where the tool is installed, it writes the file."""

import io
import json
import shutil
import subprocess
import zipfile

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest

from schemas.diagnose import DiagnoseSpec
from schemas.errors import InvalidInput
from services.datasets.reading import read_dataset
from services.inference import diagnose
from tests.models.running import Scratch

rng = np.random.default_rng(0)
MU, B = rng.normal(size=(3, 400)), rng.normal(size=(3, 400, 2)) + np.array([10, 20])
DIVERGING = np.arange(1200).reshape(3, 400) % 100 == 7
EXPECTED = {"mu": MU, "b[1]": B[..., 0], "b[2]": B[..., 1]}
CHAIN, DRAW = np.indices(MU.shape).reshape(2, -1) + 1
WIDE = pd.DataFrame({"chain": CHAIN, "iteration": DRAW} | {name: x.ravel() for name, x in EXPECTED.items()})
LONG = WIDE.melt(["chain", "iteration"], var_name="Parameter")
INFERENCE = az.from_dict(
    {"mu": MU, "b": B}, sample_stats={"diverging": DIVERGING, "lp": -(MU**2)}, coords={"b_dim_0": [1, 2]}
)


class Files(Scratch):
    def __init__(self, contents):
        super().__init__()
        self.contents = [each if isinstance(each, bytes) else each.encode() for each in contents]

    def dataset(self, place):
        return read_dataset(self.contents[int(place)], self.limits)

    def save_draws(self, quantities, values):
        self.draws = {quantity.name: chains for quantity, chains in zip(quantities, values, strict=True)}


def diagnosed(*contents, **fields):
    files = Files(contents)
    spec = DiagnoseSpec(kind="diagnose", dataset=list(map(str, range(len(contents)))), **fields)
    return diagnose.run(spec, files), files.draws


def assert_read(draws, expected=EXPECTED, tolerance=1e-14):
    assert draws.keys() == expected.keys()
    for name, chains in expected.items():
        np.testing.assert_allclose(draws[name], chains, rtol=tolerance)


def codes(result):
    return [warning.code for warning in result.warnings]


def csv(frame):
    return frame.to_csv(index=False)


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def coda(*series):
    """A chain file, from pairs of a first iteration and values."""
    return "".join(f"{at}  {value}\n" for first, values in series for at, value in enumerate(values, first))


def stan(chain, comments="", **columns):
    return comments + csv(pd.DataFrame({"lp__": -(MU[chain] ** 2), "mu": MU[chain]} | columns))


TABLES = {
    "long": LONG,
    "long and shuffled": LONG.sample(frac=1, random_state=0),
    "long without iterations": LONG.drop(columns="iteration"),
    "long with an index": LONG.assign(
        i=LONG.Parameter.str.extract(r"(\d)")[0], Parameter=LONG.Parameter.str.extract(r"(\w+)")[0]
    ),
    "chains one after another": WIDE.drop(columns="chain"),
    "xarray": INFERENCE.posterior.to_dataframe().reset_index(),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(name):
    result, draws = diagnosed(csv(TABLES[name]))
    assert_read(draws)
    assert result.converged and not result.warnings


def test_arviz_netcdf_json_and_table(tmp_path):
    INFERENCE.to_netcdf(tmp_path / "fit.nc")
    INFERENCE.to_json(tmp_path / "fit.json")
    table = csv(INFERENCE.to_dataframe(groups=["posterior", "sample_stats"]))
    for content in ((tmp_path / "fit.nc").read_bytes(), (tmp_path / "fit.json").read_bytes(), table):
        result, draws = diagnosed(content)
        from_zero = {"mu": MU, "b[0]": B[..., 0], "b[1]": B[..., 1]}
        assert_read(draws, from_zero if content is table else EXPECTED)
        assert (result.divergences, result.converged) == (DIVERGING.sum(), False)


def test_netcdf_is_read_by_the_names_of_its_axes(tmp_path):
    turned = INFERENCE.posterior.transpose("b_dim_0", "draw", "chain").assign_coords(b_dim_0=["süd", "n"])
    turned.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    expected = {"mu": MU, "b[süd]": B[..., 0], "b[n]": B[..., 1]}
    assert_read(diagnosed((tmp_path / "fit.nc").read_bytes())[1], expected)


def test_netcdf_reaches_no_other_file_and_keeps_to_the_limits(tmp_path):
    def with_variable(shape, **options):
        INFERENCE.to_netcdf(tmp_path / "fit.nc")
        with h5py.File(tmp_path / "fit.nc", "a") as root:
            added = root["posterior"].create_dataset("x", shape, "f8", **options)
            for axis, name in zip(added.dims, ("chain", "draw"), strict=False):
                axis.attach_scale(root["posterior"][name])
        return (tmp_path / "fit.nc").read_bytes()

    MU.tofile(tmp_path / "other")
    with pytest.raises(InvalidInput, match="another file"):
        diagnosed(with_variable(MU.shape, external=str(tmp_path / "other")))
    with pytest.raises(InvalidInput, match="MAX_MATRIX_CELLS"):
        diagnosed(with_variable((*MU.shape, 10**9), chunks=(1, 1, 10)))
    with pytest.raises(InvalidInput, match="cut short"):
        diagnosed((tmp_path / "fit.nc").read_bytes()[:5000])


def test_arrays_have_their_own_shape():
    result, draws = diagnosed(npz(mu=MU, b=B, diverging=DIVERGING, labels=np.array(["a", "b"])))
    assert_read(draws)
    assert result.divergences == DIVERGING.sum() and "'labels'" in result.warnings[-1].message
    assert_read(diagnosed(npz(mu=MU.T, b=B.swapaxes(0, 1)), columns="chains")[1])
    cube = rng.normal(size=(2, 10, 2, 3))
    assert np.array_equal(diagnosed(json.dumps({"c": cube.tolist()}))[1]["c[1,3]"], cube[:, :, 0, 2])


@pytest.mark.parametrize("name", ["diverging", "divergent__", "Divergent", "numerical_error"])
def test_any_samplers_divergences_are_counted(name):
    result, draws = diagnosed(csv(WIDE.assign(**{name: DIVERGING.ravel(), "tree_depth": 3})))
    assert_read(draws)
    assert (result.divergences, result.converged) == (DIVERGING.sum(), False)


def test_a_parameter_may_have_a_statistics_name():
    named = {"divergence": MU, "energy": B[..., 0], "tune": B[..., 1]}
    assert_read(diagnosed(npz(**named))[1], named)


@pytest.mark.parametrize(
    ("comments", "length"),
    [
        ("#  num_warmup = 99\n#  save_warmup = true\n#  thin = 2\n", 50),
        ("# warmup=30\n# save_warmup=1\n# thin=1\n", 30),
        ("#  num_warmup = 99\n#  save_warmup = 0 (Default)\n", 0),
        ("#  num_warmup = 99\n#  save_warmup = 1\n#  algorithm = fixed_param\n", 0),
    ],
)
def test_stans_warm_up_is_taken_from_its_header(comments, length):
    files = (stan(chain, comments, stepsize__=rng.uniform(size=400)) for chain in range(3))
    assert_read(diagnosed(*files)[1], {"mu": MU[:, length:]})


def test_warm_up_ends_where_stan_says_whatever_stands_above_the_table():
    lines = stan(0, "sep=,\n").splitlines(keepends=True)
    lines.insert(2 + 25, "# Adaptation terminated\n")
    assert np.array_equal(diagnosed("".join(lines))[1]["mu"], MU[:1, 25:])


def test_the_log_density_shows_chains_apart_when_the_parameters_do_not():
    result, draws = diagnosed(
        *(stan(chain, lp__=MU[chain] + 5 * chain) for chain in range(3)), monitor=["mu"]
    )
    assert not result.converged and result.warnings[0].parameters == ["lp__"] and "lp__" in draws
    assert list(diagnosed(*map(stan, range(3)), monitor=["lp__"])[1]) == ["lp__"]


@pytest.mark.parametrize(
    "copy", [MU[0], MU[0].round(5), np.append(MU[1, :100], MU[0, 100:])], ids=["exact", "rounded", "merging"]
)
def test_a_copied_chain_is_no_evidence(copy):
    result, _ = diagnosed(npz(mu=[MU[0], MU[2], copy]))
    assert not result.converged and "chain 3 repeats chain 1" in result.warnings[0].message


def test_chains_that_must_look_alike_are_not_copies():
    flips = np.tile(np.arange(400) % 2, (3, 1))
    assert "copied_chain" not in codes(diagnosed(npz(mu=MU, flips=flips, one=np.ones_like(MU)))[0])


@pytest.mark.parametrize(("pattern", "name"), [("chain{}", "x"), ("mu (Chain {})", "mu"), ("X{}.mu", "mu")])
def test_a_column_for_each_chain_is_asked_about(pattern, name):
    table = csv(pd.DataFrame({pattern.format(place + 1): chain for place, chain in enumerate(MU)}))
    with pytest.raises(InvalidInput, match='"columns": "chains"'):
        diagnosed(table)
    assert_read(diagnosed(table, columns="chains")[1], {name: MU})
    assert len(diagnosed(table, columns="parameters")[1]) == 3


def test_columns_without_names_might_be_chains():
    assert "unnamed_columns" in codes(diagnosed(pd.DataFrame(MU.T).to_csv(index=False, header=False))[0])


def test_coda_variables_are_cut_to_the_iterations_that_they_share():
    counts = rng.integers(100, 999, MU.shape)
    chains = [coda((1, counts[chain]), (101, MU[chain, 100:])) for chain in range(3)]
    result, draws = diagnosed(*chains, 'k 1 400\n"a b" 401 700\n')
    assert_read(draws, {"k": counts[:, 100:], "a b": MU[:, 100:]})
    assert "300 shared iterations" in result.warnings[-1].message


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (["mu 1 400\n"], "chain files"),
        ([coda((1, MU[0]), (1, MU[1]))], "index"),
        (["mu 1 400\n", coda((1, MU[0, :300]))], "cut short"),
        (["mu 1 800\n", coda((1, MU[0]), (1, MU[1]))], "not that of these chains"),
        ([zipped({"index": "mu 1 2\n", "chain": "1 0.5\n2 x\n"})], "not a CODA chain"),
        (["iteration,parameter,value\n1,a,0.5\n1,b,#NUM\n2,a,1\n2,b,2\n"], "Row 2 of 'value' is '#NUM'"),
        ([csv(LONG[:-1])], "same number of rows"),
        ([csv(pd.concat([WIDE, WIDE]))], "its own number"),
        ([csv(WIDE.assign(**{".log_weight": MU.ravel()}))], "weights"),
        ([stan(0, "# num_warmup = 1000\n# save_warmup = 1\n")], "warm-up"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_chains_is_refused(contents, cause):
    with pytest.raises(InvalidInput, match=cause):
        diagnosed(*contents)


@pytest.mark.skipif(not shutil.which("jags"), reason="needs JAGS")
def test_coda_files_from_jags(tmp_path):
    (tmp_path / "m.bug").write_text("model { for (j in 1:2) { b[1,j] ~ dnorm(10 * j, 1e6) } }")
    script = "model in m.bug\ncompile, nchains(2)\ninitialize\nmonitor b, thin(2)\nupdate 100\ncoda *\nexit\n"
    subprocess.run(["jags"], input=script, text=True, cwd=tmp_path, check=True, capture_output=True)
    files = {f"run/{path.name}": path.read_bytes() for path in tmp_path.glob("CODA*")}
    expected = {f"b[1,{j}]": np.full((2, 50), 10 * j) for j in (1, 2)}
    assert_read(diagnosed(*files.values())[1], expected, 1e-3)
    assert_read(diagnosed(zipped(files | {"run/m.bug": "model {}"}))[1], expected, 1e-3)


R_WRITERS = """
wide <- read.csv("wide", check.names = FALSE)
fit <- coda::mcmc.list(lapply(split(wide[-(1:2)], wide$chain), function(x) coda::mcmc(as.matrix(x), 101)))
write.csv(as.matrix(fit, chains = TRUE, iters = TRUE), "coda.csv")
write.table(as.matrix(fit, iters = TRUE), "stacked.csv")
write.csv2(posterior::as_draws_df(fit), "posterior.csv")
write.csv(as.data.frame.table(unclass(posterior::as_draws_array(fit))), "long.csv")
saveRDS(fit, "coda.rds")
saveRDS(posterior::as_draws_array(fit), "posterior.rds")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_files_from_coda_and_posterior(tmp_path):
    (tmp_path / "wide").write_text(csv(WIDE))
    done = subprocess.run(["Rscript", "-e", R_WRITERS], cwd=tmp_path, capture_output=True, text=True)
    if "there is no package called" in done.stderr:
        pytest.skip("needs R's coda and posterior")
    for name in ("coda.csv", "stacked.csv", "posterior.csv", "long.csv", "coda.rds", "posterior.rds"):
        assert_read(diagnosed((tmp_path / name).read_bytes())[1], tolerance=1e-12)
