"""R dump files, which list an array by column, and BUGS `list(...)` data, which list it by row."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.cells import as_cell
from services.datasets.dataset import MATRIX, Coding, Columns, default_name, is_text, text_column
from services.datasets.json_data import MAX_DIMENSIONS, unique_keys
from services.datasets.r_syntax import Call, Node, Parser
from services.datasets.sizes import check_cells, check_columns

Array = NDArray[Any]

PARAMETERS = {
    "structure": (".Data",),
    "matrix": ("data", "nrow", "ncol", "byrow", "dimnames"),
    "array": ("data", "dim", "dimnames"),
    "rep": ("x", "times"),
    **dict.fromkeys(("as.integer", "as.numeric", "as.double"), ("x",)),
    **dict.fromkeys(("integer", "numeric", "double"), ("length",)),
}
LISTS = ("list", "data.frame")


def read_r_data(
    text: str, limits: Limits, options: ReadOptions, notes: list[str], codings: dict[str, Coding]
) -> Columns:
    """Each factor's levels are added to `codings`."""
    statements = Parser(text, limits).statements()
    builder = Builder(limits, options.order)
    if len(statements) == 1 and statements[0][0] is None and _members(statements[0][1]) is None:
        notes.append("Format: one R value, as dput writes it.")
        builder.place = "named list"  # with no name to go by, only R's own spelling tells an array's order
        array = builder.value(statements[0][1])
        lone = {MATRIX if array.ndim > 1 else default_name(0): array}
        codings |= builder.codings(lone)
        return lone
    is_bugs = any(name is None for name, _ in statements)
    notes.append("Format: BUGS list(...) data." if is_bugs else "Format: R dump.")
    pairs: list[tuple[str, Array]] = []
    for name, node in statements:
        members = _members(node)
        if members is None and name is None:
            raise InvalidInput("each value of an R dump needs a name, as in y <- c(1, 2, 3)")
        place = "dump" if members is None else "list" if name is None else "named list"
        for member, value in [(name, node)] if members is None else members:
            if member is None:
                raise InvalidInput("each value in list(...) needs a name, as in list(N = 3)")
            builder.place = place
            pairs.append((member, builder.value(value)))
        check_columns(len(pairs))
    for order in sorted(builder.orders_used):
        other, whose = ("column", "BUGS") if order == "row" else ("row", "R")
        notes.append(f"Arrays are filled by {order}, as in {whose}; order={other} would do otherwise.")
    columns = unique_keys(pairs)
    codings |= builder.codings(columns)
    return columns


def _members(node: Node) -> list[tuple[str | None, Node]] | None:
    """Of a list or data frame."""
    if not isinstance(node, Call):
        return None
    if node.function == "structure" and node.arguments:
        return _members(node.arguments[0][1])
    return node.arguments if node.function in LISTS else None


