"""In-process caching. A key must name all that its value depends on, so that no entry is ever out of date."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, TypeVar

from cachetools import LRUCache

Value = TypeVar("Value")
BYTES, OVERHEAD_BYTES = 2**25, 1000  # of a cache, and about what an entry takes besides its content


class Unmade(Exception):
    """Only a cached answer would do, and there is none."""


class SizedCache:
    """A thread-safe LRU cache. Each entry counts against `capacity` with its size and the `overhead`."""

    def __init__(self, capacity: int = BYTES, overhead: int = OVERHEAD_BYTES) -> None:
        self._entries: LRUCache[Hashable, tuple[Any, int]] = LRUCache(capacity, lambda entry: entry[1])
        self._in_flight: dict[Hashable, Future[Any]] = {}
        self._overhead, self._lock = overhead, threading.RLock()

    def recall(self, key: Hashable) -> Any:
        """None on a miss."""
        with self._lock:
            return self._entries.get(key, (None,))[0]

    def keep(self, key: Hashable, value: object, size: int = 0) -> None:
        if size + self._overhead <= self._entries.maxsize:
            with self._lock:
                self._entries[key] = value, size + self._overhead

    def get(self, key: Hashable, make: Callable[[], Value], size: Callable[[Value], int]) -> Value:
        """Threads that miss a key at once share one `make` and its failure, which `cachetools.cached` would retry."""
        own = Future[Value]()
        with self._lock:
            if (value := self.recall(key)) is not None:
                return value
            in_flight = self._in_flight.setdefault(key, own)
        if in_flight is not own:
            return in_flight.result()
        try:
            value = make()
            own.set_result(value)
            self.keep(key, value, size(value))
            return value
        except BaseException as error:
            own.set_exception(error)
            raise
        finally:
            del self._in_flight[key]
