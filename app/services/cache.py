"""Remembering answers that are slow to make."""

import threading
from collections.abc import Callable, Hashable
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

    def get(self, key: Hashable, make: Callable[[], Answer], only_kept: bool = False) -> Answer:
        """Answers are made one at a time. A request waits for its turn before it comes here: see app.api.lanes."""
        with self._looking:
            answer = self._answers.get(key)
        if answer is None:
            if only_kept:
                raise Unmade
            with self._making:
                with self._looking:
                    answer = self._answers.get(key)
                answer = make() if answer is None else answer
                with self._looking:
                    self._answers[key] = answer
        return answer
