"""The shell examples of the pages that start people off."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import environment

DOCS = Path(__file__).parents[2] / "docs"
PRINTS = {
    "getting-started": [
        "Likeliest change_time: 1891",
        "Likeliest change_time: 2020",
        "\nrate ",
        '"succeeded"',
    ],
    "data-files": ['"columns":["year","count"]'],
    "matrices": ['"x":[1.0,2.0]'],
}


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("page", PRINTS)
def test_the_examples_run(service, tmp_path, page):
    blocks = re.findall(r"```sh\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.DOTALL)
    script = "".join(block for block in blocks if not block.startswith("make "))
    # The shared service spares each example the start of a private one.
    script = script.replace("chainyard run ", f"chainyard run --url {service.url} ")
    script = script.replace("http://127.0.0.1:8000", service.url)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=environment() | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for expected in PRINTS[page]:
        assert expected in done.stdout
    if "--plots" in script:
        assert (tmp_path / "plots/trace.png").read_bytes().startswith(b"\x89PNG")
