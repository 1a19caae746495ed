"""Lets a job run on the model that was built to check its spec, if both happen in one process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, ParamSpec

from services.models.base import Model

Arguments = ParamSpec("Arguments")


@dataclass
class Models:
    """Those that were bound for one job. Each is handed out again once, if it is still as it was made."""

    observations: int = 0
    """The most that any of them has."""
    checking: bool = True
    _kept: list[tuple[Any, Model, Any]] = field(default_factory=list)

    def get(self, key: Any, make: Callable[[], Model]) -> Model:
        if self.checking:
            model = make()
            self.observations = max(self.observations, model.outcomes.size)
            if (growth := _growth(model)) is not None:
                self._kept.append((key, model, growth))
            return model
        for place, (own_key, model, growth) in enumerate(self._kept):
            if _same(own_key, key):
                del self._kept[place]
                return model if _growth(model) == growth else make()
        return make()


def _same(key: Any, other: Any) -> bool:
    try:
        return bool(key == other)
    except ValueError:  # simulated data hold arrays, and their model is simply built again
        return False


def _growth(model: Any) -> Any:
    """A program's graph grows with use. Draws must not depend on whether a check made it grow first."""
    return model.plan.growth if hasattr(model, "plan") else model.is_reusable or None


_current: list[Models] = []


@contextmanager
def sharing(models: Models) -> Iterator[Models]:
    _current.append(models)
    try:
        yield models
    finally:
        _current.pop()


def most_observations() -> int:
    """Of the models that the check in hand has bound."""
    return _current[-1].observations if _current else 0


def built_once(bind: Callable[Arguments, Model]) -> Callable[Arguments, Model]:
    """For `bind(model, data, dataset_id, resources, ...)`."""

    @wraps(bind)
    def shared(*arguments: Arguments.args, **named: Arguments.kwargs) -> Model:
        if not _current:
            return bind(*arguments, **named)
        return _current[-1].get((arguments[:3], arguments[4:], named), lambda: bind(*arguments, **named))

    return shared
