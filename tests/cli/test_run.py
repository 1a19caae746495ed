import io
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from rich.console import Console

from app.cli.client import Client
from app.cli.console import Failure
from app.cli.job import Outputs, run_job, show_progress
from app.cli.request import read_request, with_dataset
from chainyard.progress import COMPILING, in_terminal
from services.binding.examples import load_examples
from tests.integration.specs import ENDLESS
from tests.servers import PATIENCE_SECONDS, environment, eventually, is_gone

COMMAND = Path(sys.executable).with_name("chainyard")
PROGRAM = "# mittlere Größe\r\nmodel { for (i in 1:4) { y[i] ~ dnorm(m, 1) }\r\n m ~ dnorm(0, 1) }"


@pytest.fixture
def run(service, tmp_path, capsys):
    """Runs a spec against the shared service, and gives what was printed."""

    def run_spec(spec, data=None, model=None, read=(), as_json=False, plots=None, save=None):
        files = {"spec": json.dumps(spec).encode("utf-16"), "model": model, "data": data}
        for name, content in files.items():
            (tmp_path / name).write_bytes(content or b"")
        paths = [tmp_path / name if content else None for name, content in files.items()]
        run_job(read_request(*paths, list(read)), service.url, None, Outputs(as_json, plots, save))
        return capsys.readouterr()

    return run_spec


def row(output, label):
    return next(line.split()[1:] for line in output.splitlines() if line.startswith(f"{label} "))


def test_a_bugs_file_and_a_data_file(run, tmp_path):
    inputs = {"model": PROGRAM.encode("cp1252"), "data": b"y\n1,000\n2\n3\n4\n", "read": ["decimal=comma"]}
    result = json.loads(run({"seed": 1}, as_json=True, **inputs).out)["parameters"]["m"]
    assert result["mean"] == pytest.approx(2, abs=5 * result["mcse"])

    printed = run({"seed": 1}, save=tmp_path / "saved", **inputs)
    assert float(row(printed.out, "m")[0]) == pytest.approx(result["mean"], rel=1e-3)
    assert "Decimal mark: comma" in printed.err
    assert {path.name for path in (tmp_path / "saved").iterdir()} == {"job.json", "report.html", "draws.csv"}


@pytest.mark.parametrize(
    ("example", "changes", "expected"),
    [
        ("compare", {"iterations": 200}, "ess/s"),
        ("evidence", {"iterations": 200}, "first predictor"),
        ("calibrate", {"replications": 3}, "Calibrated: yes"),
        ("optimize", {}, "standard error"),
        ("simulate", {}, "(200 in all)"),
        ("matrix", {}, "Column 1: pivot 4 from row 2, multipliers 0.5, -0.5"),
    ],
)
def test_each_kind_has_its_table(run, example, changes, expected):
    assert expected in run(load_examples()[example] | changes).out


def test_names_from_a_file_stay_text(run):
    draws = {"[red]x:smile:": [[1, 2, 3, 5], [2, 3, 4, 4]]}
    assert row(run({"kind": "diagnose", "draws": draws}).out, "[red]x:smile:")[0] == "3.00"


def test_a_matrix_file_stands_in_for_the_missing_operand(run):
    output = run({"kind": "matrix", "operation": "solve", "b": [8, 22]}, data=b"4 2\n2 10\n").out
    assert (row(output, "1"), row(output, "2")) == (["1"], ["2"])


@pytest.mark.parametrize("heading", ["counts", "Counts", "accidents"])
def test_a_file_wins_over_the_specs_own_data(run, heading):
    printed = run(load_examples()["coal"], data=f"{heading}\n90\n80\n95\n2\n1\n".encode(), as_json=True)
    assert json.loads(printed.out)["parameters"]["theta"]["median"] == 3
    assert "takes the place of the spec's 'counts'" in printed.err


def test_a_file_that_fits_nothing_does_not_leave_the_specs_data_in_place(run):
    with pytest.raises(Failure, match="no column 'counts', only 'year', 'n'"):
        run(load_examples()["coal"], data=b"year,n\n2001,4\n2002,5\n")


def test_a_file_may_supply_what_the_spec_lacks(run):
    spec = {"model": "linear_regression", "kind": "optimize", "data": {"x": [1, 2, 3, 4]}}
    result = json.loads(run(spec, data=b"y\n2.5\n3.5\n5.5\n8.5\n", as_json=True).out)
    assert result["estimate"]["beta"] == pytest.approx(2) and not result["warnings"]


