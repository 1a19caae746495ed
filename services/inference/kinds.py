"""The table of the kinds of job."""

from typing import Any

from services.inference import diagnose, matrix, sample
from services.inference.kind import Kind

KINDS: dict[str, Kind[Any]] = {
    "sample": sample.KIND,
    "diagnose": diagnose.KIND,
    "matrix": matrix.KIND,
}
