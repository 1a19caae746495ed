"""Frames and routines: one class that both Python and compiled code can read.

A frame lists its fields as annotations. A routine is a frame whose `run` method is compiled, and
any routine can `call` any other by address, so a sampler is compiled once for all models.

    class Halve(Routine):
        count: int
        values: Saved[Floats]

        def run(self) -> float:
            for i in range(self.count):
                self.values[i] /= 2
            return 0.0

    Halve(count=3, values=np.ones(3))()

Compiled code sees an array as a bare pointer: no length, bounds check or negative index.
Whatever must survive from one iteration to the next is declared `Saved`, and is checkpointed.
"""

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, TypeVar, dataclass_transform, get_args, get_origin

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from services.compiled.cache import compiling
from services.compiled.jit import ARITHMETIC
from services.compiled.lowering import FrameType, call

T = TypeVar("T")
Saved = Annotated[T, "saved"]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_ELEMENTS: dict[Any, type] = {Floats: np.float64, Ints: np.int64}
_PADDING = 16  # elements: two cache lines, since they are fetched in pairs
_ENTRY_POINT = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


def unshared(shape: int | tuple[int, ...], dtype: type = np.float64) -> Any:
    """Zeros with cache lines of their own, for whatever a chain writes as it runs.

    Small arrays lie side by side in memory, and two chains that write to one line take turns at it.
    """
    size = shape if isinstance(shape, int | np.integer) else math.prod(shape)
    return np.zeros(size + 2 * _PADDING, dtype)[_PADDING:-_PADDING].reshape(shape)


class _Field:
    """One word of a frame, as Python reads and writes it."""

    def __init__(self, name: str, annotation: Any, place: int) -> None:
        self.name = name
        self.place = place
        self.saved = get_origin(annotation) is Annotated
        self.kind = get_args(annotation)[0] if self.saved else annotation
        self.scalar = self.kind in (int, float)
        self.element = _ELEMENTS.get(self.kind)
        self.sequence = get_origin(self.kind) is Sequence

    def compiled_type(self) -> Any:
        if self.scalar:
            return types.int64 if self.kind is int else types.float64
        if self.element:
            return types.CPointer(numba.from_dtype(np.dtype(self.element)))
        if self.sequence:
            return types.CPointer(get_args(self.kind)[0].compiled_type)
        return self.kind.compiled_type

    def __get__(self, frame: "Frame", owner: type) -> Any:
        if frame is None:
            return self
        if self.scalar:
            return (frame.reals if self.kind is float else frame.words).item(self.place)
        return frame.held[self.name]

    def __set__(self, frame: "Frame", value: Any) -> None:
        if self.scalar:
            (frame.reals if self.kind is float else frame.words)[self.place] = value
            return
        frame.held[self.name] = value
        if self.sequence:
            value = frame.held[f"{self.name} addresses"] = np.array(
                [each.address for each in value], np.int64
            )
        elif self.element and (value.dtype != self.element or not value.flags.c_contiguous):
            raise TypeError(f"{type(frame).__name__}.{self.name} needs contiguous {self.element.__name__}")
        frame.words[self.place] = value.ctypes.data if self.element or self.sequence else value.address


@dataclass_transform(kw_only_default=True)
class _Declared:
    """Shows type checkers that annotations become keyword arguments."""

    fields: ClassVar[dict[str, _Field]] = {}
    defaults: ClassVar[dict[str, Any]] = {}
    compiled_type: ClassVar[FrameType]

    def __init_subclass__(cls) -> None:
        cls.fields, cls.defaults = dict(cls.fields), dict(cls.defaults)
        for name, annotation in cls.__annotations__.items():
            if name in vars(cls):
                cls.defaults[name] = vars(cls)[name]
            cls.fields[name] = _Field(name, annotation, len(cls.fields))
            setattr(cls, name, cls.fields[name])
        layout = [
            (name, each.compiled_type(), each.saved and each.scalar) for name, each in cls.fields.items()
        ]
        cls.compiled_type = FrameType(f"{cls.__module__}.{cls.__qualname__}", tuple(layout))


class Frame(_Declared):
    """Fields may be `int`, `float`, `Floats`, `Ints`, another frame, or a `Sequence` of frames."""

    def __init__(self, **values: Any) -> None:
        values = self.defaults | values
        if values.keys() != self.fields.keys():
            raise TypeError(f"{type(self).__name__}: missing or unknown {values.keys() ^ self.fields.keys()}")
        self.words = unshared(len(self.fields), np.int64)
        self.reals = self.words.view(np.float64)
        self.address: int = self.words.ctypes.data
        self.held: dict[str, Any] = {}  # keeps alive whatever the words point to
        for name, field in self.fields.items():
            field.__set__(self, values[name])


class Routine(Frame):
    """A frame with code. Compiled code runs it with `call(routine)`, Python with `routine()`."""

    code: int = 0

    def __init__(self, **values: Any) -> None:
        super().__init__(code=machine_code(type(self).run, type(self)).address, **values)  # type: ignore[arg-type]

    def run(self) -> float:
        """Compiled, so it cannot allocate, raise or call methods. This one does nothing."""
        return 0.0

    def __call__(self) -> float:
        return enter(self)


class Series(Routine):
    """Runs routines in turn and returns the sum of their results."""

    count: int
    routines: Sequence[Routine]

    def run(self) -> float:
        total = 0.0
        for i in range(self.count):
            total += call(self.routines[i])
        return total


def saved_arrays(*frames: Frame, but: Sequence[Frame] = ()) -> list[NDArray[Any]]:
    """Views of every `Saved` field in these frames and those below, each once, in a fixed order."""
    arrays, seen, pending = [], set(map(id, but)), list(frames)
    while pending:
        frame = pending.pop()
        if id(frame) in seen:
            continue
        seen.add(id(frame))
        for name, field in frame.fields.items():
            if field.scalar:
                if field.saved:
                    arrays.append((frame.reals if field.kind is float else frame.words)[field.place :][:1])
            elif not field.element:
                pending += frame.held[name] if field.sequence else [frame.held[name]]
            elif field.saved and id(frame.held[name]) not in seen:
                seen.add(id(frame.held[name]))
                arrays.append(frame.held[name].reshape(-1))
    return arrays


def enter(frame: Frame) -> float:
    """Run the code that a frame's first word points to, without the GIL."""
    return float(_ENTRY_POINT(frame.words.item(0))(frame.address))


def in_turn(*routines: Routine) -> Routine:
    return routines[0] if len(routines) == 1 else Series(count=len(routines), routines=routines)


@cache
def machine_code(function: Callable[[Any], float], frame: Any) -> Any:
    """Compile a function of one frame, or load it from the cache."""
    with compiling(function):
        return numba.cfunc(types.float64(frame.compiled_type), cache=True, **ARITHMETIC)(function)


def routine_classes(base: type[Routine] = Routine) -> Iterator[type[Routine]]:
    """Every routine that has been imported, so that all can be compiled ahead of use."""
    yield base
    for subclass in base.__subclasses__():
        yield from routine_classes(subclass)
