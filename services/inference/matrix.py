"""Matrix jobs: check the operands, run one routine, and keep its arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.base import JobWarning
from schemas.errors import InvalidInput, LimitExceeded, under
from schemas.matrix import MatrixReference, MatrixResult, MatrixSpec, Operand, StoredArray
from services.datasets.columns import as_matrix
from services.diagnostics.advice import listed
from services.inference.kind import Kind, Resources, Workspace
from services.linalg.checks import require_square, symmetrized
from services.linalg.cholesky import cholesky
from services.linalg.eigen import generalized_eigen
from services.linalg.lu import elimination_steps, lu
from services.linalg.norms import norms
from services.linalg.scaling import Array
from services.linalg.solve import solve
from services.linalg.threads import on_idle_cores

INLINE_CELLS = 256 * 256
LARGEST_ORDER_WITH_STEPS = 30
FEW_DIGITS = 8
LARGE_RESIDUAL = 1e-10


@dataclass
class Outcome:
    """Gathers a job's arrays and warnings."""

    workspace: Workspace
    arrays: dict[str, StoredArray] = field(default_factory=dict)
    warnings: list[JobWarning] = field(default_factory=list)

    def keep(self, name: str, array: Array) -> Any:
        """Store the array, and give its values for the result unless they are too many."""
        self.workspace.save_array(name, array)
        self.arrays[name] = StoredArray(shape=list(array.shape), inline=array.size <= INLINE_CELLS)
        return array.tolist() if self.arrays[name].inline else None

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(JobWarning(code=code, message=message))


def _lu(spec: MatrixSpec, outcome: Outcome, a: Array) -> dict[str, Any]:
    factors = lu(a)
    if factors.singular is None:
        outcome.warn("not_square", "The matrix is not square, so it has no determinant. The factors hold.")
    elif factors.singular:
        outcome.warn(
            "singular",
            "The matrix is singular to working precision, so its determinant has no logarithm. "
            "The factors hold, but cannot solve a system.",
        )
    return {
        "permutation": factors.permutation.tolist(),
        "l": outcome.keep("l", factors.lower),
        "u": outcome.keep("u", factors.upper),
        "singular": factors.singular,
        "determinant_sign": factors.determinant_sign,
        "log_abs_determinant": factors.log_abs_determinant,
        "residual": factors.residual,
        "steps": list(elimination_steps(a, factors)) if spec.steps else None,
    }


def _solve(spec: MatrixSpec, outcome: Outcome, a: Array, b: Array) -> dict[str, Any]:
    with under("/a"):
        solution = solve(a, b)
    is_finite = math.isfinite(solution.condition)
    condition = f"{solution.condition:.2g}" if is_finite else "beyond 1e308"
    if solution.trusted_digits < FEW_DIGITS:
        outcome.warn(
            "ill_conditioned",
            f"Only about {solution.trusted_digits} digits of x can be trusted: the condition number is "
            f"{condition} and the residual {solution.residual:.1g}. "
            "Drop nearly dependent columns, or regularise.",
        )
    elif solution.condition > 10.0 ** (16 - FEW_DIGITS):
        outcome.warn(
            "badly_scaled",
            f"The condition number is {condition} only because rows or columns differ greatly in size. "
            "They were rescaled for the solution; choose more even units to bring it down.",
        )
    return {
        "x": outcome.keep("x", solution.x),
        "condition": solution.condition if is_finite else None,
        "trusted_digits": solution.trusted_digits,
        "residual": solution.residual,
    }


def _norm(spec: MatrixSpec, outcome: Outcome, a: Array) -> dict[str, Any]:
    with under("/a"):
        found = norms(a)
    return found.values | {
        "maximizers": {name: outcome.keep(f"maximizer_{name}", x) for name, x in found.maximizers.items()},
        "singular_values": outcome.keep("singular_values", found.singular_values),
        "residual": found.residual,
    }


def _cholesky(spec: MatrixSpec, outcome: Outcome, a: Array) -> dict[str, Any]:
    with under("/a"):
        lower, residual = cholesky(a)
    return {"l": outcome.keep("l", lower), "residual": residual}


def _eigenvalues(chosen: NDArray[np.bool_]) -> str:
    numbers = [str(index + 1) for index in np.flatnonzero(chosen)]
    return f"eigenvalue{'s' * (len(numbers) > 1)} {listed(numbers)}"


