"""Eight doubles as one value, for short loops that LLVM would not vectorise by itself.

A function written with these works on a pack or on a plain float, as its argument `like` is one or
the other. So one kernel serves many rows side by side, and one long row alone.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

PACK_SIZE = 8
_VECTOR = ir.VectorType(ir.DoubleType(), PACK_SIZE)


class PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("Pack")


_PACK = PackType()


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: PackType) -> None:
        super().__init__(manager, pack, _VECTOR)


def _repeated(builder: Any, number: Any) -> Any:
    single = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(ir.IntType(32), PACK_SIZE), None))


def _pack_of(typing_context: Any, number: Any) -> Any:
    return _PACK(types.float64), lambda context, builder, signature, given: _repeated(builder, given[0])


def _filled(typing_context: Any, number: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _repeated(builder, given[0]) if like == _PACK else given[0]

    return like(types.float64, like), generate


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(array, context.get_value_type(kind).as_pointer()), [index])


def _fetch(typing_context: Any, array: Any, index: Any, like: Any) -> Any:
    """Element `index` of an array of values like this one."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_element(context, builder, like, given[0], given[1]), align=8)

    return like(array, types.int64, like), generate


def _put(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        builder.store(given[2], _element(context, builder, value, given[0], given[1]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, value), generate


def _choice(comparison: str) -> Any:
    def choose(typing_context: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *given), *given)

        return a(a, a), generate

    return intrinsic(choose)


def _teach(symbols: tuple[Any, ...], instruction: str) -> None:
    def combine(typing_context: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            return getattr(builder, instruction)(*given, flags=("contract",))

        return _PACK(_PACK, _PACK), generate

    lowered = intrinsic(combine)
    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(
            lambda a, b: (lambda a, b: lowered(a, b)) if a == b == _PACK else None
        )


_teach((operator.add, operator.iadd), "fadd")
_teach((operator.sub, operator.isub), "fsub")
_teach((operator.mul, operator.imul), "fmul")
_teach((operator.truediv,), "fdiv")

pack_of: Any = intrinsic(_pack_of)
filled: Any = intrinsic(_filled)
fetch: Any = intrinsic(_fetch)
put: Any = intrinsic(_put)
larger: Any = _choice(">")
smaller: Any = _choice("<")
"""Each gives its second argument where either is NaN."""
