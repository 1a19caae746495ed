"""Where machine code is kept between runs, and who hears that it is being made."""

import hashlib
import logging
import re
import shutil
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy
import scipy
from filelock import FileLock
from llvmlite import binding
from numba.core.caching import UserProvidedCacheLocator
from numba.core.compiler_lock import global_compiler_lock

from services.compiled.location import cache_root

logger = logging.getLogger(__name__)

SOURCE_ROOT = Path(__file__).parents[2]
OWN_IMPORT = re.compile(r"^from (services[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
SEAL = "checksum"
LIBRARIES = " ".join(library.__version__ for library in (numba, llvmlite, numpy, scipy))
TOOLCHAIN = f"{sys.implementation.cache_tag} {LIBRARIES} {binding.get_host_cpu_name()}"

_listeners: list[tuple[Callable[[str], None], Callable[[], None]]] = []


class ContentLocator(UserProvidedCacheLocator):
    """Ignores where and when the source was installed: the folder's name already follows its text."""

    @classmethod
    def get_suitable_cache_subpath(cls, _file: str) -> str:
        return "code"

    def get_source_stamp(self) -> None:
        return None


@contextmanager
def announcing(
    listener: Callable[[str], None], afterwards: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Tell `listener` the name of each function that has to be compiled, before the wait."""
    _listeners.append((listener, afterwards))
    try:
        yield
    finally:
        _listeners.remove((listener, afterwards))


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
    parts = [TOOLCHAIN, *map(_source, sorted(seen))]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _checksum(folder: Path) -> bytes:
    checksum = 0
    for file in sorted(folder.glob("*/*.nb[ic]")):
        checksum = zlib.crc32(file.name.encode() + file.read_bytes(), checksum)
    return b"%08x" % checksum


def _is_whole(folder: Path) -> bool:
    try:
        return (folder / SEAL).read_bytes() == _checksum(folder)
    except OSError:
        return False


@contextmanager
def compiling(function: Callable[..., Any]) -> Iterator[None]:
    """Point numba at the function's cache folder, with other threads and processes held off.

    Numba would crash on a damaged file, so a folder that does not match its seal is made again.
    """
    name = f"{function.__module__}.{function.__qualname__}"
    folder = cache_root() / _fingerprint(function.__module__) / re.sub(r"[^\w.]", "", name)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with global_compiler_lock, ExitStack() as stack:
        if not (whole := _is_whole(folder)):
            logger.debug("compiling %s", name)
            for listener, afterwards in tuple(_listeners):
                listener(name)
                stack.callback(afterwards)
        stack.enter_context(FileLock(f"{folder}.lock"))
        if not (whole or _is_whole(folder)):  # whoever held the lock may have made it
            shutil.rmtree(folder, ignore_errors=True)
        numba.config.CACHE_DIR = str(folder)
        stack.callback(setattr, numba.config, "CACHE_LOCATOR_CLASSES", numba.config.CACHE_LOCATOR_CLASSES)
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.ContentLocator"
        yield
        if not _is_whole(folder):
            with suppress(FileNotFoundError):  # the cache has just been cleared
                (folder / SEAL).write_bytes(_checksum(folder))
