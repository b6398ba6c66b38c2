"""Threads for compiled code that releases the GIL. Unlike OpenMP and process pools, they are safe in forked workers."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def thread_count() -> int:
    """`LAGCAST_THREADS`, or else every core that this process may use."""
    return max(1, int(os.environ.get("LAGCAST_THREADS") or core_count()))


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    items = list(items)
    if (threads := min(thread_count(), len(items))) <= 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def core_count() -> int:
    """The cores that this process may run on, or as many as its CPU quota can keep busy."""
    return min([_visible_cores(), *map(math.ceil, _quotas())])


def limit_native_threads() -> None:
    """Tell the quota to BLAS, OpenMP, Arrow and torch. They size their pools as they load, so call this before."""
    if (cores := core_count()) < _visible_cores():
        os.environ.setdefault("OMP_NUM_THREADS", str(cores))


def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _quotas() -> Iterator[float]:
    """In cores. A container's is at the root of the groups that it sees, and a systemd unit's is further down."""
    try:
        groups = [line.split(":", 2) for line in MEMBERSHIP.read_text(errors="surrogateescape").splitlines()]
    except OSError:  # Only Linux has control groups.
        return
    for _, controllers, path in groups:
        if not controllers:  # cgroup v2
            root, files = CGROUPS, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root, files = CGROUPS / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        own = PurePosixPath(path.lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # With no quota, there is no file, or `max`, or -1.
                quota, period = map(int, " ".join((root / group / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota / period
