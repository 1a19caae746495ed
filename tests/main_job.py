"""One pass through the product, using every dependency and no test tool. See `.ci/main-job`.

The posterior is conjugate, so the right answer is known.
"""

import importlib
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

from tests.servers import Server, environment

KEY = "a-key"
COUNTS = [4, 5, 4, 1, 0, 4, 3, 4, 0, 6]
PROGRAM = "model { rate ~ dgamma(2, 1)\n for (i in 1:length(count)) { count[i] ~ dpois(rate) } }"
SHAPE, RATE = 2 + sum(COUNTS), 1 + len(COUNTS)
LOADED_ON_DEMAND = (
    "services.jobs.api.broker",
    "psycopg",
    "pyarrow",
    "pyreadstat",
    "python_calamine",
    "rdata",
)


def chainyard(server, *arguments, **options):
    command = [Path(sys.executable).with_name("chainyard"), *arguments]
    settings = environment(api_key=KEY, **server.settings)
    return subprocess.run(command, env=settings, stdout=subprocess.PIPE, check=True, **options).stdout


def sample_over_http(server):
    def get(path, **parameters):
        return server.client.get(path, params=parameters).raise_for_status()

    table = "year;count\n" + "".join(f"{1851 + row};{count}\n" for row, count in enumerate(COUNTS))
    dataset = server.client.post("/v1/datasets", files={"file": table.encode()}).raise_for_status().json()
    job = server.run({"model": {"name": "bugs", "code": PROGRAM}, "dataset": dataset["id"], "seed": 1})
    links, draws = job["links"], server.draws(job)["rate"]
    error = SHAPE**0.5 / RATE / draws.size**0.5
    assert abs(job["result"]["parameters"]["rate"]["mean"] - SHAPE / RATE) < 5 * error
    assert job["result"]["converged"]
    with h5py.File(io.BytesIO(get(links["draws"], format="netcdf").content)) as file:
        np.testing.assert_array_equal(file["posterior/rate"], draws)
    assert "event: done" in get(links["events"]).text
    assert get(links["plots"]["data"]).content.startswith(b"\x89PNG")
    for path in ("/", "/docs", "/openapi.json", "/metrics", "/readyz", "/v1/models"):
        get(path)
    assert server.client.post("/v1/jobs", json={"model": "gama"}).status_code == 422


def sample_from_the_command_line(server, folder):
    spec = chainyard(server, "example", "coal")
    printed = chainyard(server, "run", "-", "--url", server.url, "--save", folder / "saved", input=spec)
    assert b"1891" in printed
    assert (folder / "saved/report.html").stat().st_size > 100_000
    chainyard(server, "backup", folder / "backup.db")
    solved = server.run({"kind": "matrix", "operation": "solve", "a": [[2, 1], [4, 5]], "b": [4, 14]})
    np.testing.assert_allclose(solved["result"]["x"], [1, 2])


if __name__ == "__main__":
    for module in LOADED_ON_DEMAND:
        importlib.import_module(module)
    with tempfile.TemporaryDirectory() as name, Server(Path(name), api_keys=KEY) as server:
        server.client.headers["Authorization"] = f"Bearer {KEY}"
        try:
            sample_over_http(server)
            sample_from_the_command_line(server, Path(name))
        except BaseException:
            print(server.log(), file=sys.stderr)
            raise
        assert server.stop() == 0
    print("The main job succeeded")
