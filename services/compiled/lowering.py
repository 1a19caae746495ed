"""Teaches numba what a frame is, and the few machine operations that Python cannot spell."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

WORD = ir.IntType(64)
ADDRESS = ir.IntType(8).as_pointer()
ROUTINE = ir.FunctionType(ir.DoubleType(), [ADDRESS])


class FrameType(types.Type):
    """The address of a row of eight-byte words, each with a name, a type and leave to change."""

    def __init__(self, name: str, fields: tuple[tuple[str, Any, bool], ...]) -> None:
        self.fields = fields
        self.places = {field[0]: place for place, field in enumerate(fields)}
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.fields


register_model(FrameType)(models.OpaqueModel)


@infer_getattr
class _FieldTyping(AttributeTemplate):
    key = FrameType

    def generic_resolve(self, frame: FrameType, name: str) -> Any:
        return frame.fields[frame.places[name]][1] if name in frame.places else None


def _locate(context: Any, builder: Any, frame: FrameType, address: Any, name: str) -> tuple[Any, Any, bool]:
    _, field_type, mutable = frame.fields[frame.places[name]]
    word = builder.gep(builder.bitcast(address, WORD.as_pointer()), [WORD(frame.places[name])])
    return builder.bitcast(word, context.get_value_type(field_type).as_pointer()), field_type, mutable


@lower_getattr_generic(FrameType)
def _read_field(context: Any, builder: Any, frame: FrameType, address: Any, name: str) -> Any:
    pointer, _, mutable = _locate(context, builder, frame, address, name)
    value = builder.load(pointer)
    if not mutable:
        # Lets LLVM lift the load out of a loop that stores through other pointers.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(FrameType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    frame, value_type = signature.args
    pointer, field_type, mutable = _locate(context, builder, frame, arguments[0], name)
    if not mutable:
        raise TypeError(f"{frame}.{name} is assigned, so it must be declared Saved[int] or Saved[float]")
    builder.store(context.cast(builder, arguments[1], value_type, field_type), pointer)


def _call(typing_context: Any, routine: Any) -> Any:
    """Run a routine, given as a frame or as a frame's address. Its first word is its code."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        frame = arguments[0] if isinstance(routine, FrameType) else builder.inttoptr(arguments[0], ADDRESS)
        code = builder.load(builder.bitcast(frame, ROUTINE.as_pointer().as_pointer()))
        return builder.call(code, [frame])

    return types.float64(routine), generate


def _shifted(typing_context: Any, pointer: Any, count: Any) -> Any:
    """The same array from element `count` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


def _address_of(typing_context: Any, pointer: Any) -> Any:
    """The address of an array or frame, as an integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], WORD)

    return types.int64(pointer), generate


def _on_stack(typing_context: Any, frame: Any) -> Any:
    """An uninitialised frame of the same type. No array can overlap it, so it can live in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once(builder, WORD, size=len(frame.fields)), ADDRESS)

    return frame(frame), generate


def _reinterpretation(source: Any, result: Any) -> Any:
    def reinterpret(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(result))

        return result(source), generate

    return intrinsic(reinterpret)


call: Any = intrinsic(_call)
shifted: Any = intrinsic(_shifted)
address_of: Any = intrinsic(_address_of)
on_stack: Any = intrinsic(_on_stack)
bits_of: Any = _reinterpretation(types.float64, types.int64)
from_bits: Any = _reinterpretation(types.int64, types.float64)
