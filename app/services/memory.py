"""What reads have looked up, kept in the process. A key must name all that its value depends on."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from cachetools import LRUCache

from app.services.runtime import Runtime
from app.store import signals
from lagcast.core.calendar import today

Value = TypeVar("Value")
Version = tuple[int, int]
BYTES, ENTRY_BYTES = 2**25, 1000  # of each memory, and about what an entry takes besides its content


def version(runtime: Runtime) -> Version:
    """It changes with anything that decides an answer. The date does: a vintage of tomorrow is not yet the newest."""
    return signals.version(runtime.database), today()


class Memory:
    """Bounded by size. What was used longest ago goes first."""

    def __init__(self) -> None:
        self._kept: LRUCache[Hashable, tuple[Any, int]] = LRUCache(BYTES, lambda entry: entry[1])
        self._making: dict[Hashable, Future[Any]] = {}
        self._lock = threading.RLock()

    def recall(self, key: Hashable) -> Any:
        """None if it is not kept."""
        with self._lock:
            return self._kept.get(key, (None,))[0]

    def keep(self, key: Hashable, value: object, size: int = 0) -> None:
        if size + ENTRY_BYTES <= self._kept.maxsize:
            with self._lock:
                self._kept[key] = value, size + ENTRY_BYTES

    def get(self, key: Hashable, make: Callable[[], Value], size: Callable[[Value], int]) -> Value:
        """Threads that want the same thing at once share one `make`, and its failure."""
        own = Future[Value]()
        with self._lock:
            if (value := self.recall(key)) is not None:
                return value
            making = self._making.setdefault(key, own)
        if making is not own:
            return making.result()
        try:
            own.set_result(value := make())
            self.keep(key, value, size(value))
            return value
        except BaseException as error:
            own.set_exception(error)
            raise
        finally:
            del self._making[key]


class Memories(NamedTuple):
    """Two, so that a read of many numbers does not push out what every read needs."""

    look_ups: Memory  # by version
    numbers: Memory  # by the nowcast that they belong to, which never changes


_OF: WeakKeyDictionary[Runtime, Memories] = WeakKeyDictionary()


def of(runtime: Runtime) -> Memories:
    return _OF.get(runtime) or _OF.setdefault(runtime, Memories(Memory(), Memory()))
