"""The client from the wheel, in a user's own folder, with a private service."""

import os
import pty
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.servers import PATIENCE_SECONDS, environment, eventually, is_gone

ROOT = Path(__file__).parents[2]
MEAN = "model { y ~ dnorm(m, 1)  m ~ dnorm(0, 1) }"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_a_notebook_beside_the_users_own_app(installed, tmp_path):
    for name in ("app.py", "services.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong one')")
    (temporary := tmp_path / "temporary").mkdir()
    script = (Path(__file__).with_name("notebook.py")).read_text()
    (tmp_path / "analysis.py").write_text(f"{script}\nprint(chainyard.__file__)")
    settings = environment() | {"PYTHONPATH": f".{os.pathsep}{installed}", "TMPDIR": str(temporary)}
    done = subprocess.run(
        [sys.executable, "analysis.py"], cwd=tmp_path, env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "The notebook ran" in done.stdout and str(installed) in done.stdout
    assert not list(temporary.iterdir())


def test_a_terminal_shows_progress_and_the_private_service_ends_with_a_killed_caller(tmp_path):
    terminal, other_end = pty.openpty()
    script = f"import chainyard; chainyard.sample({MEAN!r}, {{'y': 1}}, iterations=10**8, thin=10**4)"
    settings = environment(max_iterations=10**8) | {
        "TERM": "xterm",
        "COLUMNS": "100",
        "TMPDIR": str(tmp_path),
    }
    with subprocess.Popen([sys.executable, "-c", script], env=settings, stderr=other_end) as caller:
        os.close(other_end)
        try:
            eventually(lambda: b"running" in os.read(terminal, 65536))
            children = psutil.Process(caller.pid).children(recursive=True)
        finally:
            caller.kill()
    with suppress(OSError):
        while os.read(terminal, 65536):
            pass
    os.close(terminal)
    assert children and eventually(lambda: all(map(is_gone, children)), PATIENCE_SECONDS)
    assert not list(tmp_path.iterdir())
