"""How loops are compiled. They release the GIL, and keep NaN's meaning, which full fast-math would not.

numba renews a loop's cached code only when that loop's own file changes. So a change to a loop that another file's
loops call must change that file too, or an upgraded installation would go on running the old code.

The cache only saves time, so a process that cannot use it compiles in memory. A shared temporary folder is no
substitute, since whoever can write to a cache chooses the code that is run.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """numba's own lets a full disk, or a file of another user's, fail the call that it was compiling for."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except OSError as error:
            _warn_once(error.strerror)
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except OSError as error:
            _warn_once(error.strerror)


@cache
def _warn_once(reason: str) -> None:
    remedy = "Set NUMBA_CACHE_DIR to a folder that has room, and that only this user can write to."
    log.warning("Compiled code cannot be cached (%s), so each process is slow to start. %s", reason, remedy)


def _compiler(fastmath: bool | set[str]) -> Any:
    def compile_lazily(func: Callable[..., Any]) -> Any:
        loop = njit(nogil=True, fastmath=fastmath, error_model="numpy")(func)
        try:
            loop._cache = _OptionalCache(func)  # as `cache=True` does
        except RuntimeError:
            _warn_once("no folder for it can be written")
        return loop

    return compile_lazily


compiled = _compiler(fastmath={"reassoc", "contract", "nsz", "arcp"})
compiled_finite = _compiler(fastmath=True)
"""For a loop whose caller checks for NaN. Only so can a running maximum be vectorised."""
