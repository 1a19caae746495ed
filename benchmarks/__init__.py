"""Measurements. Each script runs as `python -m benchmarks.NAME`, with BLAS on one thread as in a worker."""

import os

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"
