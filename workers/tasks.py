"""Celery's tasks, where a child that is spawned can import them. They carry no work: each looks in the database."""

from functools import cache
from typing import Any

from celery import current_app, shared_task, signals

from app.services.background import runner
from app.services.operations import logs
from app.services.runtime import SWEEP_TASK, WORK_TASK, Runtime


@cache
def _runtime() -> Runtime:
    """Made in the child, which must not share its parent's connections."""
    return Runtime(current_app.conf.lagcast_config)


@shared_task(name=WORK_TASK)
def work(queue: str) -> None:
    runner.attempt(lambda: runner.run_next(_runtime(), queue, current_app.conf.lagcast_concurrency))


@shared_task(name=SWEEP_TASK)
def sweep() -> None:
    """The scheduler of an earlier release sends this."""
    runner.attempt(lambda: runner.sweep(_runtime()))


@signals.setup_logging.connect
def _leave_logging_alone(**_: Any) -> None:
    """Celery sets up its own unless something listens."""


@signals.worker_process_init.connect
def _start_logging(**_: Any) -> None:
    logs.configure(current_app.conf.lagcast_config.log_format)
