"""Matrix jobs from an uploaded dataset, from request to stored result, against bare SciPy.

python -m benchmarks.matrix [ORDER]
"""

import io
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg
from numpy.linalg import norm

from benchmarks.service import timed
from tests.servers import Server

REPEATS = 5
SETTLING_SECONDS = 1.5  # the service syncs its log after a job, and BLAS threads spin for a while


def bare_lu(a: np.ndarray) -> float:
    order, lower, upper = scipy.linalg.lu(a, p_indices=True)
    return norm(a - lower[order] @ upper) / norm(a)


def bare_cholesky(a: np.ndarray) -> float:
    lower = scipy.linalg.cholesky(a, lower=True)
    return norm(a - lower @ lower.T) / norm(a)


def bare_solve(a: np.ndarray, b: np.ndarray) -> float:
    x = scipy.linalg.solve(a, b)
    return norm(b - a @ x) / (norm(a) * norm(x) + norm(b))


def bare_norm(a: np.ndarray) -> list[float]:
    return [scipy.linalg.norm(a, order) for order in (1, 2, np.inf, "fro")]


def bare_eigen(a: np.ndarray, b: np.ndarray) -> float:
    values, vectors = scipy.linalg.eigh(a, b)
    return norm(a @ vectors - b @ vectors * values) / (norm(a) * norm(vectors))


def upload(server: Server, array: np.ndarray) -> dict[str, str]:
    file = io.BytesIO()
    np.save(file, array)
    return {"dataset": server.client.post("/v1/datasets", content=file.getvalue()).json()["id"]}


def main(server: Server, order: int) -> None:
    general = np.random.default_rng(1).normal(size=(order, order))
    definite = general @ general.T + order * np.eye(order)
    cases = {
        "lu": (bare_lu, general),
        "cholesky": (bare_cholesky, definite),
        "solve": (bare_solve, general, general[0]),
        "norm": (bare_norm, general),
        "generalized_eigen": (bare_eigen, general + general.T, definite),
    }
    print(
        f"| order {order:,}, median of {REPEATS} | SciPy, s | job, s | ratio |\n| --- | ---: | ---: | ---: |"
    )
    for operation, (bare, *operands) in cases.items():
        spec = {"kind": "matrix", "operation": operation}
        spec |= {name: upload(server, each) for name, each in zip("ab", operands, strict=False)}
        ours, theirs = [], []
        for _ in range(REPEATS):
            time.sleep(SETTLING_SECONDS)
            seconds, reply = timed(partial(server.client.post, "/v1/jobs?wait=300", json=spec))
            assert reply.json()["status"] == "succeeded", reply.text
            ours.append(seconds)
            time.sleep(SETTLING_SECONDS)
            theirs.append(timed(partial(bare, *operands))[0])
        job, scipy_alone = statistics.median(ours), statistics.median(theirs)
        print(f"| `{operation}` | {scipy_alone:.3f} | {job:.3f} | {job / scipy_alone:.2f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as running:
        main(running, int(sys.argv[1]) if sys.argv[1:] else 2000)
