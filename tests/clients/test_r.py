"""The R package, installed outside the checkout and run against real services."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.servers import environment, eventually, is_gone

R_TESTS = Path(__file__).parent / "r"
FIT = """suppressMessages(library(chainyard))
fit <- function(...) jags(list(y = 1), NULL, "mu", "model { y ~ dnorm(mu, 1)\n mu ~ dnorm(0, 1) }", ...)
"""


@pytest.fixture
def start_r(r_library, tmp_path):
    processes = []

    def start(script, **settings):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        variables = environment(**settings) | {
            "R_LIBS": str(r_library),
            "PATH": path,
            "TMPDIR": str(tmp_path),
        }
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(["Rscript", "-e", script], cwd=tmp_path, env=variables, **pipes))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def output_of(process):
    output, errors = process.communicate()
    assert process.returncode == 0, output + errors
    return output + errors


def test_the_r_tests_pass(start_r, service, tmp_path):
    shutil.copytree(R_TESTS, tmp_path / "tests")
    script = 'Sys.setenv(TESTTHAT_EDITION = 3); testthat::test_dir("tests", reporter = "check")'
    assert "[ FAIL 0 |" in output_of(start_r(script, url=service.url))


def test_an_interrupt_cancels_the_job_and_is_no_error(start_r, service):
    script = """options(chainyard.progress = TRUE)
    long <- function() try(fit(n.iter = 1e8, n.burnin = 0, n.thin = 1e5, n.chains = 64))
    tryCatch(long(), interrupt = function(...) cat("caught"))"""
    process = start_r(FIT + script, url=service.url)
    shown = ""
    while " s left" not in shown:
        shown += process.stderr.read(1) or pytest.fail(shown)
    process.send_signal(signal.SIGINT)
    output = output_of(process)
    job = service.client.get("/v1/jobs", params={"limit": 1}).json()["jobs"][0]
    assert job["status"] == "cancelled"
    assert output.startswith("caught") and job["id"] in output


def test_a_private_service_serves_forks_keeps_the_seed_and_ends_with_r(start_r, tmp_path):
    script = """means <- replicate(2, { set.seed(1); runif(1); service_url(); fit()$mean$mu })
    forked <- parallel::mclapply(1:2, function(seed) fit(seed = seed)$converged, mc.cores = 2)
    invisible(gc())
    last <- fit()
    jobs <- jsonlite::fromJSON(paste0(service_url(), "/v1/jobs"))$jobs
    writeLines(jsonlite::toJSON(list(means[1] == means[2], unlist(forked), nrow(jobs))))
    while (!file.exists("end")) Sys.sleep(0.05)"""
    process = start_r(FIT + script, api_keys="meant-for-another-service")
    assert json.loads(process.stdout.readline() or output_of(process)) == [[True], [True, True], [3]]
    family = psutil.Process(process.pid).children(recursive=True)
    assert len(family) > 1 and list(tmp_path.rglob("chainyard.db"))
    (tmp_path / "end").touch()
    assert not output_of(process)
    eventually(lambda: all(map(is_gone, family)), 30)
    assert not list(tmp_path.rglob("chainyard.db"))


def test_a_private_service_ends_when_r_is_killed(start_r):
    process = start_r("writeLines(chainyard::service_url()); Sys.sleep(600)")
    assert process.stdout.readline().startswith("http://127.0.0.1:")
    family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.wait()
    assert eventually(lambda: family and all(map(is_gone, family)), 30)


def test_the_key_is_sent_and_a_service_that_has_gone_is_named(start_r, start_service):
    guarded = start_service(api_keys="a-key-for-this-test")
    script = """try(run_job(list(kind = "matrix")))
    Sys.setenv(CHAINYARD_API_KEY = "a-key-for-this-test")
    print(run_job(list(kind = "matrix", operation = "lu", a = diag(2)))$status)"""
    output = output_of(start_r(FIT + script, url=guarded.url + "/"))
    assert "Sys.setenv(CHAINYARD_API_KEY" in output and "succeeded" in output
    guarded.stop()
    assert f"{guarded.url} cannot be reached" in output_of(start_r(FIT + "try(fit())", url=guarded.url))
