"""Types of field that several specs share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

MAX_SEED = 2**53 - 1


def _only_numbers(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, not {'text' if isinstance(value, str) else 'true or false'}")
    return value


def between(low: float, high: float) -> AfterValidator:
    """For bounds that pydantic's own message would write out in a hundred digits."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"expected a positive number from {low:g} to {high:g}")
        return value

    return AfterValidator(check)


def named_by(key: str) -> BeforeValidator:
    """Lets the string `"x"` stand for the object `{key: "x"}`."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


# Not pydantic's strict mode, which would refuse the 1e+05 that R writes for an integer.
NUMERIC = BeforeValidator(_only_numbers)

Number = Annotated[float, NUMERIC]
Positive = Annotated[float, Field(gt=0), NUMERIC]
Probability = Annotated[float, Field(gt=0, lt=1), NUMERIC]
Temperature = Annotated[float, Field(ge=0, le=1), NUMERIC]
Count = Annotated[int, Field(ge=0), NUMERIC]
PositiveCount = Annotated[int, Field(ge=1), NUMERIC]
Names = Annotated[
    list[str],
    Field(min_length=1),
    BeforeValidator(
        lambda value: [value] if isinstance(value, str) else value,
        json_schema_input_type=Annotated[list[str], Field(min_length=1)] | str,
    ),
]
Seed = Annotated[int, Field(ge=0, le=MAX_SEED), NUMERIC]
