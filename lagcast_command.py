"""Starts the `lagcast` command with its own code, wherever it is run.

Other projects have an `app`, a `workers` or a `migrations` too, and `PYTHONPATH` may put theirs first. So those names
are looked for beside this file only. That starts on import, since a spawned worker imports this and calls nothing.
"""

import atexit
import ctypes
import gc
import os
import sys
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

OWN = ("app", "workers", "migrations", "lagcast")
MALLOC = {-1: 128, -2: 16, -3: 32}  # megabytes of M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD


class _Beside(MetaPathFinder):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(Path(__file__).parent)]) if name in OWN else None


sys.meta_path.insert(0, _Beside())
# A fifth of a short command's time would go on searching its imported modules for garbage.
gc.set_threshold(20_000, 100)
atexit.register(gc.freeze)
import_module("lagcast.numerics.deferred").is_allowed = True  # type: ignore[attr-defined]


def _keep_freed_memory() -> None:
    """glibc would give each large array's pages back at once, and a backtest spend time fetching them again."""
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, megabytes in MALLOC.items():
            tune(parameter, megabytes * 2**20)


def main() -> None:
    from lagcast.core.parallel import limit_native_threads

    limit_native_threads()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Methods use one anyway, and the others would spin as it loads.
    if "serve" not in sys.argv[1:2]:  # It runs for months, and seldom needs much at once.
        _keep_freed_memory()
    from app.cli.main import main

    main()


if __name__ == "__main__":
    main()
