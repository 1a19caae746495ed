"""Replace the column names in a job's data with the dataset's values."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.errors import InvalidInput, suggestion, under
from schemas.validation import pointer_to
from services.datasets.dataset import (
    MATRIX,
    RIGHT_HAND_SIDE,
    ROW_NAMES,
    Dataset,
    is_text,
    missing_in,
    plain_values,
)
from services.datasets.numbers import first_non_number

NAMES_SHOWN = 12


def resolve(
    data: Mapping[str, Any],
    dataset: Dataset | None,
    *,
    labels: Collection[str] = (),
    allow_missing: bool = False,
) -> dict[str, Any]:
    """`data` as if it had been posted inline. Faults point at `/FIELD`.

    A string names a column, and a list of strings the columns of a matrix. The fields in `labels`
    may hold text (dates are ISO 8601), so there a list of strings is the data itself.
    """
    resolved = dict(data)
    for field, value in data.items():
        if not isinstance(value, str) and (field in labels or dataset is None or not is_names(value)):
            continue
        with under(pointer_to([field])):
            if dataset is None:
                raise InvalidInput(f"{value[:80]!r} would name a column, but the spec has no 'dataset'")
            if not isinstance(value, str):
                column = side_by_side(dataset, value, allow_missing=allow_missing)
            else:
                column = checked_column(
                    dataset, value, allow_text=field in labels, allow_missing=allow_missing
                )
            resolved[field] = plain_values(column)
    return resolved


def find_name(dataset: Dataset, wanted: str) -> str:
    """The dataset's own spelling of a name, which may differ in letter case and spaces."""
    if wanted in dataset.columns:
        return wanted
    matches = [name for name in dataset.columns if _folded(name) == _folded(wanted)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InvalidInput(f"{wanted!r} could mean any of the columns {listed(matches)}; spell one exactly")
    raise InvalidInput(
        f"the dataset has no column {wanted[:80]!r}, only {listed(list(dataset.columns))}"
        + suggestion(wanted, dataset.columns)
    )


def implied_names(dataset: Dataset | None, fields: Iterable[str]) -> dict[str, str]:
    """Data for `resolve`: each of `fields` that has a column of its name, in whatever letter case.

    A column that is exactly one field's name stands for no other, so `n` and `N` stay apart.
    """
    columns = set(dataset.columns if dataset else ())
    wanted = list(fields)
    spare = {_folded(name) for name in columns.difference(wanted)}
    return {field: field for field in wanted if field in columns or _folded(field) in spare}


def refuse_near_misses(dataset: Dataset, variables: Collection[str], given: Collection[str]) -> None:
    """To a BUGS program `y` is not `Y`, and without data it would quietly be drawn from its prior."""
    unfed = {_folded(name): name for name in variables if name not in dataset.columns and name not in given}
    for name, column in dataset.columns.items():
        if column.ndim and name not in variables and (variable := unfed.get(_folded(name))):
            raise InvalidInput(
                f"the program has {variable!r} but the dataset has {name!r}, and BUGS tells them apart. "
                f'To use the column, add "{variable}": "{name}" to \'data\'; otherwise rename one'
            )


def checked_column(
    dataset: Dataset, wanted: str, *, allow_text: bool = False, allow_missing: bool = False
) -> NDArray[Any]:
    """One column, refused at the first row that is missing or not a finite number."""
    name = find_name(dataset, wanted)
    column = dataset.columns[name]
    if is_text(column) and not allow_text:
        cells = column.ravel().tolist()
        index = first_non_number(cells) or 0
        raise InvalidInput(f"{_place(name, column, index)} is {cells[index][:80]!r}, which is not a number")
    if not is_text(column) and np.isfinite(column).all():
        return column
    if not allow_missing and (missing := missing_in(column)).any():
        count = f" ({missing.sum():,} are missing in all)" if missing.sum() > 1 else ""
        raise InvalidInput(f"{_place(name, column, int(missing.argmax()))} is missing{count}")
    if not (allow_missing or is_text(column)) and (infinite := np.isinf(column)).any():
        raise InvalidInput(f"{_place(name, column, int(infinite.argmax()))} is not finite")
    return column


def side_by_side(
    dataset: Dataset, names: Sequence[str], *, allow_missing: bool = False
) -> NDArray[np.float64]:
    """The matrix that has these columns."""
    if len(set(names)) < len(names):
        raise InvalidInput(f"a column is named twice among {listed(names)}")
    columns = [checked_column(dataset, name, allow_missing=allow_missing) for name in names]
    for name, column in zip(names, columns, strict=True):
        if column.ndim != 1:
            raise InvalidInput(
                f"{name!r} has shape {list(column.shape)}, so it is not one column of a matrix"
            )
        if len(column) != len(columns[0]):
            raise InvalidInput(
                f"column {name!r} has {len(column)} rows, but {names[0]!r} has {len(columns[0])}"
            )
    return np.column_stack(columns)


def as_matrix(dataset: Dataset, names: str | Sequence[str] | None) -> NDArray[np.float64]:
    """A vector or matrix of finite numbers: the named array or columns, or else all that there is."""
    if names is None:
        aside = (ROW_NAMES, RIGHT_HAND_SIDE) if MATRIX in dataset.columns else (ROW_NAMES,)
        everything = [name for name in dataset.columns if name not in aside] or [ROW_NAMES]
        names = everything[0] if len(everything) == 1 else everything
    try:
        array = checked_column(dataset, names) if isinstance(names, str) else side_by_side(dataset, names)
    except InvalidInput as fault:
        advice = "; 'columns' chooses what to take" if len(dataset.columns) > 1 else ""
        raise InvalidInput(fault.detail + advice) from None
    if array.ndim > 2 or not array.size:
        raise InvalidInput(
            f"a matrix cannot be empty or have over two dimensions, as shape {array.shape} does"
        )
    return np.atleast_1d(array)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMES_SHOWN:,} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(repr(name[:80]) for name in names[:NAMES_SHOWN]) + more


def is_names(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, str) for each in value)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _place(name: str, column: NDArray[Any], flat_index: int) -> str:
    if column.ndim == 0:
        return repr(name)
    row, *others = (int(i) + 1 for i in np.unravel_index(flat_index, column.shape))
    if not others:
        return f"row {row} of column {name!r}"
    return f"row {row}, column {','.join(map(str, others))} of {name!r}"
