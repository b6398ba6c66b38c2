"""Remembering answers that are slow to make."""

import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, TypeVar

from cachetools import LRUCache

Answer = TypeVar("Answer")


class Unmade(Exception):
    """Only an answer that is kept would do, and there is none."""


class Cache:
    """A key must name everything that its answer depends on, so that no entry is ever out of date."""

    def __init__(self, entries: int) -> None:
        self._answers: LRUCache[Hashable, Any] = LRUCache(entries)
        self._looking, self._making = threading.Lock(), threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Answer]) -> Answer:
        """Answers are made one at a time, which bounds the memory that a burst of requests can take."""
        with suppress(Unmade):
            return self.get_now(key, make, only_kept=True)
        with self._making:
            return self.get_now(key, make)

    def get_now(self, key: Hashable, make: Callable[[], Answer], only_kept: bool = False) -> Answer:
        """With no wait for a turn, so the caller may hold a connection. It must have waited for one itself."""
        with self._looking:
            answer = self._answers.get(key)
        if answer is None:
            if only_kept:
                raise Unmade
            answer = make()
            with self._looking:
                self._answers[key] = answer
        return answer
