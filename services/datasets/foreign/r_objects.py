"""R's .rds and .RData files, parsed by rdata. Nothing in them is evaluated.

rdata's own conversion to pandas fails a whole workspace for one fitted model in it, so its tree is read here.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectType, parse_data

from schemas.datasets import ReadOptions
from schemas.errors import InvalidInput
from schemas.settings import Limits
from services.datasets.chains.r_objects import chains_in
from services.datasets.dataset import MATRIX, ROW_NAMES, Dataset, default_name
from services.datasets.foreign.typed import TypedColumns
from services.datasets.sizes import check_cells

VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
PLAIN_LISTS = {"data.frame", "list", "AsIs"}
NOT_DATA = {RObjectType.CLO: "a function", RObjectType.CPLX: "complex", RObjectType.NILVALUE: "NULL"}
MICROSECONDS = {"Date": 86_400e6, "POSIXct": 1e6}


def read_object(content: bytes, limits: Limits, options: ReadOptions) -> Dataset:
    reader = Reader(content, limits, options)
    if chains := chains_in(reader.root, lambda node: dict(reader.pairs(node.attributes)), reader.texts):
        return Dataset(chains, ["It holds chains, which are kept as arrays of chain by draw."])
    return reader.dataset(reader.members((), reader.root))


def read_workspace(content: bytes, limits: Limits, options: ReadOptions) -> Dataset:
    reader = Reader(content, limits, options)
    objects = [(name, value) for name, value in reader.pairs(reader.root) if name != ".Random.seed"]
    return reader.dataset(member for name, value in objects for member in reader.members((name,), value))


@dataclass(frozen=True)
class Member:
    path: tuple[str, ...]
    vector: RObject
    is_column: bool


class Reader:
    def __init__(self, content: bytes, limits: Limits, options: ReadOptions) -> None:
        self._limits, self._expanded = limits, 0
        self._columns = TypedColumns(limits)
        constructors = dict(DEFAULT_ALTREP_MAP)
        for name in (b"compact_intseq", b"compact_realseq"):
            constructors[name] = partial(self._sequence, constructors[name])
        constructors[b"deferred_string"] = partial(_numbers_as_text, constructors[b"deferred_string"])
        try:
            extension = ".rda" if content.startswith(b"RD") else ".rds"
            parsed = parse_data(content, extension=extension, altrep_constructor_dict=constructors)
        except (NotImplementedError, ValueError) as error:
            if "RObjectType" not in str(error):
                raise
            raise InvalidInput(
                f"the R file is damaged, or holds an object that cannot be read ({error!s:.80}). "
                "Save the data alone, as in saveRDS(list(y = y, x = x), file)"
            ) from None
        self.root = parsed.object
        self._encoding = options.encoding or parsed.extra.encoding or "utf-8"

    def _sequence(self, expand: Callable[[RObject], Any], state: RObject) -> Any:
        """R stores 1:n as three numbers."""
        self._expanded += max(int(state.value[0]), 0)
        check_cells(self._expanded, self._limits)
        return expand(state)

    def pairs(self, node: RObject | None) -> Iterator[tuple[str, RObject]]:
        while node is not None and node.info.type == RObjectType.LIST:
            assert node.tag is not None
            symbol = node.tag.referenced_object or node.tag
            yield self._text(symbol.value) or "", node.value[0]
            node = node.value[1]

    def _text(self, characters: RObject) -> str | None:
        if characters.value is None:
            return None
        flags = characters.info.gp
        declared = "utf-8" if flags & CharFlags.UTF8 else "cp1252" if flags & CharFlags.LATIN1 else None
        try:
            return str(characters.value.decode(declared or self._encoding))
        except (UnicodeError, LookupError):
            raise InvalidInput(
                f"the text {characters.value[:40]!r} is not {declared or self._encoding}. "
                "Name the code page of the R that saved it, as in encoding=cp1252"
            ) from None

    def texts(self, vector: RObject | None) -> list[str | None]:
        is_text = vector is not None and vector.info.type == RObjectType.STR
        return [self._text(each) for each in vector.value] if vector and is_text else []

    def members(self, path: tuple[str, ...], node: RObject, is_column: bool = False) -> Iterator[Member]:
        """The vectors and arrays in an object, through any lists and data frames."""
        attributes = dict(self.pairs(node.attributes))
        classes = self.texts(attributes.get("class"))
        is_frame = "data.frame" in classes
        is_list = node.info.type == RObjectType.VEC and (not classes or PLAIN_LISTS.intersection(classes))
        if node.info.type in VECTORS:
            yield Member(path, node, is_column)
        elif is_list and (is_frame or not is_column):
            names = self.texts(attributes.get("names")) or [None] * len(node.value)
            if is_frame and self._has_row_names(attributes.get("row.names")):
                yield Member((*path, ROW_NAMES), attributes["row.names"], True)
            for index, (name, value) in enumerate(zip(names, node.value, strict=True)):
                yield from self.members((*path, name or default_name(index)), value, is_frame)
        else:
            what = f"of class {classes[0]!s:.40}" if classes else NOT_DATA.get(node.info.type)
            what = what or "not a vector, array, list or data frame"
            if not path:
                raise InvalidInput(f"the R object is {what}; save a data frame, a list or an array")
            self._columns.leave_out("$".join(path), what)

    def _has_row_names(self, names: RObject | None) -> bool:
        return not all((name or "").isdigit() for name in self.texts(names))

    def dataset(self, found: Iterator[Member]) -> Dataset:
        """A member goes by its own name, or where that is not enough, by its path: `birds$count`."""
        members = list(found)
        if not members and (left_out := self._columns.dataset.notes):
            raise InvalidInput(f"the R file holds no vector, array or data frame. {' '.join(left_out[:3])}")
        uses = Counter(member.path[-1:] for member in members)
        for member in members:
            name = "$".join(member.path if uses[member.path[-1:]] > 1 else member.path[-1:])
            self._add(name, member)
        for (name,) in (last for last, count in uses.items() if count > 1):
            example = max((each.path for each in members if each.path[-1] == name), key=len)
            self._columns.note(f"Several objects have a {name!r}, so name one as in {'$'.join(example)!r}.")
        return self._columns.dataset

    def _add(self, name: str, member: Member) -> None:
        vector, columns = member.vector, self._columns
        attributes = dict(self.pairs(vector.attributes))
        classes, length = self.texts(attributes.get("class")), len(vector.value)
        shape: tuple[int, ...] = (length,) if length != 1 or member.is_column else ()
        if "dim" in attributes:
            shape = tuple(map(int, attributes["dim"].value))
            check_cells(math.prod(max(each, 1) for each in shape), self._limits)
            if member.is_column and shape[1:] == (1,):  # as scale() leaves it
                shape = shape[:1]
        name = name or (MATRIX if len(shape) > 1 else default_name(0))
        is_text = vector.info.type == RObjectType.STR
        flat = np.array(self.texts(vector), object) if is_text else np.ma.asarray(vector.value)
        values = flat.reshape(shape, order="F")
        if is_text:
            columns.add_cells(name, values.ravel().tolist(), shape)
        elif "factor" in classes:
            columns.add_levels(name, np.ma.filled(values, 0), self.texts(attributes["levels"]), True)
        elif unit := next((each for each in MICROSECONDS if each in classes), None):
            if unit == "POSIXct":
                columns.note(f"The times in column {name!r} are given in UTC.")
            columns.add_cells(name, _moments(values, MICROSECONDS[unit]), shape)
        elif "integer64" in classes:
            columns.add_numbers(name, np.ma.masked_equal(np.asarray(values).view(np.int64), -(2**63)))
        else:
            columns.add_numbers(name, values, self._value_labels(attributes.get("labels")))

    def _value_labels(self, labels: RObject | None) -> dict[Any, str]:
        """As haven keeps those of Stata and SPSS."""
        if labels is None or labels.info.type not in (RObjectType.INT, RObjectType.REAL):
            return {}
        names = self.texts(dict(self.pairs(labels.attributes)).get("names"))
        return {code: name for code, name in zip(labels.value.tolist(), names, strict=False) if name}


def _numbers_as_text(expand: Callable[[RObject], Any], state: RObject) -> Any:
    """R defers `as.character` of numbers, and rdata would spell out the missing ones."""
    numbers = state.value[0]
    missing = np.isnan(np.ma.filled(np.ma.asarray(numbers.value).astype(np.float64), np.nan))
    numbers.value = np.ma.filled(numbers.value, 0)
    info, texts = expand(state)
    for index in np.flatnonzero(missing):
        texts[index].value = None
    return info, texts


def _moments(values: NDArray[Any], microseconds: float) -> list[Any]:
    counts = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan).ravel()
    exact = np.round(np.where(np.isfinite(counts), counts, np.nan) * microseconds)
    return list(exact.astype("datetime64[us]").tolist())
