"""What the client raises and warns with. The words are the service's."""

from collections.abc import Mapping, Sequence
from typing import Any


class ChainyardError(Exception):
    """The base of every error here."""


class Refused(ChainyardError):
    """The service turned a request down. Each of `errors` has a `pointer` into the spec, and a `detail`."""

    def __init__(self, message: str, status: int = 422, errors: Sequence[Mapping[str, str]] = ()) -> None:
        super().__init__(message)
        self.status, self.errors = status, list(errors)


class JobFailed(ChainyardError):
    """`job` failed, or was cancelled before it had a result."""

    def __init__(self, message: str, job: Any = None) -> None:
        super().__init__(message)
        self.job = job


class ChainyardWarning(UserWarning):
    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code
