"""A Stan program's data from a spec and its dataset: columns by name, and text as group codes."""

from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from schemas.errors import under
from schemas.validation import pointer_to
from services.datasets.columns import checked_column, find_name, is_names, side_by_side
from services.datasets.dataset import Coding, Dataset, is_text
from services.datasets.groups import as_codes, as_text, coding_of, is_spoilt
from services.models.labels import AxisLabels
from services.stan.data import SPELT
from services.stan.posterior import OUTPUT_BLOCKS
from services.stan.source import Declaration, Source, Tokens


def _group_count(declared: Declaration) -> Tokens:
    """The `J` of `int<lower=1, upper=J>`; empty for any other type."""
    return declared.bound("upper") if declared.type == "int" and declared.bound("lower") == ("1",) else ()


class _Given:
    def __init__(self, source: Source, data: Mapping[str, Any], dataset: Dataset | None) -> None:
        self.values, self._source, self._dataset = dict(data), source, dataset
        self.codings: dict[Tokens, Coding] = {}
        """By the size of the axes that they label."""
        self._texts: dict[Tokens, dict[str, tuple[NDArray[Any], Coding]]] = {}
        for each in source.declarations("data"):
            with under(pointer_to(["data", each.name])):
                self._read(each)
        for count, texts in self._texts.items():  # a match's home and away teams must share their codes
            labels = {cell for text, _ in texts.values() for cell in text.ravel().tolist()}
            coding = self.codings[count] = coding_of(labels, [levels for _, levels in texts.values()])
            self.values |= {name: as_codes(text, coding) for name, (text, _) in texts.items()}
            if len(count) == 1 and count[0].isidentifier():  # only we know how many codes there are
                self.values.setdefault(count[0], len(coding))

    def _read(self, declared: Declaration) -> None:
        name, dataset, count = declared.name, self._dataset, _group_count(declared)
        value: Any = self.values.get(name, name if dataset and name in dataset.columns else None)
        if dataset and isinstance(value, str) and (value.lower() not in SPELT or value in dataset.columns):
            column = find_name(dataset, value)
            levels = dataset.codings.get(column, {})
            if not (
                is_text(dataset.columns[column])
                and self._takes_as_groups(declared, dataset.columns[column], levels)
            ):
                self.values[name] = checked_column(dataset, column, allow_missing=True)
                self.codings |= {count: levels} if levels else {}
        elif dataset and len(declared.sizes) == 2 and is_names(value):
            self.values[name] = side_by_side(dataset, value, allow_missing=True)
            self.codings.setdefault(declared.sizes[1], dict(enumerate(value, 1)))
        elif (text := as_text(value)) is not None:
            self._takes_as_groups(declared, text, {})

    def _takes_as_groups(self, declared: Declaration, text: NDArray[Any], levels: Coding) -> bool:
        """False unless the text may stand for groups. The alphabet is no order for an ordinal outcome."""
        source, count = self._source, _group_count(declared)
        is_ordinal = declared.name in source.modelled_data() and any(
            token.startswith("ordered_") for token in source.tokens("model")
        )
        if not count or (not levels and (is_ordinal or is_spoilt(text))):
            return False
        self._texts.setdefault(count, {})[declared.name] = text, levels
        return True

    def labels(self) -> Iterator[tuple[str, dict[int, Coding]]]:
        named = {size: coding for size, coding in self.codings.items() if size and size[0].isidentifier()}
        for each in self._source.declarations(*OUTPUT_BLOCKS) if named else ():
            if axes := {axis: named[size] for axis, size in enumerate(each.sizes) if size in named}:
                yield each.name, axes


def given_data(
    source: Source, data: Mapping[str, Any], dataset: Dataset | None
) -> tuple[dict[str, Any], AxisLabels]:
    """The values, and the labels of each axis whose size is a number of groups. Faults point into `/data`."""
    given = _Given(source, data, dataset)
    return given.values, dict(given.labels())
