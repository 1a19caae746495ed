import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]


def test_the_lock_file_pins_every_dependency_without_urls():
    text = (ROOT / "requirements.lock").read_text()
    assert "://" not in text
    pins = re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE)
    extras = [each for extra in PROJECT["project"]["optional-dependencies"].values() for each in extra]
    for wanted in map(Requirement, PROJECT["project"]["dependencies"] + extras):
        versions = [version for name, version in pins if name == canonicalize_name(wanted.name)]
        assert versions, f"{wanted.name} is not locked: run make lock"
        assert all(version in wanted.specifier for version in versions), wanted


def test_every_dependency_has_a_floor_and_ci_installs_those_of_the_service():
    pins = dict(re.findall(r"^([\w.-]+)==(\S+)", (ROOT / ".ci/floors.lock").read_text(), re.MULTILINE))
    groups = {"": PROJECT["project"]["dependencies"], **PROJECT["project"]["optional-dependencies"]}
    for group, requirements in groups.items():
        for wanted in map(Requirement, requirements):
            floors = [Version(each.version) for each in wanted.specifier if each.operator == ">="]
            assert floors, f"{wanted.name} has no floor"
            if group != "dev":
                assert floors == [Version(pins.get(canonicalize_name(wanted.name), "0"))], (
                    f"{wanted}: run make lock"
                )


def test_the_wheel_has_every_file_that_the_service_reads(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        shipped = set(wheel.namelist())
    sources = [path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.is_file()]
    assert {
        path.relative_to(ROOT).as_posix() for path in sources if "__pycache__" not in path.parts
    } <= shipped
    assert any(name.endswith("/coal.json") for name in shipped)


def test_the_images_build_context_has_all_that_the_wheel_is_built_from():
    admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    included = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    assert {*PACKAGES, *included, PROJECT["project"]["readme"]} <= set(admitted)
