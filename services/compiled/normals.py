"""Many normal variates at once. They are the ones that `normal` would give, about twice as fast."""

from typing import Any

from numba.core import cgutils
from numba.extending import intrinsic
from numpy import uint64

from services.compiled.frames import Floats
from services.compiled.jit import compiled, inlined
from services.compiled.lowering import ADDRESS, WORD
from services.compiled.rng import NORMAL_EDGES, Rng, _normal_candidate, _normal_near_curve


def _on_stack(typing_context: Any, frame: Any) -> Any:
    """An uninitialised frame of the same type. No array can overlap it, so it can live in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once(builder, WORD, size=len(frame.fields)), ADDRESS)

    return frame(frame), generate


on_stack: Any = intrinsic(_on_stack)


@inlined
def _hand_over(source: Rng, destination: Rng) -> None:
    destination.s0, destination.s1, destination.s2, destination.s3 = (
        source.s0,
        source.s1,
        source.s2,
        source.s3,
    )


@compiled
def fill_normal(rng: Rng, result: Floats, count: int) -> None:
    local = on_stack(rng)
    _hand_over(rng, local)
    for i in range(count):
        x, layer = _normal_candidate(local)
        if abs(x) >= NORMAL_EDGES[layer + uint64(1)]:
            _hand_over(local, rng)
            x = _normal_near_curve(rng, x, layer)
            _hand_over(rng, local)
        result[i] = x
    _hand_over(local, rng)
