"""Every compiled function that can be named in advance, as a series of short steps."""

import importlib
import pkgutil
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np

from schemas.settings import Limits
from services.compiled.cache import announcing
from services.compiled.frames import machine_code, routine_classes
from services.diagnostics.summary import summarize
from services.draws import ArrayDraws, Quantity

ROUTINE_PACKAGES = (
    "services.models",
    "services.samplers",
    "services.geometry",
    "services.warmup",
    "services.bugs",
    "services.stan",
)
ERRAND_MODULES = ("services.jobs.api.datasets", "services.jobs.api.extension")


class _NotCompiledYet(Exception):
    pass


def import_errands() -> None:
    """What a worker needs to check a spec or read a file, apart from machine code."""
    for module in ERRAND_MODULES:
        importlib.import_module(module)
    importlib.import_module("services.bugs.model").variable_names("model { x <- 1 }", Limits())  # its parser


def loading_steps(*, everything: bool) -> Iterator[Callable[[], None]]:
    """Short steps, for an idle template, that load machine code from the cache and never compile any."""

    def refuse(_name: str) -> None:
        raise _NotCompiledYet

    def load(step: Callable[[], Any]) -> None:
        with announcing(refuse), suppress(_NotCompiledYet):
            step()

    return (partial(load, step) for step in compiling_steps(everything=everything))


def compiling_steps(*, everything: bool) -> Iterator[Callable[[], Any]]:
    """The summary's kernels, which nearly every job needs, and with `everything` all the rest."""
    values = np.random.default_rng(0).poisson(5, (2, 4, 200)).astype(float)
    yield partial(summarize, ArrayDraws([Quantity("x"), Quantity("k", discrete=True)], values))
    done = set()
    for name in ROUTINE_PACKAGES if everything else ():
        for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            yield partial(importlib.import_module, module.name)
        for routine in routine_classes():
            if routine not in done:
                done.add(routine)
                yield partial(machine_code, routine.run, cast(Hashable, routine))
    if everything:
        yield from importlib.import_module("services.bugs.warmup").operation_steps()
