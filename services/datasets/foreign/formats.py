"""The table of formats, and the process in which their libraries run.

A damaged file can crash a C parser, or make it spend any amount of memory. In a process of its own that
costs one upload, and the service is spared the 200 MB that these libraries take once imported.
"""

import os
import pickle
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput, LimitExceeded
from schemas.settings import Limits
from services.datasets.dataset import Dataset

MAX_SECONDS = 120
LIBRARY_BYTES = 2**30
BYTES_PER_CELL = 128  # as Python objects, with a copy or two
BYTES_PER_BYTE = 8
CHILD_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


@dataclass(frozen=True)
class Format:
    title: str
    signature: bytes
    library: str
    reader: str
    """A module beside this one, and its function."""

    def read_here(self, content: bytes, limits: Limits, options: ReadOptions) -> Dataset:
        module, function = self.reader.split(".")
        read = getattr(import_module(f"{__package__}.{module}"), function)
        try:
            dataset = read(content, limits, options)
        except InvalidInput:
            raise
        except MemoryError:
            what = f"reading the {self.title} file takes the memory of more cells than are allowed"
            raise LimitExceeded(what, "max_matrix_cells", limits.max_matrix_cells) from None
        except Exception as error:  # the libraries document no list of what a damaged file raises
            raise self._unreadable(f"{error!s:.200}" or type(error).__name__) from None
        return Dataset(dataset.columns, [f"Format: {self.title}.", *dataset.notes], dataset.codings)

    def read(self, content: bytes, limits: Limits, options: ReadOptions) -> Dataset:
        if find_spec(self.library) is None:
            raise InvalidInput(
                f"the file is {self.title} data, which needs the package {self.library}. "
                "Install it on the server with pip install 'chainyard[formats]', or save the data as CSV"
            )
        environment = {name: value for name, value in os.environ.items() if not name.startswith("CHAINYARD_")}
        try:
            # -P keeps a user's own `services` folder from shadowing ours.
            child = subprocess.run(
                [sys.executable, "-P", "-W", "ignore", "-c", f"import {__name__} as it; it.answer()"],
                input=pickle.dumps((self, content, limits, options)),
                stdout=subprocess.PIPE,
                env=environment | CHILD_ENVIRONMENT,
                timeout=MAX_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise self._unreadable(f"it was still being read after {MAX_SECONDS} seconds") from None
        if child.returncode:
            raise self._unreadable(f"{self.library} ended with status {child.returncode}")
        outcome: Dataset | InvalidInput = pickle.loads(child.stdout)
        if isinstance(outcome, InvalidInput):
            raise outcome
        return outcome

    def _unreadable(self, cause: str) -> InvalidInput:
        return InvalidInput(f"the {self.title} file cannot be read, and may be damaged or cut short: {cause}")


FORMATS = (
    Format("R .RData", rb"RD[XAB][23]\r?\n", "rdata", "r_objects.read_workspace"),
    Format(
        "R .rds",
        rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
        "rdata",
        "r_objects.read_object",
    ),
    Format("Stata", rb"<stata_dta>|[\x66-\x73][\0-\x02]\x01\0", "pyreadstat", "readstat.read_stata"),
    Format("SPSS", rb"\$FL[23]@\(#\)", "pyreadstat", "readstat.read_spss"),
    Format(
        "SPSS portable",
        rb"(?s).{40}ASCII SPSS PORT FILE.{390,430}SPSSPORT",
        "pyreadstat",
        "readstat.read_spss_portable",
    ),
    Format("SAS", rb"\0{12}\xc2\xea\x81\x60", "pyreadstat", "readstat.read_sas"),
    Format("SAS transport", rb"HEADER RECORD\*{7}LIB", "pyreadstat", "readstat.read_sas_transport"),
    Format("Parquet", rb"PAR1\x15", "pyarrow", "parquet.read_parquet"),
    Format("ArviZ NetCDF", rb"\x89HDF\r\n\x1a\n", "h5py", "netcdf.read_netcdf"),
)


def foreign_format(content: bytes) -> Format | None:
    return next((each for each in FORMATS if re.match(each.signature, content)), None)


def answer() -> None:
    """The child's side of `Format.read`."""
    chosen, content, limits, options = pickle.load(sys.stdin.buffer)
    _limit_resources(limits)
    sys.setrecursionlimit(20_000)  # rdata goes a level deeper for each object of a workspace
    try:
        outcome = chosen.read_here(content, limits, options)
    except InvalidInput as fault:
        outcome = fault
    pickle.dump(outcome, sys.stdout.buffer)


def _limit_resources(limits: Limits) -> None:
    memory = LIBRARY_BYTES + BYTES_PER_CELL * limits.max_matrix_cells + BYTES_PER_BYTE * limits.max_body_bytes
    with suppress(ImportError, ValueError, OSError):  # not every system has them, and a lower one stands
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (2 * MAX_SECONDS,) * 2)  # should the service die first
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
