"""Celery workers and beat. Tasks carry no work of their own: each looks in the database."""

import logging
import tempfile
from pathlib import Path
from typing import Any

from celery import signals

from app.services import logs, runner
from app.services.runtime import SWEEP_TASK, WORK_TASK, Runtime
from lagcast.core.errors import InvalidInput
from lagcast.methods import registry

log = logging.getLogger(__name__)


def _application(runtime: Runtime) -> Any:
    if not runtime.config.broker_url:
        remedy = "Set it to a URL such as redis://localhost:6379/0. Without one, `lagcast serve` runs the jobs itself."
        raise InvalidInput("LAGCAST_BROKER_URL is not set.", remedy)
    celery = runtime.celery
    celery.set_default()

    @celery.task(name=WORK_TASK)
    def work(queue: str) -> None:
        runner.run_next(runtime, queue)

    @celery.task(name=SWEEP_TASK)
    def sweep() -> None:
        runner.sweep(runtime)

    signals.setup_logging.connect(lambda **_: logs.configure(runtime.config.log_format), weak=False)
    # A forked child must not share its parent's database connections.
    signals.worker_process_init.connect(lambda **_: runtime.database.engine.dispose(close=False), weak=False)
    return celery


def work(runtime: Runtime, queue: str, concurrency: int) -> None:
    celery = _application(runtime)
    runtime.database.require_current()
    if queue == "gpu":
        registry.METHODS["b2f"].load()
    log.info("Serving the %s queue on the device %s", queue, runner.device(queue))
    with runner.on_duty(runtime, queue):
        runtime.wake([queue] * concurrency)
        celery.Worker(
            queues=[queue],
            concurrency=concurrency,
            pool_cls="solo" if queue == "gpu" else "prefork",  # CUDA does not survive a fork.
            hostname=runner.worker_name(queue),
            quiet=True,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        ).start()


def schedule(runtime: Runtime) -> None:
    celery = _application(runtime)
    seconds = runtime.config.sweep_seconds
    entry = {"task": SWEEP_TASK, "schedule": seconds, "options": {"queue": "cpu", "expires": 6 * seconds}}
    celery.conf.beat_schedule = {"sweep": entry}
    with tempfile.TemporaryDirectory() as folder:  # Beat's own state is of no value: the database has what is due.
        celery.Beat(schedule=str(Path(folder) / "beat"), quiet=True).run()
