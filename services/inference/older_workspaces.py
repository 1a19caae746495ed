"""Lets a program's own workspace, written for 0.1.0 or 0.2.0, run a sampling job."""

from typing import Any, cast

from services.inference.kind import Workspace


class _Wrapper:
    def __init__(self, older: Any) -> None:
        self._older = older

    def __getattr__(self, name: str) -> Any:
        return getattr(self._older, name)


class _OlderLog(_Wrapper):
    def recipe(self) -> None:
        return None

    def keep_recipe(self, data: bytes) -> None:
        """It has nowhere to keep one, so the warm-up is repeated when the run resumes."""


class _OlderWorkspace(_Wrapper):
    def warming_up(self, progress: float) -> None:
        self._older.report(progress)

    def draw_log(self, *arguments: Any, **named: Any) -> _OlderLog:
        return _OlderLog(self._older.draw_log(*arguments, **named))


def up_to_date(workspace: Workspace) -> Workspace:
    # One that subclasses the protocol inherits an empty `warming_up`, which would never raise `Cancelled`.
    method = getattr(workspace, "warming_up", Workspace.warming_up)
    is_older = getattr(method, "__func__", method) is Workspace.warming_up
    return cast(Workspace, _OlderWorkspace(workspace)) if is_older else workspace
