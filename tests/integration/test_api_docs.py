"""The API page's examples run, and the deployment page lists every setting."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from schemas.settings import Limits, Settings

ROOT = Path(__file__).parents[2]
RUNS = {
    "sh": ("curl", ["sh", "-c"], '"status":"succeeded"'),
    "python": (sys.executable, [sys.executable, "-c"], "15000 draws in each chain"),
    "r": ("Rscript", ["Rscript", "-e"], "[1] "),
}


@pytest.mark.parametrize("language", RUNS)
def test_the_example_runs(service, language):
    needed, command, printed = RUNS[language]
    if not shutil.which(needed):
        pytest.skip(f"needs {needed}")
    [code] = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    code = code.replace("http://127.0.0.1:8000", service.url)
    run = subprocess.run([*command, code], cwd=ROOT, capture_output=True, text=True)
    if "there is no package called" in run.stderr:
        pytest.skip("needs R's httr and jsonlite")
    assert printed in run.stdout, run.stderr


def test_every_setting_is_documented_and_every_limit_with_its_default():
    page = (ROOT / "docs/deployment.md").read_text()
    for name, field in Settings.model_fields.items():
        default = f" {field.default} " if name in Limits.model_fields else ""
        assert f"| `CHAINYARD_{name.upper()}` |{default}" in page
