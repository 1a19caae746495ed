"""A job's draws as arrays, fetched a variable at a time."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

ELEMENT = re.compile(r"([^\[]+)\[(\d{1,9}(?:,\d{1,9})*)\]", re.ASCII)


class Draws(Mapping[str, NDArray[Any]]):
    """By variable: chain by draw by the variable's own shape. `b[2,3]` is at `[..., 1, 2]`.

    An element that was not stored is NaN. A single element may be asked for by its name.
    """

    def __init__(self, parameters: Mapping[str, Any], fetch: Callable[[str], bytes]) -> None:
        """`fetch` gives the NPZ file of a variable or an element."""
        self._parameters, self._fetch = parameters, fetch
        self._fetched: dict[str, NDArray[Any]] = {}
        self._elements: dict[str, dict[str, tuple[int, ...]]] = {}
        for name in parameters:
            found = ELEMENT.fullmatch(name)
            variable, subscripts = (found[1], tuple(map(int, found[2].split(",")))) if found else (name, ())
            self._elements.setdefault(variable, {})[name] = subscripts

    def __iter__(self) -> Iterator[str]:
        return iter(self._elements)

    def __len__(self) -> int:
        return len(self._elements)

    def __contains__(self, name: object) -> bool:
        return name in self._elements or name in self._parameters

    def __repr__(self) -> str:
        return f"<draws of {', '.join(self)}>"

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise KeyError(f"{name!r} was not stored; the job has {', '.join(list(self)[:20])}")
        if name not in self._fetched:
            self._fetched[name] = self._assembled(name, self._elements.get(name, {name: ()}))
        return self._fetched[name]

    def _assembled(self, name: str, elements: Mapping[str, tuple[int, ...]]) -> NDArray[Any]:
        with np.load(io.BytesIO(self._fetch(name)), allow_pickle=False) as archive:
            files = archive.files if len(elements) == 1 else elements
            values = np.stack([archive[each] for each in files][: len(elements)], axis=-1)
        places = np.array(list(elements.values()), np.int64)
        places -= places.min(axis=0, initial=1)  # chains made elsewhere may count from 0
        array = np.full((*values.shape[:2], *(places.max(axis=0) + 1)), np.nan)
        cells: Any = (..., *places.T)
        array[cells] = values if places.size else values[..., 0]
        are_counts = all("probabilities" in self._parameters[each] for each in elements)
        return (
            array.astype(np.int64)
            if are_counts and np.all((array == np.floor(array)) & (abs(array) < 2**53))
            else array
        )
