"""Threads for compiled code that releases the GIL. Unlike OpenMP and process pools, they are safe in forked workers."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """`LAGCAST_THREADS`, or else every core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(os.environ.get("LAGCAST_THREADS") or cores))


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    if (threads := thread_count()) == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
