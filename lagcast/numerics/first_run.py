"""A first run, which has to compile: it says so, and a second process compiles some of its loops meanwhile.

numba compiles one loop at a time in a process. The helper leaves its loops in the cache, where the run finds them. The
run never waits for it, so a helper that fails or cannot be started costs nothing.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

from numba.core import event

from lagcast.numerics import loop_cache
from lagcast.numerics.compiled import LOOPS, signature

HELPER = f"""
import gc, json, sys
gc.disable()
sys.path[:] = json.loads(sys.argv[1])
from {__name__} import compile_named
compile_named(sys.argv[2:])
"""


@contextmanager
def compiling(announce: Callable[[], None], has_spare_core: bool) -> Iterator[None]:
    """Nothing happens unless some loop is not in the cache."""
    with ExitStack() as helpers:

        def begin(first: Any) -> None:
            announce()
            if has_spare_core and loop_cache.is_usable() and (loops := needed_later(first)):
                with suppress(OSError):
                    helpers.callback(helpers.enter_context(_helper(loops)).kill)

        with event.install_listener("numba:compile", _OnFirstLoop(begin)):
            yield


def needed_later(first: Any) -> list[Any]:
    """The imported loops, last first, but for those in the package of the one that the run is starting with."""
    package = first.__module__.rpartition(".")[0]
    return [loop for loop in reversed(LOOPS) if not (loop.signatures or loop.__module__.startswith(f"{package}."))]


def compile_named(names: Sequence[str]) -> None:
    for module, _, name in (each.partition(":") for each in names):
        loop = getattr(import_module(module), name)
        loop.compile(signature(loop))


def _helper(loops: Sequence[Any]) -> subprocess.Popen[bytes]:
    """`-I` keeps the working directory's files from being imported before it has this process's path."""
    names, quiet = [f"{loop.__module__}:{loop.__name__}" for loop in loops], subprocess.DEVNULL
    words = sys.executable, "-I", "-c", HELPER, json.dumps(list(map(str, sys.path))), *names
    return subprocess.Popen(
        words, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, stdin=quiet, stdout=quiet, stderr=quiet
    )


class _OnFirstLoop(event.Listener):  # type: ignore[misc]
    def __init__(self, begin: Callable[[Any], None]) -> None:
        self.begin, self.has_begun = begin, False

    def on_start(self, compiling: Any) -> None:
        if not self.has_begun and (loop := compiling.data["dispatcher"]) in LOOPS:
            self.has_begun = True
            self.begin(loop)

    def on_end(self, compiling: Any) -> None:
        pass
