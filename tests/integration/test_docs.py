"""The manual's examples run, its links lead somewhere, and it lists every setting."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from schemas.sampling import SampleSpec
from schemas.settings import Limits, Settings
from tests.servers import environment

ROOT = Path(__file__).parents[2]
PAGES = sorted([ROOT / "README.md", ROOT / "examples/README.md", *ROOT.glob("docs/**/*.md")])
COMMANDS = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"], "r": ["Rscript", "-e"]}
SUCCEEDED = '"status":"succeeded"'
# What a page's examples in one language print, or the files that they leave.
OUTCOMES = {
    ("README.md", "sh"): [SUCCEEDED],
    ("README.md", "python"): ["Converged", "psi"],
    ("README.md", "r"): ["Converged: yes"],
    ("docs/api.md", "sh"): [SUCCEEDED],
    ("docs/api.md", "python"): ["15000 draws in each chain"],
    ("docs/api.md", "r"): ["[1] "],
    ("docs/data-files.md", "sh"): ['"columns":["year","count"]'],
    ("docs/getting-started.md", "sh"): [
        "Likeliest change_time: 1891",
        "Likeliest change_time: 2020",
        "\nrate ",
        SUCCEEDED,
        "plots/trace.png",
    ],
    ("docs/matrices.md", "sh"): ['"x":[1.0,2.0]'],
    ("docs/r.md", "r"): ["Converged: yes", "Quantiles for each variable"],
    ("docs/python.md", "python"): ["sites: Converged", "a[2] marsh", "PSIS-LOO", "birds[2]", "[0.5, 0.25]"],
    ("docs/results.md", "sh"): ['"autocorrelation"', "trace.png", "density.svg", "draws.csv"],
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(("page", "language"), OUTCOMES)
def test_the_examples_run(request, service, tmp_path, page, language):
    script = "".join(block for block in blocks(page, language) if not block.startswith("make "))
    for tool in (COMMANDS[language][0], *re.findall(r"\b(curl|jq) ", script)):
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}")
    # The shared service spares each example the start of a private one.
    script = script.replace("chainyard run ", f"chainyard run --url {service.url} ")
    script = script.replace("http://127.0.0.1:8000", service.url).replace("curl ", "curl --fail ")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = environment() | {"PATH": path}
    if language == "r":
        settings |= {"R_LIBS": str(request.getfixturevalue("r_library")), "CHAINYARD_URL": service.url}
    done = subprocess.run(
        [*COMMANDS[language], script], cwd=tmp_path, env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for expected in OUTCOMES[page, language]:
        assert expected in done.stdout or (tmp_path / expected).is_file()


@pytest.mark.parametrize(
    "page",
    [
        "docs/bugs.md",
        "docs/calibration.md",
        "docs/models.md",
        "docs/modes.md",
        "docs/results.md",
        "docs/sampling.md",
        "docs/stan.md",
    ],
)
def test_the_specs_run(service, page):
    assert {service.finish(json.loads(block))["status"] for block in blocks(page, "json")} == {"succeeded"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / name if name else page
        assert linked.exists() and (not anchor or anchor in anchors(linked)), (name, anchor)


def test_every_setting_is_documented_and_every_limit_with_its_default():
    page = (ROOT / "docs/deployment.md").read_text()
    for name, field in Settings.model_fields.items():
        default = f" {field.default} " if name in Limits.model_fields and not field.default_factory else ""
        assert f"| `CHAINYARD_{name.upper()}` |{default}" in page


def test_every_field_of_the_sampling_spec_is_documented_with_its_default():
    page = (ROOT / "docs/sampling.md").read_text()
    for name, field in SampleSpec.model_fields.items():
        default = f" `{json.dumps(field.default)}` " if isinstance(field.default, int | float | str) else ""
        assert f"| `{name}` |{default}" in page
