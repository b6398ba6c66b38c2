"""Remembering answers that are slow to make."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache
from pydantic_core import to_json

Answer = TypeVar("Answer")
ENTRY_BYTES = 2**19  # of JSON. A longer answer counts as several entries.


class Unmade(Exception):
    """Only an answer that is kept would do, and there is none."""


class Cache:
    """A key must name everything that its answer depends on, so that no entry is ever out of date."""

    def __init__(self, entries: int) -> None:
        self._answers: LRUCache[Hashable, tuple[Any, int]] = LRUCache(entries, lambda kept: kept[1])
        self._looking, self._making = threading.Lock(), threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Answer], only_kept: bool = False) -> Answer:
        """Answers are made one at a time. A request waits for its turn before it comes here: see app.api.lanes."""
        if (answer := self._kept(key)) is not None:
            return answer
        if only_kept:
            raise Unmade
        with self._making:
            if (answer := self._kept(key)) is None:
                answer = make()
                entries = 1 + len(to_json(answer, serialize_unknown=True)) // ENTRY_BYTES
                with self._looking:  # The longest pushes out all others, since it is the slowest to make again.
                    self._answers[key] = answer, min(entries, int(self._answers.maxsize))
        return answer

    def _kept(self, key: Hashable) -> Any:
        with self._looking:
            return self._answers.get(key, (None,))[0]