def test_data_repeats(service, tmp_path):
    files = {"m.bug": PROGRAM.replace("1:4", "1:N"), "a.csv": "y\n1\n2\n3\n4\n", "b.R": "N <- 4"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    options = ["--model", "m.bug", "--data", "a.csv", "--data", "b.R", "--json", "--url", service.url]
    done = subprocess.run([COMMAND, "run", *options], cwd=tmp_path, capture_output=True, check=True)
    result = json.loads(done.stdout)["parameters"]["m"]
    assert result["mean"] == pytest.approx(2, abs=6 * result["mcse"])


def test_the_dataset_goes_where_each_kind_looks_for_it():
    candidates = {"kind": "evidence", "candidates": [{}, {"dataset": "own"}]}
    assert with_dataset(candidates, "new")["candidates"] == [{"dataset": "new"}, {"dataset": "own"}]
    solve = {"kind": "matrix", "operation": "solve", "a": {"columns": ["p"]}, "b": {"columns": "q"}}
    assert [with_dataset(solve, "new")[name]["dataset"] for name in "ab"] == ["new", "new"]
    both = with_dataset({"kind": "matrix", "operation": "solve"}, "first", "second")
    assert (both["a"], both["b"]) == ({"dataset": "first"}, {"dataset": "second"})
    with pytest.raises(Failure, match="unused"):
        with_dataset({"kind": "matrix", "operation": "lu", "a": [[1]]}, "new")


@pytest.mark.parametrize(
    ("spec", "inputs", "cause"),
    [
        ({"model": "gamma", "data": {"y": [1, 2]}, "sead": 1}, {}, "/sead: .*did you mean 'seed'"),
        ({"model": "gamma"}, {"data": b"y\n1,234\n"}, "(?s)decimal=comma.*--read"),
        ({"model": "gamma"}, {"model": b"model {}"}, "asks for the model 'gamma'"),
        ({"kind": "matrix", "operation": "solve", "a": [[0]], "b": [1]}, {}, "the job failed: .*singular"),
        ([1], {}, "must be a JSON object"),
    ],
)
def test_a_fault_is_named(run, spec, inputs, cause):
    with pytest.raises(Failure, match=cause):
        run(spec, **inputs)


def test_an_api_key_is_sent(start_service):
    url = start_service(api_keys="open-sesame", workers=0).url
    assert Client(url, "open-sesame").request("GET", "/v1/jobs")["jobs"] == []
    with pytest.raises(Failure, match="--api-key"):
        Client(url, None).request("GET", "/v1/jobs")


def test_compiling_is_explained_once(capsys):
    event = {"status": "running", "progress": 0, "seconds_left": None}
    show_progress(event | {"phase": phase} for phase in ("compiling", "running", "compiling"))
    assert capsys.readouterr().err.count(COMPILING) == 1


def test_the_bar_gives_the_phase_in_words():
    console = Console(file=io.StringIO(), force_terminal=True)
    event = {"status": "running", "phase": "warming_up", "progress": 0.02, "seconds_left": None}
    in_terminal([event], console)
    assert "warming up" in console.file.getvalue()


def test_a_missing_file_is_one_line_and_status_1(tmp_path):
    done = subprocess.run([COMMAND, "run", "absent.json"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == "Error: cannot read absent.json: No such file or directory\n"


def test_ctrl_c_on_a_terminal_keeps_the_draws_and_leaves_nothing_behind(tmp_path):
    terminal, other_end = pty.openpty()
    with subprocess.Popen(
        [COMMAND, "run", "-", "--json"],
        cwd=tmp_path,
        env=environment() | {"TMPDIR": str(tmp_path), "TERM": "xterm", "COLUMNS": "100"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=other_end,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background run ignores it
    ) as process:
        os.close(other_end)
        try:
            process.stdin.write(json.dumps(ENDLESS).encode())
            process.stdin.close()
            eventually(lambda: b"s left" in os.read(terminal, 65536))
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(signal.SIGINT)
            with suppress(OSError):
                while os.read(terminal, 65536):
                    pass
            assert json.loads(process.stdout.read())["stop_reason"] == "cancelled"
            assert process.wait(PATIENCE_SECONDS) == 130
        finally:
            process.kill()
            os.close(terminal)
    assert children
    assert all(map(is_gone, children))
    assert not list(tmp_path.iterdir())


def test_options_win_over_the_spec(service, tmp_path):
    spec = {"model": {"name": "bugs", "code": "model { for (i in 1:2) { b[i, 1] ~ dnorm(0, 1) }  c <- 1 }"}}
    (tmp_path / "spec.json").write_text(json.dumps(spec | {"seed": 5, "until": {"rhat": 1.2}}))
    options = "--seed 0 --chains 2 --iterations 300 --burn-in 0 --thin 3 --monitor b[2,1],c --save ."
    options += " --until ess=500,max-seconds=60 --until spec.json"
    settings = environment(url=service.url)
    subprocess.run(
        [COMMAND, "run", *options.split()], cwd=tmp_path, env=settings, capture_output=True, check=True
    )
    job = json.loads((tmp_path / "job.json").read_text())
    assert [job["spec"][name] for name in ("seed", "chains", "iterations", "burn_in", "thin")] == [
        0,
        2,
        300,
        0,
        3,
    ]
    assert job["spec"]["until"].items() >= {"ess": 500, "rhat": 1.2, "max_seconds": 60}.items()
    assert list(job["result"]["parameters"]) == ["b[2,1]", "c"] and service.get(job)["done"]
    done = subprocess.run([COMMAND, "run", "spec.json", "--until", "es=1"], capture_output=True, text=True)
    assert done.returncode == 2 and "among ess, rhat" in done.stderr


@pytest.mark.parametrize(("typed", "offered"), [("run --bu", "--burn-in"), ("example coa", "coal")])
def test_bash_completes(typed, offered):
    script = f"""eval "$({COMMAND} --show-completion bash)"
      COMP_WORDS=(chainyard {typed}) COMP_CWORD=2
      _chainyard_completion {COMMAND}
      echo "${{COMPREPLY[@]}}" """
    assert subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout.split() == [offered]


def test_a_prediction_and_a_comparison_have_their_tables(run, service):
    jobs = [
        service.run(load_examples()["gamma"] | {"criteria": True, "iterations": 200, "label": label})
        for label in "AB"
    ]
    assert row(run({"kind": "loo_compare", "jobs": [job["id"] for job in jobs]}).out, "B")[2:] == [
        "0.00",
        "0.00",
        "0.50",
    ]
    assert row(run({"kind": "predict", "job": jobs[0]["id"], "data": {"y": [None]}}).out, "y[1]")
