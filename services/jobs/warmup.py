"""Compiling ahead of the first job, and loading what is already compiled.

`python -m services.jobs.warmup` compiles everything.
"""

import importlib
import json
import pkgutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from schemas.settings import Settings
from services.compiled.cache import announcing
from services.compiled.frames import machine_code, routine_classes
from services.diagnostics.summary import summarize
from services.draws import ArrayDraws, Quantity
from services.inference.examples import load_examples
from services.inference.kinds import KINDS
from services.jobs import logs
from services.jobs.admission import Submission, admit
from services.jobs.execution import execute
from services.jobs.precompiler import completion_marker
from services.jobs.reporting import Reporter
from services.jobs.startup import open_database
from storage import leases

ROUTINE_PACKAGES = ("services.models", "services.samplers", "services.bugs")
TINY_RUN = {"iterations": 200, "burn_in": 200, "thin": 1, "until": None, "criteria": True}


class _NotCompiledYet(Exception):
    pass


def compile_everything() -> None:
    for step in _steps(everything=True):
        step()
    with suppress(ModuleNotFoundError):
        importlib.import_module("services.bugs.warmup").compile_operations()
    _run_examples()
    completion_marker().touch()


def loading_steps(*, everything: bool) -> Iterator[Callable[[], None]]:
    """Short steps, for an idle worker, that load machine code from the cache and never compile any."""

    def refuse(_name: str) -> None:
        raise _NotCompiledYet

    def load(step: Callable[[], Any]) -> None:
        with announcing(refuse), suppress(_NotCompiledYet):
            step()

    return (partial(load, step) for step in _steps(everything=everything))


def _steps(*, everything: bool) -> Iterator[Callable[[], Any]]:
    values = np.random.default_rng(0).poisson(5, (2, 4, 200)).astype(float)
    yield partial(summarize, ArrayDraws([Quantity("x"), Quantity("k", discrete=True)], values))
    done = set()
    for name in ROUTINE_PACKAGES if everything else ():
        for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            yield partial(importlib.import_module, module.name)
        for routine in routine_classes():
            if routine not in done:
                done.add(routine)
                yield partial(machine_code, routine.run, routine)


def _run_examples() -> None:
    """They reach the kernels that are compiled at their first call."""
    with tempfile.TemporaryDirectory(prefix="chainyard-") as folder:
        settings = Settings.model_construct(database_url=f"sqlite:///{folder}/examples.db", threads=1)
        database = open_database(settings)
        for name, example in load_examples().items():
            fields = KINDS[example.get("kind", "sample")].spec.model_fields
            spec = example | {field: value for field, value in TINY_RUN.items() if field in fields}
            admit(database, settings, Submission("", json.dumps(spec).encode()))
            with database.writing() as connection:
                lease = leases.claim(connection, settings.lease_seconds)
            assert lease is not None
            if error := execute(database, settings, lease, Reporter(None)).error:
                raise RuntimeError(f"the example {name} failed: {error.message}")
        database.close()


if __name__ == "__main__":
    logs.configure("warning")
    with announcing(lambda name: print("compiling", name, flush=True)):
        compile_everything()
