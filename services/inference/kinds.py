"""The table of the kinds of job."""

from typing import Any

from services.inference import compare, diagnose, evidence, matrix, optimize, sample, simulate
from services.inference.kind import Kind

KINDS: dict[str, Kind[Any]] = {
    "sample": sample.KIND,
    "compare": compare.KIND,
    "evidence": evidence.KIND,
    "optimize": optimize.KIND,
    "simulate": simulate.KIND,
    "diagnose": diagnose.KIND,
    "matrix": matrix.KIND,
}
