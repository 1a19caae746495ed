"""Runs the tutorials' commands, and puts their output and figures into the pages: `make tutorials`.

The `text` block after an `sh` block is its output. `images/NAME-PLOT.png` is what `--plots NAME` saved.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.servers import Server, environment

DOCS = Path(__file__).parents[1] / "docs"
PAGES = {
    page.stem: page
    for page in sorted([*DOCS.glob("tutorials/*.md"), *DOCS.glob("from-*.md")])
    if page.stem != "README"
}
STEP = re.compile(r"```sh\n(?P<commands>.*?)```(?P<output>\n\n```text\n.*?```)?", re.DOTALL)
FIGURE = re.compile(r"\]\((?P<path>images/(?P<folder>\w+)-(?P<plot>\w+)\.png)\)")
FIGURE_WIDTH = 1000


def output_of(commands, url, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", commands],
        cwd=folder,
        env=environment(url=url) | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def save_small(figure, path):
    with Image.open(figure) as image:
        image.thumbnail((FIGURE_WIDTH, image.height), Image.Resampling.LANCZOS)
        image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def regenerate(page, url, folder):
    def rerun(step):
        output = output_of(step["commands"], url, folder)
        return f"```sh\n{step['commands']}```" + (f"\n\n```text\n{output}```" if output else "")

    text = STEP.sub(rerun, page.read_text())
    page.write_text(text)
    for figure in FIGURE.finditer(text):
        save_small(folder / figure["folder"] / f"{figure['plot']}.png", page.parent / figure["path"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Server(Path(scratch)) as service:
        for name in sys.argv[1:] or PAGES:
            print(name, flush=True)
            regenerate(PAGES[name], service.url, Path(tempfile.mkdtemp(dir=scratch)))
