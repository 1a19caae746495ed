import shutil
import subprocess
from pathlib import Path

import pytest

from tests.servers import Server


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """The service that tests share. Leave its settings and its worker alone."""
    with Server(tmp_path_factory.mktemp("service")) as server:
        yield server


@pytest.fixture
def client(service):
    return service.client


@pytest.fixture
def start_service(tmp_path_factory):
    """Starts private services, with settings such as `max_body_bytes=1000`."""
    servers = []

    def start(**settings):
        servers.append(Server(tmp_path_factory.mktemp("private"), **settings).start())
        return servers[-1]

    yield start
    for server in servers:
        server.close()


@pytest.fixture(scope="session")
def r_library(tmp_path_factory):
    """A folder for R_LIBS that holds our R package."""
    needed = (
        'stopifnot(nzchar(sapply(c("coda", "curl", "jsonlite", "processx", "rjags", "testthat"), \\(name)'
    )
    needed += " system.file(package = name))))"
    if not shutil.which("R") or subprocess.run(["Rscript", "-e", needed], capture_output=True).returncode:
        pytest.skip("needs R, with the packages that .ci/run installs")
    library, package = tmp_path_factory.mktemp("r-library"), Path(__file__).parents[1] / "clients/r"
    subprocess.run(["R", "CMD", "INSTALL", "--no-byte-compile", f"--library={library}", package], check=True)
    return library


def pytest_make_parametrize_id(val):
    """Archives hold the time at which they were made, and parallel workers must agree on names."""
    return "bytes" if isinstance(val, bytes) else None