@dataclass
class Builder:
    limits: Limits
    order: str | None
    place: str = "dump"
    orders_used: set[str] = field(default_factory=set)
    cells: int = 0
    factors: list[tuple[Array, Coding]] = field(default_factory=list)

    def codings(self, columns: Columns) -> dict[str, Coding]:
        by_array = {id(array): coding for array, coding in self.factors}
        return {name: by_array[id(array)] for name, array in columns.items() if id(array) in by_array}

    def value(self, node: Node) -> Array:
        if not isinstance(node, Call):
            return node
        if node.function == "c":
            return _joined([self.value(part).ravel(order="F") for _, part in node.arguments])
        given = _bind(node)
        first = self.value(given[PARAMETERS[node.function][0]])
        match node.function:
            case "structure":
                return self._structure(node, first, given)
            case "matrix":
                return self._matrix(node, first, given)
            case "array":
                return self._shaped(
                    node, first, self._counts(node, given.get("dim", np.array(first.size))), "column"
                )
            case "rep":
                times = self._counts(node, given.get("times", np.array(1)), single=True)[0]
                self._spend(first.size * times)
                return np.tile(first.ravel(order="F"), times)
            case "integer" | "numeric" | "double":
                self._spend(length := self._counts(node, first, single=True)[0])
                return np.zeros(length)
        if is_text(first):
            raise _fault(node, "is given text")
        flat = first.ravel(order="F") if first.ndim else first
        return np.asarray(np.trunc(flat)) if node.function == "as.integer" else flat

    def _structure(self, call: Call, values: Array, given: dict[str, Node]) -> Array:
        if (levels := given.get("levels", given.get(".Label"))) is not None:
            labels = ["", *map(as_cell, self.value(levels).ravel().tolist())]
            codes = self._counts(call, np.nan_to_num(values))
            if max(codes, default=0) >= len(labels):
                raise _fault(call, "has a code without a level")
            factor = text_column([labels[code] for code in codes])
            self.factors.append((factor, {code: label for code, label in enumerate(labels) if label}))
            return factor
        if "class" in given and self.value(given["class"]).tolist() == "Date":
            days = (
                np.array(values, "timedelta64[D]") if not is_text(values) else np.array([], "timedelta64[D]")
            )
            return text_column(np.where(np.isnat(days), "", (np.datetime64("1970-01-01") + days).astype(str)))
        dimensions = given.get("dim", given.get(".Dim"))
        if dimensions is None:
            return values
        shape = self._counts(call, dimensions)
        if values.size != math.prod(shape):
            raise _fault(
                call, f"has {values.size:,} values, but dimensions {shape} need {math.prod(shape):,}"
            )
        if sum(length > 1 for length in shape) < 2:
            return self._shaped(call, values, shape, "column")
        order = self.order or self._usual_order(call, is_modern_r="dim" in given)
        self.orders_used.add(order)
        return self._shaped(call, values, shape, order)

    def _usual_order(self, call: Call, is_modern_r: bool) -> str:
        if is_modern_r or self.place == "dump" or (self.place == "named list" and call.has_r_spelling):
            return "column"
        if self.place == "list" and not call.has_r_spelling:
            return "row"
        raise _fault(
            call,
            "is ambiguous: it has marks of both R, which lists an array by column, and BUGS, which lists it "
            "by row. Add order=column if R wrote it, or order=row if it was written for BUGS",
        )

    def _matrix(self, call: Call, values: Array, given: dict[str, Node]) -> Array:
        rows, columns = (
            self._counts(call, given[k], single=True)[0] if k in given else 0 for k in ("nrow", "ncol")
        )
        rows = rows or values.size // (columns or 1)
        by_row = "byrow" in given and self._counts(call, given["byrow"], single=True)[0]
        return self._shaped(
            call, values, [rows, columns or values.size // (rows or 1)], "row" if by_row else "column"
        )

    def _shaped(self, call: Call, values: Array, shape: list[int], order: str) -> Array:
        if len(shape) > MAX_DIMENSIONS or values.size not in (1, math.prod(shape)):
            raise _fault(call, f"has {values.size:,} values, which do not fill dimensions {shape[:8]}")
        check_cells(math.prod(max(length, 1) for length in shape), self.limits)
        if values.size == 1:
            self._spend(math.prod(shape))
            return np.full(shape, values.ravel()[0], values.dtype)
        return values.ravel(order="F").reshape(shape, order="C" if order == "row" else "F")

    def _counts(self, call: Call, node: Node, single: bool = False) -> list[int]:
        counts = self.value(node).ravel()
        is_whole = not is_text(counts) and all(count >= 0 and count % 1 == 0 for count in counts.tolist())
        if not is_whole or (single and counts.size != 1):
            raise _fault(call, "needs whole numbers for its sizes")
        return [int(count) for count in counts]

    def _spend(self, cells: int) -> None:
        self.cells += cells
        check_cells(self.cells, self.limits)


def _bind(call: Call) -> dict[str, Node]:
    if call.function not in PARAMETERS:
        raise _fault(call, f"cannot stand in a data file, which may use c, {', '.join(PARAMETERS)}")
    parameters = PARAMETERS[call.function]
    given = {name: node for name, node in call.arguments if name is not None}
    unnamed = [node for name, node in call.arguments if name is None]
    free = [name for name in parameters if name not in given]
    given |= zip(free, unnamed, strict=False)
    has_unknown = call.function != "structure" and not given.keys() <= set(parameters)
    if has_unknown or len(unnamed) > len(free) or parameters[0] not in given:
        raise _fault(call, f"takes the arguments {', '.join(parameters)}")
    return given


def _joined(parts: list[Array]) -> Array:
    if not any(map(is_text, parts)):
        return np.concatenate([np.empty(0), *parts])
    values = (value for part in parts for value in part.tolist())
    return text_column(["" if value != value else as_cell(value) for value in values])


def _fault(call: Call, what: str) -> InvalidInput:
    return InvalidInput(f"{call.function[:40]}(...) on line {call.line} {what}")
