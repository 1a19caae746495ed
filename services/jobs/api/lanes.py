"""A few places, handed out so that no owner's requests can crowd out another's."""

import threading
from collections import Counter
from collections.abc import Callable

CHECK_SECONDS = 0.1


class Lane:
    def __init__(self, places: int) -> None:
        self._places = places
        self._changed = threading.Condition()
        self._held: Counter[str] = Counter()
        self._waiting: dict[object, str] = {}  # owners by ticket, oldest first

    def enter(self, owner: str, check: Callable[[], None]) -> None:
        """Wait for a place, which goes to the owner who has fewest. `check` raises to give up."""
        ticket = object()
        with self._changed:
            self._waiting[ticket] = owner
            try:
                while self._held.total() >= self._places or self._next() is not ticket:
                    self._changed.wait(CHECK_SECONDS)
                    check()
                self._held[owner] += 1
            finally:
                del self._waiting[ticket]
                if self._held.total() < self._places:
                    self._changed.notify_all()

    def enter_if_free(self, owner: str) -> bool:
        with self._changed:
            if free := self._held.total() < self._places and not self._waiting:
                self._held[owner] += 1
            return free

    def leave(self, owner: str) -> None:
        with self._changed:
            self._held[owner] -= 1
            self._changed.notify_all()

    def _next(self) -> object:
        return min(self._waiting, key=lambda ticket: self._held[self._waiting[ticket]])
