"""The folder of compiled code. Importing this does not import numba."""

import atexit
import logging
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

logger = logging.getLogger(__name__)

SETTING = "CHAINYARD_CACHE_DIR"


@cache
def cache_root() -> Path:
    """`CHAINYARD_CACHE_DIR` or the user's cache folder.

    If that cannot be written, a temporary one, which later children share and this process removes.
    """
    wanted = Path(os.environ.get(SETTING) or platformdirs.user_cache_dir("chainyard"))
    try:
        wanted.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=wanted).close()
    except OSError:
        logger.warning("%s is not writable, so compiled code is not kept; set %s", wanted, SETTING)
        os.environ[SETTING] = substitute = tempfile.mkdtemp(prefix="chainyard-")
        atexit.register(shutil.rmtree, substitute, ignore_errors=True)
        return Path(substitute)
    return wanted
