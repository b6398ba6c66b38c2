"""Keeping compiled loops on disk, so that only a first run waits for them.

The cache only saves time, so a process that cannot use it compiles in memory. A shared temporary folder is no
substitute, since whoever can write to a cache chooses the code that is run.
"""

import hashlib
import logging
from collections.abc import Iterator
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_unusable: set[str] = set()  # the reasons


def attach(loop: Any) -> None:
    """As numba's `cache=True` does."""
    try:
        loop._cache = _OptionalCache(loop)
    except RuntimeError:
        _give_up("no folder for it can be written")


def is_usable() -> bool:
    return not _unusable


@cache
def fingerprint(loop: Any) -> str:
    """A digest of all that goes into a loop's machine code: its own, that of what it calls, and their constants.

    numba itself looks only at the loop's own file, and would go on running old code after an upgrade to another.
    """
    return hashlib.sha256(repr(list(_ingredients(loop))).encode()).hexdigest()


def _ingredients(thing: Any) -> Iterator[object]:
    if options := getattr(thing, "targetoptions", None):
        yield {name: sorted(option) if isinstance(option, set) else option for name, option in options.items()}
        thing = thing.py_func
    if isinstance(thing, np.ndarray):
        yield thing.dtype.str, thing.tolist()
    elif isinstance(thing, FunctionType):
        code = thing.__code__
        yield code.co_code, code.co_consts, code.co_names, thing.__defaults__
        for name in code.co_names:
            used = thing.__globals__.get(name)
            if isinstance(used, ModuleType):  # NumPy's functions are compiled by numba, which checks its own version.
                attributes = () if used is np else code.co_names
                yield from (part for each in attributes for part in _ingredients(vars(used).get(each)))
            elif getattr(used, "py_func", used) is not thing:
                yield from _ingredients(used)
    else:
        yield thing


class _Fingerprinted(CompileResultCacheImpl):  # type: ignore[misc]
    """The fingerprint lies in the same file as the code, so that no crash or full disk can part them."""

    loop: Any

    def reduce(self, result: Any) -> Any:
        return fingerprint(self.loop), super().reduce(result)

    def rebuild(self, context: Any, payload: Any) -> Any:
        return super().rebuild(context, payload[1]) if payload[0] == fingerprint(self.loop) else None


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's own lets a full disk, or a file of another user's, fail the call that it was compiling for."""

    _impl_class = _Fingerprinted

    def __init__(self, loop: Any) -> None:
        super().__init__(loop.py_func)
        self._impl.loop = loop

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # numba's own would also import all of the compiler, which a hit does not need.
        try:
            return self._load_overload(signature, context)
        except OSError as error:
            _give_up(str(error.strerror))
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except OSError as error:
            _give_up(str(error.strerror))


def _give_up(reason: str) -> None:
    if reason not in _unusable:
        _unusable.add(reason)
        remedy = "Set NUMBA_CACHE_DIR to a folder that has room, and that only this user can write to."
        log.warning("Compiled code cannot be cached (%s), so each process is slow to start. %s", reason, remedy)
