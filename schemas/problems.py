"""RFC 9457 problem documents, and the refusals that are not about a spec."""

from pydantic import Field

from schemas.base import Reply


class Fault(Reply):
    pointer: str = Field(description="A JSON pointer into the body; empty for the request as a whole.")
    detail: str


class Problem(Reply):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] = Field(default_factory=list)


class NotFound(Exception):
    """There is no such thing, or it belongs to another key."""


class Conflict(Exception):
    """The job is not in a state that allows this."""


class Unavailable(Exception):
    """The request may succeed if it is sent again."""


class CannotServe(Exception):
    """The service or a worker cannot start; the message says what to change."""
