"""What the functions run their methods in: a worker's arithmetic, and word of how the work is going."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from lagcast.core.parallel import thread_count
from lagcast.pipeline.task import Task
from lagcast.progress import progress, say


@contextmanager
def working(
    task: Task, description: str, total: int | Mapping[str, int], is_shown: bool
) -> Iterator[Callable[..., None]]:
    """As `progress`, and with one BLAS thread, so that sums are taken in the same order as in the service."""
    from lagcast.numerics.first_run import compiling

    task.spec.load()  # The limit reaches only what is loaded.
    with (
        threadpool_limits(1, user_api="blas"),
        compiling(say if is_shown else lambda _: None, has_spare_core=thread_count() > 1),
        progress(description, total, is_shown) as advance,
    ):
        yield advance
