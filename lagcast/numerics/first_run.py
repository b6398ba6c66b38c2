"""A first run, which has to compile: it says so, and a second process compiles some of its loops meanwhile.

numba compiles one loop at a time in a process. The helper leaves its loops in the cache, where the run finds them. The
run never waits for it, so a helper that fails or cannot be started costs nothing.
"""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from subprocess import DEVNULL, PIPE, Popen
from threading import Thread
from typing import Any

from numba.core import event

from lagcast.numerics import loop_cache
from lagcast.numerics.compiled import LOOPS, signature

NOTICE = "Compiling Lagcast's loops for this machine. That takes some seconds, and later runs skip it."
HELPER = f"""
import gc, json, sys
gc.disable()
sys.path[:] = json.loads(sys.argv[1])
from {__name__} import compile_as_told
compile_as_told()
"""


@contextmanager
def compiling(announce: Callable[[str], None], has_spare_core: bool) -> Iterator[None]:
    """Nothing happens unless some loop is not in the cache."""
    begun: list[Any] = []
    with ExitStack() as stack:

        def on_compile(loop: Any) -> None:
            begun.append(loop)
            if len(begun) == 1:
                announce(NOTICE)
                if has_spare_core and loop_cache.is_usable() and sys.executable:
                    with suppress(OSError):
                        stack.enter_context(_helped(begun))

        with event.install_listener("numba:compile", _Listener(on_compile)):
            yield


def needed_later(begun: list[Any]) -> Iterator[Any]:
    """The imported loops that the run has not begun by then. Those beside its first will come soonest, and are left."""
    package = begun[0].__module__.rpartition(".")[0]
    for loop in LOOPS[::-1]:
        if not (loop in begun or loop.signatures or loop.__module__.startswith(f"{package}.")):
            yield loop


def compile_as_told() -> None:
    """The helper's work. It answers each line, which names a loop, once that is in the cache."""
    for line in sys.stdin:
        module, name = line.split()
        loop = getattr(import_module(module), name)
        loop.compile(signature(loop))
        print(flush=True)


@contextmanager
def _helped(begun: list[Any]) -> Iterator[None]:
    """`-I` keeps the helper from importing the working directory's files before it has this process's path."""
    words = sys.executable, "-I", "-c", HELPER, json.dumps(list(map(str, sys.path)))
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}

    def tell() -> None:
        assert helper.stdin
        assert helper.stdout
        with suppress(OSError):
            for loop in needed_later(begun):
                helper.stdin.write(f"{loop.__module__} {loop.__name__}\n".encode())
                helper.stdout.readline()
        helper.kill()

    with Popen(words, bufsize=0, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment) as helper:
        (telling := Thread(target=tell, daemon=True)).start()
        try:
            yield
        finally:
            helper.kill()
            telling.join()


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, on_compile: Callable[[Any], None]) -> None:
        self.on_compile = on_compile

    def on_start(self, compiling: Any) -> None:
        if (loop := compiling.data["dispatcher"]) in LOOPS:
            self.on_compile(loop)

    def on_end(self, compiling: Any) -> None:
        pass
