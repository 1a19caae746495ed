"""The shapes that arguments must have.

Every value has a first axis for the loop instances (of length 1 if they all agree), and no other
axis of length 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from services.bugs.distributions.base import Distribution, Misuse, Shorthand, nearest_counts
from services.bugs.graph.values import Value


@dataclass(frozen=True)
class Function:
    build: Callable[..., Value]
    arity: int | None
    """None for one or more arguments."""


def without_unit_axes(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def describe_shape(dimensions: Sequence[int]) -> str:
    if not dimensions:
        return "a scalar"
    if len(dimensions) == 1:
        return f"a vector of {dimensions[0]}"
    return f"a {' x '.join(map(str, dimensions))} {'matrix' if len(dimensions) == 2 else 'array'}"


def describe_shapes(values: Sequence[Value]) -> str:
    return " and ".join(describe_shape(value.shape[1:]) for value in values)


def aligned(values: Sequence[Value]) -> list[Value]:
    """Scalars given the axes to broadcast against the arrays, which must agree."""
    shapes = {value.shape[1:] for value in values} - {()}
    if len(shapes) > 1:
        raise Misuse(f"cannot combine {describe_shapes(values)}")
    axes = (1,) * len(shapes.pop()) if shapes else ()
    return [value.reshape(*value.shape, *axes) if len(value.shape) == 1 else value for value in values]


def with_rank(value: Value, rank: int, what: str) -> Value:
    """A scalar passes as a vector or matrix of one element; a matrix must be square."""
    dimensions = value.shape[1:]
    if not dimensions:
        return value.reshape(*value.shape, *(1,) * rank)
    if len(dimensions) != rank or len(set(dimensions)) > 1 or 0 in dimensions:
        wanted = ("a scalar", "a vector", "a square matrix")[rank]
        raise Misuse(f"needs {wanted} for {what}, not {describe_shape(dimensions)}")
    return value


def conformed(distribution: Distribution, arguments: Sequence[Value]) -> list[Value]:
    """A distribution's parameters, each with its declared rank and all of one size."""
    declared = zip(distribution.parameters, arguments, strict=True)
    values = [with_rank(value, parameter.rank, f"its {parameter.name}") for parameter, value in declared]
    sizes = {size for value in values for size in value.shape[1:]}
    if len(sizes) > 1 and not isinstance(distribution, Shorthand):
        raise Misuse(f"cannot combine {describe_shapes(arguments)}")
    return with_whole_sizes(distribution, values)


def with_whole_sizes(distribution: Distribution, values: Sequence[Value]) -> list[Value]:
    declared = zip(distribution.parameters, values, strict=True)
    return [nearest_counts(value) if each.domain.whole else value for each, value in declared]


def check_constants(distribution: Distribution, values: Sequence[Value]) -> None:
    for declared, value in zip(distribution.parameters, values, strict=True):
        if value.numbers is not None and not (admitted := declared.domain.admits(value.numbers)).all():
            found = value.numbers[~admitted][0]
            raise Misuse(f"needs its {declared.name} to be {declared.domain.words}, not {found:.10g}")


def scalar_function(build: Callable[..., Value], arity: int = 1) -> Function:
    return Function(lambda *values: build(*aligned(values)), arity)