def _generalized_eigen(spec: MatrixSpec, outcome: Outcome, a: Array, b: Array) -> dict[str, Any]:
    pairs = generalized_eigen(a, b)
    digits = pairs.trusted_digits
    if (lost := digits == 0).any():
        outcome.warn(
            "no_trusted_digits",
            f"No digit of {_eigenvalues(lost)} can be trusted, nor the sign: the error may reach "
            f"{pairs.errors[lost].max():.1g}. A singular 'a', such as that of a free body, has zeros there. "
            "Otherwise, remove constrained rows and columns instead of penalising them.",
        )
    if (poor := ~lost & (digits < FEW_DIGITS)).any():
        outcome.warn(
            "ill_conditioned",
            f"As few as {digits[poor].min()} digits of {_eigenvalues(poor)} can be trusted; 'trusted_digits' "
            "has each one's. Use smaller penalties, or a 'b' that is further from singular.",
        )
    return {
        "trusted_digits": digits.tolist(),
        "values": outcome.keep("values", pairs.values),
        "vectors": outcome.keep("vectors", pairs.vectors),
        "residual": pairs.residual,
    }


OPERATIONS: dict[str, Callable[..., dict[str, Any]]] = {
    "lu": _lu,
    "solve": _solve,
    "norm": _norm,
    "cholesky": _cholesky,
    "generalized_eigen": _generalized_eigen,
}


def _load(operand: Operand, resources: Resources) -> Array:
    limit = resources.limits.max_matrix_cells
    if isinstance(operand, MatrixReference):
        array = as_matrix(resources.dataset(operand.dataset), operand.columns)
    else:
        array = np.array(operand, dtype=float)
    if array.size > limit:
        raise LimitExceeded(f"the matrix has {array.size:,} cells", "max_matrix_cells", limit)
    return array


def _operands(spec: MatrixSpec, resources: Resources) -> tuple[Array, ...]:
    """`a` and perhaps `b`, with every check that needs no factorisation."""
    takes_b = spec.operation in ("solve", "generalized_eigen")
    if takes_b != (spec.b is not None):
        raise InvalidInput(f"'{spec.operation}' {'needs a' if takes_b else 'takes no'} matrix 'b'", "/b")
    if spec.steps and spec.operation != "lu":
        raise InvalidInput("only 'lu' shows its steps", "/steps")
    with under("/a"):
        a = _load(spec.a, resources)
        if a.ndim == 1 and isinstance(spec.a, list):
            raise InvalidInput("a matrix is a list of rows, but row 1 is a number; write one row as [[...]]")
        a = a.reshape(len(a), -1)
        if spec.operation == "solve":
            require_square(a)
        elif spec.operation in ("cholesky", "generalized_eigen"):
            a = symmetrized(a)
    if spec.steps and max(a.shape) > LARGEST_ORDER_WITH_STEPS:
        raise InvalidInput(
            f"steps are shown for at most {LARGEST_ORDER_WITH_STEPS} rows and columns", "/steps"
        )
    if spec.b is None:
        return (a,)
    with under("/b"):
        b = _load(spec.b, resources)
        if len(b) != len(a):
            raise InvalidInput(f"'b' has {len(b)} rows, but 'a' has {len(a)}")
        return a, b if spec.operation == "solve" else symmetrized(b.reshape(len(b), -1))


def prepare(spec: MatrixSpec, resources: Resources) -> MatrixSpec:
    _operands(spec, resources)
    return spec


def run(spec: MatrixSpec, workspace: Workspace) -> MatrixResult:
    operands = _operands(spec, workspace)
    workspace.report(0.1)
    outcome = Outcome(workspace)
    with on_idle_cores(workspace.threads, operands[0].size):
        answer = OPERATIONS[spec.operation](spec, outcome, *operands)
    if answer["residual"] > LARGE_RESIDUAL:
        outcome.warn(
            "large_residual",
            f"The residual is {answer['residual']:.1g}, far above rounding: errors grew on the way. "
            "Reorder or rescale the rows and columns.",
        )
    shared = {"operation": spec.operation, "shape": operands[0].shape, "arrays": outcome.arrays}
    return MatrixResult.model_validate(answer | shared | {"warnings": outcome.warnings})


KIND = Kind(MatrixSpec, MatrixResult, prepare, run)
