"""Where machine code is kept between runs, and who hears that it is being made."""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

logger = logging.getLogger(__name__)

SOURCE_ROOT = Path(__file__).parents[2]
OWN_IMPORT = re.compile(r"^from (services[\w.]*) import (\([^)]*|.*)", re.MULTILINE)

_listeners: list[Callable[[str], None]] = []


@contextmanager
def announcing(listener: Callable[[str], None]) -> Iterator[None]:
    """Tell `listener` the name of each function that has to be compiled, before the wait."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@cache
def cache_root() -> Path:
    """`CHAINYARD_CACHE_DIR` or the user's cache folder; a temporary one if that is read-only."""
    wanted = Path(os.environ.get("CHAINYARD_CACHE_DIR") or platformdirs.user_cache_dir("chainyard"))
    try:
        wanted.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=wanted).close()
    except OSError:
        logger.warning("%s is not writable, so compiled code is not kept; set CHAINYARD_CACHE_DIR", wanted)
        return Path(tempfile.mkdtemp(prefix="chainyard-"))
    return wanted


@cache
def _source(module: str) -> str:
    path = SOURCE_ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _fingerprint(module: str) -> str:
    """Numba notices an edit to a function's own file only; this covers all that the file imports."""
    seen, pending = {module}, [module]
    while pending:
        for package, names in OWN_IMPORT.findall(_source(pending.pop())):
            found = {package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))} - seen
            seen |= found
            pending += found
    parts = [numba.__version__, binding.get_host_cpu_name(), str(SOURCE_ROOT), *map(_source, sorted(seen))]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


@contextmanager
def compiling(function: Callable[..., Any]) -> Iterator[None]:
    """Point numba at the function's cache folder, with other threads and processes held off."""
    folder = cache_root() / _fingerprint(function.__module__)
    folder.mkdir(exist_ok=True)
    name = f"{function.__module__}.{function.__qualname__}"
    marker = folder / re.sub(r"[^\w.]", "", name)
    with global_compiler_lock:
        if not marker.exists():
            logger.debug("compiling %s", name)
            for listener in tuple(_listeners):
                listener(name)
        with FileLock(f"{marker}.lock"):
            numba.config.CACHE_DIR = str(folder)
            yield
            marker.touch()
