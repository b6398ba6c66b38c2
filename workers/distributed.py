"""Celery workers, and the scheduler."""

import logging
import signal
import threading

from app.services.background import runner
from app.services.runtime import Runtime
from lagcast.core.errors import InvalidInput
from lagcast.pipeline import registry
from workers import tasks

log = logging.getLogger(__name__)


def _require_broker(runtime: Runtime) -> None:
    if not runtime.config.broker_url:
        remedy = "Set it to a URL such as redis://localhost:6379/0. Without one, `lagcast serve` runs the jobs itself."
        raise InvalidInput("LAGCAST_BROKER_URL is not set.", remedy)


def work(runtime: Runtime, queue: str, concurrency: int) -> None:
    _require_broker(runtime)
    celery = runtime.celery
    celery.set_default()
    celery.conf.update(
        include=[tasks.__name__],
        worker_proc_alive_timeout=120,  # A child that is spawned, as on macOS, imports everything again.
        lagcast_config=runtime.config,
        lagcast_concurrency=1 if queue == "gpu" else concurrency,
    )
    runtime.database.require_current()
    if queue == "gpu":
        registry.METHODS["b2f"].load()
    log.info("Serving the %s queue on the device %s", queue, runner.device(queue))
    with runner.heartbeat(runtime, queue):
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
    """Sweep in this process. Sent as a task, a sweep would wait behind the very backlog that it has to clear."""
    _require_broker(runtime)
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    log.info("Sweeping every %g seconds", runtime.config.sweep_seconds)
    while not stop.is_set():
        runner.attempt(lambda: runner.sweep(runtime))
        stop.wait(runtime.config.sweep_seconds)
