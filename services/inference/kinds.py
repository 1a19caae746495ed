"""The table of the kinds of job."""

from typing import Any

from services.inference import (
    calibrate,
    compare,
    diagnose,
    evidence,
    loo_compare,
    matrix,
    optimize,
    predict,
    sample,
    simulate,
)
from services.inference.kind import Kind
from services.inference.unused_data import noting_unused_data

KINDS: dict[str, Kind[Any]] = {
    "sample": noting_unused_data(sample.KIND),
    "compare": noting_unused_data(compare.KIND),
    "evidence": noting_unused_data(evidence.KIND),
    "optimize": noting_unused_data(optimize.KIND),
    "simulate": noting_unused_data(simulate.KIND),
    "calibrate": noting_unused_data(calibrate.KIND),
    "predict": predict.KIND,
    "loo_compare": loo_compare.KIND,
    "diagnose": diagnose.KIND,
    "matrix": matrix.KIND,
}
