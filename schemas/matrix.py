"""Matrix jobs."""

import re
import sys
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, RootModel, StrictBool, Tag

from schemas.base import JobSpec, JobWarning, Reply, Spec

Vector = list[float]
Rows = list[list[float]]

COMPLEX = re.compile(r"\(?[-+\d.eE ]*\d[ij]\)?")


class MatrixReference(Spec):
    dataset: str
    columns: str | Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description="An array's name, or the columns to take. By default, all that the dataset holds."
    )


def _check_entries(entries: list[Any], place: str) -> None:
    for position, entry in enumerate(entries, 1):
        if type(entry) not in (int, float):
            is_complex = isinstance(entry, str) and COMPLEX.fullmatch(entry[:100])
            fault = "complex, and only real matrices are supported" if is_complex else "not a real number"
            shown = "null" if entry is None else f"{entry!r:.60}"
            raise ValueError(f"{place} {position} is {shown}, which is {fault}")
        if not abs(entry) <= sys.float_info.max:
            raise ValueError(f"{place} {position} is not finite")


def _check_operand(value: Any) -> Any:
    """Name the row or entry at fault, counting from 1, and stop at the first."""
    if isinstance(value, dict | MatrixReference):
        return value
    if not isinstance(value, list):
        raise ValueError('a matrix is a list of rows, or {"dataset": ID}')
    if not value:
        raise ValueError("the matrix is empty: it has no rows")
    if not isinstance(value[0], list):
        _check_entries(value, "entry")
        return value
    for number, row in enumerate(value, 1):
        if not isinstance(row, list):
            raise ValueError(f"row {number} is not a list")
        if not row:
            raise ValueError(f"row {number} is empty")
        if len(row) != len(value[0]):
            raise ValueError(
                f"ragged matrix: row {number} has length {len(row)}, but row 1 has {len(value[0])}"
            )
        _check_entries(row, f"the entry in row {number}, column")
    return value


def _form(value: Any) -> str:
    if not isinstance(value, list):
        return "<reference>"
    return "<rows>" if isinstance(value[0], list) else "<vector>"


Operand = Annotated[
    Annotated[Rows, Tag("<rows>")]
    | Annotated[Vector, Tag("<vector>")]
    | Annotated[MatrixReference, Tag("<reference>")],
    Discriminator(_form),
    BeforeValidator(_check_operand),
]


class MatrixSpec(JobSpec):
    kind: Literal["matrix"] = "matrix"
    operation: Literal["lu", "solve", "norm", "cholesky", "generalized_eigen"]
    a: Operand
    b: Operand | None = Field(None, description="Right-hand sides for `solve`; B for `generalized_eigen`.")
    steps: StrictBool = Field(False, description="For `lu` of a small matrix: show the elimination.")


class StoredArray(Reply):
    """Served at `/v1/jobs/{id}/arrays/{name}.npy` and `.mtx`."""

    shape: list[int]
    inline: bool = Field(description="False if it is too large for the result, where its field is null.")


class Answer(Reply):
    operation: str
    shape: list[int] = Field(description="Of `a`.")
    residual: float = Field(description="Relative to the size of the input; about 1e-16 at best.")
    warnings: list[JobWarning]
    arrays: dict[str, StoredArray]


class EliminationStep(Reply):
    column: int
    pivot_row: int = Field(description="The row, in the order before this step, that is swapped into place.")
    pivot: float
    permutation: list[int] = Field(description="The order of the rows of `a` after the swap.")
    multipliers: Vector = Field(description="For each row below the pivot.")
    reduced: Rows


class LuAnswer(Answer):
    operation: Literal["lu"]
    permutation: list[int]
    l: Rows | None  # noqa: E741
    u: Rows | None
    singular: bool | None = Field(description="To working precision. Null, like the next two, if not square.")
    determinant_sign: int | None
    log_abs_determinant: float | None
    steps: list[EliminationStep] | None = None


class SolveAnswer(Answer):
    operation: Literal["solve"]
    x: Rows | Vector | None
    condition: float | None = Field(description="In the 1-norm, as LAPACK estimates it.")
    trusted_digits: int


class Maximizers(Reply):
    """Each has length 1 in the norm that it attains."""

    one: Vector | None
    two: Vector | None
    infinity: Vector | None


class NormAnswer(Answer):
    operation: Literal["norm"]
    one: float
    two: float
    infinity: float
    frobenius: float
    maximizers: Maximizers
    singular_values: Vector | None


class CholeskyAnswer(Answer):
    operation: Literal["cholesky"]
    l: Rows | None  # noqa: E741


class EigenAnswer(Answer):
    operation: Literal["generalized_eigen"]
    values: Vector | None
    vectors: Rows | None
    trusted_digits: list[int] | None = Field(None, description="Of each value; an estimate.")


AnyAnswer = LuAnswer | SolveAnswer | NormAnswer | CholeskyAnswer | EigenAnswer


class MatrixResult(RootModel[AnyAnswer]):
    root: AnyAnswer = Field(discriminator="operation")
